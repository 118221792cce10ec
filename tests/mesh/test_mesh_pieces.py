"""The pieces tile the cells, conform across them, and carry the right faces and groups."""

import math
from collections import Counter

from mpi4py import MPI

import basix
import dolfinx
import meshes
import numpy as np
import pytest

from hybrid_stokes.mesh.families import family_mesh
from hybrid_stokes.mesh.mesh import Mesh
from hybrid_stokes.mesh.read import read_mesh

COMM = MPI.COMM_WORLD
parallel = pytest.mark.parallel


def polyhedra(points, cells):
    return points, meshes.as_polyhedra(cells)


CASES = {
    "triangles": ("simplex", lambda: meshes.simplices(2, 4, 1)),
    "tetrahedra": ("simplex", lambda: meshes.simplices(3, 2, 1)),
    "tetrahedra by faces": ("simplex", lambda: polyhedra(*meshes.simplices(3, 2, 1))),
    "rectangles": ("box", lambda: meshes.boxes(2, 4, 1)),
    "boxes": ("box", lambda: meshes.boxes(3, 3, 1)),
    "boxes by faces": ("box", lambda: polyhedra(*meshes.boxes(3, 2, 1))),
    "voronoi 2": ("polytope", lambda: meshes.voronoi(2, 40, 1)),
    "voronoi 3": ("polytope", lambda: meshes.voronoi(3, 20, 1)),
    "u": ("polytope", lambda: meshes.u_shapes(3)),
    "extruded u": ("polytope", lambda: meshes.extruded(*meshes.u_shapes(1), 2)),
    "mixed 2": ("polytope", lambda: meshes.mixed(2, 3)),
    "mixed 3": ("polytope", lambda: meshes.mixed(3, 3)),
    "prisms": ("polytope", lambda: meshes.prisms(2)),
    "warped": ("polytope", lambda: meshes.warped_hexahedra(3)),
    "hanging 2": ("polytope", lambda: meshes.hanging(2, 4)),
    "hanging 3": ("polytope", lambda: meshes.hanging(3, 2)),
    "short edges": ("polytope", lambda: meshes.short_edges(3, 1e-8)),
    "extruded short edges": ("polytope", lambda: meshes.extruded(*meshes.short_edges(2, 1e-6), 1)),
}


def corners(pieces):
    mesh = pieces.mesh
    return mesh.geometry.x[mesh.geometry.dofmaps[0][: len(pieces.cell)], : mesh.topology.dim]


def measures(x):
    """Of simplices (m, k + 1, d)."""
    r = np.linalg.qr((x[:, 1:] - x[:, :1]).swapaxes(1, 2), mode="r")
    return np.abs(np.linalg.det(r)) / math.factorial(x.shape[1] - 1)


def facet_measure(mesh, facets):
    dim = mesh.topology.dim
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)
    return COMM.allreduce(measures(mesh.geometry.x[nodes]).sum())


def faces(pieces):
    """Each face of each cell on all ranks, as the set of its facets, each a set of points."""
    table = basix.topology(pieces.mesh.basix_cell())[-2]
    found = {}
    for x, cell, sides in zip(corners(pieces), pieces.cell, pieces.side, strict=True):
        for facet, side in zip(table, sides, strict=True):
            found.setdefault((cell, side), []).append(frozenset(map(tuple, x[facet].tolist())))
    for (cell, side), facets in found.items():
        assert set(Counter(facets).values()) == {2 if side < 0 else 1}
        assert side <= 0 or (cell, side - 1) in found
    own = [frozenset(facets) for (_, side), facets in found.items() if side >= 0]
    return Counter(face for part in COMM.allgather(own) for face in part)


def assert_tiles(mesh, volume=1.0, surface=None, rel=1e-12):
    """Overlap would add volume, and a mismatch between cells would add boundary."""
    pieces = mesh._simplices
    topology = pieces.mesh.topology
    assert COMM.allreduce(measures(corners(pieces)).sum()) == pytest.approx(volume, rel=rel, abs=0)
    outer = dolfinx.mesh.exterior_facet_indices(topology)
    expected = 2 * mesh.dim if surface is None else surface
    assert facet_measure(pieces.mesh, outer) == pytest.approx(expected, rel=rel, abs=0)
    single = sum(len(face) for face, cells in faces(pieces).items() if cells == 1)
    assert single == COMM.allreduce(len(outer))  # so two cells agree on every inner face


