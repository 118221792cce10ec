"""`hybrid-stokes probe`: the flow at points or along a line, from a folder of results."""

import argparse
import math
import re
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from ..support.text import as_notes, point_text
from .report import probe_table
from .solve import number


def add_parser(commands: Any) -> argparse.ArgumentParser:
    text = "read the flow at points, or along a line, from a folder of results"
    parser = commands.add_parser("probe", help=text, description=text)
    parser.add_argument("results", metavar="DIR", type=Path, help="as `solve` wrote it")
    point: dict[str, Any] = {"metavar": "X,Y[,Z]", "type": _point}
    parser.add_argument("--at", **point, action="append", help="a point; may be repeated")
    line = parser.add_argument_group("or samples along a line, which are printed as CSV")
    line.add_argument("--start", **point)
    line.add_argument("--end", **point)
    line.add_argument("--points", metavar="N", type=number, help="how many; default: 101")
    return parser


def _point(text: str) -> list[float]:
    try:
        point = [float(part) for part in re.split(r"\s*,\s*|\s+", text.strip("()[] "))]
    except ValueError:
        point = []
    if len(point) not in (2, 3) or not all(map(math.isfinite, point)):
        raise argparse.ArgumentTypeError(f"write {text!r} as a point, such as 0.5,0.25")
    return point


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from ..output.tables import as_csv, strict
    from ..solution import LINE_POINTS
    from .load import load

    of_line = any(flag is not None for flag in (args.start, args.end, args.points))
    if of_line == bool(args.at) or (of_line and not (args.start and args.end)):
        raise InputError("give either points with --at, or a line with both --start and --end.")
    solution = load(args.results)
    dim = solution._mesh.dim
    for point in args.at or (args.start, args.end):
        if len(point) != dim:
            raise InputError(
                f"the point {point_text(point)} has {len(point)} coordinates, and the mesh is "
                f"{dim}D. Give {dim}, with commas between them and a point in each decimal."
            )
    if args.at:
        summary = solution.summary(args.at)
        found = {key: summary[key] for key in ("probes", "notes")}
        return found, f"{probe_table(found['probes'])}\n\n{as_notes(found['notes'])}".rstrip()
    samples = solution.sample(
        args.start, args.end, LINE_POINTS if args.points is None else args.points
    )
    if all(map(math.isnan, samples["pressure"])):
        raise InputError("the line lies wholly outside the mesh. Move it into the fluid.")
    return strict({key: values.tolist() for key, values in samples.items()}), as_csv(samples)
