"""Flows in time."""

import gc
import sys
import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import islice

import dolfinx
import meshes
import numpy as np
import pytest
import ufl
from round_meshes import ball, box, mesh_of, pipe, tube

import hybrid_stokes as hs
from hybrid_stokes.method.views import Host
from hybrid_stokes.physics import terms
from hybrid_stokes.physics.explicit_convection import ExplicitConvection
from hybrid_stokes.solvers.stepping import control
from hybrid_stokes.solvers.stepping.steps import Steps
from hybrid_stokes.solvers.sweeps import SparseBlocks

parallel = pytest.mark.parallel
PAIRS = {"right": "left", "top": "bottom", "front": "back"}
KINDS = ["simplices", "boxes", "polytopes"]


def periodic(dim):
    return {name: hs.Periodic(source) for name, source in list(PAIRS.items())[:dim]}


def last(solutions):
    for solution in solutions:  # noqa: B007
        pass
    return solution


def vortex(nu, k=np.pi):
    """Taylor and Green's, carried along x at unit speed, so that convection is no gradient."""

    def velocity(x, t):
        a, b, size = k * (x[0] - t), k * x[1], np.exp(-2 * k**2 * nu * t)
        return [1 + size * np.sin(a) * np.cos(b), -size * np.cos(a) * np.sin(b)]

    def pressure(x, t):
        return np.exp(-4 * k**2 * nu * t) * (np.cos(2 * k * (x[0] - t)) + np.cos(2 * k * x[1])) / 4

    return {"viscosity": nu, "exact": hs.ExactFlow(velocity, pressure), "force": 0}


def energy(solution):
    flow = solution._flow
    squares = (flow.velocity.coefficients**2).sum(axis=(1, 2))
    return flow.h.comm.allreduce(squares @ flow.h.integrator.piece_volume)


@pytest.mark.parametrize(("steps", "implicit"), [((0.01, 0.005), False), ((0.05, 0.025), True)])
def test_both_routes_are_of_second_order(steps, implicit, monkeypatch):
    if implicit:  # else the finer run turns explicit as the vortex decays, and mixes two errors
        monkeypatch.setattr(Steps, "stable", lambda *_: 1e-9)
    problem = hs.NavierStokesProblem(hs.family_mesh("square", cells=4), degree=4, **vortex(0.05))
    ends = [last(problem.evolve(0.5, step=step)) for step in steps]
    for key in ("reconstruction_l2", "pressure_l2"):
        assert np.log2(ends[0].errors()[key] / ends[1].errors()[key]) == pytest.approx(2, abs=0.3)
    summary = ends[1].summary()
    assert (summary["time"], summary["steps"]) == (0.5, round(0.5 / steps[1]))
    assert ("were implicit" in str(summary["notes"])) == implicit


@pytest.mark.parametrize("kind", ["simplices", "boxes", pytest.param("polytopes", marks=parallel)])
def test_a_vortex_crosses_a_periodic_box_with_steps_of_its_own(kind):
    mesh = box(kind, 2, 2 if kind == "polytopes" else 4)
    problem = hs.NavierStokesProblem(mesh, degree=4, bcs=periodic(2), **vortex(0.01, 2 * np.pi))
    solution = last(problem.evolve(0.3))
    assert solution.time == 0.3
    assert solution.errors()["reconstruction_l2"] < (2e-2 if kind == "polytopes" else 2e-3)


@parallel
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_flow_in_3d_that_is_linear_in_space_and_time_is_exact(kind, solver):
    def velocity(x, t):
        return [t + x[1], 1 + 0 * t, x[0] - 1]

    exact = hs.ExactFlow(velocity, lambda x: x[0])
    problem = hs.NavierStokesProblem(
        box(kind, 3, 1 if kind == "polytopes" else 2),
        density=2,
        exact=exact,
        force=lambda x, t: [5, 0, 2 * (t + x[1])],
        solver=solver,
    )
    assert max(last(problem.evolve(0.05, step=0.011)).errors().values()) < 1e-7


