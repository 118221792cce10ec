"""Case files as people write them: the right problem, or a message that names the fault."""

import contextlib
import hashlib
import random
import shutil
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from hybrid_stokes import InputError
from hybrid_stokes.cli import init
from hybrid_stokes.cli.case import Case

CYLINDER = Path(__file__).parents[2] / "demos" / "cylinder"
SQUARE = '[mesh]\nfamily = "square"\ncells = 2\n'
INLET = SQUARE + "[boundary.left]\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "flow.toml").write_bytes(text.encode(encoding))
        return Case(tmp_path / "flow.toml", **overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_line_ends_accents_and_letter_case(load, encoding):
    text = 'Viscosity = 2\n[MESH]\nfamily = "tri"\nlevel = 1\n[boundary.Entrée 1]\nslip = true\n'
    tables = load(text.replace("\n", "\r\n"), encoding).tables
    assert tables["viscosity"] == 2
    assert tables["mesh"] == {"family": "tri", "level": 1}
    assert tables["boundary"] == {"Entrée 1": {"slip": True}}


@pytest.mark.parametrize(
    "written",
    [
        '"my mèshes/new.msh"',
        r'"my mèshes\new.msh"',
        r'".\my m\u00e8shes\\new.msh"',
        r"'my mèshes\new.msh'",
    ],
)
def test_a_mesh_path_starts_at_the_case_and_may_have_backslashes(load, tmp_path, written):
    mesh = tmp_path / "my mèshes" / "new.msh"
    mesh.parent.mkdir()
    mesh.write_bytes(b"points")
    expected = {"file": str(mesh.resolve()), "sha256": hashlib.sha256(b"points").hexdigest()}
    assert load(f"[mesh]\nfile = {written}").tables["mesh"] == expected


def test_the_command_line_wins(load, tmp_path, monkeypatch):
    monkeypatch.chdir(CYLINDER)
    text = f'viscosity = 2\n{SQUARE}[method]\ndegree = 3\ngradient = "Potential"'
    overrides = {"scheme": "rtn", "degree": 0, "viscosity": 5, "solver": "direct"}
    tables = load(text, mesh=Path("cylinder.msh"), **overrides).tables
    assert (
        tables["method"].items() >= {"scheme": "rtn", "degree": 0, "gradient": "potential"}.items()
    )
    assert (tables["viscosity"], tables["solver"]["kind"]) == (5, "direct")
    assert tables["mesh"].keys() == {"file", "sha256"}


REFUSED_UNREAD = [
    ("", r"\[mesh\] needs either"),
    ("viscosity = 0,001", "line 1.*decimal comma.*0.001"),
    ('viscosity = "0,001"', "decimal comma"),
    ("force = [0,05, 1]", "decimal comma.*0.05"),
    ("force = [0,5, 1,5]", "not 4.*decimal comma"),
    ('force = ["0,5*x", 1]\n' + SQUARE, "force, in '0,5\\*x'.*decimal comma"),
    ("boundary.outlet.pressure = 0", r"takes no pressure.*traction = \[0, 0\]"),
    ("force = [x*y, 0]", "in quotes"),
    ("force = (0, 1)", "square brackets"),
    ("force = [0, 1", "left open"),
    ("force = 3", "force must be a list"),
    ("force = [0, true]", r"force\[1\] must be a number.*not true"),
    ("force = [0, 1e999]", "finite"),
    ("force = " + "[" * 5000, "nested"),
    ("viscosity = .5", "digit on each side"),
    ("viscosity = 1\nviscosity = 2", "repeats"),
    ("viscosity = 1\nVISCOSITY = 2", "twice"),
    ("viscosty = 1", "Did you mean 'viscosity'"),
    ("viscosity = 0", "must be positive"),
    ("viscosity = true", "must be a number"),
    ("viscosity = nan", "finite"),
    ("viscosity = " + "9" * 400, "finite"),
    ('viscosity = "1"', "without quotes"),
    ("$MeshFormat\n4.1 0 8", "This is a mesh"),
    ('mesh = "a.msh"', r"must be a table: \[mesh\]"),
    ("[mesh]\nfile = “a.msh”", "straight quotes"),
    ('[mesh]\nfile = "missing.msh"', "missing.msh.*No such file"),
    (r'mesh.file = "C:\Users\me\a.msh"', "Windows path"),
    ('[mesh]\nfile = "a.msh"\nlevel = 2', "mesh.level does not apply"),
    ('[mesh]\nfile = "flow.toml"\nsha256 = "0"', "has changed"),
    (SQUARE + "viscosity = 2", "at the top"),
    ('scheme = "rtn"\n' + SQUARE, r"under \[method\]"),
    (SQUARE + "[method]\ndegree = 1.5", "whole number"),
    (SQUARE + '[method]\nscheme = "rtm"', "Did you mean 'rtn'"),
    (SQUARE + '[solver]\nkind = "drect"', "Did you mean 'direct'"),
    (SQUARE + "[solver.petsc]\nksp_rtol = [1]", "solver.petsc.ksp_rtol must be"),
    (SQUARE + "[exact]\nvelocity = [0, 0]", "exact.pressure is missing"),
    (SQUARE + "[output]\nprobes = [0.5, 0.5]", r"probes\[0\] must be a list"),
    (SQUARE + '[[output.lines]]\nname = "a"\nstart = [0, 0]\nend = [1, 1]\n' * 2, "called 'a'"),
    (INLET + "velocty = [1, 0]", "Did you mean 'velocity'"),
    (INLET + "slip = True", "lower case"),
    (INLET + "slip = false", "exactly one.*has none"),
    (INLET + "slip = true\nvelocity = [0, 0]", "has velocity and slip"),
    (INLET + 'slip = true\nwhere = "x - 1"', "boundary.left.where.*condition"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED_UNREAD, ids=range(len(REFUSED_UNREAD)))
def test_faults_that_need_no_mesh(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INLET + "velocity = [0,5, 1]", "3 components, and the mesh is 2D.*decimal comma.*0.5"),
        (INLET + 'velocity = ["z", 0]', "boundary.left.velocity uses z"),
        (SQUARE + "[output]\nprobes = [[0, 0, 0]]", r"probes\[0\] has 3 components"),
        (SQUARE.replace("square", "cube") + "[exact]\nvelocity = [0, 0]\npressure = 0", "is 3D"),
    ],
)
def test_faults_that_the_dimension_shows(load, text, message):
    case = load(text)
    with pytest.raises(InputError, match=message):
        case.make_problem(case.make_mesh())


