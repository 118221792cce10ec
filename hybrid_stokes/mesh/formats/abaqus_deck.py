"""The keywords of an Abaqus input deck, with its included files in place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...support.errors import InputError
from ...support.text import decode
from .files import contents

_MOST_INCLUDES = 1000
_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
_INCLUDE = re.compile(r"^[ \t]*\*(include[ \t]*,.*)$", re.MULTILINE | re.IGNORECASE)
# A keyword's line goes on after a last comma, if the next line holds more of its parameters.
_KEYWORD = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=))*.*)$", re.MULTILINE)
_FIELD = re.compile(r'(?:"[^"\n]*"|[^,\n"])+')


@dataclass(frozen=True)
class Keyword:
    """A line that starts with a star, and the lines of data after it."""

    name: str  # in capitals, with no spaces; so are the keys of `parameters`
    parameters: dict[str, str]
    data: str


def fields(text: str) -> list[str]:
    """The words between commas and line ends, without their quotes."""
    words = (word.strip().replace('"', "") for word in _FIELD.findall(text))
    return [word for word in words if word]


def keywords(path: Path, raw: bytes) -> Iterator[Keyword]:
    files = _Files(path.parent)
    _, *parts = _KEYWORD.split(files.expanded(raw, path.parent))
    for line, data in zip(parts[::2], parts[1::2], strict=True):
        name, parameters = _parsed(line)
        if "INPUT" in parameters and name in ("NODE", "ELEMENT"):
            data = files.included(parameters["INPUT"], path.parent)
        yield Keyword(name, parameters, data)


def _parsed(line: str) -> tuple[str, dict[str, str]]:
    pairs = [word.partition("=") for word in fields(line) or [""]]
    name, *keys = ("".join(key.split()).upper() for key, _, _ in pairs)
    return name, {key: value.strip() for key, (_, _, value) in zip(keys, pairs[1:], strict=True)}


class _Files:
    """Reads the files that a deck names, and counts them, since they may name each other."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.count = folder, 0
        self.open: list[Path] = []

    def expanded(self, raw: bytes, folder: Path) -> str:
        def text_of(line: re.Match[str]) -> str:
            return self.included(_parsed(line[1])[1].get("INPUT", ""), folder)

        return _INCLUDE.sub(text_of, _COMMENT.sub("", decode(raw)))

    def included(self, name: str, folder: Path) -> str:
        """A name starts at the deck's folder, or else at that of the file which gives it."""
        name = name.replace("\\", "/").replace("\0", "")
        path = self.folder / name if (self.folder / name).is_file() else folder / name
        self.count += 1
        if path.resolve() in self.open or self.count > _MOST_INCLUDES or len(self.open) > 50:
            raise InputError(
                f"the deck includes {name!r} in a circle, or over {_MOST_INCLUDES} files in all. "
                "Write the mesh as one file."
            )
        self.open.append(path.resolve())
        text = self.expanded(contents(path, f"its included file {name!r}", empty=True), path.parent)
        self.open.pop()
        return text
