"""UFL data: when it reduces to numbers, lives on another mesh, or changes later."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

import hybrid_stokes as hs

pytestmark = pytest.mark.parallel


def box(dim, low=0, high=1, cell=None):
    """A DOLFINx mesh of [low, high] x [0, 1]^(dim - 1)."""
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    corners = [[low, 0, 0][:dim], [high, 1, 1][:dim]]
    return create(MPI.COMM_WORLD, corners, [3] * dim, *([cell] if cell else []))


def function(mesh, element, values):
    result = fem.Function(fem.functionspace(mesh, element))
    result.interpolate(values)
    return result


def test_linear_flows_in_ufl():
    mesh = hs.family_mesh("square", cells=3)
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    for u, p in (([x[1], 0], 0), ([0, 0], x[1]), ([x[0], -x[1]], x[0])):
        errors = hs.StokesProblem(mesh, exact=hs.ExactFlow(u, p)).solve().errors()
        assert errors["reconstruction_h1"] + errors["pressure_l2"] < 1e-12
    still = hs.StokesProblem(mesh, force=ufl.grad(-4 * x[1])).solve()
    assert still.probe([0.4, 0.25])["pressure"] == pytest.approx([1])


def test_earlier_errors_do_not_follow_later_data():
    mesh = hs.family_mesh("square", cells=3)
    speed = fem.Constant(mesh.dolfinx, 1.0)
    p = function(mesh.dolfinx, ("P", 1), lambda x: x[0])
    exact = hs.ExactFlow([speed * ufl.SpatialCoordinate(mesh.dolfinx)[1], 0], p)
    solution = hs.StokesProblem(mesh, exact=exact).solve()
    speed.value, p.x.array[:] = 2, 0
    assert max(solution.errors().values()) < 1e-11


@pytest.mark.parametrize("dim", [2, 3])
def test_an_inlet_from_the_mesh_upstream(dim):
    profile = function(box(dim, -1, 0), ("P", 1, (dim,)), lambda x: np.eye(dim)[:, :1] * x[1])
    mesh = hs.family_mesh({2: "square", 3: "cube"}[dim], cells=2)
    problem = hs.StokesProblem(mesh, bcs={"left": hs.Velocity(profile), "right": hs.Traction()})
    assert problem.solve().flux("right") == pytest.approx(0.5)
    with pytest.raises(hs.InputError, match="does not cover ours"):
        problem.solve(force=profile)


def test_a_potential_on_the_users_quadrilaterals_moves_nothing():
    mesh = box(2, cell=dolfinx.mesh.CellType.quadrilateral)
    x = mesh.geometry.x[:, :2]
    x += 0.1 * np.sin(np.pi * x).prod(axis=1, keepdims=True)
    phi = function(mesh, ("P", 1), lambda x: x[0] ** 2 * x[1])
    solution = hs.StokesProblem(hs.Mesh(mesh), viscosity=1e-6, force=ufl.grad(phi)).solve()
    assert np.abs(solution.probe([[0.3, 0.4], [0.8, 0.6]])["reconstruction"]).max() < 1e-8


def test_parts_and_discontinuous_functions_of_another_mesh():
    other, problem = box(2), hs.StokesProblem(hs.family_mesh("square", cells=2))
    parts = [basix.ufl.element("P", "triangle", 1, shape=shape) for shape in ((2,), None)]
    w = fem.Function(fem.functionspace(other, basix.ufl.mixed_element(parts)))
    w.sub(0).interpolate(lambda x: [0 * x[0], -4 + 0 * x[0]])
    for force in (w.sub(0), function(other, ("DG", 0, (2,)), w.sub(0))):
        assert problem.solve(force=force).probe([0.4, 0.25])["pressure"] == pytest.approx([1])
    with pytest.raises(hs.InputError, match="mixed Function"):
        problem.solve(force=ufl.split(w)[0])


def test_ufl_that_cannot_be_evaluated_is_refused():
    mesh = hs.family_mesh("square", cells=2)
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    points = basix.ufl.quadrature_element("triangle", value_shape=(2,), degree=2)
    for force, message in [
        ([x[0], lambda x: x[0]], "mixes UFL"),
        ([1j * x[0], 0], "must be real"),
        (fem.Function(fem.functionspace(mesh.dolfinx, points)), "quadrature points"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            hs.StokesProblem(mesh, force=force).solve()
