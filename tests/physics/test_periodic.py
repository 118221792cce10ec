"""Periodic boundaries."""

from pathlib import Path

from mpi4py import MPI

import meshes
import numpy as np
import pytest
from flows import ALL_SCHEMES, Flow
from round_meshes import ball, box, cell_with_a_ball, mesh_of, pipe, tube

import hybrid_stokes as hs

parallel = pytest.mark.parallel
ROUTES = [{"solver": "direct"}, {"solver": "iterative"}, {"condensation": "petsc"}]
PAIRS = [("right", "left"), ("top", "bottom"), ("front", "back")]


def periodic(*axes):
    return {PAIRS[axis][0]: hs.Periodic(PAIRS[axis][1]) for axis in axes}


def kind_for(scheme):
    general = scheme in ("polytopal", "rtn-composite")
    return "boxes" if scheme.startswith("bdfm") else "polytopes" if general else "simplices"


def inside(dim):
    return np.random.default_rng(0).uniform(0, 1, (20, dim))


def assert_poiseuille(mesh, **options):
    """Half of a gradient of 6 is a force and half a pressure drop, and μ = 3: u = y (1 − y)."""
    dim, x = mesh.dim, inside(mesh.dim)
    bcs = {"right": hs.Periodic("left", pressure_drop=3), **periodic(*range(2, dim))}
    force = 3 * np.eye(dim)[0]
    solution = hs.StokesProblem(mesh, viscosity=3, force=force, bcs=bcs, **options).solve()
    found, summary = solution.probe(x), solution.summary()
    assert found["reconstruction"] == pytest.approx(
        np.outer(x[:, 1] * (1 - x[:, 1]), np.eye(dim)[0]), abs=1e-8
    )
    assert found["pressure"] == pytest.approx(3 * (0.5 - x[:, 0]), abs=1e-7)
    assert [solution.flux("right"), solution.flux("left")] == pytest.approx([1 / 6, -1 / 6])
    assert solution.force("top") == pytest.approx(force, abs=1e-7)
    assert summary["boundaries"]["left"]["mean_pressure"] == pytest.approx(1.5)
    assert summary["boundaries"]["right"]["mean_pressure"] == pytest.approx(-1.5)
    assert summary["boundaries"]["left"]["condition"] == "periodic"
    assert summary["solver"] == options.get("solver", "direct")
    return solution


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", ALL_SCHEMES)
def test_poiseuille_flow_is_exact(scheme, dim):
    degree = 2 if scheme == "rhebergen-wells" else 1
    assert_poiseuille(box(kind_for(scheme), dim, 5 - dim), scheme=scheme, degree=degree)


@parallel
@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize(
    ("kind", "dim", "n"),
    [
        ("simplices", 2, 1),
        ("boxes", 2, 1),
        ("polytopes", 2, 2),
        ("boxes", 3, 1),
        ("polytopes", 3, 1),
    ],
)
def test_every_solver_even_where_a_cell_is_its_own_neighbour(kind, dim, n, route):
    assert_poiseuille(box(kind, dim, n), **route)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_the_output(dim, shared_tmp):
    solution = assert_poiseuille(box("polytopes", dim, 2), degree=2, stress="symmetric")
    solution.write(shared_tmp)
    assert (shared_tmp / "flow.png").is_file()
    if dim == 2:
        psi = solution.stream_function
        y = psi.function_space.tabulate_dof_coordinates()[:, 1]
        assert psi.x.array == pytest.approx(y**2 / 2 - y**3 / 3, abs=1e-10)


WAVES = {
    2: Flow(["sin(2*pi*x+1)*cos(2*pi*y+2)", "-cos(2*pi*x+1)*sin(2*pi*y+2)"], "sin(2*pi*(x-y))"),
    3: Flow(["sin(2*pi*y+1)", "cos(2*pi*z+1)", "sin(2*pi*x+2)"], "sin(2*pi*(x-z))"),
}


