"""Blankenbach's case 1a: a very viscous fluid, heated from below, at a Rayleigh number of 1e4.

The temperature is plain DOLFINx. It drives our flow through the force, and our flow carries it.
The two take turns until neither changes.
"""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import hybrid_stokes as hs

mesh = hs.family_mesh("square", cells=12)
V = fem.functionspace(mesh.dolfinx, ("Lagrange", 3))
T = fem.Function(V)
T.interpolate(lambda x: 1 - x[1] + 0.1 * np.cos(np.pi * x[0]) * np.sin(np.pi * x[1]))

# Each solve reads T anew, and uses the same factorisation.
walls = {name: hs.Slip() for name in mesh.boundary_names}
stokes = hs.StokesProblem(mesh, degree=2, force=[0, 1e4 * T], bcs=walls)
u = stokes.solve().velocity

# u·∇T = ΔT, with T = 1 below and 0 above. The sides are insulated.
ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1] * (1 - x[1]), 0))
s, v, given = ufl.TrialFunction(V), ufl.TestFunction(V), T.copy()
heat = LinearProblem(
    (ufl.dot(u, ufl.grad(s)) * v + ufl.dot(ufl.grad(s), ufl.grad(v))) * ufl.dx,
    fem.Constant(mesh.dolfinx, 0.0) * v * ufl.dx,
    bcs=[fem.dirichletbc(given, ends)],
    petsc_options_prefix="heat_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
)


def integral(f):
    return mesh.comm.allreduce(fem.assemble_scalar(fem.form(f * ufl.dx)))


speed, before = 0.0, np.inf
while abs(speed - before) > 1e-7 * speed:
    T.x.array[:] = (T.x.array + 3 * heat.solve().x.array) / 4
    u.x.array[:] = stokes.solve().velocity.x.array
    speed, before = np.sqrt(integral(ufl.dot(u, u))), speed

# The heat that rises, over that which conduction alone would carry.
nusselt = 1 + integral(u[1] * T)

if mesh.comm.rank == 0:
    print(f"Nusselt number  {nusselt:.6f}    reference 4.884409")
    print(f"r.m.s. speed    {speed:.6f}   reference 42.864947")
