"""From a DOLFINx mesh and its tags to a share."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from ..support.arrays import Array, Ragged
from ..support.errors import InputError
from ..support.parallel import together
from .cells.data import CellGroup, FaceGroup, Kind, MeshData
from .cells.group_names import by_number
from .cells.shapes import BOX_ORDER, EPS
from .curved.from_nodes import UNUSED_NODES, HighOrderCells, curved_faces
from .distribution import Share, select
from .faces import add_up
from .faces import share as from_owners
from .to_dolfinx import connect, facet_corners

# DOLFINx's cell name: the kind, and its corners in VTK's order.
_CELLS = {
    "triangle": (Kind.TRIANGLE, np.arange(3)),
    "quadrilateral": (Kind.QUADRILATERAL, BOX_ORDER[:4]),
    "tetrahedron": (Kind.TETRAHEDRON, np.arange(4)),
    "hexahedron": (Kind.HEXAHEDRON, BOX_ORDER),
    "prism": (Kind.PRISM, np.arange(6)),
    "pyramid": (Kind.PYRAMID, BOX_ORDER[:5]),
}


type Names = Mapping[str, int] | None
type Tags = dolfinx.mesh.MeshTags | None


def check_mesh(mesh: dolfinx.mesh.Mesh) -> None:
    """Refuse what is no DOLFINx mesh that a flow can fill. Collective."""
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"Mesh takes a DOLFINx mesh, not {type(mesh).__name__}. "
            "For a file use read_mesh, and for arrays Mesh.from_arrays."
        )
    topology = mesh.topology
    if topology.dim < 2:
        raise InputError("the mesh is one-dimensional. Stokes flow needs a 2D or 3D mesh.")
    if len(topology.entity_types[-1]) > 1:
        raise InputError("the DOLFINx mesh mixes cell types. Pass it to Mesh.from_arrays instead.")
    if topology.index_map(topology.dim).size_global == 0:
        raise InputError("the mesh has no cells.")
    if mesh.geometry.dim > topology.dim:
        require_planar(mesh.comm, mesh.geometry.x)


def tagged_faces(mesh: dolfinx.mesh.Mesh, tags: Tags, names: Names) -> tuple[FaceGroup, ...]:
    """The tagged faces of the rank's own cells, as rows of `mesh.geometry.x`. Collective."""
    topology = mesh.topology
    named = _named(mesh, tags, names, "facet")
    if tags is None:
        return ()
    if topology.cell_name() in ("prism", "pyramid"):
        raise InputError("tags on facets of two shapes cannot be read. Use `where` instead.")
    connect(mesh)
    corners, table = own_corners(mesh), facet_corners(mesh)
    if table.shape[1] == 4:
        table = table[:, BOX_ORDER[:4]]
    links = topology.connectivity(topology.dim, topology.dim - 1).array
    facets = links[: len(corners) * len(table)]
    index_map = topology.index_map(topology.dim - 1)
    groups = []
    for name, number in named:
        marks = np.zeros(index_map.size_local + index_map.num_ghosts)
        marks[tags.find(number)] = 1
        # A facet between two ranks may be tagged on only one of them.
        slots = np.flatnonzero(from_owners(index_map, add_up(index_map, marks))[facets])
        cell, local = np.divmod(slots[np.unique(facets[slots], return_index=True)[1]], len(table))
        faces = Ragged.from_table(corners[cell[:, None], table[local]])
        groups.append(FaceGroup(name, number, faces))
    return tuple(groups)


def tagged_cells(mesh: dolfinx.mesh.Mesh, tags: Tags, names: Names) -> tuple[CellGroup, ...]:
    """The rank's own cells under each tag. Collective."""
    named = _named(mesh, tags, names, "cell")
    if tags is None:
        return ()
    own = tags.indices < mesh.topology.index_map(mesh.topology.dim).size_local
    return tuple(
        CellGroup(name, number, np.unique(tags.indices[own & (tags.values == number)]))
        for name, number in named
    )


def _named(mesh: dolfinx.mesh.Mesh, tags: Tags, names: Names, entity: str) -> list[tuple[str, int]]:
    """Each of the user's names and each tag without one, by rising tag. Collective."""
    with together(mesh.comm):
        _check_tags(mesh, tags, names, entity)
    if tags is None:
        return []
    numbers = np.unique(np.concatenate(mesh.comm.allgather(np.unique(tags.values)))).tolist()
    named = {name: int(number) for name, number in (names or {}).items()}
    for name, number in named.items():
        if number not in numbers:
            raise InputError(
                f"no {entity} has the tag {number} of {name!r}. The tags are {numbers}."
            )
    named |= {by_number(n, named): n for n in numbers if n not in named.values()}
    return sorted(named.items(), key=lambda item: item[1])


