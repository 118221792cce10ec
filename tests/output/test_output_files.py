"""The files that a solution writes, opened with VTK's own readers."""

import csv
import errno
import json
from pathlib import Path

from mpi4py import MPI

import dolfinx
import flows
import meshes
import numpy as np
import pytest
from basix import CellType

import hybrid_stokes as hs
from hybrid_stokes.output import vtu
from hybrid_stokes.output.lagrange import VTK_TYPE, lattice

pytest.importorskip("vtkmodules")
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkCommonDataModel import vtkGenericCell
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD


def read(path):
    reader, complaints = vtkXMLPUnstructuredGridReader(), []
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda *what: complaints.append(what))
    reader.SetFileName(str(path))
    reader.Update()
    assert not complaints
    return reader.GetOutput()


def on_cells(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


def sizes(grid, kind):
    measure = vtkCellSizeFilter()
    measure.SetInputData(grid)
    measure.Update()
    return on_cells(measure.GetOutput(), kind)


def interpolated(grid):
    """A random point (3, cells) in each cell, and VTK's own interpolation of each array there."""
    rng, data, x = np.random.default_rng(0), grid.GetPointData(), []
    arrays = {data.GetArrayName(i): data.GetArray(i) for i in range(data.GetNumberOfArrays())}
    values = {name: [] for name in arrays}
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        point, weights = [0.0] * 3, [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), rng.uniform(0.05, 0.3, 3), point, weights)
        x.append(point)
        for name, array in arrays.items():
            values[name].append(weights @ vtk_to_numpy(array)[nodes])
    return np.transpose(x), {name: np.transpose(rows) for name, rows in values.items()}


def mesh_of(points, cells):
    return hs.Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells))


@pytest.mark.parametrize("cell", list(VTK_TYPE))
@pytest.mark.parametrize("order", range(1, 12))
def test_nodes_lie_where_vtk_has_them(cell, order):
    nodes, generic = lattice(cell, order), vtkGenericCell()
    generic.SetCellType(VTK_TYPE[cell])
    theirs = generic.GetRepresentativeCell()
    theirs.GetPointIds().SetNumberOfIds(len(nodes))
    theirs.GetPoints().SetNumberOfPoints(len(nodes))
    if cell in (CellType.quadrilateral, CellType.hexahedron):
        theirs.SetUniformOrderFromNumPoints(len(nodes))
    theirs.Initialize()
    expected = np.reshape(theirs.GetParametricCoords(), (-1, 3))[:, : nodes.shape[1]]
    if cell == CellType.hexahedron:  # in a file of version 1.0, its last two edges change places
        last = slice(8 + 10 * (order - 1), 8 + 12 * (order - 1))
        expected[last] = np.roll(expected[last], order - 1, axis=0)
    assert nodes / order == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("make", "dim", "n", "scheme", "k"),
    [
        (meshes.simplices, 2, 2, "botti-massa", 1),
        (meshes.simplices, 2, 1, "rtn", 2),  # on three ranks, one has no cell
        (meshes.boxes, 2, 2, "bdfm", 2),
        (meshes.simplices, 3, 1, "rtn", 2),
        (meshes.boxes, 3, 2, "bdfm", 2),
        (meshes.voronoi, 2, 7, "rtn-composite", 1),
        (meshes.mixed, 3, 2, "polytopal", 1),
    ],
)
def test_vtk_interpolates_a_polynomial_flow_exactly(make, dim, n, scheme, k, shared_tmp):
    mesh = mesh_of(*meshes.shuffled(*make(dim, n)))
    flow = flows.polynomial(dim, k + 1)
    solution = flow.solve(mesh, 0.5, scheme=scheme, degree=k)
    solution.write(shared_tmp)

    grid = read(shared_tmp / "flow.pvtu")
    x, values = interpolated(grid)
    G = flow.gradient(x)
    curl = G[1, 0] - G[0, 1] if dim == 2 else G[[2, 0, 1], [1, 2, 0]] - G[[1, 2, 0], [2, 0, 1]]
    assert values["reconstruction"][:dim] == pytest.approx(flow.velocity(x), abs=1e-8)
    assert pytest.approx(solution.probe(x.T)["velocity"], abs=1e-8) == values["velocity"][:dim].T
    assert values["vorticity"] == pytest.approx(curl, abs=1e-7)
    level = np.mean(values["pressure"] - flow.pressure(x))
    assert values["pressure"] == pytest.approx(flow.pressure(x) + level, abs=1e-7)
    assert ("stream_function" in values) == (dim == 2)
    assert len(np.unique(on_cells(grid, "cell"))) == mesh.num_cells
    assert sizes(grid, "Area" if dim == 2 else "Volume").sum() == pytest.approx(1)

    wall = read(shared_tmp / "boundary.pvtu")
    x, values = interpolated(wall)
    assert values["pressure"] == pytest.approx(flow.pressure(x) + level, abs=1e-7)
    assert sizes(wall, "Length" if dim == 2 else "Area").sum() == pytest.approx(2 * dim)
    top, G = on_cells(wall, "on top") == 1, flow.gradient(x)
    assert np.array_equal(top, x[1] > 1 - 1e-12)
    shear = -0.5 * (G[:, 1] + G[1]) * (np.arange(dim) != 1)[:, None]
    assert values["wall_shear_stress"][:dim, top] == pytest.approx(shear[:, top], abs=1e-7)


