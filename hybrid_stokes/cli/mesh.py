"""`hybrid-stokes mesh`: what a mesh file holds, before any solve."""

import argparse
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..support.text import as_notes, listed, point_text, printable, table


def add_parser(commands: Any) -> argparse.ArgumentParser:
    text = "show a mesh file's extent, cells and groups, and draw them"
    parser = commands.add_parser("mesh", help=text, description=text)
    parser.add_argument("file", metavar="FILE", type=Path, help="a mesh file")
    parser.add_argument("--output", metavar="DIR", type=Path, help="default: NAME-mesh, here")
    return parser


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from ..mesh.inner_faces import open_face_notes
    from ..mesh.read import read_mesh
    from ..output.folder import results_folder
    from ..output.mesh_picture import mesh_picture
    from ..output.survey import survey

    mesh = read_mesh(args.file)
    found = survey(mesh)
    found["notes"] += open_face_notes(mesh._inner_faces)
    figure = mesh_picture(mesh, found)
    directory = args.output or Path(f"{Path(os.path.abspath(args.file)).stem}-mesh")
    with results_folder(directory, mesh.comm) as folder:
        if figure is not None:
            (folder / "mesh.png").write_bytes(figure._repr_png_())
    picture = str(directory / "mesh.png")
    return found | {"picture": picture}, f"{_report(found)}\n\nThe picture is {printable(picture)}"


def box_text(extent: list[list[float]]) -> str:
    """As in: x = 0, y from 0 to 1."""
    size = max(high - low for low, high in zip(*extent, strict=True))
    parts = []
    for name, low, high in zip("xyz", *extent, strict=False):
        if high - low <= 1e-12 * size:
            parts.append(f"{name} = {low * (abs(low) > 1e-12 * size) + 0.0:.6g}")
        else:
            digits = 6 + max(0, int(math.log10(max(abs(low), abs(high)) / (high - low))) - 2)
            low, high = (end * (abs(end) > 1e-12 * (high - low)) + 0.0 for end in (low, high))
            parts.append(f"{name} from {low:.{digits}g} to {high:.{digits}g}")
    return ", ".join(parts)


def _report(found: dict[str, Any]) -> str:
    area, volume = ("length", "area") if found["dim"] == 2 else ("area", "volume")
    kinds = ", ".join(
        f"{count:,} {_plural(name) if count > 1 else name}"
        for name, count in found["kinds"].items()
    )
    place = point_text(found["flattest_at"])
    overview = [
        ("extent", f"{found['dim']}D, {box_text(found['extent'])}"),
        (volume, f"{found['volume']:.6g}"),
        ("cells", f"{kinds}; h = {found['h']:.3g}"),
        ("flatness", f"up to {found['flatness']:.3g} to 1, at {place}"),
    ]
    unnamed = [("(no name)", found["unnamed"])] if found["unnamed"] else []
    boundaries = _groups([*found["boundaries"].items(), *unnamed], "faces", "area")
    regions = _groups([*found["regions"].items()], "cells", "volume")
    sections = [
        table(overview, left=2),
        _table([["boundary", "number", "faces", area, "place"], *boundaries]),
        _table([["region", "number", "cells", volume, "place"], *regions]) if regions else "",
        as_notes([*found["notes"], *_overlaps(found["boundaries"])]),
    ]
    return "\n\n".join(filter(None, sections))


def _plural(kind: str) -> str:
    return f"{kind[:-2]}a" if kind.endswith("hedron") else f"{kind}s"


def _groups(groups: list[tuple[str, dict[str, Any]]], count: str, size: str) -> list[list[str]]:
    return [
        [
            name,
            "" if entry.get("number") is None else str(entry["number"]),
            f"{entry[count]:,}",
            f"{entry[size]:.6g}",
            box_text(entry["extent"]),
        ]
        for name, entry in groups
    ]


def _table(rows: list[list[str]]) -> str:
    """With the last column to the left."""
    lines = table([row[:-1] for row in rows]).split("\n")
    return "\n".join(f"{line}  {row[-1]}" for line, row in zip(lines, rows, strict=True))


def _overlaps(boundaries: dict[str, Any]) -> Iterator[str]:
    told = set()
    for name in sorted(boundaries, key=lambda name: -boundaries[name]["area"]):
        told.add(name)
        if others := [other for other in boundaries[name]["overlaps"] if other not in told]:
            yield f"The boundary {name!r} shares faces with {listed(others)}."
