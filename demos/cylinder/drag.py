"""Creeping flow past a cylinder: case.toml, written in Python.

The channel is Schäfer and Turek's, without convection. The reference values come from NGSolve's
Taylor-Hood elements on curved cells, where degrees 5 and 7 agree.
"""

from pathlib import Path

import hybrid_stokes as hs

# The file's elements are of fourth order, and so give the cylinder's true shape.
mesh = hs.read_mesh(Path(__file__).with_name("cylinder.msh"))

# The walls and the cylinder get no condition, and so are no-slip walls.
bcs = {
    "inlet": hs.Velocity(lambda x: [1.2 * x[1] * (0.41 - x[1]) / 0.41**2, 0]),
    "outlet": hs.Traction(),
}
solution = hs.StokesProblem(mesh, degree=4, viscosity=1e-3, bcs=bcs).solve()
solution.write("cylinder-results")

# A coefficient is 2 F / (U² D), with the mean inflow U = 0.2 and the diameter D = 0.1.
drag, lift = 500 * solution.force("cylinder")
front, back = solution.probe([[0.15, 0.2], [0.25, 0.2]])["pressure"]

if mesh.comm.rank == 0:
    print(f"drag coefficient     {drag:.7f}   reference 3.1424267")
    print(f"lift coefficient     {lift:.7f}   reference 0.0301960")
    print(f"pressure difference  {front - back:.7f}   reference 0.0455794")
