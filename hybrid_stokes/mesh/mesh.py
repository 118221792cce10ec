"""The mesh that users hold."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh as DolfinxMesh
from dolfinx.mesh import MeshTags
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import require_memory, together
from .cells.checks import check_cells, check_coordinates
from .cells.data import MeshData
from .cells.from_arrays import data_from_lists
from .cells.prepare import prepared
from .cells.seams import hidden_walls
from .curved.from_nodes import check_curved
from .curved.new_points import onto_walls
from .curved.surfaces import level_sets, require_through
from .distribution import Share, deal, select, shape_of
from .facet_groups import tag_facets
from .from_dolfinx import check_mesh, is_plain, share_of, tagged_cells, tagged_faces
from .inner_faces import InnerFaces, group_notes, inner_faces, off_boundary
from .pieces import Pieces
from .refine import refined
from .to_dolfinx import BYTES_PER_PIECE, as_pieces, connect, cut_pieces, whole_pieces


class Mesh:
    """Cells of any straight shape in 2D or 3D, spread over the ranks, with named boundaries.

    `Mesh(dolfinx_mesh, facet_tags, names)` takes a DOLFINx mesh, its facet tags, and names for
    these such as {"inlet": 1}. `cell_tags` and `region_names` give its regions in the same way.
    High-order nodes give the true shape of the walls, unless `curved` is false. See also
    `from_arrays`, `read_mesh` and `family_mesh`. Making and refining a mesh are collective.

    Attributes:
        comm: The MPI communicator.
        dim: 2 or 3.
        num_cells: The number of cells on all ranks.
        h: The largest diameter of a cell.
        boundary_names: The names of the groups that have a face on the boundary.
        region_names: The names of the groups of cells.
        dolfinx: The DOLFINx mesh: the cells themselves if all are simplices or all are boxes, and
            else the simplices that they are cut into.
        facet_tags: The groups' numbers on the facets of `dolfinx`.
    """

    def __init__(
        self,
        dolfinx_mesh: DolfinxMesh,
        facet_tags: MeshTags | None = None,
        names: Mapping[str, int] | None = None,
        *,
        cell_tags: MeshTags | None = None,
        region_names: Mapping[str, int] | None = None,
        curved: bool = True,
    ) -> None:
        check_mesh(dolfinx_mesh)
        comm = dolfinx_mesh.comm
        groups = tagged_faces(dolfinx_mesh, facet_tags, names)
        regions = tagged_cells(dolfinx_mesh, cell_tags, region_names)
        share = share_of(dolfinx_mesh, groups, regions, check_curved(curved))
        with together(comm):
            check_coordinates(share.data)
            check_cells(share.data)
        self._build(share, comm, dolfinx_mesh if is_plain(dolfinx_mesh) else None)
        self.comm: MPI.Comm = self.dolfinx.comm  # a DOLFINx mesh frees its communicator with it
        if self.dolfinx is not dolfinx_mesh:
            self._watch(dolfinx_mesh)
        elif facet_tags is not None:
            self.facet_tags: MeshTags = facet_tags

    @classmethod
    def from_arrays(
        cls,
        points: ArrayLike,
        cells: Any,
        *,
        boundaries: Mapping[str, Any] | None = None,
        regions: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> Self:
        """The mesh that rank 0's arguments describe. The other ranks may pass None.

        Args:
            points: Coordinates, of shape (n, 2) or (n, 3).
            cells: In 2D, the corners of each polygon, in order round it. In 3D, the 4, 5, 6 or 8
                corners of a tetrahedron, pyramid, prism or hexahedron in VTK's order, or a
                polyhedron as a list of faces. Kinds and orientations may be mixed.
            boundaries: For each name, a list of faces, each given by its corners.
            regions: For each name, the indices of its cells. Regions may overlap.
            comm: The ranks to spread the mesh over.
        """
        with together(comm):
            data = data_from_lists(points, cells, boundaries, regions) if comm.rank == 0 else None
        return cls._from_data(data, comm)

    def refine(self, *, surfaces: Mapping[str, Callable[[Array], Array]] | None = None) -> Self:
        """A new mesh with every edge halved, and the same groups. Needs standard cells.

        New points of a wall go where the mesh's high-order nodes put it. `surfaces` gives the true
        wall of some groups instead, each as a function of x (3, n) that is zero on it.
        """
        self._require_unmoved()
        topology = self.dolfinx.topology
        pieces = 2**self.dim * topology.index_map(self.dim).size_global
        needed = BYTES_PER_PIECE[self.dim] * pieces
        require_memory(self.comm, needed, "the refined mesh", "Refine it fewer times.")
        with together(self.comm):
            coarse = self._own_share()
            walls = level_sets(surfaces, coarse.data)
            share, new = refined(coarse)
            if not self._off_wall:
                require_through(coarse.data, walls)
        stayed = 0
        if walls or self._pieces.curved:
            share, stayed = onto_walls(self.comm, share, new, walls)
        fine = self._from_share(share, self.comm)
        fine._off_wall = self._off_wall + stayed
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
        warped, order = 0, np.arange(len(data.cells))
        if self._shape == "polytope":
            pieces, data, warped = cut_pieces(comm, share)
        elif given is None:
            pieces, data, order = whole_pieces(comm, share)
        else:
            connect(given)
            pieces, data = as_pieces(given, data, order)
        self._pieces: Pieces = pieces
        self._share, self._order = replace(share, data=data), order
        self.comm = comm
        self.dim: int = data.points.shape[1]
        self.num_cells: int = comm.allreduce(len(data.cells))
        self.h: float = comm.allreduce(float(pieces.diameter.max(initial=0)), MPI.MAX)
        self.boundary_names = tuple(group.name for group in pieces.groups)
        self.region_names = tuple(region.name for region in pieces.regions)
        self.dolfinx: DolfinxMesh = pieces.mesh
        self.facet_tags = tag_facets(pieces)
        #: How many points refinement has had to leave off the true wall.
        self._off_wall: int = 0
        self._watched: list[tuple[DolfinxMesh, Array]] = []
        self._watch(pieces.mesh)
        self._inner_faces: InnerFaces = inner_faces(comm, share)
        #: The groups that have no face on the boundary, each with the reason.
        self._inner_groups = off_boundary(data, self._inner_faces, self.boundary_names)
        self._notes: tuple[str, ...] = (
            *data.notes,
            *([f"Warped faces were split into flat triangles: {warped} in all."] if warped else []),
            *group_notes(data, self._inner_faces, self._inner_groups),
            *hidden_walls(pieces.mesh),
        )

    @cached_property
    def _simplices(self) -> Pieces:
        """The pieces, with boxes cut into simplices; the cells keep their order. Collective."""
        if self._shape != "box":
            return self._pieces
        pieces = cut_pieces(self.comm, self._own_share())[0]
        self._watch(pieces.mesh)
        return pieces

    def _own_share(self) -> Share:
        """The rank's own cells, in their order, with all their faces that are in a group."""
        ordered = select(self._share.data, self._order)
        return replace(ordered, labels=self._share.labels[ordered.labels])

    def _watch(self, mesh: DolfinxMesh) -> None:
        """Remember where the points are of a mesh that users can reach."""
        self._watched.append((mesh, mesh.geometry.x.copy()))

    def _require_unmoved(self) -> None:
        """Refuse if points have moved, since what was derived from them is stale. Collective."""
        same = all(np.array_equal(mesh.geometry.x, x, equal_nan=True) for mesh, x in self._watched)
        if not self.comm.allreduce(same, MPI.LAND):
            raise InputError(
                "the mesh's points were moved after the Mesh was made. Wrap the moved DOLFINx mesh "
                'anew, as in hs.Mesh(mesh.dolfinx, mesh.facet_tags, names={"left": 1}), or make '
                "it again from moved arrays, and pose a new problem on it. Read what you need of "
                "a solution before you move its mesh."
            )