@parallel
@pytest.mark.parametrize(("kind", "dim"), [(kind, dim) for kind in KINDS for dim in (2, 3)])
def test_explicit_convection_is_its_form(kind, dim):
    model = hs.NavierStokesProblem(
        box(kind, dim, 4 - dim), bcs={"right": hs.Periodic("left")}
    )._model
    h, equations, random = model.h, model.equations(), np.random.default_rng(1)
    x, convection = h.zeros(), ExplicitConvection(model.h, model.conditions)
    x.u_T[:] = random.normal(size=x.u_T.shape)
    u, given = h.cell_velocity(x), random.normal(size=(len(model.conditions.kind), dim, 2))
    own, sums = convection.both_sides(u, given)
    outside = (sums[h.faces.facets_of_piece] - own).mT
    hosts = {"outside": Host(h.spaces.degree, (dim,), on_faces=True)}
    values = {"outside": outside.reshape(*outside.shape[:2], dim * h.spaces.n_facet)}
    form, rows = h.compiled(terms.explicit_convection, "residual", hosts), h.zeros()
    equations.add_residual(rows, form, x, 1, replace(equations.data, values=values))
    by_hand = equations.load(convection.density(u, given), model.boundary_data().at()).rows
    assert by_hand.u_T == pytest.approx(rows.u_T, abs=1e-11 * np.abs(rows.u_T).max(initial=0))


@pytest.mark.parametrize("step", [None, 0.004, pytest.param(0.05, marks=parallel)])
@pytest.mark.parametrize(("kind", "dim"), [("simplices", 2), ("polytopes", 2), ("boxes", 3)])
def test_energy_never_grows_without_viscosity(kind, dim, step):
    def initial(x):
        s, c = np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)
        return [s[0] * c[1] + s[1], -c[0] * s[1], s[0]][:dim]

    problem = hs.NavierStokesProblem(box(kind, dim, 3), viscosity=1e-8, bcs=periodic(dim))
    energies = []
    for solution in problem.evolve(0.25, step=step, initial=initial):
        energies.append(energy(solution))
    assert (np.diff(energies) < 0).all()
    assert energies[-1] > 0.5 * energies[0]
    assert max(solution.summary()[key] for key in ("divergence", "normal_jump")) < 1e-12


@parallel
@pytest.mark.parametrize("scheme", ["rtn", "polytopal"])
def test_a_channel_starts_from_rest(scheme):
    """The flux is (1/12 − Σ 8/(nπ)⁴ exp(−n²π²νt)) G/μ, over odd n."""
    bcs = {"left": hs.Pressure(3), "right": hs.Pressure(0)}
    mesh = hs.family_mesh("square", cells=[1, 4])
    problem = hs.StokesProblem(mesh, scheme=scheme, degree=3, viscosity=2, density=4, bcs=bcs)
    n = np.pi * np.arange(1, 200, 2)
    flux = 1.5 * (1 / 12 - (8 / n**4 * np.exp(-(n**2) * 0.1)).sum())
    assert last(problem.evolve(0.2)).flux("right") == pytest.approx(flux, rel=3e-4)


@parallel
def test_data_may_depend_on_time_or_change_between_steps():
    """Plug flow: 2 u' + σ u = f, with σ = t and f = 1 + t²/2, is u = t/2."""
    mesh = box("simplices", 2, 2)
    problem = hs.NavierStokesProblem(
        mesh, density=2, drag=lambda x, t: t, force=lambda x, t: [1 + t * t / 2, 0], bcs=periodic(2)
    )
    assert last(problem.evolve(1, step=0.25)).flux("right") == pytest.approx(0.5)

    force, drag = (dolfinx.fem.Constant(mesh.dolfinx, value) for value in ((1.0, 0.0), 0.0))
    problem = hs.StokesProblem(mesh, density=2, drag=drag, force=force, bcs=periodic(2))
    solutions = []
    for solution in problem.evolve(1, step=0.25):
        solutions.append(solution)
        t = solution.time + 0.25
        force.value[0], drag.value = 1 + t * t / 2, t
    assert [s.flux("right") for s in solutions] == pytest.approx([0.125, 0.25, 0.375, 0.5])


