"""A heavy, stiff blob sinks in a round tank: how fast, at the moment when it passes the centre?"""

import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial import Delaunay

import hybrid_stokes as hs

radius, contrast = 0.25, 1000  # the tank's radius, the fluid's viscosity and the weight are 1

# Rings of points. Cells are straight, so the blob is a polygon, and gets the area of the circle.
sides, rings = 48, [0.06, 0.13, 0.19, 0.225, radius, 0.285, 0.34, 0.42, 0.52, 0.65, 0.8, 1]
stretch = np.sqrt(2 * np.pi / sides / np.sin(2 * np.pi / sides))
z = [0j]
for i, r in enumerate(rings):
    n = min(sides, 8 * 2**i)
    z += list(r * (stretch if r < 1 else 1) * np.exp(2j * np.pi * (np.arange(n) + i / 2) / n))
points = np.column_stack([np.real(z), np.imag(z)])
mesh = hs.Mesh.from_arrays(points, Delaunay(points).simplices)

blob = hs.Region(viscosity=contrast, force=[0, -1], where=lambda x: np.hypot(x[0], x[1]) < radius)
solution = hs.StokesProblem(
    mesh,
    degree=2,
    regions={"blob": blob},
    bcs={"tank": hs.Velocity(where=lambda x: np.hypot(x[0], x[1]) > 0.9)},
    surfaces={"tank": lambda x: x[0] ** 2 + x[1] ** 2 - 1},
).solve()
solution.write("blob-results")

# The blob's mean velocity.
inside = fem.Function(fem.functionspace(mesh.dolfinx, ("DG", 0)))
inside.interpolate(blob.where)
total = fem.assemble_scalar(fem.form(-inside * solution.velocity[1] * ufl.dx))
speed = mesh.comm.allreduce(total) / (np.pi * radius**2)

# The stream function is sin θ times a sum of r, 1/r, r³ and r ln r, which gives the exact speed.
a2 = radius**2
c = (contrast * (a2 - 1) - 1) / (2 * (1 + a2**2 + contrast * (1 - a2**2)))
exact = -a2 / 4 * (np.log(radius) + (c + 0.5) / a2 + c * a2 - 2 * c - 0.5)

if mesh.comm.rank == 0:
    print(f"sinking speed  {speed:.7f}   exact {exact:.7f}")
