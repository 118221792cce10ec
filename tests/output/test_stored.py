"""Stored flows and unknowns come back whole, on other ranks and in another numbering."""

import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import meshes
import numpy as np
import pytest
import ufl

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main
from hybrid_stokes.output.stored_unknowns import read_unknowns, write_unknowns

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
DATA = Path(__file__).parents[1] / "data"
MESHES = {
    "triangles": (meshes.simplices(2, 3), {"degree": 2}),
    "triangles, boxed": (meshes.simplices(2, 2), {"scheme": "rtn-full"}),
    "tetrahedra": (meshes.simplices(3, 2), {"scheme": "botti-massa"}),
    "boxes": (meshes.boxes(3, 2), {}),
    "cut boxes": (meshes.boxes(2, 3), {"scheme": "rtn-composite"}),
    "polygons": (meshes.voronoi(2, 3), {}),
    "polyhedra": (meshes.voronoi(3, 2), {}),
    "one cell": (meshes.boxes(2, 1), {}),
}


def solved(arrays, comm=WORLD, **options):
    mesh = hs.Mesh.from_arrays(*arrays, comm=comm)
    bcs = {"rest": hs.Velocity(lambda x: np.roll(x[: mesh.dim], 1, 0) ** 2, where=lambda x: True)}
    force = [lambda x: np.sin(3 * x[1]), lambda x: x[0] ** 2, 1][: mesh.dim]
    return hs.StokesProblem(mesh, force=force, bcs=bcs, **options).solve()


def norm(function):
    space = function.function_space
    cells = np.arange(space.mesh.topology.index_map(space.mesh.topology.dim).size_local)
    values = function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[cells]]
    return space.mesh.comm.allreduce((values**2).sum())


def assert_same(found, solution, points, boundaries):
    assert isinstance(found, hs.Solution)
    for key, values in solution.probe(points).items():
        np.testing.assert_allclose(found.probe(points)[key], values, rtol=1e-9, atol=1e-12)
    for name in boundaries:
        for method in ("flux", "force", "torque"):
            expected = getattr(solution, method)(name)
            np.testing.assert_allclose(getattr(found, method)(name), expected, atol=1e-11)
        shear = norm(solution.wall_shear_stress(name))
        assert norm(found.wall_shear_stress(name)) == pytest.approx(shear, rel=1e-9)
    for name in ("reconstruction", "pressure", "vorticity", "face_velocity", "face_pressure"):
        assert norm(getattr(found, name)) == pytest.approx(norm(getattr(solution, name)), rel=1e-9)
    elements = (s.velocity.function_space.ufl_element() for s in (found, solution))
    assert len(set(elements)) == 1


@pytest.mark.parallel
@pytest.mark.parametrize("name", MESHES)
def test_unknowns_come_back_in_another_numbering(name, shared_tmp):
    arrays, options = MESHES[name]
    first = solved(arrays, **options)._flow
    states = {"now": first.unknowns, "twice": 2 * first.unknowns}
    write_unknowns(shared_tmp, "state", first.h, states, {"t": 0.5})
    WORLD.barrier()
    for comm in {WORLD.size: WORLD, 1: SELF}.values():
        again = solved(meshes.shuffled(*arrays), comm, **options)._flow
        states, about = read_unknowns(shared_tmp, "state", again.h)
        assert about == {"t": 0.5}
        for field in ("u_T", "p_T", "u_F", "p_F"):
            expected, found = getattr(again.unknowns, field), getattr(states["twice"], field)
            bound = 1e-10 * np.abs(expected).max(initial=1)
            np.testing.assert_allclose(found / 2, expected, rtol=0, atol=bound)


