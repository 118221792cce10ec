"""Which condition holds on each boundary face, and what that fixes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum
from numbers import Integral

from mpi4py import MPI

import numpy as np

from ..algebra.cellwise import Constraints
from ..algebra.connected_parts import Parts
from ..mesh.faces import Faces
from ..mesh.inner_faces import described
from ..mesh.mesh import Mesh
from ..method.scheme import LocalSpaces
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import match_name, point_text
from .boundary import Condition, Slip, Traction, Velocity
from .data import in_three_rows
from .surface import Surface


class Kind(IntEnum):
    VELOCITY = 0
    TRACTION = 1
    SLIP = 2


_KINDS = {Velocity: Kind.VELOCITY, Traction: Kind.TRACTION, Slip: Kind.SLIP}


def boundary_name(key: object, names: list[str], faces: Faces, inner: Mapping[str, str]) -> str:
    """The name that a user's name or number stands for."""
    if key not in names and (isinstance(key, Integral) or str(key).isdecimal()):
        for group in faces.pieces.groups:
            if str(group.number) == str(key):
                return group.name
    reasons = {name.casefold(): reason for name, reason in inner.items()}
    if (folded := str(key).casefold()) in reasons and folded not in map(str.casefold, names):
        raise InputError(
            f"the group {str(key)!r} has no face on the boundary: {reasons[folded]}. "
            "Mend the mesh, or select faces with `where`."
        )
    cure = "" if names else "The mesh names no boundary: select faces with `where`."
    return match_name(str(key), names, "boundary", cure)


def by_name(
    bcs: object, earlier: Mapping[str, Condition], faces: Faces, mesh: Mesh
) -> dict[str, Condition]:
    """The `earlier` conditions with those of `bcs` in their place, under their proper names."""
    if not isinstance(bcs, Mapping):
        raise InputError('bcs must map names to conditions, as in {"outlet": hs.Traction()}.')
    names = list(dict.fromkeys([*(group.name for group in faces.pieces.groups), *earlier]))
    result: dict[str, Condition] = {}
    for key, condition in bcs.items():
        if not isinstance(condition, Velocity | Traction | Slip):
            raise InputError(
                f"the condition on {key!r} must be a Velocity(), Traction() or Slip()."
            )
        if condition.where is not None and not callable(condition.where):
            raise InputError(f"`where` of {key!r} must be a function of x that returns booleans.")
        name = str(key)
        if condition.where is None and name not in mesh._inner_faces:
            name = boundary_name(key, names, faces, mesh._inner_groups)
        if name in result:
            raise InputError(f"the boundary {name!r} has two conditions. Keep one.")
        if name in earlier and condition.where is None:
            condition = replace(condition, where=earlier[name].where)
        if condition.where is None and name in mesh._inner_faces:
            raise InputError(
                f"the group {name!r} has {described(*mesh._inner_faces[name])}, and a condition "
                "holds only on the boundary. To make a wall there, cut a thin slit out of the "
                "mesh. Otherwise take those faces out of the group, or select the boundary's "
                "with `where`."
            )
        result[name] = condition
    return {**earlier, **result}


