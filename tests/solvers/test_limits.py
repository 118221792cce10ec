"""What PETSc and MUMPS cannot do is refused, with its true cause."""

import re

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from petsc4py import PETSc

import hybrid_stokes as hs
from hybrid_stokes.algebra.cellwise import CellMatrices
from hybrid_stokes.solvers import index_range, mumps
from hybrid_stokes.solvers.block_matrix import BlockMatrix

pytestmark = pytest.mark.parallel

ROUTES = pytest.mark.parametrize(
    ("condensation", "prefix"), [("cellwise", "facet_"), ("petsc", "fieldsplit_facet_")]
)
narrow = pytest.mark.skipif(PETSc.IntType is not np.int32, reason="this PETSc has 64-bit indices")


def cavity(cells=4, **options):
    mesh = hs.family_mesh("square", cells=cells)
    return hs.StokesProblem(mesh, bcs={"top": hs.Velocity([1, 0])}, **options).solve()


@pytest.fixture
def no_long_work(monkeypatch):
    monkeypatch.setattr(CellMatrices, "__init__", lambda *_: pytest.fail("refused too late"))


@narrow
@pytest.mark.parametrize(("symmetric", "blocks"), [(True, 6), (False, 9)])
def test_too_many_entries_on_one_rank(symmetric, blocks):
    comm, block = MPI.COMM_WORLD, 20_000
    nodes = 3 * (comm.rank == comm.size - 1)
    index_map = dolfinx.common.IndexMap(comm, nodes)
    with pytest.raises(hs.InputError, match=f"{blocks * block**2:,} entries.*more ranks") as error:
        BlockMatrix(index_map, [np.arange(nodes).reshape(-1, 3)], block, symmetric=symmetric)
    assert int(re.search(r"at least (\d+)", str(error.value))[1]) > comm.size


@narrow
def test_more_ranks_do_not_help_too_many_unknowns():
    with pytest.raises(hs.InputError, match="64-bit"):
        index_range.require_indexable(MPI.COMM_WORLD, rows=2**31 // MPI.COMM_WORLD.size + 1)


@pytest.mark.parametrize("options", [{}, {"solver": "iterative"}, {"condensation": "petsc"}])
def test_every_route_counts_its_entries_first(monkeypatch, no_long_work, options):
    monkeypatch.setattr(index_range, "LARGEST", 1000)
    with pytest.raises(hs.InputError, match="more ranks"):
        cavity(**options)


@ROUTES
def test_a_memory_limit_of_mumps_is_no_singular_system(condensation, prefix):
    options = {f"{prefix}mat_mumps_icntl_23": 1}
    with pytest.raises(hs.SolveError, match=r"MUMPS ran out of.*= -(9|19)\).*icntl_23"):
        cavity(20, condensation=condensation, petsc_options=options)


@ROUTES
@pytest.mark.parametrize("code", [-9, -17, -20])
def test_mumps_gets_more_room_once(monkeypatch, condensation, prefix, code):
    codes, real = [code], mumps._error_code
    monkeypatch.setattr(mumps, "_error_code", lambda pc: codes.pop() if codes else real(pc))
    found = cavity(condensation=condensation).force("top")
    assert not codes and found == pytest.approx(cavity().force("top"))
    codes += [code, code]
    with pytest.raises(hs.SolveError, match=rf"memory.*= {code}\).*icntl_14"):
        cavity(condensation=condensation)


def test_an_error_that_petsc_raises_for_mumps_is_explained_too():
    options = {"facet_mat_mumps_icntl_23": 1, "facet_ksp_error_if_not_converged": True}
    with pytest.raises(hs.SolveError, match=r"MUMPS ran out of.*icntl_23"):
        cavity(20, petsc_options=options)


@pytest.fixture
def without_mumps(monkeypatch):
    class Sys(PETSc.Sys):
        hasExternalPackage = staticmethod(lambda name: name != "mumps")

    monkeypatch.setattr(PETSc, "Sys", Sys)


@pytest.mark.parametrize("condensation", ["cellwise", "petsc"])
def test_a_petsc_without_mumps_is_named(without_mumps, no_long_work, condensation):
    with pytest.raises(hs.InputError, match="built without MUMPS"):
        cavity(condensation=condensation)


def test_the_iteration_does_without_mumps_until_it_stalls(without_mumps):
    assert cavity(solver="iterative").summary()["solver"] == "iterative"
    with pytest.raises(hs.SolveError, match=r"stalled.*without MUMPS"):
        cavity(solver="iterative", petsc_options={"facet_ksp_max_it": 1})
