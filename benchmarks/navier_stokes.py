"""Published benchmarks of Navier-Stokes flow that are too long for the tests.

usage: [mpirun -n 2] python benchmarks/navier_stokes.py [cavity] [step] [2d-1] [2d-2] [2d-3] [3d-1z]

It prints the rows of the table in docs/navier-stokes.md. 3d-1z needs `pip install gmsh`.
"""

import resource
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import hybrid_stokes as hs
from hybrid_stokes.cli.case import Case

COMM = MPI.COMM_WORLD
CYLINDER = Path(__file__).parents[1] / "demos" / "cylinder"


def rectangle(x, y):
    """Triangles between these coordinates."""
    at = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    a, b, c, d = (corner.ravel() for corner in (at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    return hs.Mesh.from_arrays(points, np.vstack([np.c_[a, b, c], np.c_[a, c, d]]))


def cavity():
    ticks = (1 - np.cos(np.linspace(0, np.pi, 21))) / 2
    mesh = rectangle(ticks, ticks)
    lid = hs.Velocity([1, 0], where=lambda x: x[1] > 1 - 1e-9)
    for reynolds, reference in ((1000, -0.1189366), (5000, -0.12223)):
        problem = hs.NavierStokesProblem(mesh, degree=4, viscosity=1 / reynolds, bcs={"lid": lid})
        solution = problem.solve()
        psi = fem.Function(fem.functionspace(mesh.dolfinx, ("DG", 20)))
        psi.interpolate(solution.stream_function)
        least = COMM.allreduce(psi.x.array.min(initial=0), MPI.MIN)
        yield f"cavity, Re = {reynolds}", solution, {"least ψ": (least, reference)}


def step():
    x = np.append(np.linspace(0, 1, 33)[:-1] ** 1.3 * 12, np.geomspace(12, 30, 13))
    bcs = {
        "inlet": hs.Velocity(
            lambda x: [24 * x[1] * (0.5 - x[1]), 0], where=lambda x: (x[0] < 1e-9) & (x[1] > 0)
        ),
        "outlet": hs.Pressure(where=lambda x: x[0] > 30 - 1e-9),
    }
    mesh = rectangle(x, np.linspace(-0.5, 0.5, 9))
    solution = hs.NavierStokesProblem(mesh, degree=4, viscosity=1 / 800, bcs=bcs).solve()

    def reversals(y):
        """Where the flow just beside a wall turns."""
        lines = [solution.sample([1, y * s], [15, y * s], 2801) for s in (1, 1 - 1e-4)]
        shear = lines[1]["reconstruction"][:, 0] - lines[0]["reconstruction"][:, 0]
        return lines[0]["point"][np.flatnonzero(shear[:-1] * shear[1:] < 0), 0] + 0.0025

    lower, upper = reversals(-0.5), reversals(0.5)
    figures = {
        "lower wall reattaches": (lower[-1], 6.10),
        "upper wall separates": (upper[0], 4.85),
        "upper wall reattaches": (upper[-1], 10.48),
    }
    yield "Gartling's step", solution, figures


def from_case(name):
    case = Case(CYLINDER / name)
    return case.make_problem(case.make_mesh()), case.value(
        "time", 2
    ) if "time" in case.tables else {}


def difference(solution):
    return -np.diff(solution.probe([[0.15, 0.2], [0.25, 0.2]])["pressure"])[0]


def steady_cylinder():
    solution = from_case("steady.toml")[0].solve()
    drag, lift = 500 * solution.force("cylinder")
    figures = {"drag": (drag, 5.57953523384), "lift": (lift, 0.010618948146)}
    yield "2D-1", solution, figures | {"pressure difference": (difference(solution), 0.11752016697)}


def followed(name):
    """The last solution, and the times with the coefficients of drag and lift."""
    (problem, table), rows = from_case(name), []
    for solution in problem.evolve(
        table["end"], step=table.get("step"), initial=table.get("initial")
    ):
        rows.append([solution.time, *20 * solution.force("cylinder")])
    return solution, *np.transpose(rows)


def street():
    solution, t, drag, lift = followed("street.toml")
    up = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))[-2:]
    period = np.diff(t[up] - lift[up] * (t[up + 1] - t[up]) / (lift[up + 1] - lift[up]))[0]
    figures = {
        "Strouhal number": (0.1 / period, 0.30184),
        "greatest drag": (drag[slice(*up)].max(), 3.2274),
        "greatest lift": (lift[slice(*up)].max(), 0.9866),
    }
    yield "2D-2", solution, figures


