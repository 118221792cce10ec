"""What users hand to `Mesh`: DOLFINx meshes, untidy arrays, and input to refuse."""

import gc

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshes
import numpy as np
import pytest
from dolfinx.mesh import CellType, GhostMode

from hybrid_stokes.mesh.families import family_mesh
from hybrid_stokes.mesh.mesh import Mesh
from hybrid_stokes.mesh.read import read_mesh
from hybrid_stokes.support.errors import InputError

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.parallel

SQUARE = np.array(meshes.SQUARE, dtype=float)
CUBE = np.array(meshes.CUBE, dtype=float)


def group_sizes(mesh):
    return {group.name: COMM.allreduce(len(group.facets)) for group in mesh._pieces.groups}


def tags_on_planes(mesh):
    """1 on x = 0, 2 on x = 1, and 7 inside, on x = 1/2."""
    dim = mesh.topology.dim - 1
    found = [
        dolfinx.mesh.locate_entities(mesh, dim, lambda x, at=at: np.isclose(x[0], at))
        for at in (0, 1, 0.5)
    ]
    facets, values = np.concatenate(found), np.repeat([1, 2, 7], [len(part) for part in found])
    order = np.argsort(facets)
    return dolfinx.mesh.meshtags(mesh, dim, facets[order], values[order].astype(np.int32))


