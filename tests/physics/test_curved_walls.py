"""Velocity and slip conditions on the true wall, and the force and torque there."""

import re
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshes
import numpy as np
import pytest
import ufl
from flows import Flow, exact_degree, polynomial
from round_meshes import ball, ball_in_a_tube, mesh_of, pipe, tube

import hybrid_stokes as hs

parallel = pytest.mark.parallel
ROUTES = [{"solver": "direct"}, {"solver": "iterative"}, {"condensation": "petsc"}]
DATA = Path(__file__).parents[1] / "data"
ROUND = {"inner": ball(1), "outer": ball(2)}
SIMPLICIAL = ["botti-massa", "rhebergen-wells", "rtn", "rtn-full"]
GENERAL = ["polytopal", "rtn-composite"]

WAVE = {
    2: Flow(["x - sin(x+1)*sin(y)", "-y - cos(x+1)*cos(y)"], "sin(x*y)"),
    3: Flow(["sin(y+z)", "cos(z-x)", "sin(x-y)"], "sin(x)*z"),
}
#: It has no shear and no normal velocity on either circle.
SWIRL = Flow([f"{a}*cos(pi*(x^2+y^2-1)/3)" for a in ("-y", "x")], "x*y")


def ring(dim, scheme="rtn"):
    """A coarse annulus or shell, whose cells suit the scheme."""
    if dim == 2:
        return mesh_of(*meshes.annulus(12, 2, "polygons" if scheme in GENERAL else "triangles"))
    return mesh_of(*meshes.shell(2, 1, "prisms" if scheme in GENERAL else "tetrahedra"))


def spin(x, dim=2):
    return np.array([-x[1], x[0], 0 * x[0]][:dim])


def on_sphere(dim, radius):
    x = np.random.default_rng(0).normal(size=(30, dim))
    return radius * x / np.linalg.norm(x, axis=1, keepdims=True)


def orders(coarse, fine):
    finer = np.log(fine.summary()["cells"] / coarse.summary()["cells"]) / fine.summary()["dim"]
    names = "reconstruction_h1", "reconstruction_l2"
    return [np.log(coarse.errors()[name] / fine.errors()[name]) / finer for name in names]


def notes(solution):
    return " ".join(solution.summary()["notes"])


