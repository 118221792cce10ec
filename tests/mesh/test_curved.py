"""True walls from high-order nodes, and refinement onto them."""

import re

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import meshes
import numpy as np
import pytest
from dolfinx.io import XDMFFile
from dolfinx.mesh import CellType, GhostMode
from formats_support import DATA

import hybrid_stokes as hs
from hybrid_stokes.mesh.to_dolfinx import exterior_facets

COMM = MPI.COMM_WORLD
parallel = pytest.mark.parallel


def lift(x, p):
    """A polynomial of degree p in all coordinates but the last, and its gradient."""
    slope = np.array([0.4, 0.25][: x.shape[-1] - 1])
    t = x[..., :-1] @ slope
    return 0.3 * t**p + 0.2 * t**2, (0.3 * p * t ** (p - 1) + 0.4 * t)[..., None] * slope


def bent(x, p):
    """As `bent` in data/make_meshes.py. Cells of order p follow it exactly."""
    return x + lift(x, p)[0][..., None] * np.eye(x.shape[-1])[-1]


def unbent(x, p):
    return 2 * x - bent(x, p)


def vertices(mesh, facets):
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, np.int32(facets))
    return mesh.geometry.x[nodes, :dim]


def check_wall(pieces, p, levels=(0, 1), length=1):
    """The wall is the bent box, with bent plates at `levels` of its height."""
    mesh, wall = pieces.mesh, pieces.curved
    dim, index_map = mesh.topology.dim, mesh.topology.index_map(mesh.topology.dim - 1)
    every = vertices(mesh, np.arange(index_map.size_local + index_map.num_ghosts))
    planes = [(dim - 1, level) for level in levels]
    planes += [(0, 0), (0, length), (1, 0), (1, 1)] * (dim == 3)  # flat, but with curved edges
    on = [(np.abs(unbent(every, p)[..., axis] - at) < 1e-10).all(axis=1) for axis, at in planes]
    assert wall.facets.tolist() == np.flatnonzero(np.any(on, axis=0)).tolist()
    inside = np.random.default_rng(0).dirichlet(np.ones(dim), 4)
    for (axis, at), mask in zip(planes, on, strict=True):
        facets = np.flatnonzero(mask)[::-1]
        v = every[facets, :dim]
        x = np.concatenate([inside @ v, v, (v + np.roll(v, 1, axis=1)) / 2], axis=1)
        y, normal = wall.at(facets, x)
        assert unbent(y, p)[..., axis] == pytest.approx(np.full(y.shape[:2], at), abs=1e-10)
        expected = np.tile(np.eye(dim)[axis], (*y.shape[:2], 1))
        if axis == dim - 1:
            expected[..., :-1] = -lift(y, p)[1]
        expected /= np.linalg.norm(expected, axis=2, keepdims=True)
        signs = np.sign(np.sum(normal * expected, axis=2))[:, :1, None]
        assert normal * signs == pytest.approx(expected, abs=1e-9)
        # The middle of the edge that a facet shares with the next face of the wall.
        ends = unbent(v, p), np.roll(unbent(v, p), 1, axis=1)
        middle, reached = bent((ends[0] + ends[1]) / 2, p), y[:, -dim:]
        assert y[:, 4 : 4 + dim] == pytest.approx(v, abs=1e-10)
        assert (np.abs(reached - middle).max(axis=2) < 1e-10).sum(axis=1).min(initial=2) >= 2

        x, edges = x[:, :4], v[:, 1:] - v[:, :1]
        derivative = wall.tangents(facets, x)
        for edge in edges.swapaxes(0, 1)[:, :, None]:
            ahead, behind = (wall.at(facets, x + step * edge)[0] for step in (1e-5, -1e-5))
            along = (derivative @ edge[..., None])[..., 0]
            assert along == pytest.approx((ahead - behind) / 2e-5, abs=1e-8)
        across = np.linalg.svd(edges)[2][:, None, -1, :, None]
        assert np.abs(derivative @ across).max(initial=0) < 1e-12


