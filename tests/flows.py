"""Exact flows for the tests, as NumPy callables, so that nothing has to be compiled."""

import itertools

import numpy as np

import hybrid_stokes as hs
from hybrid_stokes.cli.expression_graph import ZERO, derivatives, evaluator
from hybrid_stokes.cli.expressions import parse

ALL_SCHEMES = (
    *("botti-massa", "rhebergen-wells", "rtn", "rtn-full"),
    *("bdfm", "bdfm-full", "polytopal", "rtn-composite"),
)


class Flow:
    """u and p as functions of y = (x - origin) / scale; u scales with the mesh, so p stays O(1)."""

    def __init__(self, velocity, pressure):
        u, p = [parse(text, {}) for text in velocity], [parse(pressure, {})]
        d = self.dim = len(u)
        du = [derivatives(u, j) for j in range(d)]
        ddu = [derivatives(du[j], j) for j in range(d)]
        self._u, self._p = evaluator(u, (d,)), evaluator(p, ())
        self._du = evaluator([du[j][i] for i in range(d) for j in range(d)], (d, d))
        self._lap = evaluator([sum((ddu[j][i] for j in range(d)), ZERO) for i in range(d)], (d,))
        self._dp = evaluator([derivatives(p, j)[0] for j in range(d)], (d,))
        self.origin, self.scale = np.zeros((3, 1)), 1.0

    def _y(self, x):
        return (x - self.origin) / self.scale

    def velocity(self, x):
        return self.scale * self._u(self._y(x))

    def gradient(self, x):
        return self._du(self._y(x))

    def pressure(self, x):
        return self._p(self._y(x))

    def traction(self, normal, viscosity=1.0):
        n = np.array(normal, dtype=float)
        return lambda x: viscosity * n @ self.gradient(x) - n[:, None] * self.pressure(x)

    def data(self, viscosity=1.0):
        def force(x):
            return (self._dp(self._y(x)) - viscosity * self._lap(self._y(x))) / self.scale

        exact = hs.ExactFlow(self.velocity, self.pressure, gradient=self.gradient)
        return {"exact": exact, "force": force, "viscosity": viscosity}

    def solve(self, mesh, viscosity=1.0, **options):
        return hs.StokesProblem(mesh, **self.data(viscosity), **options).solve()


def _bump(t):
    return f"({t}*(1-{t}))^2"


def _slope(t):
    return f"(2*{t}*(1-{t})*(1-2*{t}))"


def _psi_3d(along):
    return "*".join(_slope(t) if t == along else _bump(t) for t in "xyz")


PAPER_VELOCITY = [f"{_bump('x')}*{_slope('y')}", f"-{_bump('y')}*{_slope('x')}"]
PAPER = Flow(PAPER_VELOCITY, "x^7+y^7-1/4")
PAPER_3D = Flow([f"{_psi_3d(a)}-{_psi_3d(b)}" for a, b in ("yz", "zx", "xy")], "x^7+y^7+z^7-3/8")
TRIG = Flow(["-3*sin(2*x+1)*sin(3*y)+x", "-2*cos(2*x+1)*cos(3*y)-y"], "exp(x)*sin(2*y)")
TRIG_3D = Flow(["sin(2*y+z)+x*y", "cos(3*z-x)-y^2/2", "exp(x-y)"], "z*exp(x)*sin(2*y)")
SMOOTH = {2: TRIG, 3: TRIG_3D}


def polynomial(dim, degree, seed=0):
    """A random divergence-free velocity of this degree, with a pressure of one degree less."""
    rng = np.random.default_rng(seed)

    def terms(top):
        powers = itertools.product(range(top + 1), repeat=dim)
        return [(rng.uniform(-1, 1), np.array(a)) for a in powers if sum(a) <= top]

    def text(terms):
        factors = ("*".join(f"{t}^{n}" for t, n in zip("xyz", a, strict=False)) for _, a in terms)
        return "+".join(f"({float(c)!r})*{f}" for (c, _), f in zip(terms, factors, strict=True))

    u = [[] for _ in range(dim)]
    for i, j in itertools.combinations(range(dim), 2):
        for c, a in terms(degree + 1):
            for row, along, sign in ((i, j, 1), (j, i, -1)):
                if a[along]:
                    u[row].append((sign * c * a[along], a - np.eye(dim, dtype=int)[along]))
    return Flow([text(row) for row in u], text(terms(degree - 1)))


def exact_degree(scheme, k):
    """The degree of the reconstruction."""
    return k if scheme == "rhebergen-wells" else k + 1


def with_convection(flow, viscosity=1.0, density=1.0):
    """The arguments under which the flow solves the Navier-Stokes equations."""
    data = flow.data(viscosity)

    def force(x):
        return data["force"](x) + density * np.einsum(
            "ijn,jn->in", flow.gradient(x), flow.velocity(x)
        )

    return data | {"force": force, "density": density}
