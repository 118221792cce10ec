"""The matrix L of each view on a batch of cells, and the cells' own data for the forms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.loops import as_matrix
from ..support.arrays import Array
from .elements import dimension
from .operators import LocalOperators
from .views import hosts


@dataclass(frozen=True)
class Entities:
    """The pieces of a batch, or some of their facets. Cells and pieces count within the batch."""

    cell: Array  # (e,)
    piece: Array  # (e,)
    facet: Array  # (e,) which facet of the piece; 0 for the piece itself
    side: Array  # (e,) which face of the cell; 0 where there is none


@dataclass(frozen=True)
class ViewMatrix:
    """From some consecutive local unknowns to a host's coefficients, on each entity."""

    L: Array  # (e, host, unknowns)
    start: Array  # (e,) the first of those unknowns

    def __getitem__(self, rows: Array | slice) -> "ViewMatrix":
        return ViewMatrix(self.L[rows], self.start[rows])


class ViewMatrices:
    """Makes each matrix on first use. Velocities have N unknowns and pressures M: `operators`."""

    def __init__(self, local: LocalOperators, again: Callable[[], LocalOperators]) -> None:
        T, patch = local.T, local.T.batch.patches.patch
        self.batch, self.N, self.M = T.batch, local.N, local.M
        self.local, self._again, self._hosts = local, again, hosts(local.spaces)
        self._matrices: dict[tuple[str, str], ViewMatrix] = {}
        self._data: dict[tuple[str, str], Array] = {}
        none, outline = np.zeros(len(patch), dtype=int), T.outline
        piece, facet = np.divmod(T.twins.ravel(), T.on_pieces.area.shape[1])
        self.entities = {
            "cells": Entities(patch, np.arange(len(patch)), none, none),
            "faces": Entities(
                patch[outline.piece], outline.piece, outline.local, outline.patches.patch % local.f
            ),
            "facets": Entities(patch[piece], piece, facet, 0 * facet),
        }

    @cached_property
    def local(self) -> LocalOperators:
        return self._again()

    def release(self) -> None:
        """Keep what has been made, and free the operators until more is asked for."""
        vars(self).pop("local", None)

    def is_on_faces(self, view: str) -> bool:
        return self._hosts[view].on_faces

    def of(self, velocity: Array, view: str, over: str, rows: Array | slice = slice(None)) -> Array:
        """The host's coefficients (entities, host) of a view of local velocities (c, N, 1)."""
        matrix = self.matrix(view, over, rows)
        unknowns = matrix.start[:, None] + np.arange(matrix.L.shape[2])
        return (matrix.L @ velocity[self.entities[over].cell[rows, None], unknowns])[..., 0]

    def matrix(self, view: str, over: str, rows: Array | slice = slice(None)) -> ViewMatrix:
        """On some of the entities of a kind."""
        on_faces = self._hosts[view].on_faces
        key = view, over if on_faces else "cells"
        if key not in self._matrices:
            host, d = self._hosts[view], self.local.d
            make = {"cells": self._on_pieces, "faces": self._on_faces, "facets": self._inside}
            L, start = make[key[1]](view)
            # DOLFINx numbers a vector's coefficients mode by mode.
            L = L[:, :, : dimension(d - on_faces, host.degree)].swapaxes(1, 2)
            self._matrices[key] = ViewMatrix(as_matrix(L), np.broadcast_to(start, len(L)))
        return self._matrices[key][rows if key[1] == over else self.entities[over].piece[rows]]

    def _on_pieces(self, view: str) -> tuple[Array, int]:
        """(p, components, n, unknowns)."""
        local, batch = self.local, self.batch
        if view == "cell":
            return local.U.on_pieces(batch), 0
        if view == "delta_T":
            return local.I.onto.combine(batch, local.delta_T), 0
        if view == "remainder":
            kernel = np.arange(local.U.size) >= local.I.onto.size
            return local.U.on_pieces(batch) * kernel, 0
        if view == "gradient":
            rows = [local.each_component(local.E_T[:, b]) for b in range(local.d)]
            on_cells = np.stack(rows, axis=2).reshape(local.c, local.d**2, -1, local.N)
        elif view == "reconstruction":
            on_cells = local.each_component(local.r_T)
        elif view == "delta_inside":
            on_cells = local.I.interior_tests @ local.delta_inside[:, None]
        else:
            on_cells = np.tile(np.eye(local.spaces.n_PT), (local.c, 1, 1, 1))
        return batch.patches.spread(on_cells), 0

    def _on_faces(self, view: str) -> tuple[Array, Array | int]:
        """(facets on faces, components, m, unknowns)."""
        local, spaces, side = self.local, self.local.spaces, self.entities["faces"].side
        slots, start = local.c * local.f, np.zeros_like(side)
        if view in ("face", "face_pressure"):
            first, components, m = (local.U.size, local.d, spaces.n_UF)
            if view == "face_pressure":
                first, components, m = (spaces.n_PT, 1, spaces.n_PF)
            own = np.eye(components * m).reshape(components, m, -1)
            modes, start = np.broadcast_to(own, (slots, *own.shape)), first + side * components * m
        elif view == "delta_normal":
            more = local.T.trace.shape[2] - local.delta_normal.shape[2]
            modes = np.pad(local.delta_normal, [(0, 0), (0, 0), (0, more), (0, 0)])
            modes = modes.reshape(slots, 1, -1, local.N)
        else:
            scalar = local.delta_TF if view == "delta_TF" else local.velocity_jump(spaces.n_UF)
            modes = local.each_component(as_matrix(scalar))
            modes = modes.reshape(local.c, local.d, local.f, -1, local.N).swapaxes(1, 2)
            modes = modes.reshape(slots, *modes.shape[2:])
        return local.T.outline.patches.spread(modes), start

    def _inside(self, view: str) -> tuple[Array, int]:
        """A facet inside a cell has no unknowns: its v_F is the mean of v_T's two traces."""
        assert view == "face"
        local, inside = self.local, self.entities["facets"]
        trace = local.T.on_pieces.trace[inside.piece, inside.facet, None]
        one, other = np.split(trace @ local.U.on_pieces(self.batch)[inside.piece], 2)
        return np.concatenate([(one + other) / 2] * 2), 0

    def datum(self, name: str, over: str) -> Array:
        """One of the numbers that `Measures` has for each cell or face, on each entity: (e, 1)."""
        if (name, over) not in self._data:
            local, at = self.local, self.entities[over]
            values = getattr(local.T if name in ("h_T", "h_F") else local, name)
            values = values[at.cell] if values.ndim == 1 else values[at.cell, at.side]
            self._data[name, over] = values[:, None]
        return self._data[name, over]
