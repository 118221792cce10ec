"""The constants of Assumption 5 and of the inf-sup condition, as extreme eigenvalues."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..method import norms, shortcuts
from ..method.operators import LocalOperators
from ..support.arrays import Array
from .samples import Sample

#: An eigenvalue below this is zero.
_ZERO = 1e-9
#: What makes a matrix that may be singular safe to factorise. Results do not depend on it.
_SHIFT = 1e-6

type Operator = Callable[[Array], Array]


@dataclass(frozen=True)
class Constants:
    """The best constants on one mesh."""

    lower: float  # lower ‖v‖²_{1,h} ≤ a_h(v, v) on U_{h,0}
    upper: float  # a_h(v, v) ≤ upper ‖v‖²_{1,h}
    cellwise: bool  # whether each a_T bounds ‖·‖²_{1,T} by itself
    inf_sup: float


def constants(sample: Sample) -> Constants:
    numbers, a_T = sample.velocity_numbers(), [shortcuts.a_T(local) for local in sample.batches]
    norm_T = [norms.velocity_h1(local, _identity(local.c, local.N)) for local in sample.batches]
    a, norm = _assembled(a_T, numbers, numbers), _assembled(norm_T, numbers, numbers)

    def extreme(bound: float, side: int) -> float:
        """The eigenvalue nearest to a bound that holds in every cell, and so on the mesh."""
        shifted = _solver(a - (bound + side * _SHIFT * max(1, abs(bound))) * norm)
        v = _dominant(lambda x: shifted(norm @ x), a.shape[0])
        return float(v @ (a @ v) / (v @ (norm @ v)))

    local = np.concatenate(list(map(_cell_eigenvalues, a_T, norm_T)), axis=None)
    lower, upper = extreme(local.min(), -1), extreme(local.max(), 1)
    lower = lower if abs(lower) > _ZERO else 0.0
    return Constants(lower, upper, bool(local.min() > _ZERO), _inf_sup(sample, norm))


def _cell_eigenvalues(a_T: Array, norm_T: Array) -> Array:
    """Those of a_T against ‖·‖²_{1,T}, but for the constants, on which both vanish."""
    scale = np.einsum("cii->ci", norm_T)[..., None] ** -0.5
    values, vectors = np.linalg.eigh(scale * norm_T * scale.mT)
    constant = int((values < 1e-11).sum(axis=1).max())
    basis = scale * vectors[..., constant:] / np.sqrt(values[:, None, constant:])
    return np.linalg.eigvalsh(basis.mT @ a_T @ basis)


def _inf_sup(sample: Sample, norm: sparse.csc_array) -> float:
    """The largest β with β² ‖q‖²_{P,h} ≤ sup_v b_h(v, q)² / ‖v‖²_{1,h} + δ |q|²_{0,h} on P_{h,0}.

    It is zero if the right-hand side, qᵀSq, vanishes for any pressure but the constants.
    """
    numbers = sample.pressure_numbers()

    def gram(local_norm: Callable[[LocalOperators, Array], Array]) -> sparse.csc_array:
        matrices = (local_norm(local, _identity(local.c, local.M)) for local in sample.batches)
        return _assembled(matrices, numbers, numbers)

    b = _assembled(map(shortcuts.b_T, sample.batches), numbers, sample.velocity_numbers())
    mass, jumps = gram(norms.pressure_l2), gram(norms.pressure_jumps)
    definite = mass + jumps  # unlike ‖·‖_{P,h}, a norm whatever the spaces
    stabilisation = sample.spaces.scheme.delta * jumps
    saddle = _solver(sparse.block_array([[norm, b.T], [b, -stabilisation - _SHIFT * definite]]))
    riesz = _solver(norm)

    one = np.zeros(b.shape[0])
    one[np.concatenate([rows[:, 0] for rows in numbers])] = 1
    mean = mass @ one / np.sqrt(one @ (mass @ one))

    def least(weight: sparse.csc_array) -> float:
        """The least qᵀSq / qᵀ weight q over pressures of zero mean."""

        def centred(q: Array) -> Array:
            return weight @ q - mean * (mean @ q)

        no_force = np.zeros(norm.shape[0])
        q = _dominant(lambda x: saddle(np.r_[no_force, centred(x)])[len(no_force) :], len(one))
        return float((b.T @ q @ riesz(b.T @ q) + q @ (stabilisation @ q)) / (q @ centred(q)))

    return float(np.sqrt(least(gram(norms.pressure_norm)))) if least(definite) > _ZERO else 0.0


def _identity(cells: int, size: int) -> Array:
    return np.broadcast_to(np.eye(size), (cells, size, size))


def _assembled(
    blocks: Iterable[Array], rows: list[Array], columns: list[Array]
) -> sparse.csc_array:
    """The sum of cell matrices, for each batch (c, i, j), without the unknowns numbered −1."""
    entries = []
    for block, i, j in zip(blocks, rows, columns, strict=True):
        i, j = np.broadcast_arrays(i[:, :, None], j[:, None, : block.shape[2]])
        kept = (i >= 0) & (j >= 0) & (block != 0)
        entries.append((block[kept], i[kept], j[kept]))
    values, i, j = map(np.concatenate, zip(*entries, strict=True))
    shape = tuple(max(numbers.max() for numbers in side) + 1 for side in (rows, columns))
    return sparse.csc_array((values, (i, j)), shape=shape)


def _solver(matrix: sparse.sparray) -> Operator:
    """The inverse of a definite or quasi-definite matrix, which needs no pivoting."""
    options = {"SymmetricMode": True}
    return linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def _dominant(operator: Operator, size: int) -> Array:
    """The eigenvector of the largest eigenvalue in size, where all eigenvalues are real."""
    start = np.random.default_rng(0).normal(size=size)
    matrix = linalg.LinearOperator((size, size), operator, dtype=float)
    v = linalg.eigs(matrix, k=1, v0=start, tol=1e-4)[1][:, 0]
    return operator((v / v[np.abs(v).argmax()]).real)
