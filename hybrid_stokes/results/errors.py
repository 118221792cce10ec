"""An exact flow as fields, its interpolates, and a solution's errors against it."""

from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl

from ..mesh.faces import diameters
from ..method import norms
from ..method.elements import rule
from ..method.tensors import Integrator
from ..physics.data import Field, Places, Sampler, as_field
from ..physics.exact import ExactFlow
from ..physics.quadrature import affordable_degree, all_pieces, modes, project, runs
from ..physics.surface import FaceSet
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import point_text
from .flow import Flow


@dataclass(frozen=True)
class ExactFields:
    velocity: Field
    pressure: Field
    gradient: Field | None

    @classmethod
    def of(cls, exact: ExactFlow, d: int) -> "ExactFields":
        if not isinstance(exact, ExactFlow):
            raise InputError("exact must be an ExactFlow(velocity, pressure).")
        u = as_field(exact.velocity, (d,), "the exact velocity")
        p = as_field(exact.pressure, (), "the exact pressure")
        if exact.gradient is None and not (u.is_ufl or u.constant is not None):
            return cls(u, p, None)
        given = _gradient(u) if exact.gradient is None else exact.gradient
        return cls(u, p, as_field(given, (d, d), "the exact velocity's gradient"))

    def frozen(self, mesh: dolfinx.mesh.Mesh) -> "ExactFields":
        gradient = self.gradient and self.gradient.frozen(mesh)
        return ExactFields(self.velocity.frozen(mesh), self.pressure.frozen(mesh), gradient)

    def force(self, mesh: dolfinx.mesh.Mesh, viscosity: float) -> Field:
        """−ν Δu + ∇p."""
        u, p = self.velocity, self.pressure
        if not all(field.is_ufl or field.constant is not None for field in (u, p)):
            raise InputError(
                "the force cannot be derived from callables. Give `force` too, "
                "or write the exact flow in UFL."
            )
        force = ufl.zero(*u.shape) if p.constant is not None else ufl.grad(p.value)
        if u.constant is None:
            # As a Constant, the viscosity does not make a new expression to compile.
            nu = dolfinx.fem.Constant(mesh, float(viscosity))
            force -= nu * ufl.div(ufl.grad(u.value))
        return as_field(force, u.shape, "the force of the exact flow")

    def gradient_sampler(self, places: Places, points: Array) -> Sampler:
        """Like `Field.sampler`. Collective."""
        if self.gradient is not None:
            return self.gradient.sampler(places, points)
        locate = places.locator(points)

        def differences(rows: Array | slice) -> Array:
            x, step = locate(rows), 1e-3 * diameters(places.corners[rows])[:, None]
            columns = []
            for e in np.eye(len(x))[..., None, None] * step:
                u = [self.velocity.at(x + j * e) for j in (-2, -1, 1, 2)]
                columns.append((u[0] - u[3] + 8 * (u[2] - u[1])) / (12 * step))
            return np.stack(columns, axis=1)

        return differences

    def require_divergence_free(self, integrator: Integrator) -> None:
        """Collective."""
        places, comm = all_pieces(integrator.mesh), integrator.faces.comm
        points = rule(places.cell_type, 2).points
        sample, largest, worst = self.gradient_sampler(places, points), 0.0, (0.0, "")
        with together(comm):
            for rows in runs(places, points):
                gradient = sample(rows)
                divergence = np.abs(np.trace(gradient))
                where = places.locator(points)(rows).reshape(len(gradient), -1)[
                    :, divergence.argmax()
                ]
                largest = max(largest, np.abs(gradient).max())
                worst = max(worst, (divergence.max(), point_text(where)))
        divergence, where = max(comm.allgather(worst))
        if divergence > (1e-4 if self.gradient is None else 1e-9) * max(comm.allgather(largest)):
            raise InputError(
                f"the exact velocity is not divergence-free: |div u| = {divergence:.3g} "
                f"at {where}. Correct it; the curl of a stream function always is."
            )


def _gradient(u: Field) -> ufl.core.expr.Expr | None:
    return None if u.constant is not None else ufl.grad(u.value)