def bent_dolfinx(cell, p, variant="equispaced", ghosts=GhostMode.shared_facet, bend=bent):
    """The bent unit square or cube, with the tag 1 on the plate at half its height."""
    kind = CellType[cell]
    dim = dolfinx.mesh.cell_dim(kind)
    make = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    flat = make(MPI.COMM_SELF, *[2] * dim, kind)
    element = basix.ufl.element("P", cell, p, basix.LagrangeVariant[variant], shape=(dim,))
    space = dolfinx.fem.functionspace(flat, element)
    mine = slice(None if COMM.rank == 0 else 0)
    # Each cell's nodes are numbered as they lie on its own reference cell.
    cmap, corners = flat.geometry.cmaps[0], flat.geometry.x[flat.geometry.dofmaps[0], :dim]
    x = np.vstack([cmap.push_forward(space.element.interpolation_points, c) for c in corners])
    _, first, nodes = np.unique(x.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    cells, x = nodes.reshape(len(corners), -1)[mine], bend(x[first], p)[mine]
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2)
    mesh = dolfinx.mesh.create_mesh(COMM, cells, element, x, partitioner)
    if cell == "prism":
        return mesh, None
    plate = dolfinx.mesh.locate_entities(
        mesh, dim - 1, lambda x: np.isclose(unbent(x[:dim].T, p)[:, -1], 0.5)
    )
    return mesh, dolfinx.mesh.meshtags(mesh, dim - 1, np.sort(plate), 1)


@parallel
@pytest.mark.parametrize(
    ("cell", "p", "variant", "ghosts"),
    [
        ("triangle", 2, "equispaced", GhostMode.none),
        ("quadrilateral", 5, "gll_warped", GhostMode.shared_facet),
        ("tetrahedron", 4, "gll_warped", GhostMode.none),
        ("hexahedron", 3, "equispaced", GhostMode.shared_facet),
        ("prism", 2, "equispaced", GhostMode.none),
    ],
)
def test_dolfinx_meshes_and_their_children(cell, p, variant, ghosts):
    theirs, plate = bent_dolfinx(cell, p, variant, ghosts)
    mesh = hs.Mesh(theirs, plate)
    for each in (mesh, mesh.refine()):
        check_wall(each._pieces, p, (0, 1) if plate is None else (0, 0.5, 1))
        assert not any("Warning" in note for note in each._notes)
    assert hs.Mesh(theirs, plate, curved=False)._pieces.curved is None


@parallel
@pytest.mark.parametrize(
    ("cell", "boxes", "simplices"), [("quadrilateral", 2, 2), ("hexahedron", 4, 8)]
)
def test_boxes_that_bulge_between_their_corners(cell, boxes, simplices):
    def bulge(x, _):
        wave = np.prod(np.sin(2 * np.pi * x[:, :-1]) ** 2, axis=1)
        return x + 0.1 * (wave * (x[:, -1] > 0.99))[:, None] * np.eye(x.shape[1])[-1]

    mesh = hs.Mesh(bent_dolfinx(cell, 2, bend=bulge)[0])
    assert mesh._shape == "box"
    for pieces, count in [(mesh._pieces, boxes), (mesh._simplices, simplices)]:
        facets = pieces.curved.facets
        v = vertices(pieces.mesh, facets)
        centres = (v.min(axis=1, keepdims=True) + v.max(axis=1, keepdims=True)) / 2
        assert COMM.allreduce(len(np.intersect1d(facets, exterior_facets(pieces.mesh)[0]))) == count
        assert pieces.curved.at(facets, centres)[0][..., -1].ravel() == pytest.approx(1.1)


@parallel
@pytest.mark.parametrize(
    ("cell", "p"), [("triangle", 3), ("quadrilateral", 2), ("tetrahedron", 3), ("hexahedron", 2)]
)
def test_xdmf(cell, p, shared_tmp):
    with XDMFFile(COMM, shared_tmp / "a.xdmf", "w") as file:
        file.write_mesh(bent_dolfinx(cell, p)[0])
    check_wall(hs.read_mesh(shared_tmp / "a.xdmf")._pieces, p)


@parallel
@pytest.mark.parametrize(
    ("name", "p"), [("curved/mixed", 4), ("curved/prisms", 4), ("curved/edges", 2)]
)
def test_gmsh_solids(name, p):
    mesh = hs.read_mesh(DATA / f"{name}.msh")
    check_wall(mesh._pieces, p, length=2)
    check_wall(mesh.refine()._pieces, p, length=2)
    assert hs.read_mesh(DATA / f"{name}.msh", curved=False)._pieces.curved is None


@parallel
def test_gmsh_circles_outside_and_inside():
    mesh = hs.read_mesh(DATA / "curved" / "disc.msh").refine().refine()
    pieces = mesh._pieces
    for group, radius in [(pieces.groups[0], 1), (pieces.inner_groups[0], 0.5)]:
        v = vertices(pieces.mesh, group.facets)
        y, normal = pieces.curved.at(group.facets, [[0.3, 0.7]] @ v)
        assert np.abs(np.linalg.norm(np.hstack([v, y]), axis=2) - radius).max(initial=0) < 1e-7
        assert np.abs(np.sum(normal * y, axis=2)).ravel() == pytest.approx(radius)


@parallel
@pytest.mark.parametrize("name", ["plain", "mixed_order2", "prisms_order3"])
def test_straight_cells_of_any_order_have_no_curved_wall(name):
    mesh = hs.read_mesh(DATA / f"{name}.msh")
    assert (mesh._pieces.curved, mesh._notes) == (None, ())


