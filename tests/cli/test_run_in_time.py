"""`solve` with [time]: its files, its checkpoints, and how it stops."""

import csv
import errno
import json
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from PIL import Image

import hybrid_stokes as hs
from hybrid_stokes.cli import run_in_time
from hybrid_stokes.cli.main import main
from hybrid_stokes.output.folder import claimed
from hybrid_stokes.output.series import checkpoint
from hybrid_stokes.solvers.stepping.interval import Interval

CASE = """
equations = "navier-stokes"
viscosity = 0.01
[parameters]
stop = 9
[mesh]
family = "square"
cells = 3
[boundary.left]
velocity = ["4*y*(1 - y)*sin(3*t)*min(1, 1e9*sqrt(stop - t))", 0]
[boundary.right]
pressure = 0
[boundary.'lid, "moving"']
where = "y > 0.999"
velocity = ["t", 0]
[time]
end = 1
write_every = 0.3
[output]
probes = [[0.4, 0.3]]
"""


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)


def solve(*flags, output="out"):
    return main(["solve", "case.toml", "--output", output, *flags])


def history(folder="out"):
    with Path(folder, "history.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def frames(folder="out"):
    sets = ElementTree.parse(Path(folder, "flow.pvd")).iter("DataSet")
    return {float(s.get("timestep")): Path(folder, s.get("file")) for s in sets}


def assert_same(one, other):
    one, other = history(one), history(other)
    for name, column in one.items():
        assert other[name] == pytest.approx(column, abs=1e-8), name


def test_the_files_of_a_run(capfd):
    assert solve() == 0
    summary, rows = json.loads(Path("out/summary.json").read_text()), history()
    assert f"t = 1, after {summary['steps']} steps" in capfd.readouterr().out
    assert summary["time"] == rows["t"][-1] == 1 and summary["steps"] == len(rows["t"])
    assert 0 < summary["stepping_seconds"] <= summary["solve_seconds"]
    assert rows["right.flux"] == pytest.approx(2 / 3 * np.sin(3 * rows["t"]), abs=1e-12)
    lid, probe = summary["boundaries"]['lid, "moving"'], summary["probes"][0]
    ends = {
        'lid, "moving".force_x': lid["force"][0],
        'lid, "moving".torque': lid["torque"],
        'lid, "moving".mean_pressure': lid["mean_pressure"],
        "probe1.velocity_y": probe["reconstruction"][1],
        "probe1.pressure": probe["pressure"],
    }
    assert {name: rows[name][-1] for name in ends} == pytest.approx(ends)

    assert list(frames()) == [0, 0.3, 0.6, 0.9, 1]
    grid = meshio.read("out/frames/parts/flow-0001-0.vtu")
    inlet = np.flatnonzero((grid.points[:, 0] == 0) & np.isclose(grid.points[:, 1], 0.5))
    assert grid.point_data["velocity"][inlet, 0] == pytest.approx(np.sin(0.9), abs=0.05)
    assert all(path.is_file() for path in frames().values())
    assert Image.open("out/flow.gif").n_frames == 5
    assert Image.open("out/forces.png").size[0] == 800
    assert hs.load("out").time == 1

    Path("case.toml").write_text('[mesh]\nfamily = "square"\ncells = 1')
    assert solve() == 0
    assert not {"frames", "history.csv", "flow.pvd"} & {path.name for path in Path("out").iterdir()}


def test_a_run_in_3d_on_two_ranks(run_command):
    Path("case.toml").write_text(
        'mesh = { family = "cube", cells = 2 }\n'
        "time = { end = 0.25, step = 0.1, write_every = 0.2 }\n"
        'exact = { velocity = ["t*y", "z", 0], pressure = "t*x" }\n'
        "output = { probes = [[0.5, 0.5, 0.5]] }"
    )
    result = run_command("solve", "case.toml", "--output", "out", "--json", ranks=2)
    assert max(json.loads(result.stdout)["errors"].values()) < 1e-10, result.stderr
    assert history()["t"] == pytest.approx([0.1, 0.2, 0.25])
    assert history()["probe1.velocity_x"] == pytest.approx([0.05, 0.1, 0.125])
    assert list(frames()) == [0, 0.2, 0.25] and not Path("out/flow.gif").exists()


@pytest.mark.parametrize("start", [-0.5, 1e9])
def test_a_run_with_a_start(start, capfd):
    """Plug flow, with u = 2 + t − start."""
    case = (
        'mesh = { family = "square", cells = 1 }\n'
        'boundary = { right.periodic = "left", top.periodic = "bottom" }\n'
        f'exact = {{ velocity = ["2 + (t - {start:+})", 0], pressure = 0 }}\n'
        "time = { start = %r, end = %r, step = 0.05, write_every = 0.2 }\n"
    )
    Path("case.toml").write_text(case % (start, start + 0.2))
    assert solve() == 0
    Path("case.toml").write_text(case % (start + 0.1, start + 0.3))
    assert solve("--resume") == 2 and "another time.start" in capfd.readouterr().err
    Path("case.toml").write_text(case % (start, start + 0.3))
    assert solve("--resume") == 0
    elapsed = 0.05 * np.arange(1, 7)
    assert history()["t"] - start == pytest.approx(elapsed, abs=1e-6)
    assert history()["right.flux"] == pytest.approx(2 + elapsed)
    assert np.subtract(list(frames()), start) == pytest.approx([0, 0.2, 0.3], abs=1e-6)
    middle = meshio.read("out/frames/parts/flow-0001-0.vtu")
    assert middle.point_data["velocity"][:, 0] == pytest.approx(2.2)
    assert hs.load("out").time == start + 0.3


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 2), (signal.SIGKILL, 1)]
)
def test_a_stopped_run_goes_on_to_the_same_result(number, ranks, run_command):
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from hybrid_stokes.cli import main, run_in_time\n"
        "run_in_time._EVERY, run_in_time._SHARE = 0.05, 1\n"
        "sys.exit(main.main())"
    )
    command = [sys.executable, "-c", script, "solve", "case.toml", "--output", "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        file = Path("out/history.csv")
        while process.poll() is None and not (file.exists() and file.stat().st_size > 15_000):
            time.sleep(0.005)
        process.send_signal(number)
        message = process.stderr.read()
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert message.count("\n") == 1 and "--resume" in message
    assert not Path("out/summary.json").exists()

    result = run_command("solve", "case.toml", "--output", "out", "--resume", ranks=ranks)
    assert result.returncode == 0, result.stderr
    assert solve(output="whole") == 0
    assert_same("whole", "out")
    assert list(frames()) == [0, 0.3, 0.6, 0.9, 1]


def test_a_finished_run_can_be_made_longer_but_not_changed(capfd):
    assert solve("--resume") == 2
    message = capfd.readouterr().err
    assert "no checkpoint in 'out'" in message and "--output" not in message
    assert solve() == 0
    before = history()
    assert solve("--resume", "--viscosity", "1") == 2
    assert "had another viscosity" in capfd.readouterr().err
    assert solve("--resume") == 0
    assert history()["left.force_x"] == pytest.approx(before["left.force_x"])

    Path("case.toml").write_text(CASE.replace("end = 1", "end = 0.5"))
    assert solve("--resume") == 2
    assert "Give it a later end" in capfd.readouterr().err
    Path("case.toml").write_text(CASE.replace("end = 1", "end = 1.3"))
    assert solve("--resume") == 0
    assert list(frames()) == [0, 0.3, 0.6, 0.9, 1.2, 1.3]
    assert (np.diff(history()["t"]) > 0).all()


def test_a_run_goes_on_after_a_spreadsheet_has_saved_its_history(capfd):
    case = (
        'mesh = { family = "cube", cells = 1 }\n'
        'boundary."-x" = { where = "x < 0.001", velocity = [0, "t", 0] }\n'
        "time = { end = %s, step = 0.1, write_every = 1 }\n"
    )
    Path("case.toml").write_text(case % 0.3)
    assert solve() == 0
    file, before = Path("out/history.csv"), history()
    assert "'-x.force_y" in before and "left.force_y" in before
    rows = [[f"{x:.4g}".replace(".", ",") for x in row] for row in np.transpose([*before.values()])]
    lines = [";".join(row) for row in [[name.lstrip("'") for name in before], *rows]]

    Path("case.toml").write_text(case % 0.4)
    file.write_text("\n".join([lines[0], *lines[2:]]))
    kept = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    assert solve("--resume") == 2 and "t = 0.3 for step 2" in capfd.readouterr().err
    assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == kept

    file.write_text("\r\n".join(lines), "utf-8-sig")
    assert solve("--resume") == 0 and "fewer digits" in capfd.readouterr().out
    assert history()["t"] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert history()["'-x.force_y"][:3] == pytest.approx(before["'-x.force_y"], rel=1e-3)


def test_a_folder_is_refused_while_a_run_lives_in_it(run_command):
    with claimed(Path("out"), MPI.COMM_SELF):
        result = run_command("solve", "case.toml", "--output", "out", "--resume", ranks=2)
    assert result.returncode == 2 and result.stderr.count("another run is still writing") == 1


def test_a_full_disk_loses_no_checkpoint(monkeypatch, capfd):
    write, written = checkpoint.write, []

    def write_until_full(folder, *more):
        write(folder, *more)
        written.append(folder)
        if len(written) == 20:
            (folder / "parts" / "checkpoint-0.npz").write_bytes(b"PK")
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "write", write_until_full)
        patch.setattr(run_in_time._Pace, "is_due", lambda _: True)
        assert solve() == 1
    assert "Free some space, and go on with --resume" in capfd.readouterr().err
    assert solve("--resume") == solve(output="whole") == 0
    assert_same("whole", "out")


