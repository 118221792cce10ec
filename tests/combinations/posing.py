"""A truth's problem, as a user would pose it in another frame and in other units."""

import dolfinx
import numpy as np
import ufl

import hybrid_stokes as hs

from .features import SIDES, rng_for
from .openfoam import by_openfoam
from .polynomials import in_layers
from .truth import DENSITY, SLIP_LENGTH, TERM, thickening


class Frame:
    """x = L R X + c. The units of length, speed, density, time and stress are L, U, D, T and S."""

    def __init__(self, seed, f):
        self.d, self.R = f.dim, np.eye(f.dim)
        if f.turn:
            self.R = np.linalg.qr(rng_for(seed, "turn").normal(size=(f.dim, f.dim)))[0]
            self.R[:, 0] *= np.sign(np.linalg.det(self.R)) * (-1 if f.turn == "mirror" else 1)
        r = rng_for(seed, "units")
        powers = [r.integers(*ends) for ends in ((-20, 14), (-20, 10), (-10, 14))]
        self.L, self.U, self.D = 2.0 ** (f.units * np.array(powers))
        self.T, self.S = self.L / self.U, self.D * self.U**2
        self.c = self.L * rng_for(seed, "shift").normal(size=f.dim) * 30 * f.shift
        self.start = f.start * self.T

    def out(self, X):
        return self.L * self.R @ X[: self.d] + self.c[:, None]

    def back(self, x):
        X = self.R.T @ (x[: self.d] - self.c[:, None]) / self.L
        return np.vstack([X, np.zeros((3 - self.d, x.shape[1]))])

    def since_start(self, t):
        return (t - self.start) / self.T


