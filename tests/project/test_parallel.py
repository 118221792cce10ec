"""Run every test marked `parallel` again, on three ranks."""

import shutil
from pathlib import Path

TESTS = Path(__file__).parents[1]
PYTEST = ("-m", "pytest", "-q", "-p", "no:cacheprovider")


def test_marked_tests_hold_on_three_ranks(run_python):
    result = run_python(*PYTEST, "-m", "parallel", ranks=3, cwd=TESTS.parent, timeout=2400)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-9000:]
    assert result.stdout.count(" passed") == 3


def test_a_failure_on_one_rank_ends_all_and_is_shown(run_python, tmp_path):
    shutil.copy(TESTS / "conftest.py", tmp_path)
    (tmp_path / "test_one_fails.py").write_text(
        "from mpi4py import MPI\n"
        "def test_it():\n"
        "    assert MPI.COMM_WORLD.rank != 1, 'the reason'\n"
        "    MPI.COMM_WORLD.barrier()\n"
    )
    result = run_python(*PYTEST, ranks=2, cwd=tmp_path, timeout=60)
    assert result.returncode != 0
    assert "FAILED on rank 1" in result.stderr
    assert "the reason" in result.stderr
