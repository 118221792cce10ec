"""A case file, checked as far as it can be without its mesh; and its mesh and problem."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..mesh import formats
from ..mesh.families import family_mesh
from ..mesh.mesh import Mesh
from ..mesh.read import read_mesh
from ..physics.boundary import Slip, Traction, Velocity
from ..physics.exact import ExactFlow
from ..problem import StokesProblem
from ..solution import LINE_POINTS
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import on_root
from .case_keys import ComponentError, checked, subkey
from .case_text import comma_hint, read_tables
from .expression_graph import ZERO, Node, coordinate, derivatives, evaluator, number, parts
from .expressions import parse, require_condition
from .memory_forecast import require_room

_DEFAULTS: dict[str, dict[str, Any]] = {
    "method": {"degree": 1, "conventions": "text"},
    "solver": {"kind": "auto", "condensation": "cellwise", "petsc": {}},
    "boundary": {},
    "output": {"probes": [], "lines": []},
}


class Case:
    """A case file, with the command line's values over its own. All methods are collective.

    `tables` is the whole case with its defaults, in the file's own layout; read back, it is the
    same case.
    """

    def __init__(
        self,
        path: Path,
        *,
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
        with self._blamed():
            tables, self._text = on_root(comm, lambda: read_tables(path))
            self.tables = _resolved(checked(tables), overrides)
            if mesh is not None:
                self.tables["mesh"] = {"file": str(mesh)}
            _check_combinations(self.tables)
            self._formulas = dict(self._parse_all())
        if "file" in self.tables["mesh"]:
            folder = Path() if mesh is not None else path.parent
            self.tables["mesh"] = on_root(comm, lambda: _located(self.tables["mesh"], folder))

    @property
    def name(self) -> str:
        """What to call its results: the file's stem, but `pipe` for some/pipe/case.toml."""
        folder = self.path.absolute().parent.resolve()
        generic = self.path.stem == "case" and folder != Path.cwd() and folder.name
        return folder.name if generic else self.path.stem

    def make_mesh(self, refinements: int = 0) -> Mesh:
        """The case's mesh, with its cells' size halved this many times."""
        table = dict(self.tables["mesh"])
        if "file" in table:
            mesh = read_mesh(table["file"], comm=self.comm)
            for _ in range(refinements):
                mesh = mesh.refine()
            return mesh
        if "cells" in table:
            table["cells"] *= 2**refinements
        elif "level" in table:
            table["level"] += refinements
        with self._blamed():
            require_room(table, self.tables["method"], self.tables["solver"], self.comm)
            return family_mesh(**table, comm=self.comm)

    def make_problem(self, mesh: Mesh) -> StokesProblem:
        """The case's problem on this mesh."""
        with self._blamed():
            self._check_dimension(mesh.dim)
            exact, force = self._exact_flow() if "exact" in self.tables else (None, None)
        solver = self.tables["solver"]
        return StokesProblem(
            mesh,
            **self.tables["method"],
            viscosity=self.tables["viscosity"],
            force=self._field("force") if "force" in self.tables else force,
            bcs={name: self._condition(name) for name in self.tables["boundary"]},
            exact=exact,
            solver=solver["kind"],
            condensation=solver["condensation"],
            # PETSc would take the word "true" after ksp_monitor for the name of a viewer.
            petsc_options={k: None if v is True else v for k, v in solver["petsc"].items()},
        )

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

    def _parse_all(self) -> Iterator[tuple[str, list[Node]]]:
        for key, value in _formulas(self.tables):
            entries = value if isinstance(value, list) else [value]
            yield key, [self._parse(key, entry) for entry in entries]

    def _parse(self, key: str, entry: str | float) -> Node:
        if not isinstance(entry, str):
            return number(entry)
        try:
            node = parse(entry, self.tables["viscosity"])
            return require_condition(node) if key.endswith(".where") else node
        except InputError as error:
            shown = entry if len(entry) <= 50 else f"{entry[:47]}..."
            raise InputError(f"{key}, in {shown!r}: {error}") from None

    def _check_dimension(self, dim: int) -> None:
        for key, value in (*_formulas(self.tables), *_points(self.tables)):
            if isinstance(value, list) and len(value) != dim:
                raise ComponentError(
                    key, f"has {len(value)} components, and the mesh is {dim}D. Give {dim}."
                )
        for key, nodes in self._formulas.items():
            if dim == 2 and coordinate(2) in parts(nodes):
                raise InputError(f"{key} uses z, and the mesh is 2D. Use only x and y.")

    def _field(self, key: str) -> list[float] | Callable[[Array], Array]:
        nodes = self._formulas[key]
        if all(node.op == "number" for node in nodes):
            return [node.value for node in nodes]
        return evaluator(nodes, (len(nodes),))

    def _condition(self, name: str) -> Velocity | Traction | Slip:
        table, key = self.tables["boundary"][name], subkey("boundary", name)
        where = _predicate(self._formulas[f"{key}.where"]) if "where" in table else None
        if "velocity" in table:
            return Velocity(self._field(f"{key}.velocity"), where=where)
        if "traction" in table:
            return Traction(self._field(f"{key}.traction"), where=where)
        return Slip(where=where)

    def _exact_flow(self) -> tuple[ExactFlow, Callable[[Array], Array]]:
        """The flow of [exact], and its force -ν Δu + ∇p."""
        u, p = self._formulas["exact.velocity"], self._formulas["exact.pressure"]
        axes = range(len(u))
        du = [derivatives(u, j) for j in axes]
        ddu = [derivatives(du[j], j) for j in axes]
        nu = self.tables["viscosity"]
        force = [derivatives(p, i)[0] - sum((ddu[j][i] for j in axes), ZERO) * nu for i in axes]
        gradient = evaluator([du[j][i] for i in axes for j in axes], (len(u), len(u)))
        flow = ExactFlow(evaluator(u, (len(u),)), evaluator(p, ()), gradient=gradient)
        return flow, evaluator(force, (len(u),))


