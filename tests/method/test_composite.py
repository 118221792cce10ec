"""`rtn-composite`: RTN on simplices, and pressure-robust on every other mesh."""

from mpi4py import MPI

import dolfinx
import meshes
import numpy as np
import pytest
import ufl
from flows import PAPER, PAPER_3D, SMOOTH

import hybrid_stokes as hs

MESHES = {
    "voronoi-2d": lambda: meshes.voronoi(2, 40, 2),
    "hanging": lambda: meshes.hanging(2, 4),
    "u-shapes": lambda: meshes.u_shapes(4),
    "mixed": lambda: meshes.mixed(2, 6),
    "short-edges": lambda: meshes.short_edges(6, 1e-4),
    "voronoi-3d": lambda: meshes.voronoi(3, 10, 2),
    "prisms": lambda: meshes.prisms(2),
    "warped": lambda: meshes.warped_hexahedra(2),
}


@pytest.mark.parametrize(("dim", "k"), [(2, 0), (2, 1), (2, 2), (2, 3), (3, 0), (3, 1), (3, 2)])
def test_on_simplices_it_is_rtn(dim, k):
    mesh = hs.Mesh.from_arrays(*meshes.simplices(dim, 5 - dim))
    points = np.random.default_rng(k).uniform(0, 1, (30, dim))
    ours, rtn = (
        SMOOTH[dim].solve(mesh, scheme=scheme, degree=k).probe(points)
        for scheme in ("rtn-composite", "rtn")
    )
    for name in rtn:
        np.testing.assert_allclose(ours[name], rtn[name], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("k", "expected"), [(0, 2.550e-2), (1, 6.612e-3), (2, 1.285e-3)])
def test_errors_of_an_independent_implementation(k, expected):
    """That one cut the hexagons in another way."""
    solution = PAPER.solve(hs.family_mesh("hexa", level=0), degree=k)
    assert solution.summary()["scheme"] == "rtn-composite"
    assert solution.errors()["reconstruction_h1"] == pytest.approx(expected, rel=0.05)


def check_robust(mesh, k):
    flow = {2: PAPER, 3: PAPER_3D}[mesh.dim]
    problem = hs.StokesProblem(mesh, degree=k, **flow.data())
    viscous, inviscid = problem.solve().summary(), problem.solve(**flow.data(1e-6)).summary()
    for summary in (viscous, inviscid):
        assert summary["divergence"] < 1e-11
        assert summary["normal_jump"] < 1e-12
    expected = viscous["errors"]["reconstruction_h1"]
    assert inviscid["errors"]["reconstruction_h1"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.parametrize("name", MESHES)
def test_conservative_and_independent_of_the_viscosity(name, k):
    check_robust(hs.Mesh.from_arrays(*MESHES[name]()), k)


def test_a_published_voronoi_mesh(shared):
    check_robust(hs.read_mesh(shared / "meshes/polytopal/voronoi_125.vtu"), 1)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["voronoi-2d", "voronoi-3d"])
def test_dolfinx_sees_a_divergence_free_hdiv_field(name):
    mesh = hs.Mesh.from_arrays(*MESHES[name]())
    solution = SMOOTH[mesh.dim].solve(mesh)
    u, r = solution.velocity, solution.reconstruction

    def norm(field):
        square = dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.inner(field, field) * ufl.dx))
        return mesh.comm.allreduce(square, MPI.SUM) ** 0.5

    assert u.function_space.mesh is mesh.dolfinx
    assert u.ufl_element().sobolev_space == ufl.HDiv
    assert norm(ufl.div(u)) < 1e-10
    assert norm(u - r) < 0.1 * norm(r)


@pytest.mark.parametrize("scheme", ["polytopal", "rtn-composite"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_polygonal_face_has_one_set_of_unknowns(scheme, dim):
    points, cells = meshes.voronoi(dim, 8)
    sides = [zip(cell, np.roll(cell, 1), strict=True) if dim == 2 else cell for cell in cells]
    slots = [frozenset(face) for cell in sides for face in cell]
    faces, inner = len(set(slots)), len(slots) - len(set(slots))
    solution = hs.StokesProblem(hs.Mesh.from_arrays(points, cells), scheme=scheme).solve()
    assert solution.summary()["unknowns"] == dim * (dim * inner + faces)  # dim P¹(F) = dim
