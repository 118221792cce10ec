"""A case file's text as nested dictionaries, and what to say when it is not TOML."""

import contextlib
import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from ..support.text import decode
from .case_keys import KEYS
from .expressions import decimal_comma

MAX_BYTES = 10_000_000

_QUOTED_OR_COMMENT = re.compile(
    r'"{3}(?:\\[\s\S]|[^\\])*?"{3}|\'{3}[\s\S]*?\'{3}|'
    r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*'
)
_TOKEN = re.compile(rf"""{_QUOTED_OR_COMMENT.pattern}|[^][(){{}}=,\n"'#]+|[\s\S]""")
_NAMED_TABLES = "|".join(header[1:-6] for header in KEYS if header.endswith(".NAME]"))
_UNQUOTED_NAME = re.compile(rf"""^([ \t]*\[(?:{_NAMED_TABLES})\.)([^\]\["'\n]+)\]""", re.I | re.M)
_UNQUOTED_KEY = re.compile(r"^([ \t]*)(\w+)(?=[ \t]*=)", re.M)
_FILE_NAME = re.compile(r'\bfile[ \t]*=[ \t]*"[^"\n]*"', re.I)
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")

# The first pattern that a faulty line matches, outside its strings, says what is wrong with it.
_HINTS = {
    r"[“”„‘’]": 'Use straight quotes: ".',
    r"\$MeshFormat|<\?xml|<VTKFile": "This is a mesh. Name it in a case file: hybrid-stokes init.",
    r"^[^=]*[^\x00-\x7f]": "It has a character that is not ASCII outside quotes. Type it again.",
    r"^[\w .-]+(:|$)": "Write a key and its value as in: viscosity = 1e-3.",
    r"^```": "Remove the lines of backquotes round the case.",
    r"^(;|//|%|!)": "Start a comment with #.",
}


def read_tables(path: Path) -> tuple[dict[str, Any], str, list[str]]:
    """The tables of a case file, or of the case in a summary.json; the file's text; and notes."""
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the case file: {error.strerror}. "
            "Check the path, or write a first case with: hybrid-stokes init"
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"this is too large for a case file; the limit is {MAX_BYTES} bytes.")
    text = decode(raw)
    try:
        tables = (_from_summary if path.suffix.lower() == ".json" else _from_toml)(text)
    except RecursionError:
        raise InputError("its lists or tables are nested far too deep for a case file.") from None
    return tables, text, _encoding_notes(raw)


def _encoding_notes(raw: bytes) -> list[str]:
    """No file says which code page it is in, so show the guess where it matters."""
    lines = [] if b"\0" in raw else raw.splitlines()
    for number, line in enumerate(lines, 1):
        try:
            line.partition(b"#")[0].decode()
        except UnicodeDecodeError:
            return [
                f"Line {number} of the case is not UTF-8, so it was read as Windows-1252: "
                f"{decode(line).strip()[:60]!r}. If that spoils a name, save the case as UTF-8."
            ]
    return []


def comma_hint(text: str) -> str:
    """A sentence on the first number in this TOML that may have a decimal comma, if any."""
    found = re.search(r"(?<![0-9.])[0-9]+,[0-9]+(?![0-9.])", _QUOTED_OR_COMMENT.sub("", text))
    return decimal_comma(found[0]) if found else ""


def _from_summary(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(text)["case"])
    except (ValueError, KeyError, TypeError):
        raise InputError("this is no summary.json of `solve`. Give one, or a TOML case.") from None


def _from_toml(text: str) -> dict[str, Any]:
    # TOML wants quotes around Top Wall and entrée, and reads the \n of meshes\new.msh as a newline.
    mended = _FILE_NAME.sub(lambda m: _BACKSLASH.sub(r"\\\\", m[0]), text)
    mended = "".join(map(_with_plain_spaces, _TOKEN.findall(mended)))
    mended = _UNQUOTED_NAME.sub(lambda m: f"{m[1]}'{m[2].strip()}']", mended)
    mended += "\n"  # so that a fault on the last line has a line number
    with contextlib.suppress(ValueError):
        return tomllib.loads(mended)
    mended = _UNQUOTED_KEY.sub(lambda m: m[0] if m[2].isascii() else f"{m[1]}'{m[2]}'", mended)
    try:
        return tomllib.loads("".join(_with_quoted_values(mended)))
    except ValueError as error:
        raise InputError(_explain(str(error), text)) from None


def _with_plain_spaces(token: str) -> str:
    """Text from a web page or a word processor has spaces that do not break, or do not show."""
    if token[0] in "\"'":
        return token
    return re.sub(r"[^\S\n\t ]", " ", re.sub("[\u200b\u2060\ufeff]", "", token))


def _with_quoted_values(text: str) -> Iterator[str]:
    """The text in parts, with quotes round each value that TOML would refuse, such as 1/100."""
    nest: list[str] = []  # the lists and inline tables that are open
    value: list[str] | None = None  # so far
    brackets = 0
    for token in _TOKEN.findall(text):
        line_ends = token[0] in "\n#"
        if value is not None:
            opens = token in ("[", "{") and not "".join(value).strip()
            if not (line_ends or opens or (nest and not brackets and token in (",", "]", "}"))):
                value.append(token)
                brackets += (token == "(") - (token == ")")
                continue
            yield _quoted("".join(value))
            nest += [token] * opens
        yield token
        if nest and token in ("]", "}"):
            nest.pop()
        in_list = nest[-1:] == ["["] and (line_ends or token in ("[", ","))
        value, brackets = [] if in_list or token == "=" else None, 0


def _quoted(value: str) -> str:
    bare = value.strip()
    # The 05 of [0,05] must stay a fault.
    if not bare or re.search("^0[0-9]|[\"'“”„‘’]", bare):
        return value
    if bare.lower() in ("true", "false"):
        return value.lower()
    try:
        tomllib.loads(f"key = {bare}")
    except ValueError:
        return json.dumps(bare, ensure_ascii=False)
    return value


def _explain(error: str, text: str) -> str:
    cause, _, place = error.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    if found is None:
        return f"this is not valid TOML: {cause[:100]}. Is a bracket or a quote left open?"
    line = text.split("\n")[int(found[1]) - 1].strip(" \t")
    bare = _QUOTED_OR_COMMENT.sub("", line)
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, bare)]
    if cause.startswith("Cannot"):
        hints = ["It repeats an earlier key or table. Keep one."]
    hint = next(iter(hints), "") or comma_hint(line) or f"{cause[:100]}."
    return f"line {found[1]} is not valid TOML: {line[:60]!r}. {hint}"