def dolfinx_mesh(name, points, cells, degree=1):
    element = basix.ufl.element("Lagrange", name, degree, shape=(points.shape[1],))
    mine = slice(None if COMM.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(COMM, np.array(cells)[mine], element, points[mine])


@pytest.mark.parametrize("ghosts", [GhostMode.none, GhostMode.shared_facet])
@pytest.mark.parametrize(
    ("kind", "facets"), [(CellType.tetrahedron, 32), (CellType.hexahedron, 16)]
)
def test_a_plain_dolfinx_mesh_is_used_as_it_is(kind, facets, ghosts):
    theirs = dolfinx.mesh.create_unit_cube(COMM, 4, 4, 4, kind, ghost_mode=ghosts)
    tags = tags_on_planes(theirs)
    mesh = Mesh(theirs, tags, names={"inlet": 1, "middle": 7})
    assert mesh.dolfinx is theirs
    assert mesh.facet_tags is tags
    assert group_sizes(mesh) == {"inlet": facets, "2": facets}
    assert mesh.h == pytest.approx(3**0.5 / 4)
    fine = mesh.refine()
    assert group_sizes(fine) == {"inlet": 4 * facets, "2": 4 * facets}
    for each in (mesh, fine):
        assert list(each._inner_groups) == ["middle"]
        assert list(each._inner_faces) == ["middle"]


def test_general_quadrilaterals_are_cut_and_outlive_their_source():
    theirs = dolfinx.mesh.create_unit_square(COMM, 4, 4, CellType.quadrilateral)
    tags = tags_on_planes(theirs)
    theirs.geometry.x[:, 1] += 0.3 * theirs.geometry.x[:, 0]
    mesh = Mesh(theirs, tags).refine()
    del theirs, tags
    gc.collect()
    assert (mesh._shape, mesh.comm.allreduce(len(mesh._pieces.diameter))) == ("polytope", 64)
    assert group_sizes(mesh) == {"1": 8, "2": 8}


def test_single_precision_prisms_curved_and_embedded_meshes_are_rebuilt():
    single = dolfinx.mesh.create_unit_square(COMM, 4, 4, dtype=np.float32)
    mesh = Mesh(single, tags_on_planes(single))
    assert mesh.dolfinx.geometry.x.dtype == np.float64
    assert group_sizes(mesh) == {"1": 4, "2": 4}

    mesh = Mesh(dolfinx_mesh("prism", *meshes.prisms(3)))
    assert (mesh._shape, mesh.num_cells, mesh._notes) == ("polytope", 54, ())

    points, cells = meshes.simplices(2, 4)
    mesh = Mesh(dolfinx_mesh("triangle", np.insert(points, 2, 5.0, axis=1), cells))
    assert (mesh._shape, mesh.dolfinx.geometry.dim) == ("simplex", 2)

    edges = np.sort(cells[:, [[1, 2], [0, 2], [0, 1]]], axis=2).reshape(-1, 2)
    edges, middle = np.unique(edges, axis=0, return_inverse=True)
    nodes = np.vstack([points, points[edges].mean(axis=1) + 0.01])
    curved = np.hstack([cells, len(points) + middle.reshape(-1, 3)])
    mesh = Mesh(dolfinx_mesh("triangle", nodes, curved, degree=2))
    assert mesh.dolfinx.topology.index_map(0).size_global == len(points)
    assert mesh.dolfinx.geometry.cmaps[0].degree == 1
    assert mesh._pieces.curved is not None


def test_a_submesh_serves():
    parent = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    half = dolfinx.mesh.locate_entities(parent, 2, lambda x: x[0] < 0.51)
    mesh = Mesh(dolfinx.mesh.create_submesh(parent, 2, half)[0])
    assert sorted(np.concatenate(COMM.allgather(mesh._pieces.numbers))) == list(range(16))
    assert (mesh.refine().num_cells, mesh._notes) == (64, ())


def test_dolfinx_meshes_that_cannot_serve_are_refused():
    points, cells = meshes.simplices(2, 4)
    square = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    other = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    for arguments, message in [
        ([dolfinx.mesh.create_unit_interval(COMM, 9)], "one-dimensional"),
        ([dolfinx_mesh("triangle", np.column_stack([points, points[:, 0] ** 2]), cells)], "plane"),
        (["channel.msh"], "read_mesh"),
        ([square, tags_on_planes(other)], "another mesh"),
        ([square, tags_on_planes(square), {"inlet": 3}], "no facet has the tag 3"),
        ([square, tags_on_planes(square), {1: "inlet"}], "must map names"),
    ]:
        with pytest.raises(InputError, match=message):
            Mesh(*arguments)


def test_unused_points_a_constant_z_and_closed_rings_are_ordinary():
    points = np.vstack([[np.nan, 0, 9], np.insert(SQUARE, 2, -4.0, axis=1)])
    mesh = Mesh.from_arrays(*((points, [[1, 2, 3, 4, 1]]) if COMM.rank == 0 else (None, None)))
    assert (mesh._shape, mesh.dim, mesh.num_cells) == ("box", 2, 1)


def test_groups_may_overlap_or_lie_inside():
    groups = {"all": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]], "floor": [[1, 0]], "cut": [[2, 0]]}
    mesh = Mesh.from_arrays(SQUARE, [[0, 1, 2], [0, 2, 3]], boundaries=groups)
    assert group_sizes(mesh) == {"all": 4, "floor": 1}
    assert list(mesh._inner_groups) == ["cut"]
    assert sorted(np.concatenate(COMM.allgather(mesh.facet_tags.values))) == [1, 1, 1, 2]


def test_unlisted_hanging_nodes_are_added_in_2d():
    points = [(0, 0), (3, 0), (3, 3), (0, 3), (4, 0), (4, 1), (3, 1), (4, 2), (3, 2), (4, 3)]
    cells = [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 8], [8, 7, 9, 2]]
    mesh = Mesh.from_arrays(meshes.moved(np.array(points), 1, 1e-3, 1e3), cells)
    assert mesh._shape == "polytope"
    assert ["2 in all" in note for note in mesh._notes] == [True]
    assert COMM.allreduce(len(dolfinx.mesh.exterior_facet_indices(mesh.dolfinx.topology))) == 8


