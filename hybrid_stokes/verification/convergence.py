"""Errors, fluxes, forces and probes over a sequence of meshes, and their orders."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from ..mesh.mesh import Mesh
from ..output.folder import results_folder
from ..problem import StokesProblem
from ..support.errors import InputError
from ..support.progress import stage
from ..support.text import as_notes, listed, printable
from . import study_report
from .extrapolation import estimate
from .measures import Measures, Quantity
from .tables import Row, orders

if TYPE_CHECKING:
    from ..output.canvas import Picture

_TRENDS = {
    "round-off": "A quantity marked round-off is the same on the last meshes, as far as the "
    "arithmetic and the solver's tolerance can tell.",
    "irregular": "A quantity marked irregular does not move steadily one way, so it has no order. "
    "Its error is the larger of its last two changes.",
    "not converging": "A quantity marked not converging changes about as much with each mesh, or "
    "more. Either the meshes are still too coarse, or it is infinite, as is the force on a wall "
    "that meets another of a different velocity.",
    "too few meshes": "An order needs three meshes, each finer than the last. With two, the error "
    "is the change between them.",
}


@dataclass(frozen=True, repr=False)
class Convergence:
    """What `convergence` returns. It prints as a table.

    Attributes:
        scheme: The scheme's name.
        degree: k.
        rows: For each mesh its "cells", "h" and "unknowns"; the "values" of its fluxes, forces and
            probes; and with an exact flow, the "errors" of `Solution.errors` and their "orders"
            since the mesh before. An order is None on the first mesh, and where an error is
            round-off.
        estimates: For each of the values, from the last three meshes: the finest "value", its
            "error", the observed "order", the "extrapolated" limit, and the "trend".
        notes: Sentences on how to read the study, and those of the last solve.
    """

    scheme: str
    degree: int
    rows: list[Row]
    estimates: dict[str, Row]
    notes: list[str]
    _comm: MPI.Comm = field(compare=False)

    @property
    def orders(self) -> dict[str, float | None]:
        """The order of each error between the last two meshes."""
        return dict(self.rows[-1]["orders"])

    def write(self, directory: str | os.PathLike[str]) -> None:
        """Write convergence.csv, .tex and .png, and estimates.csv. Collective."""
        with results_folder(directory, self._comm) as folder:
            if self._comm.rank == 0:
                study_report.write_tables(folder, self.rows, self.estimates)
                latex = study_report.as_latex(self._title, self.rows, self.estimates)
                (folder / "convergence.tex").write_text(latex, encoding="utf-8")
                (folder / "convergence.png").write_bytes(self.plot()._repr_png_())

    def plot(self) -> "Picture":
        """A Matplotlib figure of the errors against h; with no exact flow, of the changes."""
        return study_report.plot(self._title, self.rows, self.estimates)

    def __repr__(self) -> str:
        tables = study_report.as_text(self.rows, self.estimates)
        return "\n\n".join([self._title, *tables, as_notes(self.notes)]).rstrip()

    @property
    def _title(self) -> str:
        return f"{printable(self.scheme)}, degree {self.degree}"


def convergence(
    meshes: Iterable[Mesh],
    problem: Callable[..., StokesProblem] = StokesProblem,
    *,
    probes: ArrayLike = (),
    **options: Any,
) -> Convergence:
    """Solve `problem(mesh, **options)` on each mesh, and find how its results converge. Collective.

    Args:
        meshes: From coarse to fine.
        problem: A function from a mesh to its `StokesProblem`, for data that depend on the mesh,
            as UFL does.
        probes: Points at which to follow the velocity and the pressure.
        options: By default, those of `StokesProblem`.
    """
    if not isinstance(meshes, Iterable):
        raise InputError("convergence takes several meshes, such as [mesh, mesh.refine()].")
    rows: list[Row] = []
    coarser: Row | None = None
    errors: dict[str, float] = {}
    for number, mesh in enumerate(meshes, 1):
        with stage(f"mesh {number}"):
            summary, errors, significant, quantities = _solve(
                problem(mesh, **options), probes, errors
            )
        row = {key: summary[key] for key in ("cells", "h", "unknowns")}
        finer = row | {"errors": significant}
        if coarser and coarser["errors"].keys() != errors.keys():
            raise InputError("only some of the problems have `exact`. Give it to all, or to none.")
        values = {name: quantity.value for name, quantity in quantities.items()}
        rows.append(row | {"errors": errors, "orders": orders(coarser, finer), "values": values})
        coarser = finer
    if not rows:
        raise InputError("convergence was given no mesh. Give two or more.")

    h = [row["h"] for row in rows]
    estimates = {
        name: estimate(h, [row["values"][name] for row in rows], noise, best_order)
        for name, (_, noise, best_order) in quantities.items()
        if all(name in row["values"] for row in rows)
    }
    if not estimates and not errors:
        raise InputError("there is nothing to follow. Name a boundary, or give probes or `exact`.")
    notes = [*_notes(significant, estimates), *summary["notes"]]
    # The mesh's own communicator may be freed with it.
    return Convergence(
        summary["scheme"], summary["degree"], rows, estimates, notes, mesh.comm.Dup()
    )


def _solve(
    problem: object, probes: ArrayLike, coarser: Row
) -> tuple[Row, Row, Row, dict[str, Quantity]]:
    """The summary, the errors, those above round-off, and the quantities.

    Nothing else is kept, since the next mesh needs the memory.
    """
    if not isinstance(problem, StokesProblem):
        raise InputError("`problem` must give a StokesProblem for each mesh.")
    solution = problem.solve()
    summary = solution.summary(probes)
    measures = Measures(solution, summary)
    errors = solution.errors() if summary["errors"] else {}
    significant = measures.significant_errors(coarser) if errors else {}
    return summary, errors, significant, dict(measures.quantities())


def _notes(significant: Row, estimates: dict[str, Row]) -> Iterator[str]:
    small = [name for name, error in significant.items() if not error]
    if small:
        which = (
            "All the errors" if len(small) == len(significant) else f"The errors {listed(small)}"
        )
        yield (
            f"{which} are round-off on the finest mesh, so they have no order. Round-off grows as "
            "the mesh is refined. To see orders, take an exact flow that is not a polynomial, a "
            "lower degree or coarser meshes."
        )
    trends = {found["trend"] for found in estimates.values()}
    yield from (sentence for trend, sentence in _TRENDS.items() if trend in trends)