def _given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value is not None}


def _predicate(nodes: list[Node]) -> Callable[[Array], Array]:
    values = evaluator(nodes, ())
    return lambda x: values(x) == 1


def _resolved(tables: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    whole: dict[str, Any] = {"viscosity": 1.0, "mesh": {}, **tables, **overrides}
    for key, defaults in _DEFAULTS.items():
        whole[key] = defaults | tables.get(key, {}) | overrides.get(key, {})
    whole["output"]["lines"] = [{"points": LINE_POINTS} | line for line in whole["output"]["lines"]]
    whole["solver"]["petsc"] = {k.lstrip("-"): v for k, v in whole["solver"]["petsc"].items()}
    return whole


def _check_combinations(tables: dict[str, Any]) -> None:
    mesh = tables["mesh"].keys()
    if ("file" in mesh) == ("family" in mesh):
        raise InputError('[mesh] needs either file = "NAME" or family = "NAME", and not both.')
    if extra := mesh - {"file", "sha256"} if "file" in mesh else mesh & {"sha256"}:
        source = "file" if "file" in mesh else "family"
        raise InputError(f"mesh.{min(extra)} does not apply to a mesh {source}. Remove it.")
    for name, table in tables["boundary"].items():
        kinds = [kind for kind in ("velocity", "traction", "slip") if table.get(kind)]
        if len(kinds) != 1:
            raise InputError(
                f"{subkey('boundary', name)} needs exactly one of velocity, traction and "
                f"slip = true, and has {' and '.join(kinds) or 'none'}. "
                "For no slip, give a zero velocity."
            )
    names = [line["name"] for line in tables["output"]["lines"]]
    if len(set(names)) < len(names):
        raise InputError(
            f"two of output.lines are called {max(names, key=names.count)!r}. Rename one."
        )


def _formulas(tables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Every key that holds expressions, with its value."""
    if "force" in tables:
        yield "force", tables["force"]
    for name, table in tables["boundary"].items():
        key = subkey("boundary", name)
        yield from ((f"{key}.{kind}", value) for kind, value in table.items() if kind != "slip")
    yield from ((f"exact.{kind}", value) for kind, value in tables.get("exact", {}).items())


def _points(tables: dict[str, Any]) -> Iterator[tuple[str, list[float]]]:
    for index, probe in enumerate(tables["output"]["probes"]):
        yield f"output.probes[{index}]", probe
    for index, line in enumerate(tables["output"]["lines"]):
        yield from ((f"output.lines[{index}].{end}", line[end]) for end in ("start", "end"))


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
