"""Users' text: decoding it, matching names, and showing it."""

import codecs
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import starmap

from .errors import InputError

_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class UnknownName(InputError):
    """A name that is none of the known ones."""

    what = ""  # the kind of thing that it should name


def decode(raw: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(raw) >= 4 and raw[1] == raw[3] == 0 != raw[0]:
        encoding = "utf-16-le"
    elif len(raw) >= 4 and raw[0] == raw[2] == 0 != raw[1]:
        encoding = "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig":  # a letter from another editor must not spoil the others
            text = raw.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
        else:
            text = raw.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def match_name(name: object, known: Iterable[str], what: str, cure: str = "") -> str:
    """The known name that `name` means, in any letter case; else refuse with the nearest one."""
    known = list(known)
    if name in known:
        return str(name)
    alike = [candidate for candidate in known if _folded(candidate) == _folded(str(name))]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f"the {what} {name!r} could be {listed(alike, 'or')}. Match the case.")
    parts = [f"unknown {what} {name!r}."]
    if near := near_name(str(name), known):
        parts.append(f"Did you mean {near!r}?")
    if known:
        parts.append(f"Choose from {listed(known, 'or')}.")
    error = UnknownName(" ".join([*parts, cure]).strip())
    error.what = what
    raise error


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def near_name(name: str, known: Iterable[str]) -> str | None:
    """The one known name that `name` may be a slip of the finger for, or the start of.

    Names that are merely alike are often opposites: inflow and outflow, slip and noslip.
    """
    known = list(known)
    word, *words = (re.sub(r"[\s_-]", "", _folded(each)) for each in [name, *known])
    for is_near in (str.__eq__, _one_slip, lambda a, b: len(a) > 2 and b.startswith(a)):
        near = [each for each, other in zip(known, words, strict=True) if is_near(word, other)]
        if near:
            return near[0] if len(near) == 1 else None
    return None


def _one_slip(a: str, b: str) -> bool:
    """One letter is added, lost or changed, or two are swapped. A prefix may negate, so is none."""
    if min(len(a), len(b)) < 3 or a[1:] == b or b[1:] == a:
        return False
    while a and a[:1] == b[:1]:
        a, b = a[1:], b[1:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a[1::-1] + a[2:] == b


def listed(names: Iterable[str], last: str = "and") -> str:
    """'a', 'b' and 'c'."""
    *first, final = [repr(name) for name in names]
    return f"{', '.join(first)} {last} {final}" if first else final


def printable(text: str) -> str:
    """The text with control characters escaped, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def table(rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Aligned columns: the first `left` to the left, and the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def padded(index: int, cell: str) -> str:
        space = " " * (widths[index] - _width(cell))
        return cell + space if index < left else space + cell

    return "\n".join("  ".join(starmap(padded, enumerate(row))).rstrip() for row in cells)


def _width(text: str) -> int:
    """In a terminal's columns."""
    letters = (c for c in text if unicodedata.category(c) != "Mn")
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in letters)


def as_notes(sentences: Iterable[str]) -> str:
    wrapper = textwrap.TextWrapper(100, "Note: ", " " * 6, break_on_hyphens=False)
    return "\n".join(wrapper.fill(printable(sentence)) for sentence in sentences)


def point_text(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"
