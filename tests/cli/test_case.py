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


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("viscosity = 1/100", 0.01),
        ('viscosity = "1e-3"', 1e-3),
        ("viscosity = .5 # a comment, with [brackets", 0.5),
        ("viscosity\u00a0=\u202f2.\u200b", 2),
        ("viscosity = 10^−3", 1e-3),
        ("viscosity = max(1, 2)*pi", 2 * np.pi),
        ("viscosity = 1/Re\n[parameters]\nRe = U*ℓ/μ\nμ = 4\nℓ = 2\nU = '8'", 0.25),
        ("viscosity = ν\nparameters = {nu = 1/8, other = 2*nu}", 0.125),
        ("force = [−1, 1/4]", [-1, 0.25]),
        ("force = [ # along\n  atan2(0, 1), # across\n  '2*nu',\n]", [0, 2]),
        ("force = 0", [0, 0]),
        ("viscosity = 6\ndensity = 2\nforce = [nu, density*viscosity]", [3, 12]),
    ],
)
def test_a_value_means_what_it_says(load, line, expected):
    key = "force" if "force" in line else "viscosity"
    assert load(f"{line}\n{SQUARE}").value(key, 2) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_case_with_no_quotes_gives_poiseuille_flow(load, dim):
    zeros, centre = ", 0" * (dim - 1), ", 1/2" * (dim - 1)
    text = f"""
        parameters = {{U = 1, H = 0.3}}
        mesh = {{family = {["square", "cube"][dim - 2]}, cells = H/0.1 - 1}}
        output.probes = [[H{centre}]]
        [Boundary.in let]
        where = x <= 1e-9
        velocity = [4*U*y*(1 - y){zeros}]
        [boundary.right]
        traction = 0
        [boundary.top]
        noslip = True
        [BOUNDARY.bottom]
        velocity = 0
    """
    text += "[boundary.sides]\nwhere = z == 0 or z == 1\nslip = true" * (dim == 3)
    case = load(text, parameters=[("U", "10*H")])
    solution = case.make_problem(case.make_mesh()).solve()
    found = solution.probe(case.value("output", dim)["probes"])
    np.testing.assert_allclose(found["reconstruction"][0], [3, 0, 0][:dim], atol=1e-9)
    assert found["pressure"][0] == pytest.approx(24 * 0.7)
    assert solution.summary()["faces_left_over"] == 0


def test_a_parameter_is_never_ignored_in_silence(load):
    text = f'viscosity = "Re0"\nforce = ["nu", 0]\nparameters.spare = 1\n{SQUARE}'
    case = load(text, parameters=[("Re0", 3)])
    assert case.value("force", 2) == [3, 0]
    assert case.notes == ["The parameter 'spare' is not used."]
    for name, message in [
        ("spare", "would change nothing"),
        ("Re1", "Did you mean 'Re0'"),
        ("nu", "viscosity does not use it"),
        ("viscosity", "Write --viscosity 2"),
    ]:
        with pytest.raises(InputError, match=message):
            load(text, parameters=[("Re0", 3), (name, 2)])


def test_a_guess_at_the_code_page_is_shown(load):
    text = f"# débit\n{SQUARE}[boundary.Вход]\nslip = true"
    assert load(text).notes == load(text.replace("Вход", "a"), "cp1252").notes == []
    (note,) = load(text.replace("é", "e"), "cp1251").notes
    assert "Line 5" in note and "save the case as UTF-8" in note


def test_a_name_that_the_mesh_lacks_may_be_ones_own(load):
    case = load(SQUARE + "[boundary.inlet]\nvelocity = 0")
    with pytest.raises(InputError, match=r"'inlet'. Choose from .* where = "):
        case.make_problem(case.make_mesh())


