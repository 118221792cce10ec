"""Time each compiled loop against what NumPy or PETSc offers for it. costs.py runs this."""

import json
import time
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

import hybrid_stokes as hs
from hybrid_stokes.algebra import loops
from hybrid_stokes.algebra.cell_map import CellMap, SymmetricCellMap
from hybrid_stokes.physics.explicit_convection import ExplicitConvection
from hybrid_stokes.solvers.block_factors import exact_factors
from hybrid_stokes.solvers.sweeps import SparseBlocks

type Pair = tuple[Callable[[], object], Callable[[], object]]
random = np.random.default_rng(0).random


def seconds(work: Callable[[], object]) -> float:
    spans = []
    for _ in range(7):
        start = time.thread_time()
        work()
        spans.append(time.thread_time() - start)
    return min(spans)


def matrices(n: int) -> np.ndarray:
    return random((200_000 // n**2, n, n)) + n * np.eye(n)


def product(n: int) -> Pair:
    A, B = matrices(n), matrices(n)
    return lambda: loops.product(A.mT, B), lambda: A.mT @ B


def update(n: int) -> Pair:
    A, C = matrices(n), matrices(n)
    B = A.copy()

    def by_numpy() -> None:
        C[:] -= A.mT @ B

    return lambda: loops.add_product(C, A.mT, B, -1, symmetric=True), by_numpy


def inverse(n: int) -> Pair:
    A = matrices(n)
    return lambda: loops.inverse(A, definite=True), lambda: np.linalg.inv(A)


def place(n: int) -> Pair:
    A, at = matrices(n), np.arange(n) + np.arange(n) // 6
    target = np.zeros((len(A), 2 * n, 2 * n))

    def by_numpy() -> None:
        target[:, at[:, None], at] += A

    return lambda: loops.place(target, at, at, A), by_numpy


def add_blocks(n: int) -> Pair:
    A = matrices(n)
    cells, target = np.arange(len(A)) // 3, np.zeros((len(A), n, n))
    return lambda: loops.add_blocks(target, cells, 0 * cells, 0 * cells, A), lambda: np.add.at(
        target, cells, A
    )


def add_rows(n: int) -> Pair:
    values, rows, target = random((20_000, n)), np.arange(20_000) // 2, np.zeros((10_000, n))
    return lambda: loops.add_rows(target, rows, values), lambda: np.add.at(target, rows, values)


def cell_map(n: int) -> Pair:
    A = matrices(n)
    rows, (x, y) = np.arange(len(A)) // 2, random((2, len(A), n))
    own = CellMap(A, n * rows, n * rows)
    return lambda: own.add(y, x), lambda: np.add.at(y, rows, (A @ x[rows, :, None])[..., 0])


def symmetric_cell_map(n: int) -> Pair:
    A = random((4_000_000 // n**2, n, n))  # it is kept for matrices that outgrow the cache
    own, (x, y) = SymmetricCellMap(A, n * np.arange(len(A))), random((2, len(A), n, 1))
    return lambda: own.put(y, x), lambda: np.matmul(A, x, out=y)


def convection(k: int) -> Pair:
    model = hs.NavierStokesProblem(hs.family_mesh("square", cells=12), degree=k)._model
    own = ExplicitConvection(model.h, model.conditions)
    _, ways, trace, facets = own._layout
    T, u = trace[np.arange(3), ways], random((len(ways), 2, trace.shape[-1]))

    def by_numpy() -> np.ndarray:
        values = u @ own._values
        flux = values[:, :, None] * (own._to_reference @ values)[:, None]
        traces = u[:, None] @ T.mT
        sums = np.zeros((facets.max() + 1, *traces.shape[2:]))
        np.add.at(sums, facets, traces)
        here, both = traces @ own._facet_values, sums[facets] @ own._facet_values
        outflow = own._normals[:, :, None] @ here
        upwind = outflow * np.where(outflow > 0, here, both - here)
        inside = flux.reshape(2 * len(u), -1) @ own._slopes
        return inside.reshape(u.shape) + (upwind @ own._facet_modes @ T).sum(axis=1)

    at_rest = np.zeros((len(model.conditions.kind), 2, 1))
    assert np.allclose(own.density(u, at_rest), by_numpy())
    return lambda: own.density(u, at_rest), by_numpy


def band(n: int, entries: int = 500_000) -> PETSc.Mat:
    rows = entries // n**2
    S = PETSc.Mat().createSBAIJ((rows * n, rows * n), n, nnz=4, comm=PETSc.COMM_SELF)
    for i in range(rows):
        for j in range(i, min(i + 4, rows)):
            S.setValuesBlocked([i], [j], 1 + 10.0 * n * (i == j) * np.eye(n))
    S.assemble()
    return S


def sweep(n: int) -> Pair:
    S = band(n)
    blocks, (x, y) = SparseBlocks.view(S), S.createVecs()
    return lambda: blocks.add_product(x.array, y.array), lambda: S.multAdd(x, y, y)


def substitute(n: int) -> Pair:
    S, pc = band(n), PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(S)
    pc.setType("icc")
    blocks, rows, (x, y) = SparseBlocks.view(S), np.arange(S.size[0] // n), S.createVecs()
    factors = SparseBlocks.joined([(blocks, rows)], len(rows), np.float32).factorise(0.0)
    return lambda: factors.substitute(np.float32(x.array)), lambda: pc.apply(x, y)


def reorder(n: int) -> Pair:
    S = band(n)
    order = np.arange(len(SparseBlocks.view(S).columns))[::-1].copy()
    turned, target = order % 2 == 0, np.empty((len(order), n, n), np.float32)

    def own() -> None:
        blocks = SparseBlocks.view(S)
        copy = SparseBlocks(blocks.start, blocks.columns, target, symmetric=True)
        copy._call("copy_blocks", len(order), blocks.blocks, order, turned, target)

    def by_numpy() -> None:
        target[order] = SparseBlocks.view(S).blocks
        target[order[turned]] = target[order[turned]].mT

    return own, by_numpy


def substitute_exactly(n: int) -> Pair:
    S, pc = band(n, 100_000), PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(S)
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    _, factors = exact_factors(SparseBlocks.view(S), np.zeros(S.size[0] // n, dtype=int))
    x, y = S.createVecs()
    return lambda: factors.substitute(x.array.copy()), lambda: pc.apply(x, y)


CASES = [
    ("products", product, (6, 12, 24), "`np.matmul`"),
    ("symmetric updates", update, (20, 48, 120), "`np.matmul`"),
    ("inverses", inverse, (9, 20, 90), "`np.linalg.inv`"),
    ("placing blocks", place, (12, 36), "NumPy's indexing"),
    ("adding blocks", add_blocks, (12, 36), "`np.add.at`"),
    ("adding rows", add_rows, (6, 24), "`np.add.at`"),
    ("cell matrices times a vector", cell_map, (6, 20, 90), "`np.matmul`, `np.add.at`"),
    ("the same, for symmetric ones", symmetric_cell_map, (21, 40, 90), "`np.matmul`"),
    ("explicit convection, by degree", convection, (1, 3, 5), "NumPy"),
    ("reordering blocks", reorder, (6, 12, 24), "NumPy's indexing"),
    ("the sparse product", sweep, (6, 12, 24), "PETSc's SBAIJ"),
    ("the smoother's sweeps", substitute, (6, 12, 24), "PETSc's ICC"),
    ("sweeps with exact factors", substitute_exactly, (6, 12, 24), "MUMPS"),
]

if __name__ == "__main__":
    rows = []
    for title, make, sizes, rival in CASES:
        times = [[*map(seconds, make(n))] for n in sizes]
        rows.append([title, ", ".join(map(str, sizes)), rival, [b / a for a, b in times]])
    print(json.dumps({"rows": rows}))
