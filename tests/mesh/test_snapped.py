"""Meshes of snappyHexMesh and polyDualMesh, whose cells diagonals alone cannot cut."""

import json
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import meshes
import numpy as np
import pytest
from formats_support import DATA, rows

import hybrid_stokes as hs
from hybrid_stokes.mesh.cells.data import CurvedFaces
from hybrid_stokes.mesh.cells.from_arrays import data_from_lists
from hybrid_stokes.mesh.curved.maps import lagrange
from hybrid_stokes.mesh.faces import corners
from hybrid_stokes.mesh.formats import read
from hybrid_stokes.output.survey import survey

COMM = MPI.COMM_WORLD
SNAPPED = DATA / "snapped"
VOLUMES = json.loads((SNAPPED / "volumes.json").read_text())
LINEAR = hs.ExactFlow(lambda x: [x[0] + x[1], x[2], x[0] - x[2]], lambda x: 0 * x[0])


@cache
def snapped(name):
    return hs.read_mesh(SNAPPED / name)


def patch_test(mesh, **options):
    options = {"force": [0, 0, 0], "exact": LINEAR, "degree": 0, "solver": "direct"} | options
    solution = hs.StokesProblem(mesh, **options).solve()
    assert solution.errors()["reconstruction_h1"] < 1e-10
    return solution


@pytest.mark.parametrize("name", VOLUMES)
def test_the_volume_is_openfoams_and_a_linear_flow_is_exact(name):
    found = survey(snapped(name))
    tolerance = 1e-5 if name == "tangled" else 1e-7  # there, hubs on the boundary have moved
    assert found["volume"] == pytest.approx(VOLUMES[name], rel=tolerance)
    assert found["unnamed"] is None
    assert any("tangled" in note for note in found["notes"]) == (name == "tangled")
    patch_test(snapped(name), scheme="polytopal" if name == "dual" else "rtn-composite")


def test_warped_faces_are_not_fanned_if_diagonals_will_do():
    mesh = hs.Mesh.from_arrays(*meshes.warped_hexahedra(3))
    assert COMM.allreduce(len(mesh._pieces.hubs)) == 0


@pytest.mark.parallel
def test_untangling_depends_on_neither_numbering_nor_ranks():
    def centres(mesh):
        x = corners(mesh.dolfinx, slice(len(mesh._pieces.cell))).mean(axis=1)
        x = np.concatenate(mesh.comm.allgather(x))
        return x[np.argsort(x @ [1, np.e, np.pi])]

    data = read(SNAPPED / "tangled")
    faces = [face.tolist() for face in rows(data.faces)]
    cells = [[faces[i] for i in cell] for cell in rows(data.cell_faces)]
    other = hs.Mesh.from_arrays(*meshes.shuffled(data.points, cells, 1), comm=MPI.COMM_SELF)
    assert np.allclose(centres(snapped("tangled")), centres(other), rtol=0, atol=1e-13)


def test_a_cell_that_diagonals_turn_inside_out_is_periodic_with_one_that_they_cut():
    x = np.array(
        [[1, 0.4, 0.8], [0.4, 0.1, 1.1], [1.9, 0.3, 1.2], [1.5, 0.1, 0.1], [1.2, 0.9, 0.7]]
    )
    cell, face = [[0, 2, 4], [1, 3, 4, 2], [4, 3, 1, 0], [1, 2, 0]], [1, 3, 4, 2]
    points = np.vstack([x, np.add([*x[face], (4, -3, 0)], (5, 0, 0))])
    groups = {"here": [face], "there": [[5, 6, 7, 8]]}
    mesh = hs.Mesh.from_arrays(points, [cell, [5, 6, 7, 8, 9]], boundaries=groups)
    patch_test(mesh)
    flow = hs.ExactFlow(lambda x: [x[1], x[2], x[1]], lambda x: 0 * x[0])
    patch_test(mesh, exact=flow, bcs={"there": hs.Periodic("here")})


def test_high_order_nodes_give_the_true_wall_of_fanned_faces():
    """They raise the warped top of a cube by a bubble. A second cell calls for the fans."""
    cube = np.array(meshes.CUBE, float)
    cube[6, 2] = 1.2
    thin = [[1, 0.4, 0.8], [0.4, 0.1, 1.1], [1.9, 0.3, 1.2], [1.5, 0.1, 0.1], [1.2, 0.9, 0.7]]
    cells = [range(8), [[8, 10, 12], [9, 11, 12, 10], [12, 11, 9, 8], [9, 10, 8]]]
    points = np.vstack([cube, np.add(thin, 5)])
    data = data_from_lists(points, cells, {"top": [[4, 5, 6, 7]]}, None)
    s, t = lagrange(4, 2).points.T
    nodes = np.column_stack([s, t, 1 + 0.2 * s * t + 16 * s * (1 - s) * t * (1 - t) / 10])
    top = CurvedFaces(np.array([[4, 5, 6, 7]]), 2, nodes[None])
    mesh = hs.Mesh._from_data(replace(data, curved=(top,)), COMM)
    assert len(mesh._pieces.curved.facets) == 4
    growing = hs.Velocity(lambda x: [0 * x[0], 0 * x[0], x[2]])
    bcs = {"top": growing, "bottom": hs.Traction(where=lambda x: x[2] < 1e-9)}
    flux = hs.StokesProblem(mesh, bcs=bcs, degree=0).solve().flux("top")
    assert flux == pytest.approx(1 + 0.2 / 4 + 4 / 90)  # the volume beneath the true wall


@pytest.mark.parallel
def test_fanned_faces_take_a_true_wall_and_are_stored(shared_tmp):
    def sphere(x):
        return (x[0] + 0.2) ** 2 + (x[1] - 0.17) ** 2 + (x[2] - 0.11) ** 2 - 0.43**2

    # Only a true sphere lets the fluid turn round it with slip.
    turning = hs.ExactFlow(lambda x: [0.17 - x[1], x[0] + 0.2, 0 * x[0]], lambda x: 0 * x[0])
    options = {"exact": turning, "bcs": {"body": hs.Slip()}, "surfaces": {"body": sphere}}
    solution = patch_test(snapped("baffle"), **options)
    area = solution.summary()["boundaries"]["body"]["area"]
    assert area == pytest.approx(4 * np.pi * 0.43**2, rel=1e-4)  # the faces have 13% less
    solution.write(shared_tmp / "out")
    stored = hs.load(shared_tmp / "out")
    for name in ("body", "front", "back"):
        assert stored.force(name) == pytest.approx(solution.force(name))
    with pytest.raises(hs.InputError, match="does not pass through"):
        patch_test(snapped("baffle"), surfaces={"body": lambda x: sphere(x) + 0.01})
    with pytest.raises(hs.InputError, match="cannot be refined"):
        snapped("baffle").refine()
