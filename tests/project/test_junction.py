"""The tutorial works in an empty folder, and prints what its page shows."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from test_docs import ROOT, blocks, commands

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main

PAGE, MESH = "junction.md", ROOT / "docs" / "junction.msh"
NUMBER = re.compile(r"-?\d[\d.]*(?:e[-+]\d+)?")


def numbers(line):
    return [float(word) for word in NUMBER.findall(line)]


def test_the_commands_print_what_the_page_shows(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(MESH, tmp_path)
    Path("junction.toml").write_text(*blocks(PAGE, "toml"), encoding="utf-8")
    printed = []
    for arguments, _ in commands(PAGE):
        assert main(arguments) == 0
        printed.append(capfd.readouterr().out.splitlines())
    for shown, found in zip(blocks(PAGE, "text"), printed[1:], strict=True):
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


@pytest.mark.skipif(not shutil.which("gmsh"), reason="Gmsh is not installed")
def test_the_script_makes_the_stored_mesh(tmp_path):
    (tmp_path / "junction.geo").write_text(*blocks(PAGE, "geo"), encoding="utf-8")
    subprocess.run(["gmsh", "-3", "junction.geo"], cwd=tmp_path, check=True, timeout=60)
    made, stored = hs.read_mesh(tmp_path / "junction.msh"), hs.read_mesh(MESH)
    assert made.boundary_names == stored.boundary_names
    assert made.num_cells == pytest.approx(stored.num_cells, rel=0.2)
