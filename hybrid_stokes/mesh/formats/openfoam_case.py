"""Finding OpenFOAM's polyMesh folder, and its files."""

import re
from pathlib import Path

from ...support.errors import InputError
from ...support.text import listed

REQUIRED = ("points", "faces", "owner", "neighbour", "boundary")
ZONES = ("cellZones", "faceZones")
_TIME = re.compile(r"[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")


def folder_of(path: Path) -> Path | None:
    """The polyMesh that a folder, a .foam file or one of its own files stands for; else None."""
    if path.is_file() and path.name.removesuffix(".gz") in REQUIRED + ZONES:
        return path.parent
    if path.is_file() and path.suffix.lower() in (".foam", ".openfoam"):
        path = path.parent
    elif not path.is_dir():
        return None
    # OpenFOAM starts from the mesh of time 0, where there is one.
    case = path / ("0" if _has(path / "0" / "polyMesh", "faces") else "constant")
    for folder in (path, path / "polyMesh", case / "polyMesh"):
        if any(_has(folder, name) for name in REQUIRED):
            return folder
    if regions := sorted(path.glob("constant/*/polyMesh")):
        cure = f"Give the fluid's own, such as {str(regions[0].relative_to(path))!r} in it."
    elif any(path.glob("processor*/")):
        cure = "Join the processors' parts with reconstructParMesh -constant."
    elif (path / "system").is_dir():
        cure = "Make the mesh first, with blockMesh for example."
    else:
        cure = "Give the mesh file itself."
    raise InputError(f"this is a folder or a case without OpenFOAM's constant/polyMesh. {cure}")


def _file_in(folder: Path, name: str) -> Path:
    """The plain file, or else the compressed one if there is one."""
    plain, packed = folder / name, folder / f"{name}.gz"
    return packed if packed.exists() and not plain.exists() else plain


def files_of(folder: Path) -> dict[str, Path]:
    """The mesh's files by name, some of which may not exist.

    A time folder may hold only moved points, for the faces of an earlier time or of `constant`.
    `snappyHexMesh -overwrite` can leave its final points so, in the folder of time 0.
    """
    own, meshes = _instances(folder)
    faces = [mesh for time, mesh in meshes.items() if time <= own and _has(mesh, "faces")]
    points = folder
    if own < 0 and _has(start := meshes.get(0, folder), "points") and not _has(start, "faces"):
        points = start
    files = {name: _file_in(faces[-1] if faces else folder, name) for name in REQUIRED + ZONES}
    return files | {"points": _file_in(points, "points")}


def time_notes(folder: Path) -> list[str]:
    """On the case's other meshes, unless `folder` is that of a later time."""
    (own, meshes), used, notes = _instances(folder), files_of(folder)["points"].parent, []
    if used != folder:
        notes.append("The points are those in the time folder '0', as they are for OpenFOAM.")
    names = {time: f"{time:.12g}" if time >= 0 else "constant" for time in meshes}
    others = [names[time] for time, mesh in meshes.items() if mesh not in (used, folder)]
    if own <= 0 and others:
        notes.append(
            f"Warning: the mesh in {names[own]!r} is used, but the case has others in "
            f"{listed(others)}. To use one of these, give its polyMesh folder."
        )
    return notes


def _instances(folder: Path) -> tuple[float, dict[float, Path]]:
    """The folder's time, and the case's meshes of the same region by time. `constant` is -1."""

    def time_of(path: Path) -> float | None:
        return float(path.name) if _TIME.fullmatch(path.name) else {"constant": -1}.get(path.name)

    whole = folder.resolve()
    for instance in whole.parents[:2] if whole.name == "polyMesh" else ():
        if (own := time_of(instance)) is not None:
            below = whole.relative_to(instance)
            found = {time_of(other): other / below for other in instance.parent.glob("*/")}
            meshes = {
                t: mesh for t, mesh in found.items() if t is not None and _has(mesh, "points")
            }
            return own, dict(sorted((meshes | {own: folder}).items()))
    return -1, {-1: folder}


def _has(folder: Path, name: str) -> bool:
    return _file_in(folder, name).is_file()
