"""Copies of the other mesh's cells near ours, so that all that follows needs no other rank."""

from dataclasses import dataclass
from functools import cached_property

import basix
import basix.ufl
import dolfinx
import numpy as np

from ...algebra.kernels import compile_expression
from ...support.arrays import Array


def unit_normals(points: Array) -> Array:
    """Of segments in 2D, or of triangles or quadrilaterals in 3D, (..., v, d). Of either sign."""
    normals = points[..., -1, :] - points[..., 0, :]
    if points.shape[-1] == 2:
        normals = normals[..., ::-1] * [1, -1]
    else:
        normals = np.cross(normals, points[..., 2, :] - points[..., 1, :])
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def spans(points: Array) -> Array:
    """The diagonal of the bounding box of each set of points (..., v, d)."""
    return np.linalg.norm(np.ptp(points, axis=-2), axis=-1)


@dataclass(frozen=True)
class Cells:
    """Cells of any shape and order. They are facets, if the Function lives on such a submesh."""

    mapping: basix.finite_element.FiniteElement  # from the reference cell, by `nodes`
    element: basix.finite_element.FiniteElement  # of `values`
    nodes: Array  # (cells, n, d), with the corners first
    values: Array  # (cells, m, components)
    vertices: Array  # (cells, v) global numbers
    box: Array  # (2, d): every cell that comes within its own size of this box is here

    @classmethod
    def near(cls, function: dolfinx.fem.Function, ours: Array) -> "Cells":
        """Those that may hold or border on our cells, with corners (c, v, d). Collective."""
        mesh, d = function.function_space.mesh, ours.shape[2]
        geometry, cell_type = mesh.geometry, mesh.basix_cell()
        owned = mesh.topology.index_map(mesh.topology.dim).size_local
        numbers, corners = geometry.dofmaps[0][:owned], len(basix.geometry(cell_type))
        nodes = geometry.x[numbers, :d].astype(float)
        vertices = geometry.index_map().local_to_global(numbers[:, :corners].ravel())

        margin, points = spans(ours).max(initial=0) / 4, ours.reshape(-1, d)
        box = np.array([points.min(0, initial=np.inf), points.max(0, initial=-np.inf)])
        box += [[-margin], [margin]]
        wanted = [_close_to(other, nodes) for other in mesh.comm.allgather(box)]
        element, values = _nodal(function, np.flatnonzero(np.any(wanted, axis=0)))
        arrays = nodes, values[:owned], vertices.reshape(-1, corners)
        received = mesh.comm.alltoall([[array[mask] for array in arrays] for mask in wanted])
        nodes, values, vertices = map(np.concatenate, zip(*received, strict=True))

        cmap = geometry.cmaps[0]
        variant = basix.LagrangeVariant(cmap.variant)
        mapping = basix.create_element(basix.ElementFamily.P, cell_type, cmap.degree, variant)
        return cls(mapping, element, nodes, values, vertices, box)

    @property
    def corners(self) -> Array:
        return self.nodes[:, : self.vertices.shape[1]]

    @cached_property
    def size(self) -> Array:
        return spans(self.nodes)

    @cached_property
    def sides(self) -> list[list[int]]:
        """The corners of each side."""
        return basix.topology(self.mapping.cell_type)[-2]

    def exterior_sides(self) -> tuple[Array, Array, Array]:
        """Those on the mesh's boundary: each one's cell, side, and four corners, with repeats."""
        padded = np.array([side + side[:1] * (4 - len(side)) for side in self.sides])
        keys = np.stack(
            [np.sort(self.vertices[:, side], axis=1)[:, [0, 1, -1]] for side in self.sides], 1
        )
        _, first, count = np.unique(
            keys.reshape(-1, 3), axis=0, return_index=True, return_counts=True
        )
        cell, side = np.divmod(first[count == 1], len(padded))
        # Farther out, the cell beyond a side may just not have been copied.
        sure = _close_to(self.box, self.nodes[cell[:, None], padded[side]])
        return cell[sure], side[sure], padded[side[sure]]

    @cached_property
    def normal(self) -> Array | None:
        """(cells, d), if the cells are facets."""
        return unit_normals(self.corners) if len(self._middle) < self.nodes.shape[2] else None

    def side_planes(self, cells: Array) -> tuple[Array, Array]:
        """A point of each side, and its outward unit normal: (cells, sides, d) each."""
        corners, centres, normals = self.corners[cells], [], []
        for side in self.sides:
            points = corners[:, side]
            centres.append(points.mean(axis=1))
            if self.normal is not None:
                lifted = points[:, 0] + self.size[cells, None] * self.normal[cells]
                points = np.hstack([points, lifted[:, None]])
            normal = unit_normals(points)
            outward = np.einsum("ca,ca->c", normal, centres[-1] - corners.mean(axis=1))
            normals.append(normal * np.sign(outward)[:, None])
        return np.stack(centres, axis=1), np.stack(normals, axis=1)

    def at(self, cells: Array, X: Array) -> Array:
        """The Function's values (n, components) at a reference point (n, t) of each cell."""
        return np.einsum("nm,nmc->nc", _table(self.element, X)[0], self.values[cells])

    def pull_back(self, cells: Array, x: Array) -> Array:
        """The reference points (n, t) of positions (n, d); NaN where Newton's method finds none.

        A position off a facet is projected onto it.
        """
        centre, inverse, curved = self._linearised
        x = x - self.nodes[cells, 0]  # so that round-off goes with the cell's size
        X = self._middle + np.einsum("nta,na->nt", inverse[cells], x - centre[cells])
        active = np.flatnonzero(curved[cells])
        X[active] = self._middle
        with np.errstate(all="ignore"):
            for _ in range(20):
                if not len(active):
                    break
                found, to_reference = self._map(cells[active], X[active])
                step = np.einsum("nta,na->nt", to_reference, x[active] - found)
                X[active] += step
                active = active[np.abs(step).max(axis=1) > 1e-7]
        X[active] = np.nan
        return X

    def depth(self, X: Array) -> Array:
        """How far reference points lie inside the reference cell; negative outside it."""
        cell_type = self.mapping.cell_type
        on_side = basix.geometry(cell_type)[[side[0] for side in self.sides]]
        normals = basix.cell.facet_outward_normals(cell_type)
        distances = (on_side * normals).sum(axis=1)[:, None] - normals @ X.T
        return np.nan_to_num(distances.min(axis=0), nan=-np.inf)

    @cached_property
    def _middle(self) -> Array:
        return basix.geometry(self.mapping.cell_type).mean(axis=0)

    @cached_property
    def _linearised(self) -> tuple[Array, Array, Array]:
        """What `_map` gives at each cell's middle, and whether the cell is not affine."""
        cells = np.arange(len(self.nodes))
        centre, inverse = self._map(cells, np.tile(self._middle, (len(cells), 1)))
        X = self._middle + (self.nodes - self.nodes[:, :1] - centre[:, None]) @ inverse.mT
        return centre, inverse, np.abs(X - self.mapping.points).max(axis=(1, 2)) > 1e-12

    def _map(self, cells: Array, X: Array) -> tuple[Array, Array]:
        """The positions (n, d) from each cell's first corner, and ∂X/∂x (n, t, d)."""
        nodes = self.nodes[cells] - self.nodes[cells, :1]
        x, *tangents = np.einsum("knm,nma->kna", _table(self.mapping, X, 1), nodes)
        J = np.stack(tangents if self.normal is None else [*tangents, self.normal[cells]], axis=2)
        regular = np.abs(np.linalg.det(J)) > 0
        inverse = np.full_like(J, np.nan)
        inverse[regular] = np.linalg.inv(J[regular])
        return x, inverse[:, : len(tangents)]


