"""The boundary data, projected onto the faces and made compatible."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl

from ..algebra.loops import add_rows
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from .boundary import FlowRate, Pressure, Traction, Velocity
from .conditions import Conditions
from .data import Field, as_field
from .flow_rate import DevelopedFlow, rate_field
from .quadrature import modes, near_pieces, sampled
from .regions import ByRegion
from .surface import FaceSet

VARIABLES = ("t", "normal")


@dataclass(frozen=True)
class BoundaryValues:
    g: Array  # (boundary faces, d, m): the velocity or the traction; zero for slip and periodic
    flux: Array  # (boundary faces,) of a given velocity: through the true wall, where it is curved
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Given:
    """One condition's datum, and its faces."""

    index: int  # among the conditions; −1 for the faces left over
    name: str
    field: Field
    mask: Array
    flat: FaceSet  # those of its faces that are not corrected for a curved wall

    @cached_property
    def rows(self) -> Array:
        return np.flatnonzero(self.mask)


class BoundaryData:
    """Each condition's data, and `elsewhere` on the faces left over. Collective."""

    def __init__(
        self,
        conditions: Conditions,
        elsewhere: Field,
        viscosity: ByRegion,
        drag: ByRegion,
        least_shear: float,
    ) -> None:
        self.conditions, self._comm = conditions, conditions.surface.faces.comm
        data, d = [(-1, "", elsewhere, conditions.left_over)], conditions.spaces.d
        self._ducts: dict[int, DevelopedFlow] = {}
        for index, (name, condition) in enumerate(conditions.given.items()):
            if isinstance(condition, FlowRate):
                rate = rate_field(condition.value, f"the flow rate of {name!r}")
                data.append((index, name, rate, conditions.masks[name]))
                self._ducts[index] = DevelopedFlow(conditions, name, viscosity, drag, least_shear)
            elif isinstance(condition, Velocity | Traction | Pressure):
                what = f"the {type(condition).__name__.lower()} on {name!r}"
                shape = () if isinstance(condition, Pressure) else (d,)
                field = as_field(condition.value, shape, what, VARIABLES)
                data.append((index, name, field, conditions.masks[name]))
        self._given = [
            _Given(*datum, conditions.surface.subset(datum[-1] & ~conditions.wall.mask))
            for datum in data
        ]
        self._exact_to = 2 * conditions.spaces.degree + 18
        self._fixed: dict[tuple[int, int], tuple[Array, Array]] = {}

    @cached_property
    def is_constant(self) -> Array:
        """The faces whose datum is a plain number or vector."""
        result = np.zeros(len(self.conditions.kind), dtype=bool)
        for given in self._given:
            result[given.mask] = given.field.constant is not None and given.index not in self._ducts
        return result

    @cached_property
    def _overlap(self) -> bool:
        """Conditions that share a face must agree at all times."""
        first = self.conditions.first
        shared = any((first[given.mask] < given.index).any() for given in self._given)
        return self._comm.allreduce(shared, MPI.LOR)

    def forget(self) -> None:
        """Read anew even the data that do not take t."""
        self._fixed.clear()
        for duct in self._ducts.values():
            duct._shape = None

    def at(self, time: float | None = None, examine: bool = True) -> BoundaryValues:
        """To `examine` the data is to doubt the rule that integrates them."""
        conditions, surface = self.conditions, self.conditions.surface
        g, flux = self._projected(time, self._exact_to, compare=self._overlap)
        notes = tuple(self._doubts(time, g)) if examine else ()
        if conditions.closed.any():
            notes += self._balance(time, g, flux)
        lacking = flux / surface.area - np.vecdot(g[..., 0], surface.normal)
        g[..., 0] += lacking[:, None] * self._where_flux_is_given
        return BoundaryValues(g, flux, notes)

    @cached_property
    def _where_flux_is_given(self) -> Array:
        """The normals there. In 3D only the sum over a curved wall is given, and no face's own."""
        conditions = self.conditions
        given = conditions.is_wall & ~(conditions.wall.mask & (conditions.spaces.d == 3))
        return given[:, None] * conditions.surface.normal

    def _balance(self, time: float | None, g: Array, flux: Array) -> tuple[str, ...]:
        """Remove the net flux of each closed part from `flux`, or refuse it."""
        conditions, surface = self.conditions, self.conditions.surface
        parts, part = conditions.parts, conditions.part
        counted = flux * conditions.closed[part]
        sizes = surface.area * np.linalg.norm(g, axis=(1, 2))
        net, gross, size = parts.total(part, np.column_stack([counted, np.abs(counted), sizes])).T
        notes: tuple[str, ...] = ()
        noise = 1e-12 * size.sum()  # a part at rest may have data that are only round-off
        if (np.abs(net) > 1e-9 * size + noise).any():
            # Two rules differ by about the error of the worse. A chord falls short by bend² / 6.
            rough = self._projected(time, 2 * conditions.spaces.degree + 4, compare=False)[0]
            doubt = parts.total(part, surface.area * np.linalg.norm((g - rough)[..., 0], axis=1))
            bend = surface.bend(conditions.first + 1, len(conditions.given) + 1)
            allowed = 4 * doubt + parts.total(part, sizes * np.minimum(1e-6 + bend**2 / 4, 0.05))
            allowed += noise
            worst = np.argmax(np.abs(net) - allowed)
            if abs(net[worst]) > allowed[worst]:
                raise InputError(
                    f"the boundary velocities give a net {'out' if net[worst] > 0 else 'in'}flow "
                    f"of {abs(net[worst]):.4g} in a closed domain"
                    f"{'' if time is None else f' at t = {time:.12g}'}, and the fluid is "
                    "incompressible. Balance the flow, or make a boundary an outlet with a "
                    "pressure or a traction."
                )
            notes = (
                f"The boundary velocities gave a net flux of {net[np.abs(net).argmax()]:.2g} in a "
                "closed domain. Integration errors or the flat faces of a curved boundary can "
                "explain that much, so it was removed.",
            )
        # In proportion to each face's flux, so that walls stay tight.
        flux -= np.abs(counted) * (net / np.where(gross > 0, gross, 1))[part]
        return notes

    def _doubts(self, time: float | None, g: Array) -> Iterator[str]:
        """A note on each datum whose integral another rule does not confirm."""
        conditions, surface = self.conditions, self.conditions.surface
        for given in self._given[1:]:
            if given.index in self._ducts:
                yield from self._ducts[given.index].notes(g, given.field)
            if given.field.constant is not None or given.index in self._ducts:
                continue
            mask = given.mask & ~conditions.wall.mask
            again = self._on_flat_faces(given, time, self._exact_to + 2)[..., 0]
            sums = np.linalg.norm([g[mask, :, 0] - again, np.linalg.norm(g[mask], axis=2)], axis=2)
            doubt, size = self._comm.allreduce(sums @ surface.area[mask])
            if doubt > 1e-3 * size:
                yield (
                    f"The integral of {given.field.name} is uncertain by about {doubt / size:.1%}: "
                    "it jumps or peaks inside a face. Put a vertex there, or refine the mesh."
                )
            curved = bool((given.mask & conditions.wall.mask).any())
            if _has_normal(given.field) and self._comm.allreduce(curved, MPI.LOR):
                yield (
                    f"UFL's FacetNormal in {given.field.name} is that of the flat faces. For the "
                    "true wall's, give a function of (x, normal)."
                )

    def _projected(self, time: float | None, exact_to: int, compare: bool) -> tuple[Array, Array]:
        conditions = self.conditions
        g = np.zeros((len(conditions.kind), *self._shape))
        flux = np.zeros(len(g))
        for given in self._given:
            earlier, key = g.copy() if compare else g, (given.index, exact_to)
            found = self._fixed.get(key) or self._on_faces(given, time, exact_to)
            if not (
                given.field.is_ufl or "t" in given.field.variables or given.index in self._ducts
            ):
                self._fixed[key] = found
            g[given.rows], flux[given.rows] = found
            if compare and given.index >= 0:
                largest = self._comm.allreduce(np.abs([g, earlier]).max(initial=0), MPI.MAX)
                differs = np.abs(g - earlier).max(axis=(1, 2)) > 1e-10 * largest
                conditions.refuse_clash(given.name, differs & (conditions.first < given.index))
        return g, flux * conditions.is_wall

    @cached_property
    def _shape(self) -> tuple[int, int]:
        spaces = self.conditions.spaces
        return spaces.d, spaces.n_facet

    def _on_faces(self, given: _Given, time: float | None, exact_to: int) -> tuple[Array, Array]:
        surface, wall = self.conditions.surface, self.conditions.wall
        g, curved = np.zeros((len(given.rows), *self._shape)), wall.mask[given.rows]
        g[~curved] = self._on_flat_faces(given, time, exact_to)
        flux = surface.area[given.rows] * np.vecdot(g[..., 0], surface.normal[given.rows])
        if wall and given.field.shape and self._has_curved[given.index]:
            g[curved], flux[curved] = self._on_true_wall(given, time)
        return g, flux

    @cached_property
    def _has_curved(self) -> dict[int, bool]:
        mask = self.conditions.wall.mask
        found = self._comm.allreduce(np.array([(mask & g.mask).sum() for g in self._given]))
        return {given.index: count > 0 for given, count in zip(self._given, found, strict=True)}

    def _on_flat_faces(self, given: _Given, time: float | None, exact_to: int) -> Array:
        field = given.field.at_time(time)
        if given.index in self._ducts:
            with together(self._comm):
                rate = field.at(np.zeros((3, 1))) if field.constant is None else field.constant
            return self._ducts[given.index].velocity(rate.item(), time)
        g = given.flat.project(field, exact_to)
        if given.field.shape:
            return g
        return -g * self.conditions.surface.normal[given.mask, :, None]

    def _on_true_wall(self, given: _Given, time: float | None) -> tuple[Array, Array]:
        """The projection of g(y), and the flux of g through the wall and the gap's sides."""
        wall, field = self.conditions.wall, given.field.at_time(time)
        rows, count = np.flatnonzero(given.mask[wall.face]), len(wall.rule.points)
        _, side_y, side_normal, side_area = wall.sides
        y, normal = (np.hstack(a)[rows] for a in ((wall.y, side_y), (wall.normal, side_normal)))
        area = np.hstack([wall.area[..., None] * wall.normal, side_area])[rows]
        if _has_normal(field):
            values = np.zeros((y.shape[2], *y.shape[:2]))
            values[..., :count] = sampled(field, wall.faces.places.subset(rows), wall.rule.points)
        elif field.is_ufl or field.constant is not None:
            degree = self.conditions.spaces.degree + 3
            values = near_pieces(
                field, wall.faces.places.mesh, wall.faces.places.pieces[rows], y, degree
            )
        else:
            with together(self._comm):
                values = field.at(y.transpose(2, 0, 1), normal=normal.transpose(2, 0, 1))
        on_facets = np.zeros((len(wall.face), *self._shape))
        on_facets[rows] = modes(
            values[..., :count], wall.rule.projector(self.conditions.spaces.degree)
        )
        flux = np.zeros(len(wall.faces.members))
        add_rows(flux, wall.faces.patches.patch[rows], np.einsum("afq,fqa->f", values, area))
        own = given.mask[wall.mask]
        return wall.faces.patches.project(on_facets[..., None])[own, ..., 0], flux[own]


def _has_normal(field: Field) -> bool:
    return field.is_ufl and bool(ufl.algorithms.extract_type(field.value, ufl.FacetNormal))
