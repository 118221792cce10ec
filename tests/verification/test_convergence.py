"""Convergence studies, from Python and from the command."""

import csv
import io
import json
import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from flows import TRIG, polynomial

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main
from hybrid_stokes.verification.extrapolation import estimate

EXACT = """
[exact]
velocity = ["-3*sin(2*x+1)*sin(3*y)+x", "-2*cos(2*x+1)*cos(3*y)-y"]
pressure = "exp(x)*sin(2*y)"
"""
SQUARE = '[mesh]\nfamily = "square"\ncells = 2\n'
TWO_TRIANGLES = "Vertices\n4\n0 0\n1 0\n1 1\n0 1\ncells\n2\n3 1 2 3\n3 1 3 4\n"
PENTAGON = "Vertices\n5\n0 0\n1 0\n1 1\n0.5 2\n0 1\ncells\n1\n5 1 2 3 4 5\n"


def squares(*sizes):
    return (hs.family_mesh("square", cells=n) for n in sizes)


@pytest.mark.parallel
def test_orders_where_h_does_not_halve():
    study = hs.convergence(squares(4, 12, 16), degree=1, **TRIG.data())
    expected = {"velocity_l2": 3, "reconstruction_l2": 3, "pressure_h1": 1}
    assert len(study.orders) == 7
    for name, order in study.orders.items():
        assert order == pytest.approx(expected.get(name, 2), abs=0.25), name
    assert set(study.rows[0]["orders"].values()) == {None}
    assert [row["cells"] for row in study.rows] == [32, 288, 512]
    assert f"{study.rows[2]['errors']['energy']:.3e}" in str(study)
    (legend,) = study.plot().legends
    assert legend.texts[0].get_text().endswith(f"slope {study.orders['velocity_h1']:.2f}")


@pytest.mark.parametrize(
    "data", [polynomial(2, 2).data(), {"exact": hs.ExactFlow((0, 0), 0)}], ids=["round-off", "zero"]
)
@pytest.mark.filterwarnings("error")
def test_errors_at_round_off_have_no_order(data):
    study = hs.convergence(squares(2, 3, 4), **data)
    assert set(study.orders.values()) == {None}
    assert "All the errors are round-off" in str(study)
    assert {found["trend"] for found in study.estimates.values()} == {"round-off"}
    json.dumps([study.rows, study.estimates], allow_nan=False)
    study.plot().savefig(io.BytesIO())


def test_what_the_iteration_leaves_is_round_off_too():
    study = hs.convergence(squares(6, 9, 12), solver="iterative", **polynomial(2, 2).data())
    assert set(study.orders.values()) == {None}
    assert {found["trend"] for found in study.estimates.values()} == {"round-off"}


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (lambda h: 3 - 2 * h**1.5, ("converging", 1.5, 3, 2 * 0.1**1.5)),
        (lambda h: h**6, ("converging", 6, 1e-6 - 7.28e-4 / 80, 7.28e-4 / 80)),  # as of order 4
        (math.log, ("not converging", None, None, None)),
        (lambda h: 1 / h, ("not converging", None, None, None)),
        (lambda h: abs(h - 0.25), ("irregular", None, None, 0.2)),
        (lambda h: 1 + 1e-15 * h, ("round-off", None, None, 0)),
    ],
)
def test_extrapolation_on_uneven_steps(law, expected):
    h = [1, 0.5, 0.3, 0.1]
    found = estimate(h, [law(each) for each in h], noise=1e-12, best_order=4)
    assert found["trend"] == expected[0]
    assert (found["order"], found["extrapolated"], found["error"]) == pytest.approx(expected[1:])


@pytest.mark.parallel
def test_the_estimates_of_a_flow_that_is_not_given_are_near_its_true_errors():
    """u = (sin πy, 0) and p = 1 − x, between walls and open ends."""
    data = {
        "force": lambda x: [np.pi**2 * np.sin(np.pi * x[1]) - 1, 0],
        "bcs": {"left": hs.Traction([1, 0]), "right": hs.Traction()},
    }
    study = hs.convergence(squares(8, 16, 32), degree=0, probes=[[0.5, 0.5]], **data)
    assert study.orders == study.rows[-1]["errors"] == {}
    for name, truth in {"right.flux": 2 / np.pi, "probe1.velocity_x": 1}.items():
        found = study.estimates[name]
        error = abs(found["value"] - truth)
        assert found["order"] == pytest.approx(2, abs=0.2)
        assert found["error"] == pytest.approx(error, rel=0.2)
        assert abs(found["extrapolated"] - truth) < error / 5
    assert study.estimates["left.force_x"]["trend"] == "round-off"


