"""Plain DOLFINx: Taylor-Hood, or Rhebergen-Wells HDG with no condensation, on MUMPS.

usage: python dolfinx_plain.py DIM N RATE {taylor-hood,hdg} [PRESSURE]      (also under mpirun)

Same meshes, flows and timed part as ngsolve_hdg.py. Run it twice: the first run compiles the forms.
PRESSURE multiplies the flow's pressure.
"""

import json
import resource
import sys
import time

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, dot, grad, inner

dim, cells, order = map(int, sys.argv[1:4])
comm = MPI.COMM_WORLD
create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
domain = create(comm, *[cells] * dim, ghost_mode=mesh.GhostMode.none)
points = domain.geometry.x[:, :dim]
points += 0.05 * np.sin(2 * np.pi * points).prod(axis=1, keepdims=True)
x = ufl.SpatialCoordinate(domain)
psi = np.prod([(x[i] * (1 - x[i])) ** 2 for i in range(dim)])
velocity = ufl.curl(psi if dim == 2 else ufl.as_vector([psi] * 3))
pressure = float([*sys.argv, 1][5]) * sum(x[i] ** 7 - 1 / 8 for i in range(dim))
force = grad(pressure) - div(grad(velocity))

start = time.perf_counter()
topology, dx = domain.topology, ufl.dx(domain)
topology.create_connectivity(dim - 1, dim)
walls = mesh.exterior_facet_indices(topology)
if sys.argv[4] == "hdg":
    facets = topology.index_map(dim - 1)
    all_facets = np.arange(facets.size_local + facets.num_ghosts, dtype=np.int32)
    skeleton, entity_map = mesh.create_submesh(domain, dim - 1, all_facets)[:2]
    spaces = [
        fem.functionspace(domain, ("DG", order, (dim,))),
        fem.functionspace(domain, ("DG", order - 1)),
        fem.functionspace(skeleton, ("DG", order, (dim,))),
        fem.functionspace(skeleton, ("DG", order)),
    ]
    mixed = ufl.MixedFunctionSpace(*spaces)
    (u, p, ubar, pbar), (v, q, vbar, qbar) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    pairs = np.indices((topology.index_map(dim).size_local, dim + 1), np.int32).reshape(2, -1)
    ds = ufl.ds(1, domain=domain, subdomain_data=[(1, pairs.T.ravel())])
    n, h = ufl.FacetNormal(domain), ufl.CellDiameter(domain)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    a += (-inner(grad(u) * n, v - vbar) - inner(grad(v) * n, u - ubar)) * ds
    a += 16 * order**2 / h * inner(u - ubar, v - vbar) * ds
    a += (pbar * dot(v, n) + qbar * dot(u, n)) * ds
    a -= 1e-12 * p * q * dx
    skeleton.topology.create_connectivity(dim - 1, dim - 1)
    walls = entity_map.sub_topology_to_topology(walls, inverse=True)
    fixed, maps = spaces[2], [entity_map]
    loads = [
        inner(force, v) * dx(degree=order + 6),
        *(ufl.ZeroBaseForm((w,)) for w in (q, vbar, qbar)),
    ]
else:
    spaces = [
        fem.functionspace(domain, ("Lagrange", order, (dim,))),
        fem.functionspace(domain, ("Lagrange", order - 1)),
    ]
    mixed = ufl.MixedFunctionSpace(*spaces)
    (u, p), (v, q) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u) - 1e-12 * p * q) * dx
    fixed, maps = spaces[0], None
    loads = [inner(force, v) * dx(degree=order + 6), ufl.ZeroBaseForm((q,))]

no_slip = fem.dirichletbc(np.zeros(dim), fem.locate_dofs_topological(fixed, dim - 1, walls), fixed)
options = {
    "ksp_type": "preonly",
    "ksp_error_if_not_converged": True,
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
    "mat_mumps_icntl_35": 2,  # block low-rank mode with no loss: its kernels are the faster ones
    "mat_mumps_cntl_7": 1e-16,
}
problem = LinearProblem(
    ufl.extract_blocks(a),
    loads,
    bcs=[no_slip],
    kind="mpi",
    entity_maps=maps,
    petsc_options_prefix="plain_",
    petsc_options=options,
)
uh = problem.solve()[0]
seconds = comm.allreduce(time.perf_counter() - start, MPI.MAX)

gap = grad(uh - velocity)
h1 = (
    comm.allreduce(fem.assemble_scalar(fem.form(inner(gap, gap) * dx(degree=2 * order + 4)))) ** 0.5
)
peak = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
if comm.rank == 0:
    unknowns = problem.A.getSize()[0]
    print(
        json.dumps(
            {
                "seconds": round(seconds, 3),
                "unknowns": unknowns,
                "velocity_h1_error": h1,
                "peak_mb": peak,
            }
        )
    )
