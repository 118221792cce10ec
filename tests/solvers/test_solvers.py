"""Every route to the solution gives the same one, on any number of ranks."""

import json
import re
from contextlib import suppress
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import meshes
import numpy as np
import pytest
from flows import PAPER, PAPER_3D, SMOOTH
from petsc4py import PETSc

import hybrid_stokes as hs
from hybrid_stokes.solvers import outer_ksp, planning
from hybrid_stokes.solvers.coarse_image import CoarseImage
from hybrid_stokes.solvers.facet_system import FacetSystem
from hybrid_stokes.solvers.iterative import Subdomain

RECIPES = {
    **dict.fromkeys(("botti-massa", "rhebergen-wells", "rtn", "rtn-full"), meshes.simplices),
    **dict.fromkeys(("bdfm", "bdfm-full"), meshes.boxes),
    **dict.fromkeys(("polytopal", "rtn-composite"), lambda dim, n: meshes.voronoi(dim, n**dim)),
}
OUTLET = {"outlet": hs.Traction(where=lambda x: x[0] > 1 - 1e-9)}


def values(scheme, dim, comm=MPI.COMM_WORLD, **options):
    """The fields at some points, and the force on one side."""
    points, cells = RECIPES[scheme](dim, 8 - 2 * dim)
    mesh = hs.Mesh.from_arrays(points, cells, boundaries=meshes.sides(points, cells), comm=comm)
    solution = SMOOTH[dim].solve(mesh, scheme=scheme, degree=4 - dim, **options)
    assert solution.summary()["solver"] == options.get("solver", "direct")
    probes = solution.probe(np.random.default_rng(0).uniform(0, 1, (15, dim)))
    return np.concatenate([*map(np.ravel, probes.values()), solution.force("left")])


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", RECIPES)
def test_routes_and_ranks_agree(scheme, dim):
    # Half the cases are closed, and so have a free constant.
    bcs = OUTLET if (list(RECIPES).index(scheme) + dim) % 2 else {}
    serial = values(scheme, dim, MPI.COMM_SELF, bcs=bcs)
    for options, tolerance in [
        ({}, 1e-9),
        ({"condensation": "petsc"}, 1e-9),
        ({"solver": "iterative"}, 1e-6),
    ]:
        np.testing.assert_allclose(values(scheme, dim, bcs=bcs, **options), serial, 0, tolerance)


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{"solver": "iterative"}, {"condensation": "petsc"}])
def test_a_rank_may_own_no_cell(options):
    mesh = hs.family_mesh("square", cells=1)
    found = SMOOTH[2].solve(mesh, **options).errors()
    assert found == pytest.approx(SMOOTH[2].solve(mesh).errors(), rel=1e-7)


SCRIPT = """
import json, sys
sys.path.insert(0, sys.argv[1])
import hybrid_stokes as hs
from flows import PAPER, PAPER_3D
found = []
for flow, family, cells, k in [(PAPER, "square", 24, 2), (PAPER_3D, "cube", 5, 1)]:
    mesh = hs.family_mesh(family, cells=cells, distortion=0.05)
    options = {"solver": "iterative", "petsc_options": {"facet_ksp_rtol": 1e-8}}
    count = flow.solve(mesh, degree=k, **options).summary()["iterations"]
    found += [count, flow.solve(mesh, degree=k).errors()["reconstruction_h1"]]
if mesh.comm.rank == 0:
    print(json.dumps(found))
"""


def test_one_two_and_four_ranks(run_python, request):
    runs = [run_python("-c", SCRIPT, request.path.parents[1], ranks=ranks) for ranks in (1, 2, 4)]
    assert [run.stderr for run in runs] == [""] * 3
    serial, *others = (np.array(json.loads(run.stdout)) for run in runs)
    for found in others:
        np.testing.assert_allclose(found[1::2], serial[1::2], rtol=1e-9)
        assert (found[::2] <= 1.25 * serial[::2]).all()


def count(mesh, **options):
    flow = {2: PAPER, 3: PAPER_3D}[mesh.dim]
    problem = hs.StokesProblem(
        mesh,
        force=flow.data()["force"],
        solver="iterative",
        petsc_options={"facet_ksp_rtol": 1e-8},
        **options,
    )
    summary = problem.solve().summary()
    assert summary["solver"] == "iterative"
    return summary["iterations"]


