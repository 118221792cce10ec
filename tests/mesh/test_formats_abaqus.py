"""Abaqus decks."""

import meshes
import numpy as np
import pytest
from formats_support import check_damage, group_sizes, refusal, region_sizes, size, written

from hybrid_stokes.mesh.formats import read

pytestmark = pytest.mark.filterwarnings("error")

PART = """*Node
1, 0., 0.
2, 1.D0
3, 2., 0., 0.
4, , 1.
5, 1., 1.
60, 2., 1.
** a comment, inside the data
*Element, type=CPE4RH,
  elset=Fluid
1, 1, 2, 5, 4
20, 2, 3,
60, 5
*Elset, elset=_in, internal
1,
*Surface, type=ELEMENT, name="in, let"
_IN, S4
"""
FLAT = f"""*Heading
2 cells, side by side
{PART}*ELEMENT, TYPE=T2D3, ELSET=floor
7, 1, 60, 2
*ELSET, ELSET=second, GENERATE
2, 1000000000, 18
*SURFACE, NAME=outlet
20, S2
*SURFACE, NAME=skin
fluid,
*NSET, NSET=corner
1
*SURFACE, NAME=spots, TYPE=NODE
corner
"""


def places(mesh):
    return {g.name: set(map(tuple, mesh.points[g.faces.values].round(12))) for g in mesh.groups}


def test_surfaces_and_sets(tmp_path):
    mesh = read(written(tmp_path, "a.inp", FLAT))
    assert group_sizes(mesh) == {"in, let": 1, "outlet": 1, "skin": 6, "floor": 1}
    assert places(mesh)["in, let"] == {(0, 0, 0), (0, 1, 0)}
    assert places(mesh)["outlet"] == {(2, 0, 0), (2, 1, 0)}
    assert region_sizes(mesh) == {"Fluid": 2, "second": 1}
    assert (list(mesh.left_out), mesh.numbers.tolist()) == (["corner", "spots"], [1, 20])
    check_damage(tmp_path / "a.inp", 400, marks_end=False)


@pytest.mark.parametrize(
    ("kind", "corners", "faces"),
    [  # the nodes of each face, as Abaqus's manual lists them
        ("C3D4", [0, 1, 3, 4], "123 142 243 341"),
        ("C3D5", [0, 1, 2, 3, 4], "1234 152 253 354 451"),
        ("DC3D6", [0, 1, 3, 4, 5, 7], "123 465 1452 2563 3641"),
        ("C3D8R", range(8), "1234 5876 1562 2673 3784 4851"),
    ],
)
def test_the_faces_of_solids(tmp_path, kind, corners, faces):
    nodes = "".join(f"{n}, {str(meshes.CUBE[i])[1:-1]}\n" for n, i in enumerate(corners, start=1))
    text = f"*NODE\n{nodes}*ELEMENT, TYPE={kind}\n1, {', '.join('12345678'[: len(corners)])}\n"
    text += "".join(f"*SURFACE, NAME=s{i}\n1, S{i}\n" for i in range(1, len(faces.split()) + 1))
    mesh = read(written(tmp_path, "a.inp", text))
    found = [sorted(1 + group.faces.values) for group in mesh.groups]
    assert found == [sorted(map(int, face)) for face in faces.split()]


def test_instances_are_placed_and_told_apart(tmp_path):
    text = f"""*Part, name=P\n{PART}*End Part\n*Assembly, name=A
        *Instance, name=one, part=p\n*End Instance
        *Instance, name=two, part=P\n5., 0., 0.\n5., 0., 0., 5., 0., 1., 90.\n*End Instance
        *Elset, elset=_out, internal, instance=two\n20
        *Surface, name=outlet\n_out, S2\none.20, S2\n*Surface, name=top\nONE.fluid, S3
        *End Assembly"""
    mesh = read(written(tmp_path, "a.inp", text))
    assert region_sizes(mesh) == pytest.approx({"one.Fluid": 2, "two.Fluid": 2})
    assert places(mesh)["two.in, let"] == {(5, 0, 0), (4, 0, 0)}
    assert places(mesh)["outlet"] == {(2, 0, 0), (2, 1, 0), (5, 2, 0), (4, 2, 0)}
    assert group_sizes(mesh)["top"] == 2
    check_damage(tmp_path / "a.inp", 300, marks_end=False)


def test_a_local_system_moves_the_nodes(tmp_path):
    mesh = read(written(tmp_path, "a.inp", f"*System\n5, 0, 0, 5, 3, 0\n{PART}"))
    assert places(mesh)["in, let"] == {(5, 0, 0), (4, 0, 0)}


def test_a_small_deck_that_includes_a_large_mesh(tmp_path):
    n, folder = 200, tmp_path / "mesh"
    folder.mkdir()
    index = np.arange((n + 1) ** 2)
    nodes = np.column_stack([1 + index, *np.divmod(index, n + 1)])
    first = 1 + index.reshape(n + 1, -1)[:-1, :-1].ravel()
    cells = first[:, None] + [0, 0, 1, n + 2, n + 1]
    for name, table in (("nodes.inp", nodes), ("cells.inp", cells)):
        written(folder, name, "\n".join(str(row)[1:-1] for row in table.tolist()))
    written(folder, "all.inp", "*NODE\n*INCLUDE, INPUT=nodes.inp\n")
    deck = '*Include, input="mesh\\all.inp"\n*ELEMENT, TYPE=S4R5, INPUT=mesh/cells.inp\n'
    mesh = read(written(tmp_path, "a.inp", deck))
    assert len(mesh.cells) == n**2
    assert (np.ptp(mesh.points[mesh.cells.values].reshape(-1, 4, 3), axis=1) == [1, 1, 0]).all()


def test_what_is_left_out_or_means_more_gets_a_note(tmp_path):
    text = (
        PART.replace("CPE4RH", "CAX4") + "*ELEMENT, TYPE=MASS, ELSET=m\n9, 1\n*ELSET, ELSET=b\n9, 1"
    )
    mesh = read(written(tmp_path, "a.inp", text))
    assert size(mesh) == 2 and region_sizes(mesh)["b"] == 1
    assert "'MASS'" in mesh.notes[0] and "axisymmetric" in mesh.notes[1]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*INCLUDE, INPUT=a.inp", "in a circle"),
        ("*INCLUDE, INPUT=b.inp", "'b.inp' does not exist"),
        ("*NGEN\n1, 3", "*NGEN is not read"),
        ("*SURFACE, NAME=s\n1, S5", "has no side 5"),
        ("*SURFACE, NAME=s\n2, S1", "uses element 2"),
        ("*SURFACE, NAME=s\nnothing, S1", "the set 'nothing'"),
    ],
)
def test_refusals_name_the_cause(tmp_path, more, cause):
    assert cause in refusal(written(tmp_path, "a.inp", PART + more))
