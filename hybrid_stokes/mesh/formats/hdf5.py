"""HDF5 files, through the HDF5 library that DOLFINx has already loaded.

A second copy of the library, as h5py brings one, is then neither needed nor in the way.
"""

import ctypes
import itertools
import math
import os
import zlib
from collections.abc import Callable
from ctypes import byref, c_char_p, c_int, c_int64, c_size_t, c_uint, c_uint64, c_void_p
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .elements import damaged
from .files import require_file
from .isolated import isolated

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ID = c_int64  # hid_t, since HDF5 1.10
_DEFAULT = _ALL = _READ_ONLY = _BY_NAME = _RISING = 0
_GZIP, _SHUFFLE = 1, 2
_MAX_RANK = 32
_MAX_EXPANSION = 1100  # a little over the most that gzip can reach
_SIGNATURES = {
    "H5Aget_space": (_ID, [_ID]),
    "H5Aget_type": (_ID, [_ID]),
    "H5Aopen_by_name": (_ID, [_ID, c_char_p, c_char_p, _ID, _ID]),
    "H5Aread": (c_int, [_ID, _ID, c_void_p]),
    "H5Lget_name_by_idx": (
        c_int64,
        [_ID, c_char_p, c_int, c_int, c_uint64, c_void_p, c_size_t, _ID],
    ),
    "H5Sget_simple_extent_npoints": (c_int64, [_ID]),
    "H5Tis_variable_str": (c_int, [_ID]),
    "H5Fopen": (_ID, [c_char_p, c_uint, _ID]),
    "H5Dopen2": (_ID, [_ID, c_char_p, _ID]),
    "H5Dget_space": (_ID, [_ID]),
    "H5Dget_type": (_ID, [_ID]),
    "H5Dget_create_plist": (_ID, [_ID]),
    "H5Dget_chunk_info_by_coord": (c_int, [_ID, *[c_void_p] * 4]),
    "H5Dread": (c_int, [_ID, _ID, _ID, _ID, _ID, c_void_p]),
    "H5Pget_chunk": (c_int, [_ID, c_int, c_void_p]),
    "H5Pget_nfilters": (c_int, [_ID]),
    "H5Pget_filter2": (c_int, [_ID, c_uint, *[c_void_p] * 3, c_size_t, c_void_p, c_void_p]),
    "H5Sget_simple_extent_dims": (c_int, [_ID, c_void_p, c_void_p]),
    "H5Tconvert": (c_int, [_ID, _ID, c_size_t, c_void_p, c_void_p, _ID]),
    "H5Tget_size": (c_size_t, [_ID]),
}


def read_dataset(path: Path, name: str, count: int) -> Array:
    """The flat values of a dataset as float64, of which there must be `count`."""

    def load(file: File) -> Array:
        values = file.array(name).ravel()
        if len(values) != count:
            raise damaged(f"{file.place(name)} does not have {count} values")
        return values

    return read_with(path, f"its data file {path.name!r}", load)


def read_with[T](path: Path, called: str, reader: Callable[["File"], T]) -> T:
    """What `reader` makes of the open file, in a process of its own."""
    require_file(path, called)
    library = _library()
    return isolated(lambda: reader(File(library, path, called)), path, f"{called} cannot be read")


def _library() -> ctypes.CDLL:
    """Symbols are looked up in DOLFINx's extension module and in all that it links to."""
    from mpi4py import MPI  # noqa: F401

    import dolfinx.cpp

    library = ctypes.CDLL(dolfinx.cpp.__file__)
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


class File:
    """An open file. Nothing is closed, since the process that holds it ends with the read."""

    def __init__(self, h5: ctypes.CDLL, path: Path, called: str) -> None:
        self.h5, self.path = h5, path
        self.id = h5.H5Fopen(os.fsencode(path), _READ_ONLY, _DEFAULT)
        if self.id < 0:
            raise InputError(
                f"{called} is damaged, cut short or still being written. "
                "Close it, or save or copy it again."
            )
        self._members: dict[str, list[str]] = {}

    def place(self, name: str) -> str:
        return f"{name[-80:]!r} in {self.path.name!r}"

    def members(self, group: str) -> list[str]:
        """The names in a group; none if there is no such group."""
        if group not in self._members:
            names = self._members[group] = []
            buffer = ctypes.create_string_buffer(1024)
            start = self.id, os.fsencode(group), _BY_NAME, _RISING
            while self.h5.H5Lget_name_by_idx(*start, len(names), buffer, 1024, _DEFAULT) >= 0:
                names.append(os.fsdecode(buffer.value))
        return self._members[group]

    def array(self, name: str) -> Array:
        """A dataset of numbers, as float64."""
        return _Dataset(self, name, convert=True).values()

    def characters(self, name: str) -> bytes:
        """A dataset as it is stored."""
        return _Dataset(self, name, convert=False).values().tobytes()

    def number(self, name: str, attribute: str) -> int:
        value, wide = c_int64(), _ID.in_dll(self.h5, "H5T_NATIVE_INT64_g")
        if self.h5.H5Aread(self._attribute(name, attribute), wide, byref(value)) < 0:
            raise damaged(f"{attribute} of {self.place(name)} is no number")
        return value.value

    def text(self, name: str, attribute: str) -> str:
        h5, found = self.h5, self._attribute(name, attribute)
        stored = h5.H5Aget_type(found)
        variable = h5.H5Tis_variable_str(stored) > 0
        buffer = c_char_p() if variable else ctypes.create_string_buffer(h5.H5Tget_size(stored) + 1)
        h5.H5Aread(found, stored, byref(buffer))
        return (buffer.value or b"").decode("ascii", "replace")

    def _attribute(self, name: str, attribute: str) -> int:
        """An attribute of one value."""
        h5, names = self.h5, (os.fsencode(name), attribute.encode())
        found = h5.H5Aopen_by_name(self.id, *names, _DEFAULT, _DEFAULT)
        if found < 0 or h5.H5Sget_simple_extent_npoints(h5.H5Aget_space(found)) != 1:
            raise damaged(f"{self.place(name)} has no {attribute}")
        return found


