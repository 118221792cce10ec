"""A convergence study as text, LaTeX, CSV and a plot."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..output.tables import inert
from ..support.text import printable, table
from .tables import FORMULAS, Row, log_log, order_text, write_csv

if TYPE_CHECKING:
    from ..output.canvas import Picture

FILES = ("convergence.csv", "estimates.csv", "convergence.tex", "convergence.png")
_HALVES = (list(FORMULAS)[:4], list(FORMULAS)[4:])  # all seven are too wide for a page
_MARKERS = "osv^D*P<>X"
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def as_text(rows: list[Row], estimates: dict[str, Row]) -> list[str]:
    tables = [table(cells, left=0) for cells in _by_mesh(rows, {})]
    return tables + [table(_by_quantity(estimates))] * bool(estimates)


def as_latex(title: str, rows: list[Row], estimates: dict[str, Row]) -> str:
    tables = _by_mesh(rows, FORMULAS | {"h": "$h$"})
    if estimates:
        plain = _by_quantity(estimates)
        tables.append([[f"{{{printable(c).translate(_LATEX)}}}" for c in row] for row in plain])
    lines = [r"\begin{table}", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
    for cells in tables:
        head, *body = (" & ".join(row) + r" \\" for row in cells)
        lines += [rf"\begin{{tabular}}{{{'r' * len(cells[0])}}}", r"\hline", head, r"\hline"]
        lines += [*body, r"\hline", r"\end{tabular}\par\medskip"]
    caption = rf"\caption{{Errors and orders of {title.translate(_LATEX)}.}}"
    return "\n".join([*lines, caption, r"\end{table}", ""])


def _by_mesh(rows: list[Row], headings: dict[str, str]) -> list[list[list[str]]]:
    tables = []
    for names in _HALVES if rows[-1]["errors"] else [[]]:
        header = ["cells", "h", "unknowns", *(text for name in names for text in (name, "order"))]
        tables.append([[headings.get(text, text) for text in header]])
        for row in rows:
            cells = [f"{row['cells']:,}", f"{row['h']:.4g}", f"{row['unknowns']:,}"]
            for name in names:
                cells += [f"{row['errors'][name]:.3e}", order_text(row["orders"][name])]
            tables[-1].append(cells)
    return tables


def _by_quantity(estimates: dict[str, Row]) -> list[list[str]]:
    def shown(value: float | None, digits: int) -> str:
        return "-" if value is None else f"{value + 0.0:.{digits}e}"

    rows = [["quantity", "finest mesh", "error", "order", "extrapolated", "trend"]]
    for name, e in estimates.items():
        figures = shown(e["value"], 6), shown(e["error"], 1), order_text(e["order"])
        rows.append([name, *figures, shown(e["extrapolated"], 6), e["trend"]])
    return rows


def write_tables(folder: Path, rows: list[Row], estimates: dict[str, Row]) -> None:
    flat = [
        {key: value for key, value in row.items() if key != "values"}
        | {inert(printable(name)): row["values"][name] for name in estimates}
        for row in rows
    ]
    write_csv(folder / "convergence.csv", flat, {"errors": "", "orders": "_order"})
    with (folder / "estimates.csv").open("w", newline="", encoding="utf-8") as file:
        columns = ["quantity", "value", "error", "order", "extrapolated", "trend"]
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {"quantity": inert(printable(name)), **row} for name, row in estimates.items()
        )


def plot(title: str, rows: list[Row], estimates: dict[str, Row]) -> "Picture":
    from ..output.canvas import Picture, plain

    figure = Picture(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    h = np.array([row["h"] for row in rows])
    curves = []
    if rows[-1]["errors"]:
        axes.set_ylabel("error")
        for name, formula in FORMULAS.items():
            errors = np.array([row["errors"][name] for row in rows])
            curves.append((formula, rows[-1]["orders"][name], h, errors))
    else:
        axes.set_ylabel("relative change from the mesh before")
        for name, found in estimates.items():
            values = np.array([row["values"][name] for row in rows])
            if found["trend"] != "round-off" and values.any():
                changes = np.abs(np.diff(values)) / np.abs(values).max()
                curves.append((plain(name), found["order"], h[1:], changes))
        curves.sort(key=lambda curve: -curve[3][-1:].sum())
        if len(curves) > len(_MARKERS):
            title += f": the {len(_MARKERS)} that change most"
    for (name, order, x, y), marker in zip(curves, _MARKERS, strict=False):
        label = name if order is None else f"{name}, slope {order:.2f}"
        axes.plot(x[y > 0], y[y > 0], marker=marker, label=label)
    if not any(curve[3].any() for curve in curves):
        axes.set(xlim=(h.min() / 2, 2 * h.max()), ylim=(1e-17, 1))
    log_log(axes, (h if rows[-1]["errors"] or len(h) == 1 else h[1:]).tolist())
    axes.set_title(title, parse_math=False)
    if curves:
        figure.legend(loc="outside right center", frameon=False)
    return figure
