"""OpenFOAM's polyMesh."""

import json
import shutil

import meshes
import numpy as np
import pytest
from formats_support import DATA, check_damage, essence, group_sizes, refusal, region_sizes, size

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main
from hybrid_stokes.mesh.formats import checksum, read

MESHERS = DATA / "meshers"


def case_of(name, folder):
    shutil.copytree(MESHERS / name, folder / "constant" / "polyMesh")
    return folder / "constant" / "polyMesh"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["foam_2d", "foam_binary", "foam_gzip"])
def test_a_channel_as_openfoam_wrote_it(name):
    data, mesh = read(MESHERS / name), hs.read_mesh(MESHERS / name)
    sides = {} if name == "foam_2d" else {"sides": 4}
    assert group_sizes(data) == pytest.approx(
        {"inlet": 1, "outlet": 1, "walls": 4, "middle": 1, **sides}
    )
    assert region_sizes(data) == pytest.approx({"upstream": 1, "downstream": 1})
    assert (mesh.dim, mesh._shape, list(mesh._inner_faces)) == (2 + len(sides), "box", ["middle"])
    bcs = {"inlet": hs.Traction([2, 0, 0][: mesh.dim]), "outlet": hs.Traction()}
    solution = hs.StokesProblem(mesh, bcs=bcs | dict.fromkeys(sides, hs.Slip())).solve()
    assert solution.flux("outlet") == pytest.approx(1 / 12)


def test_every_way_to_name_the_mesh(tmp_path):
    folder = case_of("foam_gzip", tmp_path)
    (tmp_path / "a.foam").touch()
    for path in (
        tmp_path,
        folder.parent,
        folder / "points.gz",
        folder / "boundary",
        tmp_path / "a.foam",
    ):
        assert essence(read(path)) == essence(read(folder))
        assert checksum(path) == checksum(folder)
    shutil.copytree(folder, tmp_path / "2" / "polyMesh")
    assert "others in '2'" in read(tmp_path).notes[0]
    assert read(tmp_path / "2").notes == ()


def test_a_case_file_gives_a_folder(tmp_path, capfd):
    folder, case = case_of("foam_2d", tmp_path / "foam"), tmp_path / "case.toml"
    text = "[boundary]\ninlet.traction = [2, 0]\noutlet.traction = [0, 0]\n[mesh]\nfile = 'foam'\n"
    case.write_text(text + f"sha256 = '{checksum(folder)}'\n")
    assert main(["solve", str(case), "--json", "--output", str(tmp_path / "out")]) == 0
    assert json.loads(capfd.readouterr().out)["boundaries"]["outlet"]["flux"] == pytest.approx(
        1 / 12
    )
    edit(folder / "points", "(2 1 1)", "(2 1 1.0)")
    assert main(["solve", str(case)]) == 2
    assert "has changed" in capfd.readouterr().err


