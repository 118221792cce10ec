"""Data that jump across faces or inside cells, and layers that the mesh does not resolve."""

import dolfinx
import meshes
import numpy as np
import pytest
import ufl
from round_meshes import box

import hybrid_stokes as hs

parallel = pytest.mark.parallel
UPPER = {"where": lambda x: x[1] > 0.5}


def sliced(kind, dim):
    """A mesh of the unit box that has faces on y = 1/2."""
    if kind in ("simplex", "box"):
        return hs.family_mesh({2: "square", 3: "cube"}[dim], cells=2, shape=kind)
    points, cells = meshes.grid(dim, 2)
    points[np.abs(points - 0.5).max(axis=1) < 0.1, 0] += 0.1
    return hs.Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells))


def notes_on(word, solution):
    return [note for note in solution.summary()["notes"] if word in note]


@parallel
@pytest.mark.parametrize(
    ("kind", "dim", "scheme", "solver"),
    [
        ("simplex", 2, "botti-massa", "iterative"),
        ("simplex", 2, "rhebergen-wells", "direct"),
        ("simplex", 3, "rtn", "direct"),
        ("box", 2, "bdfm-full", "direct"),
        ("polytope", 2, "polytopal", "iterative"),
        ("polytope", 3, "rtn-composite", "direct"),
    ],
)
def test_the_pressure_jumps_with_the_viscosity(kind, dim, scheme, solver):
    """u = (x, −y) has the normal stress −2μ − p, which is continuous."""
    mesh, x = sliced(kind, dim), np.random.default_rng(0).uniform(0, 1, (20, dim))
    flow = hs.Velocity(lambda x: [x[0], -x[1], 0][:dim])
    for data in (
        {"regions": {"upper": hs.Region(viscosity=10, **UPPER)}},
        {"viscosity": lambda x: 1 + 9 * (x[1] > 0.5)},
    ):
        bcs = dict.fromkeys(mesh.boundary_names, flow)
        solution = hs.StokesProblem(mesh, scheme=scheme, bcs=bcs, solver=solver, **data).solve()
        found = solution.probe(x)
        assert found["reconstruction"] == pytest.approx(x * [1, -1, 0][:dim], abs=1e-7)
        assert found["pressure"] == pytest.approx(np.where(x[:, 1] > 0.5, -9, 9), abs=1e-5)
        assert solution.force("top")[1] == pytest.approx(11)


@parallel
@pytest.mark.parametrize("level", [0.333, 0.334])
def test_a_jump_just_off_the_faces_counts_as_on_them(level):
    """The faces lie at y = 1/3. With the force −∇μ·2 sym ∇u, u = (x, −y) has a stepped pressure."""
    mesh, flow = hs.family_mesh("square", cells=3), hs.Velocity(lambda x: [x[0], -x[1]])
    solution = hs.StokesProblem(
        mesh,
        viscosity=lambda x: 1 + 9 * (x[1] > level) + x[0],
        force=[-2, 0],
        bcs=dict.fromkeys(mesh.boundary_names, flow),
    ).solve()
    assert solution.probe([[0.3, 0.3], [0.3, 0.4]])["pressure"] == pytest.approx([12, -6])


def test_buoyancy_that_jumps_is_found_beside_weight():
    force = lambda x: [0, -9810 + (x[0] > 0.3)]  # noqa: E731
    assert notes_on("force jumps", hs.StokesProblem(sliced("box", 2), force=force).solve())
    uniform = hs.StokesProblem(sliced("box", 2), force=lambda x: [0.1, -9810]).solve()
    assert not notes_on("force jumps", uniform)


def test_two_laws_that_agree_at_one_shear_rate_still_jump():
    """The shear rate is 4, so the viscosities are 1/2 and 2."""
    mesh, flow = sliced("simplex", 2), hs.Velocity(lambda x: [2 * x[0], -2 * x[1]])
    solution = hs.StokesProblem(
        mesh,
        viscosity=lambda x, shear_rate: shear_rate ** np.where(x[1] > 0.5, 0.5, -0.5),
        bcs=dict.fromkeys(mesh.boundary_names, flow),
    ).solve()
    assert solution.probe([[0.3, 0.4], [0.3, 0.6]])["pressure"] == pytest.approx([3, -3])