def test_refinement_halves_the_cells(load, tmp_path):
    shutil.copy(CYLINDER / "cylinder.msh", tmp_path)
    for text in (SQUARE, 'mesh = {family = "tri", level = 0}', 'mesh.file = "cylinder.msh"'):
        case = load(text)
        assert case.make_mesh(1).num_cells == 4 * case.make_mesh().num_cells


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("family", "velocity", "pressure"),
    [
        ("square", '["y^2 + x*y", "x^2 - y^2/2"]', "3*x - nu*y"),
        ("cube", '["y*z + z^2", "x^2 + x*y", "y^2 - x*z"]', "x + 2*y - z"),
    ],
)
def test_the_derived_force_gives_back_the_exact_flow(shared_tmp, family, velocity, pressure):
    text = f'viscosity = 0.3\nmesh = {{family = "{family}", cells = 2}}\n'
    text += f'exact = {{velocity = {velocity}, pressure = "{pressure}"}}'
    if MPI.COMM_WORLD.rank == 0:
        (shared_tmp / "flow.toml").write_text(text)
    case = Case(shared_tmp / "flow.toml")
    errors = case.make_problem(case.make_mesh()).solve().errors()
    np.testing.assert_array_less([errors["reconstruction_h1"], errors["pressure_l2"]], 1e-10)


def test_damaged_cases_give_a_case_or_a_refusal(load):
    starter = Path(init.__file__).with_name("starter.toml").read_text()
    original = "\n".join(line.partition("#")[0] for line in starter.splitlines())
    pieces = [*"[]{}=\"',.\\\n\0é-9", "", "true", "nan", "[[", "1979-05-27", "1e999", "\n[exact]\n"]
    rng, loaded = random.Random(3), 0
    for _ in range(800):
        at = rng.randrange(len(original))
        text = original[:at] + rng.choice(pieces) + original[at + rng.choice([0, 1, 5, 900]) :]
        with contextlib.suppress(InputError):
            load(text)
            loaded += 1
    assert 20 < loaded < 700
