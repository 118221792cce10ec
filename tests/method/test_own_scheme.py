"""Schemes that users write."""

import csv
from dataclasses import replace
from pathlib import Path

import basix
import basix.ufl
import numpy as np
import pytest
from flows import SMOOTH, TRIG
from meshes import simplices

import hybrid_stokes as hs
from hybrid_stokes.schemes import HHO, Element, Interpolator, P

DEMO = Path(__file__).resolve().parents[2] / "demos" / "own_scheme.py"


def by_hand(cell, k):
    """P^k(T)^d + x P^k(T), which is RTN^{k+1}, with its own coefficients as unknowns."""
    x, weights = basix.make_quadrature(cell, 2 * k + 2)
    modes = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, k + 1, x)
    low = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, k, x)
    d = x.shape[1]
    fields = np.array([v * q for q in low for v in (*np.eye(d)[..., None], x.T)])
    coefficients = (fields @ (modes * weights).T).reshape(len(fields), -1)
    _, sizes, span = np.linalg.svd(coefficients, full_matrices=False)
    span = np.ascontiguousarray(span[sizes > 1e-10])
    points = [[np.zeros((0, d)) for _ in row] for row in basix.topology(cell)]
    moments = [[np.zeros((0, d, 0, 1)) for _ in row] for row in basix.topology(cell)]
    points[d][0] = x
    moments[d][0] = (span.reshape(len(span), d, -1) @ (modes * weights))[..., None]
    return basix.ufl.custom_element(
        cell, [d], span, points, moments, 0, basix.MapType.contravariantPiola,
        basix.SobolevSpace.L2, True, k, k + 1,
    )  # fmt: skip


MINE = hs.Scheme(
    name="mine",
    cell_velocity=Element(by_hand),
    interpolator=Interpolator(normal=P(0), interior=P(-1)),
    closure="faces",
    stabilisation=(HHO(),),
)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "k"), [(2, 0), (2, 2), (3, 1)])
def test_a_custom_element_gives_the_errors_of_its_space(dim, k):
    mesh = hs.Mesh.from_arrays(*simplices(dim, 2))
    mine, rtn = (SMOOTH[dim].solve(mesh, scheme=s, degree=k).errors() for s in (MINE, "rtn"))
    assert mine == pytest.approx(rtn, rel=1e-8)


def test_a_custom_element_is_checked():
    assert hs.check(MINE).failures == []


def test_an_element_is_checked_on_each_shape_that_it_fits():
    def lagrange(cell, k):
        return basix.ufl.element("DG", cell, k, shape=(2,))

    space = Element(lagrange, cells=("simplex", "box"))
    found = hs.check(hs.Scheme(name="Q", cell_velocity=space, stabilisation=HHO(), delta=1))
    assert {row["shape"] for row in found.refinements} == {"simplex", "box"}
    assert not found.assumptions["3"]


@pytest.mark.parallel
@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize(
    "changes",
    [{"cell_pressure": P(1)}, {"stabilisation": ()}, {"face_pressure": P(1)}],
    ids=lambda changes: next(iter(changes)),
)
def test_a_singular_scheme_ends_in_a_clear_error(changes, k):
    scheme = replace(hs.schemes.get("rtn"), **changes)
    with pytest.raises(hs.SolveError, match=r"singular.*check"):
        TRIG.solve(hs.family_mesh("tri", level=1), scheme=scheme, degree=k)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_demo(ranks, run_python, tmp_path):
    run = run_python(DEMO, ranks=ranks, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("holds") == 5 and "fails" not in run.stdout
    with (tmp_path / "own-scheme-results" / "convergence.csv").open() as file:
        finest = list(csv.DictReader(file))[-1]
    orders = [float(finest[f"reconstruction_{norm}_order"]) for norm in ("h1", "l2")]
    assert orders == pytest.approx([2, 3], abs=0.1)
    assert (tmp_path / "own-scheme-results" / "convergence.png").is_file()


def test_spaces_are_checked_records():
    assert hs.schemes.RTN(1) == hs.schemes.RTN() != hs.schemes.Nedelec(1)
    assert "cell_velocity=RTN(offset=1)" in repr(hs.schemes.get("rtn"))
    with pytest.raises(hs.InputError, match="offset of P must be a whole number"):
        hs.schemes.P(0.5)
    scheme = replace(hs.schemes.get("rtn-composite"), cell_velocity=hs.schemes.CompositeRTN(0))
    with pytest.raises(hs.InputError, match="whole number from 1"):
        hs.StokesProblem(hs.family_mesh("hexa", level=0), scheme=scheme, degree=0)
