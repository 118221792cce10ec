"""The stream function of a plane flow: ψ with u = (∂ψ/∂y, −∂ψ/∂x).

A velocity without divergence is a curl on each piece, which gives ψ there but for a constant. The
constants follow from piece to piece, as ψ has the same mean on both sides of a facet.
"""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np
from petsc4py import PETSc

from ..algebra.loops import label_parts
from ..mesh.faces import Faces, corners, jacobians
from ..mesh.index_maps import share
from ..method.elements import dimension, legendre, rule
from ..support.arrays import Array, Ragged
from .derived import reference_derivatives
from .flow import Flow
from .polynomials import Piecewise

#: A step in ψ above this share of its range is no error, but the flux out of a hole.
CUT = 0.02


@dataclass(frozen=True)
class _Links:
    """The equations c[second] − c[first] = step."""

    first: Array
    second: Array
    step: Array


def stream_function(flow: Flow) -> Piecewise:
    """ψ of the cell velocity, zero on the lowest wall of each part of the mesh. Collective."""
    faces, psi = flow.h.faces, _on_each_piece(flow.velocity)
    means, facets = _facet_means(psi), faces.facets_of_piece
    # One piece speaks for each facet: where it is in the flattened `facets`, or -1.
    place = np.full(len(faces.of_facet), -1)
    place[facets.ravel()] = np.arange(facets.size)

    def on_facets(values: Array) -> Array:
        return np.append(np.broadcast_to(values, facets.shape), 0)[place]

    piece = np.arange(len(facets))[:, None]
    inside = on_facets(piece)[facets] != piece
    first, second = on_facets(piece)[facets][inside], np.nonzero(inside)[0]
    links = _Links(first, second, (on_facets(means)[facets] - means)[inside])
    seam = np.flatnonzero((place >= 0) & (np.arange(len(place)) >= faces.facet_map.size_local))

    def across_ranks(numbers: Array, c: Array) -> _Links:
        ours, value = on_facets(numbers[:, None]), on_facets(means + c[:, None])
        step = share(faces.facet_map, value) - value
        return _Links(share(faces.facet_map, ours)[seam], ours[seam], step[seam])

    start = faces.comm.exscan(len(facets)) or 0
    c, root = _sweep(len(facets), links)
    c += _join_ranks(faces.comm, start + root, across_ranks(start + root, c))
    part = flow.parts.of_cell[faces.pieces.cell]
    if flow.equations.spaces.conforming_element is None:
        left = _Links(start + first, start + second, links.step - c[second] + c[first])
        c += _least_squares(faces, [left, across_ranks(start + piece[:, 0], c)], part, c)
    c -= _on_lowest_wall(flow, on_facets(means + c[:, None]))[part]
    psi.coefficients[:, 0, 0] = c
    return psi


def _on_each_piece(u: Piecewise) -> Piecewise:
    """The ψ of zero mean whose reference gradient is nearest to Jᵀ(−u_y, u_x). Collective."""
    D = reference_derivatives(u.mesh, u.degree + 1)
    J = jacobians(corners(u.mesh, slice(len(u.coefficients))))
    gradient = (J.mT[..., ::-1] * [1, -1]) @ u.coefficients
    D = D.reshape(-1, D.shape[2])
    psi = gradient.reshape(-1, len(D)) @ np.linalg.pinv(D[:, 1:]).T
    psi = np.pad(psi, [(0, 0), (1, 0)])[:, None]
    # In a Raviart-Thomas space, a field without divergence lacks the highest degree.
    lower, size = dimension(2, u.degree), np.abs(psi)
    top, largest = (
        u.mesh.comm.allreduce(a.max(initial=0), MPI.MAX) for a in (size[..., lower:], size)
    )
    if u.degree and top <= 1e-11 * largest:
        return Piecewise(u.mesh, u.degree, psi[..., :lower].copy())
    return Piecewise(u.mesh, u.degree + 1, psi)


def _facet_means(psi: Piecewise) -> Array:
    """(pieces, facets of a piece)."""
    cell, line = psi.mesh.basix_cell(), rule(basix.CellType.interval, psi.degree)
    ends = basix.geometry(cell)[basix.topology(cell)[1]]
    means = [legendre(cell, psi.degree, a + line.points * (b - a)) @ line.weights for a, b in ends]
    return psi.coefficients[:, 0] @ np.transpose(means)


