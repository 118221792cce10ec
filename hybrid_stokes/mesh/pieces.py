"""What the method sees of a mesh: DOLFINx cells, the pieces, gathered into the mesh's cells."""

from dataclasses import dataclass

import dolfinx

from ..support.arrays import Array
from .cells.data import CellGroup, MeshData


@dataclass(frozen=True)
class FacetGroup:
    """The part of a named group that lies on the boundary. Every rank lists every group."""

    name: str
    number: int | None
    facets: Array  # sorted local indices of the exterior facets of this rank's own pieces


@dataclass(frozen=True)
class Pieces:
    """Straight simplices or boxes. A cell is one piece, or a patch of them, whole on one rank.

    A face of a cell is flat, and is a patch of facets that its two cells agree on. Arrays cover
    the rank's own pieces and cells; `mesh` may also have ghosts, for the users' own programs.
    """

    mesh: dolfinx.mesh.Mesh
    cell: Array  # (pieces,) the local index of each piece's cell; arange where `whole`
    side: Array  # (pieces, facets of a piece) which of its cell's faces, from 0; -1 inside a cell
    diameter: Array  # (cells,) h_T
    numbers: Array  # (cells,) what the user calls each cell
    groups: tuple[FacetGroup, ...]
    regions: tuple[CellGroup, ...]  # by the local indices of cells, not of pieces
    polytopes: MeshData | None  # the rank's own cells, in local order; None where `whole`

    @property
    def whole(self) -> bool:
        """Whether each cell is one piece. The same on every rank."""
        return self.polytopes is None
