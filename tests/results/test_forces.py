"""Forces and torques are the physical ones, on any part of a boundary."""

import meshes
import numpy as np
import pytest
from flows import polynomial

import hybrid_stokes as hs

pytestmark = pytest.mark.parallel


def box(make, dim):
    points, cells = make(dim, 2)
    return hs.Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_fluid_in_rigid_rotation_has_no_stress(dim):
    mesh = box(meshes.simplices, dim)
    turning = hs.Velocity(lambda x: np.cross([0.3, 0.2, 1] if dim == 3 else [0, 0, 1], x.T).T[:dim])
    solution = hs.StokesProblem(mesh, bcs=dict.fromkeys(mesh.boundary_names, turning)).solve()
    for name in mesh.boundary_names:
        assert np.abs([*solution.force(name), *np.ravel(solution.torque(name))]).max() < 1e-12


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
@pytest.mark.parametrize("make", [meshes.simplices, meshes.boxes, meshes.mixed])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_polynomial_flow_gives_its_cauchy_traction(dim, make, stress):
    mesh, flow, mu, n = box(make, dim), polynomial(dim, 2), 0.7, np.eye(dim)[0]

    def traction(x, transposed=1):
        G = flow.gradient(x)
        return mu * (G[:, 0] + transposed * G[0]) - n[:, None] * flow.pressure(x)

    given = hs.Traction(lambda x: traction(x, stress == "symmetric"))
    solution = flow.solve(mesh, mu, stress=stress, bcs={"right": given})
    t, w = np.polynomial.legendre.leggauss(3)
    grid = np.array(np.meshgrid(*[(t + 1) / 2] * (dim - 1))).reshape(dim - 1, -1)
    weights = np.prod(np.meshgrid(*[w / 2] * (dim - 1)), axis=0).ravel()
    for name, position, sign in (("left", 0, 1), ("right", 1, -1)):
        x = np.vstack([np.full(len(weights), position), grid, np.zeros((3 - dim, len(weights)))])
        density = sign * np.vstack([traction(x), np.zeros((3 - dim, len(weights)))])
        torque = (np.cross(x.T, density.T).T @ weights)[3 - (2 * dim - 3) :]
        assert solution.force(name) == pytest.approx((density @ weights)[:dim], abs=1e-10)
        assert np.ravel(solution.torque(name)) == pytest.approx(torque, abs=1e-10)


def test_a_lid_that_jumps_to_its_walls_adds_nothing_at_the_corners():
    mesh = hs.family_mesh("square", cells=6)
    solution = hs.StokesProblem(mesh, bcs={"top": hs.Velocity([1, 0])}).solve()
    assert sum(solution.force(name) for name in mesh.boundary_names) == pytest.approx(
        [0, 0], abs=1e-10
    )
    figures = solution.summary()["boundaries"]
    assert figures["left"]["force"][0] == pytest.approx(-figures["left"]["mean_pressure"], rel=0.2)
    assert [figures[name]["condition"] for name in ("top", "left")] == ["velocity", "noslip"]


def notes(mesh, **options):
    return " ".join(hs.StokesProblem(mesh, **options).solve().summary()["notes"])


@pytest.mark.parametrize("dim", [2, 3])
def test_gravity_along_a_uniform_outlet_gets_a_note(dim):
    mesh, down, text = box(meshes.simplices, dim), -9.8 * np.eye(dim)[1], "force acts along 'right'"
    for outlet in (hs.Traction(), hs.Pressure(5), hs.Pressure(lambda x: 0 * x[0])):
        assert text in notes(mesh, force=down, bcs={"right": outlet})
    assert text not in notes(mesh, force=down, bcs={"right": hs.Pressure(lambda x: -9.8 * x[1])})
    assert "force acts" not in notes(mesh, force=down, bcs={"top": hs.Pressure()})


@pytest.mark.parametrize("dim", [2, 3])
def test_slip_on_a_faceted_wall_gets_a_note(dim):
    points, cells = meshes.simplices(dim, 4)
    groups, flat = meshes.sides(points, cells), points.copy()
    points[:, 1] *= 1 + 0.3 * points[:, 0] ** 2
    for x, noted in ((points, True), (flat, False)):
        bcs = dict.fromkeys(["top", "left"], hs.Slip())
        found = notes(hs.Mesh.from_arrays(x, cells, boundaries=groups), bcs=bcs)
        assert ("'top' is made of flat faces" in found, "`surface`" in found) == (noted, noted)
        assert "'left'" not in found


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_the_gradient_stress_gives_the_physical_force_where_the_viscosity_varies(dim):
    """u = (y², x²) and μ = 1 + x + y. On the top, the shear stress is (2 + x)(2 + 2x)."""
    mesh = hs.family_mesh({2: "square", 3: "cube"}[dim], cells=4 - dim)
    flow = hs.Velocity(lambda x: [x[1] ** 2, x[0] ** 2, 0][:dim])
    solution = hs.StokesProblem(
        mesh,
        degree=2,
        stress="gradient",
        viscosity=lambda x: 1 + x[0] + x[1],
        force=lambda x: [-2 - 2 * x[0] - 4 * x[1], -2 - 4 * x[0] - 2 * x[1], 0][:dim],
        bcs=dict.fromkeys(mesh.boundary_names, flow),
    ).solve()
    assert solution.force("top")[0] == pytest.approx(-23 / 3, rel=1e-9)
    assert np.ravel(solution.torque("top"))[-1] == pytest.approx(23 / 3, rel=1e-9)
