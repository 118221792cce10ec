"""The text of a first case for a mesh file, with a table for each of its boundaries."""

import re
from collections.abc import Container
from typing import Any

from .mesh import box_text

_HEAD = """\
# Solve this case with: hybrid-stokes solve THIS_FILE
# Expressions know x, y, z, pi, viscosity, your parameters, the usual functions, and ^ for powers.

viscosity = 1.0

[parameters]                    # names for expressions; try --set U=2
{speed}

[mesh]
file = {file}
# It has {cells:,} cells, with {extent}.
# scale = 1e-3                  # multiplies those coordinates: here, from millimetres to metres

[method]
degree = 1

# The conditions below are guessed from the names, so check them. Each boundary takes one of these:
#   velocity = [{velocity}]
#   flow_rate = 1e-9            # the volume that enters in unit time, as developed flow
#   pressure = 0                # an opening, such as an outlet
#   noslip = true               # a wall
#   slip = true                 # a wall without friction, or a plane of symmetry
"""
_UNNAMED = """
# Faces in no group are no-slip walls: {faces:,}, with {extent}.
# To give some of them another condition, select them by their centres:
# [boundary.opening]
# where = "x < {x:.12g}"
# pressure = 0
"""


def first_case(file: str, survey: dict[str, Any], partly_inside: Container[str]) -> str:
    """It solves as it is. Of groups that overlap, only one has a condition."""
    boundaries, dim = survey["boundaries"], survey["dim"]
    guesses = {name: _guess(name, entry, dim) for name, entry in boundaries.items()}
    chosen: list[str] = []
    for name in sorted(guesses, key=lambda n: ("noslip" in guesses[n], boundaries[n]["area"])):
        if name not in partly_inside and set(chosen).isdisjoint(boundaries[name]["overlaps"]):
            chosen.append(name)
    if not any("pressure" in guesses[name] for name in chosen):  # no fluid could leave
        guesses |= {name: "noslip = true" for name in guesses if "velocity" in guesses[name]}

    text = _HEAD.format(
        speed="U = 1" if any("velocity" in guesses[name] for name in chosen) else "# U = 1",
        file=_quoted(file),
        cells=survey["cells"],
        extent=box_text(survey["extent"]),
        velocity=", ".join(['"U"', "0", "0"][:dim]),
    )
    for name, entry in boundaries.items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
        size = f"{'length' if dim == 2 else 'area'} {entry['area']:.6g}"
        lines = [f"[boundary.{key}]", guesses[name]]
        if name not in chosen:
            why = "has faces inside the domain" if name in partly_inside else "overlaps another"
            lines = [f"# {line}" for line in [f"This group {why}, so it is left out.", *lines]]
        text += "\n".join(["", f"# {box_text(entry['extent'])}; {size}", *lines, ""])
    if rest := survey["unnamed"]:
        (low, *_), (high, *_) = rest["extent"]
        x = low + 1e-6 * (high - low or survey["h"])
        text += _UNNAMED.format(faces=rest["faces"], extent=box_text(rest["extent"]), x=x)
    return text


def _guess(name: str, boundary: dict[str, Any], dim: int) -> str:
    name = name.casefold()
    if "wall" not in name:
        if re.search(r"outlet|outflow|exit|^out$", name):
            return "pressure = 0"
        if re.search(r"inlet|inflow|^in$", name):
            if not boundary["normal"]:  # such as the far field round a body
                return f"""velocity = [{", ".join(['"U"', "0", "0"][:dim])}]"""
            inward = [f"{-round(n, 9) + 0.0:.9g}" for n in boundary["normal"]]
            words = [{"0": "0", "1": '"U"', "-1": '"-U"'}.get(n, f'"{n}*U"') for n in inward]
            return f"velocity = [{', '.join(words)}]"
        if "symm" in name:
            return "slip = true"
    return "noslip = true"


def _quoted(text: str) -> str:
    """A TOML string."""
    plain = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text)
    return f'"{"".join(plain)}"'
