"""The <DataArray>s of VTK's XML files: text, inline or appended, raw or base64, compressed."""

import base64
import binascii
import lzma
import re
import zlib
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ...support.text import decode
from .elements import damaged
from .files import FREE_BYTES, MAX_EXPANSION, child, parse_xml, whole_number
from .streams import integers, parse_numbers

_APPENDED = re.compile(rb"(<AppendedData\b[^<>]*>)\s*_")
_TYPES = {f"{name}{8 * size}": f"{name[0].lower()}{size}"
          for name, sizes in [("Int", (1, 2, 4, 8)), ("UInt", (1, 2, 4, 8)), ("Float", (4, 8))]
          for size in sizes}  # fmt: skip


def _lz4(block: bytes, size: int) -> bytes:
    """An LZ4 block: runs of literal bytes, each followed by a copy of earlier output."""
    out, at = bytearray(), 0

    def length(nibble: int) -> int:
        nonlocal at
        more = nibble == 15
        while more:
            nibble, more, at = nibble + block[at], block[at] == 255, at + 1
        return nibble

    while True:
        token, at = block[at], at + 1
        literals = length(token >> 4)
        out += block[at : at + literals]
        at += literals
        if at >= len(block):
            return bytes(out)
        back, at = block[at] + 256 * block[at + 1], at + 2
        count = 4 + length(token & 15)
        if not 0 < back <= len(out) or len(out) + count > size:
            raise IndexError
        start = len(out) - back
        out += (out[start : start + count] * (count // back + 1))[:count]


# Each stops just past the size that the file declares, however much the block holds.
_UNPACK: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, size: zlib.decompressobj().decompress(block, size + 1),
    "vtkLZMADataCompressor": lambda block, size: lzma.LZMADecompressor(memlimit=2**28).decompress(
        block, size + 1
    ),
    "vtkLZ4DataCompressor": _lz4,
}


class Document:
    """A VTK XML file, whose arrays are decoded on request."""

    def __init__(self, raw: bytes) -> None:
        self.allowance = FREE_BYTES + MAX_EXPANSION * len(raw)
        if b"<VTKFile" not in raw:
            raw = decode(raw).encode()
        self.appended = b""
        if opening := _APPENDED.search(raw):  # raw bytes are not XML, so they are cut out
            end = raw.rfind(b"</AppendedData>", opening.end())
            if end < 0:
                raise damaged("<AppendedData> has no end")
            self.appended = raw[opening.end() : end]
            raw = raw[: opening.end(1)] + raw[end:]
        self.root = parse_xml(raw)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        stored = self.root.iterfind(".//DataArray[@format='appended']")
        self.offsets = sorted([*(whole_number(a, "offset") for a in stored), len(self.appended)])

    def array(self, element: Element, count: int | None = None) -> Array:
        """The flat values of a <DataArray>, of which there must be `count`."""
        where = f"the array {element.get('Name', 'Points')[:40]!r}"
        dtype = self._dtype(element.get("type", ""))
        if element.get("format", "ascii") == "ascii":
            values = parse_numbers(_text(element), where)
        else:
            try:
                data = self._unpacked(self._stored(element))
            except (binascii.Error, zlib.error, lzma.LZMAError, IndexError):
                raise damaged(f"{where} cannot be decoded") from None
            values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
        if count is not None and len(values) != count:
            raise damaged(f"{where} has {len(values)} values instead of {count}")
        return values

    def points(self, piece: Element) -> Array:
        """Those of a <Piece>, with three coordinates."""
        stored = child(piece, "Points/DataArray")
        width = 2 if stored.get("NumberOfComponents") == "2" else 3
        points = self.array(stored, width * whole_number(piece, "NumberOfPoints"))
        return np.pad(points.astype(np.float64).reshape(-1, width), [(0, 0), (0, 3 - width)])

    def _dtype(self, name: str) -> np.dtype:
        if name not in _TYPES:
            raise damaged(f"{name[:40]!r} is not a type of number")
        return np.dtype(self.order + _TYPES[name])

    def _stored(self, element: Element) -> bytes:
        if element.get("format") != "appended":
            return _from_base64(_text(element))
        start = whole_number(element, "offset")
        stored = self.appended[start : self.offsets[bisect_right(self.offsets, start)]]
        is_raw = child(self.root, "AppendedData").get("encoding") == "raw"
        return stored if is_raw else _from_base64(stored)

    def _unpacked(self, stored: bytes) -> bytes:
        """The data after its header: one size, or the counts and sizes of compressed blocks."""
        word = self._dtype("UInt64" if self.root.get("header_type") == "UInt64" else "UInt32")

        def header(count: int) -> list[int]:
            if count * word.itemsize > len(stored):
                raise IndexError
            return np.frombuffer(stored, word, count).tolist()

        compressor = self.root.get("compressor")
        if not compressor:
            end = word.itemsize + header(1)[0]
            if end > len(stored):
                raise IndexError
            self._spend(end)
            return stored[word.itemsize : end]
        if compressor not in _UNPACK:
            raise InputError(f"the compressor {compressor[:40]!r} is unknown. Save with zlib.")
        blocks, full, last, *lengths = header(3 + header(1)[0])
        sizes = [full] * (blocks - 1) + [last or full] if blocks else []
        self._spend(sum(sizes))
        at, parts = (3 + blocks) * word.itemsize, []
        for length, size in zip(lengths, sizes, strict=True):
            parts.append(_UNPACK[compressor](stored[at : at + length], size))
            if len(parts[-1]) != size:
                raise IndexError
            at += length
        return b"".join(parts)

    def _spend(self, size: int) -> None:
        self.allowance -= size
        if self.allowance < 0:
            raise InputError(
                f"the arrays claim over {MAX_EXPANSION} times the size of the file. "
                "If it is not damaged, save it without compression."
            )


@dataclass(frozen=True)
class CellArrays:
    """The integer arrays of a <Cells>, <Polys> or <Lines> element."""

    document: Document
    element: Element

    def array(self, name: str, count: int | None = None) -> Array:
        stored = child(self.element, f"DataArray[@Name='{name}']")
        return integers(self.document.array(stored, count), f"the array {name!r}")

    def ragged(self, name: str, ends: str, count: int | None = None) -> Ragged:
        offsets = np.concatenate([[0], self.array(ends, count)])
        if (offsets[1:] < offsets[:-1]).any():
            raise damaged(f"the array {ends!r} does not rise")
        return Ragged(self.array(name, int(offsets[-1])), offsets)


def _text(element: Element) -> bytes:
    """The data, which may stand before or after the <InformationKey>s."""
    return "".join([element.text or "", *(key.tail or "" for key in element)]).encode()


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, with padding between them."""
    return b"".join(base64.b64decode(part + b"==") for part in text.split(b"=") if part)
