"""Write coarse.msh and wake.msh: Schäfer and Turek's channel in few triangles.

They are for high degrees. The lower half is mirrored about the cylinder's axis, since
a lopsided mesh would spoil the small lift. The cases give the true circle as a `surface`.
"""

from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

# Half rings round the cylinder, each a radius and its angles in half turns.
RINGS = [
    (0.05, np.linspace(0, 1, 9)),
    (0.075, np.arange(0.5, 8) / 8),
    (0.12, np.linspace(0, 1, 7)),
]
NAMES = ["inlet", "outlet", "walls", "cylinder"]


def write(file, rows):
    """`rows` has the x of further points, for each y."""
    lower = [
        (0.2 - r * np.cos(a), 0.2 - r * np.sin(a)) for r, turns in RINGS for a in np.pi * turns
    ]
    lower = np.round(lower + [(x, y) for y, row in rows.items() for x in row], 15)
    cells = Delaunay(lower).simplices
    cells = cells[(cells >= len(RINGS[0][1])).any(axis=1)]  # the others fill the cylinder

    below = lower[:, 1] < 0.2
    upper = lower[below] * (1, -1) + (0, 0.4)
    upper[upper[:, 1] == 0.4, 1] = 0.41
    twin = np.where(below, len(lower) + below.cumsum() - 1, np.arange(len(lower)))
    points, cells = np.vstack([lower, upper]), np.vstack([cells, twin[cells]])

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


write(
    "coarse.msh",
    {
        0.2: [0, 0.43, 0.58, 0.8, 1.15, 1.6, 2.2],
        0.1: [0.37, 0.51],
        0.0: [0, 0.17, 0.32, 0.48, 0.69, 0.98, 1.36, 2.2],
    },
)
write(
    "wake.msh",
    {
        0.2: [0, 0.4, 0.49, 0.59, 0.71, 0.87, 1.12, 1.55, 2.2],
        0.11: [0.36, 0.45, 0.54, 0.65, 0.79],
        0.0: [0, 0.17, 0.32, 0.47, 0.61, 0.76, 0.98, 1.3, 1.8, 2.2],
    },
)
