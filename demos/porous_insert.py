"""A channel with a porous insert across it: what pressure does a given flow rate need?"""

import numpy as np

import hybrid_stokes as hs

viscosity, permeability, rate = 1.0, 0.01, 1.0
mesh = hs.family_mesh("square", size=[6, 1], cells=[24, 8])

# Brinkman's drag is the viscosity over the permeability.
insert = hs.Region(drag=viscosity / permeability, where=lambda x: abs(x[0] - 3) < 1.5)
bcs = {"left": hs.FlowRate(rate), "right": hs.Pressure(0)}
solution = hs.StokesProblem(
    mesh, degree=3, viscosity=viscosity, regions={"insert": insert}, bcs=bcs
).solve()
solution.write("porous-insert-results")
inlet, before, after = solution.probe([[0, 0.5], [2.9, 0.5], [3.1, 0.5]])["pressure"]
gradient = (before - after) / 0.2

# Deep in the insert the flow is parallel: Darcy's, with a thin layer at each wall.
layer = np.sqrt(permeability)
exact = viscosity / permeability * rate / (1 - 2 * layer * np.tanh(0.5 / layer))

if mesh.comm.rank == 0:
    print(f"pressure at the inlet            {inlet:.3f}")
    print(f"pressure gradient in the insert  {gradient:.3f}   exact {exact:.3f}")
