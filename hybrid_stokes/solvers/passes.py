"""Solve the equations, and keep the velocity free of the pressure's errors."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..algebra.connected_parts import Parts
from ..mesh.faces import share
from ..physics.conditions import Conditions
from ..physics.equations import Equations, Unknowns
from ..support.arrays import Array
from ..support.errors import SolveError
from ..support.progress import stage
from . import outer_ksp
from .coarse_basis import hats
from .facet_system import FacetSystem
from .lifetime import free_discarded
from .mumps import SINGULAR
from .planning import Plan

#: Above this many times ν |u| / L the pressure dominates: its errors would show in the velocity.
_DOMINANCE = 3000
_MOST_PASSES = 5


class Solver:
    """Holds the factorisation or the preconditioner of one matrix. Collective."""

    def __init__(
        self, equations: Equations, conditions: Conditions, parts: Parts, plan: Plan
    ) -> None:
        self.equations, self._parts, self._closed = equations, parts, conditions.closed
        self._plan, self._passes = plan, 0
        faces, spaces = equations.faces, equations.spaces
        free_discarded(faces.comm)
        pinned = parts.one_face_each(faces, conditions.closed, faces.diameter)
        pins = (pinned + 1) * spaces.face_size - spaces.n_PF
        self._facet: FacetSystem | None = None
        if plan.cellwise:
            coarse = hats(equations.integrator, spaces) if plan.kind == "iterative" else None
            self._facet = FacetSystem(equations.matrix, pins, coarse, plan.rtol, plan.can_factorise)
            self._ksp = outer_ksp.condensing_ksp(equations.matrix, self._facet)
        else:
            sizes = faces.diameter[pinned] ** spaces.d
            self._ksp = outer_ksp.monolithic_ksp(equations.matrix, pins, sizes)
        if plan.untried:
            self._require_regular()

    @property
    def kind(self) -> str:
        return "iterative" if self._facet and self._facet.is_iterative else "direct"

    @property
    def iterations(self) -> int:
        """Of the last solve, over all its passes. A direct solve counts one for each pass."""
        return self._facet.iterations if self._facet else self._passes

    @property
    def notes(self) -> list[str]:
        return [*self.equations.notes, *(self._facet.notes if self._facet else ())]

    def solve(self, force: Callable[[bool], Array], boundary: Array) -> Unknowns:
        """The unknowns (u, p / ν); `force(careful)` gives f / ν on the pieces. Collective.

        Where the pressure dominates, the pressure found so far goes to the right-hand side, and
        a further pass finds the velocity beside a mere correction of it.
        """
        total = None
        for self._passes in range(1, _MOST_PASSES + 1):
            b = self.equations.right_hand_side(force(total is not None), boundary, total)
            x = self._pass(b, total)
            speed, change = self._sizes(x)
            if total is not None:
                x.p_T[:] += total.p_T
                x.p_F[:] += total.p_F
            total = x
            if change <= _DOMINANCE * speed or change <= 1e-10 * self._sizes(total)[1]:
                return total
        raise SolveError(SINGULAR)

    def _pass(self, b: Array, earlier: Unknowns | None) -> Unknowns:
        equations, faces = self.equations, self.equations.faces
        if self._facet is not None:
            guess = None if earlier is None else earlier.faces[: faces.owned].copy()
            if guess is not None:
                guess[:, -equations.spaces.n_PF :] = 0
            self._facet.start_from(guess)
        self._require_finite(b)
        with stage("solving"):
            entries = outer_ksp.solve(self._ksp, b)
        self._require_finite(entries)
        return self._unknowns(entries)

    def _unknowns(self, entries: Array) -> Unknowns:
        equations = self.equations
        cells, owned = equations.matrix.split(entries)
        x = Unknowns(cells, share(equations.faces.index_map, owned), equations.spaces)
        equations.remove_free_constants(x, self._parts, self._closed)
        return x

    def _require_finite(self, entries: Array) -> None:
        """And with room for their squares."""
        if not self.equations.faces.comm.allreduce((np.abs(entries) < 1e150).all(), MPI.LAND):
            raise SolveError("the solution overflows. Use units in which the data is moderate.")

    def _sizes(self, x: Unknowns) -> tuple[float, float]:
        """|u| / L and |p| / ν, as norms over the cells; L^d is the domain's volume. Collective."""
        faces, volume = self.equations.faces, self.equations.integrator.volume
        speeds = (x.u_F**2).sum(axis=(1, 2))[faces.of_cell.values]
        speeds = np.bincount(faces.of_cell.row_of_value, speeds) / faces.of_cell.counts
        squares = np.array([speeds, (x.p_T**2).sum(axis=1), np.ones(len(volume))])
        u, p, domain = faces.comm.allreduce(squares @ volume)
        return float(np.sqrt(u) / domain ** (1 / faces.dim)), float(np.sqrt(p))

    def _require_regular(self) -> None:
        """A singular system solves without complaint, but does not give a random vector back."""
        equations, faces = self.equations, self.equations.faces
        operator = self._ksp.getOperators()[0]
        vector, image = operator.createVecs()
        vector.array[:] = np.random.default_rng(faces.comm.rank).normal(size=vector.local_size)
        trial = Unknowns(*equations.matrix.split(vector.array), equations.spaces)
        # A pressure of 1 / (the thinnest cell's thickness) matches a velocity of 1.
        thickness = equations.integrator.volume / faces.pieces.diameter ** (faces.dim - 1)
        h = faces.comm.allreduce(thickness.min(initial=np.inf), MPI.MIN)
        trial.p_T[:] /= h
        trial.p_F[:] /= h
        operator.mult(vector, image)

        found, x = self._pass(image.array, None), self._unknowns(vector.array.copy())
        gap = Unknowns(found.cells - x.cells, found.faces - x.faces, x.spaces)
        parts = (gap.u_F, gap.p_T * h, gap.p_F * h)
        if faces.comm.allreduce(max(np.abs(part).max(initial=0) for part in parts), MPI.MAX) > 1e-2:
            raise SolveError(SINGULAR)
