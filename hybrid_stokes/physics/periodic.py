"""Pair the faces of two boundaries that are translates of each other."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..algebra.face_nodes import FaceNodes, Images
from ..algebra.loops import add_rows, as_matrix
from ..method.elements import dimension, legendre, rule
from ..method.scheme import LocalSpaces
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import point_text
from .surface import Surface

#: How far a face may lie from its place, in its own diameters.
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Pairing:
    """The rank's faces of one periodic boundary, and their originals."""

    mask: Array  # over the surface
    originals: Array  # global numbers
    modes: Array  # (faces, m, m) from the original's basis to the face's own
    translations: Array  # (·, d) those that occur, from an original to its image


def pair(surface: Surface, names: tuple[str, str], here: Array, there: Array) -> Pairing:
    """Match the faces of the mask `here` with those of `there`, or refuse. Collective."""
    from scipy.spatial import KDTree

    faces, comm = surface.faces, surface.faces.comm
    sizes = [comm.allreduce(np.append(surface.area[m] @ surface.centre[m], surface.area[m].sum()))
             for m in (here, there)]  # fmt: skip
    centroids = [sums[:-1] / sums[-1] for sums in sizes]
    centre, normal, number, corners, R = (
        np.concatenate(part)
        for part in zip(*comm.allgather(_described(surface, there)), strict=True)
    )
    tree, own = KDTree(centre), surface.centre[here]
    tolerance = _TOLERANCE * faces.diameter[surface.members[here]]

    # The mesh file's own links come first. A boundary may hold the images of several.
    linked = [sign * np.array(t) for t in faces.pieces.translations for sign in (1, -1)]
    match, shift = np.full(len(own), -1), np.zeros_like(own)
    for translation in [*linked, centroids[0] - centroids[1]]:
        distance, nearest = tree.query(own - translation)
        facing = np.einsum("fa,fa->f", normal[nearest], surface.normal[here]) < 0
        found = (match < 0) & (distance <= tolerance) & facing
        match[found], shift[found] = nearest[found], translation

    modes = _modes(surface, here, shift, corners[match], R[match])
    unlike = np.abs(modes.mT @ modes - np.eye(modes.shape[1])).max(axis=(1, 2), initial=0) > 1e-2
    unused = np.setdiff1d(np.arange(len(centre)), np.concatenate(comm.allgather(match)))
    with together(comm):
        for name, other, lost in (
            (*names, own[(match < 0) | unlike]),
            (*names[::-1], centre[unused]),
        ):
            if len(lost):
                raise InputError(
                    f"the face of {name!r} at {point_text(lost[0])} has no translate on {other!r}, "
                    "so the two cannot be periodic. Give both the same mesh, as Gmsh's Periodic "
                    "does. They may differ by a translation only."
                )
    used = np.unique(np.concatenate(comm.allgather(np.unique(shift, axis=0))), axis=0)
    return Pairing(here, number[match], modes, used)


def _described(surface: Surface, mask: Array) -> tuple[Array, ...]:
    """Each face's centre, normal and number, and its largest facet with the face's basis on it."""
    some, m = surface.subset(mask), dimension(surface.faces.dim - 1, surface.integrator.degree)
    order = np.lexsort((-some.patches.share, some.patches.patch))
    largest = order[np.diff(some.patches.patch[order], prepend=-1) > 0]
    R = some.patches.R[largest] if some.patches.R is not None else np.eye(m)
    return (
        surface.centre[mask],
        surface.normal[mask],
        surface.faces.numbers[some.members],
        some.places.corners[largest],
        np.broadcast_to(R, (len(largest), m, m)),
    )


def _modes(surface: Surface, mask: Array, shift: Array, corners: Array, R: Array) -> Array:
    """The originals' bases, moved onto the faces of the mask and projected: (faces, m, m)."""
    some, degree = surface.subset(mask), surface.integrator.degree
    if len(some.members) == 0:
        return R
    face, quadrature = some.patches.patch, rule(some.places.cell_type, 2 * degree)
    x = some.places.locator(quadrature.points)(slice(None)).transpose(1, 2, 0)
    x = x - (shift + corners[:, 0])[face, None]
    reference = x @ np.linalg.pinv(corners[:, 1 : x.shape[2]] - corners[:, :1])[face]
    values = legendre(quadrature.cell, degree, reference.reshape(-1, reference.shape[2]))
    on_facets = quadrature.projector(degree) @ values.T.reshape(*x.shape[:2], -1) @ R[face]
    modes = some.patches.project(on_facets[:, None])[:, 0]
    modes[:, 0], modes[:, :, 0] = [np.eye(modes.shape[1])[0]] * 2
    return modes


def images(pairings: Iterable[Pairing], surface: Surface, spaces: LocalSpaces) -> Images:
    faces, originals, modes = (
        np.concatenate(part)
        for part in zip(
            *((surface.members[p.mask], p.originals, p.modes) for p in pairings), strict=True
        )
    )
    size, n_UF, n_PF = spaces.face_size, spaces.n_UF, spaces.n_PF
    transforms = np.zeros((len(faces), size, size))
    transforms[:, :-n_PF, :-n_PF] = np.kron(np.eye(spaces.d), modes[:, :n_UF, :n_UF])
    transforms[:, -n_PF:, -n_PF:] = modes[:, :n_PF, :n_PF]
    order = np.argsort(faces)
    return Images(faces[order], originals[order], transforms[order])


def across(
    pairings: Iterable[Pairing], nodes: FaceNodes, surface: Surface, own: Array, other: Array
) -> None:
    """Give each periodic face of `other` its partner's polynomials in `own`. Collective.

    Both are (boundary faces, components, m).
    """
    own, node = own.copy(), nodes.of_face[surface.members]
    for pairing in pairings:  # into the originals' bases
        own[pairing.mask] = own[pairing.mask] @ pairing.modes
    sums = np.zeros((nodes.count, own.shape[1] * own.shape[2] + 1))
    add_rows(sums, node, np.column_stack([as_matrix(own[..., None])[..., 0], np.ones(len(own))]))
    sums = nodes.share(nodes.add_up(sums))[node]
    paired = sums[:, -1] == 2
    other[paired] = (sums[:, :-1].reshape(own.shape) - own)[paired]
    for pairing in pairings:
        other[pairing.mask] = other[pairing.mask] @ pairing.modes.mT
