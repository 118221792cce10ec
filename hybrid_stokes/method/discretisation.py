"""A scheme on a mesh: its batches of cells, their operators and views, and its compiled forms."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
import ufl

from ..mesh.faces import Faces
from ..support.arrays import Array
from .assembly import CompiledForm, jacobian
from .basis import Basis
from .elements import dimension
from .operators import LocalOperators
from .scheme import LocalSpaces
from .tensors import Batch, Integrator
from .unknowns import Unknowns
from .view_matrices import ViewMatrices
from .views import Host, Measures

type Term = Callable[..., ufl.Form]
#: What a term's two arguments are: a trial function or a known velocity, and a test function.
type Arguments = Literal["velocities", "pressures", "mixed", "residual", "jacobian"]

_COMPILED: dict[tuple, CompiledForm] = {}


@dataclass(frozen=True)
class BatchBasis:
    """What every later step needs of a batch. Its other operators are cheaper to make again."""

    batch: Batch
    U: Basis


class Discretisation:
    """Collective."""

    def __init__(self, faces: Faces, spaces: LocalSpaces) -> None:
        self.faces, self.spaces, self.comm = faces, spaces, faces.comm
        self.integrator = Integrator(faces, spaces.degree)
        most = faces.comm.allreduce(int(faces.of_cell.counts.max(initial=0)), MPI.MAX)
        self.cell_size = spaces.cell_size(most)
        self._bases: list[BatchBasis] | None = None

    def operators(self) -> Iterator[LocalOperators]:
        """Those of each batch in turn."""
        if self._bases is not None:
            yield from map(self.local, self._bases)
            return
        bases = []
        for cells in self.integrator.groups():
            local = LocalOperators(self.integrator.tensors(cells), self.spaces)
            bases.append(BatchBasis(local.T.batch, local.I.cell_basis))
            yield local
        self._bases = bases

    @property
    def bases(self) -> list[BatchBasis]:
        if self._bases is None:
            for _ in self.operators():
                pass
        return self._bases or []

    def local(self, basis: BatchBasis) -> LocalOperators:
        return _operators(self.integrator, self.spaces, basis)

    def views_of(self, local: LocalOperators) -> ViewMatrices:
        basis = BatchBasis(local.T.batch, local.I.cell_basis)
        return ViewMatrices(local, partial(_operators, self.integrator, self.spaces, basis))

    def views(self) -> Iterator[ViewMatrices]:
        """Those of each batch in turn. The matrices that they make are kept."""
        for views in self._views:
            yield views
            views.release()

    @cached_property
    def _views(self) -> list[ViewMatrices]:
        kept = []
        for local in self.operators():
            kept.append(self.views_of(local))
            kept[-1].release()
        return kept

    @cached_property
    def volume(self) -> float:
        """Of the whole domain. Collective."""
        return float(self.comm.allreduce(self.integrator.volume.sum()))

    @cached_property
    def face_volume(self) -> Array:
        """What each face gets, if the rank's cells share their volumes out evenly among theirs."""
        of_cell = self.faces.of_cell
        shares = (self.integrator.volume / of_cell.counts).repeat(of_cell.counts)
        return np.bincount(of_cell.values, shares, self.faces.count)

    def zeros(self) -> Unknowns:
        cells = np.zeros((len(self.faces.of_cell), self.cell_size))
        return Unknowns(cells, np.zeros((self.faces.count, self.spaces.face_size)), self.spaces)

    def cell_velocity(self, x: Unknowns) -> Array:
        """The coefficients (pieces, d, n) of u_T."""
        spaces = self.spaces
        modes = np.empty(
            (len(self.faces.pieces.cell), spaces.d, dimension(spaces.d, spaces.degree))
        )
        for basis in self.bases:
            batch = basis.batch
            modes[batch.pieces] = basis.U.combine(batch, x.cell_velocity(batch))[..., 0]
        return modes

    def compiled(
        self, term: Term, arguments: Arguments, hosts: Mapping[str, Host], *options: Any
    ) -> CompiledForm:
        """One of the program's own terms, whose data have these hosts. Collective."""
        key = term, arguments, self.spaces, tuple(hosts.items()), options
        if not self.comm.allreduce(key in _COMPILED, MPI.LAND):
            m = Measures(self.faces, self.spaces, hosts)
            (v, q), (u, p) = m.test(), m.trial()
            first, second = {"velocities": (u, v), "pressures": (p, q), "mixed": (u, q)}.get(
                arguments, (m.state(), v)
            )
            form = term(first, second, m, *options)
            _COMPILED[key] = CompiledForm(jacobian(form, m) if arguments == "jacobian" else form, m)
        return _COMPILED[key]


def _operators(integrator: Integrator, spaces: LocalSpaces, basis: BatchBasis) -> LocalOperators:
    return LocalOperators(integrator.tensors(basis.batch.cells, basis.batch), spaces, basis.U)
