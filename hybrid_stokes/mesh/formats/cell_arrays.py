"""Groups in formats that have none, but give each element whole numbers in named arrays."""

from collections.abc import Mapping

import numpy as np

from ...support.arrays import Array
from ...support.text import listed
from .elements import Elements, Tagged, rows_by_value

UNMARKED = np.iinfo(np.int64).min
# The first of these words that is part of an array's name chooses that array.
_BOUNDARY_WORDS = ("physical", "bound", "facet", "entityid", "tag", "marker", "ref")
_REGION_WORDS = ("physical", "region", "material", "domain", "zone", "entityid", "tag", "marker")
_MOST_REGIONS = 100  # an array of another name with more values numbers cells, and marks nothing


def whole_or_unmarked(values: Array) -> Array | None:
    """Real numbers as marks, if all are whole. DOLFIN gives 2^64 - 1 to what it does not mark."""
    if not (values == values.round()).all():
        return None
    marked = np.abs(values) <= 2**53
    return np.where(marked, np.where(marked, values, 0).astype(np.int64), UNMARKED)


def tagged(
    elements: Elements, arrays: Mapping[str, Array], dim: int
) -> tuple[list[Tagged], list[str]]:
    """A group for each value on faces and on cells of dimension `dim`, and notes on guesses."""
    faces, cells = (np.flatnonzero(elements.dimensions == d) for d in (dim - 1, dim))
    names = [name for name in arrays if not name.startswith("vtk")]
    of_cells = [name for name in names if _may_mark_regions(name, arrays[name][cells])]
    groups: list[Tagged] = []
    notes = []
    for what, rows, choices, words in [
        ("boundary groups", faces, names, _BOUNDARY_WORDS),
        ("regions", cells, of_cells, _REGION_WORDS),
    ]:
        choices = [name for name in choices if (arrays[name][rows] != UNMARKED).any()]
        if not choices:
            continue
        name = next((n for word in words for n in choices if word in n.lower()), choices[0])
        rows = rows[arrays[name][rows] != UNMARKED]
        groups += [("", tag, at) for tag, at in rows_by_value(rows, arrays[name][rows]).items()]
        if len(choices) > 1:
            others = listed(other for other in choices if other != name)
            notes.append(f"The {what} are the values of {name!r}, and not of {others}.")
    return groups, notes


def _may_mark_regions(name: str, values: Array) -> bool:
    if name in ("cell", "GlobalElementID"):  # each cell's number, from us and from SimVascular
        return False
    named = any(word in name.lower() for word in _REGION_WORDS)
    return named or len(np.unique(values)) <= _MOST_REGIONS
