"""Moving the hubs of fanned faces, until each cell round them is star-shaped.

OpenFOAM passes cells that cross themselves once their faces are fanned from the centroids. The
edges of a warped face bound many surfaces, so another one can be chosen, and no corner moves.
"""

import numpy as np

from ...support.arrays import Array
from ..cells.outward_faces import dot

#: The part of its fair share of the cell that each cone is to have, step by step.
_TARGETS = np.geomspace(0.1, 0.003, 200)


def untangled(x: Array, free: Array, cell: Array) -> Array:
    """New places (m, 3) for the first corners of the outward facets x (m, 3, 3) of whole cells.

    Those of the `free` facets are hubs. Damped Gauss-Newton steps move them, and an apex in each
    cell, until no cone from an apex to a facet is small. It may fail, which the caller must test.
    """
    from scipy.sparse import bsr_array, csr_array, eye_array
    from scipy.sparse.linalg import spsolve

    # Steps amplify round-off, so their order of work must not depend on the numbering.
    order = np.lexsort(x.reshape(-1, 9).T)
    x, free, cell = x[order], free[order], cell[order]
    _, first, cell = np.unique(cell, return_index=True, return_inverse=True)
    cell, cells = np.argsort(np.argsort(first))[cell], len(first)
    start, hub = np.unique(x[free, 0], axis=0, return_inverse=True)
    facet, point = np.append(np.arange(len(x)), np.flatnonzero(free)), np.append(cell, cells + hub)

    # A point moves as the corners round it spread, so a hub on the boundary stays near its face.
    mean = csr_array((1 / np.bincount(point)[point], (point, np.arange(len(point)))))
    y = mean @ x[facet, 1:].mean(axis=1)
    rim = x[facet, 1:] - y[point, None]
    spread = (mean @ (rim.mT @ rim).reshape(-1, 9)).reshape(-1, 3, 3)
    size = np.sqrt(np.trace(spread, axis1=1, axis2=2))
    inner = np.bincount(np.unique(np.column_stack([hub, cell[free]]), axis=0)[:, 0]) > 1
    spread[cells:] += 0.1 * (inner * size[cells:] ** 2)[:, None, None] * np.eye(3)
    metric = bsr_array((spread, np.arange(len(y)), np.arange(len(y) + 1))).tocsr()
    y[cells:] = start

    def cones() -> tuple[Array, Array]:
        """Six times their volumes, and their gradients at each `point`."""
        x[free, 0] = y[cells + hub]
        a, b, c = (x - y[cell, None]).swapaxes(0, 1)
        normal = np.cross(b - a, c - a)
        return dot(a, normal), np.vstack([-normal, np.cross(b, c)[free]])

    volume, slope = cones()
    area = np.linalg.norm(slope[: len(x)], axis=1)
    area[free] = np.maximum(area, 0.1 * dot(x[:, 1] - x[:, 2], x[:, 1] - x[:, 2]))[free]
    fair = area * np.abs(np.bincount(cell, volume) / np.bincount(cell, area))[cell]
    places = np.repeat(facet, 3), (3 * point[:, None] + np.arange(3)).ravel()
    for target in _TARGETS:
        lack = target - volume / fair
        if not lack.max() > 0.9 * target:
            break
        J = csr_array(((slope / fair[facet, None]).ravel(), places))[np.flatnonzero(lack > 0)]
        damped = J @ metric @ J.T + 1e-3 * eye_array(J.shape[0])
        step = (metric @ (J.T @ spsolve(damped, lack[lack > 0]))).reshape(-1, 3)
        y += step / np.maximum(2, 10 * np.sqrt(dot(step, step)) / size)[:, None]
        volume, slope = cones()
    # Rounded, so that another machine finds the same hubs for a stored result.
    unit = 2 ** np.floor(np.log2(1e-7 * size[cells:, None]))
    x[free, 0] = (start + np.round((y[cells:] - start) / unit) * unit)[hub]
    return x[np.argsort(order), 0]
