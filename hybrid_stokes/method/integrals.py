"""The scalar integrals, in UFL, from which the local operators E_T, r_T and I_{U,T} are made.

φ and ψ are scalar polynomials on a piece, μ on a facet. Each local space of a scheme is a subspace
of theirs, component by component, so these forms serve all schemes. The bases are orthonormal, so
the two measures are the mass matrices.
"""

from dataclasses import dataclass

import basix.ufl
import dolfinx
import ufl

from ..algebra.kernels import Kernel, compile_kernels
from ..mesh.faces import Faces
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
class Kernels:
    volume: Kernel
    area_and_normal: Kernel
    trace: Kernel
    derivatives: list[Kernel]


def compile_integrals(faces: Faces, degree: int) -> Kernels:
    """The forms on the cell space and the facet-submesh space of this degree. Collective."""
    mesh, d = faces.pieces.mesh, faces.dim
    cell = mesh.basix_cell()
    cell_space = dolfinx.fem.functionspace(mesh, orthonormal(cell, degree))
    facet_space = dolfinx.fem.functionspace(faces.submesh, orthonormal(facet_of(cell), degree))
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
    kernels = [kernel for kernel in compile_kernels(mesh.comm, forms) if kernel is not None]
    return Kernels(kernels[0], kernels[1], kernels[2], kernels[3:])
