"""A scheme as a record, and its local spaces at a given degree."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from basix import CellType

from ..support.errors import InputError
from .elements import Element, dim_of, dimension
from .spaces import SHAPES, CompositeRTN, P, Space
from .stabilisation import Stabilisation


@dataclass(frozen=True, kw_only=True)
class Interpolator:
    """I_{U,T}: the field of `onto` that shares some moments with a given one.

    With no arguments it is the L2 projection onto U_T.

    Args:
        normal: The space on each face that v·n is tested against, if any.
        interior: The space that v is tested against; by default `onto`.
        onto: A subspace of U_T; by default U_T.
    """

    normal: P | None = None
    interior: Space | None = None
    onto: Space | None = None


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A choice of local spaces in the framework of Botti, Botti, Di Pietro and Massa.

    Args:
        name: What reports call it.
        cell_velocity: U_T.
        stabilisation: The terms of s_T.
        interpolator: I_{U,T}.
        face_velocity: U_F.
        cell_pressure: P_T.
        face_pressure: P_F.
        reconstruction: W_T, where r_T lies.
        gradient: Σ_T: "full" for the matrices of one degree below W_T, "potential" for ∇W_T, or
            `P(offset)` for the matrices of that degree.
        closure: Whether at k = 0 the mean of r_T is that of the "cell" or of the "faces".
        delta: δ: 1 adds the pressure stabilisation d_h.
    """

    name: str
    cell_velocity: Space
    stabilisation: tuple[Stabilisation, ...]
    interpolator: Interpolator = field(default_factory=Interpolator)
    face_velocity: P = field(default_factory=P)
    cell_pressure: P = field(default_factory=P)
    face_pressure: P = field(default_factory=P)
    reconstruction: P = field(default_factory=lambda: P(1))
    gradient: Literal["full", "potential"] | P = "full"
    closure: Literal["cell", "faces"] = "cell"
    delta: int = 0

    def __post_init__(self) -> None:
        terms = self.stabilisation
        object.__setattr__(
            self, "stabilisation", tuple(terms) if isinstance(terms, list | tuple) else (terms,)
        )
        full = ("face_velocity", "cell_pressure", "face_pressure", "reconstruction")
        rules = {
            "name must be a text": isinstance(self.name, str),
            **{f"{key} must be a P(offset)": isinstance(getattr(self, key), P) for key in full},
            "interpolator must be an Interpolator, with a P(offset) or None as `normal`": (
                isinstance(self.interpolator, Interpolator)
                and isinstance(self.interpolator.normal, P | None)
            ),
            "cell_velocity must be a space, such as P(1), RTN(1) or Element(...)": isinstance(
                self.cell_velocity, Space
            ),
            "stabilisation must list terms such as HHO(), or be ()": all(
                isinstance(term, Stabilisation) for term in self.stabilisation
            ),
            "gradient must be 'full', 'potential' or a P(offset)": isinstance(self.gradient, P)
            or self.gradient in ("full", "potential"),
            "closure must be 'cell' or 'faces'": self.closure in ("cell", "faces"),
            "delta must be 0 or 1": self.delta in (0, 1),
        }
        for rule, holds in rules.items():
            if not holds:
                raise InputError(f"in the scheme {self.name!r}, {rule}.")
        if not all(isinstance(space, Space) for space in self._cell_spaces):
            raise InputError(f"in the scheme {self.name!r}, the interpolator must name spaces.")

    @property
    def _cell_spaces(self) -> list[Space]:
        spaces = (self.cell_velocity, self.interpolator.onto, self.interpolator.interior)
        return [space for space in spaces if space is not None]

    @property
    def _shapes(self) -> tuple[str, ...]:
        """The shapes of cell that it fits."""
        return tuple(s for s in SHAPES if all(s in space._shapes for space in self._cell_spaces))

    @property
    def _piecewise(self) -> bool:
        return any(space._piecewise for space in self._cell_spaces)

    @property
    def _least_degree(self) -> int:
        full = (self.face_velocity, self.cell_pressure, self.face_pressure, self.gradient)
        offsets = [space.offset for space in (*full, self.cell_velocity) if isinstance(space, P)]
        offsets += [s.offset - 1 for s in self._cell_spaces if isinstance(s, CompositeRTN)]
        return max(0, 1 - self.reconstruction.offset, -min(offsets))


@dataclass(frozen=True)
class LocalSpaces:
    """A scheme at degree k on one type of piece. The n_ are dimensions of scalar spaces."""

    scheme: Scheme
    k: int
    piece_type: CellType
    tables: bool = False  # the conventions of the paper's tables, not of its text

    @cached_property
    def d(self) -> int:
        return dim_of(self.piece_type)

    def degree_of(self, space: Space) -> int:
        return space._degree(self.piece_type, self.k)

    @cached_property
    def gradient_degree(self) -> int:
        """The degree of Σ_T."""
        if isinstance(self.scheme.gradient, P):
            return self.degree_of(self.scheme.gradient)
        return self.degree_of(self.scheme.reconstruction) - 1

    @cached_property
    def degree(self) -> int:
        """The degree of the polynomials that hold every local space."""
        s = self.scheme
        spaces = [*s._cell_spaces, s.face_velocity, s.cell_pressure, s.face_pressure]
        spaces += [s.reconstruction, s.interpolator.normal or s.face_pressure]
        return max(self.gradient_degree, *map(self.degree_of, spaces))

    def on_cell(self, space: P) -> int:
        return dimension(self.d, self.degree_of(space))

    def on_face(self, space: P | None) -> int:
        return 0 if space is None else dimension(self.d - 1, self.degree_of(space))

    @cached_property
    def n_facet(self) -> int:
        """Of the polynomials on a face that hold every trace."""
        return dimension(self.d - 1, self.degree)

    @cached_property
    def n_UF(self) -> int:
        return self.on_face(self.scheme.face_velocity)

    @cached_property
    def n_PT(self) -> int:
        return self.on_cell(self.scheme.cell_pressure)

    @cached_property
    def n_PF(self) -> int:
        return self.on_face(self.scheme.face_pressure)

    @cached_property
    def face_size(self) -> int:
        """The unknowns of a face: u_F component by component, then p_F."""
        return self.d * self.n_UF + self.n_PF

    def cell_size(self, faces: int) -> int:
        """The unknowns of a cell with that many faces: p_T, then u_T."""
        return self.n_PT + self.scheme.cell_velocity._size(self.piece_type, self.k, faces)

    @cached_property
    def conforming_element(self) -> Element | None:
        """The H(div) element that holds the cell velocity, if b_h makes that conforming."""
        element = self.scheme.cell_velocity._conforming(self.piece_type, self.k)
        if element is None or self.scheme.delta or len(element.entity_dofs[-2][0]) > self.n_PF:
            return None
        return element
