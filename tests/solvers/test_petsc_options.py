"""Whatever PETSc's options are, a result has converged, and a failure names its cause."""

import numpy as np
import pytest

import hybrid_stokes as hs
from hybrid_stokes.solvers import mumps

parallel = pytest.mark.parallel

LID = {"top": hs.Velocity([1, 0])}
DAMPED = {"ksp_type": "richardson", "ksp_richardson_scale": 0.5, "ksp_max_it": 2}


def cavity(options, in_time=False, **more):
    mesh = hs.family_mesh("square", cells=3)
    problem = hs.NavierStokesProblem(mesh, viscosity=0.02, bcs=LID, petsc_options=options, **more)
    *_, solution = problem.evolve(0.4, step=0.2) if in_time else [problem.solve()]
    return solution.probe([[0.3, 0.7]])["velocity"], str(solution.summary()["notes"])


@parallel
@pytest.mark.parametrize("in_time", [False, True])
def test_newton_goes_on_where_options_stop_it(in_time):
    right = cavity({}, in_time)[0]
    for options in (
        {"snes_type": "ksponly"},
        {"snes_linesearch_damping": 1e-12},
        {"snes_convergence_test": "skip", "snes_max_it": 1},
        {"newton_ksp_type": "gmres", "newton_ksp_atol": 1e9},
    ):
        found, notes = cavity(options, in_time)
        assert found == pytest.approx(right, rel=1e-7) and "went on without them" in notes


@parallel
def test_options_that_do_no_harm_work_and_tolerances_stay_tight():
    right = cavity({})[0]
    for options in ({"snes_stol": 10}, {"ksp_type": "gmres"}, {"snes_lag_jacobian": 3}):
        assert cavity(options)[0] == pytest.approx(right, rel=1e-5)
    mesh = hs.family_mesh("square", cells=6)
    loose, tight = (
        hs.StokesProblem(mesh, bcs=LID, solver="iterative", petsc_options=options).solve()
        for options in ({"facet_ksp_rtol": 0.5}, {})
    )
    assert loose.force("top") == pytest.approx(tight.force("top"), abs=1e-3)
    assert "tightened" in str(loose.summary()["notes"])


@parallel
@pytest.mark.parametrize("condensation", ["cellwise", "petsc"])
@pytest.mark.parametrize(
    "options",
    [{"ksp_type": "gmres", "ksp_atol": 1e10}, DAMPED | {"ksp_convergence_test": "skip"}],
    ids=str,
)
def test_an_outer_ksp_that_stops_early_gives_no_result(options, condensation):
    mesh = hs.family_mesh("square", cells=3)
    with pytest.raises(hs.SolveError, match="PETSc options ask for did not converge"):
        hs.StokesProblem(mesh, bcs=LID, petsc_options=options, condensation=condensation).solve()


@pytest.mark.parametrize("in_time", [False, True])
def test_a_limit_on_iterations_is_no_divergence(in_time):
    with pytest.raises(hs.SolveError, match="limit of snes_max_it = 1") as error:
        cavity({"snes_max_it": 1}, in_time)
    assert not any(word in str(error.value) for word in ("diverge", "blew up", "unsteady"))


@parallel
def test_options_are_blamed_with_petscs_own_reason():
    with pytest.raises(hs.SolveError, match="nonzero initial guess"):
        cavity({"facet_ksp_initial_guess_nonzero": None})
    with pytest.raises(hs.SolveError, match="without the PETSc options snes_linesearch_damping"):
        cavity({"snes_linesearch_damping": 3}, in_time=True)
    with pytest.raises(hs.InputError, match="facet_ksp_diagonal_scale changes the matrix"):
        cavity({"facet_ksp_diagonal_scale": None})


@parallel
def test_the_iterative_solver_is_advised_only_if_it_was_not_tried(monkeypatch):
    monkeypatch.setattr(mumps, "_error_code", lambda pc: -13)
    mesh, options = hs.family_mesh("square", cells=4), {"facet_ksp_max_it": 1}
    for solver in ("direct", "iterative"):
        with pytest.raises(hs.SolveError, match="MUMPS ran out of memory") as error:
            hs.StokesProblem(mesh, bcs=LID, solver=solver, petsc_options=options).solve()
        assert ("use the iterative" in str(error.value)) == (solver == "direct")


@parallel
def test_petscs_route_takes_a_flow_that_a_slight_drag_holds():
    """Round-off in so large a solution is more than a millionth of the load."""
    bcs = {"right": hs.Periodic("left"), "top": hs.Slip(), "bottom": hs.Slip()}
    mesh = hs.family_mesh("square", cells=2)
    problem = hs.StokesProblem(mesh, drag=1e-9, force=[1, 0], bcs=bcs, condensation="petsc")
    np.testing.assert_allclose(problem.solve().flux("right"), 1e9, rtol=1e-3)


@parallel
def test_no_option_reaches_the_snes_that_checks():
    with pytest.raises(hs.InputError, match="solver that checks the result"):
        cavity({"hybrid_stokes_snes_linesearch_damping": 1e-12, "snes_type": "ksponly"})


@parallel
def test_a_flexible_krylov_method_finds_the_last_small_newton_step():
    mesh = hs.family_mesh("square", cells=8)
    own, flexible = (
        hs.NavierStokesProblem(
            mesh, viscosity=0.01, bcs=LID, solver="iterative", petsc_options=options
        ).solve()
        for options in ({}, {"ksp_type": "fgmres"})
    )
    assert flexible.force("top") == pytest.approx(own.force("top"), rel=1e-7)