def vtk(module):
    return pytest.importorskip(f"vtkmodules.vtk{module}")


def vtk_text(grid):
    writer = vtk("IOXML").vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.WriteToOutputStringOn()
    writer.Write()
    return writer.GetOutputString()


def bent_vtk(code, p, complete=False):
    source = vtk("FiltersSources").vtkCellTypeSource()
    source.SetCellType(code)
    source.SetCellOrder(p)
    source.SetCompleteQuadraticSimplicialElements(complete)
    source.SetOutputPrecision(1)
    source.Update()
    grid, dim = source.GetOutput(), source.GetCellDimension()
    for i in range(grid.GetNumberOfPoints()):
        x = np.array(grid.GetPoint(i))
        grid.GetPoints().SetPoint(i, *bent(x[:dim], p), *x[dim:])
    return grid


@pytest.mark.parametrize(
    ("code", "p", "complete"),
    [*((code, 2, False) for code in (22, 23, 24, 25, 26, 27, 29, 37)),
     *((code, 6, False) for code in (69, 70, 71, 72, 73)), (71, 2, True), (73, 2, True)],
)  # fmt: skip
def test_cells_of_vtk(tmp_path, code, p, complete):
    (tmp_path / "a.vtu").write_text(vtk_text(bent_vtk(code, p, complete)))
    check_wall(hs.read_mesh(tmp_path / "a.vtu")._pieces, p)


def test_lagrange_hexahedra_in_an_old_file(tmp_path):
    """VTK swaps two edges on reading such a file, so two passes through it restore the cell."""
    grid = bent_vtk(72, 3)
    for _ in range(2):
        text = re.sub(r'(<VTKFile[^>]* version=)"[^"]*"', r'\1"1.0"', vtk_text(grid))
        (tmp_path / "a.vtu").write_text(text)
        reader = vtk("IOXML").vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(tmp_path / "a.vtu"))
        reader.Update()
        grid = reader.GetOutput()
    check_wall(hs.read_mesh(tmp_path / "a.vtu")._pieces, 3)


def test_nodes_that_are_not_read_get_a_note(tmp_path):
    uneven, degrees = bent_vtk(70, 3), vtk("CommonCore").vtkIntArray()
    degrees.SetName("HigherOrderDegrees")
    degrees.SetNumberOfComponents(3)
    degrees.InsertNextTuple3(1, 7, 0)
    uneven.GetCellData().SetHigherOrderDegrees(degrees)
    for grid in (bent_vtk(76, 3), uneven):
        (tmp_path / "a.vtu").write_text(vtk_text(grid))
        mesh = hs.read_mesh(tmp_path / "a.vtu")
        assert mesh._pieces.curved is None and "nodes of this format" in mesh._notes[0]
        assert hs.read_mesh(tmp_path / "a.vtu", curved=False)._notes == ()


def one_triangle(folder, height, middle):
    """An Abaqus deck of second order, whose lower edge passes through `middle`."""
    points = [(0, 0), (2, 0), (1, height), middle, (1.5, height / 2), (0.5, height / 2)]
    nodes = "".join(f"{i}, {x}, {y}\n" for i, (x, y) in enumerate(points, start=1))
    if COMM.rank == 0:
        (folder / "a.inp").write_text(f"*NODE\n{nodes}*ELEMENT, TYPE=CPS6\n1, 1, 2, 3, 4, 5, 6\n")
    return hs.read_mesh(folder / "a.inp")


@parallel
def test_a_node_that_slides_bends_nothing_and_one_that_folds_gets_a_note(shared_tmp):
    slid, folded = (one_triangle(shared_tmp, 1, x) for x in [(0.6, 0), (0.1, -0.1)])
    assert (slid._pieces.curved, slid._notes, folded._pieces.curved) == (None, (), None)
    assert ["fold some faces" in n and "(1, 0)" in n for n in folded._notes] == [True]


@parallel
def test_a_point_that_would_invert_a_cell_stays(shared_tmp):
    roomy, thin = (one_triangle(shared_tmp, height, (1, 0.1)).refine() for height in (1, 0.15))
    for mesh, y in [(roomy, 0.1), (thin, 0)]:
        x = np.vstack(COMM.allgather(mesh.dolfinx.geometry.x))
        assert x[np.isclose(x[:, 0], 1), 1].min() == pytest.approx(y)
    assert roomy._notes == ()
    assert ["off the true wall (1 in all, one at (1, 0))" in n for n in thin._notes] == [True]
    wall = thin._pieces.curved
    y = wall.at(wall.facets, [[0.2, 0.8]] @ vertices(thin.dolfinx, wall.facets))[0][:, 0].T
    assert y[1] == pytest.approx(0.1 * y[0] * (2 - y[0]))


