"""The benchmark solves the rivals' problem. Nothing here is timed."""

import json
import re
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def test_our_error_is_near_that_of_plain_hdg(run_python):
    ours = run_python(BENCHMARKS / "ours.py", "square", 8, 1, "--again", "--write")
    rival = run_python(BENCHMARKS / "rivals" / "dolfinx_plain.py", 2, 8, 2, "hdg")
    assert (ours.stderr, rival.returncode) == ("", 0)
    found, expected = (json.loads(run.stdout)["velocity_h1_error"] for run in (ours, rival))
    assert found == pytest.approx(expected, rel=0.5)


def test_our_error_is_near_that_of_iterative_taylor_hood(run_python):
    ours = run_python(BENCHMARKS / "ours.py", "cube", 3, 1, "--flow", "mild", "--log")
    rival = run_python(BENCHMARKS / "rivals" / "dolfinx_iterative.py", 3, 2)
    found, expected = (json.loads(run.stdout)["velocity_h1_error"] for run in (ours, rival))
    assert found == pytest.approx(expected, rel=0.25)


def test_every_table_of_the_docs_has_its_study():
    page = (BENCHMARKS.parent / "docs" / "performance.md").read_text("utf-8")
    scripts = "".join(path.read_text("utf-8") for path in BENCHMARKS.glob("*.py"))
    studies = re.findall(r"^def (\w+)\(\w+: argparse.Namespace\) -> Rows", scripts, re.M)
    assert sorted(re.findall(r"<!-- (\w+) -->.*?<!-- end -->", page, re.S)) == sorted(studies)
