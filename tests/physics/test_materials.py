"""The symmetric stress, a viscosity that varies, drag, Navier's slip, and regions."""

from pathlib import Path

import dolfinx
import meshes
import numpy as np
import pytest
import ufl
from dolfinx.fem import Constant
from flows import polynomial

import hybrid_stokes as hs

parallel = pytest.mark.parallel
SOLVERS = ["direct", "iterative"]


def box(make, dim, n, **groups):
    points, cells = make(dim, n)
    return hs.Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells), **groups)


def channel(dim, **ends):
    """Flow along x between walls at y = 0 and y = 1."""
    sides = dict.fromkeys(["back", "front"][: 2 * dim - 4], hs.Slip())
    return {"left": hs.Pressure(0), "right": hs.Pressure(0), **sides, **ends}


def smooth_flow(mesh):
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    if mesh.dim == 2:
        psi = ufl.sin(2 * x[0] + 1) * ufl.cos(3 * x[1]) + x[0] * x[1]
        return x, ufl.as_vector([psi.dx(1), -psi.dx(0)]), ufl.exp(x[0]) * ufl.sin(2 * x[1])
    u = [ufl.sin(2 * x[1] + x[2]) + x[0] * x[1], ufl.cos(x[2] - x[0]) - x[1] ** 2 / 2, x[0] ** 3]
    return x, ufl.as_vector(u), x[2] * ufl.exp(x[0])


def orders(sequence, problem):
    before, after = (problem(mesh).solve().errors() for mesh in sequence)
    finer = np.log(sequence[1].num_cells / sequence[0].num_cells) / sequence[0].dim
    return {name: np.log(before[name] / after[name]) / finer for name in before}


@pytest.mark.parametrize(
    ("family", "sizes", "k", "scheme"),
    [
        ({"family": "square"}, (32, 64), 1, "rtn"),
        ({"family": "square"}, (8, 16), 2, "botti-massa"),
        ({"family": "square"}, (16, 32), 0, "botti-massa"),
        ({"family": "square", "shape": "box"}, (8, 16), 1, "bdfm"),
        ({"family": "hexa"}, (1, 2), 1, "rtn-composite"),
        ({"family": "hexa"}, (1, 2), 2, "polytopal"),
        ({"family": "cube"}, (7, 9), 1, "rtn"),
        ({"family": "cube", "shape": "box", "distortion": 0.02}, (4, 6), 1, "rtn-composite"),
    ],
    ids=str,
)
def test_orders_with_a_smooth_viscosity_and_a_cauchy_traction(family, sizes, k, scheme):
    def problem(mesh):
        x, u, p = smooth_flow(mesh)
        mu, n = ufl.exp(2 * x[0] - x[1]), ufl.FacetNormal(mesh.dolfinx)
        bcs = {"right": hs.Traction(2 * mu * ufl.sym(ufl.grad(u)) * n - p * n)}
        exact = hs.ExactFlow(u, p)
        return hs.StokesProblem(mesh, scheme=scheme, degree=k, viscosity=mu, exact=exact, bcs=bcs)

    size = "level" if family["family"] == "hexa" else "cells"
    found = orders([hs.family_mesh(**family, **{size: n}) for n in sizes], problem)
    assert k + 0.7 < found["reconstruction_h1"] < k + 1.5
    assert found["reconstruction_l2"] > k + 1.6
    assert found["pressure_l2"] > k + 0.7


@parallel
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("make", [meshes.grid, meshes.mixed])
@pytest.mark.parametrize("dim", [2, 3])
def test_two_layer_couette_flow_is_exact(dim, make, solver):
    points, cells = (
        meshes.layers({2: "triangles", 3: "prisms"}[dim], 2, 2)
        if make is meshes.mixed
        else make(dim, 2)
    )
    points = points / points.max()
    lower = [i for i, cell in enumerate(cells) if points[cell, 1].mean() < 0.5]
    groups = {"boundaries": meshes.sides(points, cells), "regions": {"oil": lower}}
    mesh, contrast = hs.Mesh.from_arrays(points, cells, **groups), 1e6
    bcs = channel(dim, top=hs.Velocity(np.eye(dim)[0]))
    stress = 2 / (1 + 1 / contrast)

    def speed(y):
        return stress * (np.minimum(y, 0.5) / contrast + np.maximum(y - 0.5, 0))

    bcs |= dict.fromkeys(
        ["left", "right"], hs.Velocity(lambda x: np.outer(np.eye(dim)[0], speed(x[1])))
    )
    x = np.random.default_rng(0).uniform(0, 1, (20, dim))
    for data in (
        {"regions": {"oil": hs.Region(viscosity=contrast)}},
        {"viscosity": lambda x: np.where(x[1] < 0.5, contrast, 1)},
    ):
        solution = hs.StokesProblem(mesh, bcs=bcs, solver=solver, **data).solve()
        found = solution.probe(x)["reconstruction"][:, 0]
        rtol = 1e-9 if solver == "direct" else 1e-6
        np.testing.assert_allclose(found, speed(x[:, 1]), rtol, atol=1e-16)  # the lid's round-off
        assert solution.force("bottom")[0] == pytest.approx(stress, rel=1e-6)
        assert not any("jumps" in note for note in solution.summary()["notes"])


