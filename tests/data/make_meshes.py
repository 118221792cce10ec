"""Write the files of this folder; most are the box [0, 2] x [0, 1] x [0, 1], saved by Gmsh.

Needs `pip install gmsh meshio h5py`; the tests do not.
"""

from pathlib import Path

import gmsh
import h5py
import meshio
import numpy as np

V22 = {"MshFileVersion": 2.2}
BINARY = {"Binary": 1}
GHOSTS = {"PartitionCreateGhostCells": 1}
SERENDIPITY = {"SecondOrderIncomplete": 1}
FILES = {
    "plain": {},
    "binary": {"options": BINARY},
    "v22": {"options": V22},
    "v22_binary": {"options": V22 | BINARY, "shape": "mixed"},
    "v22_parametric": {"options": V22 | {"SaveParametric": 1}},
    "v22_parametric_binary": {"options": V22 | BINARY | {"SaveParametric": 1}},
    "v22_partitioned": {"options": V22 | GHOSTS, "parts": 3},
    "v22_overlapping": {"options": V22, "groups": "overlapping"},
    "v22_save_all": {"options": V22 | {"SaveAll": 1}},
    "overlapping": {"groups": "overlapping"},
    "parametric": {"options": {"SaveParametric": 1}},
    "partitioned": {"options": GHOSTS, "parts": 3},
    "partitioned_binary": {"options": GHOSTS | BINARY | {"SaveAll": 1}, "parts": 2},
    "save_all": {"options": {"SaveAll": 1}},
    "sparse_tags": {"sparse": True},
    "periodic": {"shape": "hexahedra", "periodic": True},
    "periodic_binary": {"shape": "hexahedra", "periodic": True, "options": BINARY},
    "v22_periodic_binary": {"shape": "hexahedra", "periodic": True, "options": V22 | BINARY},
    "no_groups": {"groups": "none"},
    "mixed": {"shape": "mixed"},
    "mixed_order2": {"shape": "mixed", "order": 2, "options": BINARY},
    "mixed_serendipity": {"shape": "mixed", "order": 2, "options": SERENDIPITY | BINARY},
    "prisms_order3": {"shape": "prisms", "order": 3, "options": BINARY},
    "hexahedra_serendipity3": {"shape": "hexahedra", "order": 3, "options": SERENDIPITY},
    "curved/mixed": {"shape": "mixed", "order": 4, "options": BINARY, "bend": 4},
    "curved/prisms": {"shape": "prisms", "order": 4, "options": V22 | BINARY, "bend": 4},
    "curved/edges": {"shape": "mixed", "order": 3, "options": SERENDIPITY | BINARY, "bend": 2},
    "no_volume_group": {"groups": "surfaces"},
    "split": {"options": GHOSTS | {"PartitionSplitMeshFiles": 1}, "parts": 2},
    "v40": {"options": {"MshFileVersion": 4.0}, "shape": "hexahedra"},
}


