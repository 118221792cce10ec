"""The scalar integrals, in UFL, from which the local operators E_T, r_T and I_{U,T} are made.

φ and ψ are scalar polynomials on a piece, μ on a facet. Each local space of a scheme is a subspace
of theirs, component by component, so these forms serve all schemes. The bases are orthonormal, so
the two measures are the mass matrices. Pieces are affine images of the reference cell, so the
integrals of polynomials are taken there once, and mapped.
"""

from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl

from ..algebra.kernels import Kernel, compile_kernels
from ..mesh.faces import Faces
from ..support.arrays import Array
from .elements import facet_of, orthonormal, quadrature_type


def volume(dx: ufl.Measure) -> ufl.Form:
    """|T|."""
    return 1 * dx


def derivative(phi: ufl.Argument, psi: ufl.Argument, axis: int, dx: ufl.Measure) -> ufl.Form:
    """∫_T ψ ∂φ/∂x_axis: the cell integrals of D_T, G_T, E_T and r_T."""
    return psi * phi.dx(axis) * dx


def area_and_normal(w: ufl.Argument, n: ufl.FacetNormal, ds: ufl.Measure) -> ufl.Form:
    """∫_F (1, n_TF)."""
    return ufl.inner(ufl.as_vector([1, *n]), w) * ds


def trace(phi: ufl.Argument, mu: ufl.Argument, ds: ufl.Measure) -> ufl.Form:
    """∫_F μ φ: the face integrals of D_T, G_T, E_T, r_T, s_T and d_T."""
    return mu * phi * ds


@dataclass(frozen=True)
class Integrals:
    """The kernels of a piece's measures, and the means over the reference cell and its facets."""

    volume: Kernel
    area_and_normal: Kernel
    corners: Array  # (1, vertices, 3) of the reference cell
    derivative: Array  # (d, n, n)
    trace: Array  # (facets, ways that a facet may lie on the piece, m, n)


_KNOWN: dict[tuple[basix.CellType, int], Integrals] = {}


def integrals(faces: Faces, degree: int) -> Integrals:
    """The forms on the cell space and the facet-submesh space of this degree. Collective."""
    key = faces.pieces.mesh.basix_cell(), degree
    if not faces.comm.allreduce(key in _KNOWN, MPI.LAND):
        _KNOWN[key] = _on_reference(key[0], *_compiled(faces, degree))
    return _KNOWN[key]


def _on_reference(
    cell: basix.CellType, volume: Kernel, surface: Kernel, trace: Kernel, *derivatives: Kernel
) -> Integrals:
    x, facets = basix.geometry(cell), basix.topology(cell)[-2]
    corners = np.pad(x, [(0, 0), (0, 3 - x.shape[1])])[None]
    ways = np.arange({2: 2, 3: 6, 4: 8}[len(facets[0])], dtype=np.uint8)
    turned = corners.repeat(len(ways), axis=0), ways[:, None].repeat(len(facets), axis=1)
    where = corners, turned[1][:1]
    return Integrals(
        volume,
        surface,
        corners,
        np.concatenate([kernel(*where) for kernel in derivatives]) / volume(*where),
        (trace(*turned) / surface(*turned)[..., :1, None]).swapaxes(0, 1).copy(),
    )


def _compiled(faces: Faces, degree: int) -> list[Kernel]:
    mesh, d = faces.pieces.mesh, faces.dim
    cell = mesh.basix_cell()
    cell_space = ufl.FunctionSpace(mesh.ufl_domain(), orthonormal(cell, degree))
    facet_space = ufl.FunctionSpace(faces.submesh.ufl_domain(), orthonormal(facet_of(cell), degree))
    constants = ufl.FunctionSpace(
        mesh.ufl_domain(), basix.ufl.element("DG", cell, 0, shape=(d + 1,))
    )
    phi, psi = ufl.TrialFunction(cell_space), ufl.TestFunction(cell_space)

    def measure(name: str, exact_to: int) -> ufl.Measure:
        family = quadrature_type(cell if name == "dx" else facet_of(cell), exact_to).name
        metadata = {"quadrature_degree": exact_to, "quadrature_rule": family}
        return ufl.Measure(name, domain=mesh.ufl_domain(), metadata=metadata)

    forms = [
        volume(measure("dx", 1)),
        area_and_normal(ufl.TestFunction(constants), ufl.FacetNormal(mesh), measure("ds", 1)),
        trace(phi, ufl.TestFunction(facet_space), measure("ds", 2 * degree)),
        *(derivative(phi, psi, axis, measure("dx", 2 * degree - 1)) for axis in range(d)),
    ]
    return [kernel for kernel in compile_kernels(mesh.comm, forms) if kernel is not None]
