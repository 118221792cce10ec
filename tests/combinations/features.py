"""What a combination is made of, and how one is drawn."""

import random
import zlib
from dataclasses import asdict, dataclass, replace

import numpy as np

SIDES = ["left", "right", "bottom", "top", "back", "front"]
PAIRS = [("left", "right"), ("back", "front")]
_ON_SIMPLICES = ["rtn", "botti-massa", "rhebergen-wells", "rtn-full"]
_ON_ANY = ["rtn-composite", "polytopal"]


@dataclass
class Features:
    """The defaults are the plain problem. 0 is "without"."""

    check: str = "exact"
    dim: int = 2
    mesh: str = "simplex"
    graded: int = 0
    curved: str | int = 0  # the top is a "convex" or a "concave" arc
    dent: int = 0  # the left side is not quite flat
    refine: int = 0
    openfoam: int = 0  # the mesh is read from such files, where a plate is a baffle

    k: int = 1
    scheme: str | None = None
    option: str | int = 0  # "potential" or "tables"
    solver: str | None = None
    line_search: int = 0

    ns: int = 0  # Navier-Stokes
    re: float = 1  # about the Reynolds number
    time: str | int = 0  # short steps, long ones, or automatic ones
    start: float = 0
    mu: str = "const"
    mu_t: int = 0  # the viscosity and the drag change in time
    stress: str | None = None
    drag: str | int = 0
    term: int = 0  # of a user's own
    layers: str | int = 0  # how the upper half gets its own viscosity and drag
    p_jump: int = 0  # the pressure may jump between the layers
    boost: int = 0  # a uniform flow is added

    left: str = "velocity"
    right: str = "velocity"
    bottom: str = "velocity"
    top: str = "velocity"
    back: str = "velocity"
    front: str = "velocity"
    inner: str | int = 0  # the condition on a plate at Y = 1/2
    backflow: float | None = None
    where: int = 0  # the left side is selected, and is no group

    turn: str | int = 0
    shift: int = 0
    units: int = 0
    renumber: int = 0
    again: int = 0  # the problem has solved something else before
    load: int = 0  # the results are written, and read back

    def __str__(self):
        plain = asdict(Features())
        return " ".join(
            f"{n}={v}" for n, v in asdict(self).items() if v != plain[n] or n == "check"
        )

    @property
    def sides(self):
        return {name: getattr(self, name) for name in SIDES[: 2 * self.dim]}

    @property
    def viscosity_varies(self):
        return self.mu != "const" or self.layers or self.mu_t

    @property
    def is_fair(self):
        """Whether the manual promises the truth for it."""
        needs_korn = self.viscosity_varies or self.stress == "symmetric"
        if needs_korn and (self.k == 0 or self.option == "potential"):
            return False
        if self.k == 0 and self.scheme == "rhebergen-wells":
            return False
        if self.left == "flow_rate" and self.check == "exact":
            if self.mu == "shear" or self.curved or "velocity" in str(self.inner):
                return False  # the developed flow is no polynomial
        elif self.left == "flow_rate" and self.right not in ("pressure", "traction"):
            return False
        return all(
            (getattr(self, a) == "periodic") == (getattr(self, b) == "periodic") for a, b in PAIRS
        )

    def without(self, name):
        """With one feature made plain."""
        changes = {name: getattr(Features(), name)}
        for pair in PAIRS:
            if (name in pair and getattr(self, name) == "periodic") or (name, *pair) == _FLATTENED:
                changes |= dict.fromkeys(pair, "velocity")
        if name == "dim":
            changes |= {"openfoam": 0, "mesh": "simplex" if self.mesh == "simplex" else "quad"}
        return replace(self, **changes)


_FLATTENED = ("dim", "back", "front")


def rng_for(seed, purpose):
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def candidates(seed):
    """Fair combinations for a seed, one after another."""
    if seed % 50 == 49:
        yield Features(check="resume")
    first, later = random.Random(seed), random.Random(f"later {seed}")
    while True:
        f = _drawn(first, seed)
        _add_later_features(f, later)
        if f.is_fair:
            yield f


def _maybe(r, chance, *values):
    return r.choice(values or [1]) if r.random() < chance else 0