REFUSED_UNREAD = [
    ("", r"\[mesh\] needs either"),
    ("viscosity = 0,001", "viscosity.*decimal comma.*0.001"),
    ('viscosity = "0,001"', "decimal comma"),
    ("force = [0,05, 1]", "decimal comma.*0.05"),
    ("force = [0,5, 1,5]", "not 4.*decimal comma"),
    ('force = ["0,5*x", 1]\n' + SQUARE, "force, in '0,5\\*x'.*decimal comma"),
    ("boundary.outlet.outflow = true", "is not a key.*pressure = 0"),
    ("rho = 1000", "as `density`"),
    ("dt = 0.1", r"as `step`, under \[time\]"),
    ('equations = "Navier Stokes"', "Did you mean 'navier-stokes'"),
    ('density = "1 + x"', "density cannot depend on x"),
    ('drag = "shear_rate"', "drag cannot depend on shear_rate"),
    (INLET + 'pressure = "sin(t)"', r"depends on the time t.*\[time\]"),
    (SQUARE + "[time]\nstep = 1", "time.end is missing"),
    (SQUARE + '[time]\nend = 1\ninitial = ["t", 0]', "time.initial cannot depend on t"),
    (SQUARE + '[region.a]\nwhere = "x < 1"', "changes nothing"),
    (SQUARE + "[region.a]\npermeability = 1", "has a `drag`"),
    (INLET + "pressure_drop = 1", "needs `periodic`"),
    (INLET + "periodic = true", "name or number of another boundary"),
    (INLET + "slip_length = 1\nnoslip = true", "has 'noslip' and 'slip'"),
    (INLET + "slip_length = 1\nslip = false", "Keep one"),
    ("force = (0, 1)", "square brackets"),
    ("force = [0, 1", "left open"),
    ("force = 3", "force must be 0, or a list"),
    ("force = [0, true]", r"force\[1\] must be a number.*not true"),
    ("force = [0, 1e999]", "finite"),
    ("force = " + "[" * 5000, "nested"),
    ("viscosity = 1\nviscosity = 2", "repeats"),
    ("viscosity = 1\nVISCOSITY = 2", "twice"),
    ("viscosty = 1", "Did you mean 'viscosity'"),
    ("viscosity = 0", "must be positive"),
    ("viscosity = true", "must be a number"),
    ("viscosity = nan", "finite"),
    ("viscosity = " + "9" * 400, "finite"),
    ("viscosity = 1 - 2", "must be positive, not -1"),
    ("viscosity = 1e-3 Pa s", "'Pa' is a unit"),
    ("force = [0, -9.81 m/s^2]", "'m' is a unit"),
    ('force = "[0, 1]"', "no quotes"),
    ("viscosity: 1", "as in: viscosity = 1e-3"),
    ("```toml\nviscosity = 1", "backquotes"),
    ("nu = 1e-3", "as `viscosity`.*per unit density"),
    (SQUARE + "μ = 1e-3", "as `viscosity`, at the top"),
    ("gravity = 9.81", "hydrostatic"),
    ("U = 1", r"under \[parameters\]"),
    ('force = ["U", 0]', r"under \[parameters\], or with --set U=VALUE"),
    ('parameters.R = 1\nforce = ["1 - r/R", 0]', "unknown name 'r'"),
    ('force = ["sin(1/T)", 0]', "unknown name 'T'"),
    ('parameters = {a = "b", b = "2*a"}\nviscosity = "a"', "a uses b uses a"),
    ('parameters.a = "nu"\nviscosity = "a"', "defined by itself"),
    ("[parameters]\n" + "".join(f"a{i} = a{i + 1}\n" for i in range(999)), "in a row"),
    ('parameters.unused = "1/"', "parameters.unused, in '1/'"),
    ("parameters.x = 1", "has a meaning"),
    ('parameters."a b" = 1', "cannot name a parameter"),
    ("parameters.a = [1, 2]", "parameters.a must be a number"),
    ("[parameters]\nU = 1\nviscosity = 2", "out of place.*at the top"),
    ("parameters.nu = 1e-3", 'Write viscosity = "nu"'),
    (SQUARE + '[method]\ndegree = "x"', "method.degree cannot depend on x.*only numbers"),
    ('parameters.a = "2*y"\nmethod.degree = "a"', "method.degree cannot depend on y"),
    ('force = ["nx", 0]', "force cannot depend on nx, a boundary's normal. It may use x, y, z"),
    (INLET + 'slip = true\nwhere = "t > 1"', "where cannot depend on t, the time"),
    (INLET + "velocity = 1", "must be 0, or a list"),
    (INLET + "symmetry = true", "slip = true, which is also"),
    (INLET + 'type = "wall"', "noslip = true for a wall"),
    (INLET + "no-slip = true", "write noslip = true"),
    (INLET + "slip = true\n[Boundary.left]\nslip = false", "boundary.left.slip is given twice"),
    ("$MeshFormat\n4.1 0 8", "This is a mesh"),
    ('mesh = "a.msh"', r"must be a table: \[mesh\]"),
    ("[mesh]\nfile = “a.msh”", "straight quotes"),
    ('[mesh]\nfile = "missing.msh"', "missing.msh.*No such file"),
    (r'mesh.file = "C:\Users\me\a.msh"', "Windows path"),
    ('[mesh]\nfile = "a.msh"\nlevel = 2', "mesh.level does not apply"),
    ('mesh = {file = "a.msh", size = 2}', "Give a `scale` instead"),
    ('mesh = {family = "tri", level = 1, scale = 2}', "mesh.scale does not apply"),
    (SQUARE + "curved = false", "mesh.curved does not apply"),
    (SQUARE + "size = [1, 0]", r"mesh.size\[1\] must be positive"),
    (SQUARE + "units = mm", "Give a `scale`"),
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
    (INLET + "slip = 1", "true or false"),
    (INLET + "slip = false", "exactly one.*has none.*noslip = true"),
    (INLET + "slip = true\nvelocity = [0, 0]", "has 'velocity' and 'slip'"),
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


@pytest.mark.parametrize(
    ("table", "cells", "corner"),
    [
        ("family = square, cells = 2, scale = 1e-3", 8, [1e-3, 1e-3, 0]),
        ("family = square, cells = [2*L, 2], size = [L, 1], scale = 1/2", 32, [2, 0.5, 0]),
        ("family = cube, shape = box, cells = [1, 2, 3], size = L", 6, [4, 4, 4]),
        ("file = cylinder.msh, scale = 1/L", 488, [0.55, 0.1025, 0]),
    ],
)
def test_the_size_of_a_mesh(load, tmp_path, table, cells, corner):
    shutil.copy(CYLINDER / "cylinder.msh", tmp_path)
    mesh = load(f"parameters.L = 4\nmesh = {{{table}}}").make_mesh()
    assert mesh.num_cells == cells
    np.testing.assert_allclose(mesh.dolfinx.geometry.x.max(axis=0), corner)


def test_another_mesh_file_is_read_in_the_same_way(load):
    text = 'mesh = {file = "gone.msh", sha256 = "0", scale = 2, curved = false}'
    case = load(text, mesh=CYLINDER / "cylinder.msh")
    assert case.make_mesh().dolfinx.geometry.x.max() == pytest.approx(4.4)
    assert case.tables["mesh"]["curved"] is False


def test_high_order_nodes_may_be_ignored(load):
    file = Path(__file__).parents[1] / "data" / "curved" / "disc.msh"
    assert load("", mesh=file).make_mesh()._pieces.curved is not None
    assert load("mesh.curved = false", mesh=file).make_mesh()._pieces.curved is None


def test_a_key_says_what_its_expressions_may_use(load):
    case = load("time.end = 1\n" + INLET + 'traction = ["-t*nx", "y*ny"]')
    traction = case.value("boundary", 2)["left"]["traction"]
    found = traction(np.array([[0], [5], [0]]), t=2, normal=np.array([[0.6], [0.8]]))
    np.testing.assert_allclose(found, [[-1.2], [4]])
    with pytest.raises(InputError, match="uses nz, and the mesh is 2D"):
        load(INLET + 'traction = ["nz", 0]').value("boundary", 2)


def test_refinement_halves_the_cells(load, tmp_path):
    shutil.copy(CYLINDER / "cylinder.msh", tmp_path)
    for text in (
        SQUARE,
        SQUARE.replace("2", "[3, 1]"),
        'mesh = {family = "tri", level = 0}',
        'mesh.file = "cylinder.msh"',
    ):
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
