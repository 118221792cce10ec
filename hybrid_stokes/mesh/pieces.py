"""What the method sees of a mesh: DOLFINx cells, the pieces, gathered into the mesh's cells."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from ..support.arrays import Array
from .cells.data import CellGroup, MeshData
from .curved.wall import CurvedWall


@dataclass(frozen=True)
class FacetGroup:
    """The part of a named group on the boundary, or the part between two cells.

    Every rank lists every group that has such a part. On the boundary, `facets` are those of the
    rank's own pieces; inside, they are all that it has, ghosts too.
    """

    name: str
    number: int | None
    facets: Array  # sorted local indices
    sides: Array  # (·, 2) own pieces and which facet of each; of a baffle, only the group's side

    def holds(self, sides: Array) -> Array:
        return np.isin(sides @ [8, 1], self.sides @ [8, 1])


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
    groups: tuple[FacetGroup, ...]  # on the boundary, which includes the baffles
    inner_groups: tuple[FacetGroup, ...]  # between two cells; a name may stand in both
    baffles: Array | None  # inner facets that are always walls; None on all ranks, or on none
    regions: tuple[CellGroup, ...]  # by the local indices of cells, not of pieces
    curved: CurvedWall | None  # from high-order nodes; None on all ranks, or on none
    translations: Array  # (·, d) of the file's periodic links; the same on every rank
    hubs: Array  # (·, d) the points inside faces that are fanned; no corners of cells
    polytopes: MeshData | None  # the rank's own cells, in local order; None where `whole`

    @property
    def whole(self) -> bool:
        """Whether each cell is one piece. The same on every rank."""
        return self.polytopes is None

    def are_hubs(self, x: Array) -> Array:
        """Which of the pieces' vertices x (..., d) are among the `hubs`."""
        row = np.dtype((np.void, 8 * x.shape[-1]))
        given, hubs = (np.ascontiguousarray(y).view(row)[..., 0] for y in (x, self.hubs))
        return np.isin(given, hubs)
