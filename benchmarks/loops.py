"""Time each compiled loop against what NumPy or PETSc offers for it. costs.py runs this."""

import json
import time
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from hybrid_stokes.algebra import loops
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


def band(n: int) -> PETSc.Mat:
    rows = 500_000 // n**2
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


CASES = [
    ("products", product, (6, 12, 24), "`np.matmul`"),
    ("symmetric updates", update, (20, 48, 120), "`np.matmul`"),
    ("inverses", inverse, (9, 20, 90), "`np.linalg.inv`"),
    ("placing blocks", place, (12, 36), "NumPy's indexing"),
    ("adding blocks", add_blocks, (12, 36), "`np.add.at`"),
    ("adding rows", add_rows, (6, 24), "`np.add.at`"),
    ("the sparse product", sweep, (6, 12, 24), "PETSc's SBAIJ"),
    ("the smoother's sweeps", substitute, (6, 12, 24), "PETSc's ICC"),
]

if __name__ == "__main__":
    rows = []
    for title, make, sizes, rival in CASES:
        times = [[*map(seconds, make(n))] for n in sizes]
        rows.append([title, ", ".join(map(str, sizes)), rival, [b / a for a, b in times]])
    print(json.dumps({"rows": rows}))
