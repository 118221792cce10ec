"""A known solution, to measure errors against."""

from dataclasses import KW_ONLY, dataclass

from .data import Data


@dataclass(frozen=True)
class ExactFlow:
    """A divergence-free velocity and its pressure.

    It gives the velocity of every face that has no other condition. If both parts are UFL or
    numbers, it also gives the force, unless the problem has one.

    Args:
        velocity: u.
        pressure: p.
        gradient: For a callable velocity, a callable that returns ∂u_i/∂x_j as (d, d, n). Without
            it the gradient comes from differences, which are good to about ten digits.
    """

    velocity: Data
    pressure: Data
    _: KW_ONLY
    gradient: Data = None
