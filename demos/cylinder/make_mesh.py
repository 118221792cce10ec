"""Write cylinder.msh, the channel of Schäfer and Turek. Needs `pip install gmsh`.

The elements are of fourth order, so their nodes give the cylinder's true shape. A band along the
channel is mirrored about the cylinder's axis, since a lopsided mesh would spoil the small lift.
"""

import math
import re
from pathlib import Path

import gmsh

LENGTH, HEIGHT = 2.2, 0.41
CENTRE, RADIUS = 0.2, 0.05
BAND = 0.12  # half the width of the mirrored band
SIDES = 24  # of the cylinder

gmsh.initialize()
geo = gmsh.model.geo
groups = {"inlet": [], "outlet": [], "walls": [], "cylinder": []}

# Vertices lie at the cylinder's front and back, where the benchmark takes the pressure.
start, front, centre, back, end = (
    geo.addPoint(x, CENTRE, 0) for x in (0, CENTRE - RADIUS, CENTRE, CENTRE + RADIUS, LENGTH)
)
before, behind = geo.addLine(start, front), geo.addLine(back, end)


def half(sign, wall_height):
    """The band's half on one side of the axis, and the strip from there to the wall."""
    pole = geo.addPoint(CENTRE, CENTRE + sign * RADIUS, 0)
    arcs = [geo.addCircleArc(front, centre, pole), geo.addCircleArc(pole, centre, back)]
    for arc in arcs:
        geo.mesh.setTransfiniteCurve(arc, SIDES // 4 + 1)
    groups["cylinder"] += arcs
    left, right, base, surfaces = start, end, [before, *arcs, behind], []
    for y in (CENTRE + sign * BAND, wall_height):
        ends = geo.addPoint(0, y, 0), geo.addPoint(LENGTH, y, 0)
        inlet, outlet = geo.addLine(left, ends[0]), geo.addLine(right, ends[1])
        far = geo.addLine(*ends)
        surfaces.append(geo.addPlaneSurface([geo.addCurveLoop([*base, outlet, -far, -inlet])]))
        groups["inlet"].append(inlet)
        groups["outlet"].append(outlet)
        (left, right), base = ends, [far]
    groups["walls"].append(far)
    return surfaces


lower, upper = half(-1, 0), half(1, HEIGHT)
geo.synchronize()
mirror = [1, 0, 0, 0, 0, -1, 0, 2 * CENTRE, 0, 0, 1, 0, 0, 0, 0, 1]
gmsh.model.mesh.setPeriodic(2, upper[:1], lower[:1], mirror)
for number, (name, curves) in enumerate(groups.items(), start=1):
    gmsh.model.addPhysicalGroup(1, curves, number, name)
gmsh.model.addPhysicalGroup(2, lower + upper, 10, "fluid")


def size(dim, tag, x, y, z, default):
    """Cells grow away from the cylinder, and slowly along its wake."""
    distance = math.hypot(x - CENTRE, y - CENTRE) - RADIUS
    return min(math.tau * RADIUS / SIDES + 0.55 * distance, 0.065 + 0.03 * x)


gmsh.model.mesh.setSizeCallback(size)
gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
gmsh.model.mesh.generate(2)
gmsh.model.mesh.setOrder(4)
path = Path(__file__).with_name("cylinder.msh")
gmsh.write(str(path))
gmsh.finalize()

# The mirror has served to make the mesh, and is no boundary condition.
path.write_text(re.sub(r"(?s)\$Periodic.*\$EndPeriodic\n", "", path.read_text()))
