"""Notice functions that do not take t and yet change, such as an object with its own clock."""

from mpi4py import MPI

import numpy as np

from ...physics.data import Call, Field
from ...support.arrays import Array
from ...support.parallel import summed, together


class StatefulData:
    """Repeats the calls with which the data were first read. Every method is collective."""

    def __init__(self, calls: list[Call], comm: MPI.Comm) -> None:
        self._comm, self._watched = comm, dict[str, tuple[Field, dict[str, Array], Array]]()
        #: The names of the fields that have changed so far.
        self.changed: set[str] = set()
        with together(comm):
            for name, field in {field.name: field for field, _ in calls}.items():
                own = [given for other, given in calls if other.name == name]
                arguments = {key: np.hstack([given[key] for given in own]) for key in own[0]}
                self._watched[name] = field, arguments, field.at(**arguments).copy()
        self._any = bool(summed(comm, np.array(len(self._watched))))

    def check(self) -> None:
        if not self._any:
            return
        with together(self._comm):
            found = [
                name for name in self._watched if name not in self.changed and self._differs(name)
            ]
        if summed(self._comm, np.array(len(found))):
            self.changed.update(*self._comm.allgather(found))

    def _differs(self, name: str) -> bool:
        field, arguments, first = self._watched[name]
        return np.abs(field.at(**arguments) - first).max() > 1e-14 * np.abs(first).max()
