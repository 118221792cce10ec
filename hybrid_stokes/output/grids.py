"""What the field files hold: the flow on the pieces, on the boundary, and on the polytopes."""

from collections.abc import Mapping

import numpy as np
from basix import CellType

from ..algebra.loops import add_rows
from ..mesh.cells.data import Kind, MeshData
from ..mesh.cells.shapes import faces_of
from ..mesh.faces import corners
from ..mesh.pieces import Pieces
from ..method.elements import facet_of, legendre
from ..results.derived import determinants, values_at, wall_shear_stress
from ..results.fields import Fields
from ..results.polynomials import Piecewise
from ..support.arrays import Array, Ragged
from .lagrange import VTK_TYPE, lattice, mirrored
from .vtu import Grid


def flow_grid(pieces: Pieces, fields: Mapping[str, Piecewise]) -> Grid:
    """Each piece as a Lagrange cell with its own nodes, of the highest order among the fields."""
    cell, order = pieces.mesh.basix_cell(), max(1, *(field.degree for field in fields.values()))
    nodes, x = lattice(cell, order), corners(pieces.mesh, slice(len(pieces.cell)))

    def at_nodes(field: Piecewise) -> Array:
        components = field.coefficients.shape[1]
        # One product gives the values in the file's order, with the components side by side.
        basis = legendre(cell, field.degree, nodes / order)
        table = np.einsum("ab,iq->aiqb", np.eye(components), basis)
        table = table.reshape(components * len(basis), -1)
        values = field.coefficients.reshape(-1, len(table)) @ table
        return _plain(values.reshape(-1, components))

    return Grid(
        _placed(nodes / order, x).reshape(-1, x.shape[2]),
        _lagrange_cells(cell, nodes, determinants(x) < 0),
        {name: at_nodes(field) for name, field in fields.items()},
        {"cell": pieces.numbers[pieces.cell].astype(np.int64)},
    )


def boundary_grid(flow: Fields) -> Grid:
    """The boundary's facets as Lagrange cells, with a mask for each named boundary."""
    surface, faces = flow.surface, flow.faces
    cell = facet_of(faces.pieces.mesh.basix_cell())
    order = max(1, flow.reconstruction.degree - 1, flow.pressure.degree)
    nodes, x = lattice(cell, order), faces.corners(surface.facets)
    points, face = _placed(nodes / order, x), surface.patches.patch
    edges = x[:, 1 : faces.dim] - x[:, :1]
    inward = np.linalg.det(np.concatenate([edges, surface.normal[face, None]], axis=1)) < 0
    pressure = values_at(flow.pressure, faces.holder[surface.facets, 0], points)
    stress = wall_shear_stress(flow, surface.facets, points)
    return Grid(
        points.reshape(-1, faces.dim),
        _lagrange_cells(cell, nodes, inward),
        {"wall_shear_stress": stress.reshape(-1, faces.dim), "pressure": pressure.ravel()},
        {f"on {name}": mask[face].astype(np.uint8) for name, mask in flow.masks.items()},
    )


def polytope_grid(pieces: Pieces, fields: Mapping[str, Piecewise]) -> Grid:
    """The polygons or polyhedra themselves, with the fields' means."""
    data = pieces.polytopes
    assert data is not None
    volume = np.abs(determinants(corners(pieces.mesh, slice(len(pieces.cell)))))
    share = volume / np.bincount(pieces.cell, volume)[pieces.cell]

    def mean(field: Piecewise) -> Array:
        means = np.zeros((len(data.cells), field.coefficients.shape[1]))
        add_rows(means, pieces.cell, share[:, None] * field.coefficients[:, :, 0])
        return _plain(means)

    # meshio mixes up the cell data of polyhedra unless they come by rising count of corners.
    order = np.argsort(data.cells.counts, kind="stable")
    listed = data.cells.take(order)
    cells = {
        "connectivity": listed.values,
        "offsets": listed.offsets[1:],
        "types": data.kinds[order].astype(np.uint8),
    }
    if Kind.POLYHEDRON in data.kinds:
        cells |= _as_polyhedra(data, order)
    values = {name: mean(field) for name, field in fields.items()}
    values["cell"] = data.numbers.astype(np.int64)
    return Grid(data.points, cells, {}, {name: rows[order] for name, rows in values.items()})


def _as_polyhedra(data: MeshData, order: Array) -> dict[str, Array]:
    """For each cell: how many faces it has, and then each face's length and corners.

    Standard cells are written so too, since meshio reads no mix of them with polyhedra.
    """
    faces, cell = faces_of(data)
    cell_faces = Ragged.from_counts(np.arange(len(cell)), np.bincount(cell)).take(order)
    loops = _with_lengths(faces.take(cell_faces.values))
    ends = loops.offsets[cell_faces.offsets]
    return {
        "types": np.full(len(order), Kind.POLYHEDRON, dtype=np.uint8),
        "faces": np.insert(loops.values, ends[:-1], cell_faces.counts),
        "faceoffsets": ends[1:] + np.arange(1, len(order) + 1),
    }


def _with_lengths(rows: Ragged) -> Ragged:
    return Ragged.from_counts(
        np.insert(rows.values, rows.offsets[:-1], rows.counts), rows.counts + 1
    )


def _plain(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values


def _placed(reference: Array, x: Array) -> Array:
    """The points (cells, nodes, d) of simplices or boxes x at reference points (nodes, ≤ d)."""
    d = reference.shape[1]
    if x.shape[1] == d + 1:
        weights = np.column_stack([1 - reference.sum(axis=1), reference])
    else:
        bits = np.arange(2**d)[:, None] >> np.arange(d) & 1
        weights = np.where(bits, reference[:, None], 1 - reference[:, None]).prod(axis=2)
    return weights @ x  # exact at the corners, so that neighbours can be joined again


def _lagrange_cells(cell: CellType, nodes: Array, turned: Array) -> dict[str, Array]:
    """Cells with nodes of their own. VTK's volumes have a sign, so the `turned` are turned back."""
    count, size = len(turned), len(nodes)
    order = np.where(turned[:, None], mirrored(nodes), np.arange(size))
    starts = size * np.arange(count)
    return {
        "connectivity": (starts[:, None] + order).ravel(),
        "offsets": starts + size,
        "types": np.full(count, VTK_TYPE[cell], dtype=np.uint8),
    }
