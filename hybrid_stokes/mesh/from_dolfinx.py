"""From a DOLFINx mesh and its facet tags back to a share."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral

from mpi4py import MPI

import dolfinx
import numpy as np

from ..support.arrays import Array, Ragged
from ..support.errors import InputError
from ..support.parallel import together
from .cells.data import FaceGroup, Kind, MeshData
from .cells.shapes import BOX_ORDER, EPS
from .distribution import Share, select
from .pieces import FacetGroup
from .to_dolfinx import connect, exterior_facets, facet_corners

# DOLFINx's cell name: the kind, and its corners in VTK's order.
_CELLS = {
    "triangle": (Kind.TRIANGLE, np.arange(3)),
    "quadrilateral": (Kind.QUADRILATERAL, BOX_ORDER[:4]),
    "tetrahedron": (Kind.TETRAHEDRON, np.arange(4)),
    "hexahedron": (Kind.HEXAHEDRON, BOX_ORDER),
    "prism": (Kind.PRISM, np.arange(6)),
    "pyramid": (Kind.PYRAMID, BOX_ORDER[:5]),
}


def tagged_groups(
    mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags | None, names: Mapping[str, int] | None
) -> list[FacetGroup]:
    """Check what the user gave, and make a group of each name and unnamed tag. Collective."""
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"Mesh takes a DOLFINx mesh, not {type(mesh).__name__}. "
            "For a file use read_mesh, and for arrays Mesh.from_arrays."
        )
    with together(mesh.comm):
        _check_arguments(mesh, tags, names)
    if tags is None:
        return []
    connect(mesh)
    numbers = np.unique(np.concatenate(mesh.comm.allgather(np.unique(tags.values)))).tolist()
    named = {name: int(number) for name, number in (names or {}).items()}
    for name, number in named.items():
        if number not in numbers:
            raise InputError(f"no facet has the tag {number} of {name!r}. The tags are {numbers}.")
    named = {str(number): number for number in numbers if number not in named.values()} | named
    ordered = sorted(named.items(), key=lambda item: item[1])
    return [FacetGroup(name, number, tags.find(number)) for name, number in ordered]


def _check_arguments(
    mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags | None, names: Mapping[str, int] | None
) -> None:
    topology = mesh.topology
    if topology.dim < 2:
        raise InputError("the mesh is one-dimensional. Stokes flow needs a 2D or 3D mesh.")
    if len(topology.entity_types[-1]) > 1:
        raise InputError("the DOLFINx mesh mixes cell types. Pass it to Mesh.from_arrays instead.")
    if topology.index_map(topology.dim).size_global == 0:
        raise InputError("the mesh has no cells.")
    if tags is None:
        if names:
            raise InputError("`names` names facet tags, so pass `facet_tags` too.")
        return
    if not isinstance(tags, dolfinx.mesh.MeshTags) or tags.dim != topology.dim - 1:
        raise InputError(f"`facet_tags` must be MeshTags of dimension {topology.dim - 1}.")
    if tags.topology is not topology._cpp_object:
        raise InputError("`facet_tags` belong to another mesh. Make them on this one.")
    if tags.values.dtype.kind not in "iu":
        raise InputError("the values of `facet_tags` must be integers.")
    if topology.cell_name() in ("prism", "pyramid"):
        raise InputError("tags on facets of two shapes cannot be read. Use `where` instead.")
    if names is not None and not (
        isinstance(names, Mapping)
        and all(isinstance(k, str) and isinstance(v, Integral) for k, v in names.items())
    ):
        raise InputError('`names` must map names to tags, such as {"inlet": 1}.')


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


def share_of(mesh: dolfinx.mesh.Mesh, groups: Iterable[FacetGroup]) -> Share:
    """The rank's own cells, in their order, straight, with the groups' exterior faces."""
    topology, geometry = mesh.topology, mesh.geometry
    kind, order = _CELLS[topology.cell_name()]
    corners = own_corners(mesh)
    count = len(corners)
    try:
        numbers = topology.original_cell_index[:count]
    except RuntimeError:  # a submesh has none
        numbers = topology.index_map(topology.dim).local_range[0] + np.arange(count)
    degree = geometry.cmaps[0].degree
    note = f"The mesh's cells have degree {degree}: curved cells are solved as straight ones."
    data = MeshData(
        points=geometry.x[:, : topology.dim].astype(np.float64),
        cells=Ragged.from_table(corners[:, order]),
        kinds=np.full(count, kind),
        numbers=np.array(numbers),
        groups=tuple(_face_group(mesh, group) for group in groups),
        notes=(note,) if degree > 1 else (),
    )
    share = select(data, np.arange(count))
    labels = geometry.index_map().local_to_global(share.labels.astype(np.int32))
    return replace(share, labels=labels)


def _face_group(mesh: dolfinx.mesh.Mesh, group: FacetGroup) -> FaceGroup:
    facets, piece, local = exterior_facets(mesh)
    chosen = np.isin(facets, group.facets)
    table = facet_corners(mesh)
    if table.shape[1] == 4:
        table = table[:, BOX_ORDER[:4]]
    faces = own_corners(mesh)[piece[chosen, None], table[local[chosen]]]
    return FaceGroup(group.name, group.number, Ragged.from_table(faces))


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
