"""The tensors of the forms on batches of cells, summed over each cell's pieces as Σ RᵀKR.

Axes: c cells, p pieces, f faces of a cell (or facets of a piece), d directions, n polynomials on
a cell, m polynomials on a face.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from basix import CellType

from ..algebra.loops import product
from ..mesh.faces import Faces, jacobians
from ..support.arrays import Array, Ragged, chunks
from .elements import dimension, exponents
from .integrals import integrals
from .patches import Patches, orthonormal_patches, single_parts

#: Cells flattened more than this many to 1 leave the paper's stabilisation.
FLAT = 50


@dataclass(frozen=True)
class Tensors:
    """Integrals divided by the mass matrix: each maps coefficients to coefficients."""

    volume: Array  # (c,)
    area: Array  # (c, f)
    normal: Array  # (c, f, d) outward
    derivative: Array  # (c, d, n, n) from φ to ∂φ/∂x_a
    trace: Array  # (c, f, m, n) from φ to its trace

    def normal_trace(self, m: int) -> Array:
        """From a vector polynomial to the first m modes of v·n: (c, f, m, d n)."""
        (c, f, d), n = self.normal.shape, self.trace.shape[3]
        trace = self.trace.reshape(c * f, self.trace.shape[2], 1, n)[:, :m]
        outer = product(self.normal.reshape(c * f, 1, d, 1), trace)
        return outer.reshape(c, f, trace.shape[1], d * n)


@dataclass(frozen=True)
class Batch:
    """Cells with equally many faces, and where their pieces are."""

    cells: Array  # (c,)
    faces: Array  # (c, f)
    pieces: Array  # (p,) cell after cell
    patches: Patches
    volume: Array  # (c,)

    def place_of(self, pieces: Array) -> Array:
        """Where some of the batch's pieces stand in it."""
        order = np.argsort(self.pieces)
        return order[np.searchsorted(self.pieces, pieces, sorter=order)]


@dataclass(frozen=True)
class Outline:
    """The facets of a batch's pieces that lie on faces, face after face of cell after cell."""

    piece: Array  # the position of the piece in the batch
    local: Array  # which facet of it
    patches: Patches  # one for each face of each cell


@dataclass(frozen=True)
class CellTensors(Tensors):
    batch: Batch
    h_T: Array  # (c,)
    h_F: Array  # (c, f)
    flatness: Array | None  # (c,) where the cells are flat; no batch mixes the two kinds
    piece_type: CellType
    on_pieces: Tensors
    jacobian: Array  # (p, d, d)
    outline: Outline
    twins: Array  # (2, facets inside cells): the facet's two places in a flattened (p, f)
    reference: "CellTensors | None"  # of the reference cell, if each cell is one piece

    def on_faces(self, coefficients: Array) -> Array:
        """Project (p, facets, ≤ m, j) onto the polynomials of the faces: (c, f, ≤ m, j)."""
        on_outline = coefficients[self.outline.piece, self.outline.local, None]
        projected = self.outline.patches.project(on_outline)
        return projected.reshape(*self.area.shape, *coefficients.shape[2:])


