"""Compile this package's C files on first use, and call their functions."""

import importlib.util
import re
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .jit import FLAGS, cached

_MODULE = "_hybrid_stokes_loops"
_FLAGS = ["-O3", "-w", "-fopenmp-simd", *FLAGS]
_PRELUDE = """
#include <math.h>
#include <stdint.h>
#include <string.h>

/* One cached library serves every processor: the loader picks the widest version that runs. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define VECTORISED
#endif
"""


class Library:
    """The functions of a C file that return nothing. An array goes as a pointer to its start."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._module = cached(MPI.COMM_SELF, source + str(_FLAGS), self._load)

    def _load(self, folder: Path) -> Any:
        if not any(folder.glob("*.so")):
            import cffi

            builder = cffi.FFI()
            heads = re.findall(r"^(?:VECTORISED )?(void \w+\(.*?\)) \{", self._source, re.M | re.S)
            builder.cdef(";".join(heads) + ";")
            builder.set_source(_MODULE, self._source, extra_compile_args=_FLAGS)
            builder.compile(tmpdir=str(folder))
            (folder / "loops.cached").touch()
        spec = importlib.util.spec_from_file_location(_MODULE, next(folder.glob("*.so")))
        assert spec is not None
        return importlib.util.module_from_spec(spec)

    def call(self, name: str, *arguments: Any) -> None:
        cast = self._module.ffi.cast
        getattr(self._module.lib, name)(
            *[
                cast("void *", value.ctypes.data) if isinstance(value, np.ndarray) else value
                for value in arguments
            ]
        )


@cache
def library(file: Path, **constants: int) -> Library:
    """A C file, compiled with these constants."""
    defined = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return Library(_PRELUDE + defined + file.read_text("utf-8"))
