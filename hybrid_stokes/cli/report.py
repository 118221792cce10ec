"""Text for the terminal: the report of a solve."""

from pathlib import Path
from typing import Any

from ..support.text import as_notes, printable, table
from .mesh import box_text


def solve_report(summary: dict[str, Any], *, picked: bool, directory: Path) -> str:
    sections = [
        _overview(summary, picked),
        _boundaries(summary["boundaries"]),
        probe_table(summary["probes"]),
        _errors(summary["errors"]),
        as_notes(summary["notes"]),
        f"Results are in {printable(str(directory))}",
    ]
    return "\n\n".join(filter(None, sections))


def _overview(summary: dict[str, Any], picked: bool) -> str:
    scheme = f"{summary['scheme']}{' (picked to fit the mesh)' * picked}"
    solver = [summary["solver"], _count(summary["iterations"], "iteration")]
    solver += [_count(summary["ranks"], "rank"), f"{summary['solve_seconds']:.2f} s"]
    if "newton_iterations" in summary:
        solver.insert(1, _count(summary["newton_iterations"], "Newton step"))
    steps = _count(summary.get("steps", 0), "step")
    rows = [
        ("scheme", f"{scheme}, degree {summary['degree']}"),
        ("mesh", f"{_count(summary['cells'], 'cell')}, h = {summary['h']:.3g}"),
        ("extent", box_text(summary["extent"])),
        ("unknowns", f"{summary['unknowns']:,} in the global system"),
        ("solver", ", ".join(solver)),
        ("time", f"t = {summary['time']:.12g}, after {steps}" if "time" in summary else ""),
        ("greatest speed", f"{summary['max_speed']:.4g}"),
        ("Reynolds number", "" if summary["reynolds"] is None else f"{summary['reynolds']:.3g}"),
        ("divergence", f"{summary['divergence']:.1e}"),
        ("normal jump", f"{summary['normal_jump']:.1e}"),
    ]
    return table([row for row in rows if row[1]], left=2)


def _boundaries(boundaries: dict[str, dict[str, Any]]) -> str:
    """Names for the same faces share a row."""
    rows = []
    for name, entry in boundaries.items():
        if entry["same_as"] is None:
            others = ", ".join(key for key, other in boundaries.items() if other["same_as"] == name)
            numbers = _numbers(entry["flux"], entry["mean_pressure"], *entry["force"])
            rows.append([f"{name} ({others})" if others else name, entry["condition"], *numbers])
    if not rows:
        return ""
    header = ["boundary", "condition", "flux out", "mean pressure"]
    return table([[*header, *_components("force", len(rows[0]) - len(header))], *rows], left=2)


def probe_table(probes: list[dict[str, Any]]) -> str:
    if not probes:
        return ""
    header = ["probe", *_components("velocity", len(probes[0]["point"])), "pressure"]
    places = [f"({', '.join(f'{x:g}' for x in probe['point'])})" for probe in probes]
    values = [_numbers(*probe["reconstruction"], probe["pressure"]) for probe in probes]
    return table([header, *([place, *row] for place, row in zip(places, values, strict=True))])


def _errors(errors: dict[str, float]) -> str:
    rows = [(name, f"{value:.4e}") for name, value in errors.items()]
    return table([("error", ""), *rows]) if rows else ""


def _components(name: str, dim: int) -> list[str]:
    return [f"{name} {axis}" for axis in "xyz"[:dim]]


def _numbers(*values: float) -> list[str]:
    return [f"{value + 0.0:.6e}" for value in values]


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