class Posed:
    """`mesh`, and the other `arguments` of a problem. Collective."""

    def __init__(self, seed, truth, f, comm):
        self.truth, self.f, self.frame = truth, f, Frame(seed, f)
        frame, surfaces = self.frame, None
        if f.curved:
            surfaces = {"top": lambda x: truth.box.level_set(frame.back(x))}
        self.mesh = self._mesh(seed, comm)
        if f.refine:
            self.mesh = self.mesh.refine(surfaces=surfaces)
        conditions = {name: self._condition(name, kind) for name, kind in truth.conditions.items()}
        self.arguments = {
            "degree": f.k,
            "scheme": f.scheme,
            "stress": truth.stress,
            "density": frame.D * DENSITY,
            "surfaces": surfaces,
            "bcs": {name: condition for name, condition in conditions.items() if condition},
            **self._materials(),
            **_OPTIONS.get(f.solver, {}),
            **_OPTIONS.get(f.option, {}),
        }
        if f.line_search:
            self.arguments["petsc_options"] = {"snes_linesearch_type": "bt"}
        if f.term:
            rate = dolfinx.fem.Constant(self.mesh.dolfinx, TERM * frame.D / frame.T)
            self.arguments["terms"] = [lambda u, v, m: rate * ufl.inner(u.cell, v.cell) * m.dx]

    def _mesh(self, seed, comm):
        f, (X, cells, groups, upper) = self.f, self.truth.box.arrays()
        if f.renumber:
            r = rng_for(seed, "renumber")
            new, order = r.permutation(len(X)), r.permutation(len(cells))
            X, upper = X[np.argsort(new)], [upper[i] for i in order]
            cells = [[new[part].tolist() for part in cells[i]] for i in order]
            if f.dim == 2 or f.mesh == "simplex":
                cells = [np.roll(v, r.integers(3))[:: r.choice([1, -1])].tolist() for v in cells]
            groups = {name: [new[v].tolist() for v in faces] for name, faces in groups.items()}
        if f.where and "periodic" not in (f.left, f.back):
            del groups["left"]
        self.groups = set(groups)
        regions = {"upper": np.flatnonzero(upper).tolist()} if f.layers == "names" else None
        points = self.frame.out(X.T).T
        if f.openfoam:
            return by_openfoam(points, cells, groups, comm)
        return hs.Mesh.from_arrays(points, cells, boundaries=groups, regions=regions, comm=comm)

    def datum(self, fields, unit, layer=None):
        """A scalar or a vector; as numbers if it is constant, and without t if it is steady."""
        frame, is_vector = self.frame, isinstance(fields[0], list)

        def value(x, t):
            values = in_layers(fields, frame.back(x), frame.since_start(t), layer)
            return unit * (frame.R @ values if is_vector else values)

        low, high = fields if is_vector else ([field] for field in fields)
        are_alike = [q.terms for q in low] == [q.terms for q in high]
        if all(q.is_constant for q in low + high) and (layer is not None or are_alike):
            return value(np.zeros((3, 1)), 0)[..., 0].tolist()
        return (lambda x: value(x, 0.0)) if all(q.is_steady for q in low + high) else value

    def true_velocity(self, x):
        """At the start."""
        return self.frame.U * self.frame.R @ in_layers(self.truth.u, self.frame.back(x))

    def _materials(self):
        if self.f.layers not in ("names", "where"):
            return self._material(None)
        where = (lambda x: self.frame.back(x)[1] > 0.5) if self.f.layers == "where" else None
        upper = hs.Region(**self._material(1), where=where)
        return self._material(0) | {"regions": {"upper": upper}}

    def _material(self, layer):
        truth, frame, unit = self.truth, self.frame, self.frame.S * self.frame.T

        def law(x, t, shear_rate):
            mu = in_layers(truth.mu, frame.back(x), frame.since_start(t), layer)
            return unit * mu * thickening((frame.T * shear_rate) ** 2)

        viscosity = law if self.f.mu_t else lambda x, shear_rate: law(x, 0.0, shear_rate)
        return {
            "viscosity": viscosity if self.f.mu == "shear" else self.datum(truth.mu, unit, layer),
            "force": self.datum(truth.force, frame.S / frame.L, layer),
            "drag": self.datum(truth.drag, frame.D / frame.T, layer) if self.f.drag else None,
        }

    def _condition(self, name, kind):
        truth, frame = self.truth, self.frame
        where = None if name in self.groups else lambda x: frame.back(x)[0] < 1e-6
        if kind in ("velocity", "noslip"):
            return hs.Velocity(
                None if kind == "noslip" else self.datum(truth.u, frame.U), where=where
            )
        if kind in ("slip", "navier"):
            return hs.Slip(length=frame.L * SLIP_LENGTH if kind == "navier" else None, where=where)
        if kind == "flow_rate":
            return hs.FlowRate(self._flow_rate(), where=where)
        if kind == "periodic":
            axis, is_image = divmod(SIDES.index(name), 2)
            return is_image and hs.Periodic(
                SIDES[2 * axis], pressure_drop=frame.S * truth.drop[axis]
            )

        def load(x, t, normal):
            tau, n = in_layers(truth.tau, frame.back(x), frame.since_start(t)), normal[: truth.d]
            traction = frame.S * frame.R @ np.einsum("ijp,jp->ip", tau, frame.R.T @ n)
            return traction if kind == "traction" else -(traction * n).sum(axis=0)

        value = load if self.f.time else lambda x, normal: load(x, 0.0, normal)
        opening = hs.Traction if kind == "traction" else hs.Pressure
        return opening(value, where=where, backflow=self.f.backflow)

    def _flow_rate(self):
        frame, more = self.frame, 0.5 * (self.f.check == "twin")
        first, second = (
            more - self.truth.figures(np.zeros((3, 1)), t, np.zeros(2))["flux left"] for t in (0, 1)
        )

        def rate(t):
            unit = frame.U * frame.L ** (frame.d - 1)
            return unit * (first + (second - first) * frame.since_start(t))

        return rate if self.f.time else rate(0.0)


_OPTIONS = {
    "iterative": {"solver": "iterative"},
    "petsc": {"condensation": "petsc"},
    "potential": {"gradient": "potential"},
    "tables": {"conventions": "tables"},
}
