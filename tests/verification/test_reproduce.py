"""The paper's tables, computed again."""

import csv
import json
import math

from mpi4py import MPI

import basix
import numpy as np
import pytest
from flows import PAPER
from petsc4py import PETSc

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main
from hybrid_stokes.verification import paper_flow
from hybrid_stokes.verification.reproduce import paper_rows, reproduce


def allowed_gap(row, name):
    """The gaps that a separate implementation has too."""
    field, k = name.partition("_")[0], row["degree"]
    pressure, reconstruction, velocity = {
        "polytopal": (1e-6, 2e-4, 2e-5),
        "botti-massa": (1e-6, 1e-3, 0.11 if k else 0.02),
        "rtn": (0.02, 0.02, 0.02) if k else (1e-6, 1e-3, 1e-3),
    }[row["scheme"]]
    return {"pressure": pressure, "reconstruction": reconstruction, "velocity": velocity}[field]


@pytest.mark.parametrize("scheme", ["botti-massa", "rtn", "polytopal"])
def test_levels_1_and_2(scheme):
    rows = reproduce(paper_rows(scheme=[scheme], level=[1, 2], viscosity=[1]))
    assert len(rows) == (24 if scheme == "polytopal" else 6)
    for row in rows:
        assert row["unknowns"] == row["paper_system_size"] - row["cells"] - 1
        for name, theirs in row["paper"].items():
            assert row["errors"][name] == pytest.approx(theirs, rel=allowed_gap(row, name), abs=0)


def symmetric_rule(k):
    """The classical rules of degree 2k + 1 on a triangle: barycentric points, and weights."""
    root = math.sqrt(15)
    centre, orbits = {
        0: (1, []),
        1: (-27 / 48, [(1 / 5, 25 / 48)]),
        2: (9 / 40, [((6 + s * root) / 21, (155 + s * root) / 1200) for s in (-1, 1)]),
    }[k]
    points = [np.full((1, 3), 1 / 3), *(a + (1 - 3 * a) * np.eye(3) for a, _ in orbits)]
    return np.vstack(points), np.array([centre, *np.repeat([w for _, w in orbits], 3)])


def coarse_bdm_error(velocity, cell, corners, k):
    """‖u_h − I u‖² on a triangle, where the moments that define I are integrated coarsely."""

    def monomials(x, top):
        y = (x - corners.mean(axis=0)).T
        powers = [(a, b) for a in range(top + 1) for b in range(top + 1 - a)]
        return np.array([y[0] ** a * y[1] ** b for a, b in powers]).reshape(-1, len(x))

    def fields(x, top):
        return np.einsum("ab,iq->aiqb", np.eye(2), monomials(x, top)).reshape(-1, len(x), 2)

    def moments(x, weights, tests):
        """Those of the basis of P^{k+1}(T)², and last those of u − u_h."""
        x3 = np.pad(x, [(0, 0), (0, 1)])
        error = PAPER.velocity(x3.T).T - velocity.eval(x3, np.full(len(x), cell, dtype=np.int32))
        return np.einsum("iqa,q,jqa->ij", tests, weights, [*fields(x, k + 1), error])

    points, weights = symmetric_rule(k)
    x = points @ corners
    turned = monomials(x, k - 1)[..., None] * (x[:, ::-1] * [1, -1])
    rows = [moments(x, weights, np.concatenate([fields(x, k - 1), turned[-k:]]))] if k else []
    t, weights = np.polynomial.legendre.leggauss(k + 2)
    for a, b in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        tests = np.vander(t).T[..., None] * ((b - a)[::-1] * [1, -1])
        rows.append(moments(a + np.outer(1 + t, b - a) / 2, weights, tests))
    rows = np.vstack(rows)
    coefficients = np.linalg.solve(rows[:, :-1], rows[:, -1])

    points, weights = basix.make_quadrature(basix.CellType.triangle, 2 * k + 2)
    J = corners[1:] - corners[0]
    values = np.tensordot(coefficients, fields(corners[0] + points @ J, k + 1), 1)
    return abs(np.linalg.det(J)) * weights @ (values**2).sum(axis=1)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_botti_massas_gap_is_the_quadrature_of_the_papers_interpolate(k):
    mesh = hs.family_mesh("tri", level=1)
    velocity = PAPER.solve(mesh, scheme="botti-massa", degree=k, conventions="tables").velocity
    geometry = mesh.dolfinx.geometry
    triangles = enumerate(geometry.x[geometry.dofmaps[0], :2])
    error = math.sqrt(sum(coarse_bdm_error(velocity, *triangle, k) for triangle in triangles))
    (row,) = paper_rows(scheme=["botti-massa"], degree=[k], viscosity=[1], level=[1])
    assert error == pytest.approx(row["paper"]["velocity_l2"], rel=1e-6, abs=0)


