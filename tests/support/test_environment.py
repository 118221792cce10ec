"""A machine that lacks something gets one clear message, with status 2."""

import pytest

COMMAND = "import sys; from hybrid_stokes.cli.main import main; sys.exit(main())"
FAKE = "import sys, types; sys.modules[{!r}] = types.SimpleNamespace({})"
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0", "PMIX_RANK": "0"}


@pytest.mark.parametrize(
    ("prelude", "env", "message"),
    [
        ("import sys; sys.modules['mpi4py'] = None", {}, "cannot import mpi4py"),
        ("import sys; sys.modules['dolfinx'] = None", {}, "cannot import dolfinx"),
        (FAKE.format("dolfinx", "__version__='0.9.0'"), {}, "found DOLFINx 0.9.0, and need 0.11"),
        (
            "import hybrid_stokes, numpy, petsc4py.PETSc as P; P.ScalarType = numpy.complex128",
            {},
            "computes with complex128",
        ),
        ("", {"CC": "no-such-compiler -O2"}, "C compiler 'no-such-compiler' was not found"),
        ("import sysconfig; sysconfig.get_path = lambda _: '/nowhere'", {}, "C headers"),
        ("", OPEN_MPI, "separate copies and not one job (OMPI_COMM_WORLD_SIZE is 4)"),
    ],
    ids=["mpi", "dolfinx", "version", "complex", "compiler", "headers", "launcher"],
)
def test_what_is_missing_is_named(run_python, tmp_path, prelude, env, message):
    result = run_python("-c", f"{prelude}\n{COMMAND}", "init", cwd=tmp_path, env=env)
    assert result.returncode == 2
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_only_the_first_of_separate_copies_speaks(run_command):
    result = run_command("--version", env={"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"})
    assert (result.returncode, result.stdout, result.stderr) == (2, "", "")


def test_python_users_get_the_same_check(run_python):
    prelude = FAKE.format("dolfinx", "__version__='0.12.0'")
    result = run_python("-c", f"{prelude}\nimport hybrid_stokes as hs; hs.Mesh")
    assert "InputError: found DOLFINx 0.12.0" in result.stderr


@pytest.mark.parametrize(("chosen", "expected"), [("", "1"), ("2", "")])
def test_one_blas_thread_is_set_before_numpy_unless_the_user_chose(run_python, chosen, expected):
    script = (
        "import os, sys; from hybrid_stokes.cli.main import main; main()\n"
        "print(repr(os.environ['OPENBLAS_NUM_THREADS']), 'numpy' in sys.modules)"
    )
    env = {"OMP_NUM_THREADS": chosen, "OPENBLAS_NUM_THREADS": "", "MKL_NUM_THREADS": ""}
    result = run_python("-c", script, "--version", env=env)
    assert result.stdout.splitlines()[-1] == f"{expected!r} False"
