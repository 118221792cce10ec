"""A random case in time, run unbroken and in two legs, on one rank or two."""

import csv
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np

import hybrid_stokes as hs

from .solving import NotJudged


def resume(seed, _):
    if MPI.COMM_WORLD.size > 1:
        raise NotJudged("it starts ranks of its own")
    r = random.Random(seed)
    step, start = r.choice([0.005, 0.05, 0.05]), r.choice([0, 0, -0.125, 2])
    text = _case(r, step, start)
    first = r.choice([1, 2, 3.5, 5])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(output, steps, ranks, *flags):
            (folder / "case.toml").write_text(f"{text}end = {start + steps * step}\n")
            _solve(folder, ranks, "--output", output, *flags)
            return folder / output / "history.csv"

        whole = _rows(run("whole", 8, 1))
        history = run("legs", first, r.choice([1, 2]))
        if r.random() < 0.5:  # as a spreadsheet saves it
            history.write_bytes(b"\xef\xbb\xbf" + history.read_bytes().replace(b"\n", b"\r\n"))
        legs = _rows(run("legs", 8, r.choice([1, 2]), "--resume"))
    error = abs(whole - legs).max() / abs(whole).max() if whole.shape == legs.shape else np.inf
    return {} if error < 1e-7 else {"history": error}, f"{first} steps first, of {text!r}"


def _case(r, step, start):
    """All of it but the end."""
    d = r.choice([2, 2, 2, 3])

    def vector(*components):
        return json.dumps([*components, 0][:d])

    choices = [
        ['equations = "navier-stokes"'] * 2 + [""],
        ["density = 3", ""],
        [
            f"viscosity = {mu}"
            for mu in (0.05, '"0.05*(1 + y + t)"', '"0.1*(1 + shear_rate^2)^-0.2"')
        ],
        ["", "drag = 2", 'drag = "1 + t*x"'],
        ["", f"force = {vector('sin(9*t)*y', 'x*A')}"],
        [f'[parameters]\nA = 1.5\n[mesh]\nfamily = "{"square" if d == 2 else "cube"}"'],
        [f"cells = {5 - d}"],
        ["", 'shape = "box"', 'shape = "box"\ndistortion = 0.04'],
        [f"[method]\ndegree = {k}" for k in (1, 4 - d)],
        ["", '[region.plug]\nwhere = "x > 0.5"\ndrag = "30*(1 + t)"'],
        ["", '[region.oil]\nwhere = "y > 0.5"\nviscosity = 0.3'],
        [
            '[boundary.left]\nflow_rate = "A*(1 + sin(5*t))"\n[boundary.right]\npressure = 0',
            '[boundary.left]\npressure = "A*cos(7*t)"\n'
            "[boundary.right]\ntraction = 0\nbackflow = 0.5",
            '[boundary.right]\nperiodic = "left"\npressure_drop = "A"',
        ],
        ["[boundary.top]"],
        ["slip = true", "slip_length = 0.1", f"velocity = {vector('A*t', 0)}"],
        [f"[output]\nprobes = [{json.dumps([0.3, 0.6, 0.4][:d])}]"],
        [f"[time]\nstart = {start}\nstep = {step}\nwrite_every = {step * 2.5}"],
        ["", f"initial = {vector('y*(1 - y)', 0)}"],
    ]
    return "".join(f"{r.choice(lines)}\n" for lines in choices)


def _solve(folder, ranks, *flags):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "hybrid_stokes", "solve", "case.toml", *flags]
    env = {n: v for n, v in os.environ.items() if not n.startswith(("PMI_", "HYDRA_", "MPIR_"))}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600)
    if done.returncode:
        failure = {1: hs.SolveError, 2: hs.InputError}.get(done.returncode, RuntimeError)
        raise (RuntimeError if "unexpected" in done.stderr else failure)(done.stderr[-300:])


def _rows(path):
    return np.array([*csv.reader(path.read_text("utf-8-sig").splitlines())][1:], float)
