"""The local spaces that a scheme is made of. Each is a rule from the degree k to a space."""

from collections.abc import Callable
from dataclasses import dataclass

import basix
import basix.ufl
import numpy as np
from basix import CellType

from ..algebra.loops import inverse
from ..support.checks import whole_number
from ..support.errors import InputError
from . import elements
from .basis import Basis
from .composite import composite_basis
from .elements import dimension
from .tensors import CellTensors

SHAPES = ("simplex", "box", "polytope")


class Space:
    """A space of vector fields on a cell."""

    _shapes: tuple[str, ...] = SHAPES
    _piecewise = False  # whether it lives on a cut of the cell into simplices

    def _degree(self, cell: CellType, k: int) -> int:
        """The highest total degree in it; negative if it is {0}."""
        raise NotImplementedError

    def _size(self, cell: CellType, k: int, faces: int) -> int:
        """Its dimension on a cell with that many faces."""
        raise NotImplementedError

    def _basis(self, T: CellTensors, k: int) -> Basis:
        raise NotImplementedError

    def _conforming(self, cell: CellType, k: int) -> elements.Element | None:
        """An H(div) element on the pieces that holds its fields, if there is one."""
        return None

    def _map(self, cell: CellType, k: int) -> basix.MapType | None:
        """How its basis comes from the reference cell, if it has an element."""
        return None


@dataclass(frozen=True)
class _Graded(Space):
    """One of a family of spaces, of degree k + offset."""

    offset: int = 1

    def __post_init__(self) -> None:
        whole_number(self.offset, f"offset of {type(self).__name__}", -8, 8)


@dataclass(frozen=True)
class P(_Graded):
    """The polynomials of total degree k + offset: scalar or vector, on a cell or on a face."""

    offset: int = 0

    def _degree(self, cell: CellType, k: int) -> int:
        return k + self.offset

    def _size(self, cell: CellType, k: int, faces: int) -> int:
        d = elements.dim_of(cell)
        return d * dimension(d, k + self.offset)

    def _basis(self, T: CellTensors, k: int) -> Basis:
        d, n = T.derivative.shape[1:3]
        identity = np.eye(d * n).reshape(d, n, d, n)
        return Basis(identity[..., : dimension(d, k + self.offset)].reshape(d, n, -1))

    def _conforming(self, cell: CellType, k: int) -> elements.Element | None:
        if elements.is_box(cell) or k + self.offset < 1:
            return None
        return basix.ufl.element("BDM", cell, k + self.offset)


class _Spanned(Space):
    """The span of a Basix element."""

    def _element(self, cell: CellType, k: int) -> elements.Element | None:
        raise NotImplementedError

    def _degree(self, cell: CellType, k: int) -> int:
        element = self._element(cell, k)
        return -1 if element is None else elements.expansion(element)[0]

    def _size(self, cell: CellType, k: int, faces: int) -> int:
        element = self._element(cell, k)
        return 0 if element is None else element.dim

    def _basis(self, T: CellTensors, k: int) -> Basis:
        d, n = T.derivative.shape[1:3]
        element = self._element(T.piece_type, k)
        if element is None:
            return Basis(np.zeros((d, n, 0)))
        reference = elements.expansion(element)[1]
        if reference.shape[1] < n:
            reference = np.pad(reference, [(0, 0), (0, n - reference.shape[1]), (0, 0)])
        if element.map_type == basix.MapType.identity:
            return Basis(reference)
        J = T.jacobian / T.volume[:, None, None] ** (1 / d)
        contravariant = element.map_type == basix.MapType.contravariantPiola
        return Basis(reference, push=J if contravariant else inverse(J).mT)

    def _conforming(self, cell: CellType, k: int) -> elements.Element | None:
        element = self._element(cell, k)
        if element is None or element.basix_sobolev_space != basix.SobolevSpace.HDiv:
            return None
        return None if element.discontinuous else element

    def _map(self, cell: CellType, k: int) -> basix.MapType | None:
        element = self._element(cell, k)
        return None if element is None else element.map_type


class Element(_Spanned):
    """The span of a vector-valued Basix element, stock or custom.

    Args:
        element: A function of the `basix.CellType` and of k that returns the element, or None
            where the space is {0}.
        cells: The shapes of cell that it is defined on: "simplex", "box", or both.
    """

    def __init__(
        self,
        element: Callable[[CellType, int], object],
        cells: str | tuple[str, ...] = "simplex",
    ) -> None:
        self._shapes = (cells,) if isinstance(cells, str) else tuple(cells)
        if not callable(element) or not set(self._shapes) <= {"simplex", "box"}:
            raise InputError(
                "Element takes a function of (cell, k) that returns a Basix element, "
                "and cells = 'simplex', 'box' or both."
            )
        self._make = element
        self._made: dict[tuple[CellType, int], elements.Element | None] = {}

    def _element(self, cell: CellType, k: int) -> elements.Element | None:
        if (cell, k) not in self._made:
            self._made[cell, k] = _checked(self._make(cell, k), cell)
        return self._made[cell, k]


def _checked(element: object, cell: CellType) -> elements.Element | None:
    if isinstance(element, basix.finite_element.FiniteElement):
        element = basix.ufl.wrap_element(element)
    shape = (elements.dim_of(cell),)
    if element is not None and not (
        getattr(element, "cell_type", None) == cell
        and tuple(getattr(element, "reference_value_shape", ())) == shape
    ):
        raise InputError(
            f"the function of an Element must return a Basix element on the {cell.name} "
            f"with {shape[0]} components."
        )
    return element


@dataclass(frozen=True)
class RTN(_Graded, _Spanned):
    """The Raviart-Thomas-Nédélec space RTN^(k + offset), on simplices."""

    _shapes = ("simplex",)

    def _element(self, cell: CellType, k: int) -> elements.Element | None:
        return elements.raviart_thomas(cell, k + self.offset) if k + self.offset > 0 else None


@dataclass(frozen=True)
class Nedelec(_Graded, _Spanned):
    """The Nédélec space of the first kind N^(k + offset), on simplices."""

    offset: int = 0
    _shapes = ("simplex",)

    def _element(self, cell: CellType, k: int) -> elements.Element | None:
        return elements.nedelec(cell, k + self.offset) if k + self.offset > 0 else None


@dataclass(frozen=True)
class BDFM(_Graded, _Spanned):
    """The Brezzi-Douglas-Fortin-Marini space BDFM^(k + offset), on rectangles and boxes."""

    _shapes = ("box",)

    def _element(self, cell: CellType, k: int) -> elements.Element | None:
        return elements.bdfm(cell, k + self.offset) if k + self.offset > 0 else None


@dataclass(frozen=True)
class CompositeRTN(_Graded):
    """Piecewise RTN^(k + offset) on a cut of any cell, with the unknowns of a single RTN cell."""

    _piecewise = True

    def _degree(self, cell: CellType, k: int) -> int:
        return k + self.offset

    def _size(self, cell: CellType, k: int, faces: int) -> int:
        d, degree = elements.dim_of(cell), k + self.offset
        return faces * dimension(d - 1, degree - 1) + d * dimension(d, degree - 2)

    def _basis(self, T: CellTensors, k: int) -> Basis:
        return composite_basis(T, k + self.offset - 1)

    def _conforming(self, cell: CellType, k: int) -> elements.Element | None:
        return elements.raviart_thomas(cell, k + self.offset)
