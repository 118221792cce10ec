"""VTK's files, as VTK, meshio and DOLFINx write them."""

import base64
import itertools
import zlib

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from formats_support import (
    SHARED,
    check_damage,
    group_sizes,
    needs_shared,
    refusal,
    size,
    written,
)

from hybrid_stokes.mesh.cells.data import Kind
from hybrid_stokes.mesh.curved.from_nodes import UNUSED_NODES
from hybrid_stokes.mesh.formats import read

CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float
)
SIDES = [[0, 4, 7, 3], [1, 2, 6, 5], [0, 1, 5, 4], [3, 7, 6, 2], [0, 3, 2, 1], [4, 5, 6, 7]]


def vtk(module):
    return pytest.importorskip(f"vtkmodules.vtk{module}")


def vtk_grid(points, cells, tags=None):
    """`cells` pairs a type with its points, or with its faces for a polyhedron."""
    core, grid = vtk("CommonCore"), vtk("CommonDataModel").vtkUnstructuredGrid()
    stored = core.vtkPoints()
    stored.SetDataTypeToDouble()
    for point in points:
        stored.InsertNextPoint(*point)
    grid.SetPoints(stored)
    for code, nodes in cells:
        if code == 42:
            nodes = [len(nodes), *(n for face in nodes for n in [len(face), *face])]
        ids = core.vtkIdList()
        for node in nodes:
            ids.InsertNextId(int(node))
        grid.InsertNextCell(code, ids)
    if tags is not None:
        array = core.vtkIntArray()
        array.SetName("marks")
        for tag in tags:
            array.InsertNextValue(tag)
        grid.GetCellData().AddArray(array)
    return grid


def vtk_write(path, grid, **settings):
    writer = vtk("IOXML").vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


def row_of_cubes():
    """A tagged square, a polyhedron, a hexahedron and a polyhedron, and a tagged square."""
    points = np.concatenate([CUBE + np.array([x, 0, 0]) for x in range(3)])
    sides = np.array(SIDES)
    cells = [(9, sides[0]), (42, sides), (12, range(8, 16)), (42, sides + 16), (7, sides[1] + 16)]
    return vtk_grid(points, cells, [4, 0, 0, 0, 5])


def document(*pieces):
    grid = f"<UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid>"
    return f'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid">{grid}</VTKFile>\n'


def arrays(**named):
    form = '<DataArray type="Int32" Name="{}" format="ascii">{}</DataArray>'
    return "".join(form.format(name, " ".join(map(str, values))) for name, values in named.items())


def piece(points, cell_data="", **cells):
    return (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells["types"])}"><Points>'
        f"{arrays(Points=np.ravel(points).astype(int))}</Points><Cells>{arrays(**cells)}</Cells>"
        f"<CellData>{cell_data}</CellData></Piece>"
    )


def older_cube(shift):
    """A square, and a polyhedron in VTK's older layout."""
    faces = [6, *(n for side in SIDES for n in [4, *side])]
    return piece(
        CUBE + np.array([shift, 0, 0]), arrays(marks=[shift, 0]),
        connectivity=[*SIDES[2], *range(8)],
        offsets=[4, 12], types=[9, 42], faces=faces, faceoffsets=[-1, 31],
    )  # fmt: skip


SQUARE = document(piece(CUBE[:4], connectivity=[0, 1, 2, 3], offsets=[4], types=[9]))
STORAGE = {
    "inline": {"DataMode": 1},
    "base64": {"DataMode": 2, "EncodeAppendedData": True},
    "raw": {"DataMode": 2, "EncodeAppendedData": False},
}


