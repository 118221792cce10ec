"""Opening files, and parsing those that are XML."""

import gzip
import io
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ...support.errors import InputError
from ...support.text import decode
from .elements import damaged

# Compressed data may unpack to this many bytes, and this many more for each byte of the file.
FREE_BYTES, MAX_EXPANSION = 2**28, 200


def require_file(path: Path, called: str, empty: bool = False) -> None:
    """Refuse all but an ordinary file with something in it: a pipe or a device might never end."""
    try:
        if path.is_dir():
            raise InputError(f"{called} is a folder. Give the mesh file itself.")
        if not path.exists():
            raise InputError(f"{called} does not exist. Check its name and its folder.")
        if not path.is_file():
            raise InputError(f"{called} is not an ordinary file. Save the mesh to one.")
        with path.open("rb") as file:
            if not file.read(1) and not empty:
                raise InputError(f"{called} is empty. Save or copy the mesh again.")
    except OSError as error:
        raise InputError(f"{called} cannot be read: {error.strerror}.") from None


def contents(path: Path, called: str, empty: bool = False) -> bytes:
    """The bytes of a file, unpacked if it is a .gz file. `empty` says whether it may have none."""
    require_file(path, called, empty)
    raw = path.read_bytes()
    if path.suffix.lower() != ".gz" or not raw.startswith(b"\x1f\x8b"):
        return raw
    allowed, parts = FREE_BYTES + MAX_EXPANSION * len(raw), []
    try:
        with gzip.open(io.BytesIO(raw)) as file:
            while allowed >= 0 and (part := file.read(2**24)):
                parts.append(part)
                allowed -= len(part)
    except (OSError, EOFError, zlib.error):
        raise damaged(f"{called} cannot be unpacked") from None
    if allowed < 0:
        raise InputError(f"{called} unpacks to over {MAX_EXPANSION} times its size. Use gunzip.")
    return b"".join(parts)


def padded_names(raw: bytes, width: int) -> list[str]:
    """Names of `width` bytes each, which end at a zero byte or are filled up with spaces."""
    fields = (raw[start : start + width] for start in range(0, len(raw), max(width, 1)))
    return [decode(field.partition(b"\0")[0]).strip() for field in fields]


def parse_xml(raw: bytes) -> Element:
    """The root of a document. Entities are refused, since they can expand without bound."""

    def refuse(*_: object) -> None:
        raise InputError("the file declares XML entities, which are not read. Write them out.")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(decode(raw).strip(), True)
    except expat.ExpatError as error:
        raise damaged(f"the XML is broken ({error})") from None
    return builder.close()


def child(parent: Element, path: str) -> Element:
    found = parent.find(path)
    if found is None:
        raise damaged(f"<{parent.tag[:40]}> has no {path}")
    return found


def whole_number(element: Element, attribute: str, default: str = "") -> int:
    text = element.get(attribute, default).strip()
    if not (text.isdecimal() and len(text) < 19):
        raise damaged(f"{attribute} of <{element.tag}> is {text[:40]!r}, not a count")
    return int(text)