@pytest.mark.parametrize(
    ("family", "sizes", "k"),
    [
        ("square", (16, 52), 0),
        ("square", (16, 52), 1),
        ("square", (16, 52), 2),
        ("cube", (5, 11), 1),
    ],
)
def test_iterations_do_not_grow_with_the_mesh(family, sizes, k):
    few, many = (count(hs.family_mesh(family, cells=n, distortion=0.05), degree=k) for n in sizes)
    assert many < 1.25 * few
    assert many <= 30


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", RECIPES)
def test_every_scheme_needs_few_iterations(scheme, dim):
    mesh = hs.Mesh.from_arrays(*RECIPES[scheme](dim, {2: 12, 3: 3}[dim]))
    assert count(mesh, scheme=scheme, degree=2) <= 60


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [(3, 300), (3, 3, 30)], ids=str)
def test_flat_cells_do_not_stall_the_iteration(cells):
    create = {2: dolfinx.mesh.create_unit_square, 3: dolfinx.mesh.create_unit_cube}[len(cells)]
    mesh = hs.Mesh(create(MPI.COMM_WORLD, *cells))
    assert count(mesh, degree=4 - len(cells)) <= 25  # though DOLFINx's partition cuts the stacks


@pytest.mark.parallel
@pytest.mark.parametrize("outlet", [False, True], ids=["closed", "open"])
@pytest.mark.parametrize(
    ("size", "n"), [((1, 0.01), 32), ((1, 1, 0.01), 6), ((1, 0.01, 0.01), 5)], ids=str
)
def test_thin_gaps_and_needles_do_not_stall_the_iteration(size, n, outlet):
    create = {2: dolfinx.mesh.create_rectangle, 3: dolfinx.mesh.create_box}[dim := len(size)]
    mesh = hs.Mesh(create(MPI.COMM_WORLD, np.array([[0] * dim, size]), [n] * dim))
    data = {
        "force": lambda x: [x[1] / size[1], -x[0], 0 * x[0]][:dim],
        "bcs": OUTLET if outlet else {},
    }
    iterated, exact = (
        hs.StokesProblem(mesh, solver=kind, **data).solve() for kind in ("iterative", "direct")
    )
    assert iterated.summary()["solver"] == "iterative"
    assert iterated.summary()["iterations"] <= 60
    points = np.random.default_rng(0).uniform(0, size, (20, dim))
    u, expected = (solution.probe(points)["velocity"] for solution in (iterated, exact))
    assert u == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


@pytest.mark.parallel
def test_an_iteration_that_has_come_down_to_round_off_is_no_failure():
    mesh = hs.family_mesh("cube", cells=(6, 6, 3), size=(1, 1, 0.01))
    data = {"degree": 2, "force": lambda x: [100 * x[1], -x[0], 0 * x[0]]}
    iterated, exact = (
        hs.StokesProblem(mesh, solver=kind, **data).solve() for kind in ("iterative", "direct")
    )
    assert iterated.summary()["solver"] == "iterative"
    assert iterated.summary()["iterations"] <= 35
    u, expected = (each.probe([0.3, 0.2, 0.004])["velocity"] for each in (iterated, exact))
    assert u == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


@pytest.mark.parallel
@pytest.mark.parametrize(("size", "k"), [((1, 1, 1), 2), ((1, 0.01, 0.01), 1)], ids=str)
def test_the_kept_image_and_stacks_of_needles_reach_across_periodic_faces(size, k):
    mesh = hs.family_mesh("cube", cells=3, size=size)
    bcs = {"right": hs.Periodic("left"), "front": hs.Periodic("back")}
    solution = hs.StokesProblem(
        mesh, degree=k, force=[1, 0, 0], bcs=bcs, solver="iterative"
    ).solve()
    assert solution.summary()["solver"] == "iterative"
    assert solution.flux("right") == pytest.approx(size[1] ** 3 * size[2] / 12, rel=1e-7)