def partly_polyhedra():
    points, cells = meshes.prisms(2)
    return points, [*cells[:-2].tolist(), *meshes.as_polyhedra(cells[-2:].tolist())]


@pytest.mark.parametrize(
    "make", [lambda: meshes.voronoi(2, 2), lambda: meshes.voronoi(3, 5), partly_polyhedra]
)
def test_polytopes_carry_their_means(make, shared_tmp):
    points, cells = make()
    dim = points.shape[1]
    flow = flows.polynomial(dim, 1)
    flow.solve(hs.Mesh.from_arrays(points, cells), scheme="polytopal").write(shared_tmp)

    grid, pieces = read(shared_tmp / "cells.pvtu"), read(shared_tmp / "flow.pvtu")
    size, numbers = sizes(pieces, "Area" if dim == 2 else "Volume"), on_cells(grid, "cell")
    centres = vtk_to_numpy(pieces.GetPoints().GetData()).reshape(len(size), -1, 3).mean(axis=1)
    assert sorted(numbers) == list(range(len(cells)))
    for index, number in enumerate(numbers):
        own, cell = on_cells(pieces, "cell") == number, grid.GetCell(index)
        centroid = np.average(centres[own], axis=0, weights=size[own])[:, None]
        mean = on_cells(grid, "reconstruction")[index, :dim]
        assert mean == pytest.approx(flow.velocity(centroid)[:, 0], abs=1e-9)
        if np.ndim(cells[number][0]):
            written = (cell.GetFace(i).GetPoints() for i in range(cell.GetNumberOfFaces()))
            found = {frozenset(map(tuple, vtk_to_numpy(face.GetData()))) for face in written}
            assert found == {frozenset(map(tuple, points[face])) for face in cells[number]}
        else:
            corners = vtk_to_numpy(cell.GetPoints().GetData())[:, :dim]
            assert set(map(tuple, corners)) == set(map(tuple, points[cells[number]]))


