"""The paper's local operators, as matrices on a batch of cells.

A local velocity has N unknowns: v_T in the basis of U_T, then v_F face by face and component by
component. E_T, r_T and most of s_T treat each component alike, so they are scalar operators on s
unknowns: the polynomial modes of one component of v_T, then its modes on each face. A local
pressure has M unknowns: q_T, then q_F face by face. Axes are named as in `tensors`.
"""

from functools import cached_property

import numpy as np

from ..algebra.loops import add_product, as_matrix, gram, inverse, place, product
from ..support.arrays import Array
from .basis import Basis
from .elements import dimension
from .interpolation import Interpolation
from .scheme import LocalSpaces
from .tensors import FLAT, CellTensors

#: Raised weights slow the iterative solver, so they start only where round-off asks for them.
BOOST_FROM = 300


class LocalOperators:
    """The operators of a scheme on the cells of T. `known` saves finding U_T's basis again."""

    def __init__(self, T: CellTensors, spaces: LocalSpaces, known: Basis | None = None) -> None:
        self.T, self.spaces = T, spaces
        self.I = Interpolation(T, spaces, known)
        self.U = self.I.U
        self.c, self.f, self.d = T.normal.shape
        self.n = T.trace.shape[-1]
        self.s = self.n + self.f * spaces.n_UF
        self.N = self.U.size + self.f * self.d * spaces.n_UF
        self.M = spaces.n_PT + self.f * spaces.n_PF

    # The unknowns themselves

    @cached_property
    def v_T(self) -> Array:
        """(n, s)."""
        return np.eye(self.n, self.s)

    @cached_property
    def v_F(self) -> Array:
        """(f, n_UF, s)."""
        return np.eye(self.s)[self.n :].reshape(self.f, -1, self.s)

    def trace(self, polynomial: Array, m: int) -> Array:
        """The first m modes on each face of (c, ≤ n, j): (c, f, m, j)."""
        trace = as_matrix(self.T.trace[:, :, :m, : polynomial.shape[-2]])
        return product(trace, polynomial).reshape(self.c, self.f, m, -1)

    def interpolate(self, polynomial: Array) -> Array:
        """The unknowns (c, N, j) of vector polynomials (c, d, ≤ n, j)."""
        c, d, n, j = polynomial.shape
        result = np.zeros((c, self.N, j))
        inside = as_matrix(self.I.on_polynomials[..., :n].reshape(c, -1, d * n))
        result[:, : inside.shape[1]] = inside @ as_matrix(polynomial)
        traces = self.T.trace[:, :, None, : self.spaces.n_UF, :n] @ polynomial[:, None]
        result[:, self.U.size :] = as_matrix(traces)
        return result

    # Velocity gradient, divergence and reconstruction

    def gradient(self, degree: int) -> Array:
        """The gradient in P^degree(T)^d of one component: (c, d, dim P^degree, s).

        ∫_T E v · τ = −∫_T v_T div τ + Σ_F ∫_F v_F τ·n_TF
        """
        T, size = self.T, dimension(self.d, degree)
        weight = T.normal * (T.area / T.volume[:, None])[..., None]
        traces = T.trace[:, :, : self.spaces.n_UF, :size].reshape(self.c, -1, size)
        result = np.empty((self.c, self.d, size, self.s))
        np.negative(T.derivative[..., :size].mT, out=result[..., : self.n])
        weight = weight.repeat(self.spaces.n_UF, axis=1).mT
        np.multiply(weight[:, :, None], traces.mT[:, None], out=result[..., self.n :])
        return result

    @cached_property
    def _full_gradient(self) -> Array:
        return self.gradient(self.spaces.degree_of(self.spaces.scheme.reconstruction) - 1)

    @cached_property
    def E_T(self) -> Array:
        """The velocity gradient in Σ_T: (c, d, modes, s)."""
        choice = self.spaces.scheme.gradient
        if choice == "potential":
            modes, n_W = self._full_gradient.shape[2], self.r_T.shape[1]
            return product(self.T.derivative[:, :, :modes, :n_W], self.r_T[:, None])
        return (
            self._full_gradient if choice == "full" else self.gradient(self.spaces.gradient_degree)
        )

    @cached_property
    def D_T(self) -> Array:
        """The velocity divergence in P_T, the trace of the gradient: (c, n_PT, N)."""
        gradient = self.gradient(self.spaces.degree_of(self.spaces.scheme.cell_pressure))
        return sum(self.each_component(gradient[:, a])[:, a] for a in range(self.d))  # type: ignore[return-value]

    @cached_property
    def r_T(self) -> Array:
        """The reconstruction in W_T: (c, n_W, s).

        ∫_T ∇r v · ∇w = −∫_T v_T Δw + Σ_F ∫_F v_F ∇w·n_TF, which is `gradient` tested with ∇w.
        """
        E, n_W = self._full_gradient, self.spaces.on_cell(self.spaces.scheme.reconstruction)
        grad_w = as_matrix(self.T.derivative[:, :, : E.shape[2], 1:n_W])
        if self.T.flatness is None:
            fit = product(inverse(product(grad_w.mT, grad_w), definite=True), grad_w.mT)
        else:  # the normal equations would square the flatness
            Q, R = np.linalg.qr(grad_w)
            fit = np.linalg.solve(R, Q.mT)
        result = np.zeros((self.c, n_W, self.s))
        result[:, 0] = self._mean_of_r()
        add_product(result[:, 1:], fit, as_matrix(E))
        return result

    @property
    def reach(self) -> int:
        """How many of v_T's modes E_T and r_T read: they test it with derivatives, and with 1."""
        spaces = self.spaces
        degree = max(spaces.gradient_degree, spaces.degree_of(spaces.scheme.reconstruction) - 1)
        return max(1, dimension(self.d, degree - 1))

    def _mean_of_r(self) -> Array:
        """The closure of r_T: (c, s)."""
        T, spaces = self.T, self.spaces
        if spaces.k > 0 or (spaces.scheme.closure == "cell" and not spaces.tables):
            return np.broadcast_to(self.v_T[0], (self.c, self.s))
        if spaces.tables:
            return np.broadcast_to(self.v_F[:, 0].mean(axis=0), (self.c, self.s))
        # Weights |F| (x_F − x_T)·n_TF / (d |T|): on simplices and boxes, 1 / card(F_T).
        linear = slice(1, self.d + 1)
        to_face = T.trace[:, :, 0, linear] @ inverse(T.derivative[:, :, 0, linear])
        height = np.einsum("cfa,cfa->cf", to_face, T.normal)
        return (T.area * height / (self.d * T.volume[:, None])) @ self.v_F[:, 0]

    # What the stabilisations measure

    @cached_property
    def whole_r_T(self) -> Array:
        """r_T with zeros for the modes beyond W_T: (c, n, s)."""
        return np.pad(self.r_T, [(0, 0), (0, self.n - self.r_T.shape[1]), (0, 0)])

    @cached_property
    def delta_TF(self) -> Array:
        """I_{U,F}(r_T v − v_F): (c, f, n_UF, s)."""
        delta = self.trace(self.r_T, self.spaces.n_UF)
        np.einsum("cii->ci", as_matrix(delta)[..., self.n :])[:] -= 1
        return delta

    @cached_property
    def delta_T(self) -> Array:
        """I_{U,T}(r_T v − v_T), in the basis of the interpolator's range: (c, dim onto, N)."""
        I = self.I.on_polynomials[..., : self.r_T.shape[1]].swapaxes(1, 2)
        rows, reach = np.arange(I.shape[2]), self.reach
        delta = np.zeros((self.c, len(rows), self.N))
        in_cell = product(self.r_T[:, None, :, :reach], self.I.modes[:, :, :reach])
        from_faces = product(I, self.r_T[:, None, :, self.n :])
        for a, columns in enumerate(self._face_columns):
            add_product(delta[..., : self.U.size], I[:, a], in_cell[:, a])
            place(delta, rows, columns, from_faces[:, a])
        np.einsum("cii->ci", delta[..., : len(rows)])[:] -= 1
        return delta

    @cached_property
    def delta_inside(self) -> Array:
        """The moments of r_T v − v_T that I_{U,T} keeps in the cell: (c, tests, N)."""
        gap = self.each_component(self.whole_r_T - self.v_T)
        return as_matrix(self.I.interior_tests).mT @ as_matrix(gap)

    @cached_property
    def delta_normal(self) -> Array:
        """The modes of (r_T v − v_T)·n_TF that I_{U,T} keeps: (c, f, modes, N)."""
        m, r = self.I.normal_modes, as_matrix(self.each_component(self.whole_r_T))
        delta = self.T.normal_trace(m) @ r[:, None]
        delta[..., : self.U.size] -= self.U.normal_trace(self.T, m)
        return delta

    def velocity_jump(self, m: int) -> Array:
        """The first m ≥ n_UF modes of v_F − v_T: (c, f, m, s)."""
        v_F = np.pad(self.v_F, [(0, 0), (0, m - self.spaces.n_UF), (0, 0)])
        return v_F - self.trace(self.v_T, m)

    @cached_property
    def pressure_jump(self) -> Array:
        """q_F − q_T on each face: (c, f, modes, M)."""
        spaces, n_PT = self.spaces, self.spaces.n_PT
        m = max(spaces.n_PF, spaces.on_face(spaces.scheme.cell_pressure))
        jump = np.zeros((self.c, self.f, m, self.M))
        jump[..., :n_PT] = -self.T.trace[:, :, :m, :n_PT]
        jump[:, :, : spaces.n_PF] += np.eye(self.M)[n_PT:].reshape(self.f, -1, self.M)
        return jump

    # Their weights

    @property
    def lambda_T(self) -> Array:
        """card(F_T) h_T^d / |T|."""
        return self.f * self.T.h_T**self.d / self.T.volume

    @property
    def jump_length(self) -> Array:
        """The length in d_T."""
        return self.T.h_F if self.spaces.tables else self.T.h_T

    @property
    def trace_constant(self) -> Array:
        """The least C (c,) with Σ_F h_F ‖τ‖²_F ≤ C ‖τ‖²_T for all τ of Σ_T's degree."""
        T = self.T
        traces = T.trace[..., : dimension(self.d, self.spaces.gradient_degree)]
        return np.linalg.eigvalsh(gram(traces, T.h_F * T.area / T.volume[:, None]))[:, -1]

    @property
    def theta_T(self) -> Array:
        """How far δ_T is measured by its moments: from 0 at a flatness of FLAT to 1 at twice it."""
        if self.T.flatness is None or self.I.is_identity or not self.I.normal_modes:
            return np.zeros(self.c)
        return np.minimum(1, self.T.flatness / FLAT - 1)

    @property
    def boost_T(self) -> Array:
        """What raises those moments' weights towards the flatness.

        Without it the pressure's weak mode along a thin gap is lost beside the one across it.
        """
        flatness = np.ones(self.c) if self.T.flatness is None else self.T.flatness
        # A thin polyhedron may be folded, and then bears less.
        most = 30 if self.U.piecewise and self.d == 3 else flatness
        return np.clip((flatness / BOOST_FROM) ** 2, 1, most)

    @property
    def boost_F(self) -> Array:
        """The same on the large faces alone: (c, f)."""
        T = self.T
        flatness = T.h_F * T.area**2 / (T.volume * T.area.max(axis=1))[:, None]
        return np.clip(flatness, 1, self.boost_T[:, None])

    # From scalar operators to vector ones

    @cached_property
    def _face_columns(self) -> Array:
        """Where each component's face unknowns stand among the N: (d, f n_UF)."""
        columns = np.arange(self.U.size, self.N).reshape(self.f, self.d, -1)
        return columns.swapaxes(0, 1).reshape(self.d, -1)

    def each_component(self, operator: Array) -> Array:
        """Apply a scalar operator (c, rows, s) to each component: (c, d, rows, N)."""
        rows, n = np.arange(operator.shape[1]), self.n
        result = np.zeros((self.c, self.d, len(rows), self.N))
        result[..., : self.U.size] = product(operator[:, None, :, :n], self.I.modes)
        for a, columns in enumerate(self._face_columns):
            place(result[:, a], rows, columns, operator[..., n:])
        return result

    def sum_over_components(self, form: Array, onto: Array | None, reach: int) -> Array:
        """Σ_a form(w_a, v_a), for a symmetric scalar form (c, s, s), added `onto` (c, N, N).

        The form reads no more than `reach` of the cell's modes.
        """
        n, size, modes = self.n, self.U.size, self.I.modes[:, :, :reach]
        result = np.zeros((self.c, self.N, self.N)) if onto is None else onto
        cell_cell, face_cell = (
            product(part[:, None, :, :reach], modes) for part in (form[:, :reach], form[:, n:])
        )
        add_product(
            result[:, :size, :size], as_matrix(modes).mT, as_matrix(cell_cell), symmetric=True
        )
        for a, face in enumerate(self._face_columns):
            place(result, face, np.arange(size), face_cell[:, a])
            place(result, np.arange(size), face, face_cell[:, a].mT)
            place(result, face, face, form[:, n:, n:])
        return result
