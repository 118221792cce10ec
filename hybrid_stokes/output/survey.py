"""What a mesh holds: its extent, cells and flatness, and the size and place of each group."""

import math
from typing import Any

from mpi4py import MPI

import numpy as np

from ..mesh.cells.data import Kind
from ..mesh.faces import corners, jacobians
from ..mesh.mesh import Mesh
from ..mesh.to_dolfinx import boundary_sides, facet_corners
from ..support.arrays import Array
from .raster import extent, span


def survey(mesh: Mesh) -> dict[str, Any]:
    """Collective."""
    comm, pieces, d = mesh.comm, mesh._pieces, mesh.dim
    x, sides = corners(pieces.mesh, slice(len(pieces.cell))), facet_corners(pieces.mesh)
    volume = np.abs(np.linalg.det(jacobians(x))) / (math.factorial(d) if len(sides) == d + 1 else 1)
    area = np.column_stack([np.linalg.norm(area_vectors(x[:, side]), axis=1) for side in sides])

    def of_cells(values: Array) -> Array:
        return np.bincount(pieces.cell, values, len(pieces.diameter))

    # Length over height, for a flat cell.
    flatness = pieces.diameter * of_cells((area * (pieces.side >= 0)).sum(axis=1))
    flatness /= 2 * d * of_cells(volume)
    worst = []
    if len(flatness):
        within = pieces.cell == flatness.argmax()
        centre = np.average(x[within].mean(axis=1), 0, volume[within])
        worst = [(float(flatness.max()), centre.tolist())]
    greatest, place = max(comm.allreduce(worst))

    facets, piece, local = boundary_sides(pieces)
    on_facets = x[piece[:, None], sides[local]]
    outward = area_vectors(on_facets)
    outward *= np.sign((outward * (on_facets[:, 0] - x[piece].mean(axis=1))).sum(1))[:, None]
    face = np.column_stack([pieces.cell[piece], pieces.side[piece, local]])
    masks = np.array(
        [group.holds(np.column_stack([piece, local])) for group in pieces.groups], dtype=bool
    )
    masks = masks.reshape(len(pieces.groups), len(facets))
    shared = comm.allreduce(masks.astype(float) @ masks.T) > 0

    def boundary(mask: Array) -> dict[str, Any]:
        size, where = _size_and_place(comm, on_facets[mask], area[piece, local][mask])
        normal = comm.allreduce(outward[mask].sum(axis=0)) / size
        is_flat = np.linalg.norm(normal) > 1 - 1e-9
        faces = comm.allreduce(len(np.unique(face[mask], axis=0)))
        return {
            "faces": faces,
            "area": size,
            **where,
            "normal": normal.tolist() if is_flat else None,
        }

    def region(cells: Array) -> dict[str, Any]:
        mask = np.isin(pieces.cell, cells)
        size, where = _size_and_place(comm, x[mask], volume[mask])
        return {"cells": comm.allreduce(len(cells)), "volume": size, **where}

    kinds = {k.name.lower(): comm.allreduce(int((mesh._share.data.kinds == k).sum())) for k in Kind}
    names, unnamed = mesh.boundary_names, ~masks.any(axis=0)
    return {
        "dim": d,
        "cells": mesh.num_cells,
        "kinds": {name: count for name, count in kinds.items() if count},
        "extent": [corner.tolist() for corner in extent(pieces.mesh)],
        "volume": comm.allreduce(float(volume.sum())),
        "h": mesh.h,
        "flatness": greatest,
        "flattest_at": place,
        "boundaries": {
            group.name: {
                "number": None if group.number is None else int(group.number),
                **boundary(masks[i]),
                "overlaps": [name for j, name in enumerate(names) if j != i and shared[i, j]],
            }
            for i, group in enumerate(pieces.groups)
        },
        "unnamed": boundary(unnamed) if comm.allreduce(unnamed.any(), MPI.LOR) else None,
        "regions": {
            group.name: {
                "number": None if group.number is None else int(group.number),
                **region(group.cells),
            }
            for group in pieces.regions
            if comm.allreduce(len(group.cells))
        },
        "notes": list(mesh._notes),
    }


def area_vectors(x: Array) -> Array:
    """|f| n (facets, d), of either sign, from the corners (facets, v, d) of pieces' facets."""
    edges = x[:, 1:] - x[:, :1]
    if x.shape[2] == 2:
        return edges[:, 0, ::-1] * [1, -1]
    return np.cross(edges[:, 0], edges[:, 1]) * (0.5 if x.shape[1] == 3 else 1)


def _size_and_place(comm: MPI.Comm, x: Array, sizes: Array) -> tuple[float, dict[str, Any]]:
    """Of pieces or facets with the corners (n, v, d)."""
    size = comm.allreduce(float(sizes.sum()))
    centre = comm.allreduce(sizes @ x.mean(axis=1)) / size
    box = span(comm, x.min(axis=1), x.max(axis=1))
    return size, {"centre": centre.tolist(), "extent": [corner.tolist() for corner in box]}
