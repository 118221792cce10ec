"""Files that are not read: what each one is, and how to get a mesh that is read from it."""

import re

_MESH_IT = "Mesh it first (gmsh -2 or gmsh -3), and give the .msh file."
_BY_GMSH = "Convert it with Gmsh: gmsh FILE -save -save_all -o new.msh"
_BY_PARAVIEW = "Open it in ParaView, apply Merge Blocks or Append Datasets, and save it as .vtu."
_IN_A_CASE = "in an OpenFOAM case that has its 'system' folder, and give that case."
_FLUENT = (
    "this is a Fluent mesh, which is not read. Write it as text (not binary), run "
    f"fluentMeshToFoam on it, or fluent3DMeshToFoam if it has polyhedra, {_IN_A_CASE}"
)
_BY_SUFFIX = {
    ".geo": f"this is a Gmsh script, not a mesh, and it is never run. {_MESH_IT}",
    ".edp": "this is a FreeFEM script, and it is never run. Give the file that savemesh writes.",
    ".step .stp .iges .igs .brep": f"this is a geometry, not a mesh. {_MESH_IT}",
    ".poly .smesh": "this is a geometry, not a mesh. "
    "Mesh it with triangle -p or tetgen -p, and give the .ele file.",
    ".h5": "an .h5 file holds only the arrays of a mesh. Give the .xdmf file that goes with it. "
    "If it is Fluent's, write the mesh as a text .msh file, and convert that.",
    ".pvd": "a .pvd file only lists other files. Give a .vtu or .pvtu file that it names.",
    ".bp": "this is ADIOS2 output, which is not read. Write the mesh with dolfinx.io.XDMFFile.",
    ".vtp": "a .vtp file holds only a surface. For a SimVascular mesh, give the .vtu file beside "
    f"'mesh-surfaces'. Is it a 2D mesh? {_BY_PARAVIEW}",
    ".vtm .vts .vtr .vti .vtkhdf": f"this VTK file is no .vtu grid. {_BY_PARAVIEW}",
    ".case .encas": f"this is an EnSight case, which is not read. {_BY_PARAVIEW}",
    ".plt .szplt": f"this is a binary Tecplot file, which is not read. {_BY_PARAVIEW}",
    ".unv": f"this is an I-DEAS universal file, which is not read. {_BY_GMSH}",
    ".p3d .xyz": f"this is a Plot3D grid, which is not read. Give it the suffix .p3d. {_BY_GMSH}",
    ".neu": f"this is a Gambit neutral file, which is not read. Run gambitToFoam {_IN_A_CASE}",
    ".cas": _FLUENT,
    ".ccm": "this is a STAR-CCM+ mesh, which is not read. "
    f"Run ccmToFoam, which only builds with libccmio have, {_IN_A_CASE}",
    ".mphtxt .mphbin .mph": "this is a COMSOL file, which is not read. "
    "Export the mesh from COMSOL as a NASTRAN file (.nas).",
    ".zip .tar .tgz .7z .bz2 .xz": "this is an archive. Unpack it, and give the mesh file in it.",
}
_SUFFIXES = {suffix: text for group, text in _BY_SUFFIX.items() for suffix in group.split()}
_BY_START = {
    rb"MFEM ": "this is an MFEM mesh, which is not read. "
    "Save it as VTK with MFEM's mesh-explorer or Mesh::PrintVTK, and give the .vtk file.",
    rb"\(\d+[ \t]*[(\"\d]": _FLUENT,
    rb"version https://git-lfs": "this is a Git LFS pointer, and not the mesh. Run: git lfs pull",
    rb"(?i:<!doctype html|<html)": "this is a web page, and not the mesh. Download the raw file.",
}
#: For a file that meshio fails on, by meshio's name of the format.
CONVERSIONS = {"nastran": _BY_GMSH, "medit": _BY_GMSH}
CGNS = (
    f"this is a CGNS file, which is not read. {_BY_GMSH} "
    "(that of pip install gmsh reads CGNS; some other builds do not)."
)
ANY_CONVERSION = _BY_PARAVIEW


def refusal(suffix: str, raw: bytes) -> str | None:
    """What to tell the user, if the file is of a known kind that is not read."""
    start = raw[:200].removeprefix(b"\xef\xbb\xbf").lstrip()
    by_start = (text for pattern, text in _BY_START.items() if re.match(pattern, start))
    return next(by_start, _SUFFIXES.get(suffix))