@pytest.mark.parametrize(
    ("kind", "dim", "k", "sizes"),
    [("simplices", 2, 2, (16, 32)), ("polytopes", 2, 1, (8, 16)), ("boxes", 3, 1, (4, 8))],
)
def test_orders_in_a_fully_periodic_box(kind, dim, k, sizes):
    coarse, fine = (
        WAVES[dim].solve(box(kind, dim, n), degree=k, bcs=periodic(*range(dim))) for n in sizes
    )
    order = {name: np.log2(coarse.errors()[name] / error) for name, error in fine.errors().items()}
    assert k + 0.7 < order["reconstruction_h1"] < k + 1.5
    assert order["reconstruction_l2"] > k + 1.6
    assert order["pressure_l2"] > k + 0.7
    assert any("uniform flow could be added" in note for note in fine.summary()["notes"])


@parallel
@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_flow_does_not_depend_on_where_the_box_is_cut(dim, route):
    """The same cells, with their first layer moved to the far end. The sides are not flat."""
    n, found = 3, []
    lattice, cells = meshes.layers({2: "triangles", 3: "tetrahedra"}[dim], n, n)
    shifts = np.random.default_rng(0).uniform(-0.15, 0.15, (*[n] * dim, dim))
    groups, x = meshes.sides(lattice / n, cells), 0.4 + 0.5 * inside(dim)
    for start in (0, 1):
        points = (lattice + start + shifts[*((lattice + start) % n).T]) / n
        mesh = hs.Mesh.from_arrays(points, cells, boundaries=groups)
        options = route if start else {}
        solution = WAVES[dim].solve(mesh, degree=4 - dim, bcs=periodic(*range(dim)), **options)
        found.append(np.concatenate([*map(np.ravel, solution.probe(x).values())]))
        assert solution.summary()["solver"] == options.get("solver", "direct")
        assert solution.flux("left") == pytest.approx(-solution.flux("right"), abs=1e-9)
    assert found[1] == pytest.approx(found[0], abs=1e-7)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_net_force_needs_something_to_hold_it(dim):
    mesh, bcs, along = box("simplices", dim, 2), periodic(*range(dim)), np.eye(dim)[0]
    dropped = {**bcs, "right": hs.Periodic("left", pressure_drop=2)}
    between_slip_walls = {**periodic(*range(0, dim, 2)), "top": hs.Slip(), "bottom": hs.Slip()}
    for data in (
        {"bcs": bcs, "force": 2 * along},
        {"bcs": dropped},
        {"bcs": between_slip_walls, "force": 2 * along},
    ):
        with pytest.raises(hs.InputError, match=r"against its net force of \(2, 0[,)]"):
            hs.StokesProblem(mesh, **data).solve()
        held = hs.StokesProblem(mesh, drag=4, **data).solve()
        assert held.flux("right") == pytest.approx(0.5)
    balanced = hs.StokesProblem(mesh, bcs=dropped, force=-2 * along).solve()
    assert balanced.summary()["max_speed"] < 1e-13


def test_a_free_uniform_flow_does_not_stall_the_iteration():
    mesh, options = hs.family_mesh("square", cells=96), {"solver": "iterative"}
    options["force"] = lambda x: np.sin(2 * np.pi * x[1::-1])
    walled, free = (
        hs.StokesProblem(mesh, bcs=bcs, **options).solve().summary()["iterations"]
        for bcs in ({}, periodic(0, 1))
    )
    assert free < 1.5 * walled


@parallel
def test_a_gradient_force_moves_nothing():
    def force(x):
        return 1e6 * np.array([np.cos(2 * np.pi * x[0]), x[1] ** 2])

    solution = hs.StokesProblem(box("polytopes", 2, 3), force=force, bcs=periodic(0)).solve()
    assert solution.summary()["max_speed"] < 1e-9


