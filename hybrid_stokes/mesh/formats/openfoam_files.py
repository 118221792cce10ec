"""The syntax of OpenFOAM's files: dictionaries, and lists that are text or binary."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ...support.text import decode
from .elements import damaged
from .files import contents
from .streams import counted_rows, integers, parse_numbers

_COMMENT = rb"//[^\n]*|/\*.*?\*/"
_BLANK = re.compile(rb"(?:\s+|" + _COMMENT + rb")*+", re.DOTALL)
_TOKEN = re.compile(rb'"[^"]*"|[(){};]|(?:[^\s(){};"/]|/(?![/*]))+')
_NAME = re.compile(rb'"[^"]*"|(?:[^\s{};"/]|/(?![/*]))+')  # it may hold brackets
_NESTED_END = re.compile(rb"\)\s*\)")
_LISTS = {"List<label>": "label", "List<scalar>": "scalar", "List<bool>": "bool"}
_DEEPEST = 20

type Dictionary = dict[str, Any]


class FoamFile:
    """A file that is read from front to back. Making it reads its header."""

    def __init__(self, path: Path) -> None:
        self.where = f"the file {path.name!r}"
        self.raw, self.at = contents(path, f"its file {path.name!r}"), 0
        if not re.search(rb"format\s+binary", self.raw[:4096]):
            self.raw = re.sub(_COMMENT, b" ", decode(self.raw).encode(), flags=re.DOTALL)
        self.binary = False
        if self.token() != "FoamFile":
            raise InputError(f"{self.where} is not OpenFOAM's: it does not start with FoamFile.")
        self.header = {key: " ".join(words) for key, words in self._words(self.dictionary())}
        self.binary = self.header.get("format") == "binary"
        machine = self.header.get("arch", "")
        self.order = ">" if "MSB" in machine else "<"
        stated = {kind: int(n) // 8 for kind, n in re.findall(r"(label|scalar)=(32|64)", machine)}
        # Not every version states the widths. The first that fits a list is then the right one.
        self.widths = {"label": [8, 4], "scalar": [8, 4], "bool": [1]}
        self.widths |= {kind: [width] for kind, width in stated.items()}

    @staticmethod
    def _words(entries: Dictionary) -> list[tuple[str, list[str]]]:
        return [(key, words) for key, words in entries.items() if isinstance(words, list)]

    def token(self, pattern: re.Pattern[bytes] = _TOKEN) -> str:
        """The next word, quoted text or bracket."""
        self.at = _skip(self.raw, self.at)
        if not (match := pattern.match(self.raw, self.at) or _TOKEN.match(self.raw, self.at)):
            raise damaged(f"{self.where} ends early")
        self.at = match.end()
        return decode(match[0]).strip('"')

    def _next_is(self, mark: bytes) -> bool:
        return self.raw.startswith(mark, _skip(self.raw, self.at))

    def _expect(self, mark: str) -> None:
        if (found := self.token()) != mark:
            raise damaged(f"{self.where} has {found[:20]!r} where {mark!r} belongs")

    def _count(self) -> int | None:
        """The length that stands before a list, which text may leave out."""
        if self._next_is(b"("):
            return None
        if not re.fullmatch(r"[0-9]{1,15}", word := self.token()):
            raise damaged(f"{self.where} has {word[:20]!r} where the length of a list belongs")
        return int(word)

    def dictionary(self, depth: int = 0) -> Dictionary:
        """Each entry is a dictionary, an array, or a list of words."""
        self._expect("{")
        entries: Dictionary = {}
        while (key := self.token()) != "}":
            if key.startswith("#") or depth > _DEEPEST:
                raise InputError(
                    f"{self.where} has directives or deep nesting, which are not read. "
                    "Write its entries out in full."
                )
            if key != ";":
                entries[key] = (
                    self.dictionary(depth + 1) if self._next_is(b"{") else self._value(key)
                )
        return entries

    def _value(self, key: str) -> Array | list[str]:
        if key.endswith("Labels") and not self._next_is(b"List"):
            return self.numbers("label")
        words = []
        while (word := self.token()) != ";":
            if word in _LISTS:
                return self.numbers(_LISTS[word]) if word != "List<bool>" else self._flags()
            words.append(word)
        return words

    def _flags(self) -> Array | list[str]:
        """Text may spell them as words."""
        return self.numbers("bool") if self.binary else self._value("")

    def dictionaries(self) -> list[tuple[str, Dictionary]]:
        """A list of named dictionaries, such as patches or zones."""
        count, entries = self._count(), []
        if count == 0:
            return []
        self._expect("(")
        while not self._next_is(b")"):
            entries.append((self.token(_NAME), self.dictionary()))
        if count not in (None, len(entries)):
            raise damaged(f"{self.where} does not hold as many entries as it announces")
        return entries

    def numbers(self, kind: str, width: int = 1) -> Array:
        """A list of labels or scalars, each `width` numbers wide, as a flat array."""
        count = self._count()
        if count == 0 and not self._next_is(b"("):
            return np.zeros(0, dtype=np.int64)
        if count is not None and self._next_is(b"{") and width == 1:  # one value for all
            self._expect("{")
            if count > 64 * len(self.raw):
                raise damaged(f"{self.where} announces a list of {count} values")
            values = np.repeat(parse_numbers(self.token(), self.where), count)
            self._expect("}")
        elif self.binary and count is not None:
            values = self._bytes(kind, count * width)
        else:
            values = self._text(nested=width > 1)
        if len(values) != (len(values) // width if count is None else count) * width:
            raise damaged(f"{self.where} does not hold as many values as it announces")
        return values.astype(np.float64) if kind == "scalar" else integers(values, self.where)

    def _bytes(self, kind: str, count: int) -> Array:
        self._expect("(")
        for width in self.widths[kind]:
            if not self.raw.startswith(b")", self.at + count * width):
                continue
            code = f"{self.order}{'f' if kind == 'scalar' else 'i'}{width}"
            values = np.frombuffer(self.raw, code, count, self.at)
            # A byte of data may look like the bracket. But two labels read as one are huge.
            if kind == "scalar" or np.all((values >= -1) & (values < 2**31)):
                self.at += count * width + 1
                self.widths[kind] = [width] if count else self.widths[kind]
                return values
        raise damaged(f"{self.where} does not hold as many values as it announces")

    def _text(self, nested: bool) -> Array:
        """All the numbers up to the bracket that ends the list."""
        self._expect("(")
        if nested and not self._next_is(b")"):
            end = match.end() - 1 if (match := _NESTED_END.search(self.raw, self.at)) else -1
        else:
            end = self.raw.find(b")", self.at)
        if end < 0:
            raise damaged(f"{self.where} ends early")
        text, self.at = self.raw[self.at : end], end + 1
        return parse_numbers(text.translate(bytes.maketrans(b"()", b"  ")), self.where)

    def faces(self) -> Ragged:
        """A list of faces, each with its length; or a compact one, of offsets and then points."""
        if "Compact" in self.header.get("class", ""):
            offsets, values = self.numbers("label"), self.numbers("label")
            ends = offsets[:1].tolist(), offsets[-1:].tolist()
            if ends != ([0], [len(values)]) or (np.diff(offsets) < 0).any():
                raise damaged(f"the offsets in {self.where} do not fit its faces")
            return Ragged(values, offsets)
        count = self._count()
        if count is None:
            raise damaged(f"{self.where} does not give the count of its faces")
        if self.binary:
            self._expect("(")
            rows = [self.numbers("label") for _ in range(count)]
            return Ragged.join([Ragged.from_table(row[None]) for row in rows])
        values = integers(self._text(nested=True), self.where)
        faces, end = counted_rows(values, count, self.where)
        if end < len(values):
            raise damaged(f"{self.where} holds more than it announces")
        return faces


def _skip(raw: bytes, at: int) -> int:
    """Where the spaces and comments end that start at this position."""
    match = _BLANK.match(raw, at)
    return match.end() if match else at
