"""What the Jacobian gains from a viscosity that depends on the shear rate.

The momentum equation R is linear in the viscosity's values μ_q at the points of `material_rule`.
So the gain is Σ_q ∂R/∂μ_q ⊗ ∂μ_q/∂u. Axes: c cells, p pieces, q points, N local unknowns.
"""

from dataclasses import replace

import numpy as np

from ..algebra.loops import add_blocks, add_rows, as_matrix
from ..method import shortcuts
from ..method.stabilisation import Boxed
from ..method.view_matrices import ViewMatrices
from ..support.arrays import Array
from . import terms
from .equations import Equations
from .material import material_rule
from .shear_rate import Shear, gradient_basis
from .viscosity_tangent import Tangent
from .wall_correction import WallCorrection


class ViscosityJacobian:
    """At a flow with this shear, whose viscosity `equations` has. Making one is collective."""

    def __init__(self, equations: Equations, shear: Shear, tangent: Tangent) -> None:
        self._equations, self._tangent, conditions = equations, tangent, equations.conditions
        self._rule, self._basis = material_rule(equations.h)[0], gradient_basis(equations.h)
        self._stress = np.sqrt(2) * shear.strain if conditions.symmetric_stress else shear.gradient
        self._friction = None
        if equations.h.comm.allreduce(int(np.isfinite(conditions.slip_length).sum())):
            self._friction = equations.form(terms.wall_friction, arguments="residual")

    def add_to(self, A: Array, views: ViewMatrices, u: Array) -> None:
        """For matrices (c, N, N) and the local velocities (c, N, 1)."""
        h, batch, cell = self._equations.h, views.batch, views.entities["cells"].cell
        weights = np.outer(h.integrator.piece_volume[batch.pieces], self._rule.weights)[..., None]
        slope = self._tangent.slope[batch.pieces, :, None]
        d_mu = 2 * np.sqrt(2) * slope * self._tested(self._tangent.strain, views)
        add_rows(A, cell, (weights * self._tested(self._stress, views)).mT @ d_mu)

        if self._equations.material.lagged is None:
            d_nu_T = np.zeros((len(A), views.N))
            add_rows(d_nu_T, cell, (weights * d_mu).sum(axis=1) / batch.volume[cell, None])
            scaled = tuple(term for term in self._equations.s_T if term != Boxed())
            A += shortcuts.a_T(views.local, consistent=False, terms=scaled) @ u * d_nu_T[:, None]

        d_modes = self._rule.projector(h.spaces.degree) @ d_mu
        self._add_friction(A, views, u, d_modes)
        self._add_wall_correction(A, views, u, d_mu)

    def _tested(self, tensor: Array, views: ViewMatrices) -> Array:
        """Its product (p, q, N) with E_T v."""
        modes = self._basis[:, :, None] * tensor[views.batch.pieces, :, None]
        return modes.reshape(*modes.shape[:2], -1) @ views.matrix("gradient", "cells").L

    def _add_friction(self, A: Array, views: ViewMatrices, u: Array, d_modes: Array) -> None:
        """Walls read the viscosity's projection, whose modes change by `d_modes` (p, n, N)."""
        if self._friction is None:
            return
        data, at = self._equations.data, views.entities["faces"]
        for j, mode in enumerate(np.eye(d_modes.shape[1])):
            mu = np.broadcast_to(mode, data.values["wall_viscosity"].shape)
            alone = replace(data, values={**data.values, "wall_viscosity": mu})
            for _, rows, force in self._friction.tensors(views, alone, u):
                v_F = views.matrix("face", "faces", rows)
                gain = v_F.L.mT @ force[..., None] * d_modes[at.piece[rows], j, None]
                add_blocks(A, at.cell[rows], v_F.start, 0 * v_F.start, gain)

    def _add_wall_correction(self, A: Array, views: ViewMatrices, u: Array, d_mu: Array) -> None:
        equations, conditions = self._equations, self._equations.conditions
        if conditions.is_curved_slip[conditions.surface.sides_in(views.batch)[2]].any():
            wall = WallCorrection.of(
                views.local, conditions, equations.material, equations.wall_degrees, (u, d_mu)
            )
            gain = as_matrix(wall.traction[:, :, : equations.spaces.n_UF])
            gain = conditions.surface.area[wall.face, None, None] * gain
            first = views.local.U.size + gain.shape[1] * wall.side
            add_blocks(A, wall.cell, first, 0 * first, gain, -1)