def sector(make, dim):
    """Part of a ring between the radii 1 and 2; in 3D with a plane floor and a slanted lid."""
    points, cells = make(dim, 2)
    points = np.round(points * 4) / 4
    groups = meshes.sides(points, cells)
    radius, angle = 1 + points[:, 0], points[:, 1]
    points[:, 0], points[:, 1] = radius * np.cos(angle), radius * np.sin(angle)
    if dim == 3:
        points[:, 2] *= 1 + points[:, 0] / 2
        del groups["front"]  # a wall holds its points even if it has no name
    return hs.Mesh.from_arrays(points, cells, boundaries=groups)


def circle(radius):
    return lambda x: x[0] ** 2 + x[1] ** 2 - radius**2


@parallel
@pytest.mark.parametrize("make", [meshes.grid, meshes.mixed])
@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_onto_surfaces(make, dim):
    mesh = sector(make, dim)
    for _ in range(2):
        mesh = mesh.refine(surfaces={"LEFT": circle(1), 2: circle(2)})
    for group, radius in zip(mesh._pieces.groups, (1, 2), strict=False):
        x = vertices(mesh.dolfinx, group.facets)
        assert np.hypot(x[..., 0], x[..., 1]).ravel() == pytest.approx(radius, abs=1e-12)
    assert not any("Warning" in note for note in mesh._notes)
    if dim == 3:
        x = np.vstack(COMM.allgather(mesh.dolfinx.geometry.x))
        height = x[:, 2] / (1 + x[:, 0] / 2)
        assert height[height > 0.95] == pytest.approx(1, abs=1e-12)


@parallel
def test_the_edge_of_two_surfaces_stays_on_both():
    points, cells = meshes.grid(3, 2)
    groups = meshes.sides(points, cells)
    radius, angle = 1 + points[:, 0], points[:, 1]
    z = points[:, 2] * np.sqrt(9 - radius**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    surfaces = {"right": circle(2), "front": lambda x: (x**2).sum(axis=0) - 9}
    mesh = hs.Mesh.from_arrays(points, cells, boundaries=groups).refine(surfaces=surfaces)
    for group in mesh._pieces.groups:
        x = vertices(mesh.dolfinx, group.facets).reshape(-1, 3).T
        if group.name in surfaces:
            assert surfaces[group.name](x) == pytest.approx(0, abs=1e-11)


@parallel
def test_a_surface_may_be_given_again_after_points_had_to_stay():
    points, cells = [(0, 0), (2, 0), (1, 0.15)], [[0, 1, 2]]
    mesh = hs.Mesh.from_arrays(points, cells, boundaries={"floor": [[0, 1]]})
    for _ in range(2):
        mesh = mesh.refine(surfaces={"floor": lambda x: x[1] - 0.1 * x[0] * (2 - x[0])})
        assert "off the true wall" in mesh._notes[0] and mesh._off_wall


@parallel
@pytest.mark.parametrize(
    ("surfaces", "message"),
    [
        ({"left": circle(1.1)}, "does not pass through .* by 0.1"),
        ({"lefft": circle(1)}, "Did you mean 'left'"),
        ({"left": circle(1), 1: circle(1)}, "two surfaces"),
        ({"left": "x^2"}, "must be a function"),
        (circle(1), "must map names"),
    ],
)
def test_surfaces_that_are_refused(surfaces, message):
    with pytest.raises(hs.InputError, match=message):
        sector(meshes.grid, 2).refine(surfaces=surfaces)


@parallel
def test_scale_reaches_the_nodes_and_the_links():
    pieces = hs.read_mesh(DATA / "curved" / "disc.msh", scale=1e-3)._pieces
    facets = pieces.groups[0].facets
    y = pieces.curved.at(facets, [[1, 0], [0.3, 0.7]] @ vertices(pieces.mesh, facets))[0]
    assert np.linalg.norm(y, axis=2).ravel() == pytest.approx(1e-3, rel=1e-6)
    assert hs.read_mesh(DATA / "periodic.msh", scale=8)._pieces.translations.tolist() == [
        [16, 0, 0]
    ]


@pytest.mark.parametrize("scale", [0, -1, "mm", np.nan, 1e308, 1e-200])
def test_a_scale_that_leaves_no_mesh(scale):
    with pytest.raises(hs.InputError, match=r"scale|infinite|zero"):
        hs.read_mesh(DATA / "plain.msh", scale=scale)


def test_curved_is_true_or_false():
    with pytest.raises(hs.InputError, match="true or false"):
        hs.read_mesh(DATA / "plain.msh", curved="no")