@pytest.mark.parametrize("storage", [*STORAGE, "ascii"])
@pytest.mark.parametrize("compressor", range(4), ids=["plain", "zlib", "lz4", "lzma"])
def test_every_encoding_of_vtk(tmp_path, storage, compressor):
    for header, order, block in itertools.product([32, 64], [0, 1], [64, 32768]):
        settings = {"HeaderType": header, "ByteOrder": order, "BlockSize": block}
        settings |= STORAGE.get(storage, {"DataMode": 0}) | {"CompressorType": compressor}
        mesh = read(vtk_write(tmp_path / "a.VTU", row_of_cubes(), **settings))
        assert (size(mesh), mesh.numbers.tolist()) == (pytest.approx(3), [1, 2, 3])
        assert mesh.kinds.tolist() == [Kind.POLYHEDRON, Kind.HEXAHEDRON, Kind.POLYHEDRON]
        assert group_sizes(mesh) == {"4": 1, "5": 1}
        assert set(mesh.points[mesh.groups[1].faces.values, 0]) == {3}


def test_lz4_with_long_runs(tmp_path):
    rng = np.random.default_rng(0)
    points = np.concatenate([CUBE, rng.random((99, 3)), np.tile(rng.random((7, 3)), (500, 1))])
    path = vtk_write(tmp_path / "a.vtu", vtk_grid(points, [(12, range(8))]), CompressorType=2)
    assert np.array_equal(read(path).points, points)


@pytest.mark.parametrize(
    ("codes", "measure"),
    [((5, 22, 34, 69, 76), 1 / 2), ((8, 9, 23, 28, 30, 70, 77), 1), ((10, 24, 71, 78), 1 / 6),
     ((11, 12, 25, 29, 33, 72, 79), 1), ((13, 26, 31, 32, 73, 80), 1 / 2)],
)  # fmt: skip
def test_reference_cells_of_vtk(tmp_path, codes, measure):
    for code in codes:
        cell = vtk("CommonDataModel").vtkGenericCell()
        cell.SetCellType(code)
        if code > 68:
            source = vtk("FiltersSources").vtkCellTypeSource()
            source.SetCellType(code)
            source.SetCellOrder(3)
            source.Update()
            grid, expected = source.GetOutput(), 1
        else:
            points = np.reshape(cell.GetRepresentativeCell().GetParametricCoords(), (-1, 3))
            grid, expected = vtk_grid(points, [(code, range(len(points)))]), measure
        mesh = read(vtk_write(tmp_path / "a.vtu", grid))
        assert size(mesh) == pytest.approx(expected)
        assert mesh.notes == ((UNUSED_NODES,) if code in (30, 31) or code > 75 else ())
        assert mesh.curved == ()