def test_a_jump_in_the_data_is_found():
    problem = hs.StokesProblem(
        box("simplices", 2, 1), force=lambda x, t: [t > 0.6180339, 0], bcs=periodic(2)
    )
    solution = last(problem.evolve(1))
    assert solution.flux("right") == pytest.approx(1 - 0.6180339, rel=1e-4)
    assert solution.summary()["steps"] < 300


@parallel
def test_a_thinning_fluid_settles_to_its_steady_flow():
    problem = hs.NavierStokesProblem(
        hs.family_mesh("square", cells=[1, 2]),
        degree=2,
        viscosity=lambda x, shear_rate: shear_rate**-0.5,
        bcs={"right": hs.Periodic("left", pressure_drop=4)},
    )
    solution = last(problem.evolve(5, step=0.25))
    assert solution.flux("right") == pytest.approx(0.5, rel=1e-6)
    assert solution.force("top")[0] == pytest.approx(2, rel=1e-6)
    assert solution.summary()["viscosity"] == pytest.approx(problem.solve().summary()["viscosity"])


def test_small_cells_do_not_dictate_the_step():
    points, cells = meshes.grid(2, 6)
    points[:, 0] = np.interp(points[:, 0], np.arange(7) / 6, [0, 0.2, 0.4, 0.5, 0.5001, 0.7, 1])
    mesh = hs.Mesh.from_arrays(points, cells)
    solution = last(hs.NavierStokesProblem(mesh, degree=3, **vortex(1e-5)).evolve(0.5))
    assert solution.summary()["steps"] < 200  # explicit steps would be some 50,000
    assert solution.errors()["reconstruction_l2"] < 1e-2


@pytest.mark.parametrize("step", [None, 0.03])
def test_an_estimate_of_the_stable_step_that_is_too_long_does_no_harm(monkeypatch, step):
    monkeypatch.setattr(control, "TOLERANCE", 1e-3)
    monkeypatch.setattr("hybrid_stokes.physics.explicit_convection._COURANT", 6)
    problem = hs.NavierStokesProblem(
        hs.family_mesh("square", cells=4), degree=3, viscosity=1e-6, bcs=periodic(2)
    )
    solutions = problem.evolve(4, step=step, initial=lambda x: [1, 1e-3 * np.sin(2 * np.pi * x[0])])
    assert max(energy(solution) for solution in solutions) < 1 + 1e-3


def test_backflow_through_an_outlet_stays_bounded_and_is_told():
    bcs = {"left": hs.Velocity(lambda x: [4 * x[1] * (1 - x[1]) * 0.2, 0]), "right": hs.Pressure()}
    problem = hs.NavierStokesProblem(box("simplices", 2, 4), degree=2, viscosity=1e-5, bcs=bcs)

    def initial(x):
        swirl = 30 * np.exp(-30 * ((x[0] - 0.9) ** 2 + (x[1] - 0.5) ** 2))
        return [0.8 * x[1] * (1 - x[1]) - swirl * (x[1] - 0.5), swirl * (x[0] - 0.9)]

    energies = []
    for solution in problem.evolve(1.5, initial=initial):
        energies.append(energy(solution))
    assert max(energies) < 1.05 * energies[0]
    assert "back in through the outlet 'right'" in str(solution.summary()["notes"])


@parallel
def test_a_cylinder_that_accelerates_carries_its_added_mass():
    """Between radii 1 and 2, with no viscosity, that is ρ π (4 + 1)/(4 − 1)."""
    problem = hs.StokesProblem(
        mesh_of(*meshes.annulus(24, 2)),
        degree=3,
        viscosity=1e-12,
        density=3,
        bcs={"inner": hs.Velocity(lambda x, t: [t, 0])},
        surfaces={"inner": ball(1), "outer": ball(2)},
    )
    assert last(problem.evolve(1, step=0.5)).force("inner")[0] == pytest.approx(
        -5 * np.pi, rel=2e-2
    )


