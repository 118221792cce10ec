"""A polynomial flow in each layer that meets all the conditions, and the data that drive it."""

import numpy as np

from .features import SIDES, rng_for
from .geometry import Box, cross
from .polynomials import VARIABLES, Poly, in_layers, monomials

DENSITY, SLIP_LENGTH, TERM = 1.3, 0.3, 0.7
_TIME = VARIABLES[3]


class Truth:
    """`u`, `p`, `mu`, `drag`, `force` and the stresses hold the lower layer, then the upper."""

    def __init__(self, seed, f):
        self.f, self.d, self.box, r = f, f.dim, Box(seed, f), rng_for(seed, "flow")
        self.conditions = f.sides
        if f.inner and f.inner != "open":
            self.conditions["plate"] = f.inner.removeprefix("half-")
        self.is_split = "plate" in self.conditions and "half" not in f.inner
        self.stress = f.stress or ("symmetric" if f.viscosity_varies else None)
        self.is_symmetric = self.stress == "symmetric"
        self._periodic = [a for a in range(f.dim) if f.sides[SIDES[2 * a]] == "periodic"]

        # The highest degrees at which the scheme is exact.
        of_p = f.k - (f.scheme == "rhebergen-wells")
        of_u = of_p + (f.mu != "linear")
        of_u = min(of_u, f.k) if f.ns or f.time or f.drag or f.term else of_u
        of_u = min(of_u, 1 + of_p // 3) if f.mu == "shear" else of_u
        if f.curved:  # between a face and its wall, the load is a polynomial of this degree
            of_load = of_p + 1
            of_drag = bool(f.drag) * ((f.drag == "linear") + bool(f.mu_t))
            of_u = max(0, min(of_u, of_load - of_drag, (of_load + 1) // 2 if f.ns else of_u))
        self._of_u, self._of_p = monomials(f.dim, of_u), monomials(f.dim, of_p)
        self._size = f.dim * len(self._of_u) + len(self._of_p)  # the unknowns of a layer

        slopes = self._draw_material(r)
        start, rate = self._draw_flow(r)
        growth = self._let_material_change(*slopes) if f.mu_t else Poly(1)
        self._set_flow(start, rate, growth, with_drop=of_p > 0)
        self._set_force(r)

    def _draw_material(self, r):
        f, axes = self.f, [a for a in range(self.d) if a not in self._periodic]
        first, second = (
            1 + sum(float(r.uniform(0.2, 0.8)) * VARIABLES[a] for a in axes) for _ in range(2)
        )
        mu = (first if f.mu == "linear" else Poly(1)) * (0.8 / f.re)
        self.mu = [mu, mu * (7.0 if f.layers and f.mu != "shear" else 1.0)]
        drag = {0: Poly(0), "const": Poly(3), "linear": second * 2.0, "strong": Poly(1e4)}[f.drag]
        self.drag = [drag, drag * (0.0 if f.layers else 1.0)]
        return first, second

    def _let_material_change(self, first, second):
        f, growth = self.f, 1 + 0.5 * _TIME
        self.mu, self.drag = ([v * growth for v in both] for both in (self.mu, self.drag))
        if not f.layers and f.left != "flow_rate":  # their patterns change too
            self.mu = [v + second * _TIME * (3.0 * (f.mu == "linear") / f.re) for v in self.mu]
            self.drag = [v * (1 + first * _TIME * 5.0) for v in self.drag]
        return growth

    # The conditions, as rows over the coefficients of both layers

    def _basis(self, X, layer, *derivatives):
        """u (d, points, unknowns) and p (points, unknowns), or a derivative of them."""

        def table(exponents):
            polynomials = [Poly({e: 1.0}) for e in exponents]
            for a in derivatives:
                polynomials = [q.d(a) for q in polynomials]
            return np.transpose([q(X) for q in polynomials])

        n, of_u = len(self._of_u), table(self._of_u)
        both = np.zeros((self.d + 1, X.shape[1], self._size))
        for i in range(self.d):
            both[i, :, i * n : (i + 1) * n] = of_u
        both[-1, :, self.d * n :] = table(self._of_p)
        both = np.concatenate([both * (layer == side)[:, None] for side in (0, 1)], axis=2)
        return both[:-1], both[-1]

    def _gradient(self, X, layer):
        """∂u_i/∂x_j (i, j, points, unknowns)."""
        return np.stack([self._basis(X, layer, a)[0] for a in range(self.d)], 1)

    def _stress_jump(self, X):
        """Of μ ∇u, from the upper layer to the lower."""
        low, high = (
            self._gradient(X, np.full(X.shape[1], side)) * self.mu[side](X)[:, None]
            for side in (0, 1)
        )
        return low - high

    def _between_layers(self, plane):
        f, low = self.f, np.zeros(plane.shape[1])
        (u_low, p_low), (u_high, p_high) = self._basis(plane, low), self._basis(plane, low + 1)
        if not self.is_split or self.conditions["plate"] == "velocity":
            yield from u_low - u_high
        if self.is_split:
            return
        T = self._stress_jump(plane)
        for i in range(self.d):
            yield T[i, 1] + self.is_symmetric * T[1, i] - (i == 1) * (p_low - p_high)
        if not f.p_jump:
            yield p_low - p_high
        if not f.layers or f.mu == "shear":
            yield np.hstack([np.eye(self._size), -np.eye(self._size)])

    def _on_boundary(self, name, kind, plane, r):
        X, N, _, layer = self.box.rule(name)
        some = r.permutation(len(layer))[:70]
        X, N, layer = X[:, some], N[: self.d, some], layer[some]
        u, G = self._basis(X, layer)[0], self._gradient(X, layer)
        Gn, GTn = np.einsum("ijpn,jp->ipn", G, N), np.einsum("jipn,jp->ipn", G, N)

        def normal(v):
            return np.einsum("ip,ipn->pn", N, v)

        def along(v):
            return v - N[:, :, None] * normal(v)

        if kind == "noslip":
            yield from u
        if kind in ("slip", "navier"):
            yield normal(u)
            yield from along(Gn + GTn + (kind == "navier") * u / SLIP_LENGTH)
        if kind == "pressure":
            yield from along(u if self.is_symmetric else Gn)
        if self.f.curved and name in ("back", "front") and kind != "periodic":
            yield normal(u)  # the manual leaves out what flows past a curved rim
        if kind == "flow_rate" and self.f.check == "exact":
            yield from along(u)
            yield from self._developed(X, layer, plane)

    def _developed(self, X, layer, plane):
        """One pressure gradient drives the whole section."""

        def at(fields):
            return in_layers(fields, X, layer=layer)[:, None]

        pull = at(self.drag) * self._basis(X, layer)[0][0]
        for a in range(1, self.d):
            pull -= at(self.mu) * self._basis(X, layer, a, a)[0][0]
            pull -= at([mu.d(a) for mu in self.mu]) * self._basis(X, layer, a)[0][0]
        yield (pull - pull[0]) / (1 + abs(pull).max())
        if not self.is_split:  # the section's own shear stress is continuous
            yield self._stress_jump(plane * [[0], [1], [1]])[0, 1]

    # The flow

    def _draw_flow(self, r):
        """The coefficients at t = 0, and their rate."""
        d, size, n = self.d, self._size, len(self._of_u)
        inside, layer = np.vstack([r.random((d, 60)), np.zeros((3 - d, 60))]), np.arange(60) % 2
        plane, G = inside * [[1], [0], [1]] + [[0], [0.5], [0]], self._gradient(inside, layer)
        rows = [np.einsum("iipn->pn", G), *self._between_layers(plane)]
        for a in self._periodic:
            rows += [*G[:, a], self._basis(inside, layer, a)[1]]
        for name, kind in self.conditions.items():
            rows += self._on_boundary(name, kind, plane, r)
        A = np.vstack(rows)
        _, values, V = np.linalg.svd(np.linalg.qr(A, mode="r"))
        null = V[(values > 1e-11 * values[0]).sum() :]

        def member():
            c = null.T @ (null @ r.normal(size=2 * size))
            c[abs(c) < 1e-13] = 0
            speed = abs(self._basis(inside, layer)[0] @ c).max()
            self.moves = speed > 1e-3
            return c / max(speed, 0.05) if self.moves else c * (np.arange(2 * size) % size >= d * n)

        rate, start = member() * bool(self.f.time), member()
        for i in range(d) if self.f.boost else ():
            uniform = np.isin(np.arange(2 * size), [i * n, size + i * n])
            start = start + 3 * uniform * (abs(A @ uniform).max() < 1e-9)
        return start, rate

    def _set_flow(self, start, rate, growth, with_drop):
        def polynomial(exponents, first):
            return Poly(
                {
                    (*e[:3], power): c[first + j]
                    for power, c in enumerate((start, rate))
                    for j, e in enumerate(exponents)
                    if c[first + j]
                }
            )

        d, n, firsts = self.d, len(self._of_u), (0, self._size)
        self.drop = {
            a: (2.0 + a) * (with_drop and not (a and self.f.check == "twin"))
            for a in self._periodic
        }
        fall = sum((drop * VARIABLES[a] for a, drop in self.drop.items() if drop), Poly())
        self.u = [[polynomial(self._of_u, first + i * n) for i in range(d)] for first in firsts]
        self.p = [polynomial(self._of_p, first + d * n) * growth - fall for first in firsts]

    def _set_force(self, r):
        f, axes = self.f, range(self.d)
        #: τ − p I with the problem's own τ, and with the physical one.
        self.tau, self.physical, self.force = [], [], []
        extra = [Poly()] * self.d
        if f.check == "twin":
            cubic = monomials(self.d, 3)
            extra = [Poly({e: float(r.normal()) * 3 / f.re for e in cubic}) for _ in axes]
        for u, p, mu, drag in zip(self.u, self.p, self.mu, self.drag, strict=True):
            G = [[u[i].d(j) for j in axes] for i in axes]
            D = [[G[i][j] + G[j][i] for j in axes] for i in axes]
            if f.mu == "shear":
                mu = mu * thickening(0.5 * sum(v * v for row in D for v in row))
            tau, physical = (
                [[mu * strain[i][j] - p * float(i == j) for j in axes] for i in axes]
                for strain in (D if self.is_symmetric else G, D)
            )
            self.tau.append(tau)
            self.physical.append(physical)
            self.force.append(
                [
                    DENSITY * (u[i].d(3) + float(f.ns) * sum(u[j] * G[i][j] for j in axes))
                    + (drag + TERM * f.term) * u[i]
                    - sum(tau[i][j].d(j) for j in axes)
                    + extra[i]
                    for i in axes
                ]
            )

    def figures(self, points, t, offsets):
        """What `solving.measure` should give, if each layer's pressure is higher by its offset."""
        p = [p + float(offset) for p, offset in zip(self.p, offsets, strict=True)]
        figures = {"u": in_layers(self.u, points, t), "p": in_layers(p, points, t)}
        for name in self.conditions:
            X, N, W, layer = self.box.rule(name)
            N = N[: self.d]
            stress = in_layers(self.physical, X, t, layer)
            load = offsets[layer] * N - np.einsum("ijp,jp->ip", stress, N)
            figures[f"flux {name}"] = (in_layers(self.u, X, t, layer) * N).sum(axis=0) @ W
            figures[f"force {name}"] = load @ W
            figures[f"torque {name}"] = cross(X[: self.d], load) @ W
            figures[f"mean pressure {name}"] = in_layers(p, X, t, layer) @ W / W.sum()
        return figures


def thickening(squared_shear_rate):
    return 1 + 0.05 * squared_shear_rate
