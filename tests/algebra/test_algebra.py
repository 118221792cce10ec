"""The compiled loops, against NumPy, and the cache that holds compiled code."""

import os
import signal
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pytest
from petsc4py import PETSc

from hybrid_stokes.algebra import compiled, loops
from hybrid_stokes.algebra.cell_map import CellMap, SymmetricCellMap
from hybrid_stokes.solvers import sweeps
from hybrid_stokes.solvers.block_factors import exact_factors
from hybrid_stokes.solvers.sweeps import SparseBlocks


def scrambled(rng, *shape):
    """A random array whose strides are in any order, with gaps."""
    order = rng.permutation(len(shape))
    return rng.normal(size=2 * np.array(shape)[order]).transpose(np.argsort(order))[
        tuple(slice(None, None, 2) if rng.random() < 0.3 else slice(n) for n in shape)
    ]


@pytest.fixture(params=[False, True], ids=["4 lanes", "8 lanes"])
def lanes(request, monkeypatch):
    """Where the processor lacks AVX-512, the wide loops run on narrower instructions."""
    monkeypatch.setattr(loops, "has_wide_vectors", lambda: request.param)
    monkeypatch.setattr(loops, "_dense", cache(loops._dense.__wrapped__))


def test_products(lanes):
    rng = np.random.default_rng(0)
    for _ in range(400):
        m, k, n = rng.integers(0, 30, 3)
        batch = rng.integers(1, 4, rng.integers(0, 3))
        A = scrambled(rng, *np.where(rng.random(len(batch)) < 0.3, 1, batch), m, k)
        B = scrambled(rng, *batch[rng.integers(0, 2) :], k, n)
        np.testing.assert_allclose(loops.product(A, B), A @ B, atol=1e-12)
        whole = rng.normal(size=(*(A @ B).shape[:-1], n + 2))
        expected = whole - np.pad(A @ B, [(0, 0)] * (whole.ndim - 1) + [(1, 1)])
        loops.add_product(whole[..., 1:-1], A, B, -1)
        np.testing.assert_allclose(whole, expected, atol=1e-12)


def test_symmetric_products(lanes):
    rng = np.random.default_rng(3)
    for n in range(1, 70):
        A = scrambled(rng, 2, 19, n)
        found = loops.symmetric_product(A.mT, A)
        np.testing.assert_allclose(found, A.mT @ A, atol=1e-12)
        loops.add_product(found, A.mT, 3 * A, -1, symmetric=True)
        np.testing.assert_allclose(found, -2 * A.mT @ A, atol=1e-12)


def test_inverses(lanes):
    rng = np.random.default_rng(1)
    for n in range(1, 50):
        A = scrambled(rng, 3, n, n)
        np.testing.assert_allclose(loops.inverse(A) @ A, np.tile(np.eye(n), (3, 1, 1)), atol=1e-9)
        A, scale = A @ A.mT + np.eye(n), 10.0 ** rng.uniform(-20, 20, n)
        found = loops.inverse(scale * A * scale[:, None], definite=True)
        np.testing.assert_allclose(scale * found * scale[:, None], np.linalg.inv(A), atol=1e-12)


def test_cell_maps():
    rng = np.random.default_rng(4)
    for _ in range(200):
        count, runs, lengths = rng.integers(0, 5), rng.integers(1, 4, 2), rng.integers(1, 12, 2)
        blocks = scrambled(rng, count, *runs * lengths)
        rows, columns = (rng.integers(0, 30, (count, n)) for n in runs)
        x, y = rng.normal(size=50) * (rng.random(50) < 0.6), rng.normal(size=50)
        down, across = (
            (starts[..., None] + np.arange(n)).reshape(count, starts.shape[1] * n)
            for starts, n in zip((rows, columns), lengths, strict=True)
        )
        expected = y.copy()
        np.subtract.at(expected, down, np.einsum("cij,cj->ci", blocks, x[across]))
        CellMap(blocks, rows, columns).add(y, x, -1)
        np.testing.assert_allclose(y, expected, atol=1e-12)