@parallel
def test_a_fluid_spins_up_with_its_round_pipe():
    def turning(x):
        return [0 * x[0], -x[2], x[1]]

    wall = hs.Velocity(lambda x, t: (1 + t) * np.array(turning(x)))
    problem = hs.NavierStokesProblem(
        mesh_of(*pipe(4, 1)),
        degree=2,
        force=turning,
        bcs={"tube": wall, "right": hs.Periodic("left")},
        surfaces={"tube": tube(1)},
    )
    solution = last(problem.evolve(0.02, step=0.005, initial=turning))
    found = solution.probe([[0.5, 0, 0], [0.5, 0.6, 0]])
    assert found["velocity"] == pytest.approx(np.array([[0, 0, 0], [0, 0, 0.6 * 1.02]]), abs=1e-7)
    assert np.diff(found["pressure"]) == pytest.approx((0.6 * 1.02) ** 2 / 2, rel=1e-6)
    assert solution.torque("tube") == pytest.approx([0, 0, 0], abs=1e-6)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_an_inner_wall_drags_two_fluids_along_one_of_which_slips(dim):
    def shape(x):
        return [np.minimum(x[1] + 0.5, 2 - 2 * x[1]), *[0 * x[0]] * (dim - 1)]

    lattice, cells = meshes.layers({2: "triangles", 3: "tetrahedra"}[dim], 2, 2)
    points = lattice / 2
    faces = {tuple(sorted(np.delete(cell, i))) for cell in cells for i in range(dim + 1)}
    belt = [face for face in sorted(faces) if (points[list(face), 1] == 0.5).all()]
    bcs = {name: bc for name, bc in periodic(dim).items() if name != "top"}
    bcs["belt"] = hs.Velocity(lambda x, t: [1 + t, *[0] * (dim - 1)])
    problem = hs.NavierStokesProblem(
        mesh_of(points, cells, meshes.sides(points, cells) | {"belt": belt}),
        force=shape,
        regions={"oil": hs.Region(viscosity=3, where=lambda x: x[1] < 0.5)},
        bcs=bcs | {"bottom": hs.Slip(length=0.5)},
    )
    solution = last(problem.evolve(0.05, step=0.01, initial=shape))
    for name, stress in {"bottom": 3, "top": 2, "belt": -5}.items():
        assert solution.force(name)[0] == pytest.approx(1.05 * stress, rel=1e-8)


@parallel
def test_mumps_takes_over_from_block_factors_that_are_not_exact(monkeypatch):
    def force(**options):
        problem = hs.NavierStokesProblem(box("simplices", 2, 3), **vortex(0.1), **options)
        return last(problem.evolve(0.02, step=0.005)).force("left")

    by_blocks, by_mumps = force(), force(petsc_options={"facet_mat_mumps_icntl_14": 70})
    factorise, shifts = SparseBlocks.factorise, []

    def inexactly(blocks, shift):
        shifts.append(shift)
        return factorise(blocks, 1e-6)

    monkeypatch.setattr(SparseBlocks, "factorise", inexactly)
    assert by_blocks == pytest.approx(by_mumps, rel=1e-9)
    assert force() == pytest.approx(by_mumps, rel=1e-9)
    assert shifts


def test_a_wall_deep_inside_its_cells_stays_stable_and_is_told():
    problem = hs.StokesProblem(
        mesh_of(*meshes.annulus(8, 2)),
        degree=4,
        bcs={"inner": hs.Velocity(lambda x: [-x[1], x[0]])},
        surfaces={"inner": ball(1), "outer": ball(2)},
    )
    summary = last(problem.evolve(0.02, step=2e-4)).summary()
    assert summary["max_speed"] < 2
    assert "at a lower degree" in str(summary["notes"])


@pytest.mark.parametrize("step", [None, pytest.param(0.04, marks=parallel)])
def test_a_flow_that_blows_up_stops_with_the_cause(step):
    """u' = u², from 1, ends at t = 1."""

    def growth(u, v, m):
        return -(u.cell[0] ** 2) * v.cell[0] * m.dx

    problem = hs.StokesProblem(box("boxes", 2, 1), degree=0, terms=[growth], bcs=periodic(2))
    with pytest.raises(hs.SolveError, match=r"blew up after t = (0\.[89]|1)") as caught:
        last(problem.evolve(2, step=step, initial=[1, 0]))
    assert "velocity is given" not in str(caught.value)  # no boundary is open