def write_foam(folder, points, cells, patches, label=None, scalar=None, arch=True, compact=True):
    """Polyhedra, as text or in these binary types. A patch is a type and a test of points."""
    owners = {}
    for number, cell in enumerate(cells):
        for face in cell:
            owners.setdefault(frozenset(face), (face, []))[1].append(number)
    listed = [entry for entry in owners.values() if len(entry[1]) == 2]
    neighbour, boundary = [both[1] for _, both in listed], ""
    for name, (kind, holds) in patches.items():
        own = [
            e
            for e in owners.values()
            if len(e[1]) == 1 and holds(points[e[0]].T) and e not in listed
        ]
        boundary += f"{name} {{ type {kind}; nFaces {len(own)}; startFace {len(listed)}; }}\n"
        listed += own

    def numbers(values, code):
        if code:
            return b"%d\n(%s)\n" % (len(values), np.array(values, code).tobytes())
        words = (f"({' '.join(map(str, v))})" if np.ndim(v) else str(v) for v in values)
        return f"{len(values)} // so many\n({' '.join(words)})\n".encode()

    faces = [face for face, _ in listed]
    bodies = {
        "points": numbers(points, scalar),
        "owner": numbers([beside[0] for _, beside in listed], label),
        "neighbour": numbers(
            neighbour + [-1] * (0 if compact else len(faces) - len(neighbour)), label
        ),
        "boundary": f"{len(patches)}({boundary})".encode(),
        "faces": numbers(np.cumsum([0, *map(len, faces)]), label) + numbers(np.hstack(faces), label)
        if compact
        else b"%d(%s)" % (len(faces), b"".join(numbers(face, label) for face in faces)),
    }
    head = f"format {'binary' if label else 'ascii'}; class face{'Compact' * compact}List;"
    if label and arch:
        order = "MSB" if ">" in label else "LSB"
        head += f' arch "{order};label={8 * int(label[-1])};scalar={8 * int(scalar[-1])}";'
    for name, body in bodies.items():
        (folder / name).write_bytes(f"/* a banner */ FoamFile {{ {head} }}\n".encode() + body)
    return folder


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize(
    ("label", "scalar", "arch"),
    [(None, None, False), ("<i8", "<f8", True), (">i4", ">f4", True), ("<i8", "<f4", False)],
)
def test_polyhedra_in_every_encoding(tmp_path, label, scalar, arch, compact):
    points, cells = meshes.voronoi(3, 5)
    patches = {"left": ("patch", lambda x: not x[0].any()), "rest": ("wall", lambda x: True)}
    mesh = read(write_foam(tmp_path, points, cells, patches, label, scalar, arch, compact))
    assert (len(mesh.cells), size(mesh), mesh.notes) == (5, pytest.approx(1), ())
    assert group_sizes(mesh) == pytest.approx({"left": 1, "rest": 5})


@pytest.mark.parametrize("axis", range(3))
def test_one_layer_between_empty_patches_is_2d(tmp_path, axis):
    plane, polygons = meshes.voronoi(2, 7)
    for layers in (1, 2):
        points, cells = meshes.extruded(plane * [2, 1], polygons, layers)
        points = np.insert(points[:, :2], axis, 0.1 * points[:, 2] - 5, axis=1)
        patches = {
            "flat": ("empty", lambda x: np.ptp(x[axis]) == 0),
            "left": ("patch", lambda x: not x[int(axis == 0)].any()),
            "rest": ("wall", lambda x: True),
        }
        mesh = read(write_foam(tmp_path, points, cells, patches))
        if layers == 1:
            assert (size(mesh), list(mesh.left_out)) == (pytest.approx(2), ["flat"])
            assert group_sizes(mesh) == pytest.approx({"left": 1, "rest": 5})
            assert not mesh.points[mesh.groups[0].faces.values, 0].any()
            assert ("are called x and y" in mesh.notes[0]) == (axis != 2)
        else:
            assert size(mesh) == pytest.approx(0.2)
            assert ["'flat'" in note and "solved in 3D" in note for note in mesh.notes] == [True]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("wedge", "axisymmetric"),
        ("cyclicAMI", "not joined"),
        ("symmetryPlane", "slip"),
        ("overset", "ordinary"),
    ],
)
def test_a_patch_type_with_a_meaning_gets_a_note(tmp_path, kind, words):
    edit(case_of("foam_2d", tmp_path) / "boundary", " wall;", f" {kind};")
    assert (
        sum(
            f"'walls' has OpenFOAM's type {kind!r}" in n and words in n
            for n in read(tmp_path).notes
        )
        == 1
    )


def test_cases_that_hold_no_whole_mesh(tmp_path):
    for made, cure in [
        ("system", "blockMesh"),
        ("processor0", "reconstructParMesh"),
        ("constant/water/polyMesh", "'constant/water/polyMesh'"),
    ]:
        (tmp_path / made).mkdir(parents=True)
        assert cure in refusal(tmp_path)
    folder = case_of("foam_2d", tmp_path)
    edit(folder / "boundary", " wall;", " processor;")
    assert "one processor's part" in refusal(tmp_path)
    (folder / "owner").unlink()
    assert "'owner' does not exist" in refusal(tmp_path)


@pytest.mark.parametrize("name", ["foam_2d", "foam_binary"])
def test_random_damage(tmp_path, name):
    folder = case_of(name, tmp_path)
    for seed, file in enumerate(sorted(folder.iterdir())):
        raw = file.read_bytes()
        file.write_bytes(raw[raw.index(b"FoamFile") :])
        check_damage(folder, 40, file, seed)