@parallel
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("make", "dim"), [(meshes.mixed, 2), (meshes.simplices, 3)])
def test_a_cauchy_traction_gives_a_quadratic_flow_exactly(make, dim, solver):
    flow = polynomial(dim, 2)

    def traction(x):
        gradient = flow.gradient(x)
        return 3 * (gradient[0] + gradient[:, 0]) - np.eye(dim)[:, :1] * flow.pressure(x)

    options = {"stress": "symmetric", "bcs": {"right": hs.Traction(traction)}, "solver": solver}
    assert max(flow.solve(box(make, dim, 2), 3, **options).errors().values()) < 1e-6


def solcx(cells, **options):
    mesh = hs.family_mesh("square", cells=cells)
    return hs.StokesProblem(
        mesh,
        degree=2,
        regions={"stiff": hs.Region(viscosity=1e6, where=lambda x: x[0] > 0.5)},
        force=lambda x: [0, np.cos(np.pi * x[0]) * np.sin(np.pi * x[1])],
        bcs=dict.fromkeys(mesh.boundary_names, hs.Slip()),
        exact=hs.ExactFlow([0, 0], 0),
        **options,
    ).solve()


@parallel
@pytest.mark.parametrize("solver", SOLVERS)
def test_solcx(solver):
    solution = solcx(16, solver=solver)
    assert solution.errors()["reconstruction_l2"] == pytest.approx(1.2618886377e-3, rel=1e-4)
    assert solution.probe([0, 0.5])["reconstruction"][0, 1] == pytest.approx(
        3.5475073471e-3, rel=1e-4
    )


def test_a_jump_inside_cells_gets_a_note():
    problem = hs.StokesProblem(
        hs.family_mesh("square", cells=5), viscosity=lambda x: 1 + 9 * (x[0] > 0.5)
    )
    assert any(
        "viscosity jumps or peaks inside 10 cells" in n for n in problem.solve().summary()["notes"]
    )


@parallel
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_brinkman_channel(dim, solver):
    mu, sigma = 0.5, 8.0
    a, mesh = np.sqrt(sigma / mu), box(meshes.grid, dim, 4)
    solution = hs.StokesProblem(
        mesh,
        degree=3,
        viscosity=mu,
        drag=sigma,
        bcs=channel(dim, left=hs.Pressure(1)),
        solver=solver,
    ).solve()
    flux = (1 - 2 / a * np.tanh(a / 2)) / sigma
    assert solution.flux("right") == pytest.approx(flux, rel=1e-5)
    assert solution.force("top")[0] == pytest.approx((1 - sigma * flux) / 2, rel=1e-5)


@pytest.mark.parametrize(("family", "scheme"), [("tri", "rtn"), ("hexa", "rtn-composite")])
def test_the_error_stays_bounded_in_the_darcy_limit(family, scheme):
    mesh, errors = hs.family_mesh(family, level=1), []
    for sigma in (1, 1e2, 1e4, 1e6, 1e10):
        _, u, p = smooth_flow(mesh)
        drag = Constant(mesh.dolfinx, float(sigma))
        problem = hs.StokesProblem(mesh, degree=2, drag=drag, exact=hs.ExactFlow(u, drag * p))
        errors.append(problem.solve().errors()["velocity_l2"])
    assert max(errors) < 2e-3
    assert errors[-1] == pytest.approx(errors[-2], rel=0.05)


@parallel
@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
@pytest.mark.parametrize("dim", [2, 3])
def test_navier_slip(dim, stress):
    """u = (y (1 − y) + ℓ) / 2μ under a unit pressure drop."""
    length, mu = 0.1, 2.0
    bcs = channel(
        dim, left=hs.Pressure(1), **dict.fromkeys(["top", "bottom"], hs.Slip(length=length))
    )
    for solver in SOLVERS:
        solution = hs.StokesProblem(
            box(meshes.simplices, dim, 2), viscosity=mu, stress=stress, bcs=bcs, solver=solver
        ).solve()
        assert solution.flux("right") == pytest.approx((1 / 6 + length) / (2 * mu), rel=1e-8)
        assert solution.force("top")[0] == pytest.approx(0.5, rel=1e-8)


def coriolis(u, v, m):
    return 50 * (u.cell[0] * v.cell[1] - u.cell[1] * v.cell[0]) * m.dx


NEW_TERMS = {
    "symmetric": {"stress": "symmetric"},
    "viscosity": {"viscosity": lambda x: np.exp(3 * x[0])},
    "drag": {"drag": lambda x: 1e3 * x[1]},
    "slip length": {"bcs": {"bottom": hs.Slip(length=0.1)}},
    "term": {"terms": [coriolis]},
}