def _sweep(count: int, links: _Links) -> tuple[Array, Array]:
    """Values that meet the links of a breadth-first forest, and the root of each node's tree."""
    root = label_parts(count, np.column_stack([links.first, links.second]))
    tail, head = np.append(links.first, links.second), np.append(links.second, links.first)
    step = np.append(links.step, -links.step)
    leaving = Ragged.from_counts(np.argsort(tail), np.bincount(tail, minlength=count))
    values, reached = np.zeros(count), root == np.arange(count)
    front, arrival = np.flatnonzero(reached), np.zeros(count, dtype=np.int64)
    while len(front):
        out = leaving.take(front).values
        out = out[~reached[head[out]]]
        arrival[head[out]] = out
        out = out[arrival[head[out]] == out]
        front = head[out]
        values[front], reached[front] = values[tail[out]] + step[out], True
    return values, root


def _join_ranks(comm: MPI.Comm, tree: Array, seams: _Links) -> Array:
    """What to add on each piece, so that the trees of all ranks meet. Collective."""
    pairs, one = np.unique(np.column_stack([seams.first, seams.second]), axis=0, return_index=True)
    pairs = np.concatenate(comm.allgather(pairs))
    steps = np.concatenate(comm.allgather(seams.step[one]))
    known = np.unique(np.concatenate(comm.allgather(np.unique(tree))))
    first, second = np.searchsorted(known, pairs).T
    return _sweep(len(known), _Links(first, second, steps))[0][np.searchsorted(known, tree)]


def _least_squares(faces: Faces, misfits: list[_Links], part: Array, c: Array) -> Array:
    """What to add to c to spread the misfits of a velocity that is not conforming. Collective."""
    comm, start = faces.comm, faces.comm.exscan(len(c)) or 0
    high, low = (comm.allreduce(v.max(initial=-np.inf), MPI.MAX) for v in (c, -c))
    a, b, step = map(
        np.concatenate, zip(*((m.first, m.second, m.step) for m in misfits), strict=True)
    )
    kept = np.abs(step) <= 5 * CUT * (high + low)
    a, b, step = a[kept], b[kept], step[kept]
    # One piece of each part is held, on the first rank that has any.
    parts, held = np.unique(part, return_index=True)
    earlier = np.concatenate([parts[:0], *comm.allgather(parts)[: comm.rank]])
    held = start + held[~np.isin(parts, earlier)]

    laplacian = PETSc.Mat().create(comm)
    laplacian.setSizes([(len(c), None)] * 2)
    laplacian.setType("aij")
    rows, columns = (
        np.concatenate(i).astype(PETSc.IntType) for i in ([a, b, a, b, held], [a, b, b, a, held])
    )
    laplacian.setPreallocationCOO(rows, columns)
    laplacian.setValuesCOO(np.repeat([1.0, -1.0, 1.0], [2 * len(a), 2 * len(a), len(held)]))
    change, load = laplacian.createVecs()
    load.setValues(np.append(b, a).astype(PETSc.IntType), np.append(step, -step), addv=True)
    load.assemble()
    solver = PETSc.KSP().create(comm)
    solver.setOperators(laplacian)
    solver.setType("cg")
    solver.getPC().setType("gamg")
    solver.setTolerances(rtol=1e-10)
    solver.solve(load, change)
    result = change.array.copy()
    for used in (solver, laplacian, change, load):
        used.destroy()
    return result


def _on_lowest_wall(flow: Flow, on_facets: Array) -> Array:
    """For each part, the value on its lowest face that no fluid crosses, if any. Collective."""
    conditions, faces = flow.conditions, flow.h.faces
    surface, part = conditions.surface, conditions.part
    u_F = flow.unknowns.u_F[surface.members]
    crossing = np.abs(np.einsum("fam,fa->fm", u_F, surface.normal)).max(axis=1)
    crossing[conditions.wall.mask] = np.abs(flow.solved.values.flux / surface.area)[
        conditions.wall.mask
    ]
    fastest = faces.comm.allreduce(np.abs(u_F).max(initial=0), MPI.MAX)
    is_open = ~conditions.is_wall | (crossing > 1e-10 * fastest)
    best = np.ones(len(part), dtype=bool)
    for key in (is_open, surface.centre[:, 1], surface.centre[:, 0]):
        least = np.full(flow.parts.count, np.inf)
        np.minimum.at(least, part[best], key[best])
        faces.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
        best &= key == least[part]
    values = on_facets[faces.leader[surface.members[best]]]
    return flow.parts.total(part[best], values) / flow.parts.total(part[best], np.ones(len(values)))
