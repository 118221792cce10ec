"""Gmsh and FVCA5 files, and what every format shares."""

import os
import struct
from pathlib import Path

import numpy as np
import pytest
from formats_support import (
    DATA,
    SHARED,
    check_damage,
    essence,
    group_sizes,
    needs_shared,
    refusal,
    region_sizes,
    size,
    written,
)

import hybrid_stokes as hs
from hybrid_stokes.mesh.cells.data import Kind
from hybrid_stokes.mesh.formats import read

pytestmark = pytest.mark.filterwarnings("error")

REFUSED = {
    "no_volume_group": "saves only what is in one.*Physical Volume",
    "split_1": "only one partition",
    "v40": "version '4'.*save it as version 4.1",
}
BOXES = sorted(path.stem for path in DATA.glob("*.msh") if path.stem not in REFUSED)
CHANNELS = """binary clockwise no_groups overlapping_groups overlapping_groups_v22 partitioned plain
    quad8 save_all second_order sparse_node_tags triangles_and_quads v22 v22_binary"""

SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 7 "entrée "A" 1"
$EndPhysicalNames
$Nodes
4
10 0 0 0
20 1.5 0 0
30 1.5 1 0
40 0 1 0
$EndNodes
$Elements
3
5 1 2 7 1 10 40
8 2 2 9 1 10 20 30
6 2 2 9 1 10 30 40
$EndElements
"""
TYP2 = "Vertices\n5\n0 0\n1.5 0\n1.5 1\n0 1\n2.5D0 5.0E-001\ncells\n2\n4 1 2 3 4\n3 2 5 3\n"


def assert_ends_in_place(mesh):
    for group, x in zip(mesh.groups[:2], [0, 2], strict=False):
        assert mesh.points[group.faces.values, 0] == pytest.approx(x)


@pytest.mark.parametrize("name", BOXES)
def test_box_saved_in_many_ways(name):
    mesh = read(DATA / f"{name}.msh")
    groups = {} if name in ("no_groups", "v22_save_all") else {"inlet": 1, "outlet": 1, "walls": 8}
    if "overlapping" in name:
        groups |= {"Paroi supérieure": 2, "5": 1}
    assert size(mesh) == pytest.approx(2)
    assert group_sizes(mesh) == pytest.approx(groups)
    assert [group.number for group in mesh.groups] == list(range(1, len(groups) + 1))
    assert_ends_in_place(mesh)
    assert mesh.curved == ()
    assert any("periodic" in note for note in mesh.notes) == ("periodic" in name)
    assert ("Mesh.SaveAll" in mesh.left_out.get("inlet", "")) == (name == "v22_save_all")


@needs_shared
@pytest.mark.parametrize("name", CHANNELS.split())
def test_channel_saved_in_many_ways(name):
    mesh = read(SHARED / "gmsh" / f"{name}.msh")
    groups = {} if name == "no_groups" else {"inlet": 1, "outlet": 1, "walls": 4}
    if "overlapping" in name:
        groups["Top Wall"] = 2
    assert size(mesh) == pytest.approx(2)
    assert group_sizes(mesh) == pytest.approx(groups)
    assert_ends_in_place(mesh)
    assert (mesh.notes, mesh.curved) == ((), ())


@pytest.mark.parametrize("name", REFUSED)
def test_gmsh_file_that_cannot_serve(name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        read(DATA / f"{name}.msh")


def test_lines_alone_are_explained(tmp_path):
    lines = SQUARE.split("$Elements")[0] + "$Elements\n1\n5 1 2 7 1 10 40\n$EndElements\n"
    paths = [written(tmp_path, "lines.msh", lines), *SHARED.glob("gmsh/no_surface_group.msh")]
    for path in paths:
        assert "holds no cells" in refusal(path)
        assert 'Physical Surface("fluid")' in refusal(path)


def test_cylinder_demo_mesh():
    mesh = read(Path(__file__).parents[2] / "demos" / "cylinder" / "cylinder.msh")
    perimeter = 24 * 0.1 * np.sin(np.pi / 24)
    expected = {"inlet": 0.41, "outlet": 0.41, "walls": 4.4, "cylinder": perimeter}
    assert group_sizes(mesh) == pytest.approx(expected)
    assert set(mesh.kinds) == {Kind.TRIANGLE}
    for probe in [(0.15, 0.2, 0), (0.25, 0.2, 0)]:
        assert np.linalg.norm(mesh.points - probe, axis=1).min() < 1e-15


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_in_any_encoding(tmp_path, encoding, newline):
    def saved(name, text):
        return read(written(tmp_path, name, text.replace("\n", newline).encode(encoding)))

    mesh = saved("mon maillage é.MSH", SQUARE)
    assert group_sizes(mesh) == {'entrée "A" 1': 1}
    assert (size(mesh), mesh.numbers.tolist()) == (1.5, [8, 6])
    mesh = saved("mon maillage é.TYP2", TYP2)
    assert (size(mesh), mesh.numbers.tolist()) == (2, [1, 2])


@pytest.mark.parametrize("version", ["2", "2.0", "2.1", "2.200000"])
def test_every_spelling_of_version_2(tmp_path, version):
    text = SQUARE.replace("2.2", version).replace('1 7 "entrée "A" 1"', '7 "inlet"')
    mesh = read(written(tmp_path, "a.msh", text))
    assert (group_sizes(mesh), region_sizes(mesh)) == ({"inlet": 1}, {"9": 1.5})
    assert not mesh.left_out


def test_a_number_is_not_merged_with_a_name_like_it(tmp_path):
    text = SQUARE.replace('"entrée "A" 1"', '"3"').replace("\n3\n5", "\n4\n1 1 2 3 1 10 20\n5")
    assert group_sizes(read(written(tmp_path, "a.msh", text))) == {"unnamed_3": 1.5, "3": 1}


def test_a_group_that_cannot_be_a_boundary_says_why(tmp_path):
    text = SQUARE.replace("\n1\n1 7", '\n3\n0 7 "tip"\n1 8 "lid"\n1 7')
    path = written(tmp_path, "a.msh", text.replace("\n3\n5", "\n4\n1 15 2 7 1 10\n5"))
    for file, name, cause in [
        (path, "tip", "holds only points"),
        (path, "lid", "is empty"),
        (DATA / "v22_save_all.msh", "inlet", "Mesh.SaveAll"),
    ]:
        mesh = hs.read_mesh(file)
        assert any(repr(name) in note and cause in note for note in mesh.refine()._notes)
        with pytest.raises(hs.InputError, match=cause):
            hs.StokesProblem(mesh, bcs={name: hs.Velocity()})


def test_the_headings_of_the_fvca5_benchmark(tmp_path):
    text = (
        TYP2.replace("cells", " Control volumes") + "edges of the boundary\n1\n1 2\nall edges\n0\n"
    )
    assert size(read(written(tmp_path, "a.typ2", text))) == 2


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["periodic", "periodic_binary", "v22_periodic_binary", "plain"])
def test_translations_of_periodic_links(name):
    mesh = hs.read_mesh(DATA / f"{name}.msh")
    for pieces in (mesh._pieces, mesh._simplices, mesh.refine()._pieces):
        assert pieces.translations.tolist() == [[2, 0, 0]] * (name != "plain")
        assert pieces.translations.shape[1] == 3


def test_links_without_a_map_or_that_turn(tmp_path):
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\n"
    text += "$EndNodes\n$Elements\n1\n1 3 0 1 2 3 4\n$EndElements\n$Periodic\n{}\n{}$EndPeriodic\n"
    corner, across = "0 3 1\n1\n3 1\n", "1 2 4\n2\n2 1\n3 4\n"
    up = "1 3 1\nAffine 1 0 0 0 0 1 0 1 0 0 1 0 0 0 0 1\n0\n"
    turns = ["1 2 4\n2\n2 4\n3 1\n", "1 2 4\nAffine -1 0 0 2 0 -1 0 1 0 0 1 0 0 0 0 1\n0\n"]
    for more in ([], turns[:1], turns[1:]):
        links = [corner, across, up, across, *more]
        path = written(tmp_path, "a.msh", text.format(len(links), "".join(links)))
        mesh = hs.read_mesh(path)
        assert mesh._pieces.translations.tolist() == [[2, 0], [0, 1]]
        assert ["not translations" in note for note in mesh._notes] == [bool(more)]
    check_damage(path, 200)


def test_unknown_sections_are_skipped(tmp_path):
    comment = "$Comments\n$Nodes\nare below, 1,5\n$EndComments\n"
    text = SQUARE.replace("$Nodes", comment + "$Nodes", 1) + "$NodeData\n1\n$EndNodeData"
    assert size(read(written(tmp_path, "a.msh", text))) == 1.5


@pytest.mark.parametrize("order", "<>")
def test_binary_runs_in_either_byte_order(tmp_path, order):
    def pack(codes, *values):
        return struct.pack(order + codes, *values)

    nodes = [
        pack("i3d", i + 1, x, y, 0) for i, (x, y) in enumerate([(0, 0), (3, 0), (3, 1), (0, 1)])
    ]
    raw = b"$MeshFormat\n2.2 1 8\n" + pack("i", 1) + b"\n$EndMeshFormat\n$Nodes\n4\n"
    raw += b"".join(nodes) + b"\n$EndNodes\n$Elements\n2\n"
    raw += pack("11i", 2, 2, 0, 1, 1, 2, 3, 2, 1, 3, 4) + b"\n$EndElements\n"
    assert size(read(written(tmp_path, "a.msh", raw))) == 3


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", "", "is empty"),
        ("a.msh", SQUARE.replace("1.5", "1,5"), "'1,5', with a decimal comma"),
        ("a.msh", SQUARE.replace(".", ","), "decimal comma"),
        ("a.msh", SQUARE.replace("1.5", "nan"), "not a number"),
        ("a.msh", SQUARE.replace("\n4\n", f"\n{10**15}\n"), "$Nodes holds less"),
        ("a.msh", SQUARE.replace("\n3\n", f"\n{10**15}\n"), "$Elements holds less"),
        ("a.msh", SQUARE.replace("\n3\n", "\n2\n"), "$Elements holds more"),
        ("a.msh", SQUARE.replace("20 30", "20 31"), "node 31"),
        ("a.msh", SQUARE.replace("20 1.5", "10 1.5"), "same tag"),
        ("a.msh", SQUARE.replace("8 2 2", "8 34 2"), "type 34"),
        ("a.msh", SQUARE.replace("40 0 1 0", "40 0 1 1"), "Physical Volume"),
        ("a.msh", SQUARE[:-30], "cut short"),
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "version 1"),
        ("a.msh", '(0 "grid")\n', "Fluent"),
        ("a.msh", "Point(1) = {0, 0, 0};", "never run"),
        ("a.GEO", "Point(1) = {0, 0, 0};", "never run"),
        ("a.step", "ISO-10303-21;", "not a mesh"),
        ("a.typ2", TYP2.replace("1.5", "1,5"), "decimal comma"),
        ("a.typ2", TYP2.replace("\n5\n", f"\n{10**15}\n"), "holds less"),
        ("a.typ2", TYP2.replace("2 5 3", "2 6 3"), "not among the file's 5"),
        ("a.typ2", TYP2.replace("3 2 5 3", "2 2 5"), "element 2 has too few"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_cause(tmp_path, name, text, cause):
    assert cause in refusal(written(tmp_path, name, text))


def test_paths_that_are_no_files(tmp_path):
    os.mkfifo(tmp_path / "pipe.msh")
    assert "does not exist" in refusal(tmp_path / "missing.msh")
    assert "is a folder" in refusal(tmp_path)
    assert "not an ordinary file" in refusal(tmp_path / "pipe.msh")


@needs_shared
@pytest.mark.parametrize(
    ("name", "cells", "area"),
    [("Lshape_hexa1", 96, 3), ("hexa1_1", 121, 1), ("mesh3_1", 40, 1), ("mesh4_1_1", 289, 1),
     ("non_conforming_3", 496, 1)],
)  # fmt: skip
def test_published_fvca5_meshes(name, cells, area):
    mesh = read(SHARED / "polytopal" / f"{name}.typ2")
    assert (len(mesh.cells), size(mesh)) == (cells, pytest.approx(area))


def test_no_cut_of_a_typ2_file_is_another_mesh(tmp_path):
    turns = 2 * np.pi * np.arange(12) / 12
    vertices = "".join(f"{np.cos(t)} {np.sin(t)}\n" for t in turns)
    text = f"Vertices\n12\n{vertices}cells\n1\n12 {' '.join(map(str, range(1, 13)))}\n"
    whole = read(written(tmp_path, "a.typ2", text))
    assert essence(read(written(tmp_path, "a.typ2", text[:-1]))) == essence(whole)
    for end in range(len(text) - 1):
        refusal(written(tmp_path, "a.typ2", text[:end]))


@pytest.mark.parametrize(
    "name",
    ["overlapping", "partitioned", "binary", "v22_overlapping", "v22_binary", "v22_parametric"],
)
def test_random_damage_to_gmsh(tmp_path, name):
    check_damage(written(tmp_path, "a.msh", (DATA / f"{name}.msh").read_bytes()), 120)


def test_random_damage_to_typ2(tmp_path):
    check_damage(written(tmp_path, "a.typ2", TYP2), 300)
