"""The Stokes problem, as users pose it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

from mpi4py import MPI

import numpy as np

from .algebra.connected_parts import Parts
from .mesh.faces import Faces
from .mesh.mesh import Mesh
from .method import catalogue
from .method.scheme import LocalSpaces, Scheme
from .method.stabilisation import Boxed
from .method.tensors import Integrator
from .physics.boundary import Condition
from .physics.boundary_values import boundary_values
from .physics.conditions import Conditions, by_name
from .physics.data import Data, Field, as_field
from .physics.equations import Equations
from .physics.exact import ExactFlow
from .physics.quadrature import affordable_degree, all_pieces, project
from .physics.surface import Surface
from .results.errors import ExactFields
from .results.flow import Flow
from .solution import Record, Solution
from .solvers.options import UsersOptions, petsc_errors
from .solvers.passes import Solver
from .solvers.planning import plan
from .support.arrays import Array
from .support.checks import positive_number, whole_number
from .support.errors import InputError
from .support.text import match_name

_HIGHEST_DEGREE = {2: 16, 3: 8}


@dataclass(frozen=True)
class _Data:
    """What may change from one solve to the next."""

    viscosity: float
    force: Field | None
    exact: ExactFields | None
    conditions: Conditions


class StokesProblem:
    """−ν Δu + ∇p = f and div u = 0 on a mesh. Making and solving it are collective.

    Data may be numbers, callables of x as in DOLFINx, UFL expressions, Functions or Constants.

    Args:
        mesh: The mesh.
        scheme: A name or a `Scheme`. By default "rtn" on simplices, "bdfm" on boxes, and else
            "rtn-composite".
        degree: k, the degree of the face velocities.
        viscosity: ν.
        force: f; by default zero, or that of `exact`.
        bcs: A `Velocity`, `Traction` or `Slip` for each boundary, by name or number. Faces left
            over have no slip, or the exact velocity.
        exact: A known solution; it turns on `Solution.errors`.
        gradient: Σ_T, "full" or "potential"; by default the scheme's.
        conventions: Those of the paper's "text", or those that its "tables" were made with.
        force_degree: The degree of the force's quadrature; by default chosen for the flow.
        penalty: η of "rhebergen-wells"; by default from each cell's trace inequality.
        solver: "auto", "direct" or "iterative".
        condensation: "cellwise", or "petsc" to assemble all four fields for PETSc to condense.
        petsc_options: Options for PETSc. Those of the facet system start with "facet_".
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        scheme: str | Scheme | None = None,
        degree: int = 1,
        viscosity: float = 1.0,
        force: Data = None,
        bcs: Mapping[str, Condition] | Mapping[int, Condition] | None = None,
        exact: ExactFlow | None = None,
        gradient: str | None = None,
        conventions: str = "text",
        force_degree: int | None = None,
        penalty: float | None = None,
        solver: str = "auto",
        condensation: str = "cellwise",
        petsc_options: Mapping[str, object] | None = None,
    ) -> None:
        start = time.perf_counter()
        if not isinstance(mesh, Mesh):
            raise InputError("the mesh must be a hybrid_stokes.Mesh: wrap a DOLFINx one in Mesh().")
        mesh._require_unmoved()
        self.mesh = mesh
        self.scheme = catalogue.choose(scheme, mesh._shape, gradient, penalty)
        what = f"degree of {self.scheme.name!r} in {mesh.dim}D"
        self.degree = whole_number(
            degree, what, self.scheme._least_degree, _HIGHEST_DEGREE[mesh.dim]
        )
        viscosity = positive_number(viscosity, "viscosity")
        tables = match_name(conventions, ("text", "tables"), "conventions") == "tables"
        self._force_degree = (
            None if force_degree is None else whole_number(force_degree, "force_degree", 0, 60)
        )
        self._options = UsersOptions({} if petsc_options is None else petsc_options)

        faces = Faces(mesh._simplices if self.scheme._piecewise else mesh._pieces)
        self._spaces = LocalSpaces(self.scheme, self.degree, faces.pieces.mesh.basix_cell(), tables)
        if self._spaces.degree_of(self.scheme.cell_velocity) < 0:
            raise InputError(f"U_T of {self.scheme.name!r} is empty at degree {degree}. Raise it.")
        untried = penalty is not None or (
            isinstance(scheme, Scheme) and scheme not in catalogue.BUILT_IN.values()
        )
        self._plan = plan(faces, self._spaces, solver, condensation, untried)
        self._integrator = Integrator(faces, self._spaces.degree)
        self._parts = Parts(faces)
        given = by_name({} if bcs is None else bcs, {}, faces, mesh)
        conditions = Conditions(given, Surface(self._integrator), faces, self._parts)
        self._data = self._updated(_Data(viscosity, None, None, conditions), force, exact)
        self._solver: Solver | None = None
        self._solver_conditions = conditions
        self._setup_seconds = time.perf_counter() - start

    @np.errstate(over="ignore", invalid="ignore")  # what overflows is refused, with a message
    def solve(
        self,
        *,
        force: Data = None,
        bcs: Mapping[str, Condition] | Mapping[int, Condition] | None = None,
        viscosity: float | None = None,
        exact: ExactFlow | None = None,
    ) -> Solution:
        """Solve, and return a new solution; earlier ones stay as they are.

        Arguments replace the problem's data from now on; `bcs` does so name by name. Functions
        and Constants are read anew. The factorisation is kept, unless a face changes its kind of
        condition, or the viscosity changes in a scheme with the boxed term.
        """
        start = time.perf_counter() - self._setup_seconds
        self.mesh._require_unmoved()
        data, faces = self._updated(self._data, force, exact), self._integrator.faces
        if viscosity is not None:
            data = replace(data, viscosity=positive_number(viscosity, "viscosity"))
        if bcs is not None:
            given = by_name(bcs, data.conditions.given, faces, self.mesh)
            conditions = Conditions(given, data.conditions.surface, faces, self._parts)
            data = replace(data, conditions=conditions)

        nu, spaces = data.viscosity, self._spaces
        elsewhere = data.exact.velocity if data.exact else as_field(None, (spaces.d,), "")
        values = boundary_values(data.conditions, elsewhere, spaces, self._parts)
        f = self._force(data)

        @cache
        def load(exact_to: int) -> Array:
            return project(f, all_pieces(faces.pieces.mesh), spaces.degree, exact_to) / nu

        load(self._quadrature(careful=False))  # so that bad data is refused before the long part
        with self._options.in_force(), petsc_errors():
            solver, self._solver = self._solver_for(data), None  # one that fails is not used again
            unknowns = solver.solve(
                lambda careful: load(self._quadrature(careful=careful)),
                values.load(data.conditions, spaces, nu),
            )
        unknowns.p_T[:] *= nu
        unknowns.p_F[:] *= nu
        seconds = faces.comm.allreduce(time.perf_counter() - start, MPI.MAX)

        flow = Flow(solver.equations, data.conditions, self._parts, unknowns, nu)
        notes = (*data.conditions.notes, *values.notes, *solver.notes, *self._options.notes)
        notes += tuple(flow.check_balance())
        self._data, self._solver, self._setup_seconds = data, solver, 0.0
        known = data.exact and data.exact.frozen(self._integrator.mesh)
        return Solution(
            self.mesh, flow, known, Record(solver.kind, solver.iterations, seconds, notes)
        )

    def _updated(self, data: _Data, force: Data, exact: ExactFlow | None) -> _Data:
        if force is not None:
            data = replace(data, force=as_field(force, (self.mesh.dim,), "the force"))
        if exact is not None:
            fields = ExactFields.of(exact, self.mesh.dim)
            fields.require_divergence_free(self._integrator)
            data = replace(data, exact=fields)
        return data

    def _force(self, data: _Data) -> Field:
        if data.force is None and data.exact is not None:
            return data.exact.force(self._integrator.mesh, data.viscosity)
        return data.force or as_field(None, (self.mesh.dim,), "the force")

    def _quadrature(self, *, careful: bool) -> int:
        """The degree for the force. Where the pressure dominates, robustness rests on it."""
        if self._force_degree is not None:
            return self._force_degree
        mesh, m = self._integrator.mesh, self._spaces.degree
        if careful:
            return affordable_degree(mesh, (m + 12, m + 18), 1e7)
        return affordable_degree(mesh, (m + 6, m + 12, m + 18), 3e5)

    def _solver_for(self, data: _Data) -> Solver:
        boxed = any(isinstance(term, Boxed) for term in self.scheme.stabilisation)
        spaces = replace(self._spaces, viscosity=data.viscosity) if boxed else self._spaces
        same = data.conditions.same_matrix(self._solver_conditions)
        if self._solver is None or not same or self._solver.equations.spaces != spaces:
            self._solver = None  # its memory is needed now
            equations = Equations(self._integrator, spaces, data.conditions, self._plan.untried)
            self._solver = Solver(equations, data.conditions, self._parts, self._plan)
            self._solver_conditions = data.conditions
        return self._solver
