"""Polynomial flows come out exact, however the mesh is numbered, placed and scaled."""

import meshes
import numpy as np
import pytest
from flows import exact_degree, polynomial

import hybrid_stokes as hs

pytestmark = pytest.mark.parallel

SIMPLICIAL = ("botti-massa", "rhebergen-wells", "rtn", "rtn-full")
GENERAL = ("polytopal", "rtn-composite")
POLYTOPES = {
    "voronoi-2d": lambda: meshes.voronoi(2, 12, 1),
    "u-shapes": lambda: meshes.u_shapes(2),
    "mixed-2d": lambda: meshes.mixed(2, 3),
    "hanging-2d": lambda: meshes.hanging(2, 2),
    "short-edges": lambda: meshes.short_edges(3, 1e-4),
    "voronoi-3d": lambda: meshes.voronoi(3, 6, 1),
    "prisms": lambda: meshes.prisms(2),
    "warped": lambda: meshes.warped_hexahedra(2),
    "mixed-3d": lambda: meshes.mixed(3, 2),
    "hanging-3d": lambda: meshes.hanging(3, 2),
}


def check_exact(arrays, scheme, k, tolerance=2e-9, **options):
    """With the velocity on the whole boundary, then with a traction on x = 1."""
    points, cells = meshes.shuffled(*arrays, seed=k)
    dim = points.shape[1]
    flow = polynomial(dim, exact_degree(scheme, k), seed=k)
    mesh = hs.Mesh.from_arrays(points, cells)
    problem = hs.StokesProblem(mesh, scheme=scheme, degree=k, **flow.data(0.5), **options)
    outlet = hs.Traction(flow.traction(np.eye(dim)[0], 0.5), where=lambda x: x[0] > 1 - 1e-9)
    for bcs in ({}, {"outlet": outlet}):
        errors = problem.solve(bcs=bcs).errors()
        assert errors["reconstruction_h1"] < tolerance
        assert errors["reconstruction_l2"] < tolerance
        assert errors["pressure_l2"] < tolerance


@pytest.mark.parametrize("scheme", SIMPLICIAL)
@pytest.mark.parametrize(
    ("dim", "k"), [(2, 0), (2, 1), (2, 2), (2, 3), (2, 4), (3, 0), (3, 1), (3, 2)]
)
def test_simplices(scheme, dim, k):
    k += scheme == "rhebergen-wells" and k == 0
    check_exact(meshes.simplices(dim, 5 - dim), scheme, k, gradient=("full", "potential")[k % 2])


@pytest.mark.parametrize("scheme", ["bdfm", "bdfm-full", *GENERAL])
@pytest.mark.parametrize(("dim", "k"), [(2, 0), (2, 1), (2, 3), (3, 0), (3, 1), (3, 2)])
def test_graded_boxes(scheme, dim, k):
    check_exact(meshes.boxes(dim, 5 - dim), scheme, k, gradient=("potential", "full")[k % 2])


@pytest.mark.parametrize("scheme", GENERAL)
@pytest.mark.parametrize("name", POLYTOPES)
@pytest.mark.parametrize("k", [0, 1, 2])
def test_polytopes(scheme, name, k):
    check_exact(POLYTOPES[name](), scheme, k, gradient=("full", "potential")[k % 2])


@pytest.mark.parametrize("scheme", SIMPLICIAL + GENERAL)
def test_a_rank_may_own_no_cell(scheme):
    check_exact(meshes.simplices(2, 1), scheme, 1)


@pytest.mark.parametrize("scheme", GENERAL)
def test_one_polyhedron(scheme):
    check_exact(meshes.voronoi(3, 1), scheme, 1)


@pytest.mark.parametrize("seed", range(24))
def test_random_meshes_rotated_moved_and_scaled(seed):
    rng = np.random.default_rng(seed)
    dim, k = 2 + seed % 2, int(rng.integers(1, 3))
    kind, schemes = [
        (meshes.simplices, SIMPLICIAL),
        (meshes.boxes, ("bdfm", "bdfm-full")),
        (lambda dim, n, seed: meshes.voronoi(dim, 3 * n, seed), GENERAL),
    ][seed // 2 % 3]
    scheme, scale = schemes[seed // 6 % len(schemes)], 10.0 ** (-6, 6, rng.uniform(-6, 6))[seed % 3]
    points, cells = meshes.shuffled(*kind(dim, 5 - dim, seed), seed=seed)
    points = meshes.moved(points, seed, scale, distance=1e3)
    flow = polynomial(dim, exact_degree(scheme, k), seed)
    flow.origin[:dim, 0], flow.scale = points.mean(axis=0), scale

    errors = flow.solve(hs.Mesh.from_arrays(points, cells), scheme=scheme, degree=k).errors()

    # The points themselves have lost three digits.
    assert errors["reconstruction_h1"] < 1e-8 * scale ** (dim / 2)
    assert errors["pressure_l2"] < 1e-8 * scale ** (dim / 2)
