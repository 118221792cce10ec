"""A flow rate enters, and a pressure lets it leave, as the developed flow of that duct."""

import dolfinx
import meshes
import numpy as np
import pytest

import hybrid_stokes as hs


def side(axis, value):
    return lambda x: np.abs(x[axis] - value) < 1e-9


def duct(mesh, rate=2.0, bcs=None, axis=0, length=1, **options):
    ends = {
        "in": hs.FlowRate(rate, where=side(axis, 0)),
        "out": hs.Pressure(5, where=side(axis, length)),
    }
    return hs.StokesProblem(mesh, bcs=ends | (bcs or {}), **options).solve()


def assert_developed(solution, across, speed, gradient, rtol=1e-9):
    """At the inlet, half way and at the outlet of a duct along x."""
    for x in (0, 0.5, 1):
        found = solution.probe([[x, *across]])
        expected = [speed] + [0] * len(across)
        np.testing.assert_allclose(found["reconstruction"][0], expected, atol=rtol * abs(speed))
        assert found["pressure"][0] - 5 == pytest.approx(
            gradient * (1 - x), abs=rtol * (abs(gradient) or 1)
        )


def test_an_inlet_of_one_face():
    assert_developed(duct(hs.family_mesh("square", cells=[2, 1])), [0.3], 12 * 0.3 * 0.7, 24)


def test_an_inlet_with_no_rim():
    bcs = {"top": hs.Periodic("bottom")}
    assert_developed(duct(hs.family_mesh("square", cells=2), bcs=bcs, drag=3), [0.3], 2, 6)


@pytest.mark.parallel
@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
@pytest.mark.parametrize("cells", [meshes.simplices, meshes.boxes, meshes.voronoi])
@pytest.mark.parametrize("dim", [2, 3])
def test_between_plates(dim, cells, stress):
    slip = {"sides": hs.Slip(where=lambda x: np.abs(x[2] - 0.5) > 0.5 - 1e-9)} if dim == 3 else {}
    solution = duct(hs.Mesh.from_arrays(*cells(dim, 5 - dim)), bcs=slip, stress=stress)
    assert_developed(solution, [0.3, 0.4][: dim - 1], 12 * 0.3 * 0.7, 24)
    assert solution.flux("in") == pytest.approx(-2, rel=1e-13)
    assert solution.summary()["boundaries"]["in"]["condition"] == "flow_rate"
    assert not any("'in'" in note for note in solution.summary()["notes"])


