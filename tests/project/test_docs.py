"""The manual is true: its examples run, its links lead somewhere, and its names exist."""

import importlib
import re
import shlex
import tomllib
from functools import reduce
from pathlib import Path

import pytest

import hybrid_stokes as hs
from hybrid_stokes.cli import petsc_options
from hybrid_stokes.cli.main import _parse, main

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

# What a page's Python takes for granted. The other pages must stand alone.
SQUARE = "import hybrid_stokes as hs\nmesh = hs.family_mesh('square', cells=2)\n"
GIVEN = {
    "meshes.md": "import hybrid_stokes as hs",
    "mesh-files.md": f"{SQUARE}import dolfinx\nmesh, facet_tags = mesh.dolfinx, mesh.facet_tags",
    "own-scheme.md": f"{SQUARE}import basix.ufl\nforce = [0, 1]",
    "results.md": f"{SQUARE}solution = hs.StokesProblem(mesh, force=[0, 1]).solve()",
    "verification.md": "import hybrid_stokes as hs\n"
    "exact, force = hs.ExactFlow(lambda x: [x[1] ** 4, 0], 0), lambda x: [-12 * x[1] ** 2, 0]",
}
# The commands of these pages run. On the others they take long, or repeat these, and are parsed.
QUICK = {"README.md", "first-solve.md", "solvers.md"}
# Their cases need a mesh of their own, so each has its own test.
TUTORIALS = {"junction.md", "street.md"}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return [body for kind, body in FENCE.findall(text(page)) if kind == language]


def commands(page):
    """The arguments of each `hybrid-stokes` command, and whether it needs a launcher."""
    pattern = r"^(?:\./run )?(mpirun -n \d+ |srun )?hybrid-stokes (.*)"
    found = re.findall(pattern, "".join(blocks(page, "sh")), re.MULTILINE)
    return [(shlex.split(line, comments=True), bool(launcher)) for launcher, line in found]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory, but for the demos."""
    (tmp_path / "demos").symlink_to(ROOT / "demos")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page not in TUTORIALS]
)
def test_the_python_runs(page, folder):
    names = {"__name__": "__main__"}
    exec(GIVEN.get(page, ""), names)
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_the_commands_run_or_parse(page, folder, run_command):
    if ["init"] not in (arguments for arguments, _ in commands(page)):
        assert main(["init"]) == 0
    for arguments, launched in commands(page):
        ours, for_petsc = petsc_options.split(arguments)
        if launched or page not in QUICK:
            _parse(ours, for_petsc)
        elif for_petsc:  # PETSc would keep these for the tests that follow
            result = run_command(*arguments)
            assert result.returncode == 0, result.stderr
        else:
            assert main(arguments) == 0, arguments


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "toml") and page not in TUTORIALS]
)
def test_the_cases_solve(page, folder, capfd):
    for block in blocks(page, "toml"):
        mesh = "" if "mesh" in tomllib.loads(block) else '[mesh]\nfamily = "square"\ncells = 2\n'
        Path("case.toml").write_text(block + mesh, encoding="utf-8")
        assert main(["solve", "case.toml"]) == 0
        assert "did not use the option" not in capfd.readouterr().out


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_the_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", text(page))):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", text("README.md").partition("## The manual")[2])
    assert {*listed, "README.md"} == set(PAGES)


def test_the_python_page_has_every_public_name():
    code = " ".join(re.findall(r"`([^`]+)`", FENCE.sub("", text("python.md"))))
    names = {*hs.__all__, *(name for name in dir(hs.Solution) if not name.startswith("_"))}
    assert names <= set(re.findall(r"\w+", code))


def test_the_functions_of_the_formulas_exist():
    section = text("method.md").partition("## From formula to function")[2].partition("\n## ")[0]
    _, *rows = re.findall(r"^\| .* \| (.*) \| (.*) \|$", section, re.MULTILINE)
    assert rows
    for file, functions in rows:
        name = file.strip("`").removesuffix(".py").replace("/", ".")
        module = importlib.import_module(f"hybrid_stokes.{name}")
        for function in functions.replace("`", "").split(", "):
            reduce(getattr, function.split("."), module)