@parallel
def test_a_jump_may_come_late_in_a_run():
    mesh, flow = sliced("simplex", 2), lambda x: [x[0], -x[1]]
    problem = hs.StokesProblem(
        mesh,
        viscosity=lambda x, t: 1 + 9 * (x[1] > 0.5) * (t > 0.25),
        bcs=dict.fromkeys(mesh.boundary_names, hs.Velocity(flow)),
    )
    above = [
        s.probe([0.3, 0.6])["pressure"][0] for s in problem.evolve(0.4, step=0.1, initial=flow)
    ]
    assert above == pytest.approx([0, 0, -9, -9], abs=1e-6)


def test_a_users_stress_may_jump_too():
    mesh, flow = sliced("simplex", 2), hs.Velocity(lambda x: [x[0], -x[1]])
    more = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 0)))
    more.interpolate(lambda x: 9.0 * (x[1] > 0.5))
    for term in (
        lambda u, v, m: 9 * ufl.inner(u.gradient, v.gradient) * m.dx("upper"),
        lambda u, v, m: more * ufl.inner(u.gradient, v.gradient) * m.dx,
        lambda u, v, m: (
            ufl.conditional(m.x[1] > 0.5, 9, 0) * ufl.inner(u.gradient, v.gradient) * m.dx
        ),
    ):
        bcs, regions = dict.fromkeys(mesh.boundary_names, flow), {"upper": hs.Region(**UPPER)}
        solution = hs.StokesProblem(mesh, bcs=bcs, regions=regions, terms=[term]).solve()
        assert solution.probe([[0.3, 0.4], [0.3, 0.6]])["pressure"] == pytest.approx([4.5, -4.5])


def two_fluids(cells, family, **options):
    """ψ = sin 2x g(y), with g such that the velocity and the shear stress are continuous."""
    mesh = hs.family_mesh("square", cells=cells, shape=family)
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    s, upper = x[1] - 0.5, ufl.gt(x[1], 0.5)
    mu = ufl.conditional(upper, 10.0, 1.0)
    psi = ufl.sin(2 * x[0]) * (ufl.sin(3 * s) + (1 - ufl.cos(s)) / mu)
    u = ufl.as_vector([psi.dx(1), -psi.dx(0)])
    exact = hs.ExactFlow(u, 2 * mu * u[1].dx(1))
    return hs.StokesProblem(mesh, viscosity=mu, exact=exact, **options).solve()


@pytest.mark.parametrize(("family", "scheme"), [("simplex", "botti-massa"), ("box", "polytopal")])
def test_the_orders_hold_across_a_jump(family, scheme):
    coarse, fine = (two_fluids(n, family, scheme=scheme, degree=2).errors() for n in (4, 8))
    orders = {name: np.log2(coarse[name] / fine[name]) for name in coarse}
    assert 2.7 < orders["reconstruction_h1"] < 3.5
    assert orders["reconstruction_l2"] > 3.6
    assert orders["pressure_l2"] > 2.7


@parallel
@pytest.mark.parametrize("scheme", ["rtn", "polytopal"])
def test_a_jump_may_lie_on_a_periodic_face(scheme):
    """Moving the cut of a periodic channel changes nothing."""
    mesh = hs.family_mesh("square", cells=4)

    def solve(shift):
        return hs.StokesProblem(
            mesh,
            scheme=scheme,
            degree=2,
            viscosity=lambda x: 1 + 9 * ((x[0] - shift) % 1 < 0.5),
            force=lambda x: [0, 20 * np.cos(2 * np.pi * (x[0] - shift))],
            bcs={"right": hs.Periodic("left", pressure_drop=12)},
        ).solve()

    on_cut, inside = solve(0), solve(0.25)
    assert on_cut.flux("right") == pytest.approx(inside.flux("right"), rel=1e-6)
    found, expected = on_cut.probe([0.1, 0.3]), inside.probe([0.35, 0.3])
    assert found["reconstruction"] == pytest.approx(expected["reconstruction"], rel=1e-6)
    assert on_cut.force("left") + on_cut.force("right") == pytest.approx([-12, 0], abs=1e-6)
    beside = on_cut.sample([1e-9, 1 / 800], [1e-9, 799 / 800], 400)["pressure"].mean()
    assert on_cut.summary()["boundaries"]["left"]["mean_pressure"] == pytest.approx(beside, 1e-4)