def _drawn(r, seed):
    f = Features(check=r.choice(["exact", "exact", "twin"]), dim=r.choice([2, 2, 3]))
    polytopes = {2: ["quad", "hanging", "ell", "mixed"], 3: ["prism", "warped", "pyramid"]}
    f.mesh = r.choice(["simplex", "simplex", "box", *polytopes[f.dim]])
    f.curved = _maybe(r, 0.25, "convex", "concave")
    f.k = r.choice([0, 1, 1, 2, 2, 2, 3, 3] if f.dim == 2 else [0, 1, 1, 2, 2])
    own = {"simplex": _ON_SIMPLICES, "box": [] if f.curved else ["bdfm", "bdfm-full"]}
    fitting = own.get(f.mesh, []) * 2 + _ON_ANY
    f.scheme = r.choice([None, r.choice(fitting), r.choice(fitting)])
    f.ns = _maybe(r, 0.03 if f.scheme in ("rtn-full", "bdfm-full", "polytopal") else 0.5)
    f.time = _maybe(r, 0.35, "step", "step", "long", "auto")
    f.mu = r.choice(["const", "const", "linear", "shear"])
    f.stress = r.choice([None, None, "gradient", "symmetric"])
    f.mu_t = f.time and _maybe(r, 0.25)
    f.drag = _maybe(r, 0.35, "const", "linear", "strong")
    f.layers = _maybe(r, 0.35, "names", "where", "function")
    f.inner = _maybe(r, 0.3, "velocity", "slip", "navier", "half-velocity", "half-slip", "open")
    f.re = r.choice([1, 1, 20, 0.01])
    chances = {"term": 0.1, "boost": 0.15, "shift": 0.4, "units": 0.5, "renumber": 0.6}
    chances |= {"graded": 0.3, "where": 0.2, "again": 0.2, "load": 0.05}
    for name, chance in chances.items():
        setattr(f, name, _maybe(r, chance))
    f.turn = _maybe(r, 0.6, "rotate", "rotate", "mirror")
    f.refine = int(f.dim == 2 and f.mesh not in ("hanging", "ell") and _maybe(r, 0.12))
    f.solver = r.choice([None, None, None, "iterative", "iterative", "petsc"])
    f.option = _maybe(r, 0.1, "potential", "tables")
    _draw_sides(f, r)
    f.p_jump = int(bool(f.layers) and seed % 5 == 2)
    if f.time == "auto" and (f.dim == 3 or f.mu == "shear" or f.mu_t):
        f.time = "long"  # a hundred implicit steps take too long
    return f


def _draw_sides(f, r):
    for side in f.sides:
        openings = [] if side == "top" and f.curved else ["traction"] * 2 + ["pressure"] * 2
        setattr(
            f, side, r.choice(["velocity"] * 4 + ["slip", "slip", "navier", "noslip", *openings])
        )
    if r.random() < 0.2:
        f.left = "flow_rate"
        for side in list(f.sides)[2:]:
            setattr(f, side, r.choice(["noslip", "slip", "slip", "navier"]))
    elif r.random() < 0.25:
        f.left = f.right = "periodic"
    if f.dim == 3 and r.random() < 0.3:
        f.back = f.front = "periodic"


def _add_later_features(f, r):
    """New features go at the end here, so that a seed keeps its others."""
    f.p_jump |= bool(f.layers) and _maybe(r, 0.6)
    f.start = f.time and _maybe(r, 0.4, -0.3, 2.5)
    # Only with no term on the outlets is a flow that comes back through them exact.
    f.backflow = r.choice([0, 0, 0, None] if f.check == "exact" else [0, 0.5, None])
    f.backflow = f.backflow if f.ns else None
    f.line_search = int(bool(f.ns or f.mu == "shear") and _maybe(r, 0.1))
    may_bend = f.check == "twin" and not (f.where or "bdfm" in str(f.scheme))
    f.dent = int(f.left == "flow_rate" and may_bend and _maybe(r, 0.5))
    if f.dim == 3 and f.mesh == "box" and "bdfm" not in str(f.scheme) and _maybe(r, 0.5):
        f.mesh = "snapped"
    is_plain = f.mesh != "snapped" and f.layers != "names" and f.inner != "open"
    f.openfoam = int(f.dim == 3 and is_plain and _maybe(r, 0.6 if f.inner else 0.1))
