"""A case file, checked as far as it can be without its mesh; and its mesh and problem."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..mesh import formats
from ..mesh.families import family_mesh
from ..mesh.mesh import Mesh
from ..mesh.read import read_mesh
from ..physics.exact import ExactFlow
from ..physics.regions import Region
from ..problem import NavierStokesProblem, StokesProblem
from ..solution import LINE_POINTS
from ..support.errors import InputError
from ..support.parallel import on_root
from ..support.text import UnknownName
from .case_boundaries import check_boundaries, conditions, surfaces
from .case_keys import KEYS, checked
from .case_text import comma_hint, read_tables
from .case_values import subkey
from .formulas import ComponentError, Field, Formula, Parameters, replaced
from .memory_forecast import require_room

_DEFAULTS: dict[str, dict[str, Any]] = {
    "method": {"degree": 1, "conventions": "text"},
    "solver": {"kind": "auto", "condensation": "cellwise", "petsc": {}},
    "boundary": {},
    "output": {"probes": [], "lines": []},
}
_OF_READING = ("scale", "curved")  # the keys of [mesh] that `read_mesh` takes
_PROBLEMS = {"stokes": StokesProblem, "navier-stokes": NavierStokesProblem}
# The other keys at the top of a case are passed to the problem under their own names.
_TABLES = {header.strip("[]").partition(".")[0] for header in KEYS} | {"parameters", "equations"}


class Case:
    """A case file, with the command line's values over its own. All methods are collective.

    `tables` is the whole case with its defaults, in the file's own layout; read back, it is the
    same case. Its expressions are text, and `value` gives what they come to.
    """

    def __init__(
        self,
        path: Path,
        *,
        parameters: Iterable[tuple[str, str | float]] = (),
        scheme: str | None = None,
        degree: int | None = None,
        viscosity: float | None = None,
        mesh: Path | None = None,
        solver: str | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        self.path, self.comm, self._text = path, comm, ""
        overrides = {
            "method": _given(scheme=scheme, degree=degree),
            "solver": _given(kind=solver),
            **_given(viscosity=viscosity),
        }
        overrides = checked(overrides)
        settings = _settings(parameters)
        with self._blamed():
            tables, self._text, self.notes = on_root(comm, lambda: read_tables(path))
            tables = _resolved(checked(tables), overrides)
            if settings:
                tables["parameters"] = tables.get("parameters", {}) | settings
            if mesh is not None:
                kept = {k: v for k, v in tables["mesh"].items() if k in _OF_READING}
                tables["mesh"] = {"file": str(mesh), **kept}
            self.tables = replaced(tables, Formula, lambda formula: formula.written)
            names = Parameters(tables)
            tables.pop("parameters", None)
            self._values = replaced(tables, Formula, names.compiled)
            self.notes += names.notes(settings)
            _check_combinations(self.tables)
        if "file" in self.tables["mesh"]:
            folder = Path() if mesh is not None else path.parent
            self.tables["mesh"] |= on_root(comm, lambda: _located(self.tables["mesh"], folder))

    @property
    def name(self) -> str:
        """What to call its results: the file's stem, but `pipe` for some/pipe/case.toml."""
        folder = self.path.absolute().parent.resolve()
        generic = self.path.stem == "case" and folder != Path.cwd() and folder.name
        return folder.name if generic else self.path.stem

    def value(self, key: str, dim: int) -> Any:
        """A key or a whole table, with numbers and functions of x in place of expressions."""
        with self._blamed():
            return replaced(self._values[key], Field, lambda field: field.value(dim))

    def make_mesh(self, refinements: int = 0) -> Mesh:
        """The case's mesh, with its cells' size halved this many times."""
        table = dict(self._values["mesh"])
        if "file" in table:
            options = {key: table[key] for key in _OF_READING if key in table}
            mesh = read_mesh(self.tables["mesh"]["file"], **options, comm=self.comm)
            for _ in range(refinements):
                with self._blamed():
                    walls = surfaces(self._values["boundary"], mesh.dim, to_refine=True)
                mesh = mesh.refine(surfaces=walls)
            return mesh
        if "cells" in table:
            table["cells"] = _times(table["cells"], 2**refinements)
        elif "level" in table:
            table["level"] += refinements
        if "scale" in table:
            table["size"] = _times(table.get("size", 1), table.pop("scale"))
        with self._blamed():
            require_room(table, self._values["method"], self._values["solver"], self.comm)
            return family_mesh(**table, comm=self.comm)

    def make_problem(self, mesh: Mesh) -> StokesProblem:
        """The case's problem on this mesh."""
        values = {key: self.value(key, mesh.dim) for key in self._values}
        options = {key: value for key, value in values.items() if key not in _TABLES}
        exact = ExactFlow(**values["exact"]) if "exact" in values else None
        solver = values["solver"]
        try:
            return _PROBLEMS[values.get("equations", "stokes")](
                mesh,
                **options,
                **values["method"],
                exact=exact,
                regions={name: Region(**table) for name, table in values.get("region", {}).items()},
                bcs=conditions(values["boundary"], exact.velocity if exact else 0),
                surfaces=surfaces(self._values["boundary"], mesh.dim),
                solver=solver["kind"],
                condensation=solver["condensation"],
                # PETSc would take the word "true" after ksp_monitor for the name of a viewer.
                petsc_options={k: None if v is True else v for k, v in solver["petsc"].items()},
            )
        except UnknownName as error:
            if error.what == "boundary" and mesh.boundary_names:
                cure = 'faces, as in where = "x < 1e-9"'
            elif error.what == "region" and mesh.region_names:
                cure = 'cells, as in where = "x < 0.5"'
            else:
                raise
            raise InputError(f"{error} Or keep your name, and select its {cure}.") from None

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Name the file in what the block refuses."""
        try:
            yield
        except InputError as error:
            hint = ""
            if isinstance(error, ComponentError):
                lines = self._text.splitlines()
                hint = comma_hint("\n".join(line for line in lines if error.word in line.lower()))
            raise InputError(f"{self.path}: {error}{hint and ' Perhaps ' + hint}") from None


def _times(values: float | list[float], factor: float) -> float | list[float]:
    return [factor * value for value in values] if isinstance(values, list) else factor * values


def _settings(parameters: Iterable[tuple[str, str | float]]) -> dict[str, Formula]:
    """Those of --set. The last for each name holds, as with any flag."""
    settings: dict[str, Formula] = {}
    for name, value in parameters:
        if name in ("viscosity", "mesh", "solver"):
            raise InputError(f"--set is for names under [parameters]. Write --{name} {value}.")
        if name in KEYS[""]:
            raise InputError(
                f"--set is for names under [parameters], and {name} is a key. Change it in the "
                "case, or give it a parameter as its value."
            )
        settings |= checked({"parameters": {name: value}})["parameters"]
    return settings


def _given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value is not None}


def _resolved(tables: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    whole: dict[str, Any] = {**checked({"viscosity": 1, "mesh": {}}), **tables, **overrides}
    for key, defaults in _DEFAULTS.items():
        whole[key] = defaults | tables.get(key, {}) | overrides.get(key, {})
    whole["output"]["lines"] = [{"points": LINE_POINTS} | line for line in whole["output"]["lines"]]
    whole["solver"]["petsc"] = {k.lstrip("-"): v for k, v in whole["solver"]["petsc"].items()}
    return whole


def _check_combinations(tables: dict[str, Any]) -> None:
    mesh = tables["mesh"].keys()
    if ("file" in mesh) == ("family" in mesh):
        raise InputError('[mesh] needs either file = "NAME" or family = "NAME", and not both.')
    of_file = {"file", "sha256", "curved"}
    if extra := mesh - of_file - {"scale"} if "file" in mesh else mesh & of_file:
        source = "file" if "file" in mesh else "family"
        cure = "Give a `scale` instead" if min(extra) == "size" else "Remove it"
        raise InputError(f"mesh.{min(extra)} does not apply to a mesh {source}. {cure}.")
    if "scale" in mesh and "level" in mesh:
        raise InputError(
            'mesh.scale does not apply to a family with a `level`. Take "square", with `cells`.'
        )
    check_boundaries(tables["boundary"])
    for name, table in tables.get("region", {}).items():
        if not table.keys() - {"where"}:
            raise InputError(
                f"{subkey('region', name)} changes nothing. Give it a viscosity, drag or force."
            )
    names = [line["name"] for line in tables["output"]["lines"]]
    if len(set(names)) < len(names):
        raise InputError(
            f"two of output.lines are called {max(names, key=names.count)!r}. Rename one."
        )


def _located(mesh: dict[str, str], folder: Path) -> dict[str, str]:
    """The mesh file's full path and its checksum."""
    name = mesh["file"]
    if not os.path.exists(folder / name):
        if re.match(r"[A-Za-z]:[\\/]|\\\\", name):
            raise InputError(
                f"the mesh file {name!r} is a Windows path. Give it relative to the case file."
            )
        name = os.path.expanduser(name.replace("\\", "/"))
    path = os.path.realpath(folder / name)
    try:
        checksum = formats.checksum(Path(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"cannot read the mesh file {path!r}: {error.strerror}. "
            "A case's path starts at the case file, and that of --mesh at the working directory."
        ) from None
    if mesh.get("sha256", checksum).lower() != checksum:
        raise InputError(
            f"the mesh file {path!r} has changed: its sha256 is not the case's. "
            "Give it with --mesh to use it as it is now."
        )
    return {"file": path, "sha256": checksum}