class Integrator:
    """Gives the tensors of a rank's cells, batch by batch. Making one is collective."""

    def __init__(self, faces: Faces, degree: int) -> None:
        self.faces, self.degree = faces, degree
        self.mesh = faces.pieces.mesh
        self.piece_type: CellType = self.mesh.basix_cell()
        self._points, self._vertices = self.mesh.geometry.x, self.mesh.geometry.dofmaps[0]
        self._kernels = integrals(faces, degree)
        cell = faces.pieces.cell
        counts = np.bincount(cell, minlength=len(faces.of_cell))
        self._pieces_of_cell = Ragged.from_counts(np.argsort(cell, kind="stable"), counts)
        self.face_patches = self._face_patches()

    def _face_patches(self) -> Patches:
        """The basis of each face, on the facets `faces.facets.values`."""
        faces = self.faces
        if faces.pieces.whole or faces.dim == 2 or faces.count == 0:
            return single_parts(faces.count)
        facets, face = faces.facets.values, faces.facets.row_of_value
        leader = faces.corners(faces.leader)
        frame = np.linalg.qr((leader[:, 1:] - leader[:, :1]).mT).Q
        local = (faces.corners(facets) - leader[face, :1]) @ frame[face]
        area = np.linalg.norm(faces.area_vectors(facets), axis=1)
        return orthonormal_patches(face, area, local, self.degree)

    def groups(self) -> Iterator[Array]:
        """The cells of each batch: few enough that its arrays stay in the processor's cache."""
        d, pieces, of_cell = self.faces.dim, self._pieces_of_cell.counts, self.faces.of_cell
        inner = np.ones(len(pieces), dtype=bool)  # these come last, so few batches have a boundary
        inner[of_cell.row_of_value[np.isin(of_cell.values, self.faces.exterior)]] = False
        for (cells, table), flat in itertools.product(of_cell.tables(), (False, True)):
            cells = cells[(self.flatness[cells] > FLAT) == flat]
            cells = cells[np.lexsort((pieces[cells], inner[cells]))]
            n = dimension(d, self.degree)
            unknowns = d * (n + table.shape[1] * dimension(d - 1, self.degree))
            entries = unknowns**2 + d * n * unknowns * int(pieces[cells].max(initial=0))
            # A batch also has a fixed cost in Python, which small cells feel most.
            most = max(12, min(int(20_000 / entries**0.5), 2_000_000 // entries))
            yield from (cells[part] for part in chunks(len(cells), most))

    def tensors(self, cells: Array, known: Batch | None = None) -> CellTensors:
        """The tensors on cells with equally many faces; `known` saves finding their bases again."""
        faces = self.faces
        members = self._pieces_of_cell.take(cells)
        pieces, patch = members.values, members.row_of_value
        x = self.geometry(pieces, local=False)[0][..., : faces.dim]
        on_pieces = self.on_pieces(pieces)
        table = faces.of_cell.take(cells).values.reshape(len(cells), -1)

        if known is not None:
            patches = known.patches
        elif faces.pieces.whole:
            patches = single_parts(len(cells))
        else:
            local = x - x[members.offsets[patch], :1]
            patches = orthonormal_patches(patch, on_pieces.volume, local, self.degree)
        outline, twins = self._outline(pieces, patch, table)
        whole = _summed(on_pieces, patches, outline, table.shape)
        flatness = self.flatness[cells]
        if flatness[0] > FLAT:
            _clear_structural_zeros(whole, self.degree)
        return CellTensors(
            **vars(whole),
            batch=Batch(cells, table, pieces, patches, whole.volume),
            h_T=faces.pieces.diameter[cells],
            h_F=faces.diameter[table],
            flatness=flatness if flatness[0] > FLAT else None,
            piece_type=self.piece_type,
            on_pieces=on_pieces,
            jacobian=jacobians(x),
            outline=outline,
            twins=twins,
            reference=self._reference if faces.pieces.whole else None,
        )

    @cached_property
    def _reference(self) -> CellTensors:
        known, d = self._kernels, self.faces.dim
        f, first = len(known.trace), np.zeros(1, dtype=int)
        volume, area, normal = self._measures(known.corners, np.zeros((1, f), dtype=np.uint8))
        K = Tensors(volume, area, normal, known.derivative[None], known.trace[None, :, 0])
        return CellTensors(
            **vars(K),
            batch=Batch(first, np.arange(f)[None], first, single_parts(1), volume),
            h_T=np.ones(1),
            h_F=np.ones((1, f)),
            flatness=None,
            piece_type=self.piece_type,
            on_pieces=K,
            jacobian=np.eye(d)[None],
            outline=Outline(first.repeat(f), np.arange(f), single_parts(f)),
            twins=np.zeros((2, 0), dtype=int),
            reference=None,
        )

    @property
    def reference_trace(self) -> Array:
        """(facets, ways that a facet may lie on its piece, m, n)."""
        return self._kernels.trace

    @cached_property
    def piece_volume(self) -> Array:
        return self._kernels.volume(*self.geometry(slice(len(self.faces.pieces.cell))))

    @cached_property
    def volume(self) -> Array:
        """|T| (cells,)."""
        return np.bincount(self.faces.pieces.cell, self.piece_volume).astype(float)

    @cached_property
    def flatness(self) -> Array:
        """About each cell's length over its thickness (cells,); at most FLAT for ordinary cells."""
        pieces, d = self.faces.pieces, self.faces.dim
        sides = self.faces.of_cell.counts
        per_area = pieces.diameter / (2 * np.where(sides == d + 1, d, 1) * self.volume)
        result = per_area * sides * pieces.diameter ** (d - 1) / (d - 1)  # as no face is larger
        doubtful = np.flatnonzero(result[pieces.cell] > FLAT)
        area = self._kernels.area_and_normal(*self.geometry(doubtful))[..., 0]
        surface = (area * (pieces.side[doubtful] >= 0)).sum(axis=1)
        surface = np.bincount(pieces.cell[doubtful], surface, len(result))
        return np.where(result > FLAT, per_area * surface, np.minimum(result, 1))

    def geometry(self, pieces: Array | slice, local: bool = True) -> tuple[Array, Array]:
        """What a kernel takes. Coordinates that are `local` to each piece keep their digits."""
        x = self._points.take(self._vertices[pieces], axis=0)
        return x - x[:, :1] if local else x, self.faces.permutations[pieces]

    def on_pieces(self, pieces: Array | slice) -> Tensors:
        """Run the kernels of the measures, and map the reference cell's other integrals."""
        known, reference, (x, permutations) = self._kernels, self._reference, self.geometry(pieces)
        volume, area, normal = self._measures(x, permutations)
        # The gradient of each reference coordinate is normal to the facet on which that vanishes.
        zero = reference.normal[0].argmin(axis=0)
        scale = area[:, zero] / volume[:, None] * (reference.volume / reference.area[0, zero])
        gradients = -scale[..., None] * normal[:, zero]
        derivative = product(gradients.mT, known.derivative.reshape(len(zero), -1))
        derivative = derivative.reshape(len(x), *known.derivative.shape)
        trace = known.trace[np.arange(len(known.trace)), permutations]
        return Tensors(volume, area, normal, derivative, trace)

    def _measures(self, x: Array, permutations: Array) -> tuple[Array, Array, Array]:
        surface = self._kernels.area_and_normal(x, permutations)
        area = surface[..., 0]
        return self._kernels.volume(x, permutations), area, surface[..., 1:] / area[..., None]

    def _outline(self, pieces: Array, patch: Array, table: Array) -> tuple[Outline, Array]:
        if self.faces.pieces.whole:
            piece, local = np.divmod(np.arange(table.size), table.shape[1])
            return Outline(piece, local, single_parts(table.size)), np.zeros((2, 0), dtype=int)
        side, facets = self.faces.pieces.side[pieces], self.faces.facets_of_piece[pieces]
        inside = np.flatnonzero(side < 0)
        twins = inside[np.argsort(facets.ravel()[inside], kind="stable")].reshape(-1, 2).T

        piece, local = np.nonzero(side >= 0)
        slot = patch[piece] * table.shape[1] + side[piece, local]
        # Within a face, facets then come in the order of `faces.facets`.
        order = np.lexsort((facets[piece, local], slot))
        piece, local, slot = piece[order], local[order], slot[order]
        whole = self.face_patches
        if whole.R is None:
            return Outline(piece, local, single_parts(len(slot))), twins
        rank_in_face = np.arange(len(slot)) - np.searchsorted(slot, slot)
        part = self.faces.facets.offsets[table.ravel()[slot]] + rank_in_face
        return Outline(piece, local, Patches(slot, whole.share[part], whole.R[part])), twins


def _clear_structural_zeros(T: Tensors, degree: int) -> None:
    """A derivative lowers the degree, and a trace does not raise it: make that exact."""
    d = T.normal.shape[2]
    on_cell, on_face = (exponents(dim, degree).sum(axis=1) for dim in (d, d - 1))
    T.derivative[...] *= on_cell[:, None] < on_cell
    T.trace[...] *= on_face[:, None] <= on_cell
    T.trace[:, :, 0, 0] = 1


def _summed(K: Tensors, cells: Patches, outline: Outline, shape: tuple[int, ...]) -> Tensors:
    """The tensors of whole cells and faces, from those of their pieces."""
    if cells.R is None:
        return K
    facet, faces = (outline.piece, outline.local), outline.patches
    trace = faces.project(product(K.trace[facet], cells.R[outline.piece])[:, None])
    normal = faces.sum(faces.share[:, None] * K.normal[facet])
    return Tensors(
        volume=cells.sum(K.volume),
        area=faces.sum(K.area[facet]).reshape(shape),
        normal=normal.reshape(*shape, -1),
        derivative=cells.project(product(K.derivative, cells.R[:, None])),
        trace=trace.reshape(*shape, *trace.shape[2:]),
    )
