"""The Stokes and Navier-Stokes problems, as users pose them."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import ArrayLike

from .mesh.faces import Faces
from .mesh.mesh import Mesh
from .method import catalogue
from .method.discretisation import Discretisation
from .method.scheme import LocalSpaces, Scheme
from .physics.boundary import Condition
from .physics.conditions import by_name, inner_walls
from .physics.data import Data, as_field
from .physics.exact import ExactFlow
from .physics.model import Model
from .physics.posing import Given, posed
from .physics.quadrature import all_pieces, project
from .physics.regions import Region
from .results.flow import Flow
from .results.location import Location, locate
from .results.reach import Reach
from .solution import Solution
from .solvers.options import UsersOptions, petsc_errors
from .solvers.planning import plan
from .solvers.steady import SteadySolver
from .solvers.stepping.evolution import Evolution, State
from .solvers.stepping.interval import Interval
from .support.arrays import Array
from .support.checks import whole_number
from .support.errors import InputError
from .support.text import match_name

_HIGHEST_DEGREE = {2: 16, 3: 8}

type _Named[T] = Mapping[str, T] | Mapping[int, T] | None


class StokesProblem:
    """−div τ + σ u + ∇p = f and div u = 0 on a mesh. Making and solving it are collective.

    Data may be numbers, callables of x as in DOLFINx, UFL expressions, Functions or Constants.

    Args:
        mesh: The mesh.
        scheme: A name or a `Scheme`. By default "rtn" on simplices, "bdfm" on boxes, and else
            "rtn-composite".
        degree: k, the degree of the face velocities.
        viscosity: μ. A callable may take `shear_rate` beside x.
        density: ρ, for flows with inertia and for the Reynolds number; by default 1.
        stress: τ is μ ∇u for "gradient", and μ (∇u + ∇uᵀ) for "symmetric". By default it is the
            first for one constant viscosity, and else the second.
        drag: Brinkman's σ; by default zero.
        force: f; by default zero, or that of `exact`.
        regions: A `Region` for each cell group, by name or number, that has data of its own.
        terms: Functions of (u, v, m) that return UFL forms, to add to the momentum equation.
        bcs: A condition for each boundary, by name or number. Faces left over are no-slip walls,
            or have the exact velocity.
        surfaces: For a boundary, a function of x that is zero on its true, curved wall.
        exact: A known solution; it turns on `Solution.errors`.
        gradient: Σ_T, "full" or "potential"; by default the scheme's.
        conventions: Those of the paper's "text", or those that its "tables" were made with.
        force_degree: The degree of the force's quadrature; by default chosen for the flow.
        penalty: η of "rhebergen-wells"; by default from each cell's trace inequality.
        solver: "auto", "direct" or "iterative".
        condensation: "cellwise", or "petsc" to assemble all four fields for PETSc to condense.
        petsc_options: Options for PETSc. Those of the facet system start with "facet_".
    """

    _CONVECTS = False

    def __init__(
        self,
        mesh: Mesh,
        *,
        scheme: str | Scheme | None = None,
        degree: int = 1,
        viscosity: Data = 1.0,
        density: float | None = None,
        stress: str | None = None,
        drag: Data = None,
        force: Data = None,
        regions: _Named[Region] = None,
        terms: Sequence[Callable[..., ufl.Form]] = (),
        bcs: _Named[Condition] = None,
        surfaces: _Named[Callable[[Array], Array]] = None,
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
        tables = match_name(conventions, ("text", "tables"), "conventions") == "tables"
        if force_degree is not None:
            force_degree = whole_number(force_degree, "force_degree", 0, 60)
        self._options = UsersOptions({} if petsc_options is None else petsc_options)

        named = by_name({} if bcs is None else bcs, {}, mesh)
        faces = self._faces(named)
        spaces = LocalSpaces(self.scheme, self.degree, faces.pieces.mesh.basix_cell(), tables)
        if spaces.degree_of(self.scheme.cell_velocity) < 0:
            raise InputError(
                f"{self.scheme.name!r} has no cell velocity at degree {degree}. Raise the degree."
            )
        untried = penalty is not None or (
            isinstance(scheme, Scheme) and scheme not in catalogue.BUILT_IN.values()
        )
        self._plan_for = partial(plan, faces, spaces, solver, condensation, untried)
        self._plan = self._plan_for("newton" if self._CONVECTS else "once")
        self._given = Given(
            viscosity=viscosity,
            density=density,
            stress=stress,
            drag=drag,
            force=force,
            regions={} if regions is None else regions,
            terms=() if terms is None else terms,
            bcs=named,
            surfaces={} if surfaces is None else surfaces,
            exact=exact,
            convects=self._CONVECTS,
            force_degree=force_degree,
            by_forms=not self._plan.cellwise,
        )
        self._model = posed(self._given, mesh, Discretisation(faces, spaces))
        self._steady = SteadySolver()
        self._setup_seconds = time.perf_counter() - start

    @np.errstate(over="ignore", invalid="ignore")  # what overflows is refused, with a message
    def solve(
        self,
        *,
        force: Data = None,
        bcs: _Named[Condition] = None,
        viscosity: Data = None,
        exact: ExactFlow | None = None,
        start: Solution | Data = None,
    ) -> Solution:
        """Solve, and return a new solution; earlier ones stay as they are.

        Arguments replace the problem's data from now on; `bcs` does so name by name. Functions
        and Constants are read anew. The factorisation is kept for as long as the matrix stays the
        same but for a factor. Newton's method, where it is needed, begins at `start`: an earlier
        solution or a velocity, on any mesh that covers this one.
        """
        begun = time.perf_counter() - self._setup_seconds
        self.mesh._require_unmoved()
        changes = {"force": force, "viscosity": viscosity, "exact": exact}
        changes["bcs"] = None if bcs is None else by_name(bcs, self._given.bcs, self.mesh)
        given = replace(self._given, **{k: v for k, v in changes.items() if v is not None})
        h = self._model.h
        if len(inner_walls(given.bcs, h.faces.pieces)) > len(
            inner_walls(self._given.bcs, h.faces.pieces)
        ):
            h = Discretisation(self._faces(given.bcs), h.spaces)
        model = posed(given, self.mesh, h, (self._given, self._model))
        velocity = None if start is None else _velocity(start, model, "start", 0.0)
        with self._options.in_force(), petsc_errors():
            planned = model.is_linear or self._CONVECTS
            solved = self._steady.solve(
                model, self._plan if planned else self._plan_for("newton"), velocity
            )
        seconds = self.mesh.comm.allreduce(time.perf_counter() - begun, MPI.MAX)
        self._given, self._model, self._setup_seconds = given, model, 0.0
        return Solution(self.mesh, Flow(solved), seconds, self._options.notes)

    def evolve(
        self,
        end: float,
        *,
        step: float | None = None,
        initial: Solution | Data = None,
        start: float | None = None,
    ) -> Iterator[Solution]:
        """Follow the flow from t = `start`, or 0, to `end`, and yield a solution after each step.

        Data that are functions may take `t` beside x. Functions and Constants are read anew at
        each step. With no `step`, one is chosen and adapted. `initial` is a velocity or an earlier
        solution; by default the exact flow, or else rest.
        """
        evolution = self._evolution(0.0 if start is None else start, end, step, initial)
        if start is None and isinstance(initial, Solution) and initial.time:
            evolution.note(
                f"The initial solution is that of t = {initial.time:.12g}, but this run began at "
                "t = 0, and read its data from there. To go on from that time, give it as `start`."
            )

        def solutions() -> Iterator[Solution]:
            solution = None
            while not evolution.is_over:
                solution = self._stepped(evolution, solution)
                yield solution

        return solutions()

    @np.errstate(over="ignore", invalid="ignore")
    def _evolution(
        self, start: float, end: float, step: float | None, initial: State | Solution | Data
    ) -> Evolution:
        interval, step = Interval.checked(start, end, step), None if step is None else float(step)
        self.mesh._require_unmoved()
        model, self._steady = self._model, SteadySolver()  # its memory is needed now
        if not isinstance(initial, State):
            if model.exact and model.exact.depends_on_time:
                model.exact.at_time(interval.start).require_divergence_free(model.h.integrator)
            if initial is None:
                initial = self._given.exact.velocity if self._given.exact else 0
            initial = _velocity(initial, model, "the initial velocity", interval.start)
        with self._options.in_force(last=False), petsc_errors():
            return Evolution(model, self._plan_for("steps"), interval, step, initial)

    @np.errstate(over="ignore", invalid="ignore")
    def _stepped(self, evolution: Evolution, earlier: Solution | None) -> Solution:
        self.mesh._require_unmoved()
        with self._options.in_force(last=evolution.is_ending), petsc_errors():
            evolution.advance()
        return self._solution(evolution, earlier)

    def _solution(self, evolution: Evolution, earlier: Solution | None) -> Solution:
        flow = Flow(evolution.solved(), earlier._solved.gauges if earlier else None)
        seconds = evolution.seconds + self._setup_seconds
        return Solution(self.mesh, flow, seconds, self._options.notes)

    def _locate(self, points: ArrayLike) -> Location:
        """Refuse a point outside the fluid."""
        return locate(self._model.h.integrator.mesh, points, Reach.of(self._model.conditions))

    def _faces(self, bcs: Mapping[str, Condition]) -> Faces:
        """With a face on each side of an inner wall."""
        pieces = self.mesh._simplices if self.scheme._piecewise else self.mesh._pieces
        walls = [group.facets for group in inner_walls(bcs, pieces)]
        return Faces(pieces, np.concatenate(walls) if walls else None)


class NavierStokesProblem(StokesProblem):
    """ρ (∂u/∂t + (u·∇)u) − div τ + σ u + ∇p = f and div u = 0, with the same arguments."""

    _CONVECTS = True


def _velocity(given: Solution | Data, model: Model, name: str, time: float) -> Array:
    """Its coefficients (pieces, d, n)."""
    h = model.h
    field = as_field(given.velocity if isinstance(given, Solution) else given, (h.spaces.d,), name)
    places, degree = all_pieces(h.integrator.mesh), h.spaces.degree
    return project(field.at_time(time), places, degree, 2 * degree + 6)
