"""What the program's own choices cost or save, in seconds of processor time on one core.

usage: ./run python benchmarks/costs.py [--docs] [--avx2] [--only STUDY ...]
"""

import argparse
import sys

from measure import HERE, Rows, figures_of, in_turn, ours, parser_of, run_studies

CPU = "cpu_seconds"


def shortcuts(args: argparse.Namespace) -> Rows:
    yield ["mesh", "k", "cells", "seconds", "with the forms", "saved"]
    for mesh, n, k in (("square", 48, 2), ("square", 12, 5), ("cube", 8, 1), ("cube", 4, 3)):
        n = 2 if args.quick else n
        runs = [ours(mesh, n, k, "--flow", "mild", *choice) for choice in ((), ("--form", "a_h"))]
        usual, by_forms = in_turn(runs, args.repeats, CPU)
        saved = f"{1 - usual[CPU] / by_forms[CPU]:.0%}"
        yield [f"`{mesh}`", k, usual["cells"], usual[CPU], by_forms[CPU], saved]


def loops(_: argparse.Namespace) -> Rows:
    yield ["loop", "sizes", "against", "times as fast"]
    for row in figures_of(sys.executable, HERE / "loops.py")["rows"]:
        yield [*row[:3], ", ".join(f"{ratio:.1f}" for ratio in row[3])]


def auto(args: argparse.Namespace) -> Rows:
    yield ["mesh", "k", "cells", "direct", "iterative", "its iterations", "`auto` chooses"]
    cases = [("square", 32, 2), ("square", 80, 2), ("cube", 4, 1), ("cube", 7, 1), ("cube", 4, 3)]
    for mesh, n, k in cases[:1] if args.quick else cases:
        runs = [ours(mesh, n, k, "--solver", kind) for kind in ("direct", "iterative")]
        direct, iterative = in_turn(runs, args.repeats, CPU)
        figures = direct[CPU], iterative[CPU], iterative["iterations"]
        yield [f"`{mesh}`", k, direct["cells"], *figures, ours(mesh, n, k)()["solver"]]


def polytopes(args: argparse.Namespace) -> Rows:
    yield ["mesh", "scheme", "k", "cells", "unknowns", "seconds", "MB"]
    for mesh, n in (("hexa", 1 if args.quick else 4), ("voronoi", 10 if args.quick else 729)):
        for scheme in ("polytopal", "rtn-composite"):
            (run,) = in_turn([ours(mesh, n, 1, "--scheme", scheme)], args.repeats, CPU)
            figures = map(run.get, ("cells", "unknowns", CPU, "peak_mb"))
            yield [{"hexa": "hexagons", "voronoi": "Voronoi, 3D"}[mesh], f"`{scheme}`", 1, *figures]


if __name__ == "__main__":
    studies = [shortcuts, loops, auto, polytopes]
    run_studies(parser_of(__doc__, studies).parse_args(), studies)
