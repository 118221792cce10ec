"""64-bit keys that name a set of points whatever its order, and their numbering across ranks."""

from mpi4py import MPI

import numpy as np

from ...support.arrays import Array, Ragged, offsets_of
from ...support.parallel import Post


def scramble(labels: Array) -> Array:
    """A bijection of int64 that looks random (SplitMix64), so that sums of it tell sets apart."""
    z = labels.astype(np.int64).view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (z ^ (z >> np.uint64(31))).view(np.int64)


def table_keys(table: Array) -> Array:
    """The key of the set along the last axis."""
    return scramble(table).sum(axis=-1)


def row_keys(rows: Ragged) -> Array:
    """The key of each row's set."""
    return np.diff(offsets_of(scramble(rows.values))[rows.offsets])


def find(wanted: Array, keys: Array) -> Array:
    """Where each wanted key stands in `keys`, or -1."""
    if len(keys) == 0:
        return np.full(wanted.shape, -1)
    order = np.argsort(keys)
    at = np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)
    return np.where(keys[order[at]] == wanted, order[at], -1)


def number_globally(comm: MPI.Comm, labels: Array, values: Array) -> tuple[Array, Array]:
    """Number the distinct labels of all ranks from 0. Collective.

    Returns the number of each label, and the values of this rank's run of numbers.
    """
    post = Post(comm, scramble(labels) % comm.size)
    _, first, local = np.unique(post.send(labels), return_index=True, return_inverse=True)
    start = sum(comm.allgather(len(first))[: comm.rank])
    return post.answer(start + local), post.send(values)[first]


def count_globally(comm: MPI.Comm, labels: Array) -> Array:
    """How often each label occurs on all ranks. Collective."""
    post = Post(comm, scramble(labels) % comm.size)
    _, local, counts = np.unique(post.send(labels), return_inverse=True, return_counts=True)
    return post.answer(counts[local])
