"""What a form is written in: views of the hybrid unknowns, measures, and the cells' data.

A view is a field that depends linearly on a cell's unknowns, such as E_T v. To UFL it is an
argument or a coefficient in a host space: polynomials on the cells, or on the facet submesh.
`view_matrices` has the matrix from the unknowns to each view.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import basix.ufl
import ufl

from ..mesh.faces import Faces
from .elements import facet_of, orthonormal, quadrature_type
from .scheme import LocalSpaces

type Expression = ufl.core.expr.Expr


@dataclass(frozen=True)
class Velocity:
    """The views of a hybrid velocity v. The first four are those that users' terms are given."""

    cell: Expression  # v_T
    face: Expression  # v_F
    gradient: Expression  # E_T v
    reconstruction: Expression  # r_T v
    delta_T: Expression  # I_{U,T} (r_T v − v_T)
    delta_TF: Expression  # π_F (r_T v − v_F)
    delta_inside: Expression  # r_T v − v_T, projected onto the interpolator's tests in the cell
    delta_normal: Expression  # (r_T v − v_T)·n, projected onto its tests on a face
    remainder: Expression  # v_T − I_{U,T} v_T
    projected_jump: Expression  # v_F − π_F v_T


@dataclass(frozen=True)
class Pressure:
    """The views of a hybrid pressure q."""

    cell: Expression  # q_T
    face: Expression  # q_F


VELOCITY_VIEWS = tuple(field.name for field in fields(Velocity))
#: In the order of the mixed space.
VIEWS = (*VELOCITY_VIEWS, "cell_pressure", "face_pressure")


@dataclass(frozen=True)
class Host:
    """Polynomials in the orthonormal basis; or, `at_points`, values at a rule of that degree."""

    degree: int = 0
    shape: tuple[int, ...] = ()
    on_faces: bool = False
    at_points: bool = False


def hosts(spaces: LocalSpaces) -> dict[str, Host]:
    scheme, degree, vector = spaces.scheme, spaces.degree_of, (spaces.d,)
    in_cell = Host(spaces.degree, vector)
    on_face = Host(degree(scheme.face_velocity), vector, on_faces=True)
    return {
        "cell": Host(degree(scheme.cell_velocity), vector),
        "face": on_face,
        "gradient": Host(spaces.gradient_degree, vector * 2),
        "reconstruction": Host(degree(scheme.reconstruction), vector),
        "delta_T": in_cell,
        "delta_TF": on_face,
        "delta_inside": in_cell,
        "delta_normal": Host(spaces.degree, on_faces=True),
        "remainder": in_cell,
        "projected_jump": on_face,
        "cell_pressure": Host(degree(scheme.cell_pressure)),
        "face_pressure": Host(degree(scheme.face_pressure), on_faces=True),
    }


@dataclass(frozen=True)
class Subdomain:
    """Where an integral runs: over "cells", their "faces", or the "facets" inside cut cells.

    `name` restricts it to a user's region or boundary, and `role` to faces that the program marks.
    """

    over: str
    name: str | None = None
    role: str | None = None

    @property
    def is_boundary(self) -> bool:
        return self.over == "faces" and (self.name, self.role) != (None, None)


class _NamedMeasure(ufl.Measure):
    """A measure that can be called with the name of a region or a boundary."""

    __slots__ = ("_number_of",)

    def __call__(self, subdomain_id: object = None, *arguments: Any, **options: Any) -> ufl.Measure:
        if subdomain_id is not None and not hasattr(subdomain_id, "ufl_domain"):
            keys = subdomain_id if isinstance(subdomain_id, tuple) else (subdomain_id,)
            subdomain_id = tuple(map(self._number_of, keys))
        return super().__call__(subdomain_id, *arguments, **options)


