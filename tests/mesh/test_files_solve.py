"""Mesh files of every form give the flow that they should."""

from pathlib import Path

import numpy as np
import pytest
from flows import polynomial

import hybrid_stokes as hs

CHANNELS = (
    "binary clockwise no_groups overlapping_groups overlapping_groups_v22 partitioned plain quad8 "
    "save_all second_order sparse_node_tags triangles_and_quads v22 v22_binary"
)
REFUSED = ("no_volume_group", "split_1", "v40")
POLYTOPAL = (
    "Lshape_hexa1.typ2 hexa1_1.typ2 mesh3_1.typ2 mesh4_1_1.typ2 non_conforming_3.typ2 "
    "prisms_216.vtu voronoi_27.vtu voronoi_125.vtu"
)


def check_poiseuille(path):
    """In the channel [0, 2] x [0, 1], or the box over it."""
    mesh = hs.read_mesh(path)
    zeros = [0] * (mesh.dim - 1)
    exact = hs.ExactFlow(lambda x: [4 * x[1] * (1 - x[1]), *zeros], lambda x: 8 * (2 - x[0]))
    where = None if "outlet" in mesh.boundary_names else lambda x: x[0] > 2 - 1e-9
    bcs = {"outlet": hs.Traction(where=where)}
    solution = hs.StokesProblem(mesh, bcs=bcs, exact=exact, force=[0, *zeros]).solve()
    assert solution.errors()["reconstruction_l2"] < 1e-11
    assert solution.errors()["pressure_l2"] < 1e-10
    assert solution.flux("outlet") == pytest.approx(2 / 3)


@pytest.mark.parametrize("name", CHANNELS.split())
def test_gmsh_channels(shared, name):
    check_poiseuille(shared / "meshes" / "gmsh" / f"{name}.msh")


@pytest.mark.parametrize(
    "path",
    [
        path
        for path in sorted(Path(__file__).parents[1].glob("data/**/*.msh"))
        if path.stem not in (*REFUSED, "disc")
    ],
    ids=lambda path: path.stem,
)
def test_gmsh_boxes(path):
    check_poiseuille(path)


@pytest.mark.parametrize("scheme", ["polytopal", "rtn-composite"])
@pytest.mark.parametrize("name", POLYTOPAL.split())
def test_published_polytopal_meshes(shared, name, scheme):
    mesh = hs.read_mesh(shared / "meshes" / "polytopal" / name)
    errors = polynomial(mesh.dim, 2).solve(mesh, scheme=scheme).errors()
    assert max(errors["reconstruction_h1"], errors["pressure_l2"]) < 1e-8


def test_a_voronoi_mesh_with_a_face_of_a_millionth(shared):
    mesh = hs.read_mesh(shared / "meshes" / "polytopal" / "voronoi_729.vtu")
    summary = polynomial(3, 1).solve(mesh, degree=0).summary()
    assert np.max([summary["errors"]["reconstruction_h1"], summary["normal_jump"]]) < 1e-8
