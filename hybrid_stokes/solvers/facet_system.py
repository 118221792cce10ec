"""The condensed system on the faces, and its KSP: MUMPS, or the two-level iteration."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..algebra.cellwise import Balances, CellwiseMatrix
from ..support.arrays import Array
from ..support.errors import InputError, Singular, SolveError, Stalled
from ..support.progress import detail
from . import balanced, iterative
from .block_factors import BlockFactors
from .block_matrix import BlockMatrix, equilibrate
from .coarse_level import CoarseLevel, Hats
from .costs import Costs, Patience
from .index_range import require_indexable
from .lifetime import borrowed
from .mumps import SINGULAR, MumpsFailure, factorised, require_mumps, tuning
from .options import LOOSEST, options

PREFIX = "facet_"
#: Options that were meant for the iteration must not reach the solver that takes over from it.
FALLBACK = "fallback_"

#: For each dimension, the most unknowns for which `BlockFactors` factorise as fast as MUMPS.
#: They count once for each rank.
_SMALL = {2: 50_000, 3: 20_000}

USERS_SOLVER = "the solver that the PETSc options ask for did not converge. Change or remove them."


class FacetSystem:
    """S, scaled to a unit diagonal. With `hats` it is solved iteratively. Collective, but `add`.

    `pins` are the local rows, one for each free constant, that a factorisation sets to zero.
    With `costs`, it factorises as soon as that promises to be cheaper than iterating on.
    A matrix that `repeats` is worth factors that substitute quickly.
    """

    def __init__(
        self,
        K: CellwiseMatrix,
        pins: Array,
        hats: Hats | None,
        rtol: float,
        can_factorise: bool,
        costs: Costs | None = None,
        repeats: bool = False,
    ) -> None:
        nodes, self._balances = K.nodes, K.balances
        self._pins, self._block, self._rtol = pins, K.face_size, rtol
        tables = (table for _, table in nodes.of_cell.tables())
        self._S = BlockMatrix(nodes.index_map, tables, K.face_size, symmetric=K.symmetric)
        self._kind, self._comm = "cholesky" if K.symmetric else "lu", nodes.comm
        if hats is None:
            self._require_factorisable(PREFIX)
        self._coarse = None if hats is None else CoarseLevel(nodes, hats)
        self.is_iterative = hats is not None
        self._can_factorise, self._dim = can_factorise, nodes.dim
        has_choice = costs is not None and PETSc.Sys.hasExternalPackage("mumps")
        self._break_even = costs.break_even if costs and has_choice else math.inf
        self._patience = Patience(self._break_even, 2 if can_factorise else 10)
        self._guess: Array | None = None
        self._constants: Balances | None = None
        self._enough = 1e-8  # of a direct solve, if it cannot do better
        self._in_blocks = repeats and self._balances is None
        self._in_blocks &= self._S.mat.size[0] * nodes.comm.size <= _SMALL[nodes.dim]
        self._lent: object = None  # to the preconditioner
        self._exact_solves = 0  # in a row, by the block factors
        self.iterations = 0
        self.notes: list[str] = []

    def add(self, nodes: Array, S: Array) -> None:
        """Take in the condensed matrices of cells with these nodes (c, f)."""
        self._S.add(nodes, S)
        if self._coarse is not None:
            self._coarse.add(nodes, S)

    def set_up(self) -> None:
        S = self._S.mat
        S.assemble()
        diagonal = S.getDiagonal().array
        self._springs = np.sign(diagonal[self._pins])
        self._scale = equilibrate(S, diagonal)
        self._vectors = S.createVecs()
        if self._balances is not None:
            weights = self._balances.weights * self._scale.array_r[self._balances.rows]
            self._scaled_balances = replace(self._balances, weights=weights)
        if self._coarse is None:
            self._factorise(PREFIX)
            return
        self._add_springs(self._springs > 0)  # else round-off in a free velocity stalls GMRES
        if (constants := self._coarse.constants) is not None:
            self._constants = replace(constants, weights=1 / self._scale.array_r[constants.rows])
        self._create_ksp(PREFIX, S)
        self.ksp.setMonitor(lambda _, iteration, __: detail(f"iteration {iteration}"))
        self._lent = iterative.set_levels(self.ksp, self._coarse, self._scale, self._pins)
        limits = {"ksp_rtol": self._rtol, "ksp_max_it": 200 if self._can_factorise else 1000}
        if self._balances is not None:
            balanced.iterate_on(self.ksp, self._scaled_balances)
        self._configure(iterative.two_level(self._coarse) | limits)
        if self._coarse.image is not None:
            self._coarse.image.serve(self.ksp.pc)
        self.ksp.addConvergenceTest(self._patience)
        if self.ksp.rtol > LOOSEST:
            self.notes.append(f"The PETSc option facet_ksp_rtol was tightened to {LOOSEST:g}.")
        self._own_rtol = min(self.ksp.rtol, LOOSEST)
        self.ksp.pc.setReusePreconditioner(True)
        self._coarse = None

    def _factorise(self, prefix: str) -> None:
        """Solve directly from now on."""
        self.is_iterative = False
        self._add_springs(slice(None))
        given = PETSc.Options(prefix).getAll()
        self._in_blocks &= not any(key.startswith(("pc_", "mat_", "ksp_type")) for key in given)
        if self._in_blocks:
            self._lent = BlockFactors(self._S.mat)
            self._create_ksp(prefix, self._S.mat)
            self.ksp.pc.setType(PETSc.PC.Type.PYTHON)
            self.ksp.pc.setPythonContext(borrowed(self._lent))
            self._configure({"ksp_type": "preonly"})
        else:
            self._use_mumps(prefix)

    def _use_mumps(self, prefix: str) -> None:
        self._in_blocks, S = False, self._S.mat
        if self._needs_aij(prefix):
            S = S.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
        defaults = {**tuning(self._block), "pc_type": self._kind}
        if self._dim == 2 and S.size[0] < 100_000:  # minimum fill then beats nested dissection
            defaults["mat_mumps_icntl_7"] = 2

        def set_up(mumps: Mapping[str, object]) -> PETSc.KSP:
            self._create_ksp(prefix, S)
            if self._balances is not None:
                balanced.iterate_on(self.ksp, self._scaled_balances)
                mumps = {**mumps, "ksp_type": "fgmres"}
            self._configure({**mumps, **defaults})
            return self.ksp

        factorised(set_up)
        self._lent = None

    def _add_springs(self, which: Array | slice) -> None:
        """The right-hand side is compatible, so a spring on one unknown stays slack."""
        S, springs = self._S.mat, self._springs[which]
        for row, spring in zip(self._pins[which] + S.getOwnershipRange()[0], springs, strict=True):
            S.setValue(row, row, spring or -1.0, addv=True)
        S.assemble()

    def _needs_aij(self, prefix: str) -> bool:
        """Whether the options ask for another solver than ours: most take no other format."""
        ours = {"pc_type": self._kind, "pc_factor_mat_solver_type": "mumps"}
        return any(PETSc.Options(prefix).getString(key, ours[key]) != ours[key] for key in ours)

    def _require_factorisable(self, prefix: str) -> None:
        require_mumps(prefix)
        if self._needs_aij(prefix):
            require_indexable(self._comm, rows=0, entries=self._S.full_entries)

    def _create_ksp(self, prefix: str, S: PETSc.Mat) -> None:
        self.ksp = PETSc.KSP().create(S.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(S)

    def _configure(self, defaults: Mapping[str, object]) -> None:
        with options(defaults, self.ksp.prefix):
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
            if self.ksp.pc.type == PETSc.PC.Type.MG:  # its blocks, too, must see the options
                self.ksp.pc.getMGCoarseSolve().setUpOnBlocks()

    def start_from(self, guess: Array | None, rtol: float = 0.0) -> None:
        """Iterate from a guess (owned nodes, face_size), and perhaps to a looser tolerance."""
        self._guess, self._enough = guess, max(rtol, 1e-8)
        if self.is_iterative:
            self.ksp.rtol = max(rtol, self._own_rtol)

    def solve(self, g: Array) -> Array:
        """x (owned faces, face_size) with S x = g."""
        (x, b), scale = self._vectors, self._scale.array_r
        np.multiply(g.ravel(), scale, out=b.array_w)
        if self._balances is not None:
            self._scaled_balances.set_sums(b.array, self._balances.sums(g.ravel()))
        if self.is_iterative and self.iterations > 2 * self._break_even:
            self._factorise(FALLBACK)  # as many more solves are likely to follow
        if self.is_iterative:
            x.array[:] = 0 if self._guess is None else self._guess.ravel() / scale
            self._iterate(b, x)
        if not (self.is_iterative or (self._in_blocks and self._blocks_solve(b, x))):
            self._substitute(b, x)
        return (x.array_r * scale).reshape(g.shape)

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._constants is not None:  # no iteration could remove round-off along these
            self._constants.set_sums(b.array, np.zeros(self._constants.count))
        size = b.norm()
        self._patience.target, self._patience.enough = self.ksp.rtol * size, 1e-8 * size
        self.ksp.setInitialGuessNonzero(self._guess is not None)
        try:
            self.ksp.solve(b, x)
        except BaseException:
            self.ksp.incRef()  # never to be freed: a cycle cut short holds vectors it does not own
            raise
        self.iterations += self.ksp.its
        rest = residual(self.ksp.getOperators()[0], b, x).norm()
        if self.ksp.is_converged and rest <= self._allowed() * size:
            return
        stalled = f"iterative solver stalled after {self.ksp.its} iterations"
        if not self._can_factorise:
            cure = "Mend very flat cells, or run on more machines."
            if PETSc.Options(PREFIX).getAll():
                cure = f"Check the PETSc options that begin with {PREFIX}."
            raise Stalled(f"the {stalled}, and the direct one does not fit in memory. {cure}")
        self.notes.append(f"The {stalled}, so the direct one took over.")
        try:
            self._require_factorisable(FALLBACK)
            self._factorise(FALLBACK)
        except (InputError, MumpsFailure) as error:
            raise SolveError(f"the {stalled}, and {error}") from None

    def _blocks_solve(self, b: PETSc.Vec, x: PETSc.Vec) -> bool:
        """Whether the block factors do. If their pivots have grown, MUMPS takes over.

        That growth does not depend on b, so after the first few only some residuals are checked.
        """
        self.ksp.solve(b, x)
        if size := (self._exact_solves < 4 or self._exact_solves % 16 == 0) and b.norm():
            allowed = min(1e-13 * (size + x.norm()), 1e-9 * size)
            if not residual(self._S.mat, b, x).norm() <= allowed:
                self._use_mumps(self.ksp.prefix)
                return False
        self._exact_solves += bool(size) or self._exact_solves >= 4
        self.iterations += 1
        return True

    def _substitute(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve with the factors; and again for the residual, if the pivots have grown."""
        rest, step = b, x.duplicate()
        x.set(0)
        for attempt in range(3):
            self.ksp.solve(rest, step)
            self.iterations += self.ksp.its
            if not self.ksp.is_converged:
                break
            x.axpy(1, step)
            rest = residual(self.ksp.getOperators()[0], b, x)
            exact = 1e-12 * (b.norm() + x.norm())
            if rest.norm() <= (exact if attempt < 2 else self._enough * b.norm()):
                return
        ours = self.ksp.type == "preonly" or self._balances is not None
        factorises = self.ksp.pc.type in ("cholesky", "lu")
        raise Singular(SINGULAR) if ours and factorises else SolveError(USERS_SOLVER)

    def _allowed(self) -> float:
        """The true relative residual that passes, whatever test the user's options have set."""
        return max(1e-7, min(100 * self.ksp.rtol, 0.5))


def residual(matrix: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
    result = b.duplicate()
    matrix.mult(x, result)
    result.aypx(-1, b)
    return result
