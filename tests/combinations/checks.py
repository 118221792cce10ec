"""The three checks. Each gives what is amiss, as {figure: relative error}, and some words on it."""

import os
import traceback
from dataclasses import replace

from mpi4py import MPI

import numpy as np

import hybrid_stokes as hs

from .features import candidates, rng_for
from .geometry import cross
from .polynomials import in_layers
from .resuming import resume
from .solving import NotJudged, measure
from .truth import Truth

#: The verdicts that mean a fault. FAILED is a SolveError.
FAULTS = ("WRONG", "FAILED", "CRASH")


def draw(seed):
    return next(f for f in candidates(seed) if f.check != "exact" or Truth(seed, f).moves)


def verdict(seed, f):
    """One of "right", "refused", "unjudged", "unbounded" and the faults, and why. Collective.

    A flow is "unbounded" if fluid enters fast through an opening, which may feed it with energy
    without limit. No path of steady flows need then lead from Stokes flow, and the program says so.
    """
    try:
        amiss, words = {"exact": exact, "twin": twin, "resume": resume}[f.check](seed, f)
    except NotJudged as reason:
        return "unjudged", str(reason)
    except hs.InputError as error:
        return "refused", str(error)[:200]
    except hs.SolveError as error:
        return "unbounded" if "Fluid enters fast" in str(error) else "FAILED", str(error)[:300]
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return "CRASH", f"{error!r:.200} at {os.path.basename(place.filename)}:{place.lineno}"
    if not amiss:
        return "right", ""
    worst = sorted(amiss, key=lambda name: (name != "u", name != "p", -amiss[name]))[:5]
    return "WRONG", ", ".join(f"{name} {amiss[name]:.0e}" for name in worst) + f"; {words}"


def exact(seed, f):
    truth, points = Truth(seed, f), _points(seed, f)
    found, t, notes = measure(seed, truth, f, points, MPI.COMM_WORLD)
    if any("Any uniform flow" in note or "flows back in" in note for note in notes):
        raise NotJudged("a note says that another problem was solved")
    expected = truth.figures(points, t, _pressure_offsets(truth, points, t, found["p"]))
    if f.curved:  # the manual gives the mean pressure of a curved wall as that of its flat faces
        del found["mean pressure top"]
    return _misses(found, expected, 2e-5 if f.solver == "iterative" else 2e-6), _short(notes)


def _pressure_offsets(truth, points, t, found):
    """For each layer. In a closed part the pressure has zero mean."""
    X, _, W, layer = truth.box.rule(None)
    offsets, p = np.zeros(2), in_layers(truth.p, X, t)
    parts = {"top": [0], "bottom": [1]} if truth.is_split else {None: [0, 1]}
    for beyond, part in parts.items():
        if not {"pressure", "traction"} & {v for n, v in truth.f.sides.items() if n != beyond}:
            weights = W * np.isin(layer, part)
            offsets[part] = -(p @ weights) / weights.sum()
            if truth.f.curved:  # the mean is over the cells, which refinement changes
                offsets[part] = (found - in_layers(truth.p, points, t))[part[0]]
    return offsets


def twin(seed, f):
    truth, points = Truth(seed, f), _points(seed, f)
    is_box = f.mesh == "box" and not (f.curved or f.dent)
    is_cut = f.mesh != "simplex" and (f.scheme == "rtn-composite" or not (f.scheme or is_box))
    # How a cell is cut depends on its coordinates. A force on a curved wall reads the pieces too.
    if is_cut or f.mesh in ("warped", "snapped") or (f.curved and f.mesh != "simplex"):
        f = replace(f, turn=0, shift=0)
    # The rule for viscosity and drag is not exact for these, so its points must stay in place.
    if (f.mu == "shear" and f.k > 1) or (f.mu_t and f.drag == "linear"):
        f = replace(f, turn=0, shift=0, renumber=0, openfoam=0)
    plain = replace(f, turn=0, shift=0, units=0, renumber=0, where=0, start=0)
    plain = replace(plain, solver=None, line_search=0, again=0, load=0, openfoam=0)
    expected = measure(seed, truth, plain, points, MPI.COMM_SELF)[0]
    found, t, notes = measure(seed, truth, f, points, MPI.COMM_WORLD)
    amiss = _misses(found, expected, 1e-5)
    if amiss.get("u", 0) > 0.1 and "Other steady flows" in str(notes):
        raise NotJudged("the twins are two of several steady flows, as a note warns")
    return amiss | _imbalances(truth, found, t), _short(notes)


def _imbalances(truth, found, t):
    f, amiss = truth.f, {}

    def total(figure):
        return sum(value for name, value in found.items() if name.startswith(figure))

    if not (f.curved and f.dim == 3):  # fluid passes a curved rim
        amiss["flux balance"] = abs(total("flux")) / max(1, abs(found["u"]).max())
    is_held = {"velocity", "noslip"} & {*truth.conditions.values()}
    has_other_loads = f.ns or f.time or f.drag or f.term or f.curved or f.dent
    if is_held and truth.is_symmetric and not has_other_loads:
        X, _, W, _ = truth.box.rule(None)
        load = in_layers(truth.force, X, t)
        for name, value in (("force", load @ W), ("torque", cross(X[: f.dim], load) @ W)):
            amiss[f"{name} balance"] = np.max(abs(total(name) - value)) / max(1, abs(load).max())
    return {name: error for name, error in amiss.items() if not error <= 1e-7}


def _points(seed, f):
    """The first lies in the lower layer, and the second in the upper."""
    points = np.zeros((3, 24))
    points[: f.dim] = rng_for(seed, "points").uniform(0.03, 0.9, (f.dim, 24))
    points[1, :2] = 0.21, 0.71
    return points


def _misses(found, expected, tolerance):
    """A figure that is not expected is an error itself."""
    speed = max(abs(expected["u"]).max(), 0.1)
    stresses = [value for name, value in expected.items() if name == "p" or "force" in name]
    stress = max(abs(np.hstack(stresses)).max(), 1)
    errors = {
        name: np.max(abs(value - expected.get(name, 0)))
        / (speed if name in ("u", "vorticity") or "flux" in name else stress)
        for name, value in found.items()
    }
    return {name: error for name, error in errors.items() if not error < tolerance}


def _short(notes):
    return f"notes: {[note[:70] for note in notes]}"
