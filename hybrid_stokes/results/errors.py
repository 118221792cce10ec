"""A solution's errors against an exact flow."""

import numpy as np

from ..method import norms
from ..method.elements import rule
from ..physics.exact import ExactFields
from ..physics.free_constants import centre_pressure
from ..physics.quadrature import affordable_degree, all_pieces, modes, project, runs
from ..physics.surface import FaceSet
from ..support.arrays import Array
from ..support.parallel import together
from .flow import Flow


def errors(flow: Flow, exact: ExactFields) -> dict[str, float]:
    """The paper's five errors, that in ‖·‖_{ν,h}, and the pressure's H1-like one. Collective."""
    h, integrator = flow.h, flow.h.integrator
    spaces, faces, x = h.spaces, h.faces, flow.unknowns
    m = spaces.degree
    exact_to = affordable_degree(integrator.mesh, (2 * m + 3, 2 * m + 6, 2 * m + 12), 3e5)
    u_T, reconstruction = _compare_reconstruction(flow, exact, exact_to)
    p_T = project(exact.pressure, all_pieces(integrator.mesh), m, exact_to)
    skeleton = FaceSet(integrator, np.arange(faces.count))
    u_F, p_F = (skeleton.project(field, exact_to) for field in (exact.velocity, exact.pressure))

    e = h.zeros()
    e.u_F[:] = x.u_F - u_F[..., : spaces.n_UF]
    e.p_F[:] = x.p_F - p_F[:, 0, : spaces.n_PF]
    for kept in h.bases:
        projected = kept.batch.patches.project(p_T[kept.batch.pieces, ..., None])
        e.p_T[kept.batch.cells] = x.p_T[kept.batch.cells] - projected[:, 0, : spaces.n_PT, 0]
    centre_pressure(e, h, flow.conditions)

    squares = np.zeros(6)
    for local in h.operators():
        batch = local.T.batch
        normal = (local.T.normal[:, :, None] @ u_F[batch.faces]).mT
        interpolate = local.I(u_T[batch.pieces, ..., None], normal)[..., 0]
        e.u_T[batch.cells] = x.u_T[batch.cells]
        e.u_T[batch.cells, : interpolate.shape[1]] -= interpolate
        v, q = e.local_velocity(batch), e.local_pressure(batch)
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
    integrator, r = flow.h.integrator, flow.reconstruction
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
