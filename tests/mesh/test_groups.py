"""Regions, and the faces of groups that are not on the boundary."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import meshes
import numpy as np
import pytest
from dolfinx.io import XDMFFile
from dolfinx.mesh import CellType, GhostMode
from formats_support import DATA

import hybrid_stokes as hs
from hybrid_stokes.mesh.cells.data import FaceGroup
from hybrid_stokes.mesh.cells.from_arrays import data_from_lists
from hybrid_stokes.mesh.faces import corners
from hybrid_stokes.support.arrays import Ragged

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.parallel


def straight_simplices(dim, n):
    points, cells = meshes.simplices(dim, n)
    return np.round(points * n) / n, cells


def straight_mixed(dim, n):
    points, cells = meshes.mixed(dim, n)
    return np.round(points * 2 * n) / (2 * n), cells


MAKERS = [straight_simplices, meshes.grid, straight_mixed]


def check_regions(mesh, tests):
    """Each region is the cells whose pieces' centres pass its test."""
    for each in (mesh, mesh.refine()):
        assert each.region_names == tuple(tests)
        for pieces in (each._pieces, each._simplices):
            x = corners(pieces.mesh, slice(len(pieces.cell))).mean(axis=1).T
            for region, test in zip(pieces.regions, tests.values(), strict=True):
                assert region.cells.tolist() == np.unique(pieces.cell[test(x)]).tolist()


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_regions_of_arrays_may_overlap(make, dim):
    points, cells = meshes.shuffled(*make(dim, 2))
    x = np.transpose([points[cell].mean(axis=0) for cell in cells])
    tests = {"west": lambda x: x[0] < 0.5, "corner": lambda x: x.max(axis=0) < 0.5}
    regions = {name: np.flatnonzero(test(x))[::-1] for name, test in tests.items()}
    check_regions(hs.Mesh.from_arrays(points, cells, regions=regions), tests)


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({"a": [2]}, "lists cell 2, but the mesh has 2"),
        ({"a": [-1]}, "lists cell -1"),
        ({"a": []}, "lists no cell"),
        ({"a": [True, False]}, "flatnonzero"),
        ({"a": 1}, "must map"),
        ([0], "must map"),
    ],
)
def test_bad_regions_are_refused(regions, message):
    with pytest.raises(hs.InputError, match=message):
        hs.Mesh.from_arrays(meshes.SQUARE, [[0, 1, 2], [0, 2, 3]], regions=regions)


def unit(kind, ghosts=GhostMode.shared_facet):
    if dolfinx.mesh.cell_dim(kind) == 2:
        return dolfinx.mesh.create_unit_square(COMM, 4, 4, kind, ghost_mode=ghosts)
    return dolfinx.mesh.create_unit_cube(COMM, 4, 4, 4, kind, ghost_mode=ghosts)


