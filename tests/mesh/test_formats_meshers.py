"""The files of other meshers and solvers: SU2, Netgen, MED, Exodus, DOLFIN, FreeFEM, Triangle."""

import gzip
import shutil
from itertools import combinations

import meshes
import numpy as np
import pytest
from formats_support import (
    DATA,
    check_damage,
    essence,
    group_sizes,
    refusal,
    region_sizes,
    rows,
    size,
    written,
)
from scipy.io import netcdf_file

import hybrid_stokes as hs
from hybrid_stokes.mesh.curved.from_nodes import UNUSED_NODES
from hybrid_stokes.mesh.formats import read

pytestmark = pytest.mark.filterwarnings("error")
MESHERS = DATA / "meshers"

# Each is the rectangle [0, 2] x [0, 1], with the inlet (1) at x = 0 and the outlet (2) at x = 2.
SU2 = """% a comment, with = in it
NDIME= 2
NELEM= 2
5 0 1 2 0
5\t0 2 3
NPOIN= 4 4
0 0 0
2.0e0 0 1
2 1
0 1 3
NMARK= 3
MARKER_TAG= entrée 1
MARKER_ELEMS= 1
3 3 0
MARKER_TAG= 1
MARKER_ELEMS= 1
3 1 2
MARKER_TAG= wall
MARKER_ELEMS= 2
3 0 1
3 2 3
FFD_NBOX= 0
"""
NETGEN = """mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 4 1 2 3 4\nvolumeelements\n0
# surfid 0 p1 p2
edgesegmentsgi2\n4\n3 0 1 2 -1 -1 1 0 1 0 1 1\n2 0 2 3 -1 -1 1 0 2 0 2 1
4 0 3 4 -1 -1 1 0 3 0 3 1\n1 0 4 1 -1 -1 1 0 4 0 4 1
points\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0\nbcnames\n4\n1 the inlet\n2 default\n3 wall\n4 wall\nendmesh
"""
FREEFEM = "4 2 2\n0 0 1\n2 0 2\n2 1 3\n0 1 4\n1 2 3 0\n1 3 4 0\n4 1 1\n2 3 2\n"
TEXTS = {
    "a.su2": (SU2, {"entrée 1": 1, "1": 1, "wall": 4}),
    "a.vol": (NETGEN, {"the inlet": 1, "2": 1, "wall": 4}),
    "a.msh": (FREEFEM, {"1": 1, "2": 1}),
}


def assert_ends_in_place(mesh, inlet="inlet", outlet="outlet"):
    x = {group.name: mesh.points[group.faces.values, 0] for group in mesh.groups}
    assert (x[inlet], x[outlet]) == (pytest.approx(0), pytest.approx(2))


@pytest.mark.parametrize("name", TEXTS)
def test_text_in_any_encoding_or_packed(tmp_path, name):
    text, groups = TEXTS[name]
    mesh = read(written(tmp_path, name, text))
    assert (size(mesh), group_sizes(mesh)) == (2, groups)
    assert_ends_in_place(mesh, *list(groups)[:2])
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        raw = text.replace("\n", "\r\n").encode(encoding)
        assert essence(read(written(tmp_path, name.upper(), raw))) == essence(mesh)
    packed = written(tmp_path, f"{name}.gz", gzip.compress(text.encode()))
    assert essence(read(packed)) == essence(mesh)
    check_damage(packed, 20)
    check_damage(tmp_path / name, 200, marks_end=name != "a.vol")


