"""The scripts ./run and docker/build.sh, with stand-ins for Python, pip and the engines."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"),
    reason="needs the wheel's platform",
)

# It answers the version probe, makes a venv of itself, and logs what pip is asked.
PYTHON = """#!/bin/sh
case "$1 $2" in
    "-I -c") echo "$0" ;;
    "-I "*/mpi_first.py) : >"$HOME/mpi first" ;;
    "-m venv") mkdir -p "$3/bin"; cp "$0" "$3/bin/python"; echo venv >>"$LOG" ;;
    "-m pip") echo "pip talks"; for last; do :; done; echo "$last" >>"$LOG"; eval "$DURING_PIP" ;;
esac
"""


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


class Checkout:
    def __init__(self, folder):
        self.folder, self.root = folder, folder / "my checkout"
        self.root.mkdir()
        for name in ("run", "pyproject.toml"):
            shutil.copy(ROOT / name, self.root)
        for name in ("python3.12", "python3.13", "python3.14", "python3", "python"):
            script(folder / "bin" / name, "#!/bin/sh\nexit 1\n")
        script(folder / ".pyenv/versions/3.12.9/bin/python3", PYTHON)
        path = f"{folder / 'bin'}:{os.environ['PATH']}"
        self.env = {"HOME": str(folder), "PATH": path, "LOG": str(folder / "log"), "CC": "sh"}

    def start(self, *command, **env):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=self.folder, env=self.env | env, **pipes)

    def call(self, *command, **env):
        process = self.start(*command, **env)
        streams = process.communicate(timeout=60)
        return subprocess.CompletedProcess(command, process.returncode, *streams)

    def run(self, *command, **env):
        return self.call(self.root / "run", *command, **env)

    def steps(self):
        """What was logged since the last call."""
        log = self.folder / "log"
        text = log.read_text() if log.exists() else ""
        log.write_text("")
        return text.splitlines()


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path.resolve())


def test_the_first_use_installs_and_later_ones_only_run(checkout):
    first = checkout.run("sh", "-c", 'command -v python; pwd; echo "$0"; exit 7', "a  b")
    assert first.stdout == f"{checkout.root}/.venv/bin/python\n{checkout.folder}\na  b\n"
    assert first.returncode == 7
    assert "pip talks" in first.stderr
    assert checkout.steps() == ["venv", ".[meshio]"]
    assert checkout.run("true").stderr == ""
    assert checkout.steps() == []


def test_a_new_environment_is_made_to_load_mpi_first(checkout):
    for _ in range(2):
        assert checkout.run("rm", "mpi first").returncode == 0
        shutil.rmtree(checkout.root / ".venv")


def test_extras_come_when_a_command_needs_them(checkout):
    for command in (["pytest"], ["hybrid-stokes"], ["python", "-m", "pytest"], ["ruff"], ["mypy"]):
        checkout.run("echo", *command)
    assert checkout.steps() == ["venv", ".[test]", ".[dev]"]


def test_new_requirements_and_a_moved_checkout_are_noticed(checkout):
    checkout.run("true")
    with open(checkout.root / "pyproject.toml", "a") as file:
        file.write("# changed\n")
    checkout.run("true")
    assert checkout.steps() == ["venv", ".[meshio]", ".[meshio]"]
    checkout.root = checkout.root.rename(checkout.folder / "moved")
    checkout.run("true")
    assert checkout.steps() == ["venv", ".[meshio]"]


@pytest.mark.parametrize("fault", ["exit 1", "kill -KILL $PPID"])
def test_an_interrupted_install_starts_again(checkout, fault):
    broken = checkout.run("echo", "ran", DURING_PIP=fault)
    assert broken.returncode != 0 and broken.stdout == ""
    assert checkout.run("echo", "ran").stdout == "ran\n"
    assert checkout.steps() == ["venv", ".[meshio]"] * 2


def test_concurrent_first_uses_install_once(checkout):
    runs = [
        checkout.start(checkout.root / "run", "echo", "ran", DURING_PIP="sleep 0.3")
        for _ in range(3)
    ]
    assert [process.communicate(timeout=60)[0] for process in runs] == ["ran\n"] * 3
    assert checkout.steps() == ["venv", ".[meshio]"]


def test_what_it_cannot_provide_is_named(checkout):
    def refusal(**env):
        result = checkout.run("true", **env)
        assert result.returncode == 2
        return result.stderr

    assert "apt install gcc" in refusal(CC="no-such-compiler")
    assert "no Python 3.12" in refusal(PYTHON="false")
    script(checkout.folder / "bin/uname", "#!/bin/sh\necho Darwin arm64\n")
    assert "no wheel for Darwin arm64" in refusal()
    script(checkout.folder / "bin/python3", "#!/bin/sh\necho 0.9.0\n")
    assert "not a working 0.11 (0.9.0)" in refusal(CONDA_PREFIX="/somewhere")
    assert checkout.steps() == []


@pytest.mark.parametrize("engine", ["docker", "podman", "buildah"])
def test_the_image_script_uses_the_engine_that_works(checkout, engine):
    for name in ("docker", "podman", "buildah"):
        body = f'echo {name} "$@" >>"$LOG"' if name == engine else "exit 1"
        script(checkout.folder / "bin" / name, f"#!/bin/sh\n{body}\n")
    assert checkout.call(ROOT / "docker/build.sh", BASE="my-base").returncode == 0
    steps = checkout.steps()
    (build,) = [step for step in steps if step.startswith(f"{engine} build")]
    serial, parallel = [step for step in steps if step.startswith(f"{engine} run")]
    assert "--build-arg BASE=my-base" in build
    assert f"{checkout.folder}/cylinder-results:/data" in serial
    assert "mpirun -n 2 hybrid-stokes solve" in parallel
