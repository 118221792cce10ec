"""Steady flows that are nonlinear: convection, a viscosity that thins, and users' terms."""

import dolfinx
import meshes
import numpy as np
import pytest
import ufl
from flows import Flow, polynomial, with_convection
from round_meshes import ball, box, mesh_of

import hybrid_stokes as hs

parallel = pytest.mark.parallel
KINDS = {
    "rtn": "simplices",
    "botti-massa": "simplices",
    "rhebergen-wells": "simplices",
    "bdfm": "boxes",
    "rtn-composite": "polytopes",
}
ROUTES = [{"solver": "iterative"}, {"condensation": "petsc"}]
LID = {"top": hs.Velocity([1, 0])}


def orders(errors):
    return [
        np.log2(errors[0][key] / errors[1][key])
        for key in ("reconstruction_h1", "reconstruction_l2")
    ]


@pytest.mark.parametrize(("scheme", "k"), [("rtn", 1), ("rtn", 2), ("botti-massa", 1), ("bdfm", 1)])
def test_kovasznay_keeps_the_orders(scheme, k):
    L = 20 - np.sqrt(400 + 4 * np.pi**2)
    flow = Flow(
        [f"1 - exp({L}*x)*cos(2*pi*y)", f"{L}/(2*pi)*exp({L}*x)*sin(2*pi*y)"], f"-exp({2 * L}*x)/2"
    )
    data, shape = flow.data(1 / 40) | {"force": 0}, "box" if scheme == "bdfm" else "simplex"
    solutions = [
        hs.NavierStokesProblem(
            hs.family_mesh("square", cells=n, shape=shape), scheme=scheme, degree=k, **data
        ).solve()
        for n in (8, 16)
    ]
    assert orders([s.errors() for s in solutions]) == pytest.approx([k + 1, k + 2], abs=0.35)
    assert solutions[1].summary()["newton_iterations"] <= 6
    assert solutions[1].summary()["divergence"] < 1e-12


def test_a_flow_in_3d_keeps_the_orders():
    """The orders come from below: that in L2 is 2.73 from 3 cells a side, and 2.87 from 6."""
    flow = Flow(["sin(2*z) + cos(2*y)", "sin(2*x) + cos(2*z)", "sin(2*y) + x*x"], "x*y*z")
    data = with_convection(flow, 0.5)
    errors = [
        hs.NavierStokesProblem(hs.family_mesh("cube", cells=n), **data).solve().errors()
        for n in (4, 8)
    ]
    assert orders(errors) == pytest.approx([2, 3], abs=0.25)


@parallel
@pytest.mark.parametrize(
    ("scheme", "dim", "options"),
    [(scheme, 2, {}) for scheme in KINDS]
    + [(scheme, 3, {}) for scheme in ("rtn", "bdfm", "rtn-composite")]
    + [("rtn", dim, route) for dim in (2, 3) for route in ROUTES],
    ids=str,
)
def test_a_polynomial_flow_is_exact_with_its_forces(scheme, dim, options):
    k, e = 4 - dim, np.eye(dim)
    flow = polynomial(dim, k)
    bcs = {"right": hs.Traction(flow.traction(e[0], 0.5))}
    data, mesh = (
        with_convection(flow, 0.5, 2.0),
        box(KINDS[scheme], dim, 2 if dim == 2 or scheme != "rtn-composite" else 1),
    )
    solution = hs.NavierStokesProblem(
        mesh, scheme=scheme, degree=k, bcs=bcs, **data, **options
    ).solve()
    assert max(solution.errors().values()) < 1e-8
    stokes = flow.solve(mesh, 0.5, scheme=scheme, degree=k, bcs=bcs)
    for name in ("right", "top"):
        assert solution.force(name) == pytest.approx(stokes.force(name), abs=1e-8)


def test_a_scheme_that_cannot_convect_is_refused_with_those_that_can():
    with pytest.raises(hs.InputError, match=r"'polytopal' cannot convect.*'rtn-composite'"):
        hs.NavierStokesProblem(box("polytopes", 2, 1), scheme="polytopal")


@parallel
def test_convection_that_is_a_gradient_moves_nothing():
    exact = hs.ExactFlow(lambda x: [-x[1], x[0]], lambda x: (x[0] ** 2 + x[1] ** 2) / 2)
    problem = hs.NavierStokesProblem(box("simplices", 2, 4), viscosity=1e-4, exact=exact, force=0)
    assert problem.solve().errors()["velocity_h1"] < 1e-9


@parallel
@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
@pytest.mark.parametrize(
    "bcs",
    [
        {"left": hs.Pressure(0.8), "right": hs.Pressure(0)},
        {"left": hs.FlowRate(2 / 3), "right": hs.Pressure(0)},
        {"right": hs.Periodic("left", pressure_drop=0.8)},
    ],
    ids=["pressure", "flow rate", "periodic"],
)
def test_developed_flow_stays_as_it_is(bcs, stress):
    mesh = box("simplices", 2, 3)
    options = {"degree": 2, "viscosity": 0.1, "density": 3, "stress": stress}
    solution = hs.NavierStokesProblem(mesh, bcs=bcs, **options).solve()
    assert solution.probe([0.02, 0.3])["velocity"][0] == pytest.approx([0.84, 0], abs=1e-9)
    assert not any("back" in note for note in solution.summary()["notes"])


