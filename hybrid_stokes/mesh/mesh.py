"""The mesh that users hold."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh as DolfinxMesh
from dolfinx.mesh import MeshTags
from numpy.typing import ArrayLike

from ..support.parallel import require_memory, together
from .cells.checks import check_cells, check_coordinates
from .cells.data import MeshData
from .cells.from_arrays import data_from_lists
from .cells.prepare import prepared
from .cells.seams import hidden_walls
from .distribution import Share, deal, shape_of
from .from_dolfinx import is_plain, require_planar, share_of, tagged_groups
from .pieces import FacetGroup, Pieces
from .refine import refined
from .to_dolfinx import BYTES_PER_PIECE, as_pieces, connect, cut_pieces, tag_facets, whole_pieces


class Mesh:
    """Cells of any straight shape in 2D or 3D, spread over the ranks, with named boundaries.

    `Mesh(dolfinx_mesh, facet_tags, names)` takes a DOLFINx mesh, its facet tags, and names for
    these such as {"inlet": 1}. See also `from_arrays`, `read_mesh` and `family_mesh`. Making and
    refining a mesh are collective.

    Attributes:
        comm: The MPI communicator.
        dim: 2 or 3.
        num_cells: The number of cells on all ranks.
        h: The largest diameter of a cell.
        boundary_names: The names of the groups that have a face on the boundary.
        dolfinx: The DOLFINx mesh: the cells themselves if all are simplices or all are boxes, and
            else the simplices that they are cut into.
        facet_tags: The groups' numbers on the facets of `dolfinx`.
    """

    def __init__(
        self,
        dolfinx_mesh: DolfinxMesh,
        facet_tags: MeshTags | None = None,
        names: Mapping[str, int] | None = None,
    ) -> None:
        groups = tagged_groups(dolfinx_mesh, facet_tags, names)
        comm = dolfinx_mesh.comm
        if dolfinx_mesh.geometry.dim > dolfinx_mesh.topology.dim:
            require_planar(comm, dolfinx_mesh.geometry.x)
        share = share_of(dolfinx_mesh, groups)
        with together(comm):
            check_coordinates(share.data)
            check_cells(share.data)
        self._build(share, comm, dolfinx_mesh if is_plain(dolfinx_mesh) else None)
        self.comm: MPI.Comm = self.dolfinx.comm  # a DOLFINx mesh frees its communicator with it
        if facet_tags is not None and self.dolfinx is dolfinx_mesh:
            self.facet_tags: MeshTags = facet_tags

    @classmethod
    def from_arrays(
        cls,
        points: ArrayLike,
        cells: Any,
        *,
        boundaries: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> Self:
        """The mesh that rank 0's arguments describe. The other ranks may pass None.

        Args:
            points: Coordinates, of shape (n, 2) or (n, 3).
            cells: In 2D, the corners of each polygon, in order round it. In 3D, the 4, 5, 6 or 8
                corners of a tetrahedron, pyramid, prism or hexahedron in VTK's order, or a
                polyhedron as a list of faces. Kinds and orientations may be mixed.
            boundaries: For each name, a list of faces, each given by its corners.
            comm: The ranks to spread the mesh over.
        """
        with together(comm):
            data = data_from_lists(points, cells, boundaries) if comm.rank == 0 else None
        return cls._from_data(data, comm)

    def refine(self) -> Self:
        """A new mesh with every edge halved, and the same boundaries. Needs standard cells."""
        topology = self.dolfinx.topology
        pieces = 2**self.dim * topology.index_map(self.dim).size_global
        needed = BYTES_PER_PIECE[self.dim] * pieces
        require_memory(self.comm, needed, "the refined mesh", "Refine it fewer times.")
        with together(self.comm):
            share = refined(self._own_share())
        fine = self._from_share(share, self.comm)
        fine.comm = fine.dolfinx.comm  # ours may be freed with this mesh
        return fine

    def __repr__(self) -> str:
        return f"<Mesh of {self.num_cells} cells in {self.dim}D, h = {self.h:.3g}>"

    @classmethod
    def _from_data(cls, data: MeshData | None, comm: MPI.Comm) -> Self:
        """Check the mesh that rank 0 holds, and deal it out. The other ranks pass None."""
        with together(comm):
            data = prepared(data) if data is not None and comm.rank == 0 else None
        return cls._from_share(deal(comm, data), comm)

    @classmethod
    def _from_share(cls, share: Share, comm: MPI.Comm) -> Self:
        """The mesh of every rank's valid cells, which stay where they are."""
        mesh = cls.__new__(cls)
        mesh._build(share, comm, None)
        return mesh

    def _build(self, share: Share, comm: MPI.Comm, given: DolfinxMesh | None) -> None:
        """Make the pieces. `given` holds the share's cells, and serves if they are whole."""
        data = share.data
        self._shape = shape_of(comm, data)
        warped = 0
        if self._shape == "polytope":
            pieces, warped = cut_pieces(comm, share)
        elif given is None:
            pieces = whole_pieces(comm, share)
        else:
            connect(given)
            pieces = as_pieces(given, data, np.arange(len(data.cells)))
        self._pieces: Pieces = pieces
        self._share = None if pieces.whole else share
        self.comm = comm
        self.dim: int = data.points.shape[1]
        self.num_cells: int = comm.allreduce(len(data.cells))
        self.h: float = comm.allreduce(float(pieces.diameter.max(initial=0)), MPI.MAX)
        self.boundary_names = tuple(group.name for group in pieces.groups)
        self.dolfinx: DolfinxMesh = pieces.mesh
        self.facet_tags = tag_facets(pieces)
        self._inner_groups = tuple(g.name for g in data.groups if g.name not in self.boundary_names)
        self._source_notes = data.notes
        self._notes: tuple[str, ...] = (
            *data.notes,
            *([f"Warped faces were split into flat triangles: {warped} in all."] if warped else []),
            *(
                f"The group {name!r} lies inside the domain, or is empty, so it is no boundary."
                for name in self._inner_groups
            ),
            *hidden_walls(pieces.mesh),
        )

    @cached_property
    def _simplices(self) -> Pieces:
        """The pieces, with boxes cut into simplices; the cells keep their order. Collective."""
        if self._shape != "box":
            return self._pieces
        return cut_pieces(self.comm, self._own_share())[0]

    def _own_share(self) -> Share:
        """The rank's own cells, in their order. Whole cells are read back from the DOLFINx mesh."""
        if self._share is not None:
            return self._share
        inner = [FacetGroup(name, None, np.zeros(0, dtype=np.int32)) for name in self._inner_groups]
        share = share_of(self.dolfinx, [*self._pieces.groups, *inner])
        data = replace(share.data, numbers=self._pieces.numbers, notes=self._source_notes)
        return replace(share, data=data)