class Conditions:
    """Masks over the surface's faces for every named boundary, and each face's kind. Collective."""

    def __init__(
        self, given: dict[str, Condition], surface: Surface, faces: Faces, parts: Parts
    ) -> None:
        self.given, self.surface, self._comm = given, surface, faces.comm
        self.masks = {group.name: surface.holding(group.facets) for group in faces.pieces.groups}
        self.kind: Array = np.full(len(surface.members), Kind.VELOCITY)
        self.first: Array = np.full(len(surface.members), -1)  # which of `given` came first there
        for index, (name, condition) in enumerate(given.items()):
            if condition.where is not None:
                self.masks[name] = self._matching(name, condition)
            mask = self.masks[name]
            kind = next(kind for cls, kind in _KINDS.items() if isinstance(condition, cls))
            self.refuse_clash(name, mask & (self.first >= 0) & (self.kind != kind))
            self.kind[mask] = kind
            self.first[mask & (self.first < 0)] = index

        self.left_over: Array = self.first < 0
        self.part: Array = parts.of_face[surface.members]
        #: The parts with no traction face, whose pressure has a free constant.
        self.closed: Array = parts.total(self.part, self.kind == Kind.TRACTION) == 0
        self.notes = tuple(self._drift(parts))

    def _matching(self, name: str, condition: Condition) -> Array:
        assert condition.where is not None
        centres = self.surface.centre
        mask = np.zeros(len(centres), dtype=bool)
        with together(self._comm), np.errstate(all="ignore"):
            found = np.asarray(condition.where(in_three_rows(centres.T)) if len(mask) else mask)
            if found.dtype != bool or found.shape not in ((), mask.shape):
                raise InputError(f"`where` of {name!r} must return one boolean for each point.")
            mask[:] = found
        if not self._comm.allreduce(mask.any(), MPI.LOR):
            low = np.min(self._comm.allgather(centres.min(axis=0, initial=np.inf)), axis=0)
            high = np.max(self._comm.allgather(centres.max(axis=0, initial=-np.inf)), axis=0)
            raise InputError(
                f"`where` of {name!r} matches no boundary face. It is tested at face centres, "
                f"which lie between {point_text(low)} and {point_text(high)}: allow for round-off."
            )
        return mask

    def refuse_clash(self, name: str, clash: Array) -> None:
        """Refuse if `name` differs, on any face of the mask, from what came first. Collective."""
        with together(self._comm):
            if clash.any():
                face = clash.argmax()
                raise InputError(
                    f"the conditions on {list(self.given)[self.first[face]]!r} and {name!r} differ "
                    f"on the face at {point_text(self.surface.centre[face])}. "
                    "Give each face one condition."
                )

    def _drift(self, parts: Parts) -> Iterator[str]:
        """A uniform flow has no energy, so some condition must hold each direction.

        Refuses if none does, and gives a note if only a slight tilt of slip faces does.
        """
        n, kind = self.surface.normal, self.kind[:, None, None]
        held = (kind == Kind.SLIP) * n[:, :, None] * n[:, None]
        held += (kind == Kind.VELOCITY) * np.eye(n.shape[1])
        firmness, directions = np.linalg.eigh(parts.total(self.part, held))
        loose = parts.total(self.part, self.kind == Kind.VELOCITY) == 0
        for part in np.flatnonzero(loose & (firmness[:, 0] <= 0.02 * firmness[:, -1])):
            free = firmness[part, 0] <= 1e-10 * firmness[part, -1]
            direction = directions[part, :, 0].round(6 if free else 2)
            direction = direction * np.sign(direction[np.abs(direction).argmax()]) + 0.0
            where = "the flow" if parts.count == 1 else "the flow in one piece of the mesh"
            if free:
                raise InputError(
                    f"the boundary conditions leave {where} free to drift along "
                    f"{point_text(direction)}. Prescribe the velocity on some boundary."
                )
            yield (
                f"Only a slight tilt of slip faces holds {where} along {point_text(direction)}. "
                "If the tilt comes from faceting a straight pipe, the result means nothing: "
                "prescribe the velocity on some boundary."
            )

    def constraints(self, spaces: LocalSpaces) -> Constraints:
        """What stays unknown on each boundary face."""
        n, kind, d, m = self.surface.normal, self.kind[:, None, None], spaces.d, spaces.n_UF
        free = (kind != Kind.VELOCITY) * np.eye(d) - (kind == Kind.SLIP) * n[:, :, None] * n[
            :, None
        ]
        P = np.tile(np.eye(spaces.face_size), (len(n), 1, 1))
        P[:, : d * m, : d * m] = np.kron(free, np.eye(m))
        # On a traction face, u_F has nothing to test the modes of p_F above its own degree with.
        P[self.kind == Kind.TRACTION, d * m + m :] = 0
        return Constraints(self.surface.members, P)

    def same_matrix(self, other: "Conditions") -> bool:
        """Whether both make the same matrix. Collective."""
        return self._comm.allreduce(np.array_equal(self.kind, other.kind), MPI.LAND)
