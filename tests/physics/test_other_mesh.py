"""Functions of another mesh: taken exactly where that mesh reaches, and refused elsewhere."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType

import hybrid_stokes as hs
from hybrid_stokes.algebra.kernels import compile_expression
from hybrid_stokes.physics.ufl_transfer import carried_over

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
DIMS = pytest.mark.parametrize("dim", [2, 3])


def block(cells, low=0, high=1, cell=None, move=None, comm=WORLD):
    """A DOLFINx mesh of [low, high] x [0, 1]^(dim - 1), with its points (n, 3) then moved."""
    dim = len(cells)
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    mesh = create(comm, [[low, 0, 0][:dim], [high, 1, 1][:dim]], cells, *([cell] if cell else []))
    if move:
        mesh.geometry.x[:] = move(mesh.geometry.x)
    return mesh


def function(mesh, element, values):
    result = fem.Function(fem.functionspace(mesh, element))
    result.interpolate(values)
    return result


def noise(mesh, element):
    result = fem.Function(fem.functionspace(mesh, element))
    result.x.array[:] = np.random.default_rng(WORLD.rank).uniform(1, 2, len(result.x.array))
    result.x.scatter_forward()
    return result


def facets(mesh, where=lambda x: x[0] == x[0]):
    """Boundary facets, as (cell, side)."""
    t = mesh.topology.dim
    found = dolfinx.mesh.locate_entities_boundary(mesh, t - 1, where)
    mesh.topology.create_connectivity(t - 1, t)
    kind = fem.IntegralType.exterior_facet
    return fem.compute_integration_domains(kind, mesh.topology, found).reshape(-1, 2)


def own_cells(mesh):
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def carried(f, mesh, entities):
    """Values (e, q) of a scalar at some points of the entities, and their positions (d, e, q)."""
    t = mesh.topology.dim - (entities.ndim - 1)
    points = np.array([[0.1, 0.2, 0.3], [0.6, 0.1, 0.2]])[:, :t].copy()
    mesh.topology.create_entity_permutations()
    both = ufl.as_vector([carried_over(f, mesh, entities, "f"), *ufl.SpatialCoordinate(mesh)])
    found = np.moveaxis(compile_expression(mesh, both, points)(entities), 2, 0)
    return found[0], found[1:]


def integral(expression, mesh, entities):
    """Over facets, by a Gauss rule of Basix's and not through any form."""
    shape = basix.cell.subentity_types(mesh.basix_cell())[-2][0]
    points, weights = basix.make_quadrature(shape, 6)
    mesh.topology.create_entity_permutations()
    values = compile_expression(mesh, expression, points)(entities)
    sides = np.array(basix.topology(mesh.basix_cell())[-2])[entities[:, 1]]
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][entities[:, :1], sides]]
    edges = x[:, 1] - x[:, 0]
    if mesh.topology.dim == 3:
        edges = np.cross(edges, x[:, 2] - x[:, 0])
    return WORLD.allreduce(np.linalg.norm(edges, axis=1) @ values @ weights)


def refused(f, mesh, entities=None):
    with pytest.raises(hs.InputError, match=r"^f is a .* does not cover ours near \("):
        carried_over(f, mesh, own_cells(mesh) if entities is None else entities, "f")


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0), ("DG", 2)], ids=str)
@DIMS
def test_half_of_a_bounding_box_is_not_covered(dim, element):
    half = hs.Mesh.from_arrays(np.eye(dim + 1, dim, -1), [list(range(dim + 1))]).dolfinx
    ours = block([2] * dim)
    refused(noise(half, element), ours)
    refused(noise(half, element), ours, facets(ours))
    refused(noise(block([2] * dim, high=0.98), element), block([1] * dim))


def test_a_force_that_covers_half_is_refused():
    half = hs.Mesh.from_arrays([(0, 0), (1, 0), (0, 1)], [[0, 1, 2]]).dolfinx
    with pytest.raises(hs.InputError, match=r"the force .* does not cover ours"):
        hs.StokesProblem(
            hs.family_mesh("square", cells=8), force=noise(half, ("P", 1, (2,)))
        ).solve()


def test_a_narrow_gap_in_the_mesh_upstream_is_seen():
    points = [(x, y) for y in (0, 0.3, 0.31, 1) for x in (-1, 0)]
    points += [(x, y) for y in (0.29, 0.32) for x in (-1, 0)]
    cells = [[0, 1, 9, 8], [8, 9, 3, 2], [4, 5, 11, 10], [10, 11, 7, 6]]
    ours = block([1, 1])
    f = noise(hs.Mesh.from_arrays(points, cells).dolfinx, ("P", 1))
    refused(f, ours, facets(ours, lambda x: x[0] < 1e-9))


