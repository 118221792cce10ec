"""XDMF files, and the formats that meshio reads for us."""

import os
import signal
import sys

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx.io import XDMFFile
from formats_support import (
    DATA,
    check_damage,
    group_sizes,
    refusal,
    region_sizes,
    size,
    written,
)

from hybrid_stokes.mesh.formats import hdf5, isolated, read
from hybrid_stokes.support.errors import InputError

POINTS = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0], [3, 0.5, 0]])
CELLS = [("line", [[3, 0], [0, 1]]), ("triangle", [[1, 4, 2]]), ("quad", [[0, 1, 2, 3]])]


def box(cell):
    kind = dolfinx.mesh.CellType[cell]
    if dolfinx.mesh.cell_dim(kind) == 2:
        return dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [3, 2], kind)
    return dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [2, 1, 1]], [3, 2, 2], kind)


def tags(mesh, name, value, axis=0):
    """Tag the side on which a coordinate is zero."""
    dim = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, dim + 1)
    facets = np.sort(dolfinx.mesh.locate_entities_boundary(mesh, dim, lambda x: x[axis] < 1e-9))
    tagged = dolfinx.mesh.meshtags(mesh, dim, facets, np.full(len(facets), value, np.int32))
    tagged.name = name
    return tagged


def write(path, mesh, *all_tags, encoding="HDF5"):
    with XDMFFile(mesh.comm, path, "w", encoding=getattr(XDMFFile.Encoding, encoding)) as file:
        file.write_mesh(mesh)
        for tagged in all_tags:
            file.write_meshtags(tagged, mesh.geometry)
    return path


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_written_by_dolfinx(tmp_path, cell, encoding):
    source = box(cell)
    source.name = "channel"
    dim = source.topology.dim
    cells = dolfinx.mesh.meshtags(source, dim, np.arange(2, dtype=np.int32), np.int32([9, 9]))
    sides = tags(source, "côté", 7), tags(source, "floor", 8, axis=1)
    mesh = read(write(tmp_path / "my mesh é.xdmf", source, cells, *sides, encoding=encoding))
    assert (size(mesh), mesh.notes) == (pytest.approx(2), ())
    assert group_sizes(mesh) == pytest.approx({"7": 1, "8": 2})
    assert [group.number for group in mesh.groups] == [7, 8]
    assert not mesh.points[mesh.groups[0].faces.values, 0].any()


@pytest.mark.parametrize(
    ("cell", "degree", "measure"),
    [("triangle", 2, 1 / 2), ("triangle", 3, 1 / 2), ("quadrilateral", 3, 1),
     ("tetrahedron", 3, 1 / 6), ("hexahedron", 2, 1), ("prism", 1, 1 / 2)],
)  # fmt: skip
def test_any_cell_and_degree(tmp_path, cell, degree, measure):
    element = basix.ufl.element("P", cell, degree, basix.LagrangeVariant.equispaced)
    x = element.basix_element.points
    domain = ufl.Mesh(basix.ufl.blocked_element(element, shape=x.shape[1:]))
    source = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(len(x))[None], e=domain, x=x)
    untaggable = cell == "prism" or (degree, source.topology.dim) == (3, 2)  # by DOLFINx
    sides = [] if untaggable else [tags(source, "side", 1)]
    mesh = read(write(tmp_path / "a.xdmf", source, *sides))
    assert size(mesh) == pytest.approx(measure)
    assert (mesh.notes, mesh.curved) == ((), ())
    side = {"1": 1 / 2 if cell == "tetrahedron" else 1} if sides else {}
    assert group_sizes(mesh) == pytest.approx(side)


def test_one_tag_in_two_grids(tmp_path):
    source = box("triangle")
    path = write(tmp_path / "a.xdmf", source, tags(source, "in", 1), tags(source, "floor", 1, 1))
    assert group_sizes(read(path)) == pytest.approx({"in_1": 1, "floor_1": 2})


