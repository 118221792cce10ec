"""The command: its report, its JSON, its exit statuses, and one voice on any number of ranks."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from hybrid_stokes import __version__
from hybrid_stokes.cli import petsc_options
from hybrid_stokes.cli.main import main


@pytest.fixture
def here(tmp_path, monkeypatch, capfd):
    """A working directory with the starter case in it."""
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    capfd.readouterr()
    return tmp_path


def edit(old, new):
    text = Path("case.toml").read_text()
    assert old in text
    Path("case.toml").write_text(text.replace(old, new))


def solve(capfd, *arguments):
    assert main(["solve", *arguments, "--json"]) == 0
    return json.loads(capfd.readouterr().out)


def assert_poiseuille(summary, viscosity=1):
    (probe,) = summary["probes"]
    np.testing.assert_allclose(probe["reconstruction"], [1, 0], atol=1e-10)
    assert probe["pressure"] == pytest.approx(4 * viscosity, rel=1e-10)
    assert summary["boundaries"]["outlet"]["flux"] == pytest.approx(2 / 3, rel=1e-10)


def test_the_starter_case_solves_as_it_is(here, capfd):
    assert main(["solve", "case.toml"]) == 0
    out, err = capfd.readouterr()
    assert "rtn (picked" in out and "288 cells" in out and "6.666667e-01" in out
    assert err == ""
    assert_poiseuille(json.loads(Path("case-results/summary.json").read_text()))
    (profile,) = Path("case-results").rglob("*profile*.csv")
    assert len(profile.read_text().splitlines()) == 1 + 41


def test_the_report_shows_the_scales_and_each_boundary_once(here, capfd):
    def report():
        assert main(["solve", "case.toml"]) == 0
        return " ".join(capfd.readouterr().out.split())

    text = report()
    assert "extent x from 0 to 1, y from 0 to 1" in text and "Reynolds" not in text
    assert float(text.split("greatest speed")[1].split()[0]) == pytest.approx(1, abs=0.01)
    assert "inlet (left) velocity -6.666667e-01 8.000000e+00" in text and text.count("left") == 1
    assert "top noslip 0.000000e+00 4.000000e+00" in text
    edit("viscosity = 1.0", "viscosity = 1.0\ndensity = 0.5")
    assert "Reynolds number 0.5" in (text := report()) and "inertia" not in text
    edit("density = 0.5", "density = 50")
    assert 'equations = "navier-stokes"' in report()
    edit("density = 50", 'density = 50\nequations = "navier-stokes"')
    assert "Reynolds number 50" in (text := report()) and "inertia" not in text


def test_the_starter_case_has_the_right_exact_flow(here, capfd):
    edit("# [exact]\n# velocity", "[exact]\nvelocity")
    edit("# pressure", "pressure")
    edit("[boundary.inlet]", '[boundary."in\\u001b[2Jlet"]')
    assert main(["solve", "case.toml", "--viscosity", "0.1"]) == 0
    report = capfd.readouterr().out
    assert float(report.split("reconstruction_h1")[1].split()[0]) < 1e-10
    assert float(report.split("pressure_l2")[1].split()[0]) < 1e-10
    assert "\x1b" not in report and r"in\x1b[2Jlet" in report


def test_flags_win_and_the_summary_repeats_the_run(here, capfd):
    flags = ["--scheme", "Botti-Massa", "--viscosity", "0.5", "--solver", "direct"]
    first = solve(capfd, "case.toml", *flags, "--output", "first")
    assert first == json.loads(Path("first/summary.json").read_text())
    assert first["command"][:5] == ["hybrid-stokes", "solve", "case.toml", *flags[:2]]
    Path("case.toml").unlink()
    again = solve(capfd, "first/summary.json")
    assert again["scheme"] == "botti-massa" and again["case"] == first["case"]
    assert_poiseuille(again, viscosity=0.5)


def test_parameters_are_set_again_in_a_summary(here, capfd):
    edit("viscosity = 1.0", "viscosity = U/Re")
    first = solve(capfd, "case.toml", "--set", "Re=4", "--set=U = 1/2")
    assert (first["viscosity"], first["case"]["parameters"]) == (0.125, {"U": "1/2", "Re": 4})
    assert first["boundaries"]["outlet"]["flux"] == pytest.approx(1 / 3)
    assert_poiseuille(solve(capfd, "case-results/summary.json", "--set", "U=1"), viscosity=0.25)


def test_the_starter_case_has_a_harmless_force(here, capfd):
    edit("# force", "force")
    (probe,) = solve(capfd, "case.toml")["probes"]
    np.testing.assert_allclose(probe["reconstruction"], [1, 0], atol=1e-10)


def test_names_in_any_script_reach_file_names_in_any_locale(here, run_command):
    names = ["प्रवाह", "ทางเข้า", "entre\u0301e", "入口"]
    lines = [f'[[output.lines]]\nname = "{name}"\nstart = [0, 0]\nend = [1, 1]\n' for name in names]
    with open("case.toml", "a", encoding="utf-8") as file:
        file.writelines(lines)
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert run_command("solve", "case.toml", env=ascii_only).returncode == 0
    assert {f"line-{name}.csv".encode() for name in names} <= set(os.listdir(b"case-results"))


def test_petsc_options_of_the_case_take_effect(here, capfd):
    edit("[output]", "[solver.petsc]\nfacet_ksp_monitor = true\n[output]")
    assert main(["solve", "case.toml"]) == 0
    assert "KSP Residual norm" in capfd.readouterr().out


def test_a_stray_probe_and_a_file_in_the_way_are_refused_before_solving(here, capfd, monkeypatch):
    monkeypatch.delattr("hybrid_stokes.problem.StokesProblem.solve")
    edit("probes = [[0.5, 0.5]]", "probes = [[1.5, 0.5]]")
    assert main(["solve", "case.toml"]) == 2
    assert "outside the mesh" in capfd.readouterr().err
    Path("summary.json").write_text("mine")
    assert main(["solve", "case.toml", "--output", "."]) == 2
    assert "not be overwritten" in capfd.readouterr().err


def test_init_never_overwrites(here, capfd):
    Path("case.toml").write_text("mine")
    assert main(["init"]) == 2
    assert "exists" in capfd.readouterr().err
    assert Path("case.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solv case.toml", "Did you mean 'solve'"),
        ("solve", "required: CASE"),
        ("solve missing.toml", "missing.toml: cannot read"),
        ("solve case.toml other.toml", "unexpected argument 'other.toml'"),
        ("solve case.toml --degre 2", "Did you mean '--degree'"),
        ("solve case.toml -degree 2", "two dashes"),
        ("solve case.toml --degree -1", "whole number"),
        ("solve case.toml --degree 1000", "degree"),
        ("solve case.toml --viscosity -1e-3", "must be positive"),
        ("solve case.toml --viscosity 0,5", "decimal comma"),
        ("solve case.toml --viscosity nan", "finite"),
        ("solve case.toml --set U", "NAME=VALUE"),
        ("solve case.toml --set U=0,5", "decimal comma"),
        ("solve case.toml --set U=nan", "finite"),
        ("solve case.toml --set u=2", "Did you mean 'U'"),
        ("solve case.toml --scheme rtm", "Did you mean 'rtn'"),
        ("solve case.toml --mesh missing.msh", "missing.msh"),
        ("solve case.toml --output case.toml", "cannot write results"),
    ],
)
def test_bad_input_is_one_line_and_status_2(here, capfd, arguments, message):
    assert main([*arguments.split(), "--json"]) == 2
    out, err = capfd.readouterr()
    assert message in err and err.count("\n") == 1 and out == ""
    assert os.listdir() == ["case.toml"]


@pytest.mark.parallel
def test_every_rank_gets_the_status_and_one_speaks(shared_tmp, capfd):
    def spoken():
        return MPI.COMM_WORLD.allreduce("".join(capfd.readouterr()))

    assert main(["--version"]) == 0
    assert spoken() == f"hybrid-stokes {__version__}\n"
    assert main(["solve", str(shared_tmp / "missing.toml")]) == 2
    assert spoken().count("\n") == 1
    assert main(["init", str(shared_tmp)]) == 0
    spoken()
    assert (
        main(["solve", str(shared_tmp / "case.toml"), "--output", str(shared_tmp), "--json"]) == 0
    )
    assert_poiseuille(json.loads(spoken()))


@pytest.mark.parallel
@pytest.mark.parametrize("cells", ["120", "[4000, 20, 20]"])
def test_a_solve_that_cannot_fit_is_refused_before_its_mesh_is_built(shared_tmp, capfd, cells):
    case = shared_tmp / "case.toml"
    if MPI.COMM_WORLD.rank == 0:
        case.write_text(f'mesh = {{family = "cube", cells = {cells}}}\nmethod.degree = 3\n')
    assert main(["solve", str(case), "--output", str(shared_tmp)]) == 2
    assert "the solve on this mesh needs" in MPI.COMM_WORLD.allreduce(capfd.readouterr().err)


def test_petsc_options_are_told_from_ours():
    words = "solve -ksp_view case.toml -shift -1e-3 --json -log_view :log.txt -h"
    ours, options = petsc_options.split(words.split())
    assert ours == ["solve", "case.toml", "--json", "-h"]
    assert options == {"-ksp_view": None, "-shift": "-1e-3", "-log_view": ":log.txt"}


@pytest.mark.parametrize("ranks", [1, 2])
def test_json_is_alone_on_stdout_whatever_petsc_prints(here, run_command, ranks):
    arguments = ["solve", "case.toml", "--json", "-ksp_view", "-log_view", "-ksp_veiw"]
    result = run_command(*arguments, ranks=ranks, env={"PETSC_OPTIONS": "-facet_ksp_monitor"})
    summary = json.loads(result.stdout)
    assert_poiseuille(summary)
    assert (result.returncode, summary["ranks"]) == (0, ranks)
    for text in ("KSP Object", "PETSc Performance Summary", "KSP Residual norm"):
        assert text in result.stderr
    assert result.stderr.count("Option left") == result.stderr.count("name:-ksp_veiw") == 1
    assert "\x1b" not in result.stderr


FAULTY = """
import errno, os, signal, sys
from mpi4py import MPI
from hybrid_stokes.cli import init, main, process

