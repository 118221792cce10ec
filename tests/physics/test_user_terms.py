"""Terms that users write."""

import dolfinx
import meshes
import numpy as np
import pytest
import ufl
from ufl import dot, inner

import hybrid_stokes as hs

pytestmark = pytest.mark.parallel


def box(make, dim, n=2):
    points, cells = make(dim, n)
    return hs.Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells))


def figures(mesh, **options):
    dim = mesh.dim
    options = {"force": lambda x: [x[1], 1, x[0]][:dim], **options}
    solution = hs.StokesProblem(mesh, **options).solve()
    probes = solution.probe(np.random.default_rng(0).uniform(0, 1, (10, dim)))
    loads = [np.append(solution.force(n), solution.torque(n)) for n in mesh.boundary_names]
    return np.concatenate([*map(np.ravel, probes.values()), *loads])


@pytest.mark.parametrize("route", [{}, {"solver": "iterative"}, {"condensation": "petsc"}], ids=str)
@pytest.mark.parametrize(
    ("make", "dim"), [(meshes.simplices, 2), (meshes.mixed, 2), (meshes.simplices, 3)]
)
def test_drag_and_friction_equal_the_built_in_ones(make, dim, route):
    mesh, half = box(make, dim), {"where": lambda x: x[0] > 0.5}
    built_in = figures(
        mesh,
        viscosity=3,
        regions={"half": hs.Region(drag=70, **half)},
        bcs={"top": hs.Slip(length=0.5)},
    )
    terms = [
        lambda u, v, m: 70 * dot(u.cell, v.cell) * m.dx("half"),
        lambda u, v, m: 6 * dot(u.face, v.face) * m.ds("top"),
    ]
    own = figures(
        mesh,
        viscosity=3,
        regions={"half": hs.Region(**half)},
        bcs={"top": hs.Slip()},
        terms=terms,
        **route,
    )
    np.testing.assert_allclose(own, built_in, rtol=0, atol=1e-9)


def test_coriolis_changes_only_the_pressure_in_2d():
    mesh, x = box(meshes.simplices, 2, 4), np.random.default_rng(0).uniform(0, 1, (10, 2))

    def coriolis(u, v, m):
        return 2e3 * (u.cell[0] * v.cell[1] - u.cell[1] * v.cell[0]) * m.dx

    still, turning = (
        hs.StokesProblem(mesh, bcs={"top": hs.Velocity([1, 0])}, terms=terms).solve().probe(x)
        for terms in ([], [coriolis])
    )
    np.testing.assert_allclose(turning["velocity"], still["velocity"], rtol=0, atol=1e-11)
    assert np.abs(turning["pressure"] - still["pressure"]).max() > 10


@pytest.mark.parametrize("make", [meshes.simplices, meshes.mixed])
def test_functions_and_constants_are_read_at_each_solve(make):
    mesh = box(make, 2)
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1))
    sigma, push = dolfinx.fem.Function(space), dolfinx.fem.Constant(mesh.dolfinx, [0.0, 0.0])
    term = lambda u, v, m: dot(sigma * u.cell - m.x[1] * push, v.cell) * ufl.dx  # noqa: E731
    problem = hs.StokesProblem(mesh, terms=[term])
    for size in (10, 200):
        sigma.interpolate(lambda x, size=size: size * (1 + x[0]))
        push.value[0] = size
        expected = hs.StokesProblem(mesh, drag=sigma, force=lambda x, size=size: [size * x[1], 0])
        found, expected = (p.solve().probe([0.3, 0.8])["velocity"] for p in (problem, expected))
        np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_exact_flow_and_the_forces_account_for_every_view(dim):
    """A linear flow, which every view holds."""
    mesh = box(meshes.simplices, dim)
    x, wind = ufl.SpatialCoordinate(mesh.dolfinx), ufl.as_vector([3, 1, 2][:dim])
    u = ufl.as_vector([x[0] + 2 * x[1], -x[1], x[0]][:dim])
    terms = [
        lambda u, v, m: dot(u.gradient * wind, v.cell) * m.dx,
        lambda u, v, m: 4 * dot(u.reconstruction, v.reconstruction) * m.dx,
        lambda u, v, m: dot(u.face - u.cell, v.face - v.cell) / m.h_F * m.ds,
    ]
    solution = hs.StokesProblem(mesh, exact=hs.ExactFlow(u, x[0]), terms=terms).solve()
    assert max(solution.errors().values()) < 1e-11
    # The stress is constant but for p = x − 1/2, and on x = 1 its normal part is 2 − 1/2.
    assert solution.force("right")[:2] == pytest.approx([-1.5, -2], abs=1e-10)


def test_a_term_on_the_boundary_is_a_force_on_it():
    mesh = box(meshes.simplices, 2, 3)
    terms = [lambda u, v, m: 5 * dot(u.reconstruction, v.cell) * m.ds("top")]
    solution = hs.StokesProblem(mesh, force=[2, 0], terms=terms, bcs={"top": hs.Traction()}).solve()
    assert sum(solution.force(name) for name in mesh.boundary_names) == pytest.approx([2, 0])


def test_a_term_may_hold_a_flow_that_would_drift():
    mesh = box(meshes.simplices, 2)
    bcs = dict.fromkeys(mesh.boundary_names, hs.Traction())
    holds = hs.StokesProblem(
        mesh, force=[6, 0], bcs=bcs, terms=[lambda u, v, m: 2 * dot(u.cell, v.cell) * m.dx]
    )
    assert holds.solve().probe([0.4, 0.4])["velocity"][0] == pytest.approx([3, 0], abs=1e-10)
    with pytest.raises(hs.SolveError, match="from drifting"):
        hs.StokesProblem(
            mesh, bcs=bcs, terms=[lambda u, v, m: inner(u.gradient, v.gradient) * m.dx]
        ).solve()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (3, "must be a function of"),
        (lambda u, v: 0, "A term takes"),
        (lambda u, v, m: u.velocity, "u and v have .cell"),
        (lambda u, v, m: dot(u.cell, v.cell), "must return a UFL form, with a measure"),
        (lambda u, v, m: dot(u.cell, u.cell) * m.dx, "not linear in v"),
        (lambda u, v, m: dot(v.cell, v.reconstruction) * m.dx, "not linear in v"),
        (lambda u, v, m: (v.cell[0] + 1) * m.dx, "not linear in v"),
        (lambda u, v, m: ufl.sin(v.cell[0]) * m.dx, "not linear in v"),
        (lambda u, v, m: dot(u.face, v.cell) * m.dx, "Integrate with m.ds"),
        (lambda u, v, m: inner(ufl.grad(u.face), v.gradient) * m.ds, "derivative of .face"),
        (lambda u, v, m: dot(u.cell, v.cell)("+") * ufl.dS, "there is no dS"),
        (lambda u, v, m: dot(u.cell, v.cell) * ufl.ds(3), "has a measure that is not"),
        (lambda u, v, m: dot(u.cell, v.cell) * m.ds("tpo"), "Did you mean 'top'"),
        (lambda u, v, m: dot(u.cell, v.cell) * m.dx("filter"), "names no region"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(hs.InputError, match=message):
        hs.StokesProblem(hs.family_mesh("square", cells=2), terms=[term]).solve()