def test_all_rows_are_shipped():
    assert len(paper_rows()) == 171


def test_the_flow_against_its_differentiated_formula():
    x = np.random.default_rng(0).uniform(size=(3, 20))
    for name in ("velocity", "gradient", "pressure"):
        np.testing.assert_allclose(getattr(paper_flow, name)(x), getattr(PAPER, name)(x))
    np.testing.assert_allclose(paper_flow.force(0.3)(x), PAPER.data(0.3)["force"](x))


@pytest.mark.parallel
def test_viscosities_share_a_factorisation():
    def factorisations():
        events = ("MatCholFctrNum", "MatLUFactorNum")
        return sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in events)

    PETSc.Log.begin()
    rows, before = paper_rows(scheme=["rtn"], level=[1], degree=[1]), factorisations()
    rows = reproduce(rows)
    assert (len(rows), factorisations() - before) == (4, 1)
    for row in rows:
        assert max(map(abs, row["gaps"].values())) < 0.02


@pytest.mark.parallel
def test_the_command(shared_tmp, capfd):
    flags = "--scheme Polytopal --family cart --degree 0 1 --levels 2 --json --output"
    assert main(["reproduce", *flags.split(), str(shared_tmp)]) == 0
    out = capfd.readouterr().out
    if MPI.COMM_WORLD.rank > 0:
        assert out == ""
        return
    rows = json.loads(out)["rows"]
    assert [(row["degree"], row["level"]) for row in rows] == [(0, 1), (0, 2), (1, 1), (1, 2)]
    assert set(rows[2]["orders"].values()) == {None}
    for name, order in rows[3]["orders"].items():
        theirs = math.log2(rows[2]["paper"][name] / rows[3]["paper"][name])
        assert [order, rows[3]["paper_orders"][name]] == pytest.approx([theirs] * 2, abs=1e-3)
    with (shared_tmp / "reproduce.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    ours, theirs, gap = (float(last[f"velocity_l2{end}"]) for end in ("", "_paper", "_gap"))
    assert (ours, gap) == (rows[3]["errors"]["velocity_l2"], ours / theirs - 1)
    assert (shared_tmp / "polytopal-cart.png").read_bytes().startswith(b"\x89PNG")


def test_the_report(tmp_path, capfd):
    flags = "--scheme rtn --degree 0 --viscosity 1e-3 --levels 1 --output"
    assert main(["reproduce", *flags.split(), str(tmp_path)]) == 0
    out = capfd.readouterr().out
    (row,) = paper_rows(scheme=["rtn"], degree=[0], viscosity=[1e-3], level=[1])
    assert "viscosity 0.001" in out and all(f"{e:.6e}" in out for e in row["paper"].values())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scheme bdfm", "Choose from 'botti-massa', 'rtn' or 'polytopal'"),
        ("--viscosity 0.5", "no viscosity 0.5"),
        ("--levels 0", "from 1 to 5"),
        ("--levels 1 9", "no level 9"),
        ("--scheme rtn --family hexa", "no row"),
    ],
)
def test_filters_that_match_nothing(flags, message, capfd):
    assert main(["reproduce", *flags.split()]) == 2
    assert message in capfd.readouterr().err
