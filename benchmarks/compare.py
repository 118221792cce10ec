"""Measure us beside the rivals, and how our costs grow: the tables of docs/performance.md.

usage: ./run python benchmarks/compare.py [--docs] [--avx2] [--meshes FILE ...] [--only STUDY ...]

It installs NGSolve from PyPI. Run it on a machine that has nothing else to do.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

from contestants import ngsolve, ngsolve_hdg, taylor_hood
from curves import ERROR, curves
from growth import ITERATIVE, iterations, parts, ranks, tenfold
from measure import HERE, Rows, compiled, figures_of, in_turn, machine, ours, parser_of, run_studies

#: For each case: the rival's settings, the published figures, and the target for the time.
CYLINDER = {
    "2D-1": (("steady", 7, 0.4), {"drag": 5.57953523384, "lift": 0.010618948146}, 4),
    "2D-3": (("unsteady", 6, 0.2, 0.001), {"max_drag": 2.950921575, "max_lift": 0.47795}, 1),
}


def stokes(args: argparse.Namespace) -> Rows:
    head = ["our seconds", "its seconds", "time ratio", "target", "error ratio", "memory ratio"]
    yield ["problem", "rival", *head]
    for dim, n, k, target in ((2, 128, 2, 0.35), (3, 12, 1, 0.6), (3, 8, 2, 0.4), (3, 6, 3, 0.25)):
        n = n // 4 + 1 if args.quick else n
        if dim == 2:
            name, runs = "NGSolve HDG", [ours("square", n, k, *ITERATIVE), ngsolve_hdg(args, n, 3)]
        else:
            own = ours("cube", n, k, *ITERATIVE, "--flow", "mild")
            name, runs = "iterative Taylor-Hood", [own, taylor_hood(3, n, k + 1, "mild")]
        we, it = in_turn(runs, args.repeats)
        time, error, memory = (we[key] / it[key] for key in ("seconds", ERROR, "peak_mb"))
        title = f"{dim}D, k = {k}, {n} cells a side"
        yield [title, name, we["seconds"], it["seconds"], time, target, error, memory]


def cylinder(args: argparse.Namespace) -> Rows:
    head = ["our seconds", "NGSolve's", "time ratio", "target"]
    yield ["case", *head, "our errors in drag and lift", "NGSolve's"]
    for case, (settings, known, target) in list(CYLINDER.items())[: 1 if args.quick else 2]:
        if not (HERE.parent / "demos" / "cylinder" / f"{settings[0]}.toml").exists():
            print(f"{case} is left out: its case file is missing.", file=sys.stderr)
            continue
        script = sys.executable, HERE / "cylinder.py", settings[0]
        compiled(*script, "compile")
        runs = [partial(figures_of, *script), ngsolve(args, "ngsolve_cylinder.py", *settings)]
        we, it = in_turn(runs, args.repeats)
        errors = (
            ", ".join(f"{abs(run[key] / value - 1):.0e}" for key, value in known.items())
            for run in (we, it)
        )
        yield [case, we["seconds"], it["seconds"], we["seconds"] / it["seconds"], target, *errors]


if __name__ == "__main__":
    studies = [machine, stokes, cylinder, ranks, tenfold, iterations, parts, curves]
    parser = parser_of(__doc__, studies)
    parser.add_argument("--meshes", nargs="+", type=Path, default=[], help="to count iterations on")
    parser.add_argument("--ngsolve", type=Path, help="a Python that already has NGSolve")
    parser.add_argument("--picture", type=Path, default=Path("error-time.png"))
    run_studies(parser.parse_args(), studies)
