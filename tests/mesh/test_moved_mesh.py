"""A mesh whose points are moved after it was made."""

from mpi4py import MPI

import dolfinx
import pytest

import hybrid_stokes as hs

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("family", ["square", "cube"])
def test_it_is_refused_until_it_is_wrapped_anew(family):
    mesh = hs.family_mesh(family, cells=2)
    bcs = {"left": hs.Traction([1, 0, 0][: mesh.dim]), "right": hs.Traction()}
    bcs |= {side: hs.Slip() for side in mesh.boundary_names[4:]}
    problem = hs.StokesProblem(mesh, bcs=bcs)
    earlier = problem.solve()
    mesh.dolfinx.geometry.x[:, 1] *= 2
    for use in [
        problem.solve,
        mesh.refine,
        earlier.summary,
        lambda: hs.StokesProblem(mesh),
        lambda: earlier.vorticity,
        lambda: earlier.probe([[0.5] * mesh.dim]),
    ]:
        with pytest.raises(hs.InputError, match="moved after"):
            use()
    names = {name: number for number, name in enumerate(mesh.boundary_names, start=1)}
    anew = hs.Mesh(mesh.dolfinx, mesh.facet_tags, names=names)
    assert hs.StokesProblem(anew, bcs=bcs).solve().flux("right") == pytest.approx(8 / 12)


def test_a_move_on_one_rank_of_a_mesh_that_was_rebuilt_is_seen():
    theirs = dolfinx.mesh.create_unit_square(COMM, 4, 4, dolfinx.mesh.CellType.quadrilateral)
    theirs.geometry.x[:, 1] += 0.3 * theirs.geometry.x[:, 0]
    mesh = hs.Mesh(theirs)
    assert mesh.dolfinx is not theirs
    if COMM.rank == COMM.size - 1:
        theirs.geometry.x[0, 0] += 1e-3
    with pytest.raises(hs.InputError, match="moved after"):
        hs.StokesProblem(mesh)
