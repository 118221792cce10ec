"""Velocity, traction and slip boundaries, their forces, and what is refused."""

import itertools

import meshes
import numpy as np
import pytest
from flows import ALL_SCHEMES, SMOOTH

import hybrid_stokes as hs


def box(scheme="rtn", dim=2, turn=None):
    recipe = {"bdfm": meshes.boxes, "poly": meshes.mixed}.get(scheme[:4], meshes.simplices)
    points, cells = (meshes.mixed if scheme == "rtn-composite" else recipe)(dim, 5 - dim)
    boundaries = meshes.sides(points, cells)
    return hs.Mesh.from_arrays(
        points if turn is None else points @ turn, cells, boundaries=boundaries
    )


def parabola(x):
    return [4 * x[1] * (1 - x[1]), 0]


@pytest.mark.parallel
@pytest.mark.parametrize(("scheme", "dim"), list(itertools.product(ALL_SCHEMES, [2, 3])))
def test_half_a_channel_with_slip_in_any_direction(scheme, dim):
    """u = (1 − y²) e_x and p = 2ν(1 − x), in a turned frame."""
    turn = np.linalg.qr(np.random.default_rng(dim).normal(size=(dim, dim))).Q
    e_x, e_y, nu = turn[0], turn[1], 0.25
    bcs = {
        "left": hs.Velocity(lambda x: np.outer(e_x, 1 - (e_y @ x[:dim]) ** 2)),
        "right": hs.Traction(),
        **dict.fromkeys(["bottom", "back", "front"][: 2 * dim - 3], hs.Slip()),
    }
    degree, solver = 1 + (scheme == "rhebergen-wells"), ("direct", "iterative")[len(scheme) % 2]
    solution = hs.StokesProblem(
        box(scheme, dim, turn), scheme=scheme, degree=degree, viscosity=nu, bcs=bcs, solver=solver
    ).solve()

    y = np.random.default_rng(0).uniform(0, 1, (10, dim))
    found, close = solution.probe(y @ turn), {"atol": 1e-7, "rtol": 0}
    np.testing.assert_allclose(found["reconstruction"], np.outer(1 - y[:, 1] ** 2, e_x), **close)
    np.testing.assert_allclose(found["pressure"], 2 * nu * (1 - y[:, 0]), **close)
    fluxes = [solution.flux(name) for name in ("left", "right", "bottom")]
    np.testing.assert_allclose(fluxes, [-2 / 3, 2 / 3, 0], **close)
    np.testing.assert_allclose(solution.force("top"), 2 * nu * e_x + nu * e_y, **close)
    np.testing.assert_allclose(solution.force("bottom"), -nu * e_y, **close)
    np.testing.assert_allclose(solution.force("left"), -2 * nu * e_x - nu * e_y, **close)


@pytest.mark.parametrize("scheme", ALL_SCHEMES)
def test_the_forces_on_the_boundary_add_up_to_the_body_force(scheme):
    mesh, bcs = box(scheme), {"right": hs.Traction([1, 2]), "top": hs.Slip()}
    for stress in ("gradient", "symmetric"):
        solution = hs.StokesProblem(
            mesh, scheme=scheme, stress=stress, bcs=bcs, force=lambda x: [x[1], 3]
        ).solve()
        total = sum(solution.force(name) for name in mesh.boundary_names)
        np.testing.assert_allclose(total, [0.5, 3], atol=1e-11)
    np.testing.assert_allclose(solution.force("right"), [-1, -2], atol=1e-11)


@pytest.mark.parametrize("scheme", ["botti-massa", "rtn"])
def test_a_traction_boundary_keeps_the_robustness(scheme):
    mesh, flow = box(), SMOOTH[2]
    viscous, inviscid = (
        flow.solve(
            mesh, nu, scheme=scheme, bcs={"right": hs.Traction(flow.traction([1, 0], nu))}
        ).errors()["reconstruction_h1"]
        for nu in (1, 1e-8)
    )
    assert inviscid == pytest.approx(viscous, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{}, {"solver": "iterative"}, {"condensation": "petsc"}])
