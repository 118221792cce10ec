"""Write the meshes of this folder with OpenFOAM 2412, which the tests do not need.

Each fills the box [-1.5, 1.5] x [-1, 1] x [-1, 1], with the patches inlet, outlet and walls.
volumes.json holds the volume of each mesh as checkMesh, which passes them all, gives it.
"""

import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
SYSTEM = {
    "controlDict": "deltaT 1; writeInterval 1; writePrecision 8; writeCompression on;",
    "fvSchemes": "gradSchemes {} divSchemes {} laplacianSchemes {}",
    "fvSolution": "",
    "blockMeshDict": """vertices ((-1.5 -1 -1) (1.5 -1 -1) (1.5 1 -1) (-1.5 1 -1)
        (-1.5 -1 1) (1.5 -1 1) (1.5 1 1) (-1.5 1 1));
    blocks (hex (0 1 2 3 4 5 6 7) (%(cells)s) simpleGrading (1 1 1));
    boundary (inlet {type patch; faces ((0 4 7 3));} outlet {type patch; faces ((1 2 6 5));});
    defaultPatch {name walls; type wall;}""",
    "snappyHexMeshDict": """castellatedMesh true; snap true; addLayers %(layered)s;
    geometry {body {%(body)s}}
    castellatedMeshControls {maxLocalCells 9999; maxGlobalCells 9999; minRefinementCells 0;
        nCellsBetweenLevels 1; features (); refinementRegions {} resolveFeatureAngle 30;
        refinementSurfaces {body {level (1 1);}}
        locationInMesh (-1.41 -0.91 -0.93); allowFreeStandingZoneFaces true;}
    snapControls {nSmoothPatch 3; tolerance 2; nSolveIter 30; nRelaxIter 5;}
    addLayersControls {relativeSizes true; layers {body {nSurfaceLayers 1;}} expansionRatio 1;
        finalLayerThickness 0.4; minThickness 0.05; nGrow 0; featureAngle 100; nRelaxIter 3;
        nSmoothSurfaceNormals 1; nSmoothNormals 3; nSmoothThickness 10; maxFaceThicknessRatio 0.5;
        maxThicknessToMedialRatio 0.3; minMedialAxisAngle 90; nBufferCellsNoExtrude 0;
        nLayerIter 50;}
    meshQualityControls {maxNonOrtho 75; maxBoundarySkewness 4; maxInternalSkewness 4;
        maxConcave 80; minVol 1e-13; minTetQuality %(tets)s; minArea -1; minTwist %(twist)s;
        minDeterminant 0.001; minFaceWeight 0.05; minVolRatio 0.01; minTriangleTwist -1;
        nSmoothScale 4; errorReduction 0.75;}
    mergeTolerance 1e-6;""",
    "createBafflesDict": """internalFacesOnly true; noFields true;
    baffles {plate {type searchableSurface; surface disk; origin (0.1 0 0); normal (1 0.3 0.2);
        radius 0.8; patches {master {name front; type wall;} slave {name back; type wall;}}}}""",
}
USUAL = {"cells": "4 3 3", "layered": "false", "tets": 1e-15, "twist": 0.02}
LOOSE = {"tets": -1e30, "twist": -1}
BOX = "type rotatedBox; span (0.9 0.7 0.5); origin ({}); e1 (1 0.5 0); e3 (-0.2 0.4 {});"
SPHERE = "type sphere; origin (-0.20 0.17 0.11); radius 0.43;"
ROD = "type cylinder; point1 (-0.69 -0.52 0.50); point2 (-0.58 -0.65 -0.39); radius 0.35;"
SNAPPY, BAFFLES = "snappyHexMesh -overwrite", "createBaffles -overwrite"
MESHES = {
    # Its final points are in 0/polyMesh, and those in constant are stale.
    "layers": (
        [SNAPPY],
        {"cells": "4 3 4", "body": BOX.format("-0.05 0.26 -0.17", 0.5), "layered": "true"},
    ),
    # A cell crosses itself when its faces are fanned from their centroids.
    "tangled": ([SNAPPY], {"body": BOX.format("0.23 0.11 -0.14", 0.8), **LOOSE}),
    # Diagonals give a wall face and an inner face a triangle in common.
    "pinched": ([SNAPPY], {"cells": "6 4 4", "body": ROD, **LOOSE}),
    "dual": ([SNAPPY, "polyDualMesh 75 -overwrite"], {}),
    "baffle": ([SNAPPY, BAFFLES], {}),
}


def make(case, commands, settings):
    """Returns what checkMesh says."""
    (case / "system").mkdir()
    for name, text in SYSTEM.items():
        head = f"FoamFile {{version 2.0; format ascii; class dictionary; object {name};}}\n"
        (case / "system" / name).write_text(head + text % (USUAL | {"body": SPHERE} | settings))
    for command in ["blockMesh", *commands, "checkMesh"]:
        said = subprocess.run(command.split(), cwd=case, check=True, capture_output=True).stdout
    return said.decode()


if __name__ == "__main__":
    volumes = {}
    for name, recipe in MESHES.items():
        with tempfile.TemporaryDirectory() as case:
            said = make(Path(case), *recipe)
            assert "Mesh OK" in said
            volumes[name] = float(re.search(r"Total volume = ([\d.]*\d)", said)[1])
            shutil.rmtree(HERE / name, ignore_errors=True)
            for file in Path(case).glob("*/polyMesh/*"):
                if file.stem in ("points", "faces", "owner", "neighbour", "boundary"):
                    (target := HERE / name / file.relative_to(case)).parent.mkdir(
                        parents=True, exist_ok=True
                    )
                    shutil.copy(file, target)
    (HERE / "volumes.json").write_text(json.dumps(volumes, indent=2) + "\n")