@pytest.mark.parametrize("kind", ["triangles", "prisms"])
def test_unknowns_on_flat_cells_keep_their_digits(kind, tmp_path):
    flow = solved(meshes.boundary_layer(kind, 1e6, n=2, shear=3))._flow
    write_unknowns(tmp_path, "state", flow.h, {"x": flow.unknowns})
    found = read_unknowns(tmp_path, "state", flow.h)[0]["x"]
    np.testing.assert_allclose(found.u_T, flow.unknowns.u_T, rtol=0, atol=1e-9)


def test_unknowns_of_another_mesh_or_degree_are_refused(tmp_path):
    points, cells = meshes.simplices(2, 2)
    flow = solved((points, cells))._flow
    write_unknowns(tmp_path, "state", flow.h, {"x": flow.unknowns})
    with pytest.raises(hs.InputError, match="for another mesh"):
        read_unknowns(tmp_path, "state", solved((points * (1 + 1e-9), cells))._flow.h)
    with pytest.raises(hs.InputError, match=r"at degree 1 .* at degree 2"):
        read_unknowns(tmp_path, "state", solved((points, cells), degree=2)._flow.h)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["tetrahedra", "boxes", "cut boxes", "polyhedra", "one cell"])
def test_a_solution_opens_on_other_ranks(name, shared_tmp):
    arrays, options = MESHES[name]
    solution, points = solved(arrays, **options), np.full((1, arrays[0].shape[1]), 0.4)
    solution.write(shared_tmp / "first")
    alone = hs.load(shared_tmp / "first", comm=SELF)
    assert_same(alone, solution, points, ["rest"])
    assert alone.summary() == solution.summary()
    if WORLD.rank == 0:
        alone.write(shared_tmp / "second")
    WORLD.barrier()
    assert_same(hs.load(shared_tmp / "second"), solution, points, ["rest"])


@pytest.mark.parallel
def test_all_the_physics_is_in_what_opens(shared_tmp, monkeypatch):
    """A thin plate, a curved wall, a varying viscosity, a term and a scheme of one's own."""
    points, cells, _ = meshes.annulus(12, 2)
    radius, angle = np.hypot(*points.T), np.arctan2(*points.T[::-1])
    edges = {tuple(sorted((a, b))) for cell in cells for a in cell for b in cell if a != b}
    groups = {"plate": np.abs(angle) < 1e-9, "outer": radius > radius.max() - 1e-9}
    boundaries = {name: [e for e in edges if on[list(e)].all()] for name, on in groups.items()}
    mesh, R = hs.Mesh.from_arrays(points, cells, boundaries=boundaries), radius.max()
    solution = hs.StokesProblem(
        mesh,
        scheme=replace(hs.schemes.get("rtn"), name="mine"),
        viscosity=lambda x: 3 + x[0],
        terms=[lambda u, v, m: 2 * ufl.inner(u.cell, v.cell) * m.dx],
        bcs={"plate": hs.Velocity(), "outer": hs.Velocity(lambda x: [-x[1], x[0]])},
        surfaces={"outer": lambda x: np.hypot(x[0], x[1]) - R},
        exact=hs.ExactFlow([0, 0], 0),
        force=[0, 1],
    ).solve()
    solution.write(shared_tmp)
    monkeypatch.delattr(hs.StokesProblem, "solve")
    found = hs.load(shared_tmp)
    on_wall = R * np.array([np.cos(np.pi / 12), np.sin(np.pi / 12)])
    assert_same(found, solution, [on_wall, [0.8 * R, 1e-6], [0.8 * R, -1e-6]], ["plate", "outer"])
    assert found.errors() == solution.errors()
    assert norm(found.stream_function) == pytest.approx(norm(solution.stream_function))


@pytest.mark.parallel
def test_a_wrapped_mesh_keeps_the_numbers_of_its_boundaries(shared_tmp):
    square = dolfinx.mesh.create_unit_square(WORLD, 3, 3)
    top = dolfinx.mesh.locate_entities_boundary(square, 1, lambda x: x[1] > 0.99)
    mesh = hs.Mesh(square, dolfinx.mesh.meshtags(square, 1, np.sort(top), 7), {"lid": 7})
    solution = hs.StokesProblem(mesh, bcs={7: hs.Velocity([1, 0])}).solve()
    solution.write(shared_tmp)
    assert_same(hs.load(shared_tmp / "summary.json"), solution, [[0.3, 0.8]], [7])


