"""Mass is conserved exactly, and the velocity does not depend on the pressure."""

import meshes
import numpy as np
import pytest
from flows import PAPER, PAPER_3D, SMOOTH

import hybrid_stokes as hs

CONFORMING = [
    *((scheme, meshes.simplices) for scheme in ("botti-massa", "rhebergen-wells", "rtn")),
    ("bdfm", meshes.boxes),
    ("rtn-composite", meshes.mixed),
]


def make(recipe, dim):
    return hs.Mesh.from_arrays(*meshes.shuffled(*recipe(dim, 6 - dim - (dim == 3))))


def inner_points(dim):
    return np.random.default_rng(0).uniform(0.05, 0.95, (20, dim))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("scheme", "recipe"), CONFORMING)
def test_divergence_and_normal_jump_are_round_off(scheme, recipe, dim):
    summary = SMOOTH[dim].solve(make(recipe, dim), scheme=scheme, degree=2).summary()
    assert summary["divergence"] < 1e-11
    assert summary["normal_jump"] < 1e-11


@pytest.mark.parametrize("dim", [2, 3])
def test_the_polytopal_velocity_is_not_conforming(dim):
    summary = SMOOTH[dim].solve(make(meshes.mixed, dim), scheme="polytopal").summary()
    assert min(summary["divergence"], summary["normal_jump"]) > 1e-4
    assert any("not pressure-robust" in note for note in summary["notes"])


def gradient_force(dim):
    """∇(10⁶ sin(5x + 3y + 4z))."""
    wave = np.array([5.0, 3.0, 4.0])
    return lambda x: 1e6 * wave[:dim, None] * np.cos(wave @ x)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("scheme", "recipe"),
    [*CONFORMING, ("rtn-full", meshes.simplices), ("bdfm-full", meshes.boxes)],
)
def test_a_gradient_force_moves_nothing(scheme, recipe, dim, solver):
    problem = hs.StokesProblem(
        make(recipe, dim), scheme=scheme, force=gradient_force(dim), solver=solver
    )
    values = problem.solve().probe(inner_points(dim))
    assert np.abs(values["pressure"]).max() > 5e5
    assert np.abs(values["reconstruction"]).max() < 1e-9


def test_too_low_a_force_degree_spoils_that():
    problem = hs.StokesProblem(make(meshes.simplices, 2), force=gradient_force(2), force_degree=2)
    assert np.abs(problem.solve().probe(inner_points(2))["reconstruction"]).max() > 1e-2


@pytest.mark.parametrize("scheme", ["botti-massa", "rtn", "rhebergen-wells"])
def test_the_finest_mesh_of_the_paper_at_the_least_viscosity(scheme):
    problem = hs.StokesProblem(
        hs.family_mesh("tri", level=5), scheme=scheme, degree=2, **PAPER.data()
    )
    viscous = problem.solve().errors()["velocity_h1"]
    assert problem.solve(**PAPER.data(1e-9)).errors()["velocity_h1"] <= 1.1 * viscous


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("flow", "family", "cells"), [(PAPER, "square", 16), (PAPER_3D, "cube", 3)]
)
def test_the_iterative_solver_is_as_robust(flow, family, cells):
    mesh = hs.family_mesh(family, cells=cells, distortion=0.05)
    expected = flow.solve(mesh, degree=2, solver="direct").errors()["velocity_h1"]
    summary = flow.solve(mesh, 1e-9, degree=2, solver="iterative").summary()
    assert summary["solver"] == "iterative"
    assert summary["errors"]["velocity_h1"] == pytest.approx(expected, rel=1e-3)
    assert summary["normal_jump"] < 1e-11


@pytest.mark.parametrize(("scheme", "recipe"), [("rtn", meshes.simplices), ("bdfm", meshes.boxes)])
def test_the_boxed_term_leaves_the_reconstruction_alone(scheme, recipe):
    mesh = make(recipe, 2)
    expected = PAPER.solve(mesh, scheme=scheme, degree=2).errors()["reconstruction_h1"]
    problem = hs.StokesProblem(mesh, scheme=f"{scheme}-full", degree=2, **PAPER.data())
    viscous, inviscid = problem.solve().errors(), problem.solve(**PAPER.data(1e-9)).errors()
    assert inviscid["reconstruction_h1"] == pytest.approx(expected, rel=1e-3)
    assert inviscid["velocity_h1"] < 2 * viscous["velocity_h1"]


@pytest.mark.parametrize(("scheme", "recipe"), [("rtn", meshes.simplices), ("bdfm", meshes.boxes)])
@pytest.mark.parametrize("drag", [0, 100])
def test_the_full_schemes_do_not_depend_on_the_unit_of_mass(scheme, recipe, drag):
    mesh = make(recipe, 2)

    def flow(name, unit):
        force = lambda x: unit * np.array([np.sin(5 * x[1]), x[0] ** 4])  # noqa: E731
        data = {"viscosity": unit, "drag": drag * unit, "force": force}
        return hs.StokesProblem(mesh, scheme=name, **data).solve().probe(inner_points(2))

    expected = flow(scheme, 1.0)
    for unit in (1e-9, 1.0, 1e12):
        found = flow(f"{scheme}-full", unit)
        for name in ("reconstruction", "velocity")[: 2 if drag else 1]:
            assert found[name] == pytest.approx(expected[name], abs=1e-12)
