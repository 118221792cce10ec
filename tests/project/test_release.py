"""Cases and results stored by a release still open, and still give the same flow.

The files in data/release-* are never edited or made again.
"""

import json
import math
import shutil
import tomllib
from pathlib import Path

import pytest

from hybrid_stokes.cli.case_keys import KEYS
from hybrid_stokes.cli.main import main

DATA = Path(__file__).parents[1] / "data"
STORED = sorted([*DATA.glob("release-*/**/case.toml"), *DATA.glob("release-*/**/summary.json")])
#: These tell of the run and not of the flow, so only their types are held.
OF_THE_RUN = {"format_version", "versions", "solver", "iterations", "solve_seconds", "notes"}
OF_THE_RUN |= {"stepping_seconds", "command", "petsc_environment", "file", "ranks"}

#: Release 1 left ν∇uᵀn out of the force. That term is zero where the velocity is zero or uniform
#: along a boundary, up to its ends. These are the components in which it is not.
CORRECTED_FORCES = {
    "release-1": {"left": [1], "right": [1], "top": [1], "front lid": [1]},
    "release-1/file": {"inlet": [1]},
    "release-1/level": {"left": [0, 1], "right": [0, 1], "bottom": [0, 1], "top": [0, 1]},
}
#: Release 2 was inconsistent where the viscosity jumps. That moved this flow by less than the error
#: of its mesh, which is several per cent.
CORRECTED_FLOWS = {"release-2/fluid": 1e-2}


def assert_kept(stored, found, path="summary", rel=1e-6):
    """`found` may have more keys, but has all that is stored."""
    if path.rpartition(".")[2] in OF_THE_RUN and path != "summary.case.solver":
        assert type(found) is type(stored), path
    elif isinstance(stored, dict):
        assert stored.keys() <= found.keys(), path
        for key, value in stored.items():
            assert_kept(value, found[key], f"{path}.{key}", rel)
    elif isinstance(stored, list):
        for index, (value, other) in enumerate(zip(stored, found, strict=True)):
            assert_kept(value, other, f"{path}[{index}]", rel)
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=rel, abs=1e-9), path
    else:
        assert found == stored, path


@pytest.mark.parametrize("path", STORED, ids=lambda path: str(path.relative_to(DATA)))
def test_a_stored_file_gives_the_stored_results(path, tmp_path):
    assert main(["solve", str(path), "--output", str(tmp_path)]) == 0
    stored, found = (
        json.loads((folder / "summary.json").read_text("utf-8"))
        for folder in (path.parent, tmp_path)
    )
    case = path.parent.relative_to(DATA).as_posix()
    for name, axes in CORRECTED_FORCES.get(case, {}).items():
        old, new = (summary["boundaries"][name]["force"] for summary in (stored, found))
        for axis in axes:
            assert abs(new[axis] - old[axis]) > 1e-6
            old[axis] = new[axis]
    assert_kept(stored, found, rel=CORRECTED_FLOWS.get(case, 1e-6))


def test_the_corrected_flow_is_nearer_to_that_of_a_fine_mesh(tmp_path):
    def pressure(folder):
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        return summary["boundaries"]["left"]["mean_pressure"]

    stored, fine = DATA / "release-2" / "fluid", tmp_path / "fine"
    assert main(["solve", str(stored / "case.toml"), "--output", str(tmp_path)]) == 0
    assert main(["solve", str(stored / "case.toml"), "--output", str(fine), "--degree", "4"]) == 0
    assert pressure(stored) < pressure(tmp_path) < pressure(fine)


def test_the_corrected_forces_are_those_of_the_exact_flow(tmp_path):
    """u = (sin y, 0) and p = x y less a constant, at ν = ½: the shear on each end is ν cos y."""
    assert main(["solve", str(DATA / "release-1" / "case.toml"), "--output", str(tmp_path)]) == 0
    found = json.loads((tmp_path / "summary.json").read_text("utf-8"))["boundaries"]
    assert found["right"]["force"] == pytest.approx([0.5, -math.sin(1) / 2], abs=1e-6)


def test_a_stored_checkpoint_resumes(tmp_path):
    folder = shutil.copytree(DATA / "release-2" / "time", tmp_path / "results")
    stored = json.loads((folder / "summary.json").read_text("utf-8"))
    ours = ["history.csv", "parts/checkpoint-0.npz", "summary.json"]
    (folder / ".hybrid-stokes-files.json").write_text(json.dumps(ours))
    assert main(["solve", str(folder / "case.toml"), "--output", str(folder), "--resume"]) == 0
    assert_kept(stored, json.loads((folder / "summary.json").read_text("utf-8")))


def test_the_stored_cases_use_every_key():
    """So a release that adds a key must store a case with it."""

    def keys(value):
        if isinstance(value, dict):
            return set(value).union(*map(keys, value.values()))
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    cases = [tomllib.loads(path.read_text("utf-8")) for path in STORED if path.suffix == ".toml"]
    assert set().union(*KEYS.values()) <= keys(cases)
