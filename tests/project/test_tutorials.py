"""Each tutorial works in an empty folder, and prints what its page shows."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from test_docs import ROOT, blocks, commands

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main

NUMBER = re.compile(r"-?\d[\d.]*(?:e[-+]\d+)?")


def numbers(line):
    return [float(word) for word in NUMBER.findall(line)]


@pytest.fixture
def follow(tmp_path, monkeypatch, capfd):
    """Run a tutorial's commands, and return the lines that each has printed."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        shutil.copy(ROOT / "docs" / f"{name}.msh", tmp_path)
        Path(f"{name}.toml").write_text(*blocks(f"{name}.md", "toml"), encoding="utf-8")
        for arguments, _ in commands(f"{name}.md"):
            assert main(arguments) == 0
            yield capfd.readouterr().out.splitlines()

    return lambda name: list(run(name))


def test_the_junction(follow):
    printed = follow("junction")
    for shown, found in zip(blocks("junction.md", "text"), printed[1:], strict=True):
        for line in filter(numbers, shown.splitlines()):
            (same,) = [other for other in found if other.startswith(line.split("  ")[0] + " ")]
            expected = numbers(line)
            assert numbers(same)[: len(expected)] == pytest.approx(expected, rel=1e-2, abs=1e-12)

    # The series for a rectangular duct, whose width is twice its depth.
    n, h = np.arange(1, 200, 2), 50e-6
    conductance = h**4 / 6 * (1 - 96 / np.pi**5 * (np.tanh(n * np.pi) / n**5).sum())
    first, second = hs.load("junction-results").probe([[6 * h, 0, h / 2], [7 * h, 0, h / 2]])[
        "pressure"
    ]
    assert first - second == pytest.approx(1e-3 * 5e-11 * h / conductance, rel=1e-3)


def test_the_vortex_street(follow, capfd):
    follow("street")
    exec(*blocks("street.md", "python"), {})
    found = numbers(capfd.readouterr().out)
    assert found == pytest.approx(numbers(*blocks("street.md", "text")), abs=0.011)
    assert found[:2] == pytest.approx([0.30184, 3.2274], rel=0.02)


@pytest.mark.skipif(not shutil.which("gmsh"), reason="Gmsh is not installed")
@pytest.mark.parametrize(("name", "flag"), [("junction", "-3"), ("street", "-2")])
def test_the_script_makes_the_stored_mesh(tmp_path, name, flag):
    (tmp_path / f"{name}.geo").write_text(*blocks(f"{name}.md", "geo"), encoding="utf-8")
    subprocess.run(["gmsh", flag, f"{name}.geo"], cwd=tmp_path, check=True, timeout=60)
    made, stored = (hs.read_mesh(folder / f"{name}.msh") for folder in (tmp_path, ROOT / "docs"))
    assert made.boundary_names == stored.boundary_names
    assert made.num_cells == pytest.approx(stored.num_cells, rel=0.2)