class _Dataset:
    """An open dataset, whose values are read as float64 or as they are stored."""

    def __init__(self, file: File, name: str, convert: bool) -> None:
        h5, where = file.h5, file.place(name)
        self.h5, self.path, self.where = h5, file.path, where
        self.id = h5.H5Dopen2(file.id, os.fsencode(name), _DEFAULT)
        if self.id < 0:
            raise damaged(f"there is no {where}")
        extents = (c_uint64 * _MAX_RANK)()
        rank = self._checked(h5.H5Sget_simple_extent_dims(h5.H5Dget_space(self.id), extents, None))
        self.shape: list[int] = extents[:rank]
        if math.prod(self.shape) > _MAX_EXPANSION * file.path.stat().st_size:
            raise damaged(f"{where} cannot hold {math.prod(self.shape)} values")
        self.stored = h5.H5Dget_type(self.id)
        self.width = h5.H5Tget_size(self.stored)
        self.wanted = _ID.in_dll(h5, "H5T_NATIVE_DOUBLE_g") if convert else self.stored
        self.dtype = np.dtype(np.float64 if convert else f"V{self.width}")
        self.layout = h5.H5Dget_create_plist(self.id)
        self.filters = [
            h5.H5Pget_filter2(self.layout, index, None, None, None, 0, None, None)
            for index in range(h5.H5Pget_nfilters(self.layout))
        ]

    def values(self) -> Array:
        values, h5 = np.zeros(self.shape, self.dtype), self.h5
        if all(h5.H5Zfilter_avail(code) > 0 for code in self.filters):
            self._checked(h5.H5Dread(self.id, self.wanted, _ALL, _ALL, _DEFAULT, values.ctypes))
            return values
        if not set(self.filters) <= {_GZIP, _SHUFFLE}:
            raise InputError(f"{self.where} has a compression that is not read. Use gzip or none.")
        # meshio compresses with gzip, which the HDF5 of DOLFINx's wheel was built without.
        extents = (c_uint64 * _MAX_RANK)()
        chunk = extents[: self._checked(h5.H5Pget_chunk(self.layout, _MAX_RANK, extents))]
        for corner in itertools.product(*map(range, [0] * len(chunk), self.shape, chunk)):
            part = values[tuple(slice(a, a + n) for a, n in zip(corner, chunk, strict=True))]
            whole = self._chunk(corner, math.prod(chunk)).reshape(chunk)
            part[...] = whole[tuple(map(slice, part.shape))]
        return values

    def _chunk(self, corner: tuple[int, ...], count: int) -> Array:
        """The values of the chunk that starts at `corner`, with its filters undone."""
        h5, skipped, address, length = self.h5, c_uint(), c_uint64(), c_uint64()
        place = (c_uint64 * _MAX_RANK)(*corner), byref(skipped), byref(address), byref(length)
        self._checked(h5.H5Dget_chunk_info_by_coord(self.id, *place))
        with self.path.open("rb") as file:
            file.seek(address.value)
            data = file.read(length.value)
        width = self.width
        for index, code in reversed(list(enumerate(self.filters))):
            if skipped.value >> index & 1:
                continue
            if code == _GZIP:
                data = zlib.decompressobj().decompress(data, count * width + 1)
            else:
                data = np.frombuffer(data, np.uint8).reshape(width, -1).T.tobytes()
        if len(data) != count * width:
            raise damaged(f"{self.where} cannot be read")
        buffer = ctypes.create_string_buffer(data, count * max(width, 8))
        self._checked(h5.H5Tconvert(self.stored, self.wanted, count, buffer, None, _DEFAULT))
        return np.frombuffer(buffer, self.dtype, count)

    def _checked(self, status: int) -> int:
        if status < 0:
            raise damaged(f"{self.where} cannot be read")
        return status
