"""Each demo runs, on any number of ranks, and meets a value from outside."""

import gc
import json
import runpy
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import hybrid_stokes as hs
from hybrid_stokes.cli.case import Case
from hybrid_stokes.cli.main import main

DEMOS = Path(__file__).parents[2] / "demos"


@pytest.fixture
def run(shared_tmp, monkeypatch):
    """Run a demo in an empty folder, and return its variables."""
    monkeypatch.chdir(shared_tmp)
    yield lambda name: runpy.run_path(str(DEMOS / name), run_name="__main__")
    gc.collect()  # freeing a LinearProblem is collective, so it must not be left to chance


@pytest.mark.parallel
def test_cylinder(run):
    found = run("cylinder/drag.py")
    assert found["mesh"].num_cells < 500
    assert found["drag"] == pytest.approx(3.1424267, rel=1e-6)
    assert found["lift"] == pytest.approx(0.0301960, rel=1e-5)
    assert found["front"] - found["back"] == pytest.approx(0.0455794, rel=1e-4)


@pytest.mark.parallel
def test_cavity(run):
    assert run("cavity.py")["least"] == pytest.approx(-0.100076, abs=1e-5)


def test_cavity_re1000(run):
    assert run("cavity_re1000.py")["least"] == pytest.approx(-0.1189366, rel=1e-4)


@pytest.mark.parallel
def test_convection(run):
    found = run("convection.py")
    assert [found["nusselt"], found["speed"]] == pytest.approx([4.884409, 42.864947], rel=1e-5)


@pytest.mark.parallel
def test_corner(run):
    assert run("corner.py")["order"] == pytest.approx(0.5444837, abs=0.01)


@pytest.mark.parallel
def test_still_water(run):
    found = run("still_water.py")
    assert found["largest"] < 1e-15 * 1000 / found["viscosity"]
    assert found["spurious"] > 0.1


@pytest.mark.parallel
def test_voronoi(run):
    errors = run("voronoi.py")["errors"]
    robust, other = np.array(errors["rtn-composite"]), np.array(errors["polytopal"])
    assert robust.max() < 0.01 * np.pi  # ‖∇u‖ = π
    assert robust == pytest.approx(robust[0], rel=1e-3)
    assert other[-1] / other[-4] == pytest.approx(1000, rel=0.01)
    assert MPI.COMM_WORLD.rank or Path("voronoi-errors.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parallel
def test_duct(run):
    assert run("duct.py")["rate"] == pytest.approx(0.0351442537, rel=1e-3)


@pytest.mark.parallel
def test_tracer(run):
    found = run("tracer.py")
    assert found["moved"] > 0.1
    assert found["lost"] < 1e-13
    assert found["change"] < 1e-11


@pytest.mark.parallel
def test_permeability(run):
    assert 1 / run("permeability.py")["permeability"] == pytest.approx(102.881304, rel=1e-5)


@pytest.mark.parallel
def test_blob(run):
    found = run("blob.py")
    assert found["speed"] == pytest.approx(found["exact"], rel=1e-4)
    # A rigid cylinder sinks at a²/4 (ln(1/a) − (1 − a²)/(1 + a²)), and a stiff blob a bit faster.
    assert 1 < found["speed"] / ((np.log(4) - 15 / 17) / 64) < 1.002


@pytest.mark.parallel
def test_porous_insert(run):
    found = run("porous_insert.py")
    assert found["gradient"] == pytest.approx(100 / (1 - np.tanh(5) / 5), rel=1e-5)
    assert found["inlet"] > 3 * found["gradient"] + 3 * 12  # the insert's loss, and the channel's


@pytest.mark.parallel
def test_own_term(run):
    found = run("own_term.py")
    assert found["force"] == pytest.approx(found["exact"], rel=1e-6)
    assert len((DEMOS / "own_term.py").read_text("utf-8").splitlines()) <= 20


def test_a_demo_prints_once_and_writes_only_here(run_python, tmp_path):
    result = run_python(DEMOS / "cavity.py", ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    (line,) = result.stdout.splitlines()
    assert float(line.split()[3]) == pytest.approx(-0.100076, abs=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["cavity-results"]


def test_the_cylinder_case(run_command, tmp_path):
    result = run_command("solve", DEMOS / "cylinder" / "case.toml", "--json", ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    drag, lift = 500 * np.array(summary["boundaries"]["cylinder"]["force"])
    front, back = (probe["pressure"] for probe in summary["probes"])
    assert drag == pytest.approx(3.1424267, rel=1e-6)
    assert lift == pytest.approx(0.0301960, rel=1e-5)
    assert front - back == pytest.approx(0.0455794, rel=1e-4)


def test_the_cylinder_at_re_20(run_command, tmp_path):
    result = run_command(
        "solve", DEMOS / "cylinder" / "steady.toml", "--json", ranks=2, cwd=tmp_path
    )
    drag, lift = 500 * np.array(json.loads(result.stdout)["boundaries"]["cylinder"]["force"])
    assert drag == pytest.approx(5.57953523384, rel=1e-6)
    assert lift == pytest.approx(0.010618948146, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "speed", "acceleration", "tolerance"),
    [
        ("street", 1, 0, 3e-2),  # its sudden start leaves layers thinner than the cells
        ("unsteady", np.sin(np.pi / 800), np.pi / 8 * np.cos(np.pi / 800), 1e-4),
    ],
)
def test_the_cylinder_in_time_balances_its_momentum(name, speed, acceleration, tolerance, tmp_path):
    """The boundary takes the momentum that enters, less what leaves and what the fluid gains.

    The fluid's is the channel's length times the flow rate. So the street tests convection, and the
    other case the mass. The whole runs are in benchmarks/navier_stokes.py.
    """
    case = (DEMOS / "cylinder" / f"{name}.toml").read_text("utf-8")
    (tmp_path / "case.toml").write_text(case.replace("[time]", "[time]\nwrite_every = 1"), "utf-8")
    flags = [
        "--mesh",
        DEMOS / "cylinder" / "wake.msh",
        "--set",
        "end=0.01",
        "--output",
        tmp_path / "out",
    ]
    assert main(["solve", *map(str, [tmp_path / "case.toml", *flags])]) == 0
    solution = hs.load(tmp_path / "out")
    assert solution.flux("outlet") == pytest.approx(0.41 * speed)
    line = solution.sample([2.2, 0], [2.2, 0.41], 1001)
    leaves = np.trapezoid(line["velocity"][:, 0] ** 2, line["distance"])
    force = sum(solution.force(side)[0] for side in ("inlet", "outlet", "walls", "cylinder"))
    balance = 1.2 * 0.41 * speed**2 - leaves - 2.2 * 0.41 * acceleration
    assert force == pytest.approx(balance, rel=tolerance)


def test_the_swelling_flow_has_the_published_greatest_drag():
    """John's is 2.950922, at t = 3.93625. Inertia puts it before the greatest inflow, at t = 4.

    Degree 2 is quick, and good to 3%. The demo's own degree gives four digits.
    """
    case = Case(DEMOS / "cylinder" / "unsteady.toml", degree=2)
    solutions = case.make_problem(case.make_mesh()).evolve(4)
    drag, time = max((20 * solution.force("cylinder")[0], solution.time) for solution in solutions)
    assert drag == pytest.approx(2.950922, rel=0.04)
    assert time == pytest.approx(3.93625, abs=0.025)
