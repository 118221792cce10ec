"""Which condition holds on each boundary face, and what that fixes."""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from numbers import Integral

from mpi4py import MPI

import numpy as np

from ..algebra.connected_parts import Parts
from ..algebra.face_nodes import FaceNodes
from ..mesh.inner_faces import described
from ..mesh.level_set import LevelSet
from ..mesh.mesh import Mesh
from ..mesh.pieces import FacetGroup, Pieces
from ..method.scheme import LocalSpaces
from ..support.arrays import Array
from ..support.checks import finite_number, positive_number
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import match_name, point_text
from . import periodic
from .boundary import Condition, Periodic, Pressure, Slip, Traction, Velocity
from .selection import selected
from .surface import Surface
from .true_wall import TrueWall, WallShape, gap_limit


class Kind(IntEnum):
    VELOCITY = 0
    TRACTION = 1
    SLIP = 2
    OPENING = 3  # the normal traction is given, and the tangential velocity is zero
    PERIODIC = 4


def boundary_name(key: object, names: list[str], pieces: Pieces, inner: Mapping[str, str]) -> str:
    """The name that a user's name or number stands for."""
    if key not in names and (isinstance(key, Integral) or str(key).isdecimal()):
        for group in (*pieces.groups, *pieces.inner_groups):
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


def by_name(bcs: object, earlier: Mapping[str, Condition], mesh: Mesh) -> dict[str, Condition]:
    """The `earlier` conditions with those of `bcs` in their place, under their proper names."""
    if not isinstance(bcs, Mapping):
        raise InputError('bcs must map names to conditions, as in {"outlet": hs.Traction()}.')
    names = list(dict.fromkeys([*mesh.boundary_names, *mesh._inner_faces, *earlier]))
    result: dict[str, Condition] = {}
    for key, condition in bcs.items():
        if not isinstance(condition, Condition):
            raise InputError(
                f"the condition on {key!r} must be a Velocity(), Traction(), Pressure(), "
                "FlowRate(), Slip() or Periodic()."
            )
        name = str(key)
        if condition.where is None:
            name = boundary_name(key, names, mesh._pieces, mesh._inner_groups)
        if name in result:
            raise InputError(f"the boundary {name!r} has two conditions. Keep one.")
        if name in earlier and condition.where is None:
            condition = replace(condition, where=earlier[name].where)
        inside = condition.where is None and name in mesh._inner_faces
        if inside and not isinstance(condition, Velocity | Slip):
            raise InputError(
                f"the group {name!r} has {described(*mesh._inner_faces[name])}, where only a "
                "velocity or slip condition can hold. Take those faces out of the group, or "
                "select the boundary's with `where`."
            )
        result[name] = condition
    return {**earlier, **result}


def inner_walls(given: Mapping[str, Condition], pieces: Pieces) -> tuple[FacetGroup, ...]:
    """The inner parts of the groups that have a condition."""
    named = {name for name, condition in given.items() if condition.where is None}
    return tuple(group for group in pieces.inner_groups if group.name in named)


