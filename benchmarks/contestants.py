"""Runs of the scripts in rivals/. Each takes the H1 order of its velocity."""

import argparse
import sys
from functools import cache, partial
from pathlib import Path

from measure import HERE, Run, compiled, figures_of, output_of

RIVALS = HERE / "rivals"
#: What the 2D rivals multiply the paper's pressure by, for each flow of ours.py.
PRESSURE = {"paper": 1, "mild": 0.01}


@cache
def _installed() -> Path:
    """NGSolve has an environment of its own, since it brings its own BLAS."""
    python = HERE.parent / ".venv-ngsolve" / "bin" / "python"
    if not python.exists():
        output_of(sys.executable, "-m", "venv", python.parents[1])
    output_of(python, "-m", "pip", "install", "--quiet", "ngsolve", "numpy", "scipy")
    return python


def ngsolve(args: argparse.Namespace, script: str, *words: object) -> Run:
    return partial(figures_of, args.ngsolve or _installed(), RIVALS / script, *words)


def ngsolve_hdg(args: argparse.Namespace, n: int, order: int, flow: str = "paper") -> Run:
    return ngsolve(args, "ngsolve_hdg.py", 2, n, order, PRESSURE[flow])


def taylor_hood(dim: int, n: int, order: int, flow: str) -> Run:
    """On MUMPS in 2D, and iterative in 3D."""

    def command(cells: int) -> list[object]:
        if dim == 3:
            return [sys.executable, RIVALS / "dolfinx_iterative.py", cells, order, flow]
        script = RIVALS / "dolfinx_plain.py"
        return [sys.executable, script, 2, cells, order, "taylor-hood", PRESSURE[flow]]

    compiled(*command(2))
    return partial(figures_of, *command(n))
