"""`hybrid-stokes convergence`: the errors of a case's results, as its mesh is refined."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..support.checks import whole_number
from ..support.errors import InputError
from ..support.text import printable
from .solve import add_case_arguments, load_case, number

if TYPE_CHECKING:
    from ..problem import StokesProblem


def add_parser(commands: Any) -> argparse.ArgumentParser:
    text = "refine the mesh, and estimate the errors of fluxes, forces and probes"
    parser = commands.add_parser("convergence", help=text, description=text)
    add_case_arguments(parser)
    parser.add_argument(
        "--levels",
        metavar="N",
        type=number,
        default=3,
        help="how many meshes: the case's own, then each with half the h; default: 3",
    )
    parser.add_argument("--output", metavar="DIR", type=Path, help="default: NAME-convergence")
    return parser


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from ..output.folder import require_writable
    from ..verification.convergence import convergence
    from ..verification.study_report import FILES

    levels = whole_number(args.levels, "number of levels", 1, 30)
    case = load_case(args)
    if "time" in case.tables:
        raise InputError(
            "convergence studies steady flows only. Remove [time], or compare runs of `solve` "
            "with a higher --degree and a shorter step."
        )
    directory = args.output or Path(f"{case.name}-convergence")
    require_writable(directory, FILES, case.comm)
    coarsest = case.make_mesh()
    problem = case.make_problem(coarsest)
    _require_room(problem, levels)
    probes = case.value("output", coarsest.dim)["probes"]
    if probes:
        problem._locate(probes)
    meshes = [coarsest, *map(case.make_mesh, range(1, levels))]
    case.make_problem(meshes[-1])  # refuse before any solve, if the last one cannot be done
    study = convergence(meshes, case.make_problem, probes=probes)
    study.notes.extend(case.notes)
    if "file" in case.tables["mesh"] and study.estimates and _has_facets(problem):
        study.notes.append(
            "Refinement keeps the flat faces of the mesh file. Where they stand for a curved wall, "
            "the error of that shape is not in these estimates: give that boundary its `surface`."
        )
    study.write(directory)
    keys = ("scheme", "degree", "rows", "orders", "estimates", "notes")
    document = {key: getattr(study, key) for key in keys}
    return document, f"{study}\n\nResults are in {printable(str(directory))}"


def _has_facets(problem: "StokesProblem") -> bool:
    """Whether flat faces of the boundary meet at the small angles of a curve. Collective."""
    conditions = problem._model.conditions
    flat = ~conditions.wall.mask
    bend = conditions.surface.bend(flat.astype(int), 2, at_ends=False)
    return problem.mesh.comm.allreduce(int((flat & (bend > 1e-5)).sum())) > 0


def _require_room(coarsest: "StokesProblem", levels: int) -> None:
    """Refuse to make the meshes, if the solve on the finest cannot fit."""
    from ..support.parallel import require_memory

    needed = coarsest._plan.least_bytes * 2 ** (coarsest.mesh.dim * (levels - 1))
    require_memory(coarsest.mesh.comm, needed, f"mesh {levels}", "Lower --levels.")
