"""A viscosity that depends on the shear rate, where it meets walls, flow rates and time steps."""

import meshes
import numpy as np
import pytest
from round_meshes import ball, mesh_of

import hybrid_stokes as hs

pytestmark = pytest.mark.parallel


def power_law(n):
    return lambda x, shear_rate: shear_rate ** (n - 1)


@pytest.mark.parametrize(("n", "in_time"), [(0.5, False), (1.5, False), (0.5, True)])
def test_a_rheometer_has_its_torque(n, in_time):
    problem = hs.StokesProblem(
        mesh_of(*meshes.annulus(24, 3)),
        degree=2,
        viscosity=power_law(n),
        density=1e-3,
        bcs={"inner": hs.Velocity(lambda x: [-x[1], x[0]])},
        surfaces={"inner": ball(1), "outer": ball(2)},
    )
    *_, solution = problem.evolve(3, step=1) if in_time else [problem.solve()]
    torque = -2 * np.pi * (2 / n / (1 - 2 ** (-2 / n))) ** n
    assert solution.torque("inner") == pytest.approx(torque, rel=1e-3)
