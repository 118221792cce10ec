"""The linear part of the equations, for the unknowns (u, p / μ) with μ the material's unit.

    [A   Bᵀ] [  u  ]   [f / μ]
    [B  −δD] [p / μ] = [  0  ]

A holds a_h, the drag, the walls' friction and users' linear terms. On curved walls, the rows of
what a condition fixes hold its correction instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..algebra.cell_map import CellMap
from ..algebra.loops import as_matrix
from ..method import forms, shortcuts
from ..method.assembly import CompiledForm, FormData
from ..method.discretisation import Arguments, Discretisation, Term
from ..method.operators import LocalOperators
from ..method.stabilisation import Boxed
from ..method.tensors import Batch
from ..method.unknowns import Unknowns
from ..method.view_matrices import ViewMatrices
from ..method.views import Subdomain
from ..support.arrays import Array
from . import terms
from .boundary_values import BoundaryValues
from .conditions import Conditions, Kind
from .interfaces import Interfaces
from .material import Material
from .regions import Regions
from .user_terms import UserTerms
from .wall_correction import WallCorrection, correction_degrees

#: Adds to the matrices (c, N, N) of a batch.
type Addition = Callable[[ViewMatrices, Array], None]


@dataclass(frozen=True)
class Blocks:
    """The matrices of a batch, in the local unknowns of `LocalOperators`."""

    batch: Batch
    A: Array  # (c, N, N)
    B: Array  # (c, M, dim U_T): b_T
    D: Array | None  # (c, M, M)
    boundary_rows: Array | None  # (c, M, N) what the mass equation gains on some faces
    boundary_columns: Array | None  # (c, N, M) and the momentum equation


@dataclass(frozen=True)
class Load:
    """A right-hand side."""

    rows: Unknowns  # each rank's share of the loads
    fixed: Array  # (boundary faces, face_size) the rows of what the conditions fix
    wall_flux: Array  # through each curved wall


class Equations:
    """`by_forms` assembles every term from its form, and takes no shortcut. Collective."""

    def __init__(
        self,
        conditions: Conditions,
        material: Material,
        regions: Regions,
        users: UserTerms,
        interfaces: Interfaces,
        by_forms: bool = False,
        in_time: bool = False,
        inertia: float = 0.0,
    ) -> None:
        self.conditions, self.material, self.users = conditions, material, users
        self.h: Discretisation = material.h
        self.spaces, self.faces, self.unit = self.h.spaces, self.h.faces, material.unit
        self.by_forms, self.interfaces, self._in_time = by_forms, interfaces, in_time
        self.wall_degrees = correction_degrees(conditions, material, in_time)
        self.symmetric = not (conditions.wall or users.linear)
        self.data = self._form_data(regions, inertia / self.unit)
        #: Equations with the same matrix may share this.
        self.kept: dict[str, list[Blocks]] = {}

        def any_face(mask: Array) -> bool:
            return self.h.comm.allreduce(bool(mask.any()), MPI.LOR)

        symmetric_stress = conditions.symmetric_stress
        self._consistent_by_hand = not (by_forms or material.varies or symmetric_stress)
        consistent = terms.symmetric_stress if symmetric_stress else forms.consistent
        self._viscous = [] if self._consistent_by_hand else [self.form(consistent)]
        self.s_T = self.spaces.scheme.stabilisation
        if symmetric_stress:
            self.s_T = terms.stiffened(self.s_T)
        if by_forms:
            self._viscous.append(self.form(forms.stabilisation, self.s_T))
        self._others = [self.form(terms.drag)] if material.has_drag else []
        if any_face(np.isfinite(conditions.slip_length)):
            self._others.append(self.form(terms.wall_friction))
        self.has_curved_slip = bool(conditions.wall) and any_face(conditions.is_curved_slip)
        self._b = self.form(forms.b, arguments="mixed")
        self._d = self.form(forms.d, arguments="pressures") if self.spaces.scheme.delta else None
        self._open = conditions.is_open | conditions.wall.mask
        self._b_open = self.form(forms.b_open, arguments="mixed") if any_face(self._open) else None
        piecewise = self.spaces.scheme._piecewise
        self._tie = self.form(terms.normal_tie, piecewise) if interfaces else None
        self._b_interface = self._d_interface = None
        if interfaces and self.spaces.scheme.delta:
            self._b_interface = self.form(terms.b_interface, arguments="mixed")
            self._d_interface = self.form(terms.d_interface, arguments="pressures")

    @cached_property
    def is_the_papers(self) -> bool:
        """Whether the flow is steady, with one viscosity and no other term in cells. Collective."""
        material = self.material
        return not (self._in_time or self.users or material.has_drag or material.contrast > 1)

    @cached_property
    def boxed_weight(self) -> float:
        """In units of the viscosity. Collective.

        The paper's weight is a viscosity of 1, so it depends on the units. Its own terms keep
        v_T − I v_T apart from all else, as long as that is not so large that its round-off counts.
        Other terms would couple the two, so with them it is held at zero.
        """
        return max(1.0, 1 / self.unit) if self.is_the_papers else 1e12

    def form(
        self, term: Term, *options: object, arguments: Arguments = "velocities"
    ) -> CompiledForm:
        """One of the program's terms. Collective."""
        return self.h.compiled(term, arguments, self.material.hosts, *options)

    def _form_data(self, regions: Regions, inertia: float) -> FormData:
        conditions, surface = self.conditions, self.conditions.surface
        roles = {
            "open": conditions.is_open | conditions.wall.mask,
            "outer": conditions.kind != Kind.PERIODIC,
            "slip": np.isfinite(conditions.slip_length),
            "curved slip": conditions.is_curved_slip,
        }
        masks = {Subdomain("faces", role=role): surface.among_all(m) for role, m in roles.items()}
        for subdomain in self.users.subdomains:
            if subdomain.name is not None and subdomain.over == "cells":
                masks[subdomain] = regions.masks[subdomain.name]
            elif subdomain.name is not None:
                masks[subdomain] = surface.among_all(conditions.masks[subdomain.name])
        masks[Subdomain("faces", role="interface")] = self.interfaces.mask
        values = self.material.values | self.users.values()
        if Boxed() in self.spaces.scheme.stabilisation:
            values["boxed_weight"] = np.full((len(self.faces.pieces.cell), 1), self.boxed_weight)
        if inertia:  # round-off would swamp d_h beside a far greater mass, so that counts as a drag
            pieces = self.faces.pieces
            excess = 1e-4 * inertia - self.material.nu_T / pieces.diameter**2
            values["sigma_T"] = np.maximum(self.material.sigma_T, excess)[pieces.cell, None]
        if roles["slip"].any():
            values["slip_length"] = surface.as_datum(conditions.slip_length)
        return FormData(self.h.integrator, values, masks)

    def has_matrix_of(self, other: "Equations") -> bool:
        """Collective."""
        ours, theirs = self._fingerprint(), other._fingerprint()
        same = self.h is other.h and len(ours) == len(theirs)
        return self.h.comm.allreduce(same and all(map(np.array_equal, ours, theirs)), MPI.LAND)

    def _fingerprint(self) -> list:
        conditions, values = self.conditions, self.data.values
        read = {"viscosity", "drag", "sigma_T", "boxed_weight", "slip_length"}
        marks = [conditions.kind, conditions.wall.mask, conditions.nodes.of_face, self.wall_degrees]
        if self.users.linear:
            read |= {name for b in self.users.linear.jacobian.blocks for name in b.coefficients}
            marks.append(np.array(self.unit))
        return [*marks, *self.data.masks.values(), *(values[n] for n in sorted(read & {*values}))]

    # The matrices

    def viscous(self, local: LocalOperators, views: ViewMatrices) -> Array:
        """The matrices (c, N, N) of a_h."""
        if self.by_forms:
            A = np.zeros((local.c, local.N, local.N))
        else:
            nu_T = self.material.nu_T[local.T.batch.cells]
            A = shortcuts.a_T(
                local,
                None if (nu_T == 1).all() else nu_T,
                self.boxed_weight if Boxed() in self.s_T else 1.0,
                self._consistent_by_hand,
                self.s_T,
            )
        for form in self._viscous:
            form.add_to(A, views, self.data)
        return A

    def tie(self, local: LocalOperators, views: ViewMatrices, A: Array) -> None:
        """Give matrices (c, N, N) what they need where the viscosity jumps."""
        if self._tie is not None:
            self.interfaces.substitute(views.batch, A, local)
            self._tie.add_to(A, views, self.data)

    def each_blocks(self) -> Iterator[Blocks]:
        """Batch after batch, and made anew unless they have been kept."""
        if "whole" in self.kept:
            return iter(self.kept["whole"])
        return map(self.blocks_of, self.h.operators())

    def blocks(self, with_A: bool = True) -> list[Blocks]:
        """They are kept from now on. A takes most of the memory."""
        key = "whole" if with_A or "whole" in self.kept else "without A"
        if key not in self.kept:
            self.kept[key] = [
                b if with_A else replace(b, A=np.zeros(0)) for b in self.each_blocks()
            ]
        return self.kept[key]

    def blocks_of(self, local: LocalOperators) -> Blocks:
        views, batch, n_U = self.h.views_of(local), local.T.batch, local.U.size

        def assembled(form: CompiledForm, columns: int) -> Array:
            matrices = np.zeros((local.c, local.M, columns))
            form.add_to(matrices, views, self.data)
            return matrices

        A = self.viscous(local, views)
        for form in self._others:
            form.add_to(A, views, self.data)
        if self.users.linear:
            self.users.linear.jacobian.add_to(A, views, self.data, scale=1 / self.unit)
        self.tie(local, views, A)
        is_flat = local.T.flatness is not None and not self.by_forms
        B = shortcuts.b_T(local) if is_flat else assembled(self._b, n_U)
        D = None if self._d is None else assembled(self._d, local.M)
        rows = columns = None
        face = self.conditions.surface.sides_in(batch)[2]
        if self._b_open is not None and self._open[face].any():
            rows = assembled(self._b_open, local.N)
            columns = rows.mT.copy()
            if self.conditions.wall.mask[face].any():
                self._correct(local, A, rows, columns)
        if self._b_interface and self._d_interface and self.interfaces.mask[batch.faces].any():
            assert D is not None
            self._d_interface.add_to(D, views, self.data)
            more = assembled(self._b_interface, local.N)
            rows = more if rows is None else rows + more
            columns = more.mT if columns is None else columns + more.mT
        return Blocks(batch, A, B, D, rows, columns)

    def _correct(self, local: LocalOperators, A: Array, rows: Array, columns: Array) -> None:
        """Put the conditions of curved walls in the place of the rows of what they fix."""
        spaces, surface = self.spaces, self.conditions.surface
        wall = WallCorrection.of(local, self.conditions, self.material, self.wall_degrees)
        n_UF, n_PF, area = spaces.n_UF, spaces.n_PF, surface.area[wall.face, None, None]
        u_F = wall.cell[:, None], _face_rows(local.U.size, wall.side, spaces.d * n_UF)
        A[u_F] -= area * as_matrix(wall.traction[:, :, :n_UF])
        self.keep_free_rows(local.T.batch, A)
        columns[u_F] = 0
        on_wall = np.eye(local.N)[u_F[1]] + as_matrix(wall.value[:, :, :n_UF])
        fixed = np.eye(spaces.d * n_UF) - self.conditions.free[wall.face, :-n_PF, :-n_PF]
        A[u_F] += self._wall_weight[wall.face, None, None] * fixed @ on_wall
        p_F = _face_rows(spaces.n_PT, wall.side, n_PF)[:, n_UF:]
        normal = np.einsum("wa,wamj->wmj", surface.normal[wall.face], wall.value[:, :, n_UF:n_PF])
        rows[wall.cell[:, None], p_F] += area * normal

    def keep_free_rows(self, batch: Batch, A: Array) -> None:
        """On curved walls, clear the rows of A (c, N, ·) that the conditions take."""
        if self.conditions.wall:
            cell, side, face = self.conditions.surface.sides_in(batch)
            cell, side, face = (a[self.conditions.wall.mask[face]] for a in (cell, side, face))
            size = self.spaces.d * self.spaces.n_UF
            u_F = cell[:, None], _face_rows(A.shape[1] - batch.faces.shape[1] * size, side, size)
            A[u_F] = self.conditions.free[face, :size, :size] @ A[u_F]

    @cached_property
    def _wall_weight(self) -> Array:
        """What gives the rows of a curved wall the size of those that they replace."""
        surface = self.conditions.surface
        weight = self.material.nu_T[surface.cell] * surface.area / surface.height
        return np.where(self.conditions.wall.mask, self.spaces.degree**2 * weight, 1)

    # The right-hand side

    def load(self, force: Array | None, values: BoundaryValues) -> Load:
        """For the projection (p, d, n) of the force on the pieces, and the boundary's values."""
        conditions, rows = self.conditions, self.h.zeros()
        if force is not None:
            for basis in self.h.bases:
                tested = basis.U.test(basis.batch, force[basis.batch.pieces] / self.unit)
                rows.add_local(basis.batch, tested[..., None])
        if self.users.linear:  # the part of them that does not depend on the flow
            self.add_residual(rows, self.users.linear.residual, self.h.zeros(), -1 / self.unit)

        loading, fixing = self._boundary_load
        loading.add(rows.faces, values.g)
        fixed = fixing.put(np.empty((len(values.g), self.spaces.face_size)), values.g)
        wall_flux = np.zeros(0)
        if conditions.wall and self.spaces.d == 3:
            wall, count = conditions.walls
            wall_flux = self.h.comm.allreduce(np.bincount(wall + 1, values.flux, count + 1)[1:])
        return Load(rows, fixed, wall_flux)

    @cached_property
    def _boundary_load(self) -> tuple[CellMap, CellMap]:
        """From the boundary's values to the faces' rows, and to the rows of what they fix."""
        conditions, surface, spaces = self.conditions, self.conditions.surface, self.spaces
        g = np.eye(spaces.d * spaces.n_facet).reshape(spaces.d, spaces.n_facet, -1)
        g_n = np.einsum("amj,fa->fmj", g[:, : spaces.n_PF], surface.normal)
        u_F, area = g[:, : spaces.n_UF].reshape(-1, g.shape[2]), surface.area[:, None, None]
        is_open, weight = conditions.is_open[:, None, None], self._wall_weight[:, None, None]
        p_rows = area * g_n * conditions.is_wall[:, None, None]
        p_rows[conditions.wall.mask, : spaces.n_UF] = 0
        rows = np.hstack([is_open * u_F * area / self.unit, p_rows])
        fixed = np.hstack([~is_open * weight * u_F, is_open * -g_n / self.unit])
        fixed -= conditions.free @ fixed
        face = np.arange(len(rows))
        return (
            CellMap(rows.mT.copy().mT, surface.members * spaces.face_size, face * g.shape[2]),
            CellMap(fixed.mT.copy().mT, face * spaces.face_size, face * g.shape[2]),
        )

    def add_residual(
        self,
        rows: Unknowns,
        form: CompiledForm,
        x: Unknowns,
        scale: float,
        data: FormData | None = None,
    ) -> None:
        """Add a form of the flow x, times `scale`, to the rows."""
        for views in self.h.views():
            state = self.interfaces.substituted(views.batch, x.local_velocity(views.batch))
            local = np.zeros_like(state)
            form.add_to(local, views, data or self.data, state, scale)
            self.interfaces.substitute(views.batch, local)
            rows.add_local(views.batch, local)

    @cached_property
    def pressure_offset(self) -> Unknowns | None:
        """The pressure drop of periodic boundaries, which their unknowns lack. Collective."""
        drop = self.conditions.pressure_drop
        if not (self.conditions.pairings and self.h.comm.allreduce(bool(drop.any()), MPI.LOR)):
            return None
        offset = self.h.zeros()
        offset.p_F[self.conditions.surface.members, 0] = -drop / self.unit
        return offset


def _face_rows(start: int, side: Array, size: int) -> Array:
    return start + size * side[:, None] + np.arange(size)