def test_a_frame_that_does_not_fit_names_the_cause(capfd):
    """The limit lets all files through but the animation's pixels."""
    Path("case.toml").write_text(CASE.replace("end = 1", "end = 0.1\nstep = 0.1"))
    assert solve(output="compiled") == 0
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        assert solve() == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "error: File too large" in capfd.readouterr().err
    assert solve("--resume") == 0


def test_a_run_that_fails_keeps_what_it_had(capfd):
    assert solve("--set", "stop=0.5") == 2
    assert "results up to t = 0.4" in capfd.readouterr().err
    assert 0.45 < history()["t"][-1] <= 0.5 and list(frames()) == [0, 0.3]
    assert Path("out/forces.png").exists() and not Path("out/summary.json").exists()

    kept = Path("out/history.csv").read_bytes()
    assert solve("--set", "stop=0") == 2
    assert Path("out/history.csv").read_bytes() == kept


def test_the_terminal_shows_the_time_left(monkeypatch):
    class Evolution:
        time, interval = 0.0, Interval(0, 8)

    now = [0.0]
    monkeypatch.setattr(run_in_time.clock, "monotonic", lambda: now[0])
    pace = run_in_time._Pace(Evolution)
    now[0], Evolution.time = 5, 0.1
    assert pace.progress() == "t = 0.1 of 8, about 7 min left"
