"""A viscosity that depends on the shear rate, where it meets walls, flow rates and time steps."""

import meshes
import numpy as np
import pytest
from round_meshes import ball, mesh_of
from scipy.integrate import quad
from scipy.optimize import brentq

import hybrid_stokes as hs
from hybrid_stokes.solvers.newton import Newton
from hybrid_stokes.support.errors import Diverged

parallel = pytest.mark.parallel


def power_law(n):
    return lambda x, shear_rate: shear_rate ** (n - 1)


@parallel
@pytest.mark.parametrize(("n", "in_time"), [(0.5, False), (1.5, False), (0.5, True)])
def test_a_rheometer_has_its_torque(n, in_time):
    problem = hs.StokesProblem(
        mesh_of(*meshes.annulus(24, 3)),
        degree=2,
        viscosity=power_law(n),
        density=1e-3,
        bcs={"inner": hs.Velocity(lambda x: [-x[1], x[0]])},
        surfaces={"inner": ball(1), "outer": ball(2)},
    )
    *_, solution = problem.evolve(3, step=1) if in_time else [problem.solve()]
    torque = -2 * np.pi * (2 / n / (1 - 2 ** (-2 / n))) ** n
    assert solution.torque("inner") == pytest.approx(torque, rel=1e-3)


def bingham(x, shear_rate):
    return 1 + (1 - np.exp(-1e4 * shear_rate)) / shear_rate


def test_newton_knows_the_viscosity_in_the_stabilisation():
    mesh, lid = hs.family_mesh("square", cells=6), {"top": hs.Velocity([1, 0])}
    summary = hs.StokesProblem(mesh, viscosity=bingham, bcs=lid).solve().summary()
    assert summary["newton_iterations"] <= 20


def swirl(viscosity, rings, outer):
    """Driven by the force 4 / r. The inner wall has a slip length."""
    return hs.StokesProblem(
        mesh_of(*meshes.annulus(24, rings)),
        degree=2,
        viscosity=viscosity,
        force=lambda x: 4 * np.array([-x[1], x[0]]) / (x[0] ** 2 + x[1] ** 2),
        bcs={"inner": hs.Slip(length=0.2), "outer": outer},
        surfaces={"inner": ball(1), "outer": ball(2)},
    ).solve()


@parallel
def test_newton_knows_the_viscosity_on_curved_slip_walls():
    """The stress is 8 / r² − 2, and the inner wall slips by 0.2 times its shear rate."""

    def carreau(x, shear_rate):
        return (1 + shear_rate**2) ** -0.2

    def rate(r):
        return brentq(lambda g: g * carreau(r, g) - (8 / r**2 - 2), 0, 100)

    solution = swirl(carreau, 6, hs.Slip())
    turning = 0.2 * rate(1) + quad(lambda r: rate(r) / r, 1, 1.5)[0]
    assert solution.probe([[1.5, 0]])["velocity"][0, 1] == pytest.approx(1.5 * turning, rel=2e-3)
    assert solution.summary()["newton_iterations"] <= 7
    assert "slip wall" not in str(solution.summary()["notes"])


@parallel
def test_a_slip_wall_that_reads_an_unresolved_viscosity_is_told():
    notes = swirl(power_law(0.6), 3, hs.Slip(length=0.2)).summary()["notes"]
    assert "peaks inside cells on a slip wall" in str(notes)
    assert "bound at rest" not in str(notes)


def test_newton_knows_the_viscosity_in_the_wall_correction():
    """It counts most where a power law has no finite viscosity: on a wall free of shear."""
    assert swirl(power_law(0.6), 6, hs.Slip()).summary()["newton_iterations"] <= 10


def test_a_power_law_converges_beside_a_curved_wall_that_is_free_of_shear():
    """The viscosity is infinite on the wall, but the stress (8 − r³) / 3r² is smooth."""
    solution = hs.StokesProblem(
        mesh_of(*meshes.annulus(32, 4)),
        degree=3,
        viscosity=power_law(0.5),
        force=lambda x: np.array([-x[1], x[0]]) / np.hypot(x[0], x[1]),
        bcs={"outer": hs.Slip()},
        surfaces={"inner": ball(1), "outer": ball(2)},
    ).solve()
    turning = quad(lambda r: ((8 - r**3) / (3 * r**2)) ** 2 / r, 1, 1.5)[0]
    assert solution.probe([1.5, 0])["velocity"][0, 1] == pytest.approx(1.5 * turning, rel=5e-3)


