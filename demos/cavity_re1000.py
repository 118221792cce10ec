"""The lid-driven cavity at a Reynolds number of 1000. The solver finds its own way there."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import create_unit_square

import hybrid_stokes as hs

# The cells shrink towards the walls, where the flow has thin layers.
square = create_unit_square(MPI.COMM_WORLD, 14, 14)
square.geometry.x[:, :2] = (1 - np.cos(np.pi * square.geometry.x[:, :2])) / 2
lid = hs.Velocity([1, 0], where=lambda x: x[1] > 1 - 1e-9)
problem = hs.NavierStokesProblem(hs.Mesh(square), degree=4, viscosity=1e-3, bcs={"lid": lid})
solution = problem.solve()
solution.write("cavity_re1000-results")

# The least value of the stream function lies between its own nodes, so look for it on many more.
psi = fem.Function(fem.functionspace(square, ("DG", 20)))
psi.interpolate(solution.stream_function)
least = square.comm.allreduce(psi.x.array.min(initial=0), MPI.MIN)

if square.comm.rank == 0:
    print(f"least stream function  {least:.7f}   reference -0.1189366")