@parallel
def test_a_periodic_box_has_the_flow_of_zero_mean():
    flow = Flow(["sin(2*pi*y) + cos(2*pi*(x + y))/2", "-cos(2*pi*(x + y))/2"], "0")
    bcs = {"right": hs.Periodic("left"), "top": hs.Periodic("bottom")}
    data = with_convection(flow, 0.05)
    solution = hs.NavierStokesProblem(box("simplices", 2, 6), degree=3, bcs=bcs, **data).solve()
    assert solution.errors()["reconstruction_l2"] < 1e-3
    assert solution.summary()["newton_iterations"] <= 6


@parallel
def test_couette_flow_between_true_circles():
    """Inertia changes only the pressure: dp/dr = ρ u²/r, with u = (4/r − r)/3."""
    problem = hs.NavierStokesProblem(
        mesh_of(*meshes.annulus(24, 3)),
        degree=3,
        density=10,
        bcs={"inner": hs.Velocity(lambda x: [-x[1], x[0]])},
        surfaces={"inner": ball(1), "outer": ball(2)},
    )
    solution = problem.solve()
    assert solution.torque("inner") == pytest.approx(-16 * np.pi / 3, rel=1e-4)
    rise = np.diff(solution.probe([[1.05, 0.0], [1.95, 0.0]])["pressure"])
    r = np.array([1.05, 1.95])
    assert rise == pytest.approx(np.diff(10 / 9 * (r**2 / 2 - 8 * np.log(r) - 8 / r**2)), rel=5e-3)


@parallel
def test_the_forces_balance_the_momentum_that_passes():
    """As much leaves as enters, so the forces on the sides make up the weight."""
    bcs = {"left": hs.Velocity([1, 0]), "right": hs.Velocity([1, 0]), "top": hs.Slip()}
    mesh = box("simplices", 2, 4)
    solution = hs.NavierStokesProblem(mesh, viscosity=0.02, force=[0, 3], bcs=bcs).solve()
    total = sum(solution.force(name) for name in mesh.boundary_names)
    assert total == pytest.approx([0, 3], abs=1e-9)


def least(solution):
    psi = solution.stream_function
    fine = dolfinx.fem.Function(dolfinx.fem.functionspace(psi.function_space.mesh, ("DG", 10)))
    fine.interpolate(psi)
    return fine.x.array.min()


def test_continuation_finds_its_way_and_an_earlier_flow_spares_it():
    coarse, fine = (hs.family_mesh("square", cells=n) for n in (8, 12))
    first = hs.NavierStokesProblem(coarse, degree=3, viscosity=1e-3, bcs=LID).solve()
    second = hs.NavierStokesProblem(fine, degree=3, viscosity=1e-3, bcs=LID).solve(start=first)
    assert least(second) == pytest.approx(-0.1189366, rel=0.01)
    assert first.summary()["newton_iterations"] > 10 > second.summary()["newton_iterations"]


def test_no_steady_flow_is_an_error_that_says_how_far_it_got():
    """−Δu = 100 exp(u) in a channel has a solution only up to 3.5138 in the place of 100."""

    def source(u, v, m):
        return -100 * ufl.exp(u.cell[0]) * v.cell[0] * m.dx

    mesh, bcs = hs.family_mesh("square", cells=[1, 4]), {"right": hs.Periodic("left")}
    with pytest.raises(hs.SolveError, match=r"as far as 3\.5\d*% of the nonlinear.*\[time\]"):
        hs.StokesProblem(mesh, degree=2, terms=[source], bcs=bcs).solve()


def test_petsc_watches_and_steers(capfd):
    def solve(**options):
        mesh = hs.family_mesh("square", cells=3)
        return hs.NavierStokesProblem(mesh, viscosity=0.02, bcs=LID, petsc_options=options).solve()

    plain = solve(snes_monitor=None, snes_converged_reason=None).summary()
    out = capfd.readouterr().out
    assert out.count("SNES Function norm") == plain["newton_iterations"] + 1
    assert "CONVERGED" in out and "did not use" not in str(plain["notes"])
    searched = solve(snes_linesearch_type="bt").summary()
    assert searched["max_speed"] == pytest.approx(plain["max_speed"], rel=1e-9)
    assert "stopped early" in str(solve(snes_rtol=0.5).summary()["notes"])
    with pytest.raises(hs.SolveError, match="no steady flow"):
        solve(snes_max_it=1)