@pytest.mark.parallel
def test_beside_slip_and_periodic_walls():
    cube, square = hs.family_mesh("cube", cells=2), hs.family_mesh("square", cells=2)
    assert_developed(duct(cube, bcs={"front": hs.Periodic("back")}), [0.5, 0.2], 3, 24)
    half = duct(square, -2, bcs={"top": hs.Slip()})
    assert_developed(half, [1], -3, -6)
    navier = duct(square, 1.6, bcs=dict.fromkeys(["top", "bottom"], hs.Slip(length=0.1)))
    assert_developed(navier, [0], 0.6, 12)
    assert_developed(duct(square, bcs={"top": hs.Periodic("bottom")}), [0.3], 2, 0)


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
def test_a_square_duct_meets_its_series(stress):
    n = np.arange(1, 200, 2)
    conductance = 1 / 12 - 16 / np.pi**5 * (np.tanh(n * np.pi / 2) / n**5).sum()
    centre = 1 / 8 - 4 / np.pi**3 * ((-1) ** (n // 2) / n**3 / np.cosh(n * np.pi / 2)).sum()
    mesh = hs.family_mesh("cube", cells=[2, 5, 5], shape="box")
    solution = duct(mesh, conductance, degree=3, stress=stress)
    assert_developed(solution, [0.5, 0.5], centre, 1, rtol=3e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("slip", [0, 0.25])
def test_a_round_pipe_of_eight_sides(slip):
    """The profile is the circle's, and not the octagon's."""
    angles = np.arange(8) * np.pi / 4
    disc = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    points, cells = meshes.extruded(disc, [[i, (i + 1) % 8, 8] for i in range(8)], 2)
    mesh, where = hs.Mesh.from_arrays(points, cells), lambda x: np.hypot(x[0], x[1]) > 0.9
    wall = hs.Slip(length=slip, where=where) if slip else hs.Velocity(where=where)
    surfaces = {"wall": lambda x: x[0] ** 2 + x[1] ** 2 - 1}
    solution = duct(mesh, bcs={"wall": wall}, axis=2, surfaces=surfaces)
    w = solution.probe([[r, 0.1, z] for z in (0, 0.5, 1) for r in (0, 0.8)])["reconstruction"][:, 2]
    expected = np.tile(1 + 2 * slip - 0.01 - np.array([0, 0.64]), 3)
    np.testing.assert_allclose(w / w[0], expected / expected[0], rtol=1e-8)
    assert solution.flux("out") == pytest.approx(2, rel=1e-9)


@pytest.mark.parallel
def test_the_profile_is_that_of_the_fluid():
    mesh = hs.family_mesh("square", cells=[2, 8])
    half = {"top": hs.Slip()}
    layers = duct(mesh, 1 / 24 + 7 / 72, half, viscosity=lambda x: np.where(x[1] < 0.5, 3, 1))
    assert_developed(layers, [1], 1 / 4, 1)
    porous = duct(mesh, (1 - np.tanh(3) / 3) / 9, half, drag=9, degree=3)
    assert_developed(porous, [1], (1 - 1 / np.cosh(3)) / 9, 1, rtol=1e-5)
    thinning = duct(mesh, 1 / 4, half, viscosity=lambda x, shear_rate: shear_rate**-0.5, degree=2)
    assert_developed(thinning, [1], 1 / 3, 1, rtol=1e-6)


def test_a_plate_that_reaches_the_inlet_divides_the_flow():
    points, cells = meshes.grid(2, 4)
    on = np.flatnonzero(np.isclose(points[:, 1], 0.25))
    on = on[np.argsort(points[on, 0])]
    mesh = hs.Mesh.from_arrays(points, cells, boundaries={"plate": np.c_[on[:-1], on[1:]]})
    solution = duct(mesh, (0.25**3 + 0.75**3) / 12, {"plate": hs.Velocity()})
    assert_developed(solution, [0.125], 0.25**2 / 8, 1)
    assert "2 separate openings" in " ".join(solution.summary()["notes"])


def test_flow_rates_close_a_domain_and_are_read_anew():
    mesh = hs.family_mesh("square", cells=2, size=1e-4)
    rate = dolfinx.fem.Constant(mesh.dolfinx, 2e-7)
    problem = hs.StokesProblem(mesh, bcs={"left": hs.FlowRate(rate), "right": hs.FlowRate(-1e-7)})
    with pytest.raises(hs.InputError, match="net inflow of 1e-07"):
        problem.solve()
    rate.value = 1e-7
    assert problem.solve().probe([[5e-5, 5e-5]])["reconstruction"][0, 0] == pytest.approx(1.5e-3)


def test_what_is_no_straight_duct_is_said():
    points, cells = meshes.simplices(2, 2)
    sheared = hs.Mesh.from_arrays(points @ [[1, 1], [0, 1]], cells)
    assert "lean by about 45 degrees" in " ".join(duct(sheared).summary()["notes"])
    mesh = hs.family_mesh("square", cells=2)
    assert "moves along" in " ".join(
        duct(mesh, bcs={"top": hs.Velocity([1, 0])}).summary()["notes"]
    )
    low = hs.FlowRate(1, where=lambda x: (x[0] == 0) & (x[1] < 0.5))
    for bcs, message in [
        ({"in": hs.FlowRate(1, where=lambda x: x[0] < 0.3)}, "must be a flat section"),
        ({"in": low, "top": hs.Periodic("bottom")}, "does not lead back"),
        ({"left": hs.Velocity([1, 0])}, "Give each face one condition"),
        ({"in": hs.FlowRate([1, 0], where=side(0, 0))}, "needs one number"),
        ({"in": hs.FlowRate(lambda x, t: 1, where=side(0, 0))}, "function of t alone"),
        ({"in": hs.FlowRate(np.sin, where=side(0, 0))}, "this flow is steady"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            duct(mesh, bcs=bcs).summary()


def rough_duct(dim, bulge):
    """Its inlet is pushed in by `bulge` in the middle."""
    points, cells = meshes.simplices(dim, 6 - dim)
    bump = np.prod(np.sin(np.pi * points[:, 1:]), axis=1)
    points[:, 0] += bulge * bump * (points[:, 0] == 0)
    mesh = hs.Mesh.from_arrays(points, cells)
    bcs = {"sides": hs.Slip(where=lambda x: np.abs(x[2] - 0.5) > 0.5 - 1e-9)} if dim == 3 else {}
    bcs["in"] = hs.FlowRate(2, where=lambda x: (x[0] < 0.3) & (abs(x[1:dim] - 0.5) < 0.49).all(0))
    return duct(mesh, bcs=bcs)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_rough_cap_lets_in_the_developed_flow(dim):
    solution = rough_duct(dim, 0.04)
    found = solution.probe([[0.05, 0.3, 0.4][:dim]])
    assert found["reconstruction"][0] == pytest.approx([12 * 0.3 * 0.7, 0, 0][:dim], abs=1e-9)
    assert found["pressure"][0] == pytest.approx(5 + 24 * 0.95)
    assert solution.flux("in") == pytest.approx(-2, rel=1e-13)
    assert "'in' is flat only to" in " ".join(solution.summary()["notes"])
    with pytest.raises(
        hs.InputError, match=r"leaves its plane by .* 5% is the limit\. Cut it flat"
    ):
        rough_duct(dim, 0.2)


@pytest.mark.parallel
def test_two_slightly_rough_openings_share_the_flow():
    points, cells = meshes.grid(2, 6)
    points[(points[:, 0] == 0) & np.isclose(points[:, 1], 1 / 6), 0] = 0.005
    ends = hs.FlowRate(1, where=lambda x: (x[0] < 0.04) & (np.abs(x[1] - 0.5) > 0.16))
    solution = duct(hs.Mesh.from_arrays(points, cells), bcs={"in": ends})
    assert solution.flux("out") == pytest.approx(1)
    lower, upper = solution.probe([[0.02, 0.2], [0.02, 0.8]])["reconstruction"][:, 0]
    assert lower == pytest.approx(upper, rel=0.03)
    assert "'in' is flat only to" in " ".join(solution.summary()["notes"])


def test_two_openings_that_point_different_ways_are_refused():
    points, cells = meshes.grid(2, 4)
    points[(points[:, 0] == 0) & (points[:, 1] == 1), 0] = 0.03
    ends = hs.FlowRate(1, where=lambda x: (x[0] < 0.04) & (np.abs(x[1] - 0.5) > 0.2))
    with pytest.raises(hs.InputError, match="several openings"):
        duct(hs.Mesh.from_arrays(points, cells), bcs={"in": ends})


def test_a_yield_stress_in_a_duct_in_3d():
    """Buckingham's law between plates: the plug is 0.4 wide, and moves at 0.225."""
    solution = duct(
        hs.family_mesh("cube", cells=[1, 10, 1], shape="box"),
        5 / 12 * (1 - 1.5 * 0.4 + 0.5 * 0.4**3),
        {"front": hs.Slip(), "back": hs.Slip()},
        viscosity=lambda x, shear_rate: 1 - np.expm1(-1e4 * shear_rate) / shear_rate,
    )
    assert solution.probe([[0, 0.45, 0.3]])["reconstruction"][0, 0] == pytest.approx(0.225, 1e-3)
    assert solution.force("top")[0] == pytest.approx(2.5, rel=1e-2)
