"""The permeability of a square array of cylinders, from one periodic cell with a round wall."""

import numpy as np

import hybrid_stokes as hs

fraction = 0.3  # of the unit cell that is solid
radius, sides, rings = np.sqrt(fraction / np.pi), 32, 4

# Rays run from the square to the circle, and rings cut them into quadrilaterals.
angle = 2 * np.pi * np.arange(sides) / sides
ray = np.column_stack([np.cos(angle), np.sin(angle)])
square = ray / np.abs(ray).max(axis=1, keepdims=True) / 2
points = np.linspace(square, radius * ray, rings + 1).reshape(-1, 2)
edges = np.column_stack([np.arange(sides), np.roll(np.arange(sides), -1)])
cells = np.vstack([np.hstack([edges, edges[:, ::-1] + sides]) + i * sides for i in range(rings)])
right, top, left, bottom = np.split(np.roll(edges, sides // 8, axis=0), 4)
groups = {"right": right, "top": top, "left": left, "bottom": bottom}
mesh = hs.Mesh.from_arrays(points, cells, boundaries={**groups, "cylinder": edges + rings * sides})

solution = hs.StokesProblem(
    mesh,
    degree=4,
    bcs={"right": hs.Periodic("left", pressure_drop=1), "top": hs.Periodic("bottom")},
    surfaces={"cylinder": lambda x: x[0] ** 2 + x[1] ** 2 - radius**2},
).solve()
solution.write("permeability-results")

# By Darcy's law the permeability is μ × mean velocity / pressure gradient, and two of these are 1.
permeability = solution.flux("right")

if mesh.comm.rank == 0:
    print(f"permeability  {permeability:.9f}   reference {1 / 102.881304:.9f}")