@parallel
@pytest.mark.parametrize(
    ("n", "dim", "options", "tolerance"),
    [
        (0.5, 2, {}, 1e-9),
        (0.25, 2, {}, 1e-3),
        (2, 2, {}, 1e-4),
        (0.5, 3, {"solver": "iterative"}, 1e-8),
    ],
    ids=str,
)
def test_a_power_law_channel(n, dim, options, tolerance):
    """In SI units, so the shear rate is far from 1."""
    h, K, G = 1e-3, 2.0, 1e5
    mesh = hs.family_mesh(
        {2: "square", 3: "cube"}[dim], cells=[1, 6, 1][:dim] if dim == 2 else [1, 2, 1], size=2 * h
    )
    bcs = {"left": hs.Pressure(2 * h * G), "right": hs.Pressure(0)}
    bcs |= {"front": hs.Slip(), "back": hs.Slip()} if dim == 3 else {}
    solution = hs.StokesProblem(
        mesh,
        degree=2,
        viscosity=lambda x, shear_rate: K * shear_rate ** (n - 1),
        bcs=bcs,
        **options,
    ).solve()
    flux = 2 * n / (2 * n + 1) * (G / K) ** (1 / n) * h ** (2 + 1 / n) * (2 * h) ** (dim - 2)
    assert solution.flux("right") == pytest.approx(flux, rel=tolerance)
    assert solution.force("top")[0] == pytest.approx(G * h * (2 * h) ** (dim - 1), rel=1e-3)


def test_a_carreau_fluid_with_inertia_keeps_the_orders():
    def errors(n):
        mesh = hs.family_mesh("square", cells=n)
        x, y = ufl.SpatialCoordinate(mesh.dolfinx)
        u = ufl.as_vector([ufl.sin(2 * y) + x, ufl.cos(2 * x) - y])
        strain = ufl.sym(ufl.grad(u))
        stress = 2 * (1 + 2 * ufl.inner(strain, strain)) ** -0.25 * strain
        return hs.NavierStokesProblem(
            mesh,
            scheme="botti-massa",
            degree=2,
            viscosity=lambda x, shear_rate: (1 + shear_rate**2) ** -0.25,
            force=ufl.grad(u) * u - ufl.div(stress) + ufl.grad(x * y),
            exact=hs.ExactFlow(u, x * y),
        ).solve().errors()  # fmt: skip

    assert orders([errors(6), errors(12)]) == pytest.approx([3, 4], abs=0.25)


@parallel
def test_a_nonlinear_term_of_ones_own():
    """Forchheimer's drag: in plug flow, 1 u + 3 u² = 14."""

    def forchheimer(u, v, m):
        return 3 * ufl.sqrt(ufl.dot(u.cell, u.cell)) * ufl.dot(u.cell, v.cell) * m.dx

    bcs = {"left": hs.Pressure(14), "right": hs.Pressure(0), "top": hs.Slip(), "bottom": hs.Slip()}
    problem = hs.StokesProblem(box("polytopes", 2, 2), drag=1, terms=[forchheimer], bcs=bcs)
    assert problem.solve().flux("right") == pytest.approx(2, rel=1e-9)


def test_an_option_that_skips_the_iteration_is_told():
    options = {"bcs": LID, "petsc_options": {"snes_type": "ksponly"}}
    solution = hs.NavierStokesProblem(box("simplices", 2, 2), **options).solve()
    assert "may not have converged" in str(solution.summary()["notes"])


def test_a_fluid_at_rest_stays_so():
    problem = hs.NavierStokesProblem(box("simplices", 2, 2), viscosity=1e-6, force=[0, -10])
    assert problem.solve().summary()["max_speed"] < 1e-8
    summary = problem.solve(force=0).summary()
    assert summary["max_speed"] == 0 and "Newton" not in str(summary["notes"])


@parallel
@pytest.mark.parametrize(("speed", "ambient"), [(1.5e-3, 1e7), (3e-2, 1e7), (1.5e-3, 1e5)])
def test_a_large_pressure_does_not_end_the_iteration_early(speed, ambient):
    def velocity(pressure):
        bcs = {"left": hs.FlowRate(speed), "top": hs.Pressure(pressure)}
        mesh, air = hs.family_mesh("square", cells=4), {"viscosity": 1.8e-5, "density": 1.2}
        solution = hs.NavierStokesProblem(mesh, degree=2, bcs=bcs, **air).solve()
        return solution.probe([[0.7, 0.4]])["velocity"]

    assert velocity(ambient) == pytest.approx(velocity(0), rel=1e-3 * ambient / 1e7)


@parallel
def test_a_pressure_that_swamps_the_viscous_stress_leaves_a_fast_flow_alone():
    def solve(pressure):
        bcs = LID | {"bottom": hs.Pressure(pressure)}
        return hs.NavierStokesProblem(box("simplices", 2, 4), viscosity=5e-4, bcs=bcs).solve()

    plain, high = (solve(p).probe([[0.3, 0.7]])["velocity"] for p in (0, 1e10))
    assert high == pytest.approx(plain, abs=1e-3)
    assert "round-off shows in the velocity" in str(solve(1e13).summary()["notes"])


@parallel
def test_an_open_inlet_is_named_if_it_leaves_no_steady_flow():
    bcs = {"left": hs.Pressure(3), "top": hs.Traction(lambda x: [x[0], 0 * x[0]])}
    with pytest.raises(hs.SolveError, match="enters fast through 'left'"):
        hs.NavierStokesProblem(box("simplices", 2, 2), viscosity=0.02, bcs=bcs).solve()