def run(args):
    if MPI.COMM_WORLD.rank > 0 or MPI.COMM_WORLD.size == 1:
        {}
    MPI.COMM_WORLD.barrier()

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts by ignoring it
init.run, process._PATIENCE = run, 0.5
sys.exit(main.main())
"""


@pytest.mark.parametrize(
    ("fault", "ranks", "status", "message"),
    [
        ("1 / 0", 3, 1, "unexpected ZeroDivisionError"),
        ("raise MemoryError", 1, 1, "out of memory"),
        ("open('/dev/full', 'wb', 0).write(b'x')", 1, 1, "Free some space"),
        ("signal.raise_signal(signal.SIGINT)", 1, 130, "interrupted"),
        ("signal.raise_signal(signal.SIGINT)", 2, 130, "interrupted"),
    ],
)
def test_a_fault_on_some_ranks_ends_all_with_one_message(run_python, fault, ranks, status, message):
    result = run_python("-c", FAULTY.format(fault), "init", ranks=ranks, timeout=60)
    assert result.returncode == status
    assert result.stderr.count(message) == 1
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("launcher", [[], ["mpirun", "-n", "2"]], ids=["serial", "mpirun"])
def test_a_terminal_shows_progress(launcher):
    fault = "pass\n    from hybrid_stokes.support.progress import detail; detail('half way')"
    script = FAULTY.format(fault).replace("MPI.COMM_WORLD.barrier()", "return {}, ''")
    terminal, device = pty.openpty()
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    env = os.environ | {"TERM": "xterm", "PATH": path}
    command = [*launcher, sys.executable, "-c", script, "init"]
    subprocess.run(
        command, stdin=subprocess.DEVNULL, stderr=device, env=env, timeout=60, check=True
    )
    os.write(device, b"end")
    shown = os.read(terminal, 1000)
    os.close(device)
    os.close(terminal)
    assert shown.count(b"half way") == 1
