"""The solver of one matrix."""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..method.unknowns import Unknowns
from ..physics.equations import Addition
from ..physics.free_constants import FreeConstants
from ..physics.system import System
from ..support.arrays import Array
from ..support.errors import Overflow, Singular, SolveError
from ..support.parallel import least
from ..support.progress import stage
from . import outer_ksp
from .coarse_basis import hats
from .facet_system import FacetSystem
from .lifetime import free_discarded
from .mumps import SINGULAR, MumpsFailure
from .planning import Plan


class LinearSolver:
    """Holds the factorisation or the preconditioner of a system's matrix. Collective.

    The `addition` to the matrix, such as a mass or a Jacobian, may be `symmetric`.
    """

    def __init__(
        self, system: System, plan: Plan, addition: Addition | None = None, symmetric: bool = True
    ) -> None:
        self.system, self.constants = system, FreeConstants(system)
        self._comm, self._solves, material = system.h.comm, 0, system.equations.material
        free_discarded(self._comm)
        self.matrix = matrix = system.matrix(addition, symmetric)
        self._facet: FacetSystem | None = None
        if plan.cellwise:
            plain = matrix.symmetric and not (
                addition or material.has_drag or material.contrast > 4
            )
            plain = plain and not system.drift.uniform.any()
            coarse = hats(system, plain) if plan.kind == "iterative" else None
            if coarse and plan.costs and not plan.costs.favour_iteration(coarse.hardness):
                coarse = None
            self._facet = FacetSystem(
                matrix, system.pins, coarse, plan.rtol, plan.can_factorise, plan.costs, plan.repeats
            )
            try:
                self._ksp = outer_ksp.condensing_ksp(matrix, self._facet)
            except MumpsFailure as error:
                raise type(error)(
                    f"{error}{' Or use the iterative solver.' * plan.may_iterate}"
                ) from None
        else:
            self._ksp = outer_ksp.monolithic_ksp(matrix, system.pins, self._springs())
        self._is_steered = outer_ksp.is_steered()
        self._drifts: list[Unknowns] = []
        if system.drift.uniform.any() and not symmetric:
            self._drifts = [self._drift(axis) for axis in np.eye(system.spaces.d)]
        if plan.untried or system.drift.doubtful:
            self._require_regular()

    def _springs(self) -> Array:
        """For the pins: of the size and sign of the condensed matrix's diagonal."""
        system, spaces = self.system, self.system.spaces
        node, row = np.divmod(system.pins, spaces.face_size)
        size = system.nodes.owned_rows(system.h.faces.diameter)[node]
        return np.where(row < spaces.d * spaces.n_UF, size ** (spaces.d - 2), -(size**spaces.d))

    @property
    def kind(self) -> str:
        return "iterative" if self._facet and self._facet.is_iterative else "direct"

    @property
    def iterations(self) -> int:
        """Of all solves so far. A direct solve counts as one."""
        return self._facet.iterations if self._facet else self._solves

    @property
    def notes(self) -> list[str]:
        return self._facet.notes if self._facet else []

    def solve(self, b: Array, guess: Unknowns | None = None, rtol: float = 0.0) -> Unknowns:
        """For the entries b. The iteration may start from a guess, and stop at a looser `rtol`."""
        x = self._pinned(b, guess, rtol)
        if self._drifts:
            x = self.constants.without_mean_flow(x, self._drifts)
        self.constants.remove_from(x)
        return x

    def _pinned(self, b: Array, guess: Unknowns | None = None, rtol: float = 0.0) -> Unknowns:
        """With whatever free constants the pins give it."""
        self._require_finite(b)
        self.constants.balance(b)
        with stage("solving"):
            if self._facet is None:
                entries = outer_ksp.solve_and_refine(self._ksp, b, *self._sizes)
            elif self._is_steered:
                self._facet.start_from(None)
                pins = self.system.pins + self.matrix.split(b)[0].size
                entries = outer_ksp.solve_and_condense(self._ksp, b, pins)
            else:
                start = None if guess is None else self.system.nodes.owned_rows(guess.faces)
                self._facet.start_from(start, rtol)
                entries = outer_ksp.solve(self._ksp, b)
        self._solves += 1
        self._require_finite(entries)
        return self.system.unknowns(entries)

    def _drift(self, axis: Array) -> Unknowns:
        """A Jacobian of convection leaves free not a uniform flow, but this one near to it."""
        uniform = self.constants.uniform_flow(axis)
        return uniform - self._pinned(outer_ksp.product(self._ksp, self.system.entries(uniform)))

    @cached_property
    def _thickness(self) -> float:
        """Of the thinnest cell. A pressure of one over it matches a velocity of 1."""
        h = self.system.h
        thickness = h.integrator.volume / h.faces.pieces.diameter ** (h.faces.dim - 1)
        return self._comm.allreduce(thickness.min(initial=np.inf), MPI.MIN)

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """Of the rows and the unknowns. Their units differ, so a plain norm hears only some."""
        ones = self.system.unknowns(np.ones(self.matrix.local_size))
        columns = self.system.entries(ones.with_pressure_times(1 / self._thickness))
        trials = np.random.default_rng(self._comm.rank).normal(size=(4, len(columns))) * columns
        return np.linalg.norm([outer_ksp.product(self._ksp, z) for z in trials], axis=0), columns

    def _require_finite(self, entries: Array) -> None:
        """And with room for their squares."""
        with np.errstate(over="ignore", invalid="ignore"):
            is_moderate = bool(entries @ entries < 1e300)
        if not least(self._comm, is_moderate):
            raise Overflow("the solution overflows. Use units in which the data is moderate.")

    def _require_regular(self) -> None:
        """A singular system solves without complaint, but does not give a random vector back."""
        system, h = self.system, self._thickness
        random = np.random.default_rng(self._comm.rank).normal(size=self.matrix.local_size)
        trial = system.unknowns(random).with_pressure_times(1 / h)
        image = outer_ksp.product(self._ksp, system.entries(trial))
        self.constants.remove_from(trial)
        try:
            gap = self.solve(image) - trial
            parts = (gap.u_F, gap.p_T * h, gap.p_F * h)
            largest = max(np.abs(part).max(initial=0) for part in parts)
            if self._comm.allreduce(largest, MPI.MAX) > 1e-2:
                raise Singular(SINGULAR)
        except SolveError:
            if not system.drift.doubtful:
                raise
            raise SolveError(
                "neither the boundary conditions nor the terms keep the flow from drifting or "
                "spinning. Prescribe the velocity on some boundary."
            ) from None
