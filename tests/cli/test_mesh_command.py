"""`mesh FILE` and `init --mesh FILE`, on meshes whose sizes are known."""

import json
import math
import tomllib
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import hybrid_stokes as hs
from hybrid_stokes.cli.first_case import first_case
from hybrid_stokes.cli.main import main
from hybrid_stokes.output.mesh_picture import mesh_picture
from hybrid_stokes.output.survey import survey

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD
CYLINDER = Path(__file__).parents[2] / "demos" / "cylinder" / "cylinder.msh"
ODD = 'a "$b$\\\x1b\n'


def channel(dim, shape):
    """[0, 3] x [0, 0.01] (x [0, 1]), in three boxes, or with the first one cut in two."""
    points = [(x, y) for x in range(4) for y in (0, 0.01)]
    cells = [[2 * i, 2 * i + 2, 2 * i + 3, 2 * i + 1] for i in range(3)]
    if shape == "mixed":
        cells = [[0, 2, 3], *cells[1:], [0, 3, 1]]
    floor = [[0, 2], [2, 4], [4, 6]]
    groups = {"Inlet": [[0, 1]], "outlet": [[6, 7]], ODD: floor, "rim": [*floor, [6, 7]]}
    groups["fin"] = [[2, 3], [1, 3]]
    if dim == 3:
        points = [(*point, z) for z in (0, 1) for point in points]
        cells = [[*cell, *(v + 8 for v in cell)] for cell in cells]
        groups = {name: [[a, b, b + 8, a + 8] for a, b in ab] for name, ab in groups.items()}
    return hs.Mesh.from_arrays(points, cells, boundaries=groups, regions={"plug": [1, 2]})


@pytest.mark.parametrize("shape", ["box", "mixed"])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_survey_and_the_picture(dim, shape):
    mesh = channel(dim, shape)
    found = survey(mesh)
    assert found["extent"] == [[0] * dim, [3, 0.01, 1][:dim]]
    assert found["volume"] == pytest.approx(0.03)
    assert sum(found["kinds"].values()) == found["cells"] == 3 + (shape == "mixed")

    inlet, rim, plug = *map(found["boundaries"].get, ("Inlet", "rim")), found["regions"]["plug"]
    assert (inlet["faces"], inlet["area"]) == (1, pytest.approx(0.01))
    assert inlet["centre"] == pytest.approx([0, 0.005, 0.5][:dim])
    assert inlet["normal"] == pytest.approx([-1, 0, 0][:dim])
    assert (rim["faces"], rim["area"], rim["normal"]) == (4, pytest.approx(3.01), None)
    assert (inlet["overlaps"], rim["overlaps"]) == ([], ["outlet", ODD])
    assert found["unnamed"]["area"] == pytest.approx(2 + 0.06 * (dim == 3))
    assert (plug["cells"], plug["volume"]) == (2, pytest.approx(0.02))
    assert plug["centre"] == pytest.approx([2, 0.005, 0.5][:dim])

    # h |∂T| / (2 d |T|) of a box, or of half of one.
    diagonal, h = math.hypot(1, 0.01), math.hypot(1, 0.01, dim - 2)
    rim, area = (2.02, 0.01) if shape == "box" else (1.01 + diagonal, 0.005)
    assert found["flatness"] == pytest.approx(h * (rim + 2 * area * (dim - 2)) / (2 * dim * area))
    assert shape == "box" or found["flattest_at"][0] < 1

    figure = mesh_picture(mesh, found)
    assert (figure is None) == (COMM.rank > 0)
    if figure:
        assert figure._repr_png_().startswith(b"\x89PNG")
        written = {text.get_text(): text for axes in figure.axes for text in axes.texts}
        assert {"Inlet", "outlet", "fin", "plug", r'a "\$b\$\\x1b\n'} <= written.keys()
        assert dim == 3 or (written["Inlet"].xy[0], written["outlet"].xy[0]) == (0, 3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_first_case_has_conditions_that_agree(dim):
    text = first_case('a "b".msh', survey(channel(dim, "box")), partly_inside={"fin"})
    case = tomllib.loads(text)
    assert case["mesh"] == {"file": 'a "b".msh'}
    assert case["boundary"] == {
        "Inlet": {"velocity": ["U", 0, 0][:dim]},
        "outlet": {"pressure": 0},
        ODD: {"noslip": True},
    }
    assert "# [boundary.rim]" in text and "# [boundary.fin]" in text and "\x1b" not in text


def test_no_inlet_is_guessed_without_an_outlet():
    mesh = hs.Mesh.from_arrays(np.eye(3, 2), [[0, 1, 2]], boundaries={"inlet": [[0, 1]]})
    case = tomllib.loads(first_case("a.msh", survey(mesh), ()))
    assert case["boundary"] == {"inlet": {"noslip": True}}


def test_the_commands_on_the_cylinder(shared_tmp, capfd):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        return status, COMM.allreduce("".join(capfd.readouterr()))

    status, report = run("mesh", CYLINDER, "--output", shared_tmp / "out")
    assert status == 0 and "x = 2.2, y from 0 to 0.41" in report
    assert (shared_tmp / "out" / "mesh.png").is_file()
    found = json.loads(run("mesh", CYLINDER, "--output", shared_tmp / "out", "--json")[1])
    assert found["boundaries"]["cylinder"]["area"] == pytest.approx(2.4 * math.sin(math.pi / 24))
    assert found["boundaries"]["cylinder"]["centre"] == pytest.approx([0.2, 0.2])

    status, message = run("init", shared_tmp, "--mesh", shared_tmp / "missing.msh")
    assert status == 2 and "missing.msh" in message and not (shared_tmp / "case.toml").exists()
    assert run("init", shared_tmp, "--mesh", CYLINDER)[0] == 0
    flags = "--set", "U=2", "--degree", 0, "--json", "--output", shared_tmp / "out"
    summary = json.loads(run("solve", shared_tmp / "case.toml", *flags)[1])
    assert summary["boundaries"]["outlet"]["flux"] == pytest.approx(0.82)
