"""`hybrid-stokes init`: write a commented case to start from."""

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from ..support.text import printable


def add_parser(commands: Any) -> argparse.ArgumentParser:
    text = "write a commented case file that solves as it is"
    parser = commands.add_parser("init", help=text, description=text)
    parser.add_argument(
        "case", metavar="CASE", type=Path, nargs="?", default="case.toml", help="default: case.toml"
    )
    parser.add_argument(
        "--mesh", metavar="FILE", type=Path, help="for this mesh and its boundaries"
    )
    return parser


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from mpi4py import MPI

    from ..support.parallel import on_root

    comm = MPI.COMM_WORLD
    path = on_root(comm, lambda: args.case / "case.toml" if args.case.is_dir() else args.case)
    if args.mesh is None:
        text = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    else:
        text = _for_mesh(args.mesh, path.parent)
    on_root(comm, lambda: _write(path, text))
    advice = "Solve it" if args.mesh is None else "Check its conditions, and solve it"
    report = f"Wrote {path}. {advice} with: hybrid-stokes solve {shlex.quote(str(path))}"
    return {"case": str(path)}, printable(report)


def _for_mesh(file: Path, folder: Path) -> str:
    """Collective."""
    from ..mesh.read import read_mesh
    from ..output.survey import survey
    from .first_case import first_case

    mesh = read_mesh(file)
    name = os.path.relpath(file.parent.resolve() / file.name, folder.resolve())
    try:
        name = os.fsencode(name).decode()
    except UnicodeDecodeError:
        raise InputError(f"a case cannot hold {name!r}, which is not UTF-8. Rename it.") from None
    return first_case(name, survey(mesh), mesh._inner_faces)


def _write(path: Path, text: str) -> None:
    try:
        with open(path, "xb") as file:
            file.write(text.encode())
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is. Give another name.") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another name.") from None