@pytest.mark.parametrize("make", [meshes.grid, meshes.simplices])
@pytest.mark.parametrize(("dim", "n"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_unmerged_faces_are_reported_but_a_thin_gap_is_not(make, dim, n):
    (left, first), (right, second) = make(dim, 2), make(dim, n)
    for gap, warnings in ((0, 1), (1e-4, 0)):
        points = np.vstack([left, right + (1 + gap) * np.eye(dim)[0]])
        mesh = Mesh.from_arrays(
            meshes.moved(points, 2, 1e5), np.vstack([first, second + len(left)])
        )
        assert ["hidden wall" in note for note in mesh._notes] == [True] * warnings


def test_unlisted_hanging_nodes_are_reported_in_3d():
    number = meshes.Lattice()
    cells = [number(2 * CUBE)] + [number(CUBE + np.array([2, *at])) for at in meshes.SQUARE]
    assert "hidden wall" in Mesh.from_arrays(number.points(1), cells)._notes[0]


BOX = [list(face) for face in meshes.FACES[8]]
KITE = np.vstack([SQUARE, [(2, 0), (0.5, -1), (0.5, 0.2)]])
STAR = np.array([(np.cos(t), np.sin(t)) for t in 4 * np.pi / 5 * np.arange(5)])
DENTED = np.vstack([CUBE, [(0.5, 0.5, -0.2)]])
ROOF = [[4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]]


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (KITE, [[0, 2, 3], [0, 1, 4]], "cell 1 has zero volume"),
        (CUBE, [[0, 1, 2, 4], [4, 5, 6, 7]], "cell 1 has zero volume"),
        (KITE, [[0, 1, 5], [0, 1, 3, 2]], "cell 1 crosses itself"),
        (STAR, [range(5)], "cell 0 crosses itself"),
        (KITE, [[0, 4, 2, 1, 3]], "cell 0 touches or crosses itself"),
        (KITE, [[0, 1, 2], [0, 1, 5], [0, 1, 3]], "cell 2 has a face that cells 0 and 1 share"),
        (KITE, [[0, 1, 2], [2, 1, 0]], "cell 1 overlaps cell 0"),
        (KITE, [[0, 1, 2], [0, 1, 6]], "cell 1 overlaps cell 0"),
        (KITE, [[0, 1, 2], [0, 2, 7]], "cell 1 has a vertex index out of range"),
        (KITE, [[0, 1, -1]], "cell 0 has a vertex index out of range"),
        (KITE, [[0, 1]], "cell 0 has fewer than three corners"),
        (np.zeros((1001, 2)), [range(1001)], "cell 0 has over 1000 corners"),
        (KITE, [[0.5, 1, 2]], "integer indices"),
        (KITE, [0, 1, 2], "integer indices"),
        (KITE, [], "no cells"),
        (KITE[:, 0], [[0, 1, 2]], "shape"),
        (np.vstack([SQUARE, [np.nan, 0]]), [[0, 1, 2], [1, 2, 4]], "cell 1 has a coordinate"),
        (np.vstack([SQUARE, [0, 1]]), [range(5)], "cell 0 has a face of zero size"),
        (CUBE, [[0, 1, 6]], "plane z = constant"),
        (CUBE, [range(7)], "cell 0 has neither"),
        (CUBE, [[0, 1, 2, 2, 4, 5, 6, 6]], "cell 0 lists a vertex twice"),
        (CUBE, [[0, 1, 3, 2, 4, 5, 7, 6]], "cell 0 "),
        (CUBE, [BOX[1:]], "cell 0 is not closed"),
        (
            np.vstack([CUBE, 0.2 + CUBE / 2]),
            [BOX + (8 + np.array(BOX)).tolist()],
            "cell 0 is not b",
        ),
        (DENTED, [[BOX[0], *BOX[2:], *ROOF]], "cell 0 cannot be cut"),
    ],
)
def test_bad_cells_are_refused_by_number(points, cells, message):
    with pytest.raises(InputError, match=message):
        Mesh.from_arrays(points, cells)


def test_bad_boundaries_are_refused():
    for boundaries, message in [({"a": [[1, 3]]}, r"lists \[1, 3\]"), ({"a": [0, 1]}, "must map")]:
        with pytest.raises(InputError, match=message):
            Mesh.from_arrays(SQUARE, [[0, 1, 2], [0, 2, 3]], boundaries=boundaries)


