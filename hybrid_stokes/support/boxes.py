"""Which bounding boxes hold which points."""

from collections.abc import Iterator

import numpy as np

from .arrays import Array


def points_in_boxes(points: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The pairs of a point (n, d) and a box (m, d) that holds it, as two arrays of indices."""

    # Halve the set of points again and again, keeping the boxes that meet each half.
    def pairs(some: Array, boxes: Array) -> Iterator[Array]:
        at = points[some]
        first, last = at.min(axis=0), at.max(axis=0)
        boxes = boxes[((low[boxes] <= last) & (high[boxes] >= first)).all(axis=1)]
        if len(some) == 1 or len(some) * len(boxes) < 50_000:
            inside = np.ones((len(some), len(boxes)), dtype=bool)
            for x, start, end in zip(at.T[..., None], low[boxes].T, high[boxes].T, strict=True):
                inside &= (start <= x) & (x <= end)
            i, j = np.nonzero(inside)
            yield np.array([some[i], boxes[j]])
        else:
            for half in np.array_split(some[np.argsort(at[:, np.argmax(last - first)])], 2):
                yield from pairs(half, boxes)

    found = pairs(np.arange(len(points)), np.arange(len(low))) if len(points) else ()
    point, box = np.hstack([np.zeros((2, 0), int), *found])
    return point, box