def _table(element: basix.finite_element.FiniteElement, X: Array, derivatives: int = 0) -> Array:
    if not len(X):
        return np.zeros((1 + derivatives * X.shape[1], 0, element.dim))
    return element.tabulate(derivatives, np.ascontiguousarray(X))[..., 0]


def _close_to(box: Array, points: Array) -> Array:
    """Which sets of points (n, v, d) come within their own size of the box."""
    size = spans(points)[:, None]
    return ((points.min(axis=1) - size <= box[1]) & (box[0] <= points.max(axis=1) + size)).all(1)


def _nodal(
    function: dolfinx.fem.Function, cells: Array
) -> tuple[basix.finite_element.FiniteElement, Array]:
    """A discontinuous Lagrange element, and the Function in it: (all cells, nodes, components).

    Only `cells` are filled in. Collective.
    """
    mesh, degree = function.function_space.mesh, function.ufl_element().embedded_superdegree
    space = dolfinx.fem.functionspace(mesh, ("DG", degree, function.ufl_shape or None))
    element, cells = basix.ufl.element("DG", mesh.basix_cell(), degree), cells.astype(np.int32)
    values = np.zeros((*space.dofmap.list.shape, space.dofmap.bs))
    if function.ufl_element().is_symmetric:  # DOLFINx does not interpolate it into full tensors
        found = compile_expression(mesh, function, space.element.interpolation_points)(cells)
        values[cells] = found.reshape(-1, *values.shape[1:])
    else:
        nodal = dolfinx.fem.Function(space, dtype=function.dtype)
        nodal.interpolate(function, cells)
        values[cells] = nodal.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[cells]]
    return element.basix_element, values
