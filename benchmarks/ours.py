"""One solve of the benchmark flow in a process of its own; prints its figures as JSON.

usage: python ours.py MESH N DEGREE [options]      (also under mpirun)

The meshes and flows of `square` and `cube` are those of the scripts in rivals/.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
from petsc4py import PETSc

import hybrid_stokes as hs
from hybrid_stokes.method import forms
from hybrid_stokes.physics.equations import Equations

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import flows  # noqa: E402

#: A flow that the pressure dominates, and one that it does not.
FLOWS = {
    "paper": {2: flows.PAPER, 3: flows.PAPER_3D},
    "mild": {2: flows.Flow(flows.PAPER_VELOCITY, "0.01*(x^7+y^7-1/4)"), 3: flows.TRIG_3D},
}


def make_mesh(name: str, n: int) -> hs.Mesh:
    if name in ("square", "cube"):
        return hs.family_mesh(name, cells=n, distortion=0.05)
    if name == "hexa":
        return hs.family_mesh(name, level=n)
    if name == "stretched":
        return hs.Mesh(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, 100 * n))
    if name == "layers":
        return hs.Mesh(dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, n, n, 100 * n))
    if name in ("needles", "gap"):
        return hs.family_mesh("cube", cells=n, size=(1, 1, 100 if name == "needles" else 0.01))
    if name == "voronoi":
        import meshes

        return hs.Mesh.from_arrays(*meshes.voronoi(3, n))
    return hs.read_mesh(name)


def without_shortcut() -> None:
    """Assemble a_h from its UFL forms."""
    usual = Equations.__init__

    def changed(self: Equations, *arguments: Any) -> None:
        usual(self, *arguments)
        stabilisation = self.form(forms.stabilisation, self.spaces.scheme.stabilisation)
        self.by_forms, self._viscous = True, [self.form(forms.consistent), stabilisation]

    Equations.__init__ = changed  # type: ignore[method-assign,assignment]


def stepped(mesh: hs.Mesh, degree: int, steps: int) -> dict[str, Any]:
    """So many equal steps of a driven cavity."""
    bcs = {"top": hs.Velocity([1, 0])}
    problem = hs.NavierStokesProblem(mesh, degree=degree, viscosity=0.01, bcs=bcs)
    (last,) = deque(problem.evolve(steps * 1e-3, step=1e-3), maxlen=1)
    return {"seconds": last.summary()["stepping_seconds"]}


def logged(event: str) -> float:
    """The seconds that PETSc has spent in an event, on the slowest rank."""
    cycle = PETSc.Log.Stage("MG Apply").id
    own = sum(PETSc.Log.Event(event).getPerfInfo(stage)["time"] for stage in (0, cycle))
    return MPI.COMM_WORLD.allreduce(own, MPI.MAX)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", help="one of the names in `make_mesh`, or a file")
    parser.add_argument("n", type=int, help="cells a side, cells in all (voronoi), or the level")
    parser.add_argument("degree", type=int)
    parser.add_argument("--scheme")
    parser.add_argument("--flow", choices=[*FLOWS, "stirred"], default="paper")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--rtol", help="of the iteration; by default the solver's own rule")
    parser.add_argument("--again", action="store_true", help="also solve with a new force")
    parser.add_argument("--write", action="store_true", help="also write the results")
    parser.add_argument("--form", choices=["a_h"], help="take no shortcut for this term")
    parser.add_argument("--steps", type=int, help="follow a cavity in time instead")
    parser.add_argument("--log", action="store_true", help="also time the parts of the solver")
    args = parser.parse_args()

    start = time.perf_counter()
    mesh = make_mesh(args.mesh, args.n)
    made = time.perf_counter() - start
    figures = stepped(mesh, args.degree, args.steps) if args.steps else solved(mesh, args)
    peak = mesh.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
    if mesh.comm.rank == 0:
        print(json.dumps(figures | {"mesh_seconds": made, "peak_mb": peak}))


def solved(mesh: hs.Mesh, args: argparse.Namespace) -> dict[str, Any]:
    if args.form:
        without_shortcut()
    options: dict[str, Any] = {"facet_ksp_rtol": args.rtol} if args.rtol else {}
    if args.log:
        PETSc.Log.begin()
        options["facet_pc_mg_log"] = None
    stirred = {"force": lambda x: [x[1], -x[0], 0 * x[0]][: mesh.dim]}
    data = FLOWS[args.flow][mesh.dim].data() if args.flow in FLOWS else stirred
    start = time.process_time()
    problem = hs.StokesProblem(
        mesh,
        scheme=args.scheme,
        degree=args.degree,
        solver=args.solver,
        petsc_options=options,
        **data,
    )
    solution = problem.solve()
    figures: dict[str, Any] = {"cpu_seconds": time.process_time() - start}
    if args.log:
        figures["coarse_seconds"] = logged("MGSmooth Level 0")
        figures["set_up_seconds"] = logged("HSFacetSetUp")
        figures["facet_seconds"] = logged("HSFacetSolve")

    summary = solution.summary()
    figures |= {
        "seconds": summary["solve_seconds"],
        "velocity_h1_error": summary["errors"].get("reconstruction_h1"),
        **{key: summary[key] for key in ("cells", "unknowns", "solver", "iterations")},
    }
    if args.write:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            solution.write(mesh.comm.bcast(folder))
            figures["write_seconds"] = time.perf_counter() - start
    if args.again:
        again = problem.solve(force=lambda x: x[: mesh.dim][::-1] ** 2 * 1e-2)
        figures["again_seconds"] = again.summary()["solve_seconds"]
    return figures


if __name__ == "__main__":
    main()
