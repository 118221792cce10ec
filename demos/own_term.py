"""A term of one's own: the Coriolis force twists the flow under a lid into Ekman's spiral."""

import numpy as np
import ufl

import hybrid_stokes as hs


def coriolis(u, v, m):
    return 2 * ufl.dot(ufl.cross(ufl.as_vector([0, 0, 10]), u.cell), v.cell) * m.dx


mesh = hs.family_mesh("cube", shape="box", cells=[1, 1, 8])
bcs = {"right": hs.Periodic("left"), "top": hs.Periodic("bottom"), "front": hs.Velocity([1, 0, 0])}
solution = hs.StokesProblem(mesh, degree=3, terms=[coriolis], bcs=bcs).solve()
force = complex(*solution.force("front")[:2])  # on the lid at z = 1, as F_x + i F_y
exact = -np.sqrt(20j) / np.tanh(np.sqrt(20j))

if mesh.comm.rank == 0:
    print(f"force on the lid  {force:.6f}   exact {exact:.6f}")