@pytest.mark.parametrize("dim", [2, 3])
def test_damaged_arrays_give_a_mesh_or_a_refusal(dim):
    rng = np.random.default_rng(dim)
    refused = 0
    for trial in range(30):
        points, cells = meshes.mixed(dim, 2)
        if dim == 3 and trial % 2:
            cells = meshes.as_polyhedra(cells)
        row = cells[rng.integers(len(cells))]
        row = row[rng.integers(len(row))] if np.ndim(row[0]) else row
        if trial % 3 == 0:
            points[row[0]] += rng.normal(size=dim) * 0.3
        elif trial % 3 == 1:
            row[rng.integers(len(row))] = rng.integers(-1, len(points) + 1)
        else:
            row.pop()
        try:
            assert Mesh.from_arrays(points, cells, comm=MPI.COMM_SELF).num_cells == len(cells)
        except InputError:
            refused += 1
    assert 15 < refused < 30


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("hex", {"level": 1}, "Did you mean 'hexa'"),
        ("tri", {}, "needs `level`"),
        ("tri", {"level": -1}, "whole number"),
        ("tri", {"level": 1.5}, "whole number"),
        ("tri", {"level": 1, "cells": 2}, "takes no `cells`"),
        ("cube", {"cells": 2, "level": 1}, "takes no `level`"),
        ("hexa", {"level": 1, "size": 2}, "takes no `size`"),
        ("cube", {"cells": [2, 2]}, "a list of 3, but lists 2"),
        ("square", {"cells": [2, 0]}, "1 or more"),
        ("square", {"cells": [2**70, 1]}, "Lower `cells`"),
        ("square", {"cells": 2, "size": [1, -1]}, "positive number"),
        ("square", {"cells": 2, "size": 1e200}, "between 1e-30 and 1e30"),
        ("cube", {"cells": 2, "shape": "prism"}, "unknown shape"),
        ("hexa", {"level": 10**6}, "memory"),
        ("cube", {"cells": 10**4}, "memory"),
        ("square", {"cells": 8, "distortion": 0.3}, "folds"),
        ("cube", {"cells": 8, "shape": "box", "distortion": -0.3}, "folds"),
        ("square", {"cells": 8, "distortion": float("nan")}, "small number"),
    ],
)
def test_bad_family_options_are_refused(family, options, message):
    with pytest.raises(InputError, match=message):
        family_mesh(family, **options)


@pytest.mark.parametrize("shape", ["simplex", "box"])
@pytest.mark.parametrize(
    ("size", "cells"), [([4, 1e-3], (5, 2)), (np.array([0.5, 3, 2]), [1, 4, 2]), (7, [2, 1, 3])]
)
def test_a_family_of_any_size(size, cells, shape):
    dim = len(cells)
    mesh = family_mesh(["square", "cube"][dim - 2], size=size, cells=cells, shape=shape)
    each, size = (1, 1) if shape == "box" else [(2, 1), (6, 2)][dim - 2], np.full(dim, size)
    count = np.prod(cells)
    numbers = np.concatenate(COMM.allgather(mesh._pieces.numbers))
    assert (mesh._shape, sorted(numbers)) == (shape, list(range(each[0] * count)))
    assert (mesh.h, mesh._notes) == (pytest.approx(np.linalg.norm(size / cells)), ())
    assert list(group_sizes(mesh).values()) == np.repeat(each[1] * count // cells, 2).tolist()
    for i, group in enumerate(mesh._pieces.groups):
        x = dolfinx.mesh.compute_midpoints(mesh.dolfinx, dim - 1, group.facets)
        assert x[:, i // 2] == pytest.approx(i % 2 * size[i // 2])


def test_general_cells_are_not_refined():
    for mesh in (family_mesh("locref", level=0), Mesh.from_arrays(*meshes.hanging(3, 2))):
        with pytest.raises(InputError, match="cannot be refined"):
            mesh.refine()


def test_a_refusal_names_the_file(shared_tmp):
    with pytest.raises(InputError, match=r"absent\.msh: "):
        read_mesh(shared_tmp / "absent.msh")