def test_su2_in_3d_with_distinct_numbers(tmp_path):
    points = "".join(f"{x} {y} {z}\n" for x, y, z in meshes.CUBE)
    text = f"NDIME=3\nNPOIN=8\n{points}NELEM=2\n13 0 1 2 4 5 6\n13 0 2 3 4 6 7\nNMARK=3\n"
    markers = {"floor": "2\n5 0 1 2\n5 0 2 3", "1": "1\n9 0 1 5 4", "none": "0"}
    text += "".join(f"MARKER_TAG={name}\nMARKER_ELEMS={body}\n" for name, body in markers.items())
    mesh = read(written(tmp_path, "a.su2", text))
    assert (size(mesh), group_sizes(mesh)) == (pytest.approx(1), {"floor": 1, "1": 1})
    assert [group.number for group in mesh.groups] == [4, 1]
    assert mesh.left_out == {"none": "it is empty"}


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("netgen_2d.vol", {"walls": 4, "middle": 1}),
        ("netgen_3d.vol.gz", {"walls": 8, "middle": 1}),
        ("salome_2d.med", {"walls": 4, "fond à plat": 2}),
        ("salome_3d.med", {"walls": 8, "fond à plat": 2}),
        ("netcdf4.exo", {"walls": 8}),
    ],
)
def test_a_channel_as_its_mesher_wrote_it(name, more):
    mesh = read(MESHERS / name)
    assert group_sizes(mesh) == pytest.approx({"inlet": 1, "outlet": 1, **more})
    assert region_sizes(mesh) == pytest.approx({"upstream": 1, "downstream": 1})
    assert_ends_in_place(mesh)
    upstream = next(region for region in mesh.regions if region.name == "upstream")
    assert mesh.points[mesh.cells.take(upstream.cells).values, 0].max() == pytest.approx(1)
    assert (UNUSED_NODES in mesh.notes) == (name == "netgen_3d.vol.gz")
    assert list(mesh.left_out) == ["corner"] * ("salome" in name)
    assert hs.read_mesh(MESHERS / name).num_cells == len(mesh.cells)


@pytest.mark.parametrize(
    ("name", "trials"), [("netgen_2d.vol", 200), ("salome_3d.med", 12), ("netcdf4.exo", 12)]
)
def test_random_damage(tmp_path, capfd, name, trials):
    shutil.copy(MESHERS / name, tmp_path)
    check_damage(tmp_path / name, trials, marks_end=name != "netgen_2d.vol")
    assert capfd.readouterr() == ("", "")


def write_exodus(path, points, kind, cells, side_sets):
    """A classic netCDF file. `side_sets` pairs elements and sides, for the numbers from 1."""
    cells, points = np.array(cells) + 1, np.array(points, dtype=float)
    with netcdf_file(path, "w") as file:
        file.version = file.api_version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "a"
        sizes = {"time_step": None, "len_string": 33, "num_dim": points.shape[1]}
        sizes |= {"num_nodes": len(points), "num_elem": len(cells), "num_el_blk": 1}
        sizes |= {"num_el_in_blk1": len(cells), "num_nod_per_el1": cells.shape[1]}
        for name, count in (sizes | {"num_side_sets": len(side_sets)}).items():
            file.createDimension(name, count)

        def add(name, values, *dimensions, code="i"):
            file.createVariable(name, code, dimensions)[:] = values
            file.variables[name].name = "ID"

        for axis, values in zip("xyz", points.T, strict=False):
            add(f"coord{axis}", values, "num_nodes", code="d")
        add("connect1", cells, "num_el_in_blk1", "num_nod_per_el1")
        file.variables["connect1"].elem_type = kind
        for name, count in (("eb", "num_el_blk"), ("ss", "num_side_sets")):
            add(f"{name}_prop1", 1 + np.arange(file.dimensions[count]), count)
            add(f"{name}_status", 1, count)
        for place, (elements, sides) in enumerate(side_sets, start=1):
            file.createDimension(f"num_side_ss{place}", len(sides))
            add(f"elem_ss{place}", elements, f"num_side_ss{place}")
            add(f"side_ss{place}", sides, f"num_side_ss{place}")
    return path


@pytest.mark.parametrize(
    ("kind", "corners", "dim", "sides"),
    [
        ("TRI3", [0, 1, 3], 2, [1, 2, 3]),
        ("TRI3", [0, 1, 3], 3, [3, 4, 5]),
        ("QUAD4", [0, 1, 2, 3], 2, [1, 2, 3, 4]),
        ("SHELL4", [0, 1, 2, 3], 3, [3, 4, 5, 6]),
        ("TETRA", [0, 1, 3, 4], 3, [1, 2, 3, 4]),
        ("PYRAMID5", [0, 1, 2, 3, 4], 3, [1, 2, 3, 4, 5]),
        ("WEDGE6", [0, 1, 3, 4, 5, 7], 3, [1, 2, 3, 4, 5]),
        ("HEX8", range(8), 3, [1, 2, 3, 4, 5, 6]),
    ],
)
def test_exodus_sides_are_those_that_vtk_reads(tmp_path, kind, corners, dim, sides):
    reader = pytest.importorskip("vtkmodules.vtkIOExodus").vtkExodusIIReader()
    points, sets = np.array(meshes.CUBE)[:, :dim], [([1], [side]) for side in sides]
    path = write_exodus(tmp_path / "a.e", points, kind, [corners], sets)
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for index in range(len(sides)):
        reader.SetObjectStatus(reader.SIDE_SET, index, 1)
    reader.Update()
    mesh, theirs = read(path), reader.GetOutput().GetBlock(4)
    assert len(mesh.groups) == len(sides)
    for index, group in enumerate(mesh.groups):
        face = theirs.GetBlock(index).GetCell(0).GetPoints()
        expected = {face.GetPoint(i)[:dim] for i in range(face.GetNumberOfPoints())}
        assert set(map(tuple, mesh.points[group.faces.values])) == expected