def test_separate_pieces_each_have_their_own_pressure_constant(options):
    points, cells = meshes.simplices(2, 3)
    mesh = hs.Mesh.from_arrays(
        np.vstack([points + np.array([2 * i, 0]) for i in range(3)]),
        np.vstack([np.array(cells) + i * len(points) for i in range(3)]),
    )
    bcs = {"end": hs.Traction([-7, 0], where=lambda x: x[0] > 5 - 1e-9)}
    solution = hs.StokesProblem(mesh, force=[1, 0], bcs=bcs, **options).solve()
    found = solution.probe([[0.75, 0.5], [2.25, 0.5], [4.5, 0.5]])
    np.testing.assert_allclose(found["pressure"], [0.25, -0.25, 6.5], atol=1e-8)
    assert any("3 separate pieces" in note for note in solution.summary()["notes"])


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("bcs", "message"),
    [
        ({"left": hs.Velocity(parabola)}, "net inflow of 0.6667"),
        ({"left": hs.Velocity([1, 0]), "right": hs.Velocity([1.001, 0])}, "net outflow of 0.001"),
        (dict.fromkeys(["left", "right", "top", "bottom"], hs.Traction()), "free to drift"),
        (
            {"left": hs.Traction(), "right": hs.Traction(), "top": hs.Slip(), "bottom": hs.Slip()},
            r"free to drift along \(1, 0\)",
        ),
        (
            {"top": hs.Slip(), "high": hs.Velocity(where=lambda x: x[1] > 0.9)},
            "'top' and 'high' differ",
        ),
        (
            {"top": hs.Velocity([1, 0]), "high": hs.Velocity(where=lambda x: x[1] > 0.99)},
            "'top' and 'high' differ",
        ),
        ({"far": hs.Slip(where=lambda x: x[0] > 2)}, "matches no boundary face"),
        ({"far": hs.Slip(where=lambda x: x[0])}, "one boolean for each point"),
        ({"lfet": hs.Slip()}, "Did you mean 'left'"),
        ({"left": hs.Slip(), "LEFT": hs.Slip()}, "two conditions"),
        ({"left": [1, 0]}, "must be a Velocity"),
        ({"top": hs.Velocity([1, 0, 0])}, "needs 2 components, and has 3"),
        ({"top": hs.Velocity(lambda x: x[0])}, "must return 2 components"),
        ({"top": hs.Velocity(lambda x: [np.sqrt(x[0] - 0.1), 0])}, "NaN or infinite at"),
        ({"top": hs.Velocity("fast")}, "must be numbers"),
    ],
)
def test_refusals(bcs, message):
    with pytest.raises(hs.InputError, match=message):
        hs.StokesProblem(box(), bcs=bcs).solve()


def test_equal_conditions_may_overlap():
    lid = {
        "TOP": hs.Velocity([1, 0]),
        "lid": hs.Velocity(lambda x: [1, 0], where=lambda x: x[1] > 0.99),
    }
    solution = hs.StokesProblem(box(), bcs=lid).solve()
    assert solution.force("lid") == pytest.approx(solution.force("top"))
    assert solution.summary()["faces_left_over"] == 9


def test_a_net_flux_from_faceting_is_removed():
    """A source between two circles, the outer one cut into half as many chords."""
    inner = np.exp(2j * np.pi * np.arange(32) / 32)
    z = np.concatenate([inner, 2 * inner[::2]])
    cells = [[2 * i, 2 * i + 1, (2 * i + 2) % 32, 32 + (i + 1) % 16, 32 + i] for i in range(16)]
    bcs = {
        "in": hs.Velocity(
            lambda x: x[:2] / np.hypot(*x[:2]), where=lambda x: np.hypot(*x[:2]) < 1.5
        ),
        "out": hs.Velocity(lambda x: x[:2] / 4, where=lambda x: np.hypot(*x[:2]) > 1.5),
    }
    mesh = hs.Mesh.from_arrays(np.column_stack([z.real, z.imag]), cells)
    summary = hs.StokesProblem(mesh, bcs=bcs).solve().summary()
    fluxes = [entry["flux"] for entry in summary["boundaries"].values()]
    assert fluxes == pytest.approx([-2 * np.pi, 2 * np.pi], rel=0.02)
    assert max(abs(sum(fluxes)), summary["divergence"], summary["normal_jump"]) < 1e-12
    assert any("net flux" in note for note in summary["notes"])


def test_a_net_flux_from_quadrature_is_removed():
    jet = hs.Velocity(lambda x: [5.0 * (np.abs(x[1] - 0.47) < 0.1), 0])
    solution = hs.StokesProblem(box(), bcs={"left": jet, "right": hs.Velocity([1, 0])}).solve()
    assert solution.flux("left") + solution.flux("right") == pytest.approx(0, abs=1e-13)
    assert solution.flux("top") == 0


def notes(mesh, bcs):
    return " ".join(hs.StokesProblem(mesh, bcs=bcs).solve().summary()["notes"])


@pytest.mark.parallel
def test_a_bend_elsewhere_excuses_no_net_flux():
    points, cells = meshes.boxes(2, 4)
    points[:, 1] += 0.3 * (1 - points[:, 1]) * np.minimum(points[:, 0], 1 - points[:, 0])
    bcs = {
        "lid": hs.Velocity([1, 0], where=lambda x: x[1] > 1 - 1e-9),
        "inlet": hs.Velocity([0.02, 0], where=lambda x: x[0] < 1e-9),
    }
    with pytest.raises(hs.InputError, match=r"net inflow of 0\.02 "):
        notes(hs.Mesh.from_arrays(points, cells), bcs)


@pytest.mark.parallel
def test_a_jump_inside_a_face_gets_a_note():
    mesh, outlet = hs.family_mesh("square", cells=8), {"right": hs.Traction()}
    for width, noted in ((0.05, True), (0.125, False)):
        jet = hs.Velocity(lambda x, width=width: [np.abs(x[1] - 0.5) < width, 0])
        assert ("is uncertain by" in notes(mesh, outlet | {"left": jet})) == noted


ENDS = {
    "in": hs.Traction([1, 0], where=lambda x: x[0] < 1e-12),
    "out": hs.Traction(where=lambda x: x[0] > 1 - 1e-12),
}


@pytest.mark.parallel
def test_a_flow_that_almost_drifts_gets_a_note():
    points, cells = meshes.boxes(2, 4)
    points[:, 1] *= 1 + 0.02 * points[:, 0] * (1 - points[:, 0])
    walls = {"walls": hs.Slip(where=lambda x: np.abs(x[0] - 0.5) < 0.49)}
    assert "holds the flow along (1, 0)" in notes(hs.Mesh.from_arrays(points, cells), ENDS | walls)