def _check_tags(mesh: dolfinx.mesh.Mesh, tags: Tags, names: Names, entity: str) -> None:
    dim = mesh.topology.dim - (entity == "facet")
    argument = f"`{entity}_tags`"
    naming, example = ("`names`", "inlet") if entity == "facet" else ("`region_names`", "filter")
    if tags is None:
        if names:
            raise InputError(f"{naming} names {entity} tags, so pass {argument} too.")
        return
    if not isinstance(tags, dolfinx.mesh.MeshTags) or tags.dim != dim:
        raise InputError(f"{argument} must be MeshTags of dimension {dim}.")
    if tags.topology is not mesh.topology._cpp_object:
        raise InputError(f"{argument} belong to another mesh. Make them on this one.")
    if tags.values.dtype.kind not in "iu":
        raise InputError(f"the values of {argument} must be integers.")
    if names is not None and not (
        isinstance(names, Mapping)
        and all(isinstance(k, str) and isinstance(v, Integral) for k, v in names.items())
    ):
        raise InputError(f'{naming} must map names to tags, such as {{"{example}": 1}}.')


def is_plain(mesh: dolfinx.mesh.Mesh) -> bool:
    """Whether the geometry is straight, in double precision and of the cells' dimension."""
    geometry = mesh.geometry
    return (
        geometry.cmaps[0].degree == 1
        and geometry.x.dtype == np.float64
        and geometry.dim == mesh.topology.dim
        and mesh.ufl_domain() is not None
    )


def own_corners(mesh: dolfinx.mesh.Mesh) -> Array:
    """The corners of the rank's own cells, as rows of `mesh.geometry.x`, in DOLFINx's order."""
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    return mesh.geometry.dofmaps[0][:count, : len(_CELLS[mesh.topology.cell_name()][1])]


def share_of(
    mesh: dolfinx.mesh.Mesh,
    groups: tuple[FaceGroup, ...],
    regions: tuple[CellGroup, ...],
    curved: bool,
) -> Share:
    """The rank's own cells, in their order, and straight; if `curved`, with their true faces."""
    topology, geometry = mesh.topology, mesh.geometry
    kind, order = _CELLS[topology.cell_name()]
    corners = own_corners(mesh)
    count = len(corners)
    try:
        numbers = topology.original_cell_index[:count]
    except RuntimeError:  # a submesh has none
        numbers = topology.index_map(topology.dim).local_range[0] + np.arange(count)
    data = MeshData(
        points=geometry.x[:, : topology.dim].astype(np.float64),
        cells=Ragged.from_table(corners[:, order]),
        kinds=np.full(count, kind),
        numbers=np.array(numbers),
        groups=groups,
        regions=regions,
    )
    if curved and geometry.cmaps[0].degree > 1:
        data = _with_true_faces(mesh, data)
    share = select(data, np.arange(count))
    labels = geometry.index_map().local_to_global(share.labels.astype(np.int32))
    return replace(share, labels=labels)


def _with_true_faces(mesh: dolfinx.mesh.Mesh, data: MeshData) -> MeshData:
    kind, order = _CELLS[mesh.topology.cell_name()]
    cmap, nodes = mesh.geometry.cmaps[0], mesh.geometry.dofmaps[0][: len(data.cells)]
    variant = basix.LagrangeVariant(cmap.variant)
    element = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, variant)
    if element.dim != cmap.dim:  # no Lagrange element
        return replace(data, notes=(UNUSED_NODES,))
    order = np.concatenate([order, np.arange(len(order), element.dim)])
    cells = HighOrderCells(kind, element.points[order], nodes[:, order].astype(np.int64))
    return replace(data, curved=curved_faces(data, [cells]))


def require_planar(comm: MPI.Comm, x: Array) -> None:
    """Refuse 2D cells whose points x (n, 3) do not all have one z. Collective."""
    low = np.min(comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
    eps = max(EPS, float(np.finfo(x.dtype).eps))
    if high[2] - low[2] > 1e-10 * np.max(high - low) + 16 * eps * abs(high[2]):
        raise InputError(
            "the cells are two-dimensional but do not lie in a plane z = constant. "
            "Turn a planar mesh into the xy-plane; for a 3D flow, mesh the volume too."
        )