def legacy(edges, marks, geometry='Reference="XML">/Xdmf/Domain/Grid/Geometry', more=""):
    """Two triangles and a grid of marked edges, as legacy DOLFIN writes them."""

    def data(rows):
        shape = " ".join(map(str, np.shape(rows)))
        values = " ".join(map(str, np.array(rows, dtype=object).ravel()))
        return f'<DataItem Dimensions="{shape}">{values}</DataItem>'

    return f"""<Xdmf><Domain><Grid Name="mesh">
        <Topology TopologyType="Triangle">{data([[0, 1, 2], [0, 2, 3]])}</Topology>
        <Geometry GeometryType="XYZ">{data(POINTS[:4])}</Geometry></Grid>
        <Grid><Topology TopologyType="PolyLine">{data(edges)}</Topology>
        <Geometry {geometry}</Geometry>{more}
        <Attribute Name="f" Center="Cell">{data(marks)}</Attribute></Grid></Domain></Xdmf>"""


def test_references_and_names(tmp_path):
    names = '<Information><![CDATA[<main><map key="in" dim="1">1</map></main>]]></Information>'
    item = 'GeometryType="XYZ"><DataItem Reference="/Xdmf/Domain/Grid[1]/Geometry/DataItem"/>'
    for text in (legacy([[0, 3]], [1], more=names), legacy([[0, 3]], [1], item, names)):
        mesh = read(written(tmp_path, "a.xdmf", text))
        assert (size(mesh), group_sizes(mesh), mesh.notes) == (2, {"in": 1}, ())
    circle = legacy([[0, 3]], [1], 'Reference="XML">/Xdmf/Domain/Grid[2]/Geometry')
    assert "cannot be followed" in refusal(written(tmp_path, "a.xdmf", circle))


@pytest.mark.parametrize(("filler", "rest"), [(0, {"0": 4}), (2**64 - 1, {})])
def test_the_value_of_unmarked_facets_makes_no_inner_group(tmp_path, filler, rest):
    text = legacy([[0, 1], [0, 2], [0, 3], [1, 2], [2, 3]], [filler, filler, 1, 2, filler])
    assert group_sizes(read(written(tmp_path, "a.xdmf", text))) == {"1": 1, "2": 1, **rest}


def test_companion_file_of_facets(tmp_path):
    source, other = box("triangle"), box("tetrahedron")
    path = write(tmp_path / "a.xdmf", source)
    write(tmp_path / "a_facets.xdmf", source, tags(source, "in", 1))
    assert group_sizes(read(path)) == pytest.approx({"1": 1})
    write(tmp_path / "a_facets.xdmf", other, tags(other, "in", 1))
    assert "not those of the mesh" in refusal(path)


def test_bad_data_file_is_refused_quietly(tmp_path, capfd):
    path, data = write(tmp_path / "a.xdmf", box("triangle")), tmp_path / "a.h5"
    assert "Give the .xdmf file" in refusal(data)
    text = path.read_text()
    for old, new, cause in [
        ("/geometry", "/gone", "there is no"),
        ('"12 2"', '"11 2"', "22 values"),
    ]:
        assert cause in refusal(written(tmp_path, "b.xdmf", text.replace(old, new)))
    data.write_bytes(data.read_bytes()[:-50])
    assert "'a.h5' is damaged" in refusal(path)
    data.unlink()
    assert "'a.h5' does not exist" in refusal(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("encoding", "target", "trials"),
    [("ASCII", "a.xdmf", 400), ("HDF5", "a.xdmf", 20), ("HDF5", "a.h5", 30)],
)
def test_random_damage(tmp_path, capfd, encoding, target, trials):
    source = box("triangle")
    path = write(tmp_path / "a.xdmf", source, tags(source, "in", 1), encoding=encoding)
    check_damage(path, trials, tmp_path / target)
    assert capfd.readouterr() == ("", "")


def spin():
    while True:
        pass


@pytest.mark.parametrize(
    "reader",
    [spin, sys.exit, lambda: os.kill(os.getpid(), signal.SIGSEGV)],
    ids=["spin", "exit", "crash"],
)
def test_a_reader_that_runs_wild_is_a_refusal(tmp_path, monkeypatch, reader):
    monkeypatch.setattr(isolated, "SECONDS", 0.1)
    with pytest.raises(InputError, match="it failed"):
        isolated.isolated(reader, written(tmp_path, "a", "a"), "it failed")


