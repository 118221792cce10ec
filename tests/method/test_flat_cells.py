"""Boundary layers and thin gaps: the right flow, and a measure of what round-off has cost."""

import re
from pathlib import Path

import meshes
import numpy as np
import pytest
from flows import polynomial

import hybrid_stokes as hs

KINDS = ["triangles", "quadrilaterals", "tetrahedra", "prisms", "hexahedra"]


def patch_test(mesh, **options):
    """The relative H1 error of a quadratic flow at k = 1, and the solution."""
    flow, x = polynomial(mesh.dim, 2), np.concatenate(mesh.comm.allgather(mesh.dolfinx.geometry.x))
    flow.origin, flow.scale = x.mean(axis=0)[:, None], np.ptp(x, axis=0).max()
    solution = flow.solve(mesh, **options)
    centres = mesh.dolfinx.geometry.x[mesh.dolfinx.geometry.dofmaps[0]].mean(axis=1)
    volume = solution._flow.h.integrator.piece_volume
    square = volume @ (flow.gradient(centres[: len(volume)].T) ** 2).sum(axis=(0, 1))
    return solution.errors()["reconstruction_h1"] / np.sqrt(mesh.comm.allreduce(square)), solution


def cost(solution):
    """What the notes say that round-off has cost."""
    found = re.search(r"cost about (\S+) of", " ".join(solution.summary()["notes"]))
    return found and float(found[1])


@pytest.mark.parallel
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("flatness", "shape"),
    [
        (70, {"shear": 3}),
        (1e6, {"shear": 3}),
        (1e6, {"bend": 0.3}),
        (1e6, {"bend": 0.2, "twist": 0.3, "shear": 0.5}),
    ],
    ids=str,
)
def test_the_patch_test_in_a_boundary_layer(kind, flatness, shape):
    mesh = hs.Mesh.from_arrays(*meshes.boundary_layer(kind, flatness, n=2, **shape))
    error, solution = patch_test(mesh)
    assert error < 1e-6
    assert (cost(solution) is None) == (flatness < 1e3)


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("data/faults/flat_*")))
def test_the_patch_test_on_files_that_failed(path):
    assert patch_test(hs.read_mesh(path))[0] < 1e-6


def test_the_patch_test_on_public_meshes(shared):
    paths = sorted((shared / "meshes" / "public").glob("*.su2"))
    assert len(paths) == 3
    assert max(patch_test(hs.read_mesh(path))[0] for path in paths) < 1e-6


def gap(kind, flatness, **options):
    """The flow under a unit pressure drop, and the gap's height."""
    dim = 2 if kind in ("triangles", "quadrilaterals") else 3
    n, layers = (20, 8) if dim == 2 else (3, 3)
    points, cells = meshes.layers(kind, n, layers)
    points = points / points.max(axis=0)
    points[:, 0] += 0.02 * np.sin(2 * np.pi * points[:, 0]) * np.cos(5 * points[:, -1])
    points[:, -1] *= (height := layers / n / flatness)
    bcs = {
        "in": hs.Pressure(1, where=lambda x: x[0] < 1e-9),
        "out": hs.Pressure(0, where=lambda x: x[0] > 1 - 1e-9),
    }
    if dim == 3:
        bcs["sides"] = hs.Slip(where=lambda x: np.abs(x[1] - 0.5) > 0.5 - 1e-9)
    return hs.StokesProblem(hs.Mesh.from_arrays(points, cells), bcs=bcs, **options).solve(), height


@pytest.mark.parallel
@pytest.mark.parametrize("kind", KINDS)
def test_the_flow_rate_in_a_thin_gap(kind):
    solution, height = gap(kind, 4e4)
    assert solution.flux("out") == pytest.approx(height**3 / 12, rel=1e-5)
    assert cost(solution) < 1e-4


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["rtn", "botti-massa", "polytopal", "rhebergen-wells"])
def test_a_gap_is_right_to_what_its_note_says_or_is_refused(scheme):
    outcomes = set()
    for flatness in (1e4, 1e5, 1e6, 1e7, 1e8):
        try:
            solution, height = gap("triangles", flatness, scheme=scheme, degree=2)
        except hs.SolveError as error:
            assert re.search(r"round-off has spoilt.*flattened up to .* to 1, at \(", str(error))
            outcomes.add("refused")
        else:
            assert abs(12 * solution.flux("out") / height**3 - 1) < 10 * cost(solution)
            outcomes.add("solved")
    assert outcomes == {"solved", "refused"}


def test_a_closed_domain_and_a_fluid_at_rest_are_measured_too():
    points, cells = meshes.simplices(2, 4)
    thin, thinner = (hs.Mesh.from_arrays(points * [1, height], cells) for height in (1e-4, 1e-11))
    summary = hs.StokesProblem(thin, force=[3, -10]).solve().summary()
    assert summary["max_speed"] < 1e-13 and "all but at rest" in " ".join(summary["notes"])
    lid = hs.Velocity([1, 0], where=lambda x: x[1] > 1e-11 * (1 - 1e-6))
    with pytest.raises(hs.SolveError, match="round-off has spoilt"):
        hs.StokesProblem(thinner, bcs={"lid": lid}).solve()
