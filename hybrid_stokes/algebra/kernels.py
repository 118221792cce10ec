"""Compile UFL with FFCx, and run the kernels on many cells. No other module touches them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ffcx.codegeneration.jit
import ffcx.naming
import ffcx.options
import numpy as np
import ufl

from ..support.arrays import Array
from ..support.errors import InputError
from .jit import FLAGS, cached
from .loops import call

# Every option is given, since FFCx and DOLFINx take any other from the user's own files.
_OPTIONS = {name: entry[1] for name, entry in ffcx.options.FFCX_DEFAULT_OPTIONS.items()}
# By default FFCx rounds table entries that are within 1e-6 of 0 or ±1.
_OPTIONS |= {"scalar_type": "float64", "table_rtol": 1e-14, "table_atol": 1e-14}
_FLAGS = ["-O2", "-w", *FLAGS]  # warnings on generated code are of no use to users
_JIT_OPTIONS = {name: entry[0] for name, entry in dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS.items()}
_JIT_OPTIONS |= {"cffi_extra_compile_args": _FLAGS}


@dataclass(frozen=True)
class Kernel:
    """The compiled integral of a form that has no constants."""

    function: int  # its address
    shape: tuple[int, ...]  # of its tensor: test functions, then trial functions
    on_facets: bool
    coefficients: tuple[int, ...]  # which of the form's it reads
    module: Any  # keeps the code loaded

    def __call__(self, corners: Array, permutations: Array) -> Array:
        """The tensors (cells, *shape), or (cells, facets, *shape), for corners (cells, v, 3)."""
        cells, count = permutations.shape
        if not self.on_facets:
            return self.on(corners, permutations, np.zeros(cells, int), np.zeros((cells, 0)))
        facets = np.tile(np.arange(count), cells)
        tensors = self._run(corners, count, facets, permutations, np.zeros((len(facets), 0)))
        return tensors.reshape(cells, count, *self.shape)

    def on(self, corners: Array, permutations: Array, facets: Array, w: Array) -> Array:
        """The tensors (cells, *shape) on one facet of each cell, with coefficients (cells, ·)."""
        return self._run(corners, 1, facets, permutations[np.arange(len(facets)), facets], w)

    def _run(self, x: Array, repeats: int, facets: Array, permutations: Array, w: Array) -> Array:
        tensors = np.zeros((len(facets), *self.shape))
        x, permutations, w = map(np.ascontiguousarray, (x, permutations, w))
        call(
            "tabulate", self.function, len(x), repeats, 3 * x.shape[1], x, facets.astype(np.intc),
            permutations, w.shape[1], w, math.prod(self.shape), tensors,
        )  # fmt: skip
        return tensors


def compile_kernels(comm: MPI.Comm, forms: list[ufl.Form]) -> list[Kernel | None]:
    """A kernel for each form, which must be a single integral; None if that is zero. Collective."""

    def load(folder: Path) -> Any:
        return ffcx.codegeneration.jit.compile_forms(
            forms, options=_OPTIONS, cache_dir=folder, cffi_extra_compile_args=_FLAGS
        )

    compiled, module, _ = cached(comm, _signature(forms), load)
    return [
        Kernel(
            int(module.ffi.cast("intptr_t", code.form_integrals[0].tabulate_tensor_float64)),
            tuple(argument.ufl_element().dim for argument in form.arguments()),
            form.integrals()[0].integral_type() == "exterior_facet",
            tuple(code.original_coefficient_positions[i] for i in range(code.num_coefficients)),
            module,
        )
        if code.form_integrals != module.ffi.NULL
        else None
        for form, code in zip(forms, compiled, strict=True)
    ]


def compile_expression(
    mesh: dolfinx.mesh.Mesh, expression: ufl.core.expr.Expr, points: Array
) -> Callable[[Array], Array]:
    """From cells, or (cell, facet) pairs, to values (entities, points, *shape). Collective."""

    def load(folder: Path) -> dolfinx.fem.Expression:
        return dolfinx.fem.Expression(
            expression,
            points,
            comm=MPI.COMM_SELF,
            form_compiler_options=dict(_OPTIONS),
            jit_options=_JIT_OPTIONS | {"cache_dir": folder},
            dtype=np.float64,
        )

    # FFCx's signature holds only the printed form of the points, which leaves most of them out.
    key = _signature([(expression, points)]) + points.tobytes().hex()
    return partial(cached(mesh.comm, key, load).eval, mesh)


def _signature(objects: list[Any]) -> str:
    try:
        # An option that FFCx does not know has no effect, but enters its module's name.
        options = sorted(ffcx.options.get_options(_OPTIONS).items())
        dolfinx.jit.get_options()
    except json.JSONDecodeError as error:
        raise InputError(
            f"ffcx_options.json or dolfinx_jit_options.json, here or under ~/.config, is not valid "
            f"JSON ({error}). FEniCSx compiles nothing until you mend or remove it."
        ) from None
    return ffcx.naming.compute_signature(objects, str((options, _FLAGS)))