@pytest.mark.parametrize("name", ["meshio_xml.xdmf", "meshio_hdf.xdmf"])
def test_mixed_cells_written_by_meshio(name):
    mesh = read(DATA / name)
    assert (size(mesh), group_sizes(mesh)) == (2.5, {"1": 1, "2": 2})


def test_compressed_chunks_that_overhang():
    assert hdf5.read_dataset(DATA / "chunks.h5", "/gzip", 35).tolist() == list(range(-5, 30))
    with pytest.raises(InputError, match="Use gzip or none"):
        hdf5.read_dataset(DATA / "chunks.h5", "/lzf", 35)


def test_random_damage_to_mixed_cells(tmp_path):
    check_damage(written(tmp_path, "a.xdmf", (DATA / "meshio_xml.xdmf").read_bytes()), 300)


@pytest.mark.parametrize("name", ["a.vtk", "a.MESH"])
def test_integer_cell_data_of_meshio(tmp_path, name):
    meshio = pytest.importorskip("meshio")
    source = meshio.Mesh(POINTS, CELLS, cell_data={"marks": [[1, 2], [5], [5]]})
    meshio.write(tmp_path / name.lower(), source)
    path = (tmp_path / name.lower()).rename(tmp_path / name)
    assert (size(read(path)), group_sizes(read(path))) == (2.5, {"1": 1, "2": 2})
    check_damage(path, 8)


@pytest.mark.parametrize("wedge", ["1 2 3 4 5 6", "1 3 2 4 5 6"])
def test_groups_of_flac3d(tmp_path, wedge):
    pytest.importorskip("meshio")
    points = ["0 0 0", "1 0 0", "0 0 1", "0 1 0", "1 0 1", "0 1 1", "0 0 2"]
    text = "".join(f"G {n} {point}\n" for n, point in enumerate(points, start=1))
    text += f'Z W6 1 {wedge}\nZ T4 2 3 5 6 7\nF T3 1 1 2 4\nZGROUP "tip" SLOT "Default"\n2\n'
    mesh = read(written(tmp_path, "a.f3grid", text + '* FACES\nFGROUP "in:let" SLOT 1\n1\n'))
    assert (size(mesh), group_sizes(mesh)) == (pytest.approx(2 / 3), {"in:let": 0.5})
    assert region_sizes(mesh) == pytest.approx({"tip": 1 / 6})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_avs_ucd_is_not_taken_for_abaqus(tmp_path, encoding):
    pytest.importorskip("meshio")
    text = "# a comment\n3 2 0 0 0\n1 0 0 0\n2 2 0 0\n3 0 1 0\n1 5 tri 1 2 3\n2 4 line 1 2\n"
    mesh = read(written(tmp_path, "a.inp", text.encode(encoding)))
    assert (region_sizes(mesh), group_sizes(mesh)) == ({"5": 1}, {"4": 2})


def test_warnings_of_meshio_become_notes(tmp_path):
    pytest.importorskip("meshio")
    text = "# vtk DataFile Version 5.1\na\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 3 float\n"
    text += "0 0 0 1 0 0 0 1 0\nCELLS 3 6\nOFFSETS vtktypeint64\n0 3 6\n"
    text += "CONNECTIVITY vtktypeint64\n0 1 2 0 1 2\nCELL_TYPES 2\n5\n6\n"
    warning, groups = read(written(tmp_path, "a.vtk", text)).notes
    assert warning.startswith("Warning from meshio") and "cannot handle" in warning
    assert "no boundary groups" in groups


def test_failures_of_meshio_are_quiet_refusals(tmp_path, capfd):
    pytest.importorskip("meshio")
    assert "meshio cannot read" in refusal(written(tmp_path, "a.vtk", "no mesh\n"))
    assert "no known format" in refusal(written(tmp_path, "a.txt", "no mesh\n"))
    assert capfd.readouterr() == ("", "")


def test_absent_meshio_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "meshio", None)
    assert refusal(written(tmp_path, "a.vtk", "no mesh\n")).endswith(": pip install meshio")


def test_what_meshio_lacks_is_named(tmp_path, monkeypatch):
    pytest.importorskip("meshio")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert refusal(written(tmp_path, "a.h5m", "no mesh\n")).endswith(": pip install h5py")
