"""The terms beyond the paper's, in UFL. They are written like those of `method.forms`.

Every term in a cell is tested with v_T. That keeps the schemes pressure-robust.
"""

from dataclasses import replace

from ufl import Form, conditional, dot, grad, gt, inner, min_value, outer, sqrt, sym

from ..method import forms
from ..method.stabilisation import HHO, ProjectedJump, Stabilisation
from ..method.views import Measures, Pressure, Velocity

#: The c of `convection_along_wall`. Less lets Newton's method fail, and more costs accuracy.
WALL_HOLD = 0.1


def symmetric_stress(u: Velocity, v: Velocity, m: Measures) -> Form:
    """2 ∫_T μ sym E_T u : sym E_T v, in the place of a_h's first term."""
    return 2 * m.viscosity * inner(sym(u.gradient), sym(v.gradient)) * m.dx


def stiffened(s_T: tuple[Stabilisation, ...]) -> tuple[Stabilisation, ...]:
    """s_T for the symmetric stress, which leaves it alone to keep cells from turning each its own
    way. At four times the weight, errors are a third as large, and near the gradient stress's."""
    return tuple(
        replace(term, weight=4 * term.weight) if isinstance(term, HHO | ProjectedJump) else term
        for term in s_T
    )


def drag(u: Velocity, v: Velocity, m: Measures) -> Form:
    """Brinkman's ∫_T σ u_T · v_T."""
    return m.drag * dot(u.cell, v.cell) * m.dx


def wall_friction(u: Velocity, v: Velocity, m: Measures) -> Form:
    """Navier's ∫_F μ/ℓ u_F · v_F, on faces with a slip length ℓ."""
    return m.datum("wall_viscosity") / m.datum("slip_length") * dot(u.face, v.face) * m.ds_slip


def normal_tie(u: Velocity, v: Velocity, m: Measures, piecewise: bool) -> Form:
    """∫_F μ/h (u_F − π_F u_T)·n (v_F − π_F v_T)·n, where the viscosity jumps: see `interfaces`.

    A `piecewise` v_T·n needs no projection, and that view would read a polynomial in its place.
    """
    u_n, v_n = (dot(w.face - w.cell if piecewise else w.projected_jump, m.n) for w in (u, v))
    return (m.nu_T + m.sigma_T * m.h_T**2) / m.jump_length * u_n * v_n * m.ds_interface


def b_interface(v: Velocity, q: Pressure, m: Measures) -> Form:
    """What b_h gains there if δ = 1, so that it reads v_F·n in the place of v_T·n."""
    return (q.face - q.cell) * dot(v.face - v.cell, m.n) * m.ds_interface


def d_interface(p: Pressure, q: Pressure, m: Measures) -> Form:
    """And what d_h gains. The trace that is left of it makes the unused p_F a mean of both p_T."""
    return (1e-9 - 1) * forms.d(p, q, m, m.ds_interface)


def mass(u: Velocity, v: Velocity, m: Measures) -> Form:
    """∫_T u_T · v_T."""
    return dot(u.cell, v.cell) * m.dx


def convection(u: Velocity, v: Velocity, m: Measures) -> Form:
    """−∫_T (u_T ⊗ u_T) : ∇v_T + ∫_∂T (u_T·n) û · (v_T − v_F), with the upwind value û.

    Momentum leaves through open faces, and the share `backflow` of what comes back through an
    outlet is dropped.
    """
    outflow = dot(u.cell, m.n)
    flux = outflow * dot(conditional(gt(outflow, 0), u.cell, u.face), v.cell - v.face)
    return (
        -inner(outer(u.cell, u.cell), grad(v.cell)) * m.dx
        + flux * m.ds
        + flux * m.ds_inside
        + outflow * dot(u.face, v.face) * m.ds_open
        - m.datum("backflow") * min_value(outflow, 0) * dot(u.face, v.face) * m.ds_outlet
    )


def convection_along_wall(u: Velocity, v: Velocity, m: Measures) -> Form:
    """∫_F c |u_T| (u_T − u_F) · (v_T − v_F), on a curved slip wall.

    Its condition reads the tangential u_F. At a small viscosity little else would hold that, as
    hardly any fluid crosses the face, and Newton's method would not settle.
    """
    speed = sqrt(dot(u.cell, u.cell) + 1e-200)  # with a derivative at rest
    return WALL_HOLD * speed * dot(u.cell - u.face, v.cell - v.face) * m.ds_curved_slip


def explicit_convection(u: Velocity, v: Velocity, m: Measures) -> Form:
    """The same for a known flow. Fluid enters with the velocity `outside`, the neighbour's u_T:
    the equation of u_F has no mass to steady it."""
    outflow, outside = dot(u.cell, m.n), m.datum("outside")
    flux = outflow * dot(conditional(gt(outflow, 0), u.cell, outside), v.cell)
    return -inner(outer(u.cell, u.cell), grad(v.cell)) * m.dx + flux * m.ds + flux * m.ds_inside
