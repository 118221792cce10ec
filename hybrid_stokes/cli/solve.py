"""`hybrid-stokes solve`: solve a case, write its results, and report."""

import argparse
import math
import os
import re
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .report import solve_report

if TYPE_CHECKING:
    from .case import Case


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "solve",
        help="solve a case, and write its fields, a picture and summary.json",
        description="Solve a case, and write its fields, a picture and summary.json.",
        epilog="Options with one dash go to PETSc: -ksp_view, -log_view, and so on.",
    )
    add_case_arguments(parser)
    parser.add_argument("--output", metavar="DIR", type=Path, help="default: NAME-results, here")
    parser.add_argument(
        "--resume", action="store_true", help="go on from the checkpoint of a run in time"
    )
    return parser


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    """The case, and the flags that replace its values."""
    parser.add_argument("case", metavar="CASE", type=Path, help="a case file, or a summary.json")
    flags = parser.add_argument_group("in place of the case's values")
    flags.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=_setting,
        action="append",
        default=[],
        help="a parameter; may be repeated",
    )
    flags.add_argument("--scheme", metavar="NAME", help="rtn, botti-massa, bdfm, polytopal ...")
    flags.add_argument("--degree", metavar="K", type=number, help="the degree of the face unknowns")
    flags.add_argument("--viscosity", metavar="NU", type=number, help="a positive number")
    flags.add_argument("--mesh", metavar="FILE", type=Path, help="a mesh file")
    flags.add_argument("--solver", metavar="KIND", help="auto, direct or iterative")


def number(text: str) -> float:
    """A flag's value as a number."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        comma = re.fullmatch(r"-?[0-9]+,[0-9]+([eE].*)?", text)
        fault = "has a decimal comma; write a point" if comma else "is not a number"
        raise argparse.ArgumentTypeError(f"{text!r} {fault}") from None


def _setting(text: str) -> tuple[str, str | float]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"write {text!r} as NAME=VALUE, such as U=0.5")
    try:
        return name, number(value)
    except argparse.ArgumentTypeError:
        return name, value


def load_case(args: argparse.Namespace) -> "Case":
    """The case that `add_case_arguments` asked for. Collective."""
    from .case import Case

    flags = ("scheme", "degree", "viscosity", "mesh", "solver")
    return Case(args.case, parameters=args.set, **{flag: getattr(args, flag) for flag in flags})


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from ..output.folder import claimed

    case = load_case(args)
    directory = args.output or Path(f"{case.name}-results")
    with claimed(directory, case.comm) if "time" in case.tables else nullcontext():
        return _solved(case, directory, args)


def _solved(case: "Case", directory: Path, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from ..output.folder import require_writable
    from .run_in_time import earlier_run, resumable, run_in_time

    earlier = earlier_run(case, directory, args.output is not None) if args.resume else None
    names = ["summary.json", *(["history.csv", "flow.pvd"] if "time" in case.tables else [])]
    require_writable(directory, names, case.comm)
    problem = case.make_problem(case.make_mesh())
    output = case.value("output", problem.mesh.dim)
    probes = problem._locate(output["probes"])  # refuses one outside before the long part
    if "time" in case.tables:
        solution = run_in_time(case, problem, probes, directory, earlier)
    else:
        solution = problem.solve()
    lines = {
        line["name"]: solution.sample(line["start"], line["end"], line["points"])
        for line in output["lines"]
    }

    summary = solution.summary(probes=output["probes"])
    method = case.tables["method"]
    summary["case"] = case.tables | {"method": method | {"scheme": summary["scheme"]}}
    summary["command"] = args.command_line
    summary["petsc_environment"] = os.environ.get("PETSC_OPTIONS", "")
    summary["notes"] += case.notes
    summary["notes"] += [
        f"The line {name!r} lies wholly outside the mesh."
        for name, samples in lines.items()
        if all(map(math.isnan, samples["pressure"]))
    ]
    with resumable(directory) if "time" in case.tables else nullcontext():
        solution._write(directory, summary, lines, adds="time" in case.tables)
    return summary, solve_report(summary, picked="scheme" not in method, directory=directory)
