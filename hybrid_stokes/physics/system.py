"""The equations as the solvers see them: a matrix given cell by cell, and vectors of entries."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..algebra.cellwise import Balances, CellMatrices, CellwiseMatrix, Constraints
from ..algebra.loops import add_rows, place
from ..method.unknowns import Unknowns
from ..support.arrays import Array
from .conditions import Kind
from .drift import Drift
from .equations import Addition, Blocks, Equations, Load


class System:
    """A cell's entries are p_T, then u_T; those of a node are u_F, then p_F. Collective."""

    def __init__(self, equations: Equations, drift: Drift) -> None:
        self.equations, self.drift = equations, drift
        self.h, self.conditions, self.spaces = equations.h, equations.conditions, equations.spaces
        self.nodes, self._members = self.conditions.nodes, self.conditions.surface.members
        self._on_boundary = Constraints(self._members, self.conditions.free)
        self._flat = (self.conditions.kind != Kind.PERIODIC) & ~self.conditions.wall.mask

    # The matrix

    def matrix(self, addition: Addition | None = None, symmetric: bool = True) -> CellwiseMatrix:
        """That of the equations, with an addition to A that may be symmetric.

        It is not stored: it refers back here, and a cycle would keep the mesh from being freed.
        """
        in_cells = symmetric and not self.equations.users.linear
        symmetric = symmetric and self.equations.symmetric

        def batches() -> Iterator[CellMatrices]:
            views = self.h.views() if addition else None
            for blocks in self.equations.each_blocks():
                if addition and views:
                    more = np.zeros_like(blocks.A)
                    addition(next(views), more)
                    self.equations.interfaces.substitute(blocks.batch, more)
                    self.equations.keep_free_rows(blocks.batch, more)
                    blocks = replace(blocks, A=np.add(more, blocks.A, out=more))
                yield self._on_nodes(self._cell_matrices(blocks, in_cells))

        sizes = self.h.cell_size, self.spaces.face_size
        constraints = self.constraints(self._flat)
        return CellwiseMatrix(self.nodes, *sizes, batches, constraints, self.balances, symmetric)

    def constraints(self, mask: Array) -> Constraints:
        """What the conditions fix on some of the boundary faces."""
        nodes = self.nodes.of_face[self._members[mask]]
        order = np.argsort(nodes)
        return Constraints(nodes[order], self.conditions.free[mask][order])

    @cached_property
    def balances(self) -> Balances | None:
        """In 3D the flux through a curved face is unknown, but that through its wall is given."""
        conditions, surface = self.conditions, self.conditions.surface
        if not (conditions.wall and self.spaces.d == 3):
            return None
        (wall, count), mask = conditions.walls, conditions.wall.mask
        first = self.nodes.of_face[self._members[mask], None] * self.spaces.face_size
        rows = first + self.spaces.n_UF * np.arange(3)
        weights = surface.area[mask, None] * surface.normal[mask]
        return Balances(self.h.comm, count, np.repeat(wall[mask], 3), rows.ravel(), weights.ravel())

    def _cell_matrices(self, blocks: Blocks, symmetric: bool) -> CellMatrices:
        """They may be `symmetric` but for the cells on curved walls."""
        spaces, batch, n_PT = self.spaces, blocks.batch, self.spaces.n_PT
        each = np.full(len(batch.cells), symmetric)
        if self.conditions.wall:
            cell, _, face = self.conditions.surface.sides_in(batch)
            each[cell[self.conditions.wall.mask[face]]] = False
        symmetric = bool(each.all())
        (c, f), n_U = batch.faces.shape, blocks.B.shape[2]
        around = np.arange(f * spaces.face_size).reshape(f, -1)
        u = n_PT + np.arange(n_U), around[:, : -spaces.n_PF].ravel()
        p = np.arange(n_PT), around[:, -spaces.n_PF :].ravel()
        sizes = n_PT + n_U, around.size
        kinds = [(0, 0), (0, 1), (1, 1)] + [(1, 0)] * (not symmetric)
        K = {(i, j): np.zeros((c, sizes[i], sizes[j])) for i, j in kinds}

        def add(
            block: Array | None, rows: tuple[Array, Array], columns: tuple[Array, Array]
        ) -> None:
            for i, j in kinds if block is not None else ():
                assert block is not None
                down, across = len(rows[0]), len(columns[0])
                part = block[:, down:] if i else block[:, :down]
                part = part[..., across:] if j else part[..., :across]
                if part.size:
                    place(K[i, j], rows[i], columns[j], part)

        add(blocks.A, u, u)
        add(blocks.B, p, u)
        add(blocks.B.mT, u, p)
        add(None if blocks.D is None else -blocks.D, p, p)
        add(blocks.boundary_rows, p, u)
        add(blocks.boundary_columns, u, p)
        FT = K[0, 1].mT if symmetric else K[1, 0]
        parts = K[0, 0], K[0, 1], FT, K[1, 1]
        return CellMatrices(batch.cells, batch.faces, *parts, each, n_PT * (blocks.D is None))

    def _on_nodes(self, K: CellMatrices) -> CellMatrices:
        """With the unknowns of the originals for those of periodic images."""
        images = self.nodes.images
        if images is None:
            return K
        TF, FT, FF, size = K.TF, K.FT.copy(), K.FF, self.spaces.face_size
        cell, side, T = Constraints(images.faces, images.transforms).among(K.nodes)
        for matrix in (TF, FT.mT, FF, FF.mT):
            columns = matrix.reshape(*matrix.shape[:2], -1, size)
            assert np.shares_memory(columns, matrix)
            columns[cell, :, side] = columns[cell, :, side] @ T
        return replace(K, nodes=self.nodes.of_face[K.nodes], FT=FT)

    @cached_property
    def pins(self) -> Array:
        """A row among the owned nodes' for each free constant. Collective."""
        parts, spaces = self.conditions.parts, self.spaces
        size = self.h.faces.diameter * ~self.equations.interfaces.mask
        pinned = parts.one_node_each(self.conditions.closed, size)[0]
        rows = [(pinned + 1) * spaces.face_size - spaces.n_PF]
        if self.drift.uniform.any():
            inner = ~self.conditions.surface.among_all(self.conditions.kind != Kind.PERIODIC)
            found = parts.one_node_each(self.drift.uniform.any(axis=(1, 2)), size * inner)
            for node, part in zip(*found, strict=True):
                rows.append(
                    node * spaces.face_size + spaces.n_UF * _pivots(self.drift.uniform[part])
                )
        return np.concatenate(rows)

    # Vectors

    def residual(self, load: Load, x: Unknowns | None = None, velocity: bool = True) -> Array:
        """The entries of the load less the matrix times x, or times its pressure alone."""
        conditions, members = self.conditions, self._members
        r = Unknowns(load.rows.cells, self._on_boundary.free_part(load.rows.faces), self.spaces)
        add_rows(r.faces, members, load.fixed)
        if x is not None:
            x = x if velocity else x.pressure_alone()
            Kx = self._product(x, velocity)
            flat, P = members[self._flat], conditions.free[self._flat]
            fixed = (np.eye(P.shape[1]) - P) @ x.faces[flat, :, None]
            Kx.faces[flat] = (P @ Kx.faces[flat, :, None] + fixed)[..., 0]
            r = r - Kx
        on_nodes = self.nodes.gather(r.faces).ravel()
        if self.balances is not None:
            flux = 0 if x is None else self.balances.sums(self.nodes.owned_rows(x.faces).ravel())
            self.balances.set_sums(on_nodes, load.wall_flux - flux)
        return np.concatenate([r.cells.ravel(), on_nodes])

    def _product(self, x: Unknowns, velocity: bool) -> Unknowns:
        """At small μ, Bᵀp nearly cancels f / μ. So each cell's own constant, which b_T and d_T do
        not see, is taken out first; that is exact, since the first mode of every basis is 1."""
        result, n_PT, n_PF = self.h.zeros(), self.spaces.n_PT, self.spaces.n_PF
        for blocks in self.equations.blocks(with_A=velocity):
            batch, n_U = blocks.batch, blocks.B.shape[2]
            u, p = x.local_velocity(batch), x.local_pressure(batch)
            momentum = blocks.A @ u if velocity else np.zeros_like(u)
            mass = blocks.B @ u[:, :n_U]
            if blocks.boundary_rows is not None and blocks.boundary_columns is not None:
                momentum += blocks.boundary_columns @ p
                mass += blocks.boundary_rows @ u
            p[:, n_PT::n_PF] -= p[:, :1]
            p[:, 0] = 0
            momentum[:, :n_U] += blocks.B.mT @ p
            result.add_local(batch, momentum, mass if blocks.D is None else mass - blocks.D @ p)
        return result

    def entries(self, x: Unknowns) -> Array:
        return np.concatenate([x.cells.ravel(), self.nodes.owned_rows(x.faces).ravel()])

    def unknowns(self, entries: Array) -> Unknowns:
        """Collective."""
        middle = len(self.h.faces.of_cell) * self.h.cell_size
        on_faces = self.nodes.scatter(entries[middle:].reshape(-1, self.spaces.face_size))
        return Unknowns(entries[:middle].reshape(-1, self.h.cell_size), on_faces, self.spaces)

    @cached_property
    def size(self) -> int:
        """Of the condensed system, without the unknowns that the boundary fixes. Collective."""
        fixed = (self.spaces.face_size - np.einsum("fii->f", self.conditions.free)).sum()
        return self.h.comm.allreduce(self.nodes.owned * self.spaces.face_size - round(fixed))


def _pivots(projector: Array) -> Array:
    """As many axes as the projector has dimensions, on which its range is determined."""
    axes, rest = [], projector.copy()
    for _ in range(round(np.trace(projector))):
        axes.append(axis := rest.diagonal().argmax())
        rest -= np.outer(rest[axis], rest[axis]) / rest[axis, axis]
    return np.array(axes, dtype=int)