@parallel
@pytest.mark.parametrize(("kind", "dim"), [("simplex", 2), ("box", 3), ("polytope", 2)])
def test_every_datum_that_jumps_inside_a_cell_gets_a_note(kind, dim):
    mesh = sliced(kind, dim)

    def data(step):
        return {
            "viscosity": lambda x: np.exp(x[0]) * (1 + 0.2 * step(x)),
            "drag": lambda x: 3 * step(x),
            "force": lambda x: [np.sin(4 * x[1]) + step(x), 0, 0][:dim],
        }

    def jumping(step):
        solution = hs.StokesProblem(mesh, degree=2, **data(step)).solve()
        return [note.split()[1] for note in notes_on("jumps or peaks", solution)]

    assert jumping(lambda x: np.abs(x[1] - 0.25) < 0.21) == ["viscosity", "drag", "force"]
    assert jumping(lambda x: x[1] > 0.5) == []


def test_a_jump_between_the_pieces_of_a_cell_gets_a_note():
    mesh = hs.Mesh.from_arrays([[0, 0], [2, -1], [3, 0], [2, 0.2]], [[0, 1, 2, 3]])
    found = [
        notes_on("drag jumps", hs.StokesProblem(mesh, drag=drag).solve())
        for drag in (lambda x: 1.0 + (x[0] > 2), lambda x: 1.0 + (x[1] > 0))
    ]
    assert all(found)  # whichever diagonal cuts it


def test_a_jump_that_is_switched_on_later_gets_a_note():
    mesh = sliced("box", 2)
    problem = hs.StokesProblem(mesh, force=lambda x, t: [0, (x[0] > 0.3) * (t > 0.25)])
    assert notes_on("force jumps", [*problem.evolve(0.4, step=0.1)][-1])


def test_a_jump_in_the_force_is_found_among_many_cells():
    mesh = hs.family_mesh("square", cells=40)
    force = lambda x: [np.sin(6 * x[1]) + (np.hypot(x[0], x[1]) < 0.1), 0]  # noqa: E731
    assert notes_on("force jumps", hs.StokesProblem(mesh, degree=0, force=force).solve())


@parallel
@pytest.mark.parametrize("layers", [1, 4, 30])
def test_a_layer_of_drag_is_resolved_or_gets_a_note(layers):
    """A channel 0 < y < 1 beside a porous half, whose cells are so many times √(μ/σ) thick."""
    length, mesh = 0.25 / layers, hs.family_mesh("square", size=[1, 1.5], cells=[4, 6])
    solution = hs.StokesProblem(
        mesh,
        degree=2,
        regions={"porous": hs.Region(drag=length**-2, where=lambda x: x[1] > 1)},
        bcs={"right": hs.Periodic("left", pressure_drop=12), "top": hs.Slip()},
    ).solve()
    cosh, sinh = np.cosh(0.5 / length), np.sinh(0.5 / length)
    a, b = np.linalg.solve([[1, -cosh], [1, sinh / length]], [6 + 12 * length**2, 12])
    error = solution.flux("right") / (a / 2 - 2 + 6 * length**2 + b * length * sinh) - 1
    assert bool(notes_on("layer of the drag where it ends", solution)) == (error > 0.01)


def test_so_does_one_on_a_wall():
    bcs = {"left": hs.Pressure(1), "right": hs.Pressure(0)}
    slips = dict.fromkeys(["top", "bottom"], hs.Slip())
    for drag, walls, noted in ((1e6, {}, True), (1e6, slips, False), (1, {}, False)):
        solution = hs.StokesProblem(box("simplices", 2, 4), drag=drag, bcs=bcs | walls).solve()
        assert bool(notes_on("layer of the drag", solution)) == noted
