"""Compile this package's C files on first use, and call their functions."""

import importlib.util
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .jit import FLAGS, cached, processor

_MODULE = "_hybrid_stokes_loops"
_FLAGS = ["-O3", "-w", "-fopenmp-simd", "-D_CFFI_NO_LIMITED_API", *FLAGS]
_HEAD = re.compile(r"^(?:VECTORISED )?void (\w+)\((.*?)\) \{", re.M | re.S)


@cache
def has_wide_vectors() -> bool:
    """Whether the processor has AVX-512, and CFLAGS does not forbid it."""
    return "avx512f" in processor().split() and "-mno-avx512f" not in os.environ.get("CFLAGS", "")


class Library:
    """The functions of a C file that return nothing.

    An array goes as it is where C takes an `array_t *`, and else as a pointer to its start.
    """

    def __init__(self, source: str, **constants: int) -> None:
        """With the constant WIDE it uses AVX-512."""
        wide = f"#define WIDE {constants.pop('WIDE', int(has_wide_vectors()))}\n"
        defined = "".join(f"#define {name} {value}\n" for name, value in constants.items())
        self._heads = {name: listed.split(",") for name, listed in _HEAD.findall(source)}
        prelude = Path(__file__).with_name("prelude.h").read_text("utf-8")
        undefined = "".join(f"#undef {name}\n" for name in constants)  # cffi's code follows
        self._source = wide + prelude + defined + source + undefined
        self._source += "".join(map(self._entry, self._heads))
        key = self._source + str([_FLAGS, np.__version__])
        self._functions = cached(MPI.COMM_SELF, key, self._load)

    def _declared(self, name: str) -> str:
        """Python passes the address of each object, and C finds the data: that is much quicker."""
        kinds = ("intptr_t" if "*" in given else given.split()[-2] for given in self._heads[name])
        return f"void call_{name}({', '.join(f'{kind} a{i}' for i, kind in enumerate(kinds))})"

    def _entry(self, name: str) -> str:
        passed = (
            f"(array_t *)a{i}"
            if "array_t" in given
            else f"PyArray_DATA((array_t *)a{i})"
            if "*" in given
            else f"a{i}"
            for i, given in enumerate(self._heads[name])
        )
        return f"{self._declared(name)} {{ {name}({', '.join(passed)}); }}\n"

    def _load(self, folder: Path) -> Any:
        if not any(folder.glob("*.so")):
            import cffi

            builder = cffi.FFI()
            builder.cdef("".join(f"{self._declared(name)};" for name in self._heads))
            builder.set_source(
                _MODULE, self._source, extra_compile_args=_FLAGS, include_dirs=[np.get_include()]
            )
            builder.compile(tmpdir=str(folder))
            (folder / "loops.cached").touch()
        spec = importlib.util.spec_from_file_location(_MODULE, next(folder.glob("*.so")))
        assert spec is not None
        # Not the module: if a file is loaded again, Python refills the last module of its name.
        return importlib.util.module_from_spec(spec).lib

    def call(self, name: str, *arguments: Any) -> None:
        getattr(self._functions, "call_" + name)(
            *[id(value) if isinstance(value, np.ndarray) else value for value in arguments]
        )


@cache
def library(file: Path, **constants: int) -> Library:
    """A C file, compiled with these constants."""
    return Library(file.read_text("utf-8"), **constants)