@pytest.mark.parametrize("kind", [CellType.triangle, CellType.hexahedron])
def test_regions_of_dolfinx_and_of_its_files(kind, shared_tmp):
    theirs = unit(kind)
    dim = theirs.topology.dim
    cells = np.sort(dolfinx.mesh.locate_entities(theirs, dim, lambda x: x[0] < 0.51))
    values = np.where(dolfinx.mesh.compute_midpoints(theirs, dim, cells)[:, 0] < 0.25, 4, 9)
    tags = dolfinx.mesh.meshtags(theirs, dim, cells, values.astype(np.int32))
    first, second = (lambda x: x[0] < 0.25), (lambda x: (x[0] > 0.25) & (x[0] < 0.5))
    mesh = hs.Mesh(theirs, cell_tags=tags, region_names={"9": 4})
    check_regions(mesh, {"9": first, "unnamed_9": second})
    with XDMFFile(COMM, shared_tmp / "a.xdmf", "w") as file:
        file.write_mesh(theirs)
        file.write_meshtags(tags, theirs.geometry)
    check_regions(hs.read_mesh(shared_tmp / "a.xdmf"), {"4": first, "9": second})
    for options, message in [
        ({"region_names": {"a": 4}}, "pass `cell_tags` too"),
        ({"cell_tags": tags, "region_names": {"a": 5}}, "no cell has the tag 5"),
        ({"facet_tags": tags}, f"of dimension {dim - 1}"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            hs.Mesh(theirs, **options)


@pytest.mark.parametrize("name", ["overlapping", "v22_overlapping"])
def test_regions_of_gmsh(name):
    mesh = hs.read_mesh(DATA / f"{name}.msh")
    check_regions(mesh, {"downstream": lambda x: x[0] > 1, "fluid": lambda x: x[0] > 0})
    assert [region.number for region in mesh._pieces.regions] == [1, 10]


def with_baffle(points, cells):
    """The sides, a plate on y = 1/2, and the walls, which hold the plate and the bottom."""
    groups = meshes.sides(points, cells)
    plate = meshes.sides(points - 0.5 * np.eye(points.shape[1])[1], cells)["bottom"]
    groups |= {"plate": plate, "walls": groups["bottom"] + plate}
    return hs.Mesh.from_arrays(points, cells, boundaries=groups), len(plate) // 2


def check_inner_groups(pieces, tests):
    """Each lists the local facets, ghosts too, whose centres pass its test."""
    topology, dim = pieces.mesh.topology, pieces.mesh.topology.dim - 1
    index_map = topology.index_map(dim)
    facets = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    x = dolfinx.mesh.compute_midpoints(pieces.mesh, dim, facets).T
    found = {group.name: group.facets.tolist() for group in pieces.inner_groups}
    assert found == {name: facets[test(x)].tolist() for name, test in tests.items()}


def on_plate(x):
    return np.isclose(x[1], 0.5)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_inner_faces_are_counted_and_kept(make, dim):
    mesh, count = with_baffle(*meshes.shuffled(*make(dim, 2)))
    rebuilt = hs.Mesh._from_share(mesh._own_share(), COMM)
    for each, faces in [(mesh, count), (rebuilt, count), (mesh.refine(), count * 2 ** (dim - 1))]:
        found = {name: (n, x[1]) for name, (n, x) in each._inner_faces.items()}
        assert found == {"plate": (faces, 0.5), "walls": (faces, 0.5)}
        assert COMM.allgather(each._inner_faces) == [each._inner_faces] * COMM.size
        assert "walls" in each.boundary_names and "plate" not in each.boundary_names
        for pieces in (each._pieces, each._simplices):
            check_inner_groups(pieces, {"plate": on_plate, "walls": on_plate})


def test_a_diagonal_inside_a_cell_is_no_inner_facet():
    points, cells = [(0, 0), (1, 0), (1, 1), (0, 2), (2, 0)], [[0, 1, 2, 3], [1, 4, 2]]
    mesh = hs.Mesh.from_arrays(points, cells, boundaries={"a": [[0, 1], [1, 2], [2, 3]]})
    check_inner_groups(mesh._pieces, {"a": lambda x: (x[0] == 1) & (x[1] == 0.5)})


@pytest.mark.parametrize("name", ["netgen_2d.vol", "netgen_3d.vol.gz", "foam_2d", "foam_binary"])
def test_inner_groups_of_files(name):
    pieces = hs.read_mesh(DATA / "meshers" / name)._pieces
    check_inner_groups(pieces, {"middle": lambda x: np.isclose(x[0], 1)})


@pytest.mark.parametrize("ghosts", [GhostMode.none, GhostMode.shared_facet])
@pytest.mark.parametrize(("kind", "count"), [(CellType.triangle, 40), (CellType.hexahedron, 144)])
def test_inner_facets_that_only_their_owner_tags(kind, count, ghosts):
    theirs = unit(kind, ghosts)
    dim = theirs.topology.dim - 1
    theirs.topology.create_entities(dim)
    own = np.arange(theirs.topology.index_map(dim).size_local, dtype=np.int32)
    mesh = hs.Mesh(theirs, dolfinx.mesh.meshtags(theirs, dim, own, np.ones_like(own)))
    assert mesh._inner_faces["1"][0] == count
    check_inner_groups(mesh._pieces, {"1": lambda x: np.abs(x[: dim + 1] - 0.5).max(axis=0) < 0.49})
    assert mesh.refine()._inner_faces["1"][0] == count * 2**dim


def test_a_traction_on_inner_faces_is_refused_and_no_condition_gets_a_note():
    mesh, _ = with_baffle(*meshes.grid(2, 2))
    bcs = {"left": hs.Traction([1, 0]), "right": hs.Traction()}
    problem = hs.StokesProblem(mesh, bcs=bcs)
    place = r"2 faces inside the domain \(one at \(0.25, 0.5\)\)"
    for key in ("walls", "WALLS", 6, "plate"):
        with pytest.raises(hs.InputError, match=place):
            hs.StokesProblem(mesh, bcs=bcs | {key: hs.Traction()})
        with pytest.raises(hs.InputError, match=place):
            problem.solve(bcs={key: hs.Traction()})
    solution = problem.solve(bcs={"walls": hs.Velocity(where=lambda x: x[1] < 0.01)})
    assert solution.flux("right") == pytest.approx(1 / 12)
    assert sum("Inner faces are not walls" in note for note in solution.summary()["notes"]) == 2


def test_an_inner_edge_with_hanging_nodes_stays_in_its_group():
    points = [(0, 0), (3, 0), (3, 3), (0, 3), (4, 0), (4, 1), (3, 1), (4, 2), (3, 2), (4, 3)]
    cells = [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 8], [8, 7, 9, 2]]
    mesh = hs.Mesh.from_arrays(points, cells, boundaries={"walls": [[0, 1], [1, 2]]})
    assert mesh._inner_faces == {"walls": (3, (3, 0.5))}


@pytest.mark.parametrize(
    ("points", "faces", "place"),
    [
        (meshes.SQUARE, [[0, 1], [0, 2], [1, 4]], "(0.5, 0.5)"),
        (meshes.CUBE, [[0, 1, 2, 3], [0, 1, 6, 7], [0, 1, 2, 8]], "(0.5, 0.5, 0.5)"),
    ],
)
def test_faces_that_no_cell_has_get_a_note(points, faces, place):
    data = data_from_lists([*points, np.add(points[0], 5)], [range(len(points))], None, None)
    data = replace(data, groups=(FaceGroup("wall", 1, Ragged.from_table(np.array(faces))),))
    mesh = hs.Mesh._from_data(data if COMM.rank == 0 else None, COMM)
    assert mesh.boundary_names == ("wall",)
    assert [f"2 of its 3, one at {place}" in note for note in mesh._notes] == [True]