@parallel
@pytest.mark.parametrize("data", [{"force": [0, -9.81]}, {"bcs": {"top": hs.Pressure(1e5)}}])
def test_a_fluid_that_its_pressure_holds_at_rest_takes_long_steps(data):
    problem = hs.NavierStokesProblem(box("simplices", 2, 2), viscosity=1e-3, **data)
    summary = last(islice(problem.evolve(1), 200)).summary()
    assert summary["time"] == 1 and summary["max_speed"] < 1e-9
    assert "flows back" not in str(summary["notes"])


@parallel
def test_gravity_does_not_spoil_the_steps_of_the_iterative_solver():
    def velocity(weight):
        problem = hs.StokesProblem(
            hs.family_mesh("square", cells=4),
            viscosity=1e-3,
            density=1e3,
            force=[0, -weight],
            bcs={"top": hs.Velocity([1e-4, 0])},
            solver="iterative",
        )
        return last(problem.evolve(3e4, step=1e4)).probe([[0.7, 0.4]])["velocity"]

    assert velocity(9810) == pytest.approx(velocity(0), rel=1e-5)


@parallel
def test_on_flat_cells_the_steps_are_right_or_refused():
    def flux(flatness):
        mesh = hs.family_mesh("square", cells=[4, 3], size=[1, 1 / flatness])
        bcs = {"left": hs.Pressure(12), "right": hs.Pressure(0)}
        problem = hs.StokesProblem(mesh, degree=2, viscosity=flatness**-2, bcs=bcs)
        return last(problem.evolve(3, step=0.3)).flux("right") * flatness

    assert flux(1e4) == pytest.approx(1, rel=1e-5)
    with pytest.raises(hs.SolveError, match=r"round-off has spoilt.*flattened"):
        flux(1e6)


@parallel
def test_a_quadratic_drag_starts_from_rest():
    """u' = 1 − |u| u is u = tanh t."""

    def drag(u, v, m):
        return ufl.sqrt(ufl.dot(u.cell, u.cell)) * ufl.dot(u.cell, v.cell) * m.dx

    problem = hs.StokesProblem(box("simplices", 2, 2), terms=[drag], force=[1, 0], bcs=periodic(2))
    assert last(problem.evolve(0.5, step=0.05)).flux("right") == pytest.approx(np.tanh(0.5), 5e-3)


@parallel
def test_petsc_may_condense_a_flow_that_starts_at_once():
    def force(condensation):
        bcs = {"left": hs.FlowRate(1), "top": hs.Pressure()}
        mesh = hs.family_mesh("square", cells=3)
        problem = hs.NavierStokesProblem(mesh, degree=2, bcs=bcs, condensation=condensation)
        return last(problem.evolve(0.003, step=0.001)).force("bottom")

    assert force("petsc") == pytest.approx(force("cellwise"))


def test_a_flow_rate_follows_a_drag_that_changes_between_steps():
    mesh, bcs = box("simplices", 2, 2), {"left": hs.FlowRate(1), "right": hs.Pressure()}
    drag = dolfinx.fem.Constant(mesh.dolfinx, 0.0)
    problem = hs.StokesProblem(mesh, degree=2, drag=drag, bcs=bcs)
    for solution in problem.evolve(300, step=10):  # noqa: B007
        drag.value = 50
    found, steady = (s.probe([[0.01, 0.4]])["velocity"] for s in (solution, problem.solve()))
    assert found == pytest.approx(steady, abs=1e-8)