def errors(flow: Flow, exact: ExactFields) -> dict[str, float]:
    """The paper's five errors, that in ‖·‖_{ν,h}, and the pressure's H1-like one. Collective."""
    equations, integrator = flow.equations, flow.equations.integrator
    spaces, faces, x = equations.spaces, equations.faces, flow.unknowns
    m = spaces.degree
    exact_to = affordable_degree(integrator.mesh, (2 * m + 3, 2 * m + 6, 2 * m + 12), 3e5)
    u_T, reconstruction = _compare_reconstruction(flow, exact, exact_to)
    p_T = project(exact.pressure, all_pieces(integrator.mesh), m, exact_to)
    skeleton = FaceSet(integrator, np.arange(faces.count))
    u_F, p_F = (skeleton.project(field, exact_to) for field in (exact.velocity, exact.pressure))

    e = equations.zeros()
    e.u_F[:] = x.u_F - u_F[..., : spaces.n_UF]
    e.p_F[:] = x.p_F - p_F[:, 0, : spaces.n_PF]
    for kept in equations.kept:
        projected = kept.batch.patches.project(p_T[kept.batch.pieces, ..., None])
        e.p_T[kept.batch.cells] = x.p_T[kept.batch.cells] - projected[:, 0, : spaces.n_PT, 0]
    equations.remove_free_constants(e, flow.parts, flow.conditions.closed)

    squares = np.zeros(6)
    for kept in equations.kept:
        batch = kept.batch
        local = equations.local(kept)
        normal = (local.T.normal[:, :, None] @ u_F[batch.faces]).mT
        interpolate = local.I(u_T[batch.pieces, ..., None], normal)[..., 0]
        e.u_T[batch.cells] = x.u_T[batch.cells]
        e.u_T[batch.cells, : interpolate.shape[1]] -= interpolate
        v, q = e.local_velocity(kept), e.local_pressure(batch)
        terms = [norm(local, v) for norm in (norms.velocity_h1, norms.velocity_l2)]
        terms += [norm(local, q) for norm in (norms.pressure_l2, norms.pressure_h1)]
        terms += [norms.pressure_norm(local, q), norms.pressure_jumps(local, q)]
        squares += np.sum(terms, axis=(1, 2, 3))

    u_h1, u_l2, p_l2, p_h1, p_norm, p_jumps = faces.comm.allreduce(squares)
    r_h1, r_l2 = faces.comm.allreduce(reconstruction)
    nu = flow.viscosity
    named = {
        "velocity_h1": u_h1,
        "reconstruction_h1": r_h1,
        "velocity_l2": u_l2,
        "reconstruction_l2": r_l2,
        "pressure_l2": p_l2,
        "energy": nu * u_h1 + (p_norm + spaces.scheme.delta * p_jumps) / nu,
        "pressure_h1": p_h1,
    }
    return {name: float(np.sqrt(max(square, 0))) for name, square in named.items()}


def _compare_reconstruction(flow: Flow, exact: ExactFields, exact_to: int) -> tuple[Array, Array]:
    """The projection of u on the pieces, and a rank's ‖∇(r − u)‖² and ‖r − u‖². Collective."""
    integrator, r = flow.equations.integrator, flow.reconstruction
    places, quadrature = all_pieces(integrator.mesh), rule(integrator.piece_type, exact_to)
    points, projector = quadrature.points, quadrature.projector(integrator.degree)
    velocity = exact.velocity.sampler(places, points)
    gradient = exact.gradient_sampler(places, points)
    volume = integrator.piece_volume

    u_T, squares = np.empty((len(volume), r.coefficients.shape[1], len(projector))), np.zeros(2)
    with together(integrator.faces.comm):
        for rows in runs(places, points):
            u = velocity(rows)
            u_T[rows] = modes(u, projector)
            gaps = (
                r.gradients(points, rows) - gradient(rows).transpose(2, 0, 1, 3),
                (r.values(points, rows) - u.swapaxes(0, 1))[:, None],
            )
            squares += [
                volume[rows] @ (gap**2 @ quadrature.weights).sum(axis=(1, 2)) for gap in gaps
            ]
    return u_T, squares
