"""Baffles, coupled patches, and the names, labels and time folders of OpenFOAM's meshes."""

import shutil

from mpi4py import MPI

import meshes
import numpy as np
import pytest
from formats_support import essence

import hybrid_stokes as hs
from hybrid_stokes.mesh.formats import checksum, read
from hybrid_stokes.output.survey import survey

COMM = MPI.COMM_WORLD
SIDES = [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


def write_boxes(folder, counts, patch_of, types=(), place=None, split=None, label=None):
    """Unit cubes. `patch_of(centre, normal, inner)` names a face's patch, or gives None.

    The cells for which `split(centre, corner)` holds get a copy of that point.
    """
    points, inner, patches = {}, {}, {}
    for cell, at in enumerate(np.ndindex(*counts)):
        x, middle = np.add(meshes.CUBE, at), np.add(at, 0.5)
        ids = [points.setdefault((*p, bool(split and split(middle, p))), len(points)) for p in x]
        for side in SIDES:
            face, centre = [ids[i] for i in side], x[list(side)].mean(axis=0)
            name = patch_of(centre, 2 * (centre - middle), all((centre > 0) & (centre < counts)))
            if name:
                patches.setdefault(name, []).append((face, cell))
            else:
                inner.setdefault(frozenset(face), [face]).append(cell)
    faces, entries = [*inner.values()], ""
    for name, own in patches.items():
        kind = dict(types).get(name, "wall")
        entries += f"{name}\n{{type {kind}; nFaces {len(own)}; startFace {len(faces)};}}\n"
        faces += own
    x = np.array([*points], float)[:, :3]

    def labels(values):
        body = np.array(values, label).tobytes() if label else " ".join(map(str, values)).encode()
        return b"%d\n(%s)\n" % (len(values), body)

    lines = [f"({a} {b} {c})" for a, b, c in (place(x) if place else x)]
    bodies = {
        "points": f"{len(x)}({' '.join(lines)})".encode(),
        "boundary": f"{len(patches)}({entries})".encode(),
        "faces": labels(4 * np.arange(len(faces) + 1)) + labels(np.ravel([f[0] for f in faces])),
        "owner": labels([f[1] for f in faces]),
        "neighbour": labels([f[2] for f in inner.values()]),
    }
    if COMM.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        for name, body in bodies.items():
            form = "binary" if label and name != "points" else "ascii"
            head = f"FoamFile {{format {form}; class faceCompactList;}}\n"
            (folder / name).write_bytes(head.encode() + body)
    COMM.barrier()
    return folder


def divided(along=0, across=1, names=("below", "above")):
    """A channel with a plate along it at the height 1."""

    def patch_of(centre, normal, inner):
        if inner:
            return names[int(normal[across] < 0)] if centre[across] == 1 else None
        if normal[along]:
            return "outlet" if normal[along] > 0 else "inlet"
        return "walls" if normal[across] else "flat"

    return patch_of


@pytest.mark.parallel
@pytest.mark.parametrize(("thin", "kind"), [(0, "empty"), (1, "empty"), (2, "empty"), (2, "wall")])
def test_each_side_of_a_baffle_is_a_wall_of_its_own(shared_tmp, thin, kind):
    """Poiseuille flow in channels of the heights 1 and 2, with the pressure gradient −12."""
    along, across = np.delete(range(3), thin)
    counts = np.insert([2, 3], thin, 1)
    mesh = hs.read_mesh(write_boxes(shared_tmp, counts, divided(along, across), {"flat": kind}))
    bcs = {"inlet": hs.Pressure(24), "outlet": hs.Pressure(0)}
    bcs |= {"flat": hs.Slip()} if kind == "wall" else {}
    areas = {name: entry["area"] for name, entry in survey(mesh)["boundaries"].items()}
    assert (areas["below"], areas["above"]) == pytest.approx((2, 2))
    problem = hs.StokesProblem(mesh.refine() if thin else mesh, bcs=bcs)
    solutions = [problem.solve()]
    assert not any("passes through" in note for note in solutions[0].summary()["notes"])
    if (thin, kind) == (2, "empty"):
        solutions[0].write(shared_tmp / "out")
        solutions.append(hs.load(shared_tmp / "out"))
    for solution in solutions:
        assert solution.flux("outlet") == pytest.approx(1 + 8)
        assert solution.force("below")[:2] == pytest.approx([12, 24])
        assert solution.force("above")[:2] == pytest.approx([24, -24])
    assert problem.solve(bcs={"below": hs.Slip()}).flux("outlet") == pytest.approx(4 + 8)


@pytest.mark.parallel
def test_one_patch_may_be_both_sides_and_fluid_may_enter_by_one(shared_tmp):
    flat, ends = {"flat": "empty"}, {"inlet": hs.Pressure(24), "outlet": hs.Pressure(0)}
    both = write_boxes(shared_tmp / "a", (2, 3, 1), divided(names=("plate", "plate")), flat)
    hs.StokesProblem(hs.read_mesh(both), bcs=ends).solve().write(shared_tmp / "out")
    assert hs.load(shared_tmp / "out").force("plate") == pytest.approx([36, 0])

    mesh = hs.read_mesh(write_boxes(shared_tmp / "b", (2, 3, 1), divided(), flat))
    rising = hs.Velocity([0, 1])
    bcs = {"above": rising, "walls": hs.Traction(), "inlet": hs.Slip(), "outlet": hs.Slip()}
    u = hs.StokesProblem(mesh, bcs=bcs).solve().velocity
    cells = np.arange(len(mesh._pieces.cell), dtype=np.int32)
    x = u.function_space.mesh.geometry.x[mesh.dolfinx.geometry.dofmaps[0][cells]].mean(axis=1)
    assert u.eval(x, cells).reshape(-1, 2)[:, 1] == pytest.approx(1.0 * (x[:, 1] > 1), abs=1e-10)


@pytest.mark.parallel
def test_a_baffle_whose_sides_share_only_its_rim_does_not_leak(shared_tmp):
    """A corner face has three points on the rim, so its two sides are cut into a like triangle."""

    def patch_of(centre, normal, inner):
        if inner:
            on_plate = centre[0] == 1 and centre[1] > 1 and centre[2] > 1
            return ("front", "back")[int(normal[0] < 0)] if on_plate else None
        return {1: "outlet", -1: "inlet", 0: "walls"}[normal[0]]

    def split(cell, x):
        return cell[0] > 1 and x[0] == 1 and x[1] > 1 and x[2] > 1

    def solved(name, split):
        def sheared(x):
            return x @ [[1, 0, 0], [0, -1, 0], [0, 0.1, 1]] * [-1, 1, 1]

        mesh = hs.read_mesh(write_boxes(shared_tmp / name, (2, 2, 2), patch_of, (), sheared, split))
        assert mesh._pieces.baffles is not None
        bcs = {"inlet": hs.Pressure(1), "outlet": hs.Pressure(0)}
        solution = hs.StokesProblem(mesh, bcs=bcs, degree=0).solve()
        return [solution.flux("outlet"), *solution.force("front"), *solution.force("back")]

    assert solved("split", split) == pytest.approx(solved("shared", None))


def cyclic(kind="cyclic", names=("inlet", "outlet")):
    return {a: f"{kind}; neighbourPatch {b}" for a, b in (names, names[::-1])} | {"flat": "empty"}


@pytest.mark.parametrize("kind", ["cyclic", "cyclicAMI"])
def test_a_periodic_condition_is_advised_only_where_it_holds(tmp_path, kind):
    def bent(x):
        return np.column_stack([(1 + x[:, 1:2]) * np.exp(0.5j * x[:, :1]), x[:, 2]]).view(float)

    mesh = hs.read_mesh(write_boxes(tmp_path, (2, 1, 1), divided(), cyclic(kind)))
    assert sum("'outlet' has" in n and 'periodic = "inlet"' in n for n in mesh._notes) == 1
    problem = hs.StokesProblem(mesh, bcs={"outlet": hs.Periodic("inlet", pressure_drop=24)})
    assert problem.solve().flux("outlet") == pytest.approx(1)
    for place in (lambda x: bent(x)[:, [1, 0, 2]], lambda x: x + x[:, :1] * x * [0, 0.1, 0]):
        notes = read(write_boxes(tmp_path, (2, 1, 1), divided(), cyclic(kind), place)).notes
        assert sum("cannot be" in n for n in notes) == 2 and "periodic =" not in "".join(notes)


def test_a_cyclic_baffle_is_open(tmp_path):
    types = cyclic(names=("below", "above"))
    mesh = hs.read_mesh(write_boxes(tmp_path, (2, 3, 1), divided(), types))
    assert sum("crosses it with no jump" in note for note in mesh._notes) == 2
    problem = hs.StokesProblem(mesh, bcs={"inlet": hs.Pressure(24), "outlet": hs.Pressure(0)})
    assert problem.solve().flux("outlet") == pytest.approx(27)


def test_a_non_conformal_couple_has_no_faces_and_gets_a_warning(tmp_path):
    file = write_boxes(tmp_path, (1, 1, 1), lambda *_: "all") / "boundary"
    more = "couple {type nonConformalCyclic; originalPatch all; nFaces 0; startFace 6;})"
    file.write_text(file.read_text().replace("1(", "2(").removesuffix(")") + more)
    (note,) = read(tmp_path).notes
    assert note.startswith("Warning") and "nonConformalCyclic" in note and "'all'" in note


def test_names_may_hold_brackets(tmp_path):
    names = ("a(1)", "b(c(2),d)e")
    mesh = read(write_boxes(tmp_path, (1, 1, 1), lambda _, n, __: names[int(n.sum() > 0)]))
    assert {group.name for group in mesh.groups} == set(names)


@pytest.mark.parametrize("label", ["<i4", "<i8"])
def test_the_width_of_labels_is_found_though_data_looks_like_a_bracket(tmp_path, label):
    """The code of ")" is 41, and for some length that cell stands in the middle of a list."""
    for n in range(80, 87):
        write = [(n, 1, 1), lambda _, __, inner: None if inner else "all"]
        text = essence(read(write_boxes(tmp_path, *write)))
        assert essence(read(write_boxes(tmp_path, *write, label=label))) == text


def test_a_time_folder_may_hold_only_points(tmp_path):
    constant = write_boxes(tmp_path / "constant" / "polyMesh", (1, 1, 1), lambda *_: "all")
    before = checksum(tmp_path)
    for time, scale in [("0.5", 3), ("0", 2)]:
        folder = tmp_path / time / "polyMesh"
        write_boxes(folder, (1, 1, 1), lambda *_: "moved", place=lambda x, s=scale: s * x)
        for name in ("faces", "owner", "neighbour", "boundary"):
            (folder / name).unlink()
        mesh = read(folder)
        assert (mesh.points.max(), mesh.groups[0].name) == (scale, "all")
    mesh = read(tmp_path)
    assert mesh.points.max() == 2 and checksum(tmp_path) != before
    assert "time folder '0'" in mesh.notes[0] and "others in '0.5'." in mesh.notes[1]
    shutil.rmtree(folder)
    write_boxes(folder, (2, 1, 1), lambda _, __, inner: None if inner else "all")
    assert (len(read(tmp_path).cells), len(read(constant).cells)) == (2, 1)