#: For each name in a note: the arguments that hold a datum f(x) there.
STATEFUL = {
    "velocity on 'top'": lambda f: {"bcs": {"top": hs.Velocity([f, 0])}},
    "traction on 'top'": lambda f: {"bcs": {"top": hs.Traction(f.along_normal)}},
    "the force": lambda f: {"force": [0, f]},
    "the viscosity": lambda f: {"viscosity": f},
    "drag in 'plug'": lambda f: {
        "regions": {"plug": hs.Region(drag=f, where=lambda x: x[0] < 0.3)}
    },
}


@parallel
@pytest.mark.parametrize("name", STATEFUL)
def test_a_function_with_a_clock_of_its_own_is_followed_and_told(name):
    """It changes late, in one corner, and for one step alone. Its twin takes t."""
    clock = 0.0

    def of_time(x, t):
        return 1 + 2 * (t == 0.75) * (x[0] < 0.25) * (x[1] > 0.75)

    def of_clock(x):
        return of_time(x, clock)

    of_time.along_normal = lambda x, t, normal: of_time(x, t) * normal[:2]
    of_clock.along_normal = lambda x, normal: of_clock(x) * normal[:2]
    forces = []
    for function in (of_time, of_clock):
        data, clock = STATEFUL[name](function), 0.25
        data["bcs"] = {"left": hs.FlowRate(1), "right": hs.Pressure(lambda x: x[1])} | data.get(
            "bcs", {}
        )
        for solution in hs.StokesProblem(box("simplices", 2, 4), **data).evolve(1, step=0.25):
            clock = solution.time + 0.25
            forces.append(solution.force("left"))
    assert np.array(forces[4:]) == pytest.approx(np.array(forces[:4]), rel=1e-7)
    (note,) = (note for note in solution.summary()["notes"] if "values changed" in note)
    assert name in note


def test_a_function_that_is_not_given_the_time_is_told():
    bcs = {"top": hs.Velocity(lambda x, t=0: [t, 0])}
    problem = hs.StokesProblem(box("simplices", 2, 2), force=lambda x, t: [t, 0], bcs=bcs)
    notes = [note for note in next(problem.evolve(1)).summary()["notes"] if "default for t" in note]
    assert len(notes) == 1 and "'top'" in notes[0]


@parallel
def test_conditions_that_share_faces_must_agree_at_all_times():
    bcs = {
        "top": hs.Velocity(lambda x, t: [t > 0.5, 0]),
        "lid": hs.Velocity(where=lambda x: x[1] > 0.99),
    }
    solutions = hs.StokesProblem(box("simplices", 2, 2), bcs=bcs).evolve(1, step=0.25)
    assert next(solutions).time == 0.25
    with pytest.raises(hs.InputError, match="'lid'"):
        last(solutions)


@parallel
@pytest.mark.parametrize(("viscosity", "told"), [(0.1, False), (1e-3, True)])
def test_a_fast_inlet_with_only_a_pressure_is_told(viscosity, told):
    bcs = {"left": hs.Pressure(12 * viscosity), "right": hs.Pressure()}
    problem = hs.NavierStokesProblem(box("simplices", 2, 2), degree=2, viscosity=viscosity, bcs=bcs)
    solutions = problem.evolve(0.01, step=0.01, initial=lambda x: [6 * x[1] * (1 - x[1]), 0])
    notes = [note for note in last(solutions).summary()["notes"] if "a jet may grow" in note]
    assert len(notes) == told and all("'left'" in note for note in notes)


@parallel
def test_a_curved_slip_wall_bears_a_small_viscosity():
    problem = hs.NavierStokesProblem(
        mesh_of(*meshes.annulus(16, 2)),
        degree=2,
        viscosity=1e-6,
        bcs={"inner": hs.Slip(), "outer": hs.Slip()},
        surfaces={"inner": ball(1), "outer": ball(2)},
    )

    def initial(x):
        return [np.sin(3 * x[1]) - x[1], x[0] + np.cos(2 * x[0])]

    energies = [energy(solution) for solution in problem.evolve(0.1, step=0.005, initial=initial)]
    assert energies[-1] == pytest.approx(energies[0], rel=2e-3)


