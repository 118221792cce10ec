"""What the two solvers of the facet system cost, and when an iteration is no longer worth it."""

import math
from dataclasses import dataclass, field
from typing import Self

from petsc4py import PETSc

#: Setting up the preconditioner costs about this many iterations.
_SET_UP = 12
#: Round-off in the matrix may keep the residual at this share of the solution. The larger share is
#: believed only after more steps without progress.
_ROUND_OFF = {1: 1e-13, 5: 1e-12}


@dataclass(frozen=True)
class Costs:
    """Seconds on one core, fitted to `benchmarks/costs.py --only auto`. Only ratios matter much."""

    factorisation: float
    iteration: float
    iterations: float  # for Stokes flow on ordinary cells

    @classmethod
    def of(cls, d: int, k: int, block: int, unknowns: int, entries: float) -> Self:
        """`entries` are those of all the cells' condensed matrices."""
        each = 2.2 * unknowns**0.35 if d == 2 else 0.08 * unknowns**0.75
        return cls(
            1e-9 * each * entries, 1e-9 * (1 + 6 / block) * entries, 12 + 4 * k + 0.75 * k**2
        )

    def favour_iteration(self, hardness: float = 1.0) -> bool:
        """It must win clearly, since factors are exact and make every further solve cheap."""
        iterative = hardness * (_SET_UP + self.iterations) * self.iteration
        return self.factorisation > 1.5 * iterative + 0.15

    @property
    def break_even(self) -> float:
        """The iterations that cost as much as the factorisation."""
        return self.factorisation / self.iteration


@dataclass
class Patience:
    """A test for a KSP, which ends it once its rate would need too many further iterations.

    Those are `most`, or `slack` times what the KSP's own limit leaves. It also ends one that has
    come down to the round-off of its solution, for a matrix with a unit diagonal.
    """

    most: float
    slack: float
    target: float = 0.0  # the residual to be reached
    enough: float = 0.0  # and one that may pass, where round-off allows no better
    _norms: list[float] = field(default_factory=list)

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        self._norms[iteration:] = [norm]
        earlier = self._norms[::-1] if norm < self.enough else []
        shares = [s for n, s in _ROUND_OFF.items() if n < len(earlier) and norm > 0.7 * earlier[n]]
        if shares and norm < max(shares) * ksp.buildSolution().norm():
            return PETSc.KSP.ConvergedReason.CONVERGED_ATOL
        if iteration >= 30 and norm > self.target > 0 and len(self._norms) > 24:
            gain = math.log(self._norms[-25] / norm) / 24
            allowed = min(self.most, self.slack * (ksp.max_it - iteration))
            if gain * allowed < math.log(norm / self.target):
                return PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        return PETSc.KSP.ConvergedReason.ITERATING