@pytest.mark.parallel
def test_the_kept_image_of_the_coarse_level_spares_products_and_changes_nothing(monkeypatch):
    mesh, products, add = hs.family_mesh("cube", cells=3), [], Subdomain.mult
    monkeypatch.setattr(Subdomain, "mult", lambda *given: products.append(add(*given)))
    iterations, fewer = count(mesh, degree=2), len(products)
    monkeypatch.setattr(CoarseImage, "serve", lambda *_: None)
    assert count(mesh, degree=2) == iterations
    assert len(products) - 2 * fewer == iterations


@pytest.mark.parallel
@pytest.mark.parametrize("skew", [0, 0.1], ids=["symmetric", "not symmetric"])
def test_a_boundary_layer_does_not_stall_the_iteration(skew):
    """Its cells go from round to a flatness of 1e5, and lie on a bent wall."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 40)
    x, y = mesh.geometry.x.T[:2]
    y[:] = np.expm1(14 * y) / np.expm1(14) + 0.05 * np.sin(3 * x)
    terms = [lambda u, v, m: skew * (u.cell[0] * v.cell[1] - u.cell[1] * v.cell[0]) * m.dx]
    solutions = [
        PAPER.solve(hs.Mesh(mesh), solver=kind, terms=terms if skew else ())
        for kind in ("iterative", "direct")
    ]
    assert solutions[0].summary()["solver"] == "iterative"
    assert solutions[0].summary()["iterations"] <= 80
    assert solutions[0].errors() == pytest.approx(solutions[1].errors(), rel=1e-6)


@pytest.mark.parametrize("name", ["NICFD_nozzle.su2", "mesh_flatplate_65x65.su2", "mesh8.typ2"])
def test_public_meshes_do_not_stall_the_iteration(shared, name):
    mesh = hs.read_mesh(shared / "meshes" / "public" / name)
    summary = PAPER.solve(mesh, solver="iterative").summary()
    assert summary["solver"] == "iterative"
    assert summary["iterations"] <= 80


@pytest.mark.parallel
def test_a_stalled_iteration_falls_back_and_says_so():
    mesh = hs.family_mesh("square", cells=6)
    summary = PAPER.solve(mesh, solver="iterative", petsc_options={"facet_ksp_max_it": 2}).summary()
    assert summary["solver"] == "direct"
    assert any("stalled" in note for note in summary["notes"])
    assert summary["errors"] == pytest.approx(PAPER.solve(mesh).summary()["errors"], rel=1e-9)


@pytest.mark.parallel
def test_a_stalled_iteration_fails_where_nothing_else_fits(monkeypatch):
    monkeypatch.setattr(planning, "available_memory", lambda comm: 0)
    with pytest.raises(hs.SolveError, match=r"stalled.*does not fit"):
        PAPER.solve(hs.family_mesh("square", cells=6), petsc_options={"facet_ksp_max_it": 2})


@pytest.mark.parametrize(
    "options",
    [
        {"facet_ksp_type": "preonly", "facet_pc_type": "jacobi"},
        {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "none"},
        {"pc_type": "none"},
        {"pc_type": "lu"},
        {"facet_ksp_type": "no-such-method"},
    ],
    ids=str,
)
def test_options_that_do_not_solve_give_no_result(options):
    with pytest.raises(hs.SolveError):
        PAPER.solve(hs.family_mesh("square", cells=4), petsc_options=options)
    assert not any(PETSc.Options().hasName(key) for key in options)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("direct", {"facet_pc_type": "lu", "ksp_monitor": False, "log_view": False}),
        ("direct", {"facet_pc_type": "lu", "facet_pc_factor_mat_solver_type": "superlu_dist"}),
        ("iterative", {"facet_pc_type": "jacobi", "facet_ksp_max_it": 3}),
    ],
    ids=str,
)
def test_other_solvers_by_options(solver, options):
    if "superlu_dist" in options.values() and not PETSc.Sys.hasExternalPackage("superlu_dist"):
        pytest.skip("this PETSc has no SuperLU_DIST")
    mesh = hs.family_mesh("square", cells=4)
    problem = hs.StokesProblem(mesh, solver=solver, petsc_options=options, **PAPER.data())
    for summary in (problem.solve().summary(), problem.solve().summary()):
        assert summary["errors"] == pytest.approx(PAPER.solve(mesh).summary()["errors"], rel=1e-8)
        assert not any("did not use" in note for note in summary["notes"])


def test_a_smoother_that_fails_leaves_the_process_sound(run_command, tmp_path):
    assert run_command("init", cwd=tmp_path).returncode == 0
    options = ("--solver", "iterative", "-facet_mg_levels_pc_type", "sor")
    result = run_command("solve", "case.toml", *options, cwd=tmp_path)
    assert result.returncode == 1
    assert re.fullmatch(r"hybrid-stokes: error: PETSc failed: \w.*\n", result.stderr)


def test_auto_goes_by_dimension_and_size():
    def kind(family, cells):
        return hs.StokesProblem(hs.family_mesh(family, cells=cells), degree=2)._plan.kind

    assert [kind("square", 30), kind("square", 110)] == ["direct", "iterative"]
    assert [kind("cube", 3), kind("cube", 5)] == ["direct", "iterative"]


@pytest.mark.parallel
def test_auto_factorises_once_a_matrix_has_served_many_solves():
    problem = hs.StokesProblem(hs.family_mesh("cube", cells=6), **PAPER_3D.data())
    solutions = [problem.solve()]
    while solutions[-1].summary()["solver"] == "iterative" and len(solutions) < 30:
        solutions.append(problem.solve())
    assert 3 < len(solutions) < 30
    assert solutions[-1].errors() == pytest.approx(solutions[0].errors(), rel=1e-7)
    assert not any("stalled" in note for note in solutions[-1].summary()["notes"])


@pytest.mark.parallel
def test_a_hopeless_iteration_is_given_up_early():
    mesh, options = hs.family_mesh("square", cells=16), {"facet_pc_type": "jacobi"}
    summary = PAPER.solve(mesh, solver="iterative", petsc_options=options).summary()
    assert summary["solver"] == "direct"
    assert summary["iterations"] < 70


def test_what_cannot_fit_is_refused_at_once():
    with pytest.raises(hs.InputError, match="GB of memory"):
        hs.StokesProblem(hs.family_mesh("cube", cells=20), degree=8)


def test_petsc_sees_the_condensation(capfd):
    options = {"ksp_type": "gmres", "ksp_view": None, "misspelt": 1}
    mesh = hs.family_mesh("square", cells=3)
    summary = PAPER.solve(mesh, petsc_options=options).summary()
    view = capfd.readouterr().out
    assert "Static condensation" in view and "(facet_)" in view and "mumps" in view
    assert summary["errors"] == pytest.approx(PAPER.solve(mesh).summary()["errors"], rel=1e-9)
    assert [note for note in summary["notes"] if "PETSc" in note] == [
        "PETSc did not use the option 'misspelt' in this solve."
    ]


@pytest.mark.parallel
def test_cell_matrices_need_not_be_symmetric():
    problem = hs.StokesProblem(hs.family_mesh("square", cells=4), bcs=OUTLET)
    symmetric = problem.solve()._flow.solved.system.matrix()

    def batches():
        for K in symmetric.batches():
            yield replace(
                K, TT=K.TT + 0.1 * np.triu(K.TT, 1), FT=0.9 * K.FT, symmetric=~K.symmetric
            )

    matrix = replace(symmetric, batches=batches, symmetric=False)
    facet_system = FacetSystem(matrix, np.zeros(0, int), None, 0, True)
    ksp = outer_ksp.condensing_ksp(matrix, facet_system)
    x, b = ksp.getOperators()[0].createVecs()
    x.array[:] = np.random.default_rng(0).normal(size=x.local_size)
    ksp.getOperators()[0].mult(x, b)
    np.testing.assert_allclose(outer_ksp.solve(ksp, b.array), x.array, atol=1e-8)


def communicators_left():
    """By taking them all; at most 4096 where MPI has no lower limit."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < 4096:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{}, {"solver": "iterative"}, {"condensation": "petsc"}])
def test_discarded_problems_are_freed(options):
    left = []
    for _ in range(4):
        SMOOTH[2].solve(hs.family_mesh("hexa", level=0), **options).errors()
        left.append(communicators_left())
    assert left[3] >= left[1]