@DIMS
def test_a_solution_is_the_inflow_of_the_next_mesh(dim):
    def profile(x):
        return [np.prod(4 * x[1:dim] * (1 - x[1:dim]), axis=0), 0, 0][:dim]

    bcs = {"left": hs.Velocity(profile), "right": hs.Traction()}
    first = hs.StokesProblem(hs.family_mesh(["square", "cube"][dim - 2], cells=2), bcs=bcs).solve()
    outlet = hs.Traction(where=lambda x: x[0] > 1.999)
    problem = hs.StokesProblem(hs.Mesh(block([1, 3, 3][:dim], 1, 2)), bcs={"out": outlet})
    source = first.reconstruction.function_space.mesh
    through = integral(first.reconstruction[0], source, facets(source, lambda x: x[0] > 0.999))
    for u, flux in [
        (first.velocity, (2 / 3) ** (dim - 1)),
        (first.face_velocity, (2 / 3) ** (dim - 1)),
        (first.reconstruction, through),
    ]:
        second = problem.solve(bcs={"in": hs.Velocity(u, where=lambda x: x[0] < 1.001)})
        assert second.flux("out") == pytest.approx(flux, rel=1e-11)
        assert not any("uncertain" in note for note in second.summary()["notes"])


SHAPES = {
    2: [CellType.triangle, CellType.quadrilateral],
    3: [CellType.tetrahedron, CellType.hexahedron],
}


@pytest.mark.parametrize("flatness", [1, 1e6])
@pytest.mark.parametrize(("theirs", "ours"), [(0, 0), (0, 1), (1, 0)])
@DIMS
def test_the_integral_of_any_function_is_kept(dim, theirs, ours, flatness):
    turn = np.eye(3)
    turn[:dim, :dim] = np.linalg.qr(np.random.default_rng(dim).normal(size=(dim, dim)))[0]

    def move(x):
        return (x * [1, 1 / flatness, 1]) @ turn

    def plane(x):
        return np.abs(turn[0] @ x) < 1e-9

    source = block([2, 7, 4][:dim], -1, 0, SHAPES[dim][theirs], move)
    mesh = block([2, 3, 5][:dim], 0, 1, SHAPES[dim][ours], move)
    inlet = facets(mesh, plane)
    for f in (
        noise(source, ("DG", 1)),
        noise(source, ("RTCF" if dim == 2 else "NCF", 1) if theirs else ("RT", 2)),
    ):
        f = f[0] if f.ufl_shape else f
        found = integral(carried_over(f, mesh, inlet, "f"), mesh, inlet)
        expected = integral(f, source, facets(source, plane))
        assert found == pytest.approx(expected, rel=1e-13 * max(flatness, 100), abs=0)


@DIMS
def test_a_boundary_inside_the_other_mesh_takes_our_side(dim):
    f = function(block([4] * dim, -1, 3), ("DG", 0), lambda x: np.floor(x[0]) + 5)
    ours = block([3] * dim)
    np.testing.assert_allclose(carried(f, ours, facets(ours))[0], 5)


def bent(x):
    """Of the unit square or cube, onto itself."""
    bump = np.sin(np.pi * x[:, :2]).prod(axis=1) * (1 + x[:, 2]) / 12
    return x + np.outer(bump, [1, 0.5, 0])


@pytest.mark.parametrize("cell", [*SHAPES[2], *SHAPES[3], CellType.prism], ids=lambda c: c.name)
def test_a_polynomial_arrives_from_distorted_cells(cell):
    dim = dolfinx.mesh.cell_dim(cell)
    source, ours = block([3] * dim, cell=cell, move=bent), block([2] * dim)
    for family in ("P", "DG"):
        f = function(source, (family, 1), lambda x: x[0] + 2 * x[1] + 3 * x[2])
        for entities in (own_cells(ours), facets(ours)):
            values, x = carried(f, ours, entities)
            np.testing.assert_allclose(values, np.tensordot([1, 2, 3][:dim], x, 1), atol=1e-12)


@DIMS
def test_flat_cells_reach_no_further_than_they_are_thick(dim):
    def film(thickness):
        return lambda x: x * [1, thickness, 1] + x[:, :1] * [0, 0.5, 0]

    f = function(block([3] * dim, move=film(1e-6)), ("P", 2), lambda x: (x[1] - x[0] / 2) ** 2)
    ours = block([2, 5, 2][:dim], move=film(1e-6))
    for entities in (own_cells(ours), facets(ours)):
        values, x = carried(1e12 * f, ours, entities)
        np.testing.assert_allclose(values, 1e12 * (x[1] - x[0] / 2) ** 2, atol=1e-8)
    refused(f, block([2, 5, 2][:dim], move=film(1.1e-6)))