@parallel
def test_a_long_run_does_not_step_over_a_push_at_its_start():
    problem = hs.StokesProblem(
        box("simplices", 2, 1), force=lambda x, t: [20 * np.exp(-20 * t), 0], bcs=periodic(2)
    )
    assert last(problem.evolve(500)).flux("right") == pytest.approx(1, rel=5e-3)


def test_an_earlier_solution_or_any_velocity_is_a_start(monkeypatch):
    problem = hs.NavierStokesProblem(box("simplices", 2, 3), bcs={"top": hs.Velocity([1, 0])})
    steady = problem.solve()
    assert steady.time is None
    first, second = (s.force("top") for s in problem.evolve(1, step=0.5, initial=steady))
    assert first == pytest.approx(steady.force("top"), abs=1e-9)
    # The second step is explicit, and upwinds otherwise. On this mesh that is worth 1.6e-3.
    assert second == pytest.approx(steady.force("top"), abs=2e-3)
    with monkeypatch.context() as patch:
        patch.setattr(Steps, "stable", lambda *_: 1e-9)
        implicit = last(problem.evolve(1, step=0.5, initial=steady))
    assert implicit.force("top") == pytest.approx(steady.force("top"), abs=1e-9)
    unfit = last(problem.evolve(1, step=0.5, initial=[0, 1]))
    assert "initial velocity does not conserve mass" in str(unfit.summary()["notes"])


@pytest.mark.parametrize("step", [0.01, None])
@pytest.mark.parametrize("start", [pytest.param(-0.3, marks=parallel), 2.0, 1e9])
def test_a_run_may_start_at_any_time(start, step):
    """Plug flow: u' = cos(t − start), from u = 1."""
    data = {"force": lambda x, t: [np.cos(t - start), 0], "bcs": periodic(2)}
    solutions = hs.StokesProblem(box("boxes", 2, 1), **data).evolve(
        start + 0.1, step=step, start=start, initial=lambda x, t: [1 + t - start, 0]
    )
    times, fluxes = np.transpose([(s.time, s.flux("right")) for s in solutions])
    assert times[-1] == start + 0.1 and (np.diff([start, *times]) > 0).all()
    assert len(times) == 10 if step else 100 <= len(times) < 150
    assert fluxes == pytest.approx(1 + np.sin(times - start), abs=1e-5)


def test_an_exact_flow_need_not_exist_before_the_start():
    def run(velocity):
        exact, force = hs.ExactFlow(velocity, 0), lambda x, t: [-x[1] / t**2, 0]
        problem = hs.StokesProblem(box("simplices", 2, 2), exact=exact, force=force)
        return last(problem.evolve(2.1, step=0.01, start=2))

    assert run(lambda x, t: [1 / t * x[1], 0]).errors()["velocity_l2"] < 1e-6
    with pytest.raises(hs.InputError, match="not divergence-free"):
        run(lambda x, t: [t * x[0], 0])


def test_a_solution_with_a_time_of_its_own_needs_a_start():
    """u' = 1 after t = 1, and 0 before."""
    data = {"force": lambda x, t: [t > 1, 0], "bcs": periodic(2)}
    evolve = partial(hs.StokesProblem(box("boxes", 2, 1), **data).evolve, step=0.5)
    first = last(evolve(1, initial=[3, 0]))
    assert "give it as `start`" in str(last(evolve(2, initial=first)).summary()["notes"])
    second = last(evolve(2, initial=first, start=first.time))
    assert second.flux("right") == pytest.approx(4) and not second.summary()["notes"]


