"""Our velocity carries a tracer in a plain DOLFINx program, on a mesh of hexagons.

`solution.velocity` is an H(div) Function on the triangles that the polygons are cut into, and has
no divergence. So an upwind scheme in conservation form keeps a constant tracer constant, besides
keeping its mass. The walls here are flat. `velocity` crosses the flat faces of a curved wall, and
there the tracer must cross too, with the cell's own value.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import hybrid_stokes as hs

mesh = hs.family_mesh("hexa", level=1)
u = hs.StokesProblem(mesh, bcs={"top": hs.Velocity([1, 0])}).solve().velocity

# From here on, it is all DOLFINx: ∂c/∂t + div(c u) = 0, with upwind DG and backward Euler.
domain, dt, steps = u.function_space.mesh, 0.1, 15
V = fem.functionspace(domain, ("DG", 1))
c, v, tracer = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
u_n = ufl.dot(u, ufl.FacetNormal(domain))
outflow = (u_n + abs(u_n)) / 2
problem = LinearProblem(
    c * (v - dt * ufl.dot(u, ufl.grad(v))) * ufl.dx
    + dt * ufl.jump(outflow * c) * ufl.jump(v) * ufl.dS,
    tracer * v * ufl.dx,
    petsc_options_prefix="tracer_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
)


def carry():
    for _ in range(steps):
        tracer.x.array[:] = problem.solve().x.array


def integral(f):
    return mesh.comm.allreduce(fem.assemble_scalar(fem.form(f * ufl.dx)))


# A blob under the lid is swept to the right, and keeps its mass.
tracer.interpolate(lambda x: np.exp(-100 * ((x[0] - 0.3) ** 2 + (x[1] - 0.85) ** 2)))
moment = ufl.SpatialCoordinate(domain)[0] * tracer
mass, start = integral(tracer), integral(moment)
carry()
lost, moved = abs(integral(tracer) / mass - 1), (integral(moment) - start) / mass

# A constant stays as it is.
tracer.x.array[:] = 1
carry()
change = mesh.comm.allreduce(np.abs(tracer.x.array - 1).max(initial=0), MPI.MAX)

if mesh.comm.rank == 0:
    print(f"the blob's centre moves {moved:.3f} to the right")
    print(f"share of its mass lost  {lost:.1e}   exact 0")
    print(f"change in a constant    {change:.1e}   exact 0")