def add_box(shape):
    """Two unit cubes in a row. A mixed mesh has a hexahedron, a pyramid and tetrahedra."""
    geo = gmsh.model.geo
    points = [geo.addPoint(0, y, z, 5) for y, z in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    lines = [geo.addLine(points[i], points[(i + 1) % 4]) for i in range(4)]
    face = (2, geo.addPlaneSurface([geo.addCurveLoop(lines)]))
    if shape in ("hexahedra", "mixed"):
        geo.mesh.setTransfiniteSurface(face[1])
        geo.mesh.setRecombine(*face)
    for layered in (shape != "tetrahedra", shape in ("hexahedra", "prisms")):
        face = geo.extrude([face], 1, 0, 0, [1] if layered else [], recombine=layered)[0]
    geo.synchronize()


def add_groups(groups):
    def surfaces(axis, value):
        boxes = {tag: gmsh.model.getBoundingBox(2, tag) for _, tag in gmsh.model.getEntities(2)}
        return [tag for tag, box in boxes.items() if box[axis] == box[axis + 3] == value]

    add = gmsh.model.addPhysicalGroup
    add(2, surfaces(0, 0), 1, "inlet")
    add(2, surfaces(0, 2), 2, "outlet")
    add(
        2, [tag for axis in (1, 2) for value in (0, 1) for tag in surfaces(axis, value)], 3, "walls"
    )
    if groups != "surfaces":
        add(3, [1, 2], 10, "fluid")
    if groups == "overlapping":
        add(2, surfaces(2, 1), 4, "Paroi supérieure")
        add(2, [-tag for tag in surfaces(0, 1)], 5)
        add(3, [-2], 1, "downstream")


def bent(x, p):
    t = 0.4 * x[0] + 0.25 * x[1]
    return [x[0], x[1], x[2] + 0.3 * t**p + 0.2 * t**2]


def write(name, shape="tetrahedra", groups="plain", order=1, parts=0, options=None, **extra):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for key, value in (options or {}).items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    add_box(shape)
    if groups != "none":
        add_groups(groups)
    mesh = gmsh.model.mesh
    if extra.get("periodic"):
        shift = [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
        mesh.setPeriodic(2, gmsh.model.getEntitiesForPhysicalGroup(2, 2), [1], shift)
    mesh.generate(3)
    mesh.setOrder(order)
    if "bend" in extra:
        tags, x, _ = mesh.getNodes()
        for tag, point in zip(tags, x.reshape(-1, 3), strict=True):
            mesh.setNode(tag, bent(point, extra["bend"]), [])
    if extra.get("sparse"):
        tags = mesh.getNodes()[0]
        mesh.renumberNodes(tags, [10**6 - 997 * int(tag) for tag in tags])
    if parts:
        mesh.partition(parts)
    gmsh.write(str(Path(__file__).parent / f"{name}.msh"))
    gmsh.finalize()


def write_disc():
    """The unit disc, of triangles and quadrilaterals, with a circle of half its radius in it."""
    gmsh.initialize()
    for key, value in {"General.Terminal": 0, "Mesh.Binary": 1, "Mesh.MeshSizeMin": 0.7}.items():
        gmsh.option.setNumber(key, value)
    occ, add = gmsh.model.occ, gmsh.model.addPhysicalGroup
    outer, inner = (occ.addCurveLoop([occ.addCircle(0, 0, 0, r)]) for r in (1, 0.5))
    faces = [occ.addPlaneSurface([outer, inner]), occ.addPlaneSurface([inner])]
    occ.synchronize()
    add(1, [1], 1, "rim")
    add(1, [2], 2, "ring")
    add(2, faces, 10, "fluid")
    gmsh.model.mesh.setRecombine(2, faces[0])
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(6)
    gmsh.write(str(Path(__file__).parent / "curved" / "disc.msh"))
    gmsh.finalize()


def write_xdmf(data_format):
    """A rectangle, a triangle and two tagged edges."""
    points = [[0.0, 0], [2, 0], [2, 1], [0, 1], [3, 0.5]]
    cells = [("line", [[3, 0], [0, 1]]), ("triangle", [[1, 4, 2]]), ("quad", [[0, 1, 2, 3]])]
    mesh = meshio.Mesh(points, cells, cell_data={"marks": [[1, 2], [5], [5]]})
    path = Path(__file__).with_name(f"meshio_{data_format.lower()}.xdmf")
    meshio.write(path, mesh, data_format=data_format)


if __name__ == "__main__":
    write_disc()
    write_xdmf("XML")
    write_xdmf("HDF")
    with h5py.File(Path(__file__).with_name("chunks.h5"), "w") as file:
        values = np.arange(-5, 30, dtype=">i2").reshape(7, 5)
        file.create_dataset("gzip", data=values, chunks=(3, 2), compression="gzip", shuffle=True)
        file.create_dataset("lzf", data=values, compression="lzf")
    for name, recipe in FILES.items():
        write(name, **recipe)
    Path(__file__).with_name("split_2.msh").unlink()
