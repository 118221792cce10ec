"""S P, kept cell by cell. At high degree it is far smaller than S, and so the residual after a
coarse correction comes at a fraction of the cost."""

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..algebra.cell_map import CellMap
from ..algebra.face_nodes import FaceNodes
from ..mesh.index_maps import Exchange
from ..support.arrays import Array
from .lifetime import borrowed


class CoarseImage:
    """`vertices` have `block` unknowns each, and faces `size`. Collective, but for `add`."""

    def __init__(
        self, faces: FaceNodes, vertices: dolfinx.common.IndexMap, size: int, block: int
    ) -> None:
        self._faces, self._vertices, self._size, self._block = (
            faces,
            Exchange(vertices),
            size,
            block,
        )
        self._maps: list[CellMap] = []
        #: Those of the faces' and the vertices' unknowns in the solver.
        self.scales: tuple[Array, Array]
        #: The vector that was interpolated last, if nothing has been multiplied since.
        self._fresh: int | None = None

    def add(self, faces: Array, vertices: Array, SP: Array) -> None:
        """Take in the matrices of some cells. Their vertices are padded with −1."""
        self._maps.append(CellMap(SP, faces * self._size, np.maximum(vertices, 0) * self._block))

    def serve(self, pc: PETSc.PC) -> None:
        """Stand between the interpolation of a two-level `pc` and its smoother's first product.

        It must be set up already, since that gives the smoother its matrix.
        """
        if pc.type != PETSc.PC.Type.MG or pc.getMGLevels() != 2:  # the user has chosen another
            return
        self._P, (self._S, stored) = pc.getMGInterpolation(1), pc.getOperators()
        P, S = (
            PETSc.Mat().createPython(like.getSizes(), _Product(borrowed(self), name), like.comm)
            for like, name in ((self._P, "interpolate"), (self._S, "multiply"))
        )
        pc.setMGRestriction(1, self._P)
        pc.setMGInterpolation(1, P.setUp())
        pc.getMGSmoother(1).setOperators(S.setUp(), stored)

    def interpolate(self, y: PETSc.Vec, x: PETSc.Vec) -> None:
        self._P.mult(y, x)
        self._y = (self.scales[1] * y.array_r).reshape(-1, self._block)
        self._fresh = x.handle

    def multiply(self, x: PETSc.Vec, product: PETSc.Vec) -> None:
        is_fresh, self._fresh = x.handle == self._fresh, None
        if not is_fresh:
            self._S.mult(x, product)
            return
        y = self._vertices.share(self._y)
        sums = np.zeros((self._faces.count, self._size))
        for each in self._maps:
            each.add(sums, y)
        product.array_w[:] = self.scales[0] * self._faces.add_up(sums).ravel()


class _Product:
    """The context of a `python` matrix."""

    def __init__(self, image: CoarseImage, method: str) -> None:
        self._image, self._method = image, method

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        getattr(self._image, self._method)(x, y)
