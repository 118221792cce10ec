"""Write the files of this folder, each with the program whose format it is.

All are the channel [0, 2] x [0, 1] or the box over it, with the boundaries inlet (x = 0), outlet
(x = 2) and walls, and the regions upstream (x < 1) and downstream. Run `python make.py NAME` with
netgen-mesher, medcoupling, netCDF4 or OpenFOAM installed; the tests need none of them.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def netgen():
    from netgen import occ

    for dim in (2, 3):
        if dim == 2:
            halves = [occ.MoveTo(x, 0).Rectangle(1, 1).Face() for x in (0, 1)]
        else:
            halves = [occ.Box((x, 0, 0), (x + 1, 1, 1)) for x in (0, 1)]
        for half, name in zip(halves, ["upstream", "downstream"], strict=True):
            half.name = name
        shape = occ.Glue(halves)
        for side in shape.edges if dim == 2 else shape.faces:
            side.name = {0: "inlet", 2: "middle", 4: "outlet"}.get(
                round(2 * side.center.x), "walls"
            )
        mesh = occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=0.7 if dim == 2 else 2)
        if dim == 3:
            mesh.SecondOrder()
        mesh.Save(str(HERE / ("netgen_2d.vol" if dim == 2 else "netgen_3d.vol.gz")))


def med():
    import medcoupling as mc

    for dim in (2, 3):
        grid = mc.MEDCouplingCMesh("channel")
        grid.setCoords(*(mc.DataArrayDouble(t) for t in [[0, 0.5, 1, 2], [0.0, 1], [0.0, 1]][:dim]))
        cells = grid.buildUnstructured()
        cells.convertToPolyTypes([2])
        faces = cells.computeSkin()
        if dim == 3:
            faces.sortCellsInMEDFileFrmt()
        file = mc.MEDFileUMesh()
        file[0], file[-1] = cells, faces
        x, y = faces.computeCellCenterOfMass().toNumPyArray().T[:2]
        groups = {
            0: {"upstream": [0, 1], "downstream": [2]},
            -1: {
                "inlet": np.flatnonzero(x < 0.01),
                "outlet": np.flatnonzero(x > 1.99),
                "walls": np.flatnonzero(abs(x - 1) < 0.99),
                "fond à plat": np.flatnonzero(y < 0.01),
            },
            1: {"corner": [0]},
        }
        for level, members in groups.items():
            arrays = [mc.DataArrayInt([int(i) for i in rows]) for rows in members.values()]
            for array, name in zip(arrays, members, strict=True):
                array.setName(name)
            file.setGroupsAtLevel(level, arrays)
        file.write(str(HERE / f"salome_{dim}d.med"), 2)


def exodus():
    import netCDF4

    def add(name, kind, values):
        values = np.asarray(values)
        dims = [file.createDimension(f"{name}_{i}", n) for i, n in enumerate(values.shape)]
        variable = file.createVariable(name, kind, dims, compression="zlib")
        variable[:] = values
        return variable

    def add_names(name, names):
        add(name, "S1", np.array(names, "S33").view("S1").reshape(-1, 33))

    with netCDF4.Dataset(HERE / "netcdf4.exo", "w") as file:
        ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
        add("coord", "f8", np.transpose([(x, y, z) for x in range(3) for y, z in ring]))
        for block in (1, 2):
            add(f"connect{block}", "i4", [4 * block - 3 + np.arange(8)]).elem_type = "HEX8"
        add("eb_prop1", "i4", [10, 20])
        add_names("eb_names", ["upstream", "downstream"])
        sides = [([1], [5]), ([2], [6]), ([1] * 4 + [2] * 4, [1, 2, 3, 4] * 2)]
        for place, (cells, numbers) in enumerate(sides, start=1):
            add(f"elem_ss{place}", "i4", cells)
            add(f"side_ss{place}", "i4", numbers)
        add("ss_prop1", "i4", [1, 2, 3])
        add_names("ss_names", ["inlet", "outlet", "walls"])


BLOCKS = """vertices ((0 0 0) (0 1 0) (0 1 1) (0 0 1) (1 0 0) (1 1 0) (1 1 1) (1 0 1)
    (2 0 0) (2 1 0) (2 1 1) (2 0 1));
blocks (hex (0 4 5 1 3 7 6 2) upstream (2 2 LAYERS) simpleGrading (2 1 1)
    hex (4 8 9 5 7 11 10 6) downstream (1 2 LAYERS) simpleGrading (1 1 1));
boundary (inlet {type patch; faces ((0 3 2 1));} outlet {type patch; faces ((8 9 10 11));}
    walls {type wall; faces ((0 4 7 3) (4 8 11 7) (1 2 6 5) (5 6 10 9));});
defaultPatch {name SIDES; type KIND;}"""
CONTROL = "deltaT 1; writeInterval 1; writePrecision 15; writeFormat {}; writeCompression {};"
ZONE = """actions ({name s; type faceSet; action new; source boxToFace; box (0.99 0 0) (1.01 1 1);}
    {name middle; type faceZoneSet; action new; source setToFaceZone; faceSet s;});"""


def openfoam():
    for name, form, packed, layers in [
        ("foam_2d", "ascii", "off", 1),
        ("foam_binary", "binary", "off", 2),
        ("foam_gzip", "ascii", "on", 2),
    ]:
        blocks = BLOCKS.replace("LAYERS", str(layers)).replace("SIDES", "sides")
        files = {
            "blockMeshDict": blocks.replace("KIND", "empty" if layers == 1 else "wall"),
            "controlDict": CONTROL.format(form, packed),
            "topoSetDict": ZONE,
            "fvSchemes": "divSchemes {} gradSchemes {} laplacianSchemes {}",
            "fvSolution": "",
        }
        with tempfile.TemporaryDirectory() as case:
            Path(case, "system").mkdir()
            for file, text in files.items():
                head = f"FoamFile {{version 2.0; format ascii; class dictionary; object {file};}}"
                Path(case, "system", file).write_text(f"{head}\n{text}\n")
            for tool in ("blockMesh", "topoSet"):
                subprocess.run([tool, "-case", case], check=True)
            shutil.rmtree(HERE / name, ignore_errors=True)
            unused = shutil.ignore_patterns("sets", "pointZones*")
            shutil.copytree(Path(case, "constant", "polyMesh"), HERE / name, ignore=unused)


if __name__ == "__main__":
    {make.__name__: make for make in (netgen, med, exodus, openfoam)}[sys.argv[1]]()
