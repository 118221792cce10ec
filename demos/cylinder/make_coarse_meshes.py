"""Write coarse.msh and wake.msh: Schäfer and Turek's channel in few triangles, for high degrees.

The lower half is mirrored about the cylinder's axis, since a lopsided mesh would spoil the small
lift. The cases give the true circle as a `surface`. Needs `pip install gmsh`.
"""

from collections import Counter
from pathlib import Path

import gmsh
import numpy as np
from scipy.spatial import Delaunay

NAMES = ["inlet", "outlet", "walls", "cylinder"]


def half_ring(radius, turns):
    return [(0.2 - radius * np.cos(a), 0.2 - radius * np.sin(a)) for a in np.pi * turns]


CYLINDER = half_ring(0.05, np.linspace(0, 1, 9))


def coarse_half():
    """For steady flow: two more rings, and a few points in the wake."""
    points = CYLINDER + half_ring(0.075, np.arange(0.5, 8) / 8)
    points += half_ring(0.12, np.linspace(0, 1, 7))
    points += [(x, 0.2) for x in (0, 0.43, 0.58, 0.8, 1.15, 1.6, 2.2)] + [(0.37, 0.1), (0.51, 0.1)]
    points += [(x, 0) for x in (0, 0.17, 0.32, 0.48, 0.69, 0.98, 1.36, 2.2)]
    cells = Delaunay(np.round(points, 15)).simplices
    return np.array(points), cells[(cells >= len(CYLINDER)).any(axis=1)]


def wake_half():
    """For vortices: cells grow away from the cylinder, and slowly along its wake."""
    gmsh.initialize()
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    corners = [geo.addPoint(*x, 0) for x in [*CYLINDER, (2.2, 0.2), (2.2, 0), (0, 0), (0, 0.2)]]
    lines = [geo.addLine(*ends) for ends in zip(corners, np.roll(corners, -1), strict=True)]
    for line in lines[: len(CYLINDER) - 1]:
        geo.mesh.setTransfiniteCurve(line, 2)
    geo.addPlaneSurface([geo.addCurveLoop(lines)])
    geo.synchronize()

    def size(dim, tag, x, y, z, default):
        return min(0.026 + 0.55 * max(np.hypot(x - 0.2, y - 0.2) - 0.05, 0), 0.15 + 0.06 * x)

    mesh.setSizeCallback(size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.Smoothing", 20)
    mesh.generate(2)
    (tags, x, _), cells = mesh.getNodes(), mesh.getElementsByType(2)[1]
    gmsh.finalize()
    return x.reshape(-1, 3)[np.argsort(tags), :2], cells.reshape(-1, 3).astype(int) - 1


def mirrored(lower, cells):
    below = lower[:, 1] < 0.2 - 1e-9
    upper = lower[below] * (1, -1) + (0, 0.4)
    upper[upper[:, 1] == 0.4, 1] = 0.41
    twin = np.where(below, len(lower) + below.cumsum() - 1, np.arange(len(lower)))
    return np.vstack([lower, upper]), np.vstack([cells, twin[cells]])


def write(file, points, cells):
    edges = Counter(tuple(sorted(cell[[i - 1, i]])) for cell in cells for i in range(3))
    elements = []
    for edge in (edge for edge, count in edges.items() if count == 1):
        x, y = points[list(edge)].mean(axis=0)
        elements.append((1, 1 + [x == 0, x == 2.2, y in (0, 0.41), True].index(True), edge))
    elements += [(2, 10, cell) for cell in cells]
    sections = {
        "PhysicalNames": [f'1 {i} "{name}"' for i, name in enumerate(NAMES, 1)] + ['2 10 "fluid"'],
        "Nodes": [f"{i} {x:.15g} {y:.15g} 0" for i, (x, y) in enumerate(points, 1)],
        "Elements": [
            " ".join(map(str, [i, kind, 2, group, group, *np.add(nodes, 1)]))
            for i, (kind, group, nodes) in enumerate(elements, 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, entries in sections.items():
        lines += [f"${name}", str(len(entries)), *entries, f"$End{name}"]
    Path(__file__).with_name(file).write_text("\n".join(lines) + "\n")


write("coarse.msh", *mirrored(*coarse_half()))
write("wake.msh", *mirrored(*wake_half()))