def test_round_off_in_a_large_time_or_a_short_step_is_told():
    start = 1e9
    data = {"force": lambda x, t: [t > start + 0.0618, 0], "bcs": periodic(2)}
    evolve = partial(hs.StokesProblem(box("boxes", 2, 1), **data).evolve, start=start)
    assert "round-off is 1e-03" in str(next(evolve(start + 1, step=1e-4)).summary()["notes"])
    with pytest.raises(hs.SolveError, match=r"after t = 1000000000\.06.* lost in the round-off"):
        last(evolve(start + 0.2))
    brief = next(evolve(1e-20, step=1e-20, start=0, initial=[1, 0]))
    assert "round-off may spoil" in str(brief.summary()["notes"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"end": 0}, "end time"),
        ({"end": 1, "step": -1}, "time step"),
        ({"end": 1, "initial": [1]}, "initial"),
        ({"end": 1, "start": 1}, "after the start, t = 1,"),
        ({"end": 1, "start": np.nan}, "start time"),
        ({"end": 1, "step": 1e-12}, "more than 100,000,000 steps"),
        ({"end": 1, "step": 1e-300}, "more than 100,000,000 steps"),
        ({"end": 1, "step": 0.1, "start": -1e12}, "more than 100,000,000 steps"),
        ({"end": 1e12 + 1, "step": 1e-5, "start": 1e12}, "lost in the round-off"),
        ({"end": 1e-299, "step": 1e-300}, "far too short"),
        ({"end": 1e15 + 1, "start": 1e15}, "lost in the round-off"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(hs.InputError, match=message):
        hs.StokesProblem(box("boxes", 2, 1)).evolve(**arguments)


def test_memory_does_not_grow_with_the_steps():
    problem = hs.NavierStokesProblem(box("simplices", 2, 2), **vortex(0.05))
    used = []
    tracemalloc.start()
    for number, solution in enumerate(problem.evolve(0.1, step=5e-4), 1):
        solution.force("top")
        if number % 100 == 0:
            sys._clear_type_cache()  # Python keeps up to 4,096 names of attributes there
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 20_000


@pytest.mark.parallel
@pytest.mark.parametrize("step", [1e-3, 1e-10])
def test_the_pressure_stabilisation_survives_a_short_step(step):
    """Poiseuille flow stays as it is. At degree 3 a triangle has a pressure that d_h cannot see."""
    bcs = {"left": hs.FlowRate(1), "right": hs.Pressure(0)}
    mesh = hs.family_mesh("square", cells=4)
    problem = hs.StokesProblem(mesh, scheme="polytopal", degree=3, bcs=bcs)
    for solution in problem.evolve(8 * step, step=step, initial=problem.solve()):
        assert solution.probe([0.3, 0.25])["reconstruction"][0] == pytest.approx(
            [1.125, 0], abs=1e-6
        )
    assert solution.force("top")[0] == pytest.approx(6, rel=1e-4)


@pytest.mark.parallel
def test_a_hydrostatic_opening_does_not_move_the_initial_flow():
    weight, mesh = 9810, hs.family_mesh("square", cells=2)
    bcs = {"left": hs.Velocity([1e-3, 0]), "right": hs.Pressure(lambda x: -weight * x[1])}
    bcs |= dict.fromkeys(["top", "bottom"], hs.Slip())
    problem = hs.StokesProblem(mesh, viscosity=1e-3, density=1000, force=[0, -weight], bcs=bcs)
    first = next(problem.evolve(1, step=0.1, initial=[1e-3, 0]))
    assert first.probe([0.8, 0.3])["reconstruction"][0] == pytest.approx([1e-3, 0], abs=1e-10)


@pytest.mark.parallel
def test_a_shear_rate_of_one_means_nothing_to_a_slow_flow():
    """At that rate this law gives 1e18 times the viscosity that the flow has."""
    points, cells, groups = meshes.unit_box("simplices", 2, 2)
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    mesh, rate = hs.Mesh.from_arrays(points @ turn.T, cells, boundaries=groups), 1e-9

    def couette(x):
        return np.outer(turn[:, 0], rate * (0.5 + turn[:, 1] @ x[:2]))

    bcs = dict.fromkeys(groups, hs.Velocity(couette)) | {"bottom": hs.Slip(length=0.5)}
    problem = hs.StokesProblem(
        mesh, viscosity=lambda x, shear_rate: rate * (1 + (shear_rate / rate) ** 2), bcs=bcs
    )
    *_, last = problem.evolve(1 / rate, step=0.5 / rate, initial=couette)
    assert last.force("bottom") @ turn[:, 0] == pytest.approx(2 * rate**2, rel=1e-6, abs=0)
