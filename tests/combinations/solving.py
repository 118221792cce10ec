"""Solve a combination, and give its figures in the plain frame."""

import contextlib
import itertools
import shutil
import tempfile

from mpi4py import MPI

import dolfinx
import numpy as np

import hybrid_stokes as hs

from .features import SIDES
from .geometry import cross
from .polynomials import in_layers
from .posing import Posed

#: The length of a run, and its step.
_RUNS = {"step": (0.0045, 0.001), "long": (0.7, 0.2), "auto": (0.05, None)}


class NotJudged(Exception):
    """The combination has no truth to be held against."""


def measure(seed, truth, f, points, comm):
    """The figures, the time since the start, and the report's notes. Collective."""
    posed = Posed(seed, truth, f, comm)
    solution = _in_time(posed) if f.time else _steady(posed)
    summary, t = solution.summary(), posed.frame.since_start(solution.time or 0.0)
    if f.load:
        folder = comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None)
        solution.write(folder)
        solution = hs.load(folder, comm=comm)
        comm.barrier()
        shutil.rmtree(folder, ignore_errors=True)
    figures = _figures(solution, summary, posed, points)
    if f.check == "exact":
        errors = _field_errors(solution, posed, t)
        figures |= {name: comm.allreduce(abs(e).max(initial=0), MPI.MAX) for name, e in errors}
    return figures, t, summary["notes"]


def _problem(posed, **changes):
    kind = hs.NavierStokesProblem if posed.f.ns else hs.StokesProblem
    return kind(posed.mesh, **posed.arguments | changes)


def _steady(posed):
    solution = _solved_again(posed) if posed.f.again else _problem(posed).solve()
    if posed.f.check == "exact" and "Other steady flows" in str(solution.summary()["notes"]):
        solution = _problem(posed).solve(start=posed.true_velocity)
        if "diverged from `start`" in str(solution.summary()["notes"]):
            raise NotJudged("notes say that this may be another of several steady flows")
    return solution


def _solved_again(posed):
    frame, bcs = posed.frame, posed.arguments["bcs"]
    walls = {n for n in posed.groups & {*bcs} if not isinstance(bcs[n], hs.Periodic)}
    other = {
        "viscosity": 5 * frame.S * frame.T,
        "force": [frame.S / frame.L] * frame.d,
        "bcs": bcs | dict.fromkeys(walls, hs.Velocity()),
    }
    problem = _problem(posed, **other)
    with contextlib.suppress(hs.InputError, hs.SolveError):
        problem.solve()
    return problem.solve(**{name: posed.arguments[name] for name in other})


def _in_time(posed):
    frame, problem, (length, step) = posed.frame, _problem(posed), _RUNS[posed.f.time]
    options = {"step": step and step * frame.T, "initial": posed.true_velocity}
    options |= {"start": frame.start} if frame.start else {}
    for _ in range(1 + posed.f.again):
        steps = problem.evolve(frame.start + length * frame.T, **options)
        for solution in itertools.islice(steps, 600):  # noqa: B007
            pass
        if next(steps, None):
            raise NotJudged("it takes over 600 steps")
    assert abs(frame.since_start(solution.time) - length) < 1e-9, solution.time
    return solution


def _figures(solution, summary, posed, points):
    frame = posed.frame
    R, area, probed = frame.R, frame.L ** (frame.d - 1), solution.probe(frame.out(points).T)
    figures = {"u": R.T @ probed["reconstruction"].T / frame.U, "p": probed["pressure"] / frame.S}
    for name in posed.truth.conditions:
        force = solution.force(name)
        torque = np.linalg.det(R) * (solution.torque(name) - cross(frame.c, force))
        torque = R.T @ torque if frame.d == 3 else torque
        figures[f"flux {name}"] = solution.flux(name) / (frame.U * area)
        figures[f"force {name}"] = R.T @ force / (frame.S * area)
        figures[f"torque {name}"] = torque / (frame.S * area * frame.L)
        figures[f"mean pressure {name}"] = summary["boundaries"][name]["mean_pressure"] / frame.S
    return figures


def _field_errors(solution, posed, t):
    """Of the wall shear stress and the vorticity."""
    truth, frame, d = posed.truth, posed.frame, posed.f.dim
    for name in ("left", "bottom", "top"):
        x, found = _at_nodes(solution.wall_shear_stress(name))
        X = frame.back(x)
        N = np.zeros_like(X) + np.eye(3)[:, [SIDES.index(name) // 2]] * (1 if name == "top" else -1)
        if name == "top" and posed.f.curved:
            X, N = truth.box.onto_arc(X)
        traction = -np.einsum("ijp,jp->ip", in_layers(truth.physical, X, t), N[:d])
        shear = traction - (traction * N[:d]).sum(axis=0) * N[:d]
        away = abs(X[1] - 0.5) > 1e-6  # from where the layers meet, and the stress has two values
        yield f"wall shear {name}", (frame.R.T @ found / frame.S - shear)[:, away]

    x, found = _at_middles(solution.vorticity)
    planes = [(0, 1)] if d == 2 else [(1, 2), (2, 0), (0, 1)]
    curl = [[u[j].d(i) - u[i].d(j) for i, j in planes] for u in truth.u]
    found = np.linalg.det(frame.R) * frame.T * (frame.R.T @ found if d == 3 else found)
    yield "vorticity", (found - in_layers(curl, frame.back(x), t)) / 10


def _at_nodes(function):
    """A Function's nodes (3, n) on this rank, and its values (components, n) there."""
    x = function.function_space.tabulate_dof_coordinates()
    return x.T, function.x.array.reshape(len(x), function.ufl_shape[0]).T


def _at_middles(function):
    """The same for the middles of its cells."""
    mesh, size = function.function_space.mesh, int(np.prod(function.ufl_shape))
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    x = dolfinx.mesh.compute_midpoints(mesh, mesh.topology.dim, cells)
    return x.T, (function.eval(x, cells) if len(cells) else x[:0, :1]).reshape(len(x), size).T
