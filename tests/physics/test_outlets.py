"""What an outlet does to the fluid that comes back through it."""

import numpy as np
import pytest

import hybrid_stokes as hs

NU = 0.01


def couette(backflow, kind=hs.NavierStokesProblem):
    """Against a pressure gradient, so that a layer by the floor runs back. The flux is 1/12."""
    bcs = {"top": hs.Velocity([1, 0]), "left": hs.Pressure(0, backflow=backflow)}
    bcs["right"] = hs.Pressure(10 * NU, backflow=backflow)
    mesh = hs.family_mesh("square", size=[2, 1], cells=[3, 6])
    return kind(mesh, degree=2, viscosity=NU, bcs=bcs)


def developed(x):
    return [x[1] - 2.5 * x[1] * (1 - x[1]), 0]


@pytest.mark.parallel
def test_with_no_backflow_term_developed_flow_is_exact():
    off, half, whole = (couette(share).solve() for share in (0, 0.5, None))
    assert off.flux("right") == pytest.approx(1 / 12, rel=1e-9)
    assert 1.1 / 12 < half.flux("right") < whole.flux("right")
    told = ["backflow = 0" in str(solution.summary()["notes"]) for solution in (off, half, whole)]
    assert told == [False, True, True]


@pytest.mark.parallel
def test_both_routes_in_time_drop_the_same_share():
    def change(share, step):
        *_, last = couette(share).evolve(0.9, step=step, initial=developed)
        return last.flux("right") - 1 / 12, "were implicit" in str(last.summary()["notes"])

    (explicit, first), (implicit, second) = change(0.5, 0.05), change(0.5, 0.3)
    assert (first, second) == (False, True)
    assert explicit == pytest.approx(implicit, rel=0.05)
    assert change(1, 0.05)[0] > 1.5 * explicit > 0
    assert np.abs([change(0, 0.05)[0], change(0, 0.3)[0]]).max() < 1e-9


def test_stokes_flow_says_that_it_has_no_use_for_it():
    assert "has no effect" in str(couette(0.5, hs.StokesProblem).solve().summary()["notes"])


@pytest.mark.parametrize("share", [-0.1, 2, "none", True])
def test_it_is_a_share(share):
    with pytest.raises(hs.InputError, match="backflow of 'left'"):
        couette(share)


def test_fluid_that_comes_back_through_a_part_of_a_face_is_told():
    bcs = {"top": hs.Velocity([1, 0]), "left": hs.Velocity(developed), "right": hs.Pressure(0)}
    mesh = hs.family_mesh("square", cells=1)
    solution = hs.NavierStokesProblem(mesh, degree=2, bcs=bcs).solve()
    assert "flows back in through the outlet 'right'" in str(solution.summary()["notes"])