class Conditions:
    """Masks over the surface's faces for every named boundary, and each face's kind. Collective.

    `surfaces` gives the true wall of some boundaries, as the zero set of a function. The vertices
    must lie `on_surfaces`, unless refinement has had to leave some off them.
    """

    def __init__(
        self,
        given: dict[str, Condition],
        surfaces: object,
        surface: Surface,
        spaces: LocalSpaces,
        symmetric_stress: bool,
        on_surfaces: bool = True,
    ) -> None:
        faces, count = surface.faces, len(surface.members)
        self.given, self.surface, self.spaces, self._comm = given, surface, spaces, faces.comm
        self.symmetric_stress = symmetric_stress
        sides = faces.holder[faces.leader[surface.members]]
        self.masks = {group.name: group.holds(sides) for group in faces.pieces.groups}
        #: The groups whose inner faces are all walls.
        self.inner_walls = set[str]()
        for group in faces.pieces.inner_groups:
            mask = surface.holding(group.facets)
            every = np.isin(faces.dolfinx_facet[faces.facets_of_piece], group.facets).sum()
            walls = mask[surface.patches.patch].sum()
            every, walls = faces.comm.allreduce(np.array([every, walls]))
            if walls:
                self.masks[group.name] = mask | self.masks.get(group.name, False)
            if walls == every:
                self.inner_walls.add(group.name)
        for name, condition in given.items():
            if condition.where is not None:
                self.masks[name] = selected(
                    condition.where, surface.centre, name, "boundary face", faces.comm
                )

        self.kind: Array = np.full(count, Kind.VELOCITY)
        self.first: Array = np.full(count, -1)  # which of `given` came first there
        self.slip_length: Array = np.full(count, np.inf)
        self.backflow: Array = np.ones(count)
        self.sources = {
            name: self.name_of(condition.source)
            for name, condition in given.items()
            if isinstance(condition, Periodic)
        }
        for index, (name, condition) in enumerate(given.items()):
            self._impose(index, name, condition)
        self.left_over: Array = self.first < 0

        #: How far each face's pressure lies below that of the face that it is an image of.
        self.pressure_drop: Array = np.zeros(count)
        self.pairings = self._paired()
        images = periodic.images(self.pairings, surface, spaces) if self.pairings else None
        self.nodes = FaceNodes(faces, images)
        self.parts = Parts(self.nodes)
        self.part: Array = self.parts.of_face[surface.members]
        #: Where u_F·n is unknown, and the pressure is given instead.
        self.is_open: Array = (self.kind == Kind.TRACTION) | (self.kind == Kind.OPENING)
        #: The parts with no such face, whose pressure has a free constant.
        self.closed: Array = self.parts.total(self.part, self.is_open) == 0
        self.is_wall: Array = (self.kind == Kind.VELOCITY) | (self.kind == Kind.SLIP)
        #: Whether the normal velocity may differ between the two sides of a baffle.
        self.may_cross_baffles = faces.pieces.baffles is not None and faces.comm.allreduce(
            surface.holding(faces.pieces.baffles)[
                (self.first >= 0) & (self.kind != Kind.SLIP)
            ].any(),
            MPI.LOR,
        )
        shape = WallShape(surface, self._level_sets(surfaces), on_surfaces)
        self.wall = TrueWall(shape, self.is_wall, gap_limit(spaces))
        self.is_curved_slip: Array = (self.kind == Kind.SLIP) & self.wall.mask

    def name_of(self, key: object) -> str:
        return boundary_name(key, list(self.masks), self.surface.faces.pieces, {})

    def _impose(self, index: int, name: str, condition: Condition) -> None:
        mask, kind, length, backflow = self.masks[name], Kind.VELOCITY, np.inf, 1.0
        if isinstance(condition, Traction | Pressure):
            normal_alone = isinstance(condition, Pressure) and self.symmetric_stress
            kind = Kind.OPENING if normal_alone else Kind.TRACTION
            if condition.backflow is not None:
                backflow = finite_number(condition.backflow, f"backflow of {name!r}")
            if not 0 <= backflow <= 1:
                raise InputError(
                    f"the backflow of {name!r} is a share from 0 to 1, not {backflow:g}."
                )
        elif isinstance(condition, Periodic):
            mask, kind = mask | self.masks[self.sources[name]], Kind.PERIODIC
        elif isinstance(condition, Slip):
            kind = Kind.SLIP
            if condition.length is not None:
                length = positive_number(condition.length, f"slip length of {name!r}")
        differs = (self.kind != kind) | (self.slip_length != length) | (self.backflow != backflow)
        self.refuse_clash(name, mask & (self.first >= 0) & differs)
        self.kind[mask], self.slip_length[mask], self.backflow[mask] = kind, length, backflow
        self.first[mask & (self.first < 0)] = index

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

    def _paired(self) -> list[periodic.Pairing]:
        """Two boundaries that name each other are one pair."""
        drops = {
            name: finite_number(condition.pressure_drop, f"pressure drop of {name!r}")
            for name, condition in self.given.items()
            if isinstance(condition, Periodic)
        }
        pairings, taken = [], np.zeros(len(self.kind), dtype=int)
        for name, source in self.sources.items():
            drop = drops[name]
            if source != name and self.sources.get(source) == name:
                if list(drops).index(source) < list(drops).index(name):
                    continue
                if drop and drops[source] not in (0, -drop):
                    raise InputError(
                        f"{name!r} and {source!r} give different pressure drops. Give it once."
                    )
                drop = drop or -drops[source]
            here, there = self.masks[name], self.masks[source]
            taken += here.astype(int) + there
            with together(self._comm):
                if (taken > 1).any():
                    raise InputError(
                        f"the face at {point_text(self.surface.centre[taken.argmax()])} is "
                        f"periodic twice over, through {name!r}. Pair each face with one other."
                    )
            pairings.append(periodic.pair(self.surface, (name, source), here, there))
            self.pressure_drop[here] = drop
        return pairings

    def _level_sets(self, surfaces: object) -> dict[LevelSet, Array]:
        if not isinstance(surfaces, Mapping):
            raise InputError("surfaces must map boundaries to functions of x that vanish on them.")
        named = [LevelSet(function, self.name_of(key)) for key, function in surfaces.items()]
        return {level_set: self.masks[level_set.name] for level_set in named}

    @cached_property
    def free_directions(self) -> Array:
        """The projector (faces, d, d) onto the directions of u_F that the condition leaves free."""
        n, kind = self.surface.normal, self.kind[:, None, None]
        identity, normal = np.eye(n.shape[1]), n[:, :, None] * n[:, None]
        kinds = [kind == Kind.VELOCITY, kind == Kind.SLIP, kind == Kind.OPENING]
        return np.select(kinds, [0 * normal, identity - normal, normal], identity)

    @cached_property
    def free(self) -> Array:
        """The same for all unknowns of each face: (faces, face_size, face_size)."""
        d, m = self.spaces.d, self.spaces.n_UF
        P = np.tile(np.eye(self.spaces.face_size), (len(self.kind), 1, 1))
        P[:, : d * m, : d * m] = np.kron(self.free_directions, np.eye(m))
        # On an open face, u_F has nothing to test the modes of p_F above its own degree with.
        P[self.is_open, d * m + m :] = 0
        return P

    @cached_property
    def walls(self) -> tuple[Array, int]:
        """Which wall each curved face lies on, or −1; and how many there are. Collective.

        A wall is what lies in one part and in the same named boundaries.
        """
        keys = np.column_stack([self.part, *self.masks.values()])[self.wall.mask]
        own, place = np.unique(keys, axis=0, return_inverse=True)
        known = sorted({tuple(key) for some in self._comm.allgather(own.tolist()) for key in some})
        wall = np.full(len(self.kind), -1)
        wall[self.wall.mask] = np.array([known.index(tuple(key)) for key in own], int)[place]
        return wall, len(known)
