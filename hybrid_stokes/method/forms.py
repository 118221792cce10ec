"""The paper's bilinear forms, in UFL.

u and v are hybrid velocities, p and q hybrid pressures, and m holds the measures and the cells'
data: see `views`. `m.ds` runs over the faces of each cell, and `m.n` points out of that cell.
"""

from ufl import Form, Measure, dot, grad, inner

from .stabilisation import HHO, Boxed, ProjectedJump, Stabilisation
from .views import Measures, Pressure, Velocity


def consistent(u: Velocity, v: Velocity, m: Measures) -> Form:
    """The first term of ν a_h: ν ∫_T E_T u : E_T v."""
    return m.viscosity * inner(u.gradient, v.gradient) * m.dx


def hho(u: Velocity, v: Velocity, m: Measures) -> Form:
    """ν s_T = ν λ_T h_T⁻² ∫_T δ_T u · δ_T v + ν Σ_F h_F⁻¹ ∫_F δ_TF u · δ_TF v.

    θ_T is zero but on flat cells, where `hho_by_moments` takes the first term's place.
    """
    cell = (1 - m.theta_T) * m.lambda_T / m.h_T**2 * inner(u.delta_T, v.delta_T)
    return m.nu_T * cell * m.dx + m.nu_T / m.h_F * inner(u.delta_TF, v.delta_TF) * m.ds


def hho_by_moments(u: Velocity, v: Velocity, m: Measures) -> Form:
    """δ_T measured by the moments that define it. Its L2 norm grows with the cell's flatness."""
    cell = m.boost_T * m.lambda_T / m.h_T**2 * inner(u.delta_inside, v.delta_inside)
    face = m.boost_F / m.h_F * u.delta_normal * v.delta_normal
    return m.nu_T * m.theta_T * cell * m.dx + m.nu_T * m.theta_T * face * m.ds


def boxed(u: Velocity, v: Velocity, m: Measures) -> Form:
    """λ_T h_T⁻² ∫_T (u_T − I_{U,T} u_T) · (v_T − I_{U,T} v_T). Its 1/ν cancels the ν of ν a_h.

    That leaves a weight of 1, but see `Equations.boxed_weight`.
    """
    return m.boxed_weight * m.lambda_T / m.h_T**2 * inner(u.remainder, v.remainder) * m.dx


def projected_jump(u: Velocity, v: Velocity, m: Measures) -> Form:
    """ν Σ_F h_F⁻¹ ∫_F (u_F − π_F u_T) · (v_F − π_F v_T)."""
    return m.nu_T / m.h_F * inner(u.projected_jump, v.projected_jump) * m.ds


def interior_penalty(u: Velocity, v: Velocity, m: Measures, eta: float | None = None) -> Form:
    """ν η Σ_F h_F⁻¹ ∫_F (u_F − u_T)·(v_F − v_T) − ν ∫_T (E_T u − ∇u_T) : (E_T v − ∇v_T)."""
    penalty = (eta or 2 * m.trace_constant) / m.h_F * inner(u.face - u.cell, v.face - v.cell)
    lifting = inner(u.gradient - grad(u.cell), v.gradient - grad(v.cell))
    return m.nu_T * penalty * m.ds - m.nu_T * lifting * m.dx


def stabilisation(u: Velocity, v: Velocity, m: Measures, terms: tuple[Stabilisation, ...]) -> Form:
    """The second term of ν a_h, from a scheme's record."""
    total = Form([])
    for term in terms:
        if isinstance(term, HHO):
            total += term.weight * (hho(u, v, m) + hho_by_moments(u, v, m))
        elif isinstance(term, ProjectedJump):
            total += term.weight * projected_jump(u, v, m)
        elif isinstance(term, Boxed):
            total += boxed(u, v, m)
        else:
            total += interior_penalty(u, v, m, term.eta)
    return total


def b(v: Velocity, q: Pressure, m: Measures) -> Form:
    """b_h = ∫_T G_T q · v_T = ∫_T ∇q_T · v_T + Σ_F ∫_F (q_F − q_T) v_T·n_TF."""
    return inner(grad(q.cell), v.cell) * m.dx + (q.face - q.cell) * dot(v.cell, m.n) * m.ds


def b_open(v: Velocity, q: Pressure, m: Measures) -> Form:
    """What b_h gains on the boundary faces where u_F·n is unknown: −∫_F q_F v_F·n."""
    return -q.face * dot(v.face, m.n) * m.ds_open


def d(p: Pressure, q: Pressure, m: Measures, ds: Measure | None = None) -> Form:
    """ν⁻¹ d_h = ν⁻¹ h_T Σ_F ∫_F (p_F − p_T)(q_F − q_T). A drag σ counts as ν = σ h_T²."""
    weight = m.jump_length / (m.nu_T + m.sigma_T * m.h_T**2)
    return weight * (p.face - p.cell) * (q.face - q.cell) * (m.ds if ds is None else ds)
