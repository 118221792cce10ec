"""Polynomials on pieces and facets in files of plain arrays, which any number of ranks can read.

Each rank writes parts/NAME-RANK.npz. A row is known by its corners, and not by any number, so a
reader finds its own rows however the mesh is numbered and dealt out.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix
import numpy as np

from ..mesh.faces import Faces, corners, diameters
from ..method.elements import dim_of, dimension, facet_of, is_box, legendre, rule
from ..support.arrays import Array, chunks
from ..support.errors import InputError
from ..support.parallel import on_root, together

#: Of the files. A reader refuses a later one.
LAYOUT = 1
#: A reader holds no more rows of other ranks than this at a time.
_BLOCK = 50_000

type Arrays = Mapping[str, Array]


@dataclass(frozen=True)
class Shapes:
    """Simplices or boxes, and a point for each that tells it from all others."""

    cell_type: basix.CellType
    corners: Array  # (rows, vertices, d)
    marks: Array  # (rows, d)

    @classmethod
    def of_pieces(cls, faces: Faces) -> "Shapes":
        x = corners(faces.pieces.mesh, slice(len(faces.pieces.cell)))
        return cls(faces.pieces.mesh.basix_cell(), x, x.mean(axis=1))

    @classmethod
    def of_facets(cls, faces: Faces, facets: Array) -> "Shapes":
        """The two sides of a thin wall have the same corners, so their marks lie in the fluid."""
        x = faces.corners(facets)
        marks, outer = x.mean(axis=1), np.isin(faces.of_facet[facets], faces.exterior)
        marks[outer] = corners(faces.pieces.mesh, faces.holder[facets[outer], 0]).mean(axis=1)
        return cls(facet_of(faces.pieces.mesh.basix_cell()), x, (marks + x.mean(axis=1)) / 2)

    def table(self, name: str, fields: Arrays) -> dict[str, Array]:
        """What to store for fields (rows, components, modes) in each row's orthonormal basis."""
        columns = {"corners": self.corners, "marks": self.marks}
        columns |= {f"field/{key}": values for key, values in fields.items()}
        return {
            f"{name}/{block}/{key}": values[rows]
            for block, rows in enumerate([*chunks(len(self.marks), _BLOCK)] or [slice(0)])
            for key, values in columns.items()
        }


def degree_with(modes: int, d: int) -> int:
    """The degree of the polynomials in d variables that have so many modes."""
    return next(degree for degree in count() if dimension(d, degree) >= modes)


def part_path(folder: Path, name: str, rank: int) -> Path:
    return folder / "parts" / f"{name}-{rank}.npz"


def write_part(
    folder: Path, name: str, comm: MPI.Comm, about: Mapping[str, Any], arrays: Arrays
) -> None:
    """All ranks call it, but they exchange nothing. `about` is for JSON, and the same on all."""
    text = json.dumps({"layout": LAYOUT, "parts": comm.size, **about})
    path = part_path(folder, name, comm.rank)
    path.parent.mkdir(exist_ok=True)
    np.savez(path, about=np.frombuffer(text.encode(), np.uint8), **arrays)  # type: ignore[arg-type]


class Archive:
    """What all ranks have written with `write_part`. Making one is collective."""

    def __init__(self, folder: Path, name: str, comm: MPI.Comm) -> None:
        self._folder, self._name, self.comm = folder, name, comm
        self.about: dict[str, Any] = on_root(comm, self._about)

    def _about(self) -> dict[str, Any]:
        with self.reading(), self._open(0) as part:
            about = json.loads(part["about"].tobytes())
            if about["layout"] > LAYOUT:
                raise InputError(
                    f"{str(self._folder)!r} is from a later version of hybrid-stokes. Upgrade."
                )
            return about

    @contextmanager
    def _open(self, rank: int) -> Iterator[Arrays]:
        with open(part_path(self._folder, self._name, rank), "rb") as file:
            yield np.lib.npyio.NpzFile(file, allow_pickle=False)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Blame the files for what the block cannot make sense of."""
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else error
            raise InputError(f"cannot read {cause}. Copy the whole folder of results.") from None
        except (
            ValueError, LookupError, TypeError, EOFError, NotImplementedError, RecursionError,
            zipfile.BadZipFile, zlib.error,
        ):  # fmt: skip
            raise InputError(
                f"the files {part_path(self._folder, self._name, 0).with_name(self._name)}-*.npz "
                "are damaged. Copy them again, or solve again."
            ) from None

    def parts(self) -> Iterator[Arrays]:
        """Use it within `reading`."""
        for rank in range(self.about["parts"]):
            with self._open(rank) as part:
                yield part

    def table(self, name: str, shapes: Shapes) -> dict[str, Array]:
        """The fields of a `Shapes.table`, on the rank's own shapes. Collective."""
        from scipy.spatial import KDTree

        tree, hits = KDTree(shapes.marks), np.zeros(len(shapes.marks), dtype=int)
        x = shapes.corners
        tolerance = 1e-11 * diameters(x) + 1e-14 * np.abs(x).max(axis=(1, 2))
        fields: dict[str, Array] = {}
        with together(self.comm), self.reading():
            for part, block in self._blocks(name):
                distance, own = tree.query(
                    part[f"{block}marks"], distance_upper_bound=tolerance.max(initial=0)
                )
                rows = np.flatnonzero(distance <= np.append(tolerance, -1)[own])
                if fields and len(rows) == 0:
                    continue
                own = own[rows]
                gaps = np.abs(x[own, :, None] - part[f"{block}corners"][rows, None]).max(axis=3)
                np.add.at(hits, own, gaps.min(axis=2).max(axis=1) <= tolerance[own])
                for key in [key for key in part if key.startswith(f"{block}field/")]:
                    stored, field = part[key][rows], key.removeprefix(f"{block}field/")
                    values = fields.setdefault(field, np.zeros((len(x), *stored.shape[1:])))
                    values[own] = _turned(stored, gaps.argmin(axis=2), shapes.cell_type)
            if (hits != 1).any():
                raise InputError(
                    f"the flow in {str(self._folder)!r} is for another mesh, or for one whose "
                    "cells lie on each other. Solve again."
                )
        return fields

    def _blocks(self, name: str) -> Iterator[tuple[Arrays, str]]:
        for part in self.parts():
            for key in part:
                if key.startswith(f"{name}/") and key.split("/")[2:] == ["marks"]:
                    yield part, key.removesuffix("marks")


def _turned(fields: Array, vertices: Array, cell: basix.CellType) -> Array:
    """The same polynomials on cells whose vertex i is the earlier cell's vertices[:, i]."""
    d = dim_of(cell)
    degree = degree_with(fields.shape[2], d)
    quadrature, result = rule(cell, 2 * degree), fields.astype(float)
    ends = 2 ** np.arange(d) if is_box(cell) else np.arange(1, d + 1)
    codes = vertices @ 8 ** np.arange(vertices.shape[1])
    for code, first in zip(*np.unique(codes, return_index=True), strict=True):
        if degree and (np.diff(vertices[first]) != 1).any():
            x = basix.geometry(cell)[vertices[first]]
            earlier = legendre(cell, degree, x[0] + quadrature.points @ (x[ends] - x[0]))
            change = earlier[1:] @ quadrature.projector(degree)[1:].T  # the mean stays exactly
            result[codes == code, :, 1:] = fields[codes == code, :, 1:] @ change
    return result
