"""Richardson extrapolation: the limit of a number, from its values on finer and finer meshes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from scipy.optimize import brentq

#: Below this order, a slow approach to a limit cannot be told from a slow growth without one.
_LEAST_ORDER = 0.25
_MOST_ORDER = 40


def estimate(
    h: Sequence[float], values: Sequence[float], noise: float, best_order: float
) -> dict[str, Any]:
    """The last "value", and its "trend", "order", "extrapolated" limit and "error", or None.

    Changes up to `noise` are round-off, and so are somewhat larger ones that do not converge. An
    order above `best_order` is chance, and is not used.
    """
    found: dict[str, Any] = {"value": values[-1], "trend": "too few meshes"}
    found |= dict.fromkeys(("order", "extrapolated", "error"))
    h, values = h[-3:], values[-3:]
    changes = [after - before for before, after in pairwise(values)]
    if not changes or any(fine > 0.99 * coarse for coarse, fine in pairwise(h)):
        return found
    found["error"] = max(map(abs, changes))
    if found["error"] <= noise:
        return found | {"trend": "round-off"}
    if len(changes) == 1:
        return found
    unsettled: dict[str, Any] | None
    unsettled = {"trend": "round-off"} if found["error"] <= 100 * noise else None
    if min(map(abs, changes)) <= noise or (changes[0] > 0) != (changes[1] > 0):
        return found | (unsettled or {"trend": "irregular"})

    def excess(p: float) -> float:
        """Of the ratio of the changes that an error C h^p makes, over the observed one."""
        ratio = ((h[0] / h[1]) ** p - 1) / (1 - (h[2] / h[1]) ** p)
        return math.log(ratio * changes[1] / changes[0])

    if excess(_LEAST_ORDER) > 0:
        return found | (unsettled or {"trend": "not converging", "error": None})
    if excess(_MOST_ORDER) < 0:
        return found | {"trend": "irregular"}
    order = brentq(excess, _LEAST_ORDER, _MOST_ORDER)
    rest = changes[1] / ((h[1] / h[2]) ** min(order, best_order) - 1)
    limit = values[-1] + rest
    return found | {
        "trend": "converging",
        "order": order,
        "extrapolated": limit,
        "error": abs(rest),
    }
