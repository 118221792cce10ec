"""The keys of a case file, and the cure for a word that is none of them."""

import re
from typing import Any

from ..method.catalogue import get
from ..support.errors import InputError
from ..support.text import match_name
from .case_values import (
    Rule,
    choice,
    condition,
    flag,
    group,
    level_set,
    list_of,
    named,
    per_axis,
    petsc_value,
    point,
    positive,
    refuse,
    scalar,
    subkey,
    text,
    vector,
    whole,
)
from .expression_graph import FUNCTIONS
from .expressions import BUILT_IN, as_name
from .formulas import Formula

MAX_LINE_POINTS = 100_000


def _table(header: str, *required: str) -> Rule:
    def rule(value: Any, key: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise refuse(value, key, f"a table: {header}")
        table: dict[str, Any] = {}
        for written, entry in value.items():
            table = _merged(table, {_match_key(written, header, key): entry}, key)
        table = {
            name: KEYS[header][name](entry, subkey(key, name)) for name, entry in table.items()
        }
        for name in required:
            if name not in table:
                raise InputError(f"{subkey(key, name)} is missing. Add it under {header}.")
        return table

    return rule


def _merged(first: Any, second: Any, key: str) -> dict[str, Any]:
    """To TOML, [Boundary.a] and [boundary.b] are in different tables."""
    if not isinstance(first, dict) or not isinstance(second, dict):
        raise InputError(f"{key} is given twice. Keep one.")
    both = [name for name in second if name in first]
    return first | second | {n: _merged(first[n], second[n], subkey(key, n)) for n in both}


def _parameters(value: Any, key: str) -> dict[str, Formula]:
    table: dict[str, Formula] = {}
    for written, (entry, place) in named(lambda *both: both)(value, key).items():
        name = as_name(written)
        if name is None:
            raise InputError(f"{written!r} cannot name a parameter. Use letters, digits and _.")
        if name in BUILT_IN or name in FUNCTIONS:
            raise InputError(f"{written!r} has a meaning in expressions. Rename the parameter.")
        if name.casefold() in KEYS[""]:
            raise InputError(f"{place} is out of place. Put it {_TOP}.")
        if name in table:
            raise InputError(f"{subkey(key, name)} is given twice. Keep one.")
        table[name] = scalar()(entry, place)
    return table


# The arguments of `scalar`, `positive` and `vector` say what their expressions may depend on.
_OF_FLUID = {
    "viscosity": positive("x", "t", "shear_rate"),
    "drag": scalar("x", "t"),
    "force": vector("x", "t"),
}
_ON_BOUNDARY = ("x", "t", "normal")
KEYS: dict[str, dict[str, Rule]] = {
    "": {
        "equations": choice("stokes", "navier-stokes"),
        "density": positive(),
        "stress": choice("gradient", "symmetric"),
        **_OF_FLUID,
        "parameters": _parameters,
        "mesh": _table("[mesh]"),
        "method": _table("[method]"),
        "solver": _table("[solver]"),
        "boundary": named(_table("[boundary.NAME]")),
        "region": named(_table("[region.NAME]")),
        "time": _table("[time]", "end"),
        "exact": _table("[exact]", "velocity", "pressure"),
        "output": _table("[output]"),
    },
    "[mesh]": {
        "file": text,
        "sha256": text,
        "curved": flag,
        "scale": positive(),
        "family": text,
        "level": whole(0),
        "cells": per_axis(whole(1)),
        "size": per_axis(positive()),
        "shape": text,
        "distortion": scalar(),
    },
    "[method]": {
        "scheme": lambda value, key: get(text(value, key)).name,
        "degree": whole(0),
        "gradient": choice("full", "potential"),
        "conventions": choice("text", "tables"),
        "force_degree": whole(0),
        "penalty": positive(),
    },
    "[solver]": {
        "kind": choice("auto", "direct", "iterative"),
        "condensation": choice("cellwise", "petsc"),
        "petsc": named(petsc_value),
    },
    "[boundary.NAME]": {
        "velocity": vector(*_ON_BOUNDARY),
        "flow_rate": scalar("t"),
        "pressure": scalar(*_ON_BOUNDARY),
        "traction": vector(*_ON_BOUNDARY),
        "backflow": scalar(),
        "noslip": flag,
        "slip": flag,
        "slip_length": positive(),
        "periodic": group,
        "pressure_drop": scalar(),
        "surface": level_set,
        "where": condition,
    },
    "[region.NAME]": {**_OF_FLUID, "where": condition},
    "[time]": {
        "start": scalar(),
        "end": scalar(),
        "step": positive(),
        "initial": vector("x"),
        "write_every": positive(),
    },
    "[exact]": {"velocity": vector("x", "t"), "pressure": scalar("x", "t")},
    "[output]": {
        "probes": list_of(point, "[[0.5, 0.5], [0.2, 0.1]]"),
        "lines": list_of(_table("[[output.lines]]", "name", "start", "end"), "[[output.lines]]"),
    },
    "[[output.lines]]": {
        "name": text,
        "start": point,
        "end": point,
        "points": whole(2, MAX_LINE_POINTS),
    },
}

_TOP = "at the top, before the first [table]"

# For words that people try, as patterns in lower case with no spaces, dashes or underscores.
_CURES: dict[str, dict[str, str]] = {
    "": {
        "nu|ν|kinematicviscosity": f"Write it as `viscosity`, {_TOP}. Pressures and forces are "
        "then per unit density. Or give the `density`, and the dynamic viscosity as `viscosity`.",
        "mu|μ|eta|η|dynamicviscosity": f"Write it as `viscosity`, {_TOP}.",
        "rho|ρ": f"Write it as `density`, {_TOP}.",
        "re|reynolds(number)?": 'Put Re under [parameters], and write viscosity = "1/Re". '
        'The fluid has inertia only with equations = "navier-stokes".',
        "model|physics|problem|navierstokes|inertia|convection": "For a fluid with inertia, write "
        f'equations = "navier-stokes" {_TOP}.',
        "permeability|porosity|darcy|brinkman": "A porous medium has a `drag`, which is the "
        "viscosity over the permeability.",
        "dt|timestep|deltat": "Write it as `step`, under [time].",
        "t?(end|final|stop|max)(time)?|duration|transient|unsteady": "To follow the flow in time, "
        "give the last time as `end`, under [time].",
        "regions|materials?|zones?|subdomains?": "Give each region a table: [region.NAME].",
        "g|gravity": "In one fluid, gravity only adds the hydrostatic pressure, so leave it out. "
        "Or give the weight of a unit of volume as `force`, and each outlet that pressure.",
        "f|bodyforce": f"Write it as `force`, {_TOP}.",
        "units?": "Values take no units. Give them all in one system, such as SI.",
        "bcs?|boundaries|boundaryconditions?": "Give each boundary a table: [boundary.NAME].",
        "params?|constants|variables": "Call the table [parameters].",
    },
    "[mesh]": {
        "path|filename|name": "Write it as `file`.",
        "units?": "Give a `scale` for the coordinates: 1e-3 turns millimetres into metres.",
        "length|width|height|depth|l[xyz]?": "Give the sides' lengths as `size`, such as [4, 1].",
        "n[xyz]?": "Give the numbers of cells as `cells`, such as [16, 4].",
    },
    "[method]": {"order|k": "Write it as `degree`."},
    "[solver]": {"type": "Write it as `kind`."},
    "[boundary.NAME]": {
        "type|kind|condition|bc|value": "The key itself names the condition: noslip = true for a "
        "wall, velocity = [1, 0] for an inlet, pressure = 0 for an outlet, or slip = true.",
        "wall|nonslip|noslip(wall)?|fixed|stick": "For a no-slip wall, write noslip = true.",
        "symmetr(y|ic)(plane)?|freeslip": "Write slip = true, which is also a plane of symmetry.",
        "inlet|inflow|u|v|[uv][xyz]|speed|dirichlet": "Give a `flow_rate`, or a "
        "`velocity` such as [1, 0].",
        "q|flux|flow|discharge|(volume|volumetric)?flowrate": "Write it as `flow_rate`: the volume "
        "that enters in unit time.",
        "massflow(rate)?": "Divide it by the density, and write that as `flow_rate`.",
        "outlet|outflow|open|donothing|neumann": "For a free outflow, write pressure = 0.",
        "p|staticpressure": "Write it as `pressure`.",
        "cyclic": 'Name the boundary that this one repeats, as in periodic = "left".',
        "dp|δp|deltap": "Write it as `pressure_drop`, beside `periodic`.",
        "force|stress": "A force on unit area of a boundary is its `traction`. "
        f"A `force` on the whole fluid goes {_TOP}.",
    },
    "[region.NAME]": {
        "mu|μ|eta|η|nu|ν": "Write it as `viscosity`.",
        "density|rho|ρ": f"The fluid has one `density`, {_TOP}. For a region's buoyancy, give it "
        "a `force`: its extra density times gravity.",
    },
    "[time]": {
        "t0|from|(t|initial)?(start|begin|min)(time)?|initialtime": "Write it as `start`.",
        "u0|velocity|initial(velocity|condition)": "Write it as `initial`.",
        "(write|output|save)(interval)?|(output|save)every": "Write it as `write_every`.",
    },
}


def _match_key(written: str, header: str, key: str) -> str:
    word = written.strip().casefold()
    for name in KEYS[header]:
        if re.sub(r"[\s-]", "_", word) == name:
            return name
    homes = [home for home, keys in KEYS.items() if word in keys]
    # A key for the top is easily written under the last table.
    for pattern, cure in [*_CURES.get(header, {}).items(), *_CURES[""].items()]:
        if re.fullmatch(pattern, re.sub(r"[\s_-]", "", word)):
            raise InputError(f"{subkey(key, written)} is not a key. {cure}")
    if homes:
        place = _TOP if "" in homes else f"under {' or '.join(homes)}"
        raise InputError(f"{subkey(key, written)} is out of place. Put {written!r} {place}.")
    cure = "" if header else "A name of your own goes under [parameters]."
    return match_name(written, KEYS[header], f"{key} key".lstrip(), cure)


def checked(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables with every key in its standard spelling, and every value of the right kind."""
    return _table("")(tables, "")