def test_the_infinite_drag_on_a_lid_has_no_estimate(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    lid = '[boundary."=$lid"]\nwhere = "y == 1"\nvelocity = [1, 0]\n[output]\nprobes = [[0.5, 0.5]]'
    (tmp_path / "case.toml").write_text(SQUARE + lid)
    assert main(["convergence", "case.toml", "--levels", "4"]) == 0
    assert "or it is infinite" in " ".join(capfd.readouterr().out.split())
    with open("case-convergence/estimates.csv") as file:
        found = {row["quantity"]: row for row in csv.DictReader(file)}
    assert [found["'=$lid.force_x"][key] for key in ("trend", "error")] == ["not converging", ""]
    # At the centre of the cavity, u = −0.20519.
    centre = found["probe1.velocity_x"]
    assert abs(float(centre["value"]) + 0.20519) < float(centre["error"]) < 0.01


def test_the_same_mesh_twice_has_no_order():
    assert set(hs.convergence(squares(2, 2), **TRIG.data()).orders.values()) == {None}


def test_a_name_stays_text(tmp_path):
    scheme = replace(hs.schemes.get("rtn"), name="a_b $\\input{x}$ 5%\x1b")
    study = hs.convergence(squares(1, 2), scheme=scheme, **TRIG.data())
    study.write(tmp_path)
    tex = (tmp_path / "convergence.tex").read_text()
    assert r"a\_b \$\textbackslash{}input\{x\}\$ 5\%" in tex and "\x1b" not in tex + str(study)
    assert [line.count("&") for line in tex.splitlines() if "&" in line] == [10] * 3 + [8] * 3 + [
        5
    ] * 21


@pytest.mark.parametrize(
    ("meshes", "options", "message"),
    [
        (lambda: squares(1), {"problem": str}, "StokesProblem"),
        (list, {}, "no mesh"),
        (lambda: 3, {}, "several"),
    ],
)
def test_bad_arguments(meshes, options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.convergence(meshes(), **options)


@pytest.mark.parallel
def test_the_command_refines_a_file(shared_tmp, capfd):
    case, out = shared_tmp / "case.toml", shared_tmp / "out"
    if MPI.COMM_WORLD.rank == 0:
        (shared_tmp / "two.typ2").write_text(TWO_TRIANGLES)
        case.write_text(f'[mesh]\nfile = "two.typ2"\n{EXACT}')
    flags = "--levels 4 --degree 2 --scheme botti-massa --viscosity 1e-3 --json --output"
    assert main(["convergence", str(case), *flags.split(), str(out)]) == 0
    text = capfd.readouterr().out
    if MPI.COMM_WORLD.rank > 0:
        assert text == ""
        return
    found = json.loads(text)
    assert (found["scheme"], found["degree"]) == ("botti-massa", 2)
    assert [row["cells"] for row in found["rows"]] == [2, 8, 32, 128]
    assert found["orders"]["reconstruction_h1"] == pytest.approx(3, abs=0.2)
    with (out / "convergence.csv").open() as file:
        first, *_, coarse, fine = csv.DictReader(file)
    order = math.log2(float(coarse["energy"]) / float(fine["energy"]))
    assert first["energy_order"] == "" and float(fine["energy_order"]) == pytest.approx(order)
    assert (out / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_refines_a_family_in_3d(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    exact = '[exact]\nvelocity = ["sin(y)", "sin(z)", "sin(x)"]\npressure = "x*y*z"\n'
    (tmp_path / "box.toml").write_text(f'[mesh]\nfamily = "cube"\ncells = 1\n{exact}')
    assert main(["convergence", "box.toml", "--levels", "2"]) == 0
    lines = capfd.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[2:5]] == ["cells", "6", "48"]
    assert (tmp_path / "box-convergence" / "convergence.tex").is_file()


@pytest.mark.parametrize(
    ("case", "levels", "message"),
    [
        (SQUARE + "[output]\nprobes = [[2, 2]]", "2", "outside the mesh"),
        (SQUARE + EXACT, "25", "Lower --levels"),
        (SQUARE + EXACT, "1000000", "from 1 to"),
        (SQUARE + EXACT, "2.5", "whole number"),
        (SQUARE + EXACT.replace("+x", "+2*x"), "2", "not divergence-free"),
        ('[mesh]\nfile = "five.typ2"\n' + EXACT, "2", "cannot be refined"),
    ],
)
def test_refusals_come_before_any_solve(case, levels, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(hs.StokesProblem, "solve")
    (tmp_path / "five.typ2").write_text(PENTAGON)
    (tmp_path / "case.toml").write_text(case)
    assert main(["convergence", "case.toml", "--levels", levels]) == 2
    assert message in capfd.readouterr().err
    assert not (tmp_path / "case-convergence").exists()
