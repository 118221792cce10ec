"""The derived fields and the picture, against flows that are known."""

from mpi4py import MPI

import dolfinx
import flows
import meshes
import numpy as np
import pytest

import hybrid_stokes as hs
from hybrid_stokes.output.raster import choose_view, rasterise

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD


def at_nodes(function):
    """The nodes (3, n) of all ranks, and the values (components, n) there."""
    space = function.function_space
    x, values = space.tabulate_dof_coordinates(), function.x.array.reshape(-1, space.value_size)
    return (np.concatenate(COMM.allgather(array)).T for array in (x, values))


def ring(n=6):
    points, cells = meshes.simplices(2, n)
    return points, cells[np.abs(points[cells].mean(axis=1) - 0.5).max(axis=1) > 1 / 6]


def two_squares():
    points, cells = meshes.simplices(2, 3)
    return np.vstack([points, points + np.array([2, 0])]), np.vstack([cells, cells + len(points)])


@pytest.mark.parametrize(
    ("make", "scheme"),
    [
        (ring, "rtn"),
        (ring, "botti-massa"),
        (ring, "polytopal"),
        (lambda: meshes.simplices(2, 1), "polytopal"),
        (lambda: meshes.boxes(2, 4), "bdfm"),
        (lambda: meshes.u_shapes(2), "rtn-composite"),
    ],
)
def test_stream_function_is_exact_and_zero_on_the_wall(make, scheme):
    flow = flows.Flow(["x^2+2*y", "-2*x*y"], "x")  # only the bottom and the left are walls
    solution = flow.solve(hs.Mesh.from_arrays(*meshes.shuffled(*make())), scheme=scheme, degree=2)
    (x, y, _), (psi,) = at_nodes(solution.stream_function)
    assert psi == pytest.approx(x**2 * y + y**2, abs=1e-9)


@pytest.mark.parametrize("scheme", flows.ALL_SCHEMES)
def test_every_scheme_writes_on_a_mesh_without_ghosts(scheme, shared_tmp):
    box = scheme.startswith("bdfm") or scheme == "rtn-composite"
    cell = dolfinx.mesh.CellType.quadrilateral if box else dolfinx.mesh.CellType.triangle
    square = dolfinx.mesh.create_unit_square(
        COMM, 4, 3, cell, ghost_mode=dolfinx.mesh.GhostMode.none
    )
    degree = int(scheme == "rhebergen-wells")
    solution = flows.Flow(["2", "0"], "0").solve(hs.Mesh(square), scheme=scheme, degree=degree)
    solution.write(shared_tmp)
    assert (shared_tmp / "flow.pvtu").is_file()
    (_, y, _), (psi,) = at_nodes(solution.stream_function)
    assert psi == pytest.approx(2 * y, abs=1e-10)
    for field in (solution.vorticity, solution.wall_shear_stress()):
        assert np.abs(field.x.array).max(initial=0) < 1e-9


@pytest.mark.parametrize("scheme", ["rtn", "polytopal"])
def test_each_part_has_its_own_zero(scheme):
    solution = flows.Flow(["1+y", "0"], "0").solve(
        hs.Mesh.from_arrays(*two_squares()), scheme=scheme
    )
    (_, y, _), (psi,) = at_nodes(solution.stream_function)
    assert psi == pytest.approx(y + y**2 / 2, abs=1e-9)


@pytest.mark.parametrize("scheme", ["rtn", "polytopal"])
def test_stream_function_steps_by_the_flux_of_a_source(scheme):
    flow = flows.Flow([f"({t}-0.5)/((x-0.5)^2+(y-0.5)^2)" for t in "xy"], "0")
    solution = flow.solve(hs.Mesh.from_arrays(*ring(12)), scheme=scheme, degree=2)
    (x, y, _), (psi,) = at_nodes(solution.stream_function)
    turned = np.exp(1j * (psi - np.arctan2(y - 0.5, x - 0.5)))
    assert np.abs(turned - turned.mean()).max() < 2e-3


def test_stream_function_of_a_velocity_that_is_not_conforming_converges():
    errors = []
    for level in (1, 2):
        solution = flows.TRIG.solve(hs.family_mesh("hexa", level=level), scheme="polytopal")
        (x, y, _), (psi,) = at_nodes(solution.stream_function)
        errors.append(np.std(psi - np.sin(2 * x + 1) * np.cos(3 * y) - x * y))
    assert errors[1] < min(errors[0] / 7, 1e-4)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shape", ["simplex", "box"])