@parallel
def test_a_new_pressure_drop_and_a_pair_named_from_both_ends():
    bcs = {"left": hs.Periodic("right", pressure_drop=-12), "right": hs.Periodic("left")}
    problem = hs.StokesProblem(box("boxes", 2, 2), bcs=bcs)
    assert problem.solve().flux("right") == pytest.approx(1)
    bcs = {"left": hs.Periodic("right", pressure_drop=24)}
    assert problem.solve(bcs=bcs).flux("right") == pytest.approx(-2)


@parallel
def test_sides_that_are_selected_name_each_other():
    bcs = {
        "end": hs.Periodic("start", pressure_drop=12, where=lambda x: x[0] > 1 - 1e-9),
        "start": hs.Periodic("end", where=lambda x: x[0] < 1e-9),
    }
    solution = hs.StokesProblem(hs.Mesh.from_arrays(*meshes.grid(2, 2)), bcs=bcs).solve()
    assert solution.flux("end") == pytest.approx(1)


def array_of_balls(dim, fraction, n, rings, **options):
    radius = (fraction / (np.pi * (dim + 1) / 3)) ** (1 / dim)
    mesh = mesh_of(*cell_with_a_ball(dim, n, rings, radius))
    data = {"bcs": periodic(*range(dim)), "surfaces": {"ball": ball(radius)}}
    return radius, hs.StokesProblem(mesh, force=np.eye(dim)[0], **data, **options).solve()


@parallel
@pytest.mark.parametrize(
    ("fraction", "resistance", "solver"),
    [(0.1, 24.831675, "direct"), (0.3, 102.881304, "iterative"), (0.5, 532.548118, "direct")],
)
def test_a_square_array_of_cylinders(fraction, resistance, solver):
    """The values are NGSolve's, and agree with those of Sangani and Acrivos."""
    _, solution = array_of_balls(2, fraction, 8, 4, degree=4, solver=solver)
    assert 1 / solution.flux("right") == pytest.approx(resistance, rel=1e-5)
    assert solution.force("ball") == pytest.approx([1 - fraction, 0], abs=1e-9)


@pytest.mark.parametrize(("fraction", "drag"), [(0.125, 4.292), (0.216, 7.442)])
def test_a_cubic_array_of_spheres(fraction, drag):
    """The values are Zick and Homsy's."""
    radius, solution = array_of_balls(3, fraction, 3, 1, degree=2)
    assert 1 / (6 * np.pi * radius * solution.flux("right")) == pytest.approx(drag, rel=0.01)
    assert solution.force("ball")[0] == pytest.approx(1 - fraction, rel=1e-3)


@parallel
def test_a_periodic_pipe():
    bcs, x = {"right": hs.Periodic("left", pressure_drop=4)}, inside(3) * [1, 0.7, 0.7]
    solution = hs.StokesProblem(mesh_of(*pipe(4, 1)), bcs=bcs, surfaces={"tube": tube(1)}).solve()
    assert solution.probe(x)["reconstruction"][:, 0] == pytest.approx(-tube(1)(x.T), abs=1e-9)
    assert solution.force("tube")[0] == pytest.approx(4 * np.pi)
    assert solution.flux("right") == pytest.approx(np.pi / 2, rel=1e-3)
    assert any("curved wall ends on 'right'" in note for note in solution.summary()["notes"])


@parallel
def test_the_links_of_a_gmsh_file_count_once_they_are_asked_for():
    mesh = hs.read_mesh(Path(__file__).parents[1] / "data" / "periodic.msh")
    closed = hs.StokesProblem(mesh, force=[1, 0, 0]).solve().summary()
    assert closed["max_speed"] < 1e-13
    assert any("periodic links" in note for note in closed["notes"])
    bcs = {"outlet": hs.Periodic("inlet", pressure_drop=2)}
    solution = hs.StokesProblem(mesh.refine(), degree=3, bcs=bcs).solve()
    assert solution.flux("outlet") == pytest.approx(0.0351442537, rel=1e-3)  # of a square duct
    assert not any("periodic links" in note for note in solution.summary()["notes"])


