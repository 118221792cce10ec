"""Finding OpenFOAM's polyMesh folder, and its files."""

from pathlib import Path

from ...support.errors import InputError

REQUIRED = ("points", "faces", "owner", "neighbour", "boundary")
ZONES = ("cellZones", "faceZones")


def folder_of(path: Path) -> Path | None:
    """The polyMesh that a folder, a .foam file or one of its own files stands for; else None."""
    if path.is_file() and path.name.removesuffix(".gz") in REQUIRED + ZONES:
        return path.parent
    if path.is_file() and path.suffix.lower() in (".foam", ".openfoam"):
        path = path.parent
    elif not path.is_dir():
        return None
    for folder in (path, path / "polyMesh", path / "constant" / "polyMesh"):
        if any(file_in(folder, name).is_file() for name in REQUIRED):
            return folder
    if regions := sorted(path.glob("constant/*/polyMesh")):
        cure = f"Give the fluid's own, such as {str(regions[0].relative_to(path))!r} in it."
    elif (path / "processor0").is_dir():
        cure = "Join the processors' parts with reconstructParMesh -constant."
    elif (path / "system").is_dir():
        cure = "Make the mesh first, with blockMesh for example."
    else:
        cure = "Give the mesh file itself."
    raise InputError(f"this is a folder or a case without OpenFOAM's constant/polyMesh. {cure}")


def file_in(folder: Path, name: str) -> Path:
    """The plain file, or else the compressed one if there is one."""
    plain, packed = folder / name, folder / f"{name}.gz"
    return packed if packed.exists() and not plain.exists() else plain


def later_meshes(folder: Path) -> list[str]:
    """The time folders that have a mesh of their own, if `folder` is the constant one."""
    constant = folder.resolve().parent
    found = constant.parent.glob("[0-9]*/polyMesh/points*") if constant.name == "constant" else []
    return sorted({path.parents[1].name for path in found})