def unsteady_cylinder():
    solution, _, drag, lift = followed("unsteady.toml")
    figures = {"greatest drag": (drag.max(), 2.950921575), "greatest lift": (lift.max(), 0.47795)}
    yield "2D-3", solution, figures | {"pressure difference": (difference(solution), -0.1116)}


def write_duct(path, size=0.017):
    """The duct with its cylinder, in tetrahedra of this size on the cylinder."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    occ, mesh = gmsh.model.occ, gmsh.model.mesh
    duct, cylinder = (
        occ.addBox(0, 0, 0, 2.5, 0.41, 0.41),
        occ.addCylinder(0.5, 0.2, 0, 0, 0, 0.41, 0.05),
    )
    occ.cut([(3, duct)], [(3, cylinder)])
    occ.synchronize()
    boxes = {
        "inlet": (-1, -1, 0.01, 1),
        "outlet": (2.49, -1, 3, 1),
        "cylinder": (0.4, 0.1, 0.6, 0.3),
    }
    for name, (x0, y0, x1, y1) in boxes.items():
        faces = gmsh.model.getEntitiesInBoundingBox(x0, y0, -1, x1, y1, 1, 2)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in faces], name=name)
    gmsh.model.addPhysicalGroup(3, [duct], name="fluid")

    def local_size(dim, tag, x, y, z, default):
        return min(size + 0.35 * abs(np.hypot(x - 0.5, y - 0.2) - 0.05), 0.1 + 0.05 * abs(x - 0.6))

    mesh.setSizeCallback(local_size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


def duct():
    with tempfile.TemporaryDirectory() as folder:
        path = COMM.bcast(Path(folder, "duct.msh"))
        if COMM.rank == 0:
            write_duct(path)
        COMM.barrier()
        mesh = hs.read_mesh(path)

    def inflow(x):
        return [7.2 * x[1] * x[2] * (0.41 - x[1]) * (0.41 - x[2]) / 0.41**4, 0, 0]

    solution = hs.NavierStokesProblem(
        mesh,
        degree=2,
        viscosity=1e-3,
        bcs={"inlet": hs.Velocity(inflow), "outlet": hs.Pressure()},
        surfaces={"cylinder": lambda x: np.hypot(x[0] - 0.5, x[1] - 0.2) - 0.05},
    ).solve()
    drag, lift, _ = 2 * solution.force("cylinder") / (0.2**2 * 0.1 * 0.41)
    yield "3D-1Z", solution, {"drag": (drag, 6.185333), "lift": (lift, 0.009401)}


CASES = {
    "cavity": cavity,
    "step": step,
    "2d-1": steady_cylinder,
    "2d-2": street,
    "2d-3": unsteady_cylinder,
    "3d-1z": duct,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        for title, solution, figures in CASES[name]():
            summary = solution.summary()
            memory = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e6
            run = f"{title} | {summary['cells']:,}, k = {summary['degree']}"
            cost = f"{summary['solve_seconds']:.3g} s"
            if COMM.rank == 0:
                for figure, (found, known) in figures.items():
                    error = abs(found / known - 1)
                    print(
                        f"| {run} | {cost} | {figure} | {found:.7g} | {known:.7g} | {error:.0e} |"
                    )
                    run, cost = " | ", ""
                work = {
                    k: summary.get(k)
                    for k in ("solver", "iterations", "newton_iterations", "steps")
                }
                print(
                    f"{work}, {memory:.1f} GB so far", *summary["notes"], sep="\n", file=sys.stderr
                )
