"""Hybrid unknowns in files, to be read on the same mesh with any number of ranks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..method.discretisation import BatchBasis, Discretisation
from ..method.unknowns import Unknowns
from ..physics.surface import FaceSet
from ..results.flow import cell_pressure, on_facets
from ..support.arrays import Array
from ..support.errors import InputError
from .archive import Archive, Shapes, write_part


def write_unknowns(
    folder: Path,
    name: str,
    h: Discretisation,
    states: Mapping[str, Unknowns],
    about: Mapping[str, Any] | None = None,
) -> None:
    """Write this rank's parts/NAME-RANK.npz, with any `about` that JSON can hold.

    All ranks call it, but they exchange nothing.
    """
    owned = FaceSet(h.integrator, np.arange(h.faces.owned))
    on_pieces, on_faces = {}, {}
    for key, x in states.items():
        on_pieces[f"{key}/u"] = h.cell_velocity(x)
        on_pieces[f"{key}/p"] = cell_pressure(h, x).coefficients
        on_faces[f"{key}/u"] = on_facets(owned, x.u_F)
        on_faces[f"{key}/p"] = on_facets(owned, x.p_F[:, None])
    arrays = Shapes.of_pieces(h.faces).table("pieces", on_pieces)
    arrays |= Shapes.of_facets(h.faces, owned.facets).table("facets", on_faces)
    described = {"method": _method(h), "states": list(states), "about": about or {}}
    write_part(folder, name, h.comm, described, arrays)


def read_unknowns(
    folder: Path, name: str, h: Discretisation
) -> tuple[dict[str, Unknowns], dict[str, Any]]:
    """The `states` and the `about` of `write_unknowns`. Refuses another mesh. Collective."""
    archive = Archive(folder, name, h.comm)
    with archive.reading():
        method, keys, about = (archive.about[key] for key in ("method", "states", "about"))
    if method != _method(h):
        raise InputError(
            f"the flow in {str(folder)!r} is of {method}, and this one is of {_method(h)}. "
            "Use the same mesh, scheme and degree."
        )
    skeleton = FaceSet(h.integrator, np.arange(h.faces.count))
    on_pieces = archive.table("pieces", Shapes.of_pieces(h.faces))
    on_faces = archive.table("facets", Shapes.of_facets(h.faces, skeleton.facets))
    states = {key: h.zeros() for key in keys}
    for key, x in states.items():
        x.u_F[:] = skeleton.patches.project(on_faces[f"{key}/u"][..., None])[..., 0]
        x.p_F[:] = skeleton.patches.project(on_faces[f"{key}/p"][..., None])[:, 0, :, 0]
        for basis in h.bases:
            batch = basis.batch
            p = on_pieces[f"{key}/p"][batch.pieces, ..., None]
            x.p_T[batch.cells] = batch.patches.project(p)[:, 0, :, 0]
            x.u_T[batch.cells, : basis.U.size] = _weights(
                basis, on_pieces[f"{key}/u"][batch.pieces]
            )
    return states, about


def _method(h: Discretisation) -> str:
    pieces = h.integrator.mesh.topology.index_map(h.spaces.d).size_global
    return f"{h.spaces.scheme.name!r} at degree {h.spaces.k} on {pieces} pieces"


def _weights(basis: BatchBasis, field: Array) -> Array:
    """The weights (c, j) in U_T's basis of a field (p, d, n) that lies in U_T."""
    batch, U = basis.batch, basis.U
    # By QR, since on a flat cell the mass matrix is singular to working precision.
    patch = batch.patches.patch
    place = np.arange(len(patch)) - np.searchsorted(patch, patch)
    rows = np.zeros((len(batch.cells), place.max() + 1, *field.shape[1:], U.size + 1))
    both = np.concatenate([U.on_pieces(batch), field[..., None]], axis=3)
    rows[patch, place] = np.sqrt(batch.patches.share)[:, None, None, None] * both
    R = np.linalg.qr(rows.reshape(len(rows), -1, U.size + 1), mode="r")[:, : U.size]
    return np.linalg.solve(R[..., :-1], R[..., -1:])[..., 0]
