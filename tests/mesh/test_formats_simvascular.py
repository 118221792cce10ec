"""SimVascular's mesh-complete folder, written by VTK with SimVascular's settings."""

import numpy as np
import pytest
from formats_support import check_damage, group_sizes, refusal

import hybrid_stokes as hs
from hybrid_stokes.mesh.formats import read

FACES = {"inflow": (0, 0), "cap_aorta 2": (0, 2), "wall_top": (1, 1)}


def vtk(module):
    return pytest.importorskip(f"vtkmodules.vtk{module}")


def write(writer, data, path):
    writer.SetCompressorTypeToZLib()
    writer.EncodeAppendedDataOff()
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    writer.Write()


def mesh_complete(folder, cell_type=10, first_id=1, scale=1):
    """The box [0, 2] x [0, 1] x [0, 1]. The surfaces' points are in single precision."""
    arrays = pytest.importorskip("vtkmodules.util.numpy_support")
    source = vtk("FiltersSources").vtkCellTypeSource()
    source.SetCellType(cell_type)
    source.SetBlocksDimensions(6, 3, 3)
    source.SetOutputPrecision(1)
    source.Update()
    grid = source.GetOutput()
    x = arrays.vtk_to_numpy(grid.GetPoints().GetData())
    x /= 3
    for data, name, values in [
        (grid.GetPointData(), "GlobalNodeID", first_id + np.arange(len(x))),
        (grid.GetCellData(), "GlobalElementID", 1 + np.arange(grid.GetNumberOfCells())),
        (grid.GetCellData(), "ModelRegionID", np.ones(grid.GetNumberOfCells())),
    ]:
        array = arrays.numpy_to_vtk(values.astype(np.int32), deep=True)
        array.SetName(name)
        data.AddArray(array)
    write(vtk("IOXML").vtkXMLUnstructuredGridWriter(), grid, folder / "mesh-complete.mesh.vtu")
    sides = [
        [side.GetPointId(k) for k in range(side.GetNumberOfPoints())]
        for cell in map(grid.GetCell, range(grid.GetNumberOfCells()))
        for side in (
            map(cell.GetFace, range(cell.GetNumberOfFaces()))
            if cell.GetNumberOfFaces()
            else map(cell.GetEdge, range(cell.GetNumberOfEdges()))
        )
    ]
    (folder / "mesh-surfaces").mkdir()
    for name, (axis, at) in FACES.items():
        table = np.array([side for side in sides if (x[side, axis] == at).all()])
        used, local = np.unique(table, return_inverse=True)
        surface, points = vtk("CommonDataModel").vtkPolyData(), vtk("CommonCore").vtkPoints()
        points.SetData(arrays.numpy_to_vtk(scale * x[used].astype(np.float32), deep=True))
        surface.SetPoints(points)
        surface.Allocate()
        for row in local.tolist():
            surface.InsertNextCell(7 if len(row) > 2 else 3, len(row), row)
        ids = arrays.numpy_to_vtk((first_id + used).astype(np.int32), deep=True)
        ids.SetName("GlobalNodeID")
        surface.GetPointData().AddArray(ids)
        write(vtk("IOXML").vtkXMLPolyDataWriter(), surface, folder / f"mesh-surfaces/{name}.vtp")
    return folder / "mesh-complete.mesh.vtu"


@pytest.mark.parametrize(("cell_type", "first_id"), [(10, 1), (12, 0), (24, 500), (5, 1)])
def test_each_file_names_a_boundary(tmp_path, cell_type, first_id):
    path = mesh_complete(tmp_path, cell_type, first_id)
    data, mesh = read(path), hs.read_mesh(path)
    assert group_sizes(data) == pytest.approx({"inflow": 1, "cap_aorta 2": 1, "wall_top": 2})
    for group in data.groups:
        axis, at = FACES[group.name]
        assert (data.points[group.faces.values, axis] == at).all()
    assert (mesh.boundary_names, mesh.region_names, mesh._notes) == ((*sorted(FACES),), ("1",), ())


def test_surfaces_of_another_mesh_are_named_in_a_note(tmp_path):
    mesh = hs.read_mesh(mesh_complete(tmp_path, scale=1.01))
    assert mesh.boundary_names == ()
    assert all(word in mesh._notes[0] for word in [*FACES, "does not fit this mesh"])


def test_a_damaged_surface_is_refused_by_name(tmp_path):
    path, surface = mesh_complete(tmp_path, 12), tmp_path / "mesh-surfaces" / "inflow.vtp"
    check_damage(path, 30, surface)
    assert "give the .vtu file beside" in refusal(surface)
    surface.write_bytes(surface.read_bytes()[:-100])
    assert "mesh-surfaces/inflow.vtp" in refusal(path)