@parallel
def test_links_let_one_boundary_hold_the_images_in_two_directions(shared_tmp):
    """A square whose right and top are one group, and whose left and bottom are another."""
    text = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes
$Elements\n5\n1 1 2 1 1 1 2\n2 1 2 2 2 2 3\n3 1 2 2 3 3 4\n4 1 2 1 4 4 1\n5 3 2 9 1 1 2 3 4
$EndElements\n$Periodic\n2\n1 2 4\n2\n2 1\n3 4\n1 3 1\n2\n4 1\n3 2\n$EndPeriodic\n"""
    if MPI.COMM_WORLD.rank == 0:
        (shared_tmp / "cell.msh").write_text(text)
    mesh = hs.read_mesh(shared_tmp / "cell.msh").refine()
    solution = hs.StokesProblem(mesh, drag=1, force=[1, 2], bcs={2: hs.Periodic(1)}).solve()
    assert solution.probe([0.3, 0.9])["velocity"][0] == pytest.approx([1, 2])


@parallel
@pytest.mark.parametrize(
    ("bcs", "message"),
    [
        (
            {"right": hs.Periodic("top")},
            r"face of '\w+' at \(.*\) has no translate on",
        ),
        ({"right": hs.Periodic("right")}, "periodic twice over"),
        ({"right": hs.Periodic("lfet")}, "Did you mean 'left'"),
        ({"right": hs.Periodic("left"), "left": hs.Slip()}, "'right' and 'left' differ"),
        ({"right": hs.Periodic("left"), "top": hs.Periodic("left")}, "periodic twice over"),
        ({"right": hs.Periodic("left", pressure_drop="high")}, "pressure drop of 'right' must be"),
        (
            {a: hs.Periodic(b, pressure_drop=1) for a, b in (PAIRS[0], PAIRS[0][::-1])},
            "different pressure drops",
        ),
    ],
)
def test_refusals(bcs, message):
    with pytest.raises(hs.InputError, match=message):
        hs.StokesProblem(box("boxes", 2, 2), bcs=bcs).solve()


@parallel
@pytest.mark.parametrize("make", [meshes.simplices, meshes.hanging])
@pytest.mark.parametrize("dim", [2, 3])
def test_sides_that_do_not_match_are_refused_with_a_position(make, dim):
    points, cells = make(dim, 2)
    mesh = hs.Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells))
    with pytest.raises(hs.InputError, match=r"the face of '\w+' at \([01], 0.\d+"):
        hs.StokesProblem(mesh, bcs=periodic(0))


@pytest.mark.parallel
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_parallel_flow_between_slip_walls_has_no_convection(solver):
    """−u″ = y − ½, with a mean of zero. Newton's first residual is all round-off."""
    solution = hs.NavierStokesProblem(
        hs.family_mesh("square", cells=4),
        degree=2,
        force=lambda x: [x[1] - 0.5, 0],
        bcs={"right": hs.Periodic("left"), "top": hs.Slip(), "bottom": hs.Slip()},
        solver=solver,
    ).solve()
    found = solution.probe([[0.3, 0.1]])["reconstruction"][0]
    assert found == pytest.approx([0.4**3 / 6 - 0.4 / 8, 0], abs=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize(("family", "k"), [("square", 0), ("cube", 1)])
def test_the_iteration_takes_boxes_that_are_periodic_in_all_directions(family, k):
    mesh = hs.family_mesh(family, cells=4, shape="box", size=2 * np.pi)
    pairs = [("right", "left"), ("top", "bottom"), ("front", "back")][: mesh.dim]
    summary = hs.StokesProblem(
        mesh,
        degree=k,
        force=lambda x: [np.sin(x[1]), 0, 0][: mesh.dim],
        bcs={name: hs.Periodic(source) for name, source in pairs},
        solver="iterative",
    ).solve().summary()  # fmt: skip
    assert summary["solver"] == "iterative" and summary["iterations"] <= 20