@parallel
@pytest.mark.parametrize("name", CASES)
def test_pieces_tile_the_domain_and_carry_its_sides(name):
    shape, make = CASES[name]
    points, cells = meshes.shuffled(*make(), seed=2)
    mesh = Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells))
    assert (mesh._shape, mesh.num_cells) == (shape, len(cells))
    assert_tiles(mesh)
    assert len(mesh._notes) == (name == "warped")
    for pieces in (mesh._pieces, mesh._simplices):
        assert len(pieces.groups) == 2 * mesh.dim
        for i, group in enumerate(pieces.groups):
            x = dolfinx.mesh.compute_midpoints(pieces.mesh, mesh.dim - 1, group.facets)
            assert np.allclose(x[:, i // 2], i % 2, atol=1e-12)
        for cell, number in enumerate(pieces.numbers):
            x = points[np.hstack(cells[number])]
            diameter = np.linalg.norm(x[:, None] - x, axis=2).max()
            assert pieces.diameter[cell] == pytest.approx(diameter, rel=1e-14)
            own = corners(pieces)[pieces.cell == cell].reshape(-1, mesh.dim)
            assert set(map(tuple, x)) <= set(map(tuple, own))
    for group in mesh._simplices.groups:
        assert facet_measure(mesh._simplices.mesh, group.facets) == pytest.approx(1)
    for group in mesh._pieces.groups:
        assert np.array_equal(mesh.facet_tags.find(group.number), group.facets)


@parallel
@pytest.mark.parametrize(("seed", "name"), list(enumerate(CASES)))
def test_position_and_scale_change_neither_shape_nor_faces(seed, name):
    shape, make = CASES[name]
    points, cells = make()
    scale, dim = 10.0 ** (6 * (seed % 3 - 1)), points.shape[1]
    mesh = Mesh.from_arrays(meshes.moved(points, seed, scale, 1e4), cells)
    assert mesh._shape == shape
    assert_tiles(mesh, scale**dim, 2 * dim * scale ** (dim - 1), rel=1e-9)
    assert len(mesh._notes) == (name == "warped")
    if name != "warped":
        edges = [c if dim == 2 else meshes.as_polyhedra([c])[0] for c in cells]
        assert faces(mesh._pieces).total() == sum(map(len, edges))


@pytest.mark.parametrize("name", CASES)
def test_cells_stretched_a_thousandfold_are_valid(name):
    shape, make = CASES[name]
    points, cells = make()
    dim = points.shape[1]
    mesh = Mesh.from_arrays(meshes.moved(points * [1e3, 1, 1][:dim]), cells)
    assert mesh._shape == shape
    assert_tiles(mesh, 1e3, 2 + 2e3 * (dim - 1), rel=1e-10)
    assert len(mesh._notes) == (name == "warped")


@parallel
@pytest.mark.parametrize("name", ["voronoi 2", "u", "warped", "voronoi 3"])
def test_the_cut_depends_on_neither_numbering_nor_ranks(name):
    def centres(mesh):
        x = np.concatenate(mesh.comm.allgather(corners(mesh._pieces).mean(axis=1)))
        return x[np.argsort(x @ [1, np.e, np.pi][: mesh.dim])]

    points, cells = CASES[name][1]()
    one = Mesh.from_arrays(points, cells, comm=MPI.COMM_SELF)
    other = Mesh.from_arrays(*meshes.shuffled(points, cells, 5))
    assert np.allclose(centres(one), centres(other), rtol=0, atol=1e-13)


@parallel
@pytest.mark.parametrize("name", ["triangles", "boxes", "voronoi 3"])
def test_every_inner_facet_has_both_its_pieces_for_dS(name):
    topology = Mesh.from_arrays(*CASES[name][1]()).dolfinx.topology
    dim = topology.dim
    links = np.diff(topology.connectivity(dim - 1, dim).offsets)
    single = np.flatnonzero(links[: topology.index_map(dim - 1).size_local] == 1)
    assert np.array_equal(single, dolfinx.mesh.exterior_facet_indices(topology))


@parallel
def test_warped_faces_are_split_and_counted():
    mesh = Mesh.from_arrays(*meshes.warped_hexahedra(3))
    inner, outer = 3 * 2 * 9, 6 * 9
    assert len(faces(mesh._pieces)) == 2 * inner + outer
    assert f": {inner} in all" in mesh._notes[0]


@parallel
def test_standard_cells_make_few_pieces():
    def count(mesh):
        return mesh._simplices.mesh.topology.index_map(mesh.dim).size_global / mesh.num_cells

    assert count(Mesh.from_arrays(*meshes.boxes(2, 3))) == 2
    assert count(Mesh.from_arrays(*meshes.boxes(3, 3))) == 6
    assert count(Mesh.from_arrays(*meshes.prisms(2))) == 3


def test_collinear_corners_make_no_sliver():
    for points, cells in (meshes.hanging(2, 4), meshes.u_shapes(2), meshes.hanging(3, 2)):
        pieces = Mesh.from_arrays(meshes.moved(points, 3), cells)._pieces
        share = measures(corners(pieces)) / pieces.diameter[pieces.cell] ** points.shape[1]
        assert share.min() > 1e-3


@parallel
def test_a_spiral_is_cut():
    angle = np.linspace(0, 6 * np.pi, 60)
    ray = np.column_stack([np.cos(angle), np.sin(angle)])
    x = np.vstack([(2 + angle)[:, None] * ray, ((4 + angle)[:, None] * ray)[::-1]])
    after = np.roll(x, -1, axis=0)
    area = abs(np.sum(x[:, 0] * after[:, 1] - x[:, 1] * after[:, 0])) / 2
    assert_tiles(Mesh.from_arrays(x, [range(120)]), area, np.linalg.norm(after - x, axis=1).sum())


def test_a_polyhedron_whose_centroid_lies_outside_is_cut_from_its_kernel():
    ell = np.array([(0, 0), (9, 0), (9, 1), (1, 1), (1, 9), (0, 9)])
    assert_tiles(Mesh.from_arrays(*meshes.extruded(ell, [range(6)], 1)), 17, 2 * 17 + 36)


@parallel
@pytest.mark.parametrize(
    "name", ["triangles", "tetrahedra", "rectangles", "boxes by faces", "mixed 2", "mixed 3"]
)
def test_refining_keeps_shapes_and_groups(name):
    shape, make = CASES[name]
    points, cells = meshes.shuffled(*make(), seed=3)
    coarse = Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells))
    fine = coarse.refine()
    pyramids = sum(len(cell) == 5 for cell in cells)
    assert (fine._shape, fine.num_cells) == (shape, 2**fine.dim * len(cells) + 2 * pyramids)
    assert fine.boundary_names == coarse.boundary_names
    assert_tiles(fine)
    for group in fine._simplices.groups:
        assert facet_measure(fine._simplices.mesh, group.facets) == pytest.approx(1)