def test_poiseuille_flow(dim, shape):
    mesh = hs.family_mesh("square" if dim == 2 else "cube", cells=2, shape=shape)
    solution = flows.Flow(["y*(1-y)", "0", "0"][:dim], "0").solve(mesh, 3.0)
    x, vorticity = at_nodes(solution.vorticity)
    assert vorticity[-1] == pytest.approx(2 * x[1] - 1, abs=1e-8)

    x, stress = at_nodes(solution.wall_shear_stress("Bottom"))
    assert x.size and not x[1].any()
    assert pytest.approx(np.tile(3 * np.eye(dim)[0], (x.shape[1], 1)), abs=1e-8) == stress.T
    x, stress = at_nodes(solution.wall_shear_stress("left"))
    assert stress[1] == pytest.approx(3 * (1 - 2 * x[1]), abs=1e-8)
    whole = solution.wall_shear_stress().function_space.mesh.topology.index_map(dim - 1)
    assert whole.size_global == (8 if dim == 2 else 48 if shape == "simplex" else 24)

    line = solution.sample([0.3, 0, 0.4][:dim], [0.3, 2, 0.4][:dim], 9)
    y = np.linspace(0, 1, 5)
    assert line["reconstruction"][:5, 0] == pytest.approx(y * (1 - y), abs=1e-9)
    assert np.isnan(line["pressure"][5:]).all()


def test_refusals():
    solution = hs.StokesProblem(hs.family_mesh("cube", cells=1)).solve()
    with pytest.raises(hs.InputError, match="only a 2D flow"):
        _ = solution.stream_function
    with pytest.raises(hs.InputError, match="Did you mean 'top'"):
        solution.wall_shear_stress("tpo")
    with pytest.raises(hs.InputError, match="number of points"):
        solution.sample([0, 0, 0], [1, 1, 1], 1)
    with pytest.raises(hs.InputError, match="one point as its start"):
        solution.sample([], [1, 1, 1])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("make", [meshes.simplices, meshes.boxes])
def test_pixels_hold_the_flow_and_nothing_outside(make, dim):
    points, cells = make(dim, 2)
    turn = meshes.moved(np.eye(dim))
    flow = flows.polynomial(dim, 2)
    u = flow.solve(hs.Mesh.from_arrays(points @ turn, cells))._flow.reconstruction
    view = choose_view(u)
    image = COMM.bcast(rasterise(view, [u])).reshape(dim, -1)
    x = np.zeros((3, image.shape[1]))
    x[:dim] = view.low[:, None]
    pixels = np.reshape(np.meshgrid(*map(np.arange, view.counts)), (2, -1))
    x[view.axes] += (pixels + 0.5) * view.pixel[:, None]
    inside = np.abs(turn @ x[:dim] - 0.5).max(axis=0) < 0.5
    assert inside.mean() > 0.3
    assert np.array_equal(np.isfinite(image[0]), inside)
    assert np.abs(image - flow.velocity(x))[:, inside].max() < 1e-8


def panels(mesh, **options):
    """The picture's two panels, on rank 0."""
    figure = hs.StokesProblem(mesh, **options).solve().plot()
    assert (figure is None) == (COMM.rank > 0)
    if figure is None:
        return None
    assert figure._repr_png_().startswith(b"\x89PNG")
    return [axes for axes in figure.axes if axes.images]


def test_streamlines_of_a_shear_flow_are_level_and_its_pressure_is_plain():
    if shown := panels(hs.family_mesh("hexa", level=0), **flows.Flow(["y", "0"], "0").data()):
        lines = [line for (line,) in shown[0].collections[0].allsegs]
        assert max(np.ptp(line[:, 1]) for line in lines) < 1e-9
        heights = np.array([line[0, 1] for line in lines])
        assert heights**2 == pytest.approx((np.arange(16) + 0.5) / 16, abs=0.01)
        assert np.ptp(shown[1].images[0].get_array()) == 0


@pytest.mark.parametrize("gravity", [0, 9810])
def test_still_water_shows_no_streamlines(gravity):
    if shown := panels(hs.family_mesh("tri", level=1), force=[0, -gravity], viscosity=1e-3):
        assert "zero" in shown[0].get_title("left")
        assert not shown[0].collections


def test_singular_corners_do_not_take_all_the_colours():
    if shown := panels(hs.family_mesh("square", cells=16), bcs={"top": hs.Velocity([1, 0])}):
        image = shown[1].images[0]
        assert 0 < image.get_clim()[1] < image.get_array().max() / 3


def test_the_slice_lies_along_the_flow():
    if shown := panels(hs.family_mesh("cube", cells=2), bcs={"top": hs.Velocity([0, 0, 1])}):
        assert shown[0].get_title("left") == "speed at x = 0.5"
