"""Convergence studies, from Python and from the command."""

import csv
import io
import json
import math
from dataclasses import replace

from mpi4py import MPI

import pytest
from flows import TRIG, polynomial

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main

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
    study = hs.convergence(squares(2, 4), **data)
    assert set(study.orders.values()) == {None}
    json.dumps(study.rows, allow_nan=False)
    study.plot().savefig(io.BytesIO())


def test_the_same_mesh_twice_has_no_order():
    assert set(hs.convergence(squares(2, 2), **TRIG.data()).orders.values()) == {None}


def test_a_name_stays_text(tmp_path):
    scheme = replace(hs.schemes.get("rtn"), name="a_b $\\input{x}$ 5%\x1b")
    study = hs.convergence(squares(1, 2), scheme=scheme, **TRIG.data())
    study.write(tmp_path)
    tex = (tmp_path / "convergence.tex").read_text()
    assert r"a\_b \$\textbackslash{}input\{x\}\$ 5\%" in tex and "\x1b" not in tex + str(study)
    assert [line.count("&") for line in tex.splitlines() if "&" in line] == [10] * 3 + [8] * 3


@pytest.mark.parametrize(
    ("meshes", "options", "message"),
    [(lambda: squares(1), {}, "`exact`"), (list, {}, "no mesh"), (lambda: 3, {}, "several")],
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
        (SQUARE, "2", "Add [exact]"),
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