def test_refined_tetrahedra_do_not_degenerate():
    mesh = Mesh.from_arrays(np.random.default_rng(0).normal(size=(4, 3)), [[0, 1, 2, 3]])
    worst = []
    for _ in range(4):
        mesh = mesh.refine()
        worst.append(np.min(measures(corners(mesh._pieces)) / mesh._pieces.diameter**3))
    assert worst[-1] > 0.99 * worst[0]


@parallel
@pytest.mark.parametrize(
    ("family", "h", "unknowns"),
    [
        ("tri", 0.25, 301),
        ("cart", 0.141421, 681),
        ("locref", 0.176777, 1121),
        ("hexa", 0.241412, 1162),
    ],
)
def test_the_families_are_the_papers(family, h, unknowns):
    mesh = family_mesh(family, level=1)
    found = faces(mesh._pieces)
    inner = sum(cells == 2 for cells in found.values())
    assert 2 * inner + len(found) + mesh.num_cells + 1 == unknowns  # the paper's size at k = 0
    assert mesh.h == pytest.approx(h, abs=1e-6)
    assert mesh.boundary_names == ("left", "right", "bottom", "top")
    assert_tiles(mesh)
    for group in mesh._simplices.groups:
        assert facet_measure(mesh._simplices.mesh, group.facets) == pytest.approx(1)


@parallel
@pytest.mark.parametrize("family", ["tri", "cart", "locref", "hexa"])
def test_the_families_are_balanced(family):
    mesh = family_mesh(family, level=3)
    assert len(mesh._pieces.diameter) < 1.25 * mesh.num_cells / COMM.size


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_square_and_cube_are_those_of_dolfinx_then_distorted(dim):
    make = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    theirs = make(MPI.COMM_SELF, *[3] * dim)
    x = theirs.geometry.x[theirs.geometry.dofmaps[0], :dim]
    x += 0.05 * np.prod(np.sin(2 * np.pi * x), axis=2, keepdims=True)
    mesh = family_mesh("square" if dim == 2 else "cube", cells=3, distortion=0.05)
    ours = np.concatenate(COMM.allgather(corners(mesh._pieces)))
    assert np.abs(ours[:, None] - x).max(axis=(2, 3)).min(axis=0).max() < 1e-15
    assert len(ours) == len(x)


@parallel
@pytest.mark.parametrize("family", ["square", "cube"])
def test_one_box_leaves_ranks_empty_and_distorted_boxes_are_polytopes(family):
    one = family_mesh(family, cells=1, shape="box")
    bent = family_mesh(family, cells=3, shape="box", distortion=0.05)
    assert (one._shape, bent._shape) == ("box", "polytope")
    for mesh in (one, one.refine(), bent, bent.refine()):
        assert_tiles(mesh)


@parallel
@pytest.mark.parametrize("name", ["voronoi_27", "voronoi_125", "prisms_216"])
def test_published_polyhedra_have_flat_faces(shared, name):
    mesh = read_mesh(shared / "meshes" / "polytopal" / f"{name}.vtu")
    assert mesh._notes == ()
    assert_tiles(mesh, rel=1e-10)
