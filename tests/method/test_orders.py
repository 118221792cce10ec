"""The paper's orders of convergence, between the last two of some refinements."""

from functools import cache

import meshes
import numpy as np
import pytest
from flows import SMOOTH, exact_degree

import hybrid_stokes as hs


@cache
def mesh(kind, n):
    if kind in ("tri", "cart", "locref", "hexa"):
        return hs.family_mesh(kind, level=n)
    if kind in ("simplex", "box"):
        return hs.family_mesh("cube", cells=n, shape=kind)
    if kind == "warped":
        return hs.family_mesh("cube", cells=n, shape="box", distortion=0.02)
    return hs.Mesh.from_arrays(*getattr(meshes, kind)(n))


def cases(schemes, kind, sizes, degrees):
    return [
        (scheme, kind, sizes, k)
        for scheme in schemes
        for k in degrees
        if k or scheme != "rhebergen-wells"
    ]


SIMPLICIAL, GENERAL = ("botti-massa", "rtn", "rhebergen-wells"), ("polytopal", "rtn-composite")


@pytest.mark.parametrize(
    ("scheme", "kind", "sizes", "k"),
    [
        *cases(SIMPLICIAL, "tri", (3, 4), [0]),
        *cases(SIMPLICIAL, "tri", (2, 3), [1, 2, 3, 4]),
        *cases(["bdfm"], "cart", (1, 2), [0, 1, 2, 3]),
        *cases(GENERAL, "hexa", (3, 4), [0]),
        *cases(GENERAL, "hexa", (2, 3), [1, 2]),
        *cases(["polytopal"], "locref", (1, 2), [1]),
        *cases(["rtn-composite"], "u_shapes", (8, 16), [1]),
        *cases(SIMPLICIAL, "simplex", (5, 8), [0]),
        *cases(SIMPLICIAL, "simplex", (6, 8), [1]),
        *cases(SIMPLICIAL, "simplex", (4, 5), [2]),
        *cases(["bdfm", *GENERAL], "box", (8, 12), [0]),
        *cases(["bdfm", "polytopal"], "box", (4, 6), [1]),
        *cases(["bdfm", *GENERAL], "box", (3, 5), [2]),
        *cases(["rtn-composite"], "warped", (6, 8), [1]),
    ],
    ids=str,
)
def test_orders(scheme, kind, sizes, k):
    coarse, fine = (mesh(kind, n) for n in sizes)
    before, after = (
        SMOOTH[m.dim].solve(m, scheme=scheme, degree=k).errors() for m in (coarse, fine)
    )
    refinement = np.log(fine.num_cells / coarse.num_cells) / fine.dim
    order = {name: np.log(before[name] / after[name]) / refinement for name in before}
    expected = exact_degree(scheme, k)

    for name in ("velocity_h1", "reconstruction_h1", "pressure_l2", "energy"):
        assert order[name] > expected - 0.25, name
    for name in ("velocity_l2", "reconstruction_l2"):
        assert order[name] > expected + 1 - 0.35, name
    if k >= 1:  # the pressure, and everything at k = 0, may converge faster
        assert order["reconstruction_h1"] < expected + 0.35
        assert order["reconstruction_l2"] < expected + 1 + 0.5
    assert after["reconstruction_h1"] < 10 * fine.h**expected
