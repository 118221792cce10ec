"""The solver of one matrix."""

from mpi4py import MPI

import numpy as np

from ..method.unknowns import Unknowns
from ..physics.equations import Addition
from ..physics.free_constants import FreeConstants
from ..physics.system import System
from ..support.arrays import Array
from ..support.errors import SolveError
from ..support.parallel import least
from ..support.progress import stage
from . import outer_ksp
from .coarse_basis import hats
from .facet_system import FacetSystem
from .lifetime import free_discarded
from .mumps import SINGULAR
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
            self._ksp = outer_ksp.condensing_ksp(matrix, self._facet)
        else:
            self._ksp = outer_ksp.monolithic_ksp(matrix, system.pins, self._springs())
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
        if self._facet is not None:
            start = None if guess is None else self.system.nodes.owned_rows(guess.faces)
            self._facet.start_from(start, rtol)
        self._require_finite(b)
        self.constants.balance(b)
        with stage("solving"):
            entries = outer_ksp.solve(self._ksp, b)
        self._solves += 1
        self._require_finite(entries)
        x = self.system.unknowns(entries)
        self.constants.remove_from(x)
        return x

    def _require_finite(self, entries: Array) -> None:
        """And with room for their squares."""
        with np.errstate(over="ignore", invalid="ignore"):
            is_moderate = bool(entries @ entries < 1e300)
        if not least(self._comm, is_moderate):
            raise SolveError("the solution overflows. Use units in which the data is moderate.")

    def _require_regular(self) -> None:
        """A singular system solves without complaint, but does not give a random vector back."""
        system, faces = self.system, self.system.h.faces
        operator = self._ksp.getOperators()[0]
        vector, image = operator.createVecs()
        random = np.random.default_rng(self._comm.rank).normal(size=vector.local_size)
        # A pressure of 1 / (the thinnest cell's thickness) matches a velocity of 1.
        thickness = system.h.integrator.volume / faces.pieces.diameter ** (faces.dim - 1)
        h = self._comm.allreduce(thickness.min(initial=np.inf), MPI.MIN)
        trial = system.unknowns(random).with_pressure_times(1 / h)
        vector.array[:] = system.entries(trial)
        operator.mult(vector, image)
        self.constants.remove_from(trial)
        try:
            gap = self.solve(image.array) - trial
            parts = (gap.u_F, gap.p_T * h, gap.p_F * h)
            largest = max(np.abs(part).max(initial=0) for part in parts)
            if self._comm.allreduce(largest, MPI.MAX) > 1e-2:
                raise SolveError(SINGULAR)
        except SolveError:
            if not system.drift.doubtful:
                raise
            raise SolveError(
                "neither the boundary conditions nor the terms keep the flow from drifting or "
                "spinning. Prescribe the velocity on some boundary."
            ) from None
