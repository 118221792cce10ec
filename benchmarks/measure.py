"""Run a solver's script in a fresh process with one thread, and print tables of its figures."""

import argparse
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: What holds our loops, OpenBLAS and NumPy to AVX2.
AVX2 = {
    "CFLAGS": f"{os.environ.get('CFLAGS', '')} -mno-avx512f",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}
PAGE = HERE.parent / "docs" / "performance.md"
THROTTLE = "MPIR_CVAR_CH4_PROGRESS_THROTTLE"

type Figures = dict[str, Any]
type Run = Callable[[], Figures]
type Rows = Iterator[list[object]]
#: It yields the head of its table, and then the rows.
type Study = Callable[[argparse.Namespace], Rows]


def output_of(*command: object) -> str:
    words = list(map(str, command))
    result = subprocess.run(words, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True)
    if result.returncode:
        sys.exit(f"this ended with status {result.returncode}: {' '.join(words)}")
    return result.stdout


def figures_of(*command: object) -> Figures:
    return json.loads(output_of(*command).splitlines()[-1])


@cache
def compiled(*command: object) -> None:
    """Run a small case once, so that no timed run compiles anything."""
    output_of(*command)


def ours(mesh: object, n: int, degree: int, *options: object, ranks: int = 1) -> Run:
    """A run of ours.py. Its code is compiled beforehand, on a small mesh."""
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    if ranks > len(os.sched_getaffinity(0)):  # MPICH's waiting ranks must then give way
        launcher = ["env", f"{THROTTLE}=1", f"{THROTTLE}_NO_PROGRESS_COUNT=20", *launcher]
    script = [sys.executable, HERE / "ours.py"]
    if small := {"square": 2, "cube": 2, "hexa": 1, "voronoi": 8}.get(str(mesh)):
        given = dict(pairwise(options))
        same = [
            word for key in ("--scheme", "--form") if key in given for word in (key, given[key])
        ]
        kind = ("--steps", 5) if "--steps" in given else ("--solver", "iterative")
        compiled(*script, mesh, small, degree, *same, *kind)
    return lambda: figures_of(*launcher, *script, mesh, n, degree, *options)


def in_turn(runs: Sequence[Run], repeats: int, by: str = "seconds") -> list[Figures]:
    """Each run's fastest figures. They take turns, so that a slow spell hits all alike."""
    rounds = [[run() for run in runs] for _ in range(repeats)]
    return [min(same, key=lambda run: run[by]) for same in zip(*rounds, strict=True)]


def machine(args: argparse.Namespace) -> Rows:
    about = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", about)
    widths = {"avx512f": "512 bits (AVX-512)", "avx2": "256 bits (AVX2)"}
    has = [text for flag, text in widths.items() if flag in about.split()] or ["unknown"]
    yield ["processor", "cores", "its widest vectors", "vectors in use"]
    yield [name[1] if name else "unknown", len(os.sched_getaffinity(0)), has[0], has[-args.avx2]]


def _line(row: Sequence[object]) -> str:
    cells = (
        f"{x:.3g}" if isinstance(x, float) else f"{x:,}" if isinstance(x, int) else str(x)
        for x in row
    )
    return f"| {' | '.join(cells)} |"


def parser_of(description: str | None, studies: Sequence[Study]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = [study.__name__ for study in studies]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--repeats", type=int, default=2, help="keep the fastest of so many runs")
    parser.add_argument("--quick", action="store_true", help="tiny meshes, to try the command")
    parser.add_argument("--avx2", action="store_true", help="use no wider vectors than AVX2's")
    parser.add_argument("--docs", action="store_true", help=f"put the tables into {PAGE.name}")
    return parser


def run_studies(args: argparse.Namespace, studies: Sequence[Study]) -> None:
    """Print each study's table in Markdown, row by row as it is measured."""
    if args.quick and args.docs:
        sys.exit("--quick measures nothing that is fit for the docs. Leave out one of the two.")
    args.repeats = 1 if args.quick else args.repeats
    os.environ.update(AVX2 if args.avx2 else {})
    for study in studies:
        if (name := study.__name__) not in args.only:
            continue
        lines: list[str] = []
        print(f"\n{name}\n", flush=True)
        for row in study(args):
            lines.append(_line(row) + ("" if lines else f"\n{'|---' * len(row)}|"))
            print(lines[-1], flush=True)
        start, end = f"<!-- {name} -->\n", "<!-- end -->"
        before, found, rest = PAGE.read_text("utf-8").partition(start)
        if args.docs and found and lines:
            table = "\n".join(["", *lines, "", end])
            PAGE.write_text(before + start + table + rest.partition(end)[2], "utf-8")
