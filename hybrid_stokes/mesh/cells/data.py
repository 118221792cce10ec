"""A mesh as plain arrays: what readers and families make, and what is then cut and distributed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from ...support.arrays import Array, Ragged


class Kind(IntEnum):
    """Cell kinds, with VTK's numbers and VTK's order of vertices, in either orientation."""

    TRIANGLE = 5
    POLYGON = 7
    QUADRILATERAL = 9
    TETRAHEDRON = 10
    HEXAHEDRON = 12
    PRISM = 13
    PYRAMID = 14
    POLYHEDRON = 42


@dataclass(frozen=True)
class FaceGroup:
    """A named set of faces, each given by its corners. Groups may overlap, or lie inside.

    A `one_sided` group is boundary throughout. Where it lies between two cells it is a side of a
    baffle: that of the cell from which its face, by the order of its corners, points outward.
    """

    name: str  # the number as text, where the file gives no name
    number: int | None
    faces: Ragged
    one_sided: bool = False


@dataclass(frozen=True)
class CellGroup:
    """A named set of cells: a region. Regions may overlap, and every rank lists every one."""

    name: str  # the number as text, where the file gives no name
    number: int | None
    cells: Array  # sorted indices of the cells that this rank holds


@dataclass(frozen=True)
class CurvedFaces:
    """The true shapes of faces that have one count of corners and one degree."""

    corners: Array  # (faces, 2 to 4) rows of the points, round each face
    degree: int
    nodes: Array  # (faces, m, d) its polynomial map at the points of `curved.maps.lagrange`

    def take(self, rows: Array) -> "CurvedFaces":
        return CurvedFaces(self.corners[rows], self.degree, self.nodes[rows])

    def renumbered(self, new: Array) -> "CurvedFaces":
        """In new numbers, without the faces that have a point whose new number is -1."""
        corners = new[self.corners]
        return replace(self, corners=corners).take((corners >= 0).all(axis=1))


@dataclass(frozen=True)
class MeshData:
    """Straight cells of one dimension. Points may be unused, and planar with three coordinates."""

    points: Array  # (points, 2 or 3)
    cells: Ragged  # the corners of each cell, as rows of `points`
    kinds: Array  # (cells,) of Kind
    numbers: Array  # (cells,) what the user calls each cell, for messages
    faces: Ragged | None = None  # loops of corners; only where there are polyhedra
    cell_faces: Ragged | None = None  # each cell's rows of `faces`; none unless it is a polyhedron
    groups: tuple[FaceGroup, ...] = ()
    notes: tuple[str, ...] = ()  # sentences for the report
    regions: tuple[CellGroup, ...] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)  # a file's other groups, and why
    curved: tuple[CurvedFaces, ...] = ()  # on the boundary, or in a group
    # (·, 3) from an original to its image, by the file's periodic links
    translations: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @property
    def one_sided_faces(self) -> Ragged:
        return Ragged.join([group.faces for group in self.groups if group.one_sided])

    def regions_of(self, source: Array) -> tuple[CellGroup, ...]:
        """The regions of new cells, of which cell i is, or lies in, the cell source[i]."""
        return tuple(
            replace(region, cells=np.flatnonzero(np.isin(source, region.cells)))
            for region in self.regions
        )
