"""The benchmark solves the rivals' problem. Nothing here is timed."""

import json
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def test_our_error_is_near_that_of_plain_hdg(run_python):
    ours = run_python(BENCHMARKS / "ours.py", "square", 8, 1, "--again", "--write")
    rival = run_python(BENCHMARKS / "rivals" / "dolfinx_plain.py", 2, 8, 2, "hdg")
    assert (ours.stderr, rival.returncode) == ("", 0)
    found, expected = (json.loads(run.stdout)["velocity_h1_error"] for run in (ours, rival))
    assert found == pytest.approx(expected, rel=0.5)