def annular_orders(flow, kind="triangles", **options):
    sequence = (mesh_of(*meshes.annulus(n, n // 8, kind)) for n in (32, 64))
    return orders(*(flow.solve(mesh, surfaces=ROUND, **options) for mesh in sequence))


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("slip", [False, True])
def test_orders_in_an_annulus(slip, k):
    """The walls get the flow's velocity on the true wall, and nothing of it off that wall."""

    def on_wall(x):
        radius = np.hypot(x[0], x[1])
        return flow.velocity(x * radius.round() / radius)

    flow = SWIRL if slip else WAVE[2]
    bcs = {"inner": hs.Slip() if slip else hs.Velocity(on_wall), "outer": hs.Velocity(on_wall)}
    h1, l2 = annular_orders(flow, degree=k, bcs=bcs)
    assert k + 0.75 < h1 < k + 1.4
    assert k + 1.75 < l2 < k + 2.4


@pytest.mark.parametrize("scheme", GENERAL)
def test_orders_on_polygons_inside_a_slip_wall(scheme):
    h1, l2 = annular_orders(SWIRL, "polygons", scheme=scheme, bcs={"outer": hs.Slip()})
    assert h1 > 1.75
    assert l2 > 2.75


def test_orders_between_spheres():
    """The inner sphere turns: u = (8 / r³ − 1) / 7 times its velocity, with a torque of 64π/7."""
    speed = "(8/(x^2+y^2+z^2)^1.5 - 1)/7"
    exact = Flow([f"-y*{speed}", f"x*{speed}", "0"], "0").data()["exact"]
    bcs = {"inner": hs.Velocity(lambda x: spin(x, 3)), "outer": hs.Velocity()}
    coarse, fine = (
        hs.StokesProblem(
            mesh_of(*meshes.shell(2 * n, n)),
            degree=2,
            force=[0, 0, 0],
            exact=exact,
            bcs=bcs,
            surfaces=ROUND,
        ).solve()
        for n in (1, 2)
    )
    assert orders(coarse, fine)[1] > 3
    assert fine.torque("outer") == pytest.approx([0, 0, 64 * np.pi / 7], abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", SIMPLICIAL + GENERAL)
def test_every_scheme_holds_its_polynomials_right_up_to_the_wall(scheme, dim):
    k = 1 + (scheme == "rhebergen-wells")
    flow = polynomial(dim, exact_degree(scheme, k))
    solution = flow.solve(ring(dim, scheme), scheme=scheme, degree=k, surfaces=ROUND)
    x = np.vstack([on_sphere(dim, 1), on_sphere(dim, 2)])
    expected = flow.velocity(np.pad(x.T, [(0, 3 - dim), (0, 0)])).T
    assert solution.probe(x)["reconstruction"] == pytest.approx(expected, abs=1e-8)
    with pytest.raises(hs.InputError, match="outside the mesh"):
        solution.probe(on_sphere(dim, 2.4)[0])


@parallel
@pytest.mark.parametrize("scheme", ["bdfm", "bdfm-full"])
def test_a_box_may_have_a_curved_side(scheme):
    """Its vertices lie on the wall y = sin(2πx) / 50, and u = (y, 0) is given there."""
    mesh = hs.family_mesh("square", cells=2, shape="box")
    bcs = dict.fromkeys(mesh.boundary_names, hs.Velocity(lambda x: [x[1], 0]))
    bcs["bottom"] = hs.Velocity(lambda x: [np.sin(2 * np.pi * x[0]) / 50, 0])
    surfaces = {"bottom": lambda x: x[1] - np.sin(2 * np.pi * x[0]) / 50}
    solution = hs.StokesProblem(mesh, scheme=scheme, bcs=bcs, surfaces=surfaces).solve()
    x = np.array([[0.25, 0.1], [0.75, -0.02]])
    assert solution.probe(x)["reconstruction"][:, 0] == pytest.approx(x[:, 1], abs=1e-9)


def couette(mesh, **options):
    bcs = {"inner": hs.Velocity(spin)}
    return hs.StokesProblem(mesh, **{"degree": 3, "bcs": bcs, **options}).solve()


TORQUE = 16 * np.pi / 3


@parallel
@pytest.mark.parametrize("options", [*ROUTES, {"stress": "symmetric", "degree": 4}], ids=str)
def test_couettes_torque(options):
    solution = couette(mesh_of(*meshes.annulus(32, 4)), surfaces=ROUND, **options)
    assert solution.torque("inner") == pytest.approx(-TORQUE, rel=1e-6)
    assert solution.torque("outer") == pytest.approx(TORQUE, rel=1e-6)
    assert solution.force("inner") == pytest.approx(0, abs=1e-7)
    assert solution.summary()["boundaries"]["outer"]["area"] == pytest.approx(4 * np.pi)
    assert solution.summary()["solver"] == options.get("solver", "direct")
    line = solution.sample([0, 0], [2.5 * np.cos(0.1), 2.5 * np.sin(0.1)], 6)
    speed = np.linalg.norm(line["reconstruction"], axis=1)
    assert speed == pytest.approx([np.nan, np.nan, 1, 7 / 18, 0, np.nan], abs=1e-4, nan_ok=True)


@parallel
def test_inertia_adds_only_a_pressure_to_couette_flow():
    """With u = (4 / r − r) / 3, p rises by ρ ∫ u² / r dr from wall to wall."""
    problem = hs.NavierStokesProblem(
        mesh_of(*meshes.annulus(32, 4)),
        degree=3,
        density=9,
        bcs={"inner": hs.Velocity(spin)},
        surfaces=ROUND,
    )
    solution = problem.solve()
    assert solution.torque("inner") == pytest.approx(-TORQUE, rel=1e-5)
    low, high = solution.probe([[0.6, 0.8], [1.2, 1.6]])["pressure"]
    assert high - low == pytest.approx(7.5 - 8 * np.log(2), rel=5e-3)


@parallel
def test_navier_slip_on_a_round_wall():
    """u = A r + B / r, with A + B = 1 and ℓ B / 2 = 2 A + B / 2; the torque is 4π B."""
    bcs = {"inner": hs.Velocity(spin), "outer": hs.Slip(length=0.5)}
    solution = couette(mesh_of(*meshes.annulus(32, 4)), surfaces=ROUND, bcs=bcs)
    assert solution.torque("outer") == pytest.approx(4 * np.pi * 8 / 7, rel=1e-5)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "options",
    [*ROUTES, {"stress": "symmetric"}, *({"scheme": s} for s in SIMPLICIAL[:2] + GENERAL)],
    ids=str,
)
def test_a_rigid_rotation_slips_without_shear(options, dim, shared_tmp):
    bcs = {"inner": hs.Velocity(lambda x: spin(x, dim)), "outer": hs.Slip()}
    mesh = ring(dim, options.get("scheme"))
    solution = hs.StokesProblem(mesh, bcs=bcs, surfaces=ROUND, **options).solve()
    x, small = on_sphere(dim, 2), 1e-7 if options.get("solver") == "iterative" else 1e-10
    assert solution.probe(x)["reconstruction"] == pytest.approx(spin(x.T, dim).T, abs=small)
    for name in ROUND:
        assert solution.torque(name) == pytest.approx(0, abs=100 * small)
    assert "slip wall" not in notes(solution)
    if options == {"scheme": "rtn-composite"}:
        solution.write(shared_tmp)


@parallel
def test_slip_on_a_bare_polygon_gets_a_note_and_a_free_spin_is_refused():
    bcs = {"inner": hs.Velocity(spin), "outer": hs.Slip()}
    assert "give that boundary its `surface`" in notes(couette(ring(2), bcs=bcs))
    with pytest.raises(hs.InputError, match="free to spin"):
        couette(ring(2), bcs=dict.fromkeys(ROUND, hs.Slip()), surfaces=ROUND)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", ["rtn", "botti-massa", "rtn-composite"])
def test_mass_is_conserved_and_a_gradient_force_moves_nothing(scheme, dim):
    bcs = {"inner": hs.Velocity(np.eye(dim)[0]), "outer": hs.Slip()}
    problem = hs.StokesProblem(ring(dim, scheme), scheme=scheme, bcs=bcs, surfaces=ROUND)
    stirred, x = problem.solve(), on_sphere(dim, 1.4)
    summary = stirred.summary()
    assert max(summary["divergence"], summary["normal_jump"]) < 1e-11
    assert [stirred.flux(name) for name in ROUND] == pytest.approx([0, 0], abs=1e-9)
    pressed = problem.solve(force=lambda x: [1e5 * np.cos(x[0]), 3e5 * x[1] ** 2, 0][:dim])
    assert pressed.probe(x)["velocity"] == pytest.approx(stirred.probe(x)["velocity"], abs=1e-7)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_buoyancy_and_flux_are_those_of_the_true_wall(dim):
    volume, down = np.pi * (dim + 1) / 3, -np.eye(dim)[-1]
    problem = hs.StokesProblem(ring(dim), force=down, surfaces=ROUND)
    assert problem.solve().force("inner") == pytest.approx(-volume * down, abs=1e-4)
    bcs = {"inner": hs.Velocity(lambda x, normal: -normal[:dim]), "outer": hs.Pressure()}
    blown = problem.solve(bcs=bcs)
    assert blown.flux("outer") == pytest.approx(dim * volume, rel=1e-3)
    assert "condition on 'outer' holds on its flat faces" in notes(blown)


@parallel
def test_a_pipe_with_flat_ends():
    """Its ends stay polygons, and so lack the little that flows past their rims."""
    bcs = {"left": hs.Pressure(4), "right": hs.Pressure(0)}
    solution = hs.StokesProblem(mesh_of(*pipe(4, 2)), bcs=bcs, surfaces={"tube": tube(1)}).solve()
    x = np.insert(on_sphere(2, 0.99), 0, 0.3, axis=1)
    assert solution.probe(x)["reconstruction"][:, 0] == pytest.approx(1 - 0.99**2, abs=1e-9)
    assert solution.flux("right") == pytest.approx(np.pi / 2, rel=1e-3)
    assert solution.flux("left") == pytest.approx(-solution.flux("right"), rel=1e-12)
    assert "wall ends on 'left', whose flat faces have 2.7% less area" in notes(solution)


def test_a_sphere_in_a_tube():
    """The value is NGSolve's, for a long tube of twice the sphere's radius."""
    solution = hs.StokesProblem(
        mesh_of(*ball_in_a_tube(4, 2)),
        degree=2,
        bcs={"ball": hs.Velocity([1, 0, 0])},
        surfaces={"ball": ball(1), "tube": tube(2)},
    ).solve()
    assert solution.force("ball")[0] == pytest.approx(-5.947374 * 6 * np.pi, rel=2e-3)


def curved_annulus(sides, order):
    """A DOLFINx mesh of this order, from a rectangle in polar coordinates."""
    points, cells, _ = meshes.annulus(sides, sides // 8)
    element = basix.ufl.element("Lagrange", "triangle", order, shape=(2,))
    z = (points @ [1, 1j])[cells]
    weights = np.column_stack(
        [1 - element.basix_element.points.sum(1), element.basix_element.points]
    )
    z = (
        z[:, :1]
        / abs(z[:, :1])
        * (abs(z) @ weights.T)
        * np.exp(1j * np.angle(z / z[:, :1]) @ weights.T)
    )
    x = np.column_stack([z.real.ravel(), z.imag.ravel()])
    _, first, nodes = np.unique(x.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    own = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    nodes = nodes.reshape(len(cells), -1)
    return dolfinx.mesh.create_mesh(MPI.COMM_WORLD, nodes[own], ufl.Mesh(element), x[first][own])


@parallel
def test_high_order_nodes_give_the_wall_and_refinement_keeps_it():
    bcs = {"inner": hs.Velocity(spin, where=lambda x: np.hypot(x[0], x[1]) < 1.5)}
    source = curved_annulus(16, 6)
    flat, curved, fine = (
        abs(couette(mesh, bcs=bcs).torque("inner") / TORQUE + 1)
        for mesh in (hs.Mesh(source, curved=False), hs.Mesh(source), hs.Mesh(source).refine())
    )
    assert flat > 1e-2 and curved < 1e-4 and fine < 1e-6


@parallel
def test_refinement_onto_surfaces():
    sequence = [ring(2)]
    for _ in range(2):
        sequence.append(sequence[-1].refine(surfaces=ROUND))
    errors = [couette(mesh, surfaces=ROUND, degree=2).torque("outer") - TORQUE for mesh in sequence]
    assert abs(errors[2]) < abs(errors[1]) / 16 < abs(errors[0]) / 16**2


@parallel
def test_the_nodes_of_gmsh_files():
    """In 3D, where a curved boundary ends on a flat one, the flux past that rim is of order 4."""
    disc, prisms = (hs.read_mesh(DATA / "curved" / name) for name in ("disc.msh", "prisms.msh"))
    wall = hs.StokesProblem(disc).solve().summary()["boundaries"][disc.boundary_names[0]]
    assert wall["area"] == pytest.approx(2 * np.pi, rel=1e-3)
    assert polynomial(2, 2).solve(disc).errors()["reconstruction_l2"] < 1e-12
    assert orders(*map(polynomial(3, 2).solve, (prisms, prisms.refine())))[1] > 3.7


@parallel
@pytest.mark.parametrize(
    ("heights", "error", "note"),
    [
        (0.9, 1e-4, "^((?!true wall).)*$"),
        (3, 1e-3, "'inner' lies far from 24 of its 24 curved faces: by up to 2.7 times"),
        (20, 3e-2, "'inner' lies too far from 24 of its 24 curved faces.*by up to 18 times.*flat"),
    ],
)
def test_thin_cells_beside_the_wall(heights, error, note):
    first = (1 - np.cos(np.pi / 24)) / heights
    radii = 1 + np.append(0, np.geomspace(first, 1, 9))
    solution = couette(mesh_of(*meshes.annulus(24, 0, radii=radii)), surfaces=ROUND)
    assert solution.torque("outer") == pytest.approx(TORQUE, rel=error)
    assert re.search(note, notes(solution))


@parallel
@pytest.mark.parametrize(
    ("surfaces", "message"),
    [
        ({"inner": ball(1.01)}, r"'inner' does not pass through .* misses \(.*\) by 0.01"),
        ({"inner": lambda x: 1 + x[0] ** 2}, "has no smooth zero near"),
        ({"inner": lambda x: x}, "must return one number for each point"),
        ({"inner": 1.0}, "must be a function of x"),
        ({"iner": ball(1)}, "Did you mean 'inner'"),
        ([ball(1)], "must map boundaries to functions"),
    ],
)
def test_refusals(surfaces, message):
    with pytest.raises(hs.InputError, match=message):
        hs.StokesProblem(ring(2), surfaces=surfaces)


@parallel
def test_the_wall_shear_stress_is_that_of_the_true_wall(shared_tmp):
    """Couette flow drags the inner cylinder back by 8/3, and Poiseuille flow its pipe on by 1."""
    errors = []
    for sides in (16, 32):
        bcs = {"inner": hs.Velocity(lambda x: [-x[1], x[0]])}
        mesh = mesh_of(*meshes.annulus(sides, sides // 8))
        solution = hs.StokesProblem(mesh, degree=3, bcs=bcs, surfaces=ROUND).solve()
        shear = solution.wall_shear_stress("inner")
        x, y = shear.function_space.tabulate_dof_coordinates().T[:2]
        expected = 8 / 3 * np.transpose([y, -x]) / np.hypot(x, y)[:, None]
        error = np.abs(shear.x.array.reshape(-1, 2) - expected).max(initial=0)
        errors.append(mesh.comm.allreduce(error, MPI.MAX))
    assert errors[1] < min(errors[0] / 10, 2e-3)

    bcs, mesh = {"right": hs.Periodic("left", pressure_drop=2)}, mesh_of(*pipe(4, 1))
    hs.StokesProblem(mesh, bcs=bcs, surfaces={"tube": tube(1)}).solve().write(shared_tmp)
    shear = hs.load(shared_tmp).wall_shear_stress("tube").x.array.reshape(-1, 3)
    assert np.abs(shear - [1, 0, 0]).max(initial=0) < 1e-4