@pytest.mark.parametrize(("element", "side"), [(2, 3), (1, 1)])
def test_exodus_triangles_in_space_with_edges_counted_from_one(tmp_path, element, side):
    cells, sets = [[0, 1, 2], [0, 2, 3]], [([element], [side])]
    path = write_exodus(tmp_path / "a.exo", meshes.CUBE[:4], "TRI3", cells, sets)
    assert set(read(path).groups[0].faces.values) == {0, 3 if element == 2 else 1}
    check_damage(path, 4)


def dolfin(body):
    return f'<?xml version="1.0"?>\n<dolfin xmlns:dolfin="http://fenicsproject.org">{body}</dolfin>'


def mesh_function(dim, values):
    entities = "".join(f'<entity index="{i}" value="{v}"/>' for i, v in enumerate(values))
    return dolfin(
        f'<mesh_function type="uint" dim="{dim}" size="{len(values)}">{entities}</mesh_function>'
    )


def dolfin_mesh(points, cells):
    def entries(tag, keys, table):
        words = (" ".join(map('{}="{}"'.format, keys, row)) for row in table)
        return "".join(f'<{tag} index="{i}" {text}/>' for i, text in enumerate(words))

    dim = points.shape[1]
    kind = {2: "triangle", 3: "tetrahedron"}[dim]
    return dolfin(
        f'<mesh celltype="{kind}" dim="{dim}"><vertices size="{len(points)}">'
        f'{entries("vertex", "xyz", points)}</vertices><cells size="{len(cells)}">'
        f"{entries(kind, ['v0', 'v1', 'v2', 'v3'], cells)}</cells></mesh>"
    )


@pytest.mark.parametrize("form", ["sorted", "as met", "by cell"])
@pytest.mark.parametrize("dim", [2, 3])
def test_dolfin_with_markers_beside_it(tmp_path, dim, form):
    points, cells = meshes.shuffled(*meshes.simplices(dim, 2))
    sides = [list(combinations(sorted(cell), dim))[::-1] for cell in cells]
    facets = list(dict.fromkeys(facet for cell in sides for facet in cell))

    def mark(facet):
        return {(0,): 1, (1,): 2}.get(tuple(set(points[list(facet), 0])), 2**64 - 1)

    markers = mesh_function(
        dim - 1, list(map(mark, sorted(facets) if form == "sorted" else facets))
    )
    if form == "by cell":
        values = "".join(
            f'<value cell_index="{i}" local_entity="{j}" value="{mark(facet)}"/>'
            for i, cell in enumerate(sides)
            for j, facet in enumerate(cell)
        )
        markers = dolfin(
            f'<mesh_function><mesh_value_collection type="uint" dim="{dim - 1}">{values}'
            "</mesh_value_collection></mesh_function>"
        )
    text = dolfin_mesh(points, cells)
    written(tmp_path, "a_facet_region.xml.gz", gzip.compress(markers.encode()))
    written(tmp_path, "a_physical_region.xml", mesh_function(dim, [7] + [8] * (len(cells) - 1)))
    written(tmp_path, "a_fine.xml", text)
    written(tmp_path, "a_fine_facet_region.xml", mesh_function(dim - 1, [5]))
    written(tmp_path, "a_corners.xml", mesh_function(0, [5]))
    mesh = read(written(tmp_path, "a.xml", text))
    assert group_sizes(mesh) == pytest.approx({"1": 1, "2": 1})
    assert [set(mesh.points[g.faces.values, 0]) for g in mesh.groups] == [{0}, {1}]
    assert [(r.name, len(r.cells)) for r in mesh.regions] == [("7", 1), ("8", len(cells) - 1)]
    assert ["'a_corners.xml'" in note for note in mesh.notes] == [True]
    if dim == 2:
        check_damage(tmp_path / "a.xml", 40)
        check_damage(tmp_path / "a.xml", 40, tmp_path / "a_physical_region.xml", marks_end=False)


