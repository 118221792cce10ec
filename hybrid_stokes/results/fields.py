"""What can be read of a flow, whether it has just been solved or comes from a folder."""

from collections.abc import Mapping
from typing import Protocol

from ..mesh.faces import Faces
from ..method.elements import Element
from ..physics.surface import Surface
from ..support.arrays import Array
from .polynomials import Piecewise
from .reach import Reach


class Fields(Protocol):
    """The first use of each may be collective."""

    @property
    def faces(self) -> Faces: ...
    @property
    def surface(self) -> Surface: ...
    @property
    def time(self) -> float | None: ...
    @property
    def masks(self) -> Mapping[str, Array]:
        """Over the surface's faces, for each named boundary."""

    @property
    def inner_walls(self) -> set[str]:
        """The groups whose inner faces are all walls."""

    @property
    def viscosity(self) -> float:
        """The viscosity, or its geometric mean."""

    @property
    def local_viscosity(self) -> Piecewise: ...
    @property
    def velocity(self) -> Piecewise:
        """u_T."""

    @property
    def conforming_element(self) -> Element | None:
        """The H(div) element that holds u_T, if any."""

    @property
    def reconstruction(self) -> Piecewise:
        """r_T u."""

    @property
    def pressure(self) -> Piecewise:
        """p_T."""

    @property
    def face_velocity(self) -> Array:
        """u_F on the facets of all faces: (facets, d, m)."""

    @property
    def face_pressure(self) -> Array:
        """p_F in the same way: (facets, 1, m)."""

    @property
    def face_fluxes(self) -> Array:
        """Out through each face of the surface."""

    @property
    def face_forces(self) -> Array:
        """The force, and then the torque, on each face of the surface."""

    @property
    def reach(self) -> Reach: ...