def test_long_steps_of_a_yield_stress_reach_the_steady_flow():
    mesh, lid = hs.family_mesh("square", cells=6), {"top": hs.Velocity([1, 0])}
    problem = hs.NavierStokesProblem(mesh, viscosity=bingham, bcs=lid)
    *_, solution = problem.evolve(40, step=10)
    assert solution.force("top") == pytest.approx(problem.solve().force("top"), rel=1e-6)


@parallel
def test_a_yield_stress_with_a_flow_rate_that_passes_through_zero():
    """Buckingham's law: a pressure gradient of 5 leaves a plug of 0.4 of the width."""
    rate = 5 / 12 * (1 - 1.5 * 0.4 + 0.5 * 0.4**3)
    bcs = {"left": hs.FlowRate(lambda t: rate * np.sin(np.pi * t)), "right": hs.Pressure(0)}
    mesh = hs.family_mesh("square", cells=[1, 10])
    problem = hs.StokesProblem(mesh, degree=2, viscosity=bingham, density=1e-4, bcs=bcs)
    drops = [s.probe([[0, 0.1]])["pressure"][0] for s in problem.evolve(1.5, step=0.5)]
    assert drops == pytest.approx([5, 0, -5], abs=5e-3)


def test_stokes_flow_is_never_called_unsteady():
    """The stress γ / (1 + γ²) cannot bear this pressure drop."""
    with pytest.raises(hs.SolveError, match="grows smoothly with the shear rate") as error:
        hs.StokesProblem(
            hs.family_mesh("square", cells=[1, 2]),
            viscosity=lambda x, shear_rate: 1 / (1 + shear_rate**2),
            bcs={"right": hs.Periodic("left", pressure_drop=4)},
        ).solve()
    assert "unsteady" not in str(error.value)


def channel(inlet, viscosity=bingham, **options):
    mesh, bcs = (
        hs.family_mesh("square", size=[2, 1], cells=[2, 8]),
        {"left": inlet, "right": hs.Pressure(0)},
    )
    return hs.StokesProblem(mesh, viscosity=viscosity, bcs=bcs, **options)


@parallel
def test_a_yield_stress_comes_to_rest():
    pump = hs.Pressure(lambda x, t: 10 * (t < 0.2) + 0 * x[0])
    *_, solution = channel(pump).evolve(0.7, step=0.05)
    assert abs(solution.flux("right")) < 1e-15


@parallel
@pytest.mark.parametrize(("rate", "end"), [(1e-18, 1.0), (0.1, 1e-9)])
def test_the_least_shear_rate_keeps_the_law_in_faint_flows_and_short_runs(rate, end):
    def sound(x, shear_rate):
        return 1 - np.expm1(-1e4 * shear_rate) / shear_rate

    *_, solution = channel(hs.FlowRate(rate), density=1e-12 * end).evolve(end, step=end / 3)
    steady = channel(hs.FlowRate(rate), sound).solve()
    assert solution.force("top")[0] == pytest.approx(steady.force("top")[0], rel=1e-6, abs=0)


@parallel
@pytest.mark.parametrize(("degree", "rate"), [(1, 1e-4), (2, 1e-3)])
def test_a_law_with_a_kink_has_a_developed_flow(degree, rate):
    def biviscous(x, shear_rate):
        return np.minimum(1e4, 1 + 1 / shear_rate)

    solution = channel(hs.FlowRate(rate), biviscous, degree=degree).solve()
    assert solution.flux("right") == pytest.approx(rate)


@parallel
def test_after_a_failed_step_the_stabilisation_lags(monkeypatch):
    """It is then another consistent scheme, with the same steady flow."""
    mesh, lid = hs.family_mesh("square", cells=3), {"top": hs.Velocity([1, 0])}
    problem = hs.StokesProblem(mesh, viscosity=power_law(0.6), bcs=lid)
    steady, solve, calls = problem.solve(), Newton.solve, []

    def fails_at_first(*arguments):
        calls.append(None)
        if len(calls) == 1:
            raise Diverged("Newton's method diverges.")
        return solve(*arguments)

    monkeypatch.setattr(Newton, "solve", fails_at_first)
    *_, last = problem.evolve(20, step=1)
    assert "viscosity of the step before" in str(last.summary()["notes"])
    assert last.force("top") == pytest.approx(steady.force("top"), abs=1e-6)
