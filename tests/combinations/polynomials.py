"""Polynomials in X, Y, Z and t."""

import itertools

import numpy as np


class Poly:
    """`terms` maps the four exponents to a coefficient."""

    __array_ufunc__ = None  # so that a NumPy number times a Poly is a Poly

    def __init__(self, terms=0.0):
        if not isinstance(terms, dict):
            terms = {(0, 0, 0, 0): float(terms)} if terms else {}
        self.terms = terms

    def __add__(self, other):
        terms = dict(self.terms)
        for e, value in _terms(other).items():
            terms[e] = terms.get(e, 0) + value
        return Poly(terms)

    def __mul__(self, other):
        terms = {}
        for f, factor in _terms(other).items():
            for e, value in self.terms.items():
                g = (e[0] + f[0], e[1] + f[1], e[2] + f[2], e[3] + f[3])
                terms[g] = terms.get(g, 0) + value * factor
        return Poly(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other):
        return self + other * -1.0

    def d(self, a):
        """The derivative along axis a; 3 is time."""
        return Poly(
            {(*e[:a], e[a] - 1, *e[a + 1 :]): v * e[a] for e, v in self.terms.items() if e[a]}
        )

    def __call__(self, X, t=0.0):
        in_space = {}
        for e, value in self.terms.items():
            in_space[e[:3]] = in_space.get(e[:3], 0) + value * t ** e[3]
        values = (v * X[0] ** e[0] * X[1] ** e[1] * X[2] ** e[2] for e, v in in_space.items())
        return sum(values, np.zeros(X.shape[1]))

    @property
    def is_constant(self):
        return not any(map(any, self.terms))

    @property
    def is_steady(self):
        return not any(e[3] for e in self.terms)


def _terms(value):
    return (value if isinstance(value, Poly) else Poly(value)).terms


VARIABLES = [Poly({tuple(int(i == a) for i in range(4)): 1.0}) for a in range(4)]


def monomials(dim, degree):
    """Their exponents."""
    every = itertools.product(range(degree + 1), repeat=dim)
    return [e + (0,) * (4 - dim) for e in every if sum(e) <= degree]


def in_layers(fields, X, t=0.0, layer=None):
    """The values of two nested lists of polynomials: one below Y = 1/2, and one above."""

    def value(field):
        return field(X, t) if isinstance(field, Poly) else np.array([*map(value, field)])

    return np.where(X[1] > 0.5 if layer is None else layer, value(fields[1]), value(fields[0]))
