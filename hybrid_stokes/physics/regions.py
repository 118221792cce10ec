"""Regions of the mesh with data of their own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

from mpi4py import MPI

import numpy as np

from ..mesh.faces import corners
from ..method.tensors import Integrator
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import match_name, point_text
from .data import Data, Field, Places, Sampler, as_field
from .selection import Where, selected


@dataclass(frozen=True, kw_only=True)
class Region:
    """Cells whose viscosity, drag or force replace the problem's.

    They are those of the mesh's cell group that its key in `regions` names. With `where`, a
    function of the cell centres x (3, n) that returns booleans, they are those under any name.
    """

    viscosity: Data = None
    drag: Data = None
    force: Data = None
    where: Where = None


@dataclass(frozen=True)
class ByRegion:
    """One datum, made of a field on each of several sets of pieces."""

    fields: tuple[Field, ...]
    choice: Array | None = None  # (pieces,) which of the fields; None if there is only one

    @property
    def shape(self) -> tuple[int, ...]:
        return self.fields[0].shape

    @property
    def constant(self) -> Array | None:
        first, *others = (field.constant for field in self.fields)
        return first if all(np.array_equal(first, other) for other in others) else None  # type: ignore[arg-type]

    @property
    def may_change(self) -> bool:
        """In time. UFL may hold Functions and Constants, which users change between steps."""
        return any(field.is_ufl or "t" in field.variables for field in self.fields)

    def depends_on(self, variable: str) -> bool:
        return any(variable in field.variables for field in self.fields)

    def at_time(self, time: float | None) -> Self:
        return replace(self, fields=tuple(field.at_time(time) for field in self.fields))

    def sampler(self, places: Places, points: Array) -> Sampler:
        """As `Field.sampler`. Collective."""
        return self.combined(places, lambda field, some: field.sampler(some, points))

    def combined(self, places: Places, make: Callable[[Field, Places], Sampler]) -> Sampler:
        """A sampler that asks that of each field on its own places. Collective."""
        if self.choice is None:
            return make(self.fields[0], places)
        choice = self.choice[places.pieces]
        members = [np.flatnonzero(choice == index) for index in range(len(self.fields))]
        samplers = [
            make(field, places.subset(rows))
            for field, rows in zip(self.fields, members, strict=True)
        ]

        def sample(rows: Array | slice) -> Array:
            chosen = np.arange(len(choice))[rows]
            order = np.argsort(choice[chosen], kind="stable")
            parts = [
                samplers[index](np.searchsorted(members[index], chosen[choice[chosen] == index]))
                for index in np.unique(choice[chosen])
            ]
            return np.concatenate(parts, axis=-2)[..., np.argsort(order), :]

        return sample


class Regions:
    """A mask over the rank's cells for each named region. Collective."""

    def __init__(self, given: object, integrator: Integrator) -> None:
        if not isinstance(given, Mapping) or not all(isinstance(r, Region) for r in given.values()):
            raise InputError('regions must map names to regions, as in {"filter": hs.Region()}.')
        self._integrator, pieces = integrator, integrator.faces.pieces
        self._numbers = {str(group.number): group.name for group in pieces.regions}
        self.masks = {
            group.name: np.isin(np.arange(len(pieces.diameter)), group.cells)
            for group in pieces.regions
        }
        self._given: dict[str, Region] = {}
        for key, region in given.items():
            name = self.name_of(key) if region.where is None else str(key)
            if name in self._given:
                raise InputError(f"the region {name!r} is given twice. Keep one.")
            if region.where is not None:
                comm = integrator.faces.comm
                self.masks[name] = selected(region.where, self._centres(), name, "cell", comm)
            self._given[name] = region

    def name_of(self, key: object) -> str:
        """The name that a user's name or number stands for."""
        if key not in self.masks and (isinstance(key, Integral) or str(key).isdecimal()):
            key = self._numbers.get(str(key), key)
        cure = "" if self.masks else "The mesh names no region: select cells with `where`."
        return match_name(str(key), self.masks, "region", cure)

    def any_gives(self, quantity: str) -> bool:
        return any(getattr(region, quantity) is not None for region in self._given.values())

    def _centres(self) -> Array:
        integrator, cell = self._integrator, self._integrator.faces.pieces.cell
        moments = (
            corners(integrator.mesh, slice(len(cell))).mean(axis=1).T * integrator.piece_volume
        )
        sums = [np.bincount(cell, row, len(integrator.volume)) for row in moments]
        return np.transpose(sums) / integrator.volume[:, None]

    def datum(self, quantity: str, default: Field, variables: tuple[str, ...]) -> ByRegion:
        """The viscosity, drag or force: each region's own, and `default` elsewhere. Collective."""
        faces = self._integrator.faces
        fields, names, choice = [default], [""], np.zeros(len(faces.of_cell), dtype=int)
        for name, region in self._given.items():
            if (value := getattr(region, quantity)) is None:
                continue
            with together(faces.comm):
                if (both := self.masks[name] & (choice > 0)).any():
                    raise InputError(
                        f"the regions {names[choice[both.argmax()]]!r} and {name!r} both set the "
                        f"{quantity} at {point_text(self._centres()[both.argmax()])}. "
                        "Give each cell one."
                    )
            choice[self.masks[name]] = len(fields)
            fields.append(as_field(value, default.shape, f"the {quantity} in {name!r}", variables))
            names.append(name)
        if len(fields) > 1 and faces.comm.allreduce(choice.all(), MPI.LAND):
            fields, choice = fields[1:], choice - 1
        return ByRegion(tuple(fields), choice[faces.pieces.cell] if len(fields) > 1 else None)
