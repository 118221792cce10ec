"""The mass term of a time step."""

from ..method.view_matrices import ViewMatrices
from ..support.arrays import Array
from . import terms
from .equations import Addition, Equations


def mass_times(equations: Equations, factor: float) -> Addition:
    """Collective."""
    form = equations.form(terms.mass)

    def add(views: ViewMatrices, A: Array) -> None:
        form.add_to(A, views, equations.data, scale=factor)

    return add
