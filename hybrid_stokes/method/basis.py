"""A basis of a space of vector fields on each cell of a batch."""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.loops import as_matrix, gram, product
from ..support.arrays import Array
from .tensors import Batch, CellTensors


@dataclass(frozen=True)
class Basis:
    """j fields, by their components' coefficients in the orthonormal polynomials.

    `coefficients` is (d, n, j) if all cells share it, to be mixed by `push` (c, d, d) if that is
    given; (c, d, n, j) for polynomials on each cell; (p, d, n, j) if the fields are `piecewise`.

    A basis that is `dual` = (m, i) has for its unknowns the first m modes of v·n on each face, and
    then the first i modes of each component. These moments are then known without round-off.
    """

    coefficients: Array
    push: Array | None = None
    piecewise: bool = False
    dual: tuple[int, int] | None = None

    @property
    def size(self) -> int:
        return self.coefficients.shape[-1]

    def _stored(self, batch: Batch) -> Array:
        if self.coefficients.ndim == 4:
            return self.coefficients
        shape = (len(batch.cells), *self.coefficients.shape)
        if self.push is None:
            return np.broadcast_to(self.coefficients, shape)
        return product(self.push, self.coefficients.reshape(shape[1], -1)).reshape(shape)

    def expanded(self, batch: Batch) -> "Basis":
        """The same fields, quicker to use and larger to keep."""
        return replace(self, coefficients=self._stored(batch), push=None)

    def on_cells(self, batch: Batch) -> Array:
        """The L2 projection onto the polynomials of each cell: (c, d, n, j)."""
        stored = self._stored(batch)
        modes = batch.patches.project(stored) if self.piecewise else stored
        if self.dual is not None:
            modes, d, i = modes.copy(), modes.shape[1], self.dual[1]
            modes[:, :, :i] = np.eye(self.size)[self.size - d * i :].reshape(d, i, self.size)
        return modes

    def on_pieces(self, batch: Batch) -> Array:
        """The fields themselves: (p, d, n, j)."""
        stored = self._stored(batch)
        return stored if self.piecewise else batch.patches.spread(stored)

    def combine(self, batch: Batch, weights: Array) -> Array:
        """Σ_j weights_j v_j on the pieces: (c, j, columns) to (p, d, n, columns)."""
        if self.piecewise:
            return self.coefficients @ weights[batch.patches.patch, None]
        if self.coefficients.ndim == 3 and weights.shape[2] == 1:
            fields = weights[..., 0] @ self.coefficients.reshape(-1, self.size).T
            fields = fields.reshape(len(fields), *self.coefficients.shape[:2])
            fields = fields if self.push is None else product(self.push, fields)
            return batch.patches.spread(fields[..., None])
        return batch.patches.spread(self._stored(batch) @ weights[:, None])

    def test(self, batch: Batch, field: Array) -> Array:
        """∫_T field · v_j: (p, d, n) to (c, j)."""
        if self.coefficients.ndim == 3 and self.dual is None:
            pulled = batch.patches.project(field[..., None])[..., 0]
            pulled = pulled if self.push is None else product(self.push.mT, pulled)
            means = pulled.reshape(len(pulled), -1) @ self.coefficients.reshape(-1, self.size)
            return batch.volume[:, None] * means
        patches, low = batch.patches, np.zeros((len(batch.cells), field.shape[1], 0, 1))
        if self.dual is not None:
            low = patches.project(field[:, :, : self.dual[1], None])
            field = field.copy()
            field[:, :, : self.dual[1]] -= patches.spread(low)[..., 0]
        if self.piecewise:
            means = as_matrix(self.coefficients).mT @ as_matrix(field[..., None])
            means = patches.sum(patches.share[:, None, None] * means)
        else:
            means = as_matrix(self._stored(batch)).mT @ as_matrix(patches.project(field[..., None]))
        means[:, self.size - low[0].size :] += as_matrix(low)
        return batch.volume[:, None] * means[..., 0]

    def mass(self, batch: Batch) -> Array:
        """∫_T v_i · v_j: (c, j, j)."""
        if self.piecewise:
            volume = batch.patches.share * batch.volume[batch.patches.patch]
            return batch.patches.sum(gram(self.coefficients, volume))
        if self.push is None:
            return gram(self._stored(batch), batch.volume)
        pairs = product(self.coefficients.mT[:, None], self.coefficients)
        metric = gram(self.push, batch.volume).reshape(len(self.push), -1)
        return product(metric, pairs.reshape(metric.shape[1], -1)).reshape(-1, *pairs.shape[2:])

    def normal_trace(self, T: CellTensors, m: int) -> Array:
        """The first m modes of v · n_TF: (c, f, m, j)."""
        if self.dual is not None and m <= self.dual[0]:
            c, f = T.area.shape
            unknowns = np.eye(f * self.dual[0], self.size).reshape(f, -1, self.size)
            return np.broadcast_to(unknowns[:, :m], (c, f, m, self.size))
        tensors = T.on_pieces if self.piecewise else T
        operator = tensors.normal_trace(m)
        modes = product(as_matrix(operator), as_matrix(self._stored(T.batch)))
        modes = modes.reshape(*operator.shape[:3], self.size)
        return T.on_faces(modes) if self.piecewise else modes