def test_symmetric_cell_maps_work_in_place():
    rng = np.random.default_rng(5)
    for n in range(1, 24):
        blocks, x = rng.normal(size=(3, n, n)), rng.normal(size=(3, n + 1))
        blocks, expected = blocks + blocks.mT, x.copy()
        expected[:, :n] = np.einsum("cij,cj->ci", blocks, x[:, :n])
        SymmetricCellMap(blocks, (n + 1) * np.arange(3)).put(x, x)
        np.testing.assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("size", "symmetric", "wide"), [(3, True, False), (9, False, True), (18, True, True)]
)
def test_exact_factors(size, symmetric, wide, monkeypatch):
    monkeypatch.setattr(compiled, "has_wide_vectors", lambda: wide)
    monkeypatch.setattr(sweeps, "library", cache(compiled.library.__wrapped__))
    rng, rows = np.random.default_rng(size), 20
    pattern = (rng.random((rows, rows)) < 0.1) | np.eye(rows, dtype=bool)
    pattern |= pattern.T
    dense = rng.normal(size=(rows * size,) * 2) * np.kron(pattern, np.ones((size, size)))
    dense += symmetric * dense.T + np.diag(80 * rng.choice([-1, 1], len(dense)))
    i, j = np.nonzero(np.triu(pattern) if symmetric else pattern)
    blocks = dense.reshape(rows, size, rows, size)[i, :, j].mT.copy()
    start = np.searchsorted(i, np.arange(rows + 1))
    order, factors = exact_factors(
        SparseBlocks(start, np.intc(j), blocks, symmetric), 0 * start[1:]
    )
    x = rng.normal(size=(rows, size))
    found = factors.substitute((dense @ x.ravel()).reshape(x.shape)[order])
    np.testing.assert_allclose(found, x[order], atol=1e-12)


@pytest.mark.parametrize("symmetric", [True, False])
def test_sweeps(symmetric):
    """A band has no fill, so its incomplete factors are exact."""
    rng, rows, size = np.random.default_rng(2), 7, 9
    band = np.abs(np.subtract.outer(*[np.arange(rows * size) // size] * 2)) <= 2
    dense = rng.normal(size=band.shape) * band
    dense += symmetric * dense.T + np.diag(40 * rng.choice([-1, 1], len(dense)))
    create = PETSc.Mat().createSBAIJ if symmetric else PETSc.Mat().createBAIJ
    matrix = create(dense.shape, size, nnz=5, comm=PETSc.COMM_SELF)
    for i, j in zip(
        *np.nonzero(np.triu(band[::size, ::size], 0 if symmetric else -2)), strict=True
    ):
        matrix.setValuesBlocked([i], [j], dense.reshape(rows, size, rows, size)[i, :, j].copy())
    matrix.assemble()

    blocks, x, y = SparseBlocks.view(matrix), rng.normal(size=len(dense)), np.ones(len(dense))
    blocks.add_product(x, y)
    np.testing.assert_allclose(y - 1, dense @ x, atol=1e-12)
    shifted = dense + 0.5 * np.diag(dense.diagonal())
    # The reverse order turns every block of a triangle, and leaves a band without fill too.
    factors = SparseBlocks.joined([(blocks, np.arange(rows)[::-1])], rows, np.float32).factorise(
        0.5
    )
    found = factors.substitute(np.float32((shifted @ x).reshape(rows, size)[::-1]))
    np.testing.assert_allclose(found[::-1].ravel(), x, atol=1e-5)


def test_code_that_is_loaded_again_does_not_replace_other_code():
    source = "void fill(double *x) { *x = VALUE; }\n"
    for _ in range(2):  # the first round may compile, and then loads from another folder
        libraries = [(value, compiled.Library(source, VALUE=value)) for value in (1, 2, 1)]
        for value, library in libraries:
            library.call("fill", x := np.zeros(1))
            assert x == value


SOLVE = """
import hybrid_stokes as hs
problem = hs.StokesProblem(hs.family_mesh("square", cells=1), degree=0, force=[0, 6])
print(round(problem.solve().probe([0.9, 0.1])["pressure"][0], 9))
"""


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "suspended"])
def test_a_compilation_that_never_ends_blocks_no_other(tmp_path, run_python, stop):
    env = {"XDG_CACHE_HOME": str(tmp_path)}
    first = subprocess.Popen(
        [sys.executable, "-c", SOLVE], env=os.environ | env, start_new_session=True
    )
    try:
        while not any(tmp_path.glob("*/*/libffcx*.c")):
            assert first.poll() is None
            time.sleep(0.01)
        os.killpg(first.pid, stop)
        assert run_python("-c", SOLVE, env=env).stdout == "-1.0\n"
    finally:
        os.killpg(first.pid, signal.SIGKILL)
        first.wait()