class Measures:
    """The `m` of one form: its measures, geometry and coefficients, and its mixed space.

    `proper_name(over, key)` gives the name of the region or boundary that a user's key means.
    """

    def __init__(
        self,
        faces: Faces,
        spaces: LocalSpaces,
        data_hosts: Mapping[str, Host],
        proper_name: Callable[[str, object], str] = lambda _, key: str(key),
    ) -> None:
        self.mesh, self.degree = faces.pieces.mesh, spaces.degree
        self._domains = self.mesh.ufl_domain(), faces.submesh.ufl_domain()
        self._hosts, self._proper_name = {**hosts(spaces), **data_hosts}, proper_name
        self.space = ufl.MixedFunctionSpace(*(self._space(self._hosts[view]) for view in VIEWS))
        #: The name of each coefficient: a view of the present flow, or a datum.
        self.names: dict[ufl.Coefficient, str] = {}
        self.subdomains: dict[int, Subdomain] = {}

        self.dx, self.ds = self._measure(Subdomain("cells")), self._measure(Subdomain("faces"))
        self.ds_inside = self._measure(Subdomain("facets"))
        self.ds_open, self.ds_outer, self.ds_outlet, self.ds_slip = (
            self._measure(Subdomain("faces", role=role))
            for role in ("open", "outer", "outlet", "slip")
        )
        self.ds_curved_slip = self._measure(Subdomain("faces", role="curved slip"))
        self.ds_interface = self._measure(Subdomain("faces", role="interface"))
        self.n, self.x = ufl.FacetNormal(self._domains[0]), ufl.SpatialCoordinate(self._domains[0])

        self.h_T, self.h_F = self.datum("h_T"), self.datum("h_F")
        self.lambda_T = self.datum("lambda_T")
        self.jump_length = self.datum("jump_length")  # h_T; in the paper's tables, h_F
        self.trace_constant = self.datum("trace_constant")
        self.theta_T = self.datum("theta_T")
        self.boost_T, self.boost_F = self.datum("boost_T"), self.datum("boost_F")
        self.viscosity, self.drag = self.datum("viscosity"), self.datum("drag")
        self.nu_T, self.sigma_T = self.datum("nu_T"), self.datum("sigma_T")  # their means
        self.boxed_weight = self.datum("boxed_weight")

    def datum(self, name: str, host: Host | None = None) -> ufl.Coefficient:
        """A coefficient whose values are looked up by this name. By default it is one number."""
        coefficient = ufl.Coefficient(self._space(host or self._hosts.get(name, Host())))
        self.names[coefficient] = name
        return coefficient

    def test(self) -> tuple[Velocity, Pressure]:
        return _grouped(ufl.TestFunctions(self.space))

    def trial(self) -> tuple[Velocity, Pressure]:
        return _grouped(ufl.TrialFunctions(self.space))

    def state(self) -> Velocity:
        """The views of a known velocity."""
        return Velocity(*map(self.datum, VELOCITY_VIEWS))

    def _space(self, host: Host) -> ufl.FunctionSpace:
        cell = self.mesh.basix_cell()
        if host.at_points:
            family = quadrature_type(cell, host.degree).name
            element = basix.ufl.quadrature_element(cell, scheme=family, degree=host.degree)
        else:
            element = orthonormal(facet_of(cell) if host.on_faces else cell, host.degree)
        if host.shape:
            element = basix.ufl.blocked_element(element, host.shape)
        return ufl.FunctionSpace(self._domains[host.on_faces], element)

    def _number(self, subdomain: Subdomain) -> int:
        """Far from the tags that a user may give to a measure of their own."""
        self.subdomains[number := 1_000_000_000 + len(self.subdomains)] = subdomain
        return number

    def _measure(self, subdomain: Subdomain) -> ufl.Measure:
        over = subdomain.over
        kind = "dx" if over == "cells" else "ds"
        measure = _NamedMeasure(kind, self._domains[0], self._number(subdomain))
        # It must not hold `self`: a cycle would keep the mesh from being freed.
        subdomains, proper_name = self.subdomains, self._proper_name

        def number_of(key: object) -> int:
            number = max(subdomains) + 1
            subdomains[number] = Subdomain(over, proper_name(over, key))
            return number

        measure._number_of = number_of
        return measure


def _grouped(views: Any) -> tuple[Velocity, Pressure]:
    return Velocity(*views[:-2]), Pressure(*views[-2:])
