"""A machine that lacks something gets one clear message, with status 2."""

import os
import shutil
import subprocess
import sys

import pytest

from hybrid_stokes import InputError
from hybrid_stokes.cli.main import main
from hybrid_stokes.support import environment, mpi_first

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


SHELL = {"SLURM_PTY_PORT": "40405", "SLURM_TASK_PID": str(os.getppid())}


@pytest.fixture
def slurm(monkeypatch, tmp_path):
    def enter(task, **more):
        for name, value in ({"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": task} | more).items():
            monkeypatch.setenv(name, str(value))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.sleep", lambda _: None)
    return enter


def test_a_command_typed_in_slurms_shell_runs(slurm, tmp_path):
    slurm(0, **SHELL)
    environment.require_mpi()
    assert main(["init"]) == 0 and (tmp_path / "case.toml").exists()


@pytest.mark.parametrize(
    ("more", "speaker"),
    [({}, 0), (SHELL | {"SLURM_TASK_PID": os.getpid()}, 0), (SHELL, 1)],
    ids=["srun", "srun in its shell", "srun of a script in its shell"],
)
def test_one_of_sruns_separate_copies_names_the_cure(slurm, capsys, more, speaker):
    for task in range(speaker, 4):
        slurm(task, **more)
        assert main(["init"]) == 2
        assert ("srun --mpi=pmi2" in capsys.readouterr().err) == (task == speaker)


def test_help_needs_no_working_mpi(slurm, capsys):
    for task in range(2):
        slurm(task)
        assert main(["--help"]) == 0
    assert capsys.readouterr().out.count("usage:") == 1


@pytest.mark.parametrize("command", ["", " ", "'gcc"])
def test_a_garbled_compiler_is_named(monkeypatch, command):
    monkeypatch.setenv("CC", command)
    with pytest.raises(InputError, match="name another in CC"):
        environment.compiler()


def test_dolfinx_may_be_imported_first(run_python, tmp_path):
    mpi_first.install(tmp_path)
    script = (
        "import site, sys; site.addsitedir(sys.argv[1]); assert 'mpi4py.MPI' not in sys.modules\n"
        "import dolfinx, hybrid_stokes as hs; print(hs.family_mesh('square', cells=1).num_cells)"
    )
    result = run_python("-c", script, tmp_path)
    assert (result.stdout, result.stderr) == ("2\n", "")


STOPPED = """
import ctypes, os, sys
from hybrid_stokes.cli import init, main

def run(_):
    assert os.getpid() == 1
    ctypes.PyDLL(None).system(b"kill -TERM $PPID; sleep 5; echo went on")  # like a factorisation

init.run = run
sys.exit(main.main())
"""


def test_process_1_ends_on_sigterm():
    alone = [
        "unshare",
        *["--map-root-user"] * (os.getuid() != 0),
        "--pid",
        "--fork",
        "--mount-proc",
    ]
    if not shutil.which("unshare") or subprocess.run([*alone, "true"]).returncode:
        pytest.skip("cannot start a process 1 here")
    command = [*alone, sys.executable, "-c", STOPPED, "init"]
    result = subprocess.run(command, capture_output=True, timeout=60)
    assert (result.returncode, result.stdout) == (143, b"")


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
