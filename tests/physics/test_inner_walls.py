"""Walls of no thickness inside the fluid."""

import meshes
import numpy as np
import pytest
from flows import ALL_SCHEMES, polynomial
from round_meshes import ball, mesh_of

import hybrid_stokes as hs

parallel = pytest.mark.parallel
ROUTES = [{"solver": "direct"}, {"solver": "iterative"}, {"condensation": "petsc"}]


def with_plate(kind, dim, on_plate=lambda x: x[:, 1] == 0.5, n=2):
    """The unit square or cube, with the group `plate` on the faces where the test holds."""
    if kind == "simplices":
        points, cells = meshes.layers({2: "triangles", 3: "tetrahedra"}[dim], n, n)
        points = points / n
    elif kind == "boxes":
        points, cells = meshes.grid(dim, n)
    else:
        points, cells = meshes.u_shapes(n) if dim == 2 else meshes.extruded(*meshes.u_shapes(n), n)
    points, cells = meshes.shuffled(points, cells)
    if dim == 2:
        faces = [[cell[i - 1], cell[i]] for cell in cells for i in range(len(cell))]
    else:
        faces = [face for cell in meshes.as_polyhedra(cells) for face in cell]
    plate = {frozenset(face): face for face in faces if on_plate(points[face]).all()}
    groups = {**meshes.sides(points, cells), "plate": list(plate.values())}
    return hs.Mesh.from_arrays(points, cells, boundaries=groups)


def channel(dim, **more):
    sides = dict.fromkeys(["back", "front"][: 2 * dim - 4], hs.Slip())
    return {"left": hs.Pressure(2), "right": hs.Pressure(0), **sides, **more}


def inside(dim):
    return np.random.default_rng(0).uniform(0, 1, (20, dim))


def assert_two_channels(mesh, **options):
    dim, x = mesh.dim, inside(mesh.dim)
    solution = hs.StokesProblem(mesh, bcs=channel(dim, plate=hs.Velocity()), **options).solve()
    found, y, along = solution.probe(x), x[:, 1] % 0.5, np.eye(dim)[0]
    assert found["reconstruction"] == pytest.approx(np.outer(y * (0.5 - y), along), abs=1e-9)
    assert found["pressure"] == pytest.approx(2 - 2 * x[:, 0], abs=1e-7)
    assert solution.flux("right") == pytest.approx(1 / 24)
    assert solution.force("plate") == pytest.approx(along, abs=1e-7)
    summary = solution.summary()
    assert summary["solver"] == options.get("solver", "direct")
    assert summary["boundaries"]["plate"]["area"] == pytest.approx(2)
    assert not any("plate" in note for note in summary["notes"])
    return solution


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", ALL_SCHEMES)
def test_a_plate_along_a_channel_makes_two_channels(scheme, dim):
    general = scheme in ("polytopal", "rtn-composite")
    kind = "boxes" if scheme.startswith("bdfm") else "polytopes" if general else "simplices"
    assert_two_channels(with_plate(kind, dim), scheme=scheme, degree=1 + (scheme[1] == "h"))


@parallel
@pytest.mark.parametrize("route", ROUTES[1:], ids=str)
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["simplices", "polytopes"])
def test_with_every_solver(kind, dim, route):
    assert_two_channels(with_plate(kind, dim), **route)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_and_output(dim, shared_tmp):
    solution = assert_two_channels(
        with_plate("boxes", dim).refine(), scheme="rtn-composite", degree=2
    )
    solution.write(shared_tmp)
    shear = solution.wall_shear_stress("plate").x.array.reshape(-1, dim)
    assert np.abs(shear - np.eye(dim)[0]).max(initial=0) < 1e-9  # of both sides together
    p_F = solution.face_pressure
    x = p_F.function_space.tabulate_dof_coordinates()
    assert p_F.x.array == pytest.approx(2 - 2 * x[:, 0], abs=1e-9)
    if dim == 2:
        psi = solution.stream_function
        y = psi.function_space.tabulate_dof_coordinates()[:, 1]
        y = y[psi.function_space.dofmap.list]
        y -= 0.5 * (y.mean(axis=1, keepdims=True) > 0.5)  # ψ is zero at the foot of each channel
        found = psi.x.array[psi.function_space.dofmap.list]
        assert found == pytest.approx(y**2 / 4 - y**3 / 3, abs=1e-10)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_plate_may_slip_or_move_and_may_come_later(dim):
    mesh = with_plate("simplices", dim)
    problem = hs.StokesProblem(mesh, bcs=channel(dim))
    open_faces = problem.solve()
    assert open_faces.flux("right") == pytest.approx(1 / 6)
    assert any("the fluid passes through" in note for note in open_faces.summary()["notes"])
    for condition, flux, force in (
        (hs.Slip(), 1 / 6, 0),
        (hs.Velocity(np.eye(dim)[0]), 1 / 24 + 1 / 2, 1 - 4),
        (hs.Slip(length=0.5), 1 / 24 + 1 / 16, 0.5),
    ):
        solution = problem.solve(bcs={"plate": condition})
        assert solution.flux("right") == pytest.approx(flux)
        assert solution.force("plate")[0] == pytest.approx(force, abs=1e-10)