@needs_shared
@pytest.mark.parametrize("name", ["prisms_216", "voronoi_27", "voronoi_125", "voronoi_729"])
def test_published_polyhedra(name):
    mesh = read(SHARED / "polytopal" / f"{name}.vtu")
    assert len(mesh.cells) == int(name.split("_")[1])
    assert len(mesh.cell_faces) == len(mesh.cells)
    if name == "voronoi_27":
        assert size(mesh) == pytest.approx(1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_pieces_are_merged(tmp_path, encoding):
    text = document(older_cube(0), older_cube(1))
    mesh = read(written(tmp_path, "a.vtu", text.encode(encoding)))
    assert (len(mesh.points), size(mesh), mesh.numbers.tolist()) == (12, pytest.approx(2), [1, 3])
    assert group_sizes(mesh) == {"0": 1, "1": 1}


def test_the_array_that_marks_regions(tmp_path):
    cells = {"connectivity": [0, 1, 2, 0, 2, 3], "offsets": [3, 6], "types": [5, 5]}
    data = arrays(cell=[0, 1], rank=[0, 0], MaterialIds=[7, 3])
    mesh = read(written(tmp_path, "a.vtu", document(piece(CUBE[:4], data, **cells))))
    assert [(r.name, r.cells.tolist()) for r in mesh.regions] == [("3", [1]), ("7", [0])]
    assert mesh.notes == ("The regions are the values of 'MaterialIds', and not of 'rank'.",)


def test_cells_that_share_no_point_are_joined_but_a_slit_is_kept(tmp_path):
    points = [*CUBE[[0, 1, 2, 0]], CUBE[2] + 2e-16, CUBE[3]]
    for second, count in [([3, 4, 5], 4), ([0, 4, 5], 6)]:
        mesh = read(vtk_write(tmp_path / "a.vtu", vtk_grid(points, [(5, [0, 1, 2]), (5, second)])))
        assert (len(mesh.points), len(mesh.notes)) == (count, count == 4)


def test_ghost_cells_are_dropped(tmp_path):
    cells = {"connectivity": [0, 1, 2, 0, 2, 3], "offsets": [3, 6], "types": [5, 5]}
    for rank in range(2):
        ghosts = arrays(vtkGhostType=[rank, 1 - rank])
        written(tmp_path, f"{rank}.vtu", document(piece(CUBE[:4], ghosts, **cells)))
    listing = (
        '<PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid>'
    )
    path = written(tmp_path, "a.pvtu", f'<VTKFile type="PUnstructuredGrid">{listing}</VTKFile>')
    assert (len(read(path).points), size(read(path))) == (4, 1)
    (tmp_path / "1.vtu").unlink()
    assert "piece '1.vtu' does not exist" in refusal(path)


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_written_by_dolfinx(tmp_path, cell):
    cube = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 1, 1, dolfinx.mesh.CellType[cell])
    with dolfinx.io.VTKFile(cube.comm, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(cube)
    mesh = read(next(tmp_path.glob("*.pvtu")))
    assert (size(mesh), mesh.notes) == (pytest.approx(1), ())


@pytest.mark.parametrize(
    "options", [{"binary": False}, {"compression": None}, {}, {"compression": "lzma"}]
)
def test_written_by_meshio(tmp_path, options):
    meshio = pytest.importorskip("meshio")
    cells = [("quad", SIDES[:2]), ("hexahedron", [range(8)])]
    tags = {"gmsh:geometrical": [[7, 8], [9]], "gmsh:physical": [[1, 2], [3]]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(CUBE, cells, cell_data=tags), **options)
    mesh = read(tmp_path / "a.vtu")
    assert (size(mesh), group_sizes(mesh)) == (1, {"1": 1, "2": 1})
    assert "'gmsh:physical'" in mesh.notes[0]
    polyhedra = [("polyhedron8", [[np.array(side) for side in SIDES]])]
    meshio.write(tmp_path / "b.vtu", meshio.Mesh(CUBE, polyhedra), **options)
    assert size(read(tmp_path / "b.vtu")) == pytest.approx(1)


def compressed_points(declared):
    block = zlib.compress(bytes(10**6))
    header = np.array([1, declared, declared, len(block)], "<u4").tobytes()
    data = (base64.b64encode(header) + base64.b64encode(block)).decode()
    text = SQUARE.replace('format="ascii">0 0 0 1 0 0 1 1 0 0 1 0', f'format="binary">{data}')
    return text.replace("<VTKFile", '<VTKFile compressor="vtkZLibDataCompressor"')


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SQUARE.replace("\n", '\n<!DOCTYPE a [<!ENTITY b "c">]>', 1), "XML entities"),
        (compressed_points(48), "cannot be decoded"),
        (compressed_points(2**32 - 1), "times the size of the file"),
        (SQUARE.replace('Points="4"', f'Points="{10**15}"'), "12 values instead of"),
        (SQUARE.replace("1 1 0", "1 0,9 0"), "decimal comma"),
        (SQUARE.replace(">9<", ">6<"), "cell 0 has VTK type 6"),
        (SQUARE.replace(">9<", ">5<"), "has 4 points"),
        (SQUARE.replace('"UnstructuredGrid"', '"PolyData"'), "not an unstructured grid"),
        (SQUARE[:-5], "cut short"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_cause(tmp_path, text, cause):
    assert cause in refusal(written(tmp_path, "a.vtu", text))


def test_random_damage_to_text(tmp_path):
    check_damage(written(tmp_path, "a.vtu", document(older_cube(0), older_cube(1))), 400)


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("compressor", range(4))
def test_random_damage_to_binary(tmp_path, storage, compressor):
    settings = STORAGE[storage] | {"CompressorType": compressor}
    check_damage(vtk_write(tmp_path / "a.vtu", row_of_cubes(), **settings), 80)