@pytest.mark.parallel
def test_a_flow_with_inertia_opens_at_its_last_step(shared_tmp):
    bcs = {"left": hs.FlowRate(lambda t: t), "right": hs.Pressure(), "top": hs.Slip()}
    problem = hs.NavierStokesProblem(hs.family_mesh("square", cells=2), density=5, bcs=bcs)
    *_, last = problem.evolve(0.3, step=0.1)
    last.write(shared_tmp)
    found = hs.load(shared_tmp)
    assert_same(found, last, [[0.3, 0.8]], ["left", "bottom"])
    assert (found.time, found.summary()["steps"]) == (0.3, 3)
    assert found.flux("right") == pytest.approx(0.3)
    assert next(problem.evolve(1, step=0.1, initial=found)).flux("right") == pytest.approx(0.1)


@pytest.fixture
def results(tmp_path):
    """Poiseuille flow: u = 4 y (1 − y) and p = 8 (1 − x), on polygons, from two ranks."""
    return shutil.copytree(DATA / "release-2" / "results", tmp_path / "results")


def test_the_command_probes_and_samples_a_stored_folder(results, capfd):
    assert main(["probe", str(results), "--at", "0.25,0.5", "--at", "(1, 0.25)", "--json"]) == 0
    first, second = json.loads(capfd.readouterr().out)["probes"]
    np.testing.assert_allclose([*first["reconstruction"], first["pressure"]], [1, 0, 6], atol=1e-10)
    assert second["reconstruction"][0] == pytest.approx(0.75)
    assert main(["probe", str(results), "--start", "-1,0.5", "--end=1,0.5", "--points", "5"]) == 0
    table = np.genfromtxt(capfd.readouterr().out.splitlines(), delimiter=",", names=True)
    np.testing.assert_allclose(table["pressure"], [np.nan, np.nan, 8, 4, 0], atol=1e-10)
    for flags, message in [
        ("", "either points with --at"),
        ("--start 0,0", "both --start and --end"),
        ("--at 0,5,1", "the mesh is 2D"),
        ("--at 2,2", "outside the mesh"),
        ("--at a", "such as 0.5,0.25"),
        ("--start 2,2 --end 3,3", "wholly outside"),
    ]:
        assert main(["probe", str(results), *flags.split()]) == 2
        assert message in capfd.readouterr().err


class Harmful:
    def __reduce__(self):
        return pytest.fail, ("stored data was run",)


def test_stored_data_is_never_run_and_damage_is_named(results):
    part = results / "parts" / "solution-1.npz"
    whole, arrays = part.read_bytes(), dict(np.load(part))

    def refused(message="are damaged"):
        with pytest.raises(hs.InputError, match=message):
            hs.load(results)

    for key in ("mesh/points", "pieces/0/field/pressure"):
        np.savez(part, **arrays | {key: np.array([Harmful()])})
        refused()
    for damaged in (pickle.dumps(Harmful()), whole[: len(whole) // 2], b""):
        part.write_bytes(damaged)
        refused()
    part.unlink()
    refused("solution-1.npz: No such file")
    (results / "summary.json").write_text("[1]")
    refused("not the summary of a solve")
    (results / "summary.json").unlink()
    refused("Give a folder of results")


def test_a_released_folder_is_solved_again(tmp_path):
    folder = DATA / "release-1" / "file"
    summary = json.loads((folder / "summary.json").read_text())
    found = hs.load(folder).summary()
    assert found["unknowns"] == summary["unknowns"] and "solved again" in " ".join(found["notes"])
    del summary["case"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(hs.InputError, match="Run its script again"):
        hs.load(tmp_path)
