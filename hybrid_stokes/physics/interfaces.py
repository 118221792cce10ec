"""The faces across which the viscosity jumps, and the pressure with it.

Only the whole normal stress is continuous there. But the equation of u_F·n would make its viscous
part continuous by itself, and a face has one pressure.

- Where b_h keeps u_T·n continuous, every term reads that in the place of u_F·n: the unknowns pass
  through a matrix S. `terms.normal_tie` then sets the unused u_F·n, and p_F is the whole normal
  stress.
- Where it does not (δ = 1), each cell's own pressure acts on u_F·n, and p_F is unused: see
  `terms.b_interface` and `terms.d_interface`.
"""

from mpi4py import MPI

import numpy as np

from ..method.discretisation import BatchBasis, Discretisation
from ..method.operators import LocalOperators
from ..method.tensors import Batch
from ..support.arrays import Array


class Interfaces:
    """`mask` is over the rank's faces. Making one is collective."""

    def __init__(self, h: Discretisation, mask: Array) -> None:
        self._h, self.mask = h, mask
        self._exist: bool = h.comm.allreduce(bool(mask.any()), MPI.LOR)
        self._traces: dict[int, tuple[Array, Array]] = {}

    def __bool__(self) -> bool:
        return self._exist

    def substitute(self, batch: Batch, A: Array, local: LocalOperators | None = None) -> None:
        """Turn matrices (c, N, N) into Sᵀ A S, or residuals (c, N, 1) into Sᵀ A."""
        if found := self._S(batch, local):
            cells, S = found
            A[cells] = S.mT @ (A[cells] @ S if A.shape[2] > 1 else A[cells])

    def substituted(self, batch: Batch, velocity: Array) -> Array:
        """S times local velocities (c, N, 1), in their place."""
        if found := self._S(batch, None):
            velocity[found[0]] = found[1] @ velocity[found[0]]
        return velocity

    def _S(self, batch: Batch, local: LocalOperators | None) -> tuple[Array, Array] | None:
        """The cells that have such a face, and their matrices (cells, N, N)."""
        spaces, key = self._h.spaces, int(batch.cells[0])
        if not self._exist or spaces.scheme.delta or not self.mask[batch.faces].any():
            return None
        cell, side = np.nonzero(self.mask[batch.faces])
        m = min(spaces.n_UF, spaces.n_PF)
        if key not in self._traces:
            local = local or self._h.local(self._basis_of(batch))
            trace = local.U.normal_trace(local.T, m)
            self._traces[key] = local.T.normal[cell, side], trace[cell, side]
        normal, trace = self._traces[key]
        n_U, size = trace.shape[2], spaces.d * spaces.n_UF
        cells, cell = np.unique(cell, return_inverse=True)
        S = np.tile(np.eye(n_U + batch.faces.shape[1] * size), (len(cells), 1, 1))
        modes = spaces.n_UF * np.arange(spaces.d)[:, None] + np.arange(m)
        u_F = cell[:, None, None], n_U + size * side[:, None, None] + modes
        gap = -np.einsum("wa,wamj->wmj", normal, S[u_F])
        gap[..., :n_U] += trace
        S[u_F] += normal[:, :, None, None] * gap[:, None]
        return cells, S

    def _basis_of(self, batch: Batch) -> BatchBasis:
        return next(b for b in self._h.bases if b.batch.cells[0] == batch.cells[0])