@parallel
@pytest.mark.parametrize("name", NEW_TERMS)
@pytest.mark.parametrize(
    ("make", "dim"), [(meshes.simplices, 2), (meshes.mixed, 2), (meshes.simplices, 3)]
)
def test_mass_is_conserved_and_a_gradient_force_moves_nothing(make, dim, name):
    mesh, options = box(make, dim, 5 - dim), NEW_TERMS[name]
    problem = hs.StokesProblem(mesh, force=lambda x: [x[1], 0, 0][:dim], **options)
    stirred, x = problem.solve(), np.random.default_rng(0).uniform(0, 1, (20, dim))
    summary = stirred.summary()
    assert max(summary["divergence"], summary["normal_jump"]) < 1e-12 * summary["max_speed"]
    pressed = problem.solve(force=lambda x: [x[1] + 1e5 * np.cos(x[0]), 3e5 * x[1] ** 2, 0][:dim])
    before, after = (s.probe(x)["velocity"] for s in (stirred, pressed))
    assert np.abs(after - before).max() < 1e-7 * summary["max_speed"]


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_the_iteration_takes_contrasts_and_the_darcy_limit(dim):
    mesh = hs.family_mesh({2: "square", 3: "cube"}[dim], cells={2: 24, 3: 6}[dim])

    def count(**data):
        force = lambda x: [np.sin(3 * x[1]), x[0] ** 2, x[0]][:dim]  # noqa: E731
        summary = hs.StokesProblem(mesh, force=force, solver="iterative", **data).solve().summary()
        assert summary["solver"] == "iterative"
        return summary["iterations"]

    def inside(x):
        return np.abs(x[:dim] - 0.5).max(axis=0) < 1 / 6

    usual = count()
    for data in (
        {"regions": {"blob": hs.Region(viscosity=1e6, where=inside)}},
        {"regions": {"blob": hs.Region(viscosity=1e-6, where=inside)}},
        {"regions": {"filter": hs.Region(drag=1e10, where=inside)}},
        {"viscosity": lambda x: 1e6 ** x[0]},
        {"drag": 1e10},
    ):
        assert count(**data) <= 3 * usual, data


def test_regions_have_their_own_force():
    mesh = box(meshes.grid, 2, 2, regions={"heavy": [0, 2]})
    heavy = {"heavy": hs.Region(force=[0, -5])}
    solution = hs.StokesProblem(mesh, force=[0, -1], regions=heavy).solve()
    assert sum(solution.force(side) for side in mesh.boundary_names) == pytest.approx([0, -3])


@parallel
@pytest.mark.parametrize("source", ["gmsh", "cell tags"])
def test_the_cell_groups_of_a_mesh_take_data(source):
    """Between slip walls a unit drop in pressure drives u = 1 / ∫ σ dx."""
    if source == "gmsh":
        mesh = hs.read_mesh(Path(__file__).parents[1] / "data" / "plain.msh")
        bcs, filled = {"inlet": hs.Pressure(1), "outlet": hs.Pressure(0), "walls": hs.Slip()}, 2
    else:
        square, filled = hs.family_mesh("square", cells=4), 0.25
        cells = dolfinx.mesh.locate_entities(square.dolfinx, 2, lambda x: x[0] < 0.26)
        tags = dolfinx.mesh.meshtags(square.dolfinx, 2, cells, 10)
        names = {"left": 1, "right": 2, "bottom": 3, "top": 4}
        mesh = hs.Mesh(square.dolfinx, square.facet_tags, names, cell_tags=tags)
        bcs = channel(2, left=hs.Pressure(1), top=hs.Slip(), bottom=hs.Slip())
    solution = hs.StokesProblem(mesh, regions={10: hs.Region(drag=5)}, bcs=bcs).solve()
    assert solution.flux(2) == pytest.approx(1 / (5 * filled))


@parallel
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stress": "symmetric", "degree": 0}, "Korn's inequality"),
        ({"viscosity": lambda x: 1 + x[0], "degree": 0}, "varying viscosity needs"),
        ({"stress": "symmetric", "gradient": "potential"}, "loses its order"),
        ({"stress": "cauchy"}, "unknown stress"),
        ({"viscosity": lambda x: x[0] - 0.2}, "viscosity must be positive, and is -"),
        ({"drag": -1}, "drag must not be negative"),
        ({"drag": lambda x, normal: 1}, "cannot depend on 'normal'"),
        ({"force": lambda x, t: [t, 0]}, "this flow is steady"),
        ({"density": 0}, "density must be a positive"),
        ({"bcs": {"top": hs.Slip(length=0)}}, "slip length of 'top' must be a positive"),
        ({"regions": {"filter": hs.Region(drag=1)}}, "names no region"),
        ({"regions": {"a": {"drag": 1}}}, "must map names to regions"),
        ({"regions": {"a": hs.Region(drag=1, where=lambda x: x[0] > 2)}}, "matches no cell"),
        (
            {"regions": dict.fromkeys("ab", hs.Region(drag=1, where=lambda x: x[0] > 0.5))},
            "'a' and 'b' both set the drag at",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.StokesProblem(hs.family_mesh("square", cells=2), **options).solve()