@parallel
@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_dam_has_a_pressure_on_each_side(dim, route):
    mesh = with_plate("simplices", dim, lambda x: x[:, 0] == 0.5)
    solution = hs.StokesProblem(mesh, bcs=channel(dim, plate=hs.Velocity()), **route).solve()
    x = inside(dim)
    assert solution.probe(x)["pressure"] == pytest.approx(2 * (x[:, 0] < 0.5), abs=1e-8)
    assert solution.summary()["max_speed"] < 1e-10
    assert solution.force("plate") == pytest.approx(2 * np.eye(dim)[0], abs=1e-8)
    assert np.ravel(solution.torque("plate"))[-1] == pytest.approx(-1)


@parallel
@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_baffle_with_a_free_edge(dim, route, shared_tmp):
    mesh = with_plate("simplices", dim, lambda x: (x[:, 0] == 0.5) & (x[:, 1] <= 0.5), n=4)
    solution = hs.StokesProblem(mesh, bcs=channel(dim, plate=hs.Velocity()), **route).solve()
    rate, summary = solution.flux("right"), solution.summary()
    assert 0.1 / 6 < rate < 0.5 / 6
    assert solution.flux("left") == pytest.approx(-rate)
    assert solution.flux("plate") == 0
    assert solution.force("plate")[0] > 0.5
    total = sum(np.array(boundary["force"]) for boundary in summary["boundaries"].values())
    assert total == pytest.approx(0, abs=1e-7)
    if dim == 2:
        psi = solution.stream_function
        assert mesh.comm.allreduce(psi.x.array.max(initial=0), max) == pytest.approx(rate, rel=1e-3)


@parallel
def test_a_plate_in_a_periodic_channel():
    bcs = {"right": hs.Periodic("left", pressure_drop=2), "top": hs.Periodic("bottom")}
    mesh = with_plate("polytopes", 2)
    solution = hs.StokesProblem(mesh, bcs={**bcs, "plate": hs.Velocity()}).solve()
    assert solution.flux("right") == pytest.approx(1 / 6)
    assert solution.force("plate") == pytest.approx([2, 0], abs=1e-10)


@parallel
def test_a_round_wall_turns_the_fluid_on_both_sides(shared_tmp):
    """Couette's torque is 4π a² b² / (b² − a²) on each."""
    points, cells, groups = meshes.annulus(32, 6)
    mesh = hs.Mesh.from_arrays(points, cells, boundaries={**groups, "drum": groups["inner"] + 3})
    solution = hs.StokesProblem(
        mesh,
        degree=3,
        bcs={"drum": hs.Velocity(lambda x: [-x[1], x[0]])},
        surfaces={"inner": ball(1), "drum": ball(1.5), "outer": ball(2)},
    ).solve()
    torques = 4 * np.pi * np.array([2.25 / 1.25, 9 / 1.75])
    assert [solution.torque("inner"), solution.torque("outer")] == pytest.approx(torques, rel=1e-5)
    assert solution.torque("drum") == pytest.approx(-torques.sum(), rel=1e-5)
    # These points lie in the cells outside the drum's polygon, but inside the drum.
    r, angle = 1.495, np.pi / 32 * np.array([1, 3])
    solution.write(shared_tmp)
    for one in (solution, hs.load(shared_tmp)):
        found = one.probe(r * np.column_stack([np.cos(angle), np.sin(angle)]))["reconstruction"]
        assert np.linalg.norm(found, axis=1) == pytest.approx(1.8 * (r - 1 / r), rel=1e-4)


@parallel
@pytest.mark.parametrize("route", ROUTES, ids=str)
def test_a_curved_plate_with_a_free_edge_in_3d(route):
    points, cells, groups = meshes.shell(2, 2)
    middle = groups["inner"] + len(points) // 3
    mesh = mesh_of(points, cells, {**groups, "cap": middle[points[middle, 2].min(axis=1) > -1e-9]})
    surfaces = {"inner": ball(1), "cap": ball(np.sqrt(2)), "outer": ball(2)}
    flow = polynomial(3, 2)
    solution = flow.solve(mesh, bcs={"cap": hs.Velocity(flow.velocity)}, surfaces=surfaces, **route)
    assert solution.errors()["reconstruction_l2"] < 1e-7
    assert solution.force("cap") == pytest.approx(0, abs=1e-6)


@parallel
@pytest.mark.parametrize("condition", [hs.Pressure(1), hs.Traction(), hs.Periodic("top")])
def test_other_conditions_are_refused(condition):
    with pytest.raises(hs.InputError, match="only a velocity or slip condition can hold"):
        hs.StokesProblem(with_plate("boxes", 2), bcs={"plate": condition})


@parallel
@pytest.mark.parametrize(("kind", "dim"), [("boxes", 2), ("simplices", 3)])
def test_two_streams_that_slip_along_a_plate_exert_no_force(kind, dim):
    mesh = with_plate(kind, dim)
    bcs = dict.fromkeys([*mesh.boundary_names, "plate"], hs.Slip())
    bcs["left"] = hs.Velocity(lambda x: [1 + 2 * (x[1] > 0.5), 0, 0][:dim])
    bcs["right"] = hs.Pressure(0)
    solution = hs.StokesProblem(mesh, bcs=bcs).solve()
    for name in bcs:
        assert np.abs(np.append(solution.force(name), solution.torque(name))).max() < 1e-9, name
