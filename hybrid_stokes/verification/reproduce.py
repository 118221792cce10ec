"""The paper's three tables of errors, computed again."""

import csv
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from ..mesh.families import family_mesh
from ..mesh.mesh import Mesh
from ..output.folder import results_folder
from ..problem import StokesProblem
from ..support.errors import InputError
from ..support.progress import stage
from ..support.text import listed, match_name, table
from . import paper_flow
from .tables import FORMULAS, Row, log_log, order_text, orders, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CSV_NAME = "reproduce.csv"
_KEYS = {"scheme": str, "family": str, "level": int, "degree": int, "viscosity": float}
_SUFFIXES = {
    "errors": "",
    "paper": "_paper",
    "gaps": "_gap",
    "orders": "_order",
    "paper_orders": "_paper_order",
}
_series = itemgetter("scheme", "family", "degree", "viscosity")


def paper_rows(**wanted: Collection[object] | None) -> list[Row]:
    """The rows of the tables, narrowed to the given values of scheme, family, level and so on."""
    with Path(__file__).with_name("paper_tables.csv").open(encoding="utf-8") as file:
        rows: list[Row] = [
            {key: kind(line[key]) for key, kind in _KEYS.items()}
            | {"paper_system_size": int(line["system_size"])}
            | {"paper": {name: float(line[name]) for name in FORMULAS if name in line}}
            for line in csv.DictReader(file)
        ]
    kept = rows
    for key, values in wanted.items():
        if values:
            known = list(dict.fromkeys(row[key] for row in rows))
            chosen = {_known(value, known, key) for value in values}
            kept = [row for row in kept if row[key] in chosen]
    if not kept:
        raise InputError(
            "no row of the tables has all these values. Only 'polytopal' has other families than "
            "'tri', and it has only viscosity 1; only 'tri' has level 5."
        )
    return kept


def _known(value: object, known: list, key: str) -> object:
    if _KEYS[key] is str:
        return match_name(value, known, f"{key} of the tables")
    if value not in known:
        raise InputError(f"the tables have no {key} {value}. Choose from {listed(known, 'or')}.")
    return value


def reproduce(rows: Sequence[Row], comm: MPI.Comm = MPI.COMM_WORLD) -> list[Row]:
    """These rows of the tables, each with our errors, the gaps and the orders. Collective."""
    rows = [dict(row) for row in rows]
    mesh_of, matrix_of = itemgetter("level", "family"), itemgetter("scheme", "degree")
    queue = sorted(rows, key=lambda row: (mesh_of(row), matrix_of(row)))
    for (level, family), on_mesh in groupby(enumerate(queue, 1), lambda item: mesh_of(item[1])):
        mesh = family_mesh(family, level=level, comm=comm)
        for _, alike in groupby(on_mesh, lambda item: matrix_of(item[1])):
            _solve(mesh, list(alike), len(rows))
    coarser: dict[tuple, Row] = {}
    for row in rows:
        row["gaps"] = {name: e / row["paper"][name] - 1 for name, e in row["errors"].items()}
        row["orders"] = orders(coarser.get(_series(row)), row)
        row["paper_orders"] = orders(coarser.get(_series(row)), row, "paper")
        coarser[_series(row)] = row
    return rows


def _solve(mesh: Mesh, numbered: list[tuple[int, Row]], total: int) -> None:
    """Fill in rows that differ only in viscosity, with one factorisation."""
    scheme, family, level, k, _ = (numbered[0][1][key] for key in _KEYS)
    problem = StokesProblem(
        mesh, scheme=scheme, degree=k, exact=paper_flow.FLOW, conventions="tables", solver="direct"
    )
    for number, row in numbered:
        nu = row["viscosity"]
        with stage(f"row {number} of {total}, {scheme}, {family} {level}, k = {k}, ν = {nu:g}"):
            solution = problem.solve(viscosity=nu, force=paper_flow.force(nu))
            errors = solution.errors()
        row.update(h=mesh.h, cells=mesh.num_cells, unknowns=solution._flow.solved.system.size)
        row["errors"] = {name: errors[name] for name in row["paper"]}


def report(rows: Sequence[Row]) -> str:
    """A table for each scheme, family, degree and viscosity."""
    sections = []
    for (scheme, family, k, nu), series in groupby(rows, _series):
        header = ["error", "level", "unknowns", "ours", "paper", "gap", "order", "paper's"]
        title = f"{scheme} on {family}, degree {k}, viscosity {nu:g}"
        sections.append(f"{title}\n{table([header, *_lines(list(series))])}")
    return "\n\n".join(sections)


def _lines(series: list[Row]) -> Iterator[list[str]]:
    for name in series[0]["errors"]:
        for row in series:
            yield [
                name if row is series[0] else "",
                str(row["level"]),
                f"{row['unknowns']:,}",
                *(f"{row[key][name]:.6e}" for key in ("errors", "paper")),
                f"{row['gaps'][name]:+.1e}",
                *(order_text(row[key][name]) for key in ("orders", "paper_orders")),
            ]


def pictures(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The name of each picture's file, with its rows."""
    groups = defaultdict(list)
    for row in rows:
        groups[f"{row['scheme']}-{row['family']}.png"].append(row)
    return groups


def write(rows: Sequence[Row], directory: Path, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
    """The CSV file, and a picture for each scheme and family. Collective."""
    with stage("writing"), results_folder(directory, comm) as folder:
        if comm.rank == 0:
            write_csv(folder / CSV_NAME, rows, _SUFFIXES)
            for name, group in pictures(rows).items():
                _plot(group).savefig(folder / name)


def _plot(rows: list[Row]) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 8), layout="constrained")
    figure.suptitle(f"{rows[0]['scheme']} on {rows[0]['family']}: lines ours, marks the paper's")
    *panels, corner = figure.subplots(2, 3).flat
    viscosities = list(dict.fromkeys(row["viscosity"] for row in rows))
    for axes, name in zip(panels, rows[0]["errors"], strict=True):
        for (_, _, k, nu), group in groupby(rows, _series):
            series, style = list(group), viscosities.index(nu)
            h, label = [row["h"] for row in series], f"k = {k}, ν = {nu:g}"
            ours, theirs = ([row[key][name] for row in series] for key in ("errors", "paper"))
            axes.plot(h, ours, "." + ("-", "--", "-.", ":")[style], color=f"C{k}", label=label)
            axes.plot(h, theirs, "os^x"[style], color=f"C{k}", fillstyle="none", label="paper")
        log_log(axes, [row["h"] for row in rows])
        axes.set_title(FORMULAS[name])
    handles, labels = panels[0].get_legend_handles_labels()
    corner.legend(handles[::2] + handles[1::2], labels[::2] + labels[1::2], ncols=2, loc="center")
    corner.set_axis_off()
    return figure
