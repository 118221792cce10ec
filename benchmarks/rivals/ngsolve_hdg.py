"""The fastest peer: NGSolve's H(div)-conforming HDG Stokes solver, condensed, with projected jumps.

usage: python ngsolve_hdg.py DIM N RATE [PRESSURE]      (needs `pip install ngsolve`)

Unit square or cube, N cells a side, cut into 2 triangles or 6 tetrahedra, every coordinate then
moved by 0.05 * prod(sin(2 pi x_j)) so that cells differ. RATE is the H1 order, so it pairs with
k = RATE - 1 of the RTN and Botti-Massa schemes. The flow is the paper's in 2D; in 3D it is
curl(psi, psi, psi), psi = (x(1-x) y(1-y) z(1-z))^2, with p = x^7 + y^7 + z^7 - 3/8.
Timed: spaces, assembly, factorisation, solve, recovery of the cell unknowns. Not: mesh, errors.
"""

import json
import math
import resource
import sys
import time

import ngsolve as ng
from ngsolve import Grad, InnerProduct, div, dx, x, y, z
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

dim, n, order = map(int, sys.argv[1:4])
scale = float([*sys.argv, 1][4])  # of the pressure
ng.SetNumThreads(1)
ng.SetHeapSize(200_000_000)
axes = range(dim)
coords = (x, y, z)[:dim]
# Derivatives 0 to 3 of (t (1 - t))^2, written out: NGSolve's symbolic ones are far slower.
bump = [
    [t * t * (1 - t) * (1 - t), t * (2 + t * (4 * t - 6)), 2 + 12 * t * (t - 1), 24 * t - 12]
    for t in coords
]


def psi(*along):
    return math.prod(bump[axis][along.count(axis)] for axis in axes)


def velocity(i, *along):
    if dim == 2:
        return (1 - 2 * i) * psi(1 - i, *along)
    return psi((i + 1) % 3, *along) - psi((i + 2) % 3, *along)


def distort(*point):
    shift = 0.05 * math.prod(math.sin(2 * math.pi * t) for t in point)
    return tuple(t + shift for t in point)


if dim == 2:
    mesh = MakeStructured2DMesh(False, n, n, mapping=distort, flip_triangles=True)
else:
    mesh = MakeStructured3DMesh(hexes=False, nx=n, ny=n, nz=n, mapping=distort)
pressure = scale * sum(math.prod([t] * 7) - 1 / 8 for t in coords)
force = ng.CF(
    tuple(
        7 * scale * math.prod([coords[i]] * 6) - sum(velocity(i, j, j) for j in axes) for i in axes
    )
).Compile()

with ng.TaskManager():
    start = time.perf_counter()
    tangential = ng.TangentialFacetFESpace(
        mesh, order=order, dirichlet=".*", highest_order_dc=True, hide_highest_order_dc=True
    )
    space = ng.HDiv(mesh, order=order, dirichlet=".*") * ng.Compress(tangential)
    (u, ubar), (v, vbar) = space.TnT()
    normal, h = ng.specialcf.normal(dim), ng.specialcf.mesh_size
    du, dv = (w - (w * normal) * normal for w in (u - ubar, v - vbar))
    boundary = dx(element_boundary=True)
    gamma = 1e5  # augmented Lagrangian: the condensed matrix is positive definite
    a = ng.BilinearForm(space, condense=True, symmetric=True, symmetric_storage=True)
    a += (InnerProduct(Grad(u), Grad(v)) + gamma * div(u) * div(v)).Compile() * dx
    jumps = -Grad(u) * normal * dv - Grad(v) * normal * du + 6 * order**2 / h * du * dv
    a += jumps.Compile() * boundary
    a.Assemble()
    load = ng.LinearForm(force * v * dx(bonus_intorder=5)).Assemble()
    pressures = ng.L2(mesh, order=order - 1)
    b = ng.BilinearForm(trialspace=space, testspace=pressures)
    b += div(u) * pressures.TestFunction() * dx
    b.Assemble()
    inverse_mass = pressures.Mass(1).Inverse()
    assembled = time.perf_counter()
    inverse = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    uh, ph, rhs = ng.GridFunction(space), ng.GridFunction(pressures), load.vec.CreateVector()
    for _ in range(3):
        rhs.data = load.vec + b.mat.T * ph.vec
        rhs.data += a.harmonic_extension_trans * rhs
        uh.vec.data = inverse * rhs
        uh.vec.data += a.harmonic_extension * uh.vec
        uh.vec.data += a.inner_solve * rhs
        ph.vec.data -= gamma * inverse_mass @ b.mat * uh.vec
    end = time.perf_counter()
    exact_gradient = ng.CF(tuple(velocity(i, j) for i in axes for j in axes), dims=(dim, dim))
    gap = (Grad(uh.components[0]) - exact_gradient).Compile()
    errors = [InnerProduct(gap, gap), (ph - pressure) ** 2]
    h1, l2_p = (ng.Integrate(e, mesh, order=2 * order + 4) ** 0.5 for e in errors)

print(
    json.dumps(
        {
            "seconds": round(end - start, 3),
            "assembly_seconds": round(assembled - start, 3),
            "unknowns": space.FreeDofs(True).NumSet(),
            "velocity_h1_error": h1,
            "pressure_l2_error": l2_p,
            "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        }
    )
)
