"""Imports run one way: a module uses only its own layer and those before it."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "hybrid_stokes"
LAYERS = [
    ["support"],
    ["mesh"],
    ["algebra"],
    ["method", "schemes"],
    ["physics"],
    ["solvers"],
    ["results"],
    ["output"],
    ["solution"],
    ["problem"],
    ["verification"],
    ["cli"],
    ["__init__"],
    ["__main__"],
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported_parts(source, package):
    """The parts of hybrid_stokes that a module imports, also inside functions and for types."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            top, part, *_ = [*name.split("."), "__init__"]
            if top == "hybrid_stokes" and part != "__version__":
                yield part if part in LEVEL else "__init__"


def test_every_form_of_import_is_seen():
    source = (
        "import numpy, hybrid_stokes.cli.main\n"
        "from . import keys\n"
        "from .. import __version__, problem, Mesh\n"
        "def f():\n"
        "    from ..results.flow import Flow\n"
    )
    found = set(imported_parts(source, "hybrid_stokes.mesh"))
    assert found == {"cli", "mesh", "problem", "__init__", "results"}


def test_every_part_has_a_layer():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == set(LEVEL)


def test_no_module_imports_from_a_later_layer():
    faults = []
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for part in imported_parts(path.read_text(encoding="utf-8"), ".".join(parts[:-1])):
            if LEVEL[part] > LEVEL[parts[1]]:
                faults.append(f"{'.'.join(parts)} imports {part}")
    assert faults == []


def test_the_method_has_no_circle_of_imports():
    needs = {
        path.stem: {
            name
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom) and node.level == 1
            for name in ([node.module] if node.module else [alias.name for alias in node.names])
        }
        for path in (PACKAGE / "method").glob("*.py")
    }
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("views") < order.index("forms")