def polyhedra_and_boxes():
    return meshes.hanging(3, 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: meshes.simplices(2, 4),
        lambda: meshes.boxes(3, 2),
        lambda: meshes.voronoi(2, 9),
        lambda: meshes.voronoi(3, 9),
        polyhedra_and_boxes,
    ],
)
def test_meshio_and_we_read_the_results_back(make, shared_tmp):
    meshio = pytest.importorskip("meshio")
    points, cells = make()
    mesh = hs.Mesh.from_arrays(meshes.moved(points, distance=3), cells)
    flow = flows.polynomial(mesh.dim, 1)
    flow.solve(mesh, scheme="polytopal").write(shared_tmp)

    def exterior(each):
        return COMM.allreduce(len(dolfinx.mesh.exterior_facet_indices(each.dolfinx.topology)))

    counts = {"flow": mesh.dolfinx.topology.index_map(mesh.dim).size_global}
    counts |= {} if mesh._pieces.whole else {"cells": len(cells)}
    for name, count in counts.items():
        back = hs.read_mesh(shared_tmp / f"{name}.pvtu")
        assert (back.num_cells, exterior(back), back.region_names) == (count, exterior(mesh), ())
        assert not any("Warning" in note for note in back._notes)

    parts = {path.stem[:-2]: meshio.read(path) for path in shared_tmp.glob(f"*/*-{COMM.rank}.vtu")}
    assert set(parts) == {"boundary", *counts}
    values = parts["flow"].point_data["reconstruction"].T[: mesh.dim]
    assert values == pytest.approx(flow.velocity(parts["flow"].points.T), abs=1e-8)
    if "cells" in parts:
        part = parts["cells"]
        for block, numbers in zip(part.cells, part.cell_data["cell"], strict=True):
            for cell, number in zip(block.data, numbers, strict=True):
                expected = meshes.moved(points, distance=3)[np.unique(np.hstack(cells[number]))]
                found = part.points[np.unique(np.hstack(cell)), : mesh.dim]
                assert found.mean(axis=0) == pytest.approx(expected.mean(axis=0))


def cavity(speed=1, name="lid"):
    lid = hs.Velocity([speed, 0], where=lambda x: x[1] > 0.999)
    return hs.StokesProblem(hs.family_mesh("square", cells=3), bcs={name: lid}).solve()


def test_names_stay_text(shared_tmp):
    name = '=1+1 <a & "b"> $x^$ entrée/..'
    solution, folder = cavity(name=name + "\x07"), shared_tmp / "results"
    lines = dict.fromkeys(["../up", "a/b", "A_b", "x" * 400], solution.sample((0, 0), (1, 1), 2))
    solution._write(folder, solution.summary(), lines=lines)
    assert on_cells(read(folder / "boundary.pvtu"), f"on {name}\\x07").sum() == 3
    assert name + "\x07" in json.loads((folder / "summary.json").read_text())["boundaries"]
    stems = {"line-.._up", "line-a_b", "line-A_b-2", "line-" + "x" * 50}
    assert set(shared_tmp.rglob("*.csv")) == {folder / f"{stem}.csv" for stem in stems}


def test_tables_leave_out_what_is_no_number(shared_tmp):
    flow = flows.polynomial(2, 2)
    solution = flow.solve(hs.family_mesh("square", cells=2))
    lines = {"across": solution.sample((-1, 0.3), (1, 0.3), 5)}
    solution._write(shared_tmp, {"values": [np.nan, -np.inf, 0.1]}, lines=lines)
    assert json.loads((shared_tmp / "summary.json").read_text()) == {"values": [None, None, 0.1]}
    rows = list(csv.DictReader((shared_tmp / "line-across.csv").read_text().splitlines()))
    assert [float(row["distance"]) for row in rows] == [0, 0.5, 1, 1.5, 2]
    assert [row["pressure"] == "" for row in rows] == [True, True, False, False, False]
    expected = flow.velocity(np.array([[0.5], [0.3], [0]]))[:, 0]
    assert [float(rows[3][f"reconstruction_{a}"]) for a in "xy"] == pytest.approx(expected)


def test_a_full_disk_on_one_rank_leaves_the_earlier_results(shared_tmp, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in shared_tmp.rglob("*") if path.is_file()}

    def full(path, *_):
        Path(path).write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    cavity().write(shared_tmp)
    before, later = contents(), cavity(speed=2)
    if COMM.rank == COMM.size - 1:
        monkeypatch.setattr(vtu, "_write_part", full)
    with pytest.raises(OSError, match="No space left"):
        later.write(shared_tmp)
    COMM.barrier()
    assert contents() == before