@pytest.mark.parametrize(("dim", "suffix"), [(2, "edge"), (2, "poly"), (3, "face")])
@pytest.mark.parametrize("first", [0, 1])
def test_triangle_and_tetgen(tmp_path, dim, suffix, first):
    def listing(name, head, table, tail=""):
        lines = "".join(f"{first + i} {' '.join(map(str, row))}\n" for i, row in enumerate(table))
        return written(tmp_path, f"a.1.{name}", f"{head}\n{lines}{tail}# a comment\n")

    points, cells = meshes.simplices(dim, 2)
    listing("node", f"{len(points)} {dim} 0 1", [[*x, 1] for x in points])
    path = listing("ele", f"{len(cells)} {dim + 1} 1", [[*(c + first), 4.0] for c in cells])
    assert "no boundary groups" in read(path).notes[0]
    faces = [[*np.add(face, first), -3] for face in meshes.sides(points, cells)["left"]]
    poly = suffix == "poly"
    faces = listing(suffix, "0 2 0 1\n" * poly + f"{len(faces)} 1", faces, "0\n" * poly)
    mesh = read(path)
    assert (region_sizes(mesh), group_sizes(mesh)) == (
        {"4": pytest.approx(1)},
        {"-3": pytest.approx(1)},
    )
    assert not any(mesh.points[face, 0].any() for face in rows(mesh.groups[0].faces))
    for target in (path, faces, path.with_suffix(".node")):
        check_damage(path, 30, target, marks_end=False)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM mesh"),
        ("a.msh", "4 1 4\n0 0 0 1\n", "3D mesh of FreeFEM"),
        ("a.cas.gz", gzip.compress(b"x"), "fluentMeshToFoam"),
        ("a.unv", "    -1\n", "gmsh FILE"),
        ("a.cgns", b"\xc0\xa8\xa3\xa9ADF Database Version", "a CGNS file"),
        ("a.poly", "4 2 0 0\n", "triangle -p"),
        ("a.mphtxt", "# COMSOL\n", "NASTRAN"),
        ("a.med", "version https://git-lfs.example/spec/v1\n", "git lfs pull"),
        ("a.exo", b"CDF\x05" + bytes(99), "nccopy"),
        ("a.exo", "text", "no netCDF"),
        ("a.xml", "<settings/>", "no DOLFIN mesh"),
        ("a.vol", "other\n", "not a Netgen mesh"),
        ("a.su2", "NZONE= 2\n" + 2 * SU2, "several SU2 zones"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_file_that_is_not_read_is_named_and_not_called_damaged(tmp_path, name, content, words):
    message = refusal(written(tmp_path, name, content))
    assert words in message and "damaged" not in message


@pytest.mark.parametrize(
    ("name", "cells", "boundaries"),
    [
        ("meshes/public/2_doms.vol", 890, "b r t l"),
        ("meshes/public/2d_test_abaqus.inp", 75, "Surf-1 Surf-2 Surf-3"),
        ("meshes/public/NICFD_nozzle.su2", 4838, "WALL INFLOW OUTFLOW SYMMETRY"),
        ("meshes/public/mesh_flatplate_65x65.su2", 4096, "farfield inlet outlet symmetry wall"),
        ("meshes/public/mesh_n0012_225-65.su2", 14336, "airfoil farfield"),
        ("meshes/public/brick.e", 140, "Sideset_A Sideset_B"),
        ("meshes/public/core.med", 150, "ALL OUTLET CFuse CSym CWalls"),
        ("meshes/public/mesh8.typ2", 121, ""),
        ("meshes/public/airFoil2D", 10720, "inlet outlet wall"),
        ("faults/meshes/med_family_without_group.med", 2, "inlet outlet walls bottom"),
        ("faults/meshes/exodus_sideset.exo", 1, "inlet"),
        ("faults/meshes/dolfinA.xml", 2, "1 2 3"),
        ("faults/meshes/dolfinC.xml.gz", 2, ""),
    ],
)
def test_published_meshes_arrive_with_their_names(shared, name, cells, boundaries):
    mesh = hs.read_mesh(shared / name)
    assert (mesh.num_cells, set(mesh.boundary_names)) == (cells, set(boundaries.split()))
    assert not any("Warning" in note for note in mesh._notes)