def ring(dim, around, radii, turned=0.0, length=1):
    """Simplices between circles, or between cylinders."""
    angles = turned + 2 * np.pi * np.arange(around) / around
    points = np.array([(r * np.cos(a), r * np.sin(a)) for r in radii for a in angles])
    cells = []
    for i in range(len(points) - around):
        j = i - i % around + (i + 1) % around
        cells += [sorted([i, j, j + around]), sorted([i, j + around, i + around])]
    if dim == 3:
        n, points = len(points), np.array([(*p, z) for z in (0, length) for p in points])
        cells = [[*cell[: k + 1], *(v + n for v in cell[k:])] for cell in cells for k in range(3)]
    element = ufl.Mesh(basix.ufl.element("P", SHAPES[dim][0].name, 1, shape=(dim,)))
    mine = slice(None if WORLD.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(WORLD, np.array(cells)[mine], element, points[mine])


@pytest.mark.parametrize(("theirs", "ours"), [(8, 37), (37, 8), (16, 16)])
@DIMS
def test_two_facetings_of_a_curved_wall_are_one_wall(dim, theirs, ours):
    mesh = ring(dim, ours, [1, 1.5, 2], turned=0.2)
    f = function(ring(dim, theirs, [1, 1.5, 2]), ("P", 1), lambda x: x[0] - x[1])
    for entities in (own_cells(mesh), facets(mesh)):
        values, x = carried(f, mesh, entities)
        # Far outside a cell the nearest value holds, and the widest gap is 2 (1 − cos 22.5°).
        np.testing.assert_allclose(values, x[0] - x[1], atol=1e-12 if theirs == ours else 0.22)
    refused(f, ring(dim, ours, [1, 1.5, 2.5]))
    refused(f, ring(dim, ours, [0.6, 1.5, 2]))


@DIMS
def test_flat_cells_at_a_curved_wall_are_not_extrapolated(dim):
    radii = [1, 1 + 1e-6, 1.5, 2 - 1e-6, 2]
    f, mesh = noise(ring(dim, 16, radii), ("DG", 1)), ring(dim, 21, radii)
    values, _ = carried(f, mesh, own_cells(mesh))
    assert ((values > 0) & (values < 3)).all()


def test_long_cells_do_not_make_a_pipe_wider():
    f = noise(ring(3, 16, [1, 1.5, 2], length=100), ("P", 1))
    for radii in ([1, 2.2], [0.6, 2]):
        refused(f, ring(3, 16, radii, length=100))


def test_curved_cells_of_the_other_mesh():
    angles, radii = (
        np.pi / 4 * np.array([0, 0, 1, 1, 0, 0.5, 0.5, 1, 0.5]),
        [1, 2, 1, 2, 1.5, 1, 2, 1.5, 1.5],
    )
    points = (radii * np.array([np.cos(angles), np.sin(angles)])).T
    element = ufl.Mesh(basix.ufl.element("P", "quadrilateral", 2, shape=(2,)))
    source = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(9)[None], element, points)
    ours = block([3, 3], move=lambda x: x * [0.3, 0.2, 0] + [1.55, 0.55, 0])
    values, x = carried(function(source, ("P", 2), lambda x: x[1]), ours, own_cells(ours))
    np.testing.assert_allclose(values, x[1], atol=1e-12)


@DIMS
def test_a_function_on_facets_serves_on_those_alone(dim):
    source = block([2] * dim)
    source.topology.create_entities(dim - 1)
    every = np.arange(source.topology.index_map(dim - 1).size_local, dtype=np.int32)
    f = function(dolfinx.mesh.create_submesh(source, dim - 1, every)[0], ("DG", 1), lambda x: x[1])
    ours = block([3] * dim, 0.5, 1)
    values, x = carried(f, ours, facets(ours))
    np.testing.assert_allclose(values, x[1], atol=1e-12)
    ours = block([3] * dim, 0.499, 1)
    refused(f, ours, facets(ours))
    with pytest.raises(hs.InputError, match="Function on facets"):
        carried_over(f, ours, own_cells(ours), "f")


def test_a_traction_from_a_tensor_and_a_gradient():
    source, ours = block([3, 3], -1, 1), block([2, 2])
    element = basix.ufl.element("DG", "triangle", 1, shape=(2, 2), symmetry=True)
    n = ufl.FacetNormal(source)
    stress = fem.Function(fem.functionspace(source, element))
    stress.interpolate(lambda x: np.array([1 + 0 * x[0], x[1], x[1], 3 + 0 * x[0]]))
    u = function(source, ("P", 2), lambda x: x[0] * x[1])
    traction = (stress * n)[1] + ufl.grad(u)[0] * n[0]
    values, x = carried(traction, ours, facets(ours, lambda x: x[0] < 1e-9))
    np.testing.assert_allclose(values, -2 * x[1], atol=1e-12)


def test_another_dimension_is_refused():
    ours = block([1, 1])
    with pytest.raises(hs.InputError, match="another dimension"):
        carried_over(noise(block([1, 1, 1]), ("P", 1)), ours, own_cells(ours), "f")
