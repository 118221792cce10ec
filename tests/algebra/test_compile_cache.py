"""What decides whether compiled code is used again, and where it may live."""

import json
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import dolfinx
import ffcx.options
import numpy as np
import pytest
import ufl

import hybrid_stokes as hs
from hybrid_stokes.algebra import jit
from hybrid_stokes.algebra.compiled import Library
from hybrid_stokes.algebra.kernels import compile_expression, compile_kernels

SOURCE = "void answer(double *x) {\n x[0] = ANSWER; }\n"


def answer(source=SOURCE):
    x = np.zeros(1)
    Library(source).call("answer", x)
    return x[0]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("CFLAGS", "-DANSWER=1")
    return tmp_path / "cache"


def test_other_flags_give_other_code_but_never_fast_math(cache, monkeypatch):
    source = f"#if __FINITE_MATH_ONLY__\n#error\n#endif\n{SOURCE}"
    assert answer(source) == 1
    monkeypatch.setenv("CFLAGS", "-DANSWER=2 -ffinite-math-only")
    assert answer(source) == 2


def test_the_compiler_and_its_settings_are_part_of_the_key(cache, monkeypatch, tmp_path):
    folders = [jit._folder("key")]
    for name in ("CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED"):
        monkeypatch.setenv(name, "-march=native")
        folders.append(jit._folder("key"))
    monkeypatch.setattr(jit, "processor", lambda: "another")
    folders.append(jit._folder("key"))
    monkeypatch.setenv("CC", "cc")
    for module in ("gcc-12", "gcc-14"):
        (tmp_path / module).mkdir()
        (tmp_path / module / "cc").touch(0o755)
        monkeypatch.setenv("PATH", str(tmp_path / module))
        folders.append(jit._folder("key"))
    assert len(set(folders)) == len(folders)
    assert jit._folder("key") == folders[-1]


def mount_noexec(monkeypatch, folder):
    def statvfs(path):
        return SimpleNamespace(f_flag=os.ST_NOEXEC * Path(path).is_relative_to(folder))

    monkeypatch.setattr(os, "statvfs", statvfs)


@pytest.mark.skipif(not hasattr(os, "ST_NOEXEC"), reason="needs Linux")
def test_a_noexec_cache_is_passed_over_and_left_as_it_is(cache, monkeypatch, tmp_path):
    def load(folder):
        for name in ("code.so", "code.cached"):
            (folder / name).touch()
        return folder

    jit.cached(MPI.COMM_SELF, "key", load)
    kept = jit.cached(MPI.COMM_SELF, "key", load)
    mount_noexec(monkeypatch, cache)
    assert jit.cached(MPI.COMM_SELF, "key", load).parent == tmp_path / "temporary"
    mount_noexec(monkeypatch, tmp_path)
    with pytest.raises(hs.InputError, match=r"noexec.*XDG_CACHE_HOME"):
        jit.cached(MPI.COMM_SELF, "key", load)
    assert kept.is_relative_to(cache) and (kept / "code.so").exists()


def test_code_that_cannot_be_loaded_is_explained(cache):
    with pytest.raises(hs.SolveError, match=r"cannot be loaded.*missing.*CFLAGS"):
        answer("extern double missing;\n" + SOURCE.replace("ANSWER", "missing"))


@pytest.fixture
def users_file(tmp_path, monkeypatch):
    def forget():
        ffcx.options._load_options.cache_clear()
        dolfinx.jit._load_options.cache_clear()

    monkeypatch.chdir(tmp_path)
    forget()
    yield lambda name, text: (tmp_path / name).write_text(text)
    forget()


def mass_matrix():
    mesh = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
    space = ufl.FunctionSpace(mesh, basix.ufl.element("P", "triangle", 1))
    form = ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx
    (kernel,) = compile_kernels(MPI.COMM_SELF, [form])
    return kernel(np.eye(3, k=-1)[None], np.zeros((1, 3), np.uint8))[0]


def test_the_users_options_for_fenicsx_do_not_reach_our_forms(cache, users_file):
    users_file("ffcx_options.json", json.dumps({"part": "diagonal", "language": "numba"}))
    users_file("dolfinx_jit_options.json", json.dumps({"cffi_libraries": ["no-such-library"]}))
    np.testing.assert_allclose(mass_matrix(), (1 + np.eye(3)) / 24)
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    evaluate = compile_expression(mesh, ufl.CellDiameter(mesh), np.zeros((1, 2)))
    np.testing.assert_allclose(evaluate(np.arange(2, dtype=np.int32)), 2**0.5)


@pytest.mark.parametrize("name", ["ffcx_options.json", "dolfinx_jit_options.json"])
def test_a_damaged_file_of_options_is_named(users_file, name):
    users_file(name, "{")
    with pytest.raises(hs.InputError, match=name):
        mass_matrix()
