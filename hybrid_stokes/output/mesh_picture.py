"""The picture of a mesh, with the names of its groups. Importing it loads Matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_cdt

from ..mesh.faces import corners
from ..mesh.mesh import Mesh
from ..mesh.to_dolfinx import boundary_sides, facet_corners
from ..support.arrays import Array
from ..support.parallel import together
from .body import Body, Camera, look_at
from .canvas import Picture, drawable, label_lengths, plain, show_body
from .raster import LONGEST, View, covered_pixels, extent

_COLOURS = np.delete(colormaps["tab20"](np.r_[0:20:2, 1:20:2])[:, :3], [7, 17], axis=0)  # no grey
#: With more cells than this, their edges would fill the picture.
_MOST_CELLS = 20_000


class _Groups:
    """Those that get a colour. The largest come first, so that the others are drawn over them."""

    def __init__(self, kind: str, sizes: dict[str, float], members: dict[str, Array]) -> None:
        chosen = sorted(sizes, key=lambda name: -sizes[name])[: len(_COLOURS)]
        self.members = [members[name] for name in chosen]
        self.labels = [
            plain(name)
            if drawable(plain(name))
            else f"row {[*sizes].index(name) + 1} of the report"
            for name in chosen
        ]
        self.title = kind if len(chosen) == len(sizes) else f"the {len(chosen)} largest {kind}"

    def of(self, entities: Array) -> Array:
        """The last group that holds each, or -1."""
        found = np.full(len(entities), -1)
        for index, members in enumerate(self.members):
            found[np.isin(entities, members)] = index
        return found

    def colours(self, image: Array) -> Array:
        return np.vstack([_COLOURS, [0.85] * 3])[np.nan_to_num(image, nan=-1).astype(int)]

    def places(self, view: View, image: Array) -> list[Array]:
        """For each group, points (n, 2) well inside where an image shows it."""
        found = []
        for index in range(len(self.labels)):
            depth = distance_transform_cdt(np.pad(image == index, 1))[1:-1, 1:-1]
            pixels = np.argwhere(depth > depth.max() / 3)[:, ::-1]
            found.append(view.low + (pixels + 0.5) * view.pixel)
        return found


def mesh_picture(mesh: Mesh, survey: dict[str, Any]) -> Picture | None:
    """A row for the boundaries, and one for the regions if they divide the mesh. Collective.

    Rank 0 gets it, and the others None.
    """
    pieces = mesh._pieces
    areas = {name: entry["area"] for name, entry in survey["boundaries"].items()}
    volumes = {name: entry["volume"] for name, entry in survey["regions"].items()}
    facets, piece, local = boundary_sides(pieces)
    sides, keys = np.column_stack([piece, local]), _side_keys(facets, piece)
    boundaries = _Groups("boundaries", areas, {g.name: keys[g.holds(sides)] for g in pieces.groups})
    regions = _Groups("regions", volumes, {g.name: g.cells for g in pieces.regions})
    divided = any(entry["cells"] < mesh.num_cells for entry in survey["regions"].values())
    rows = [boundaries, regions][: 1 + divided]
    return (_flat if mesh.dim == 2 else _solid)(mesh, rows)


def _side_keys(facets: Array, piece: Array) -> Array:
    """They tell the two sides of a baffle apart."""
    return (piece.astype(np.int64) << 32) + facets


def _solid(mesh: Mesh, rows: list[_Groups]) -> Picture | None:
    def paint(facets: Array, piece: Array, _: Array) -> Array:
        entities = _side_keys(facets, piece), mesh._pieces.cell[piece]
        return np.array([groups.of(each) for groups, each in zip(rows, entities, strict=False)])

    camera = Camera.on(mesh.dolfinx)
    walls, cameras = boundary_sides(mesh._pieces), (camera, camera.opposite())
    bodies: list[Body] = [look_at(mesh.dolfinx, each, paint, walls) for each in cameras]
    figure = None
    with together(mesh.comm):
        if mesh.comm.rank == 0:
            figure, grid = _frame(len(rows), 2, camera.view.aspect)
            for layer, (groups, panels) in enumerate(zip(rows, grid, strict=True)):
                for axes, body in zip(panels, bodies, strict=True):
                    show_body(axes, body, groups.colours(body.layers[layer]))
                    _name(axes, groups, groups.places(body.camera.view, body.layers[layer]))
                title = f"{groups.title}, with the near walls cut away"
                _head(panels, groups, title, stretched=camera.stretch.max() > 1)
                panels[1].set_title("from behind and below", loc="left", fontsize=11, pad=12)
    return figure


def _flat(mesh: Mesh, rows: list[_Groups]) -> Picture | None:
    comm, pieces, view = mesh.comm, mesh._pieces, View([0, 1], *extent(mesh.dolfinx), 500_000)
    x, sides = corners(pieces.mesh, slice(len(pieces.cell))), facet_corners(pieces.mesh)

    def gathered(segments: Array) -> Array:
        return np.concatenate(comm.gather(segments) or [segments])

    facets, piece, local = boundary_sides(pieces)
    outline = x[piece[:, None], sides[local]]
    shown = rows[0].of(_side_keys(facets, piece))
    lines = [gathered(outline[shown == index]) for index in range(len(rows[0].members))]
    outline = gathered(outline)
    piece, local = np.nonzero((pieces.side >= 0) & (mesh.num_cells <= _MOST_CELLS))
    edges = gathered(x[piece[:, None], sides[local]])
    piece, pixel, _ = covered_pixels(view, x)
    region = rows[1].of(pieces.cell)[piece] if len(rows) > 1 else np.zeros(len(piece))
    (image,) = view.gathered(comm, pixel, region[None])

    figure = None
    with together(comm):
        if comm.rank == 0:
            figure, grid = _frame(len(rows), 1, view.aspect)
            (x0, y0), (x1, y1), margin = view.low, view.high, 0.06 * view.size / [view.aspect, 1]
            for groups, (axes,) in zip(rows, grid, strict=True):
                fill = 0.95 + 0 * image[..., None] * np.ones(3)
                if groups is not rows[0]:
                    fill = fill * (0.4 + 0.6 * groups.colours(image))
                axes.imshow(np.nan_to_num(fill, nan=1), origin="lower", extent=(x0, x1, y0, y1))
                axes.add_collection(LineCollection([*edges], colors="0.65", linewidths=0.3))
                axes.add_collection(LineCollection([*outline], colors="0.3", linewidths=1))
                axes.set_xlim(x0 - margin[0], x1 + margin[0])
                axes.set_ylim(y0 - margin[1], y1 + margin[1])
                axes.set_aspect(view.size[0] / view.size[1] / view.aspect)
                label_lengths(axes, view)
                _head([axes], groups, groups.title, view.size.max() > LONGEST * view.size.min())
                on_lines = [segments.mean(axis=1) for segments in lines]
                _name(axes, groups, on_lines if groups is rows[0] else groups.places(view, image))
            for colour, segments in zip(_COLOURS, lines, strict=False):
                grid[0, 0].add_collection(LineCollection([*segments], colors=colour, linewidths=3))
    return figure


def _frame(rows: int, columns: int, aspect: float) -> tuple[Picture, Array]:
    width = min(9 / columns, 5.5 * aspect)
    size = columns * (max(width, 3) + 0.8) + 2, rows * (max(width / aspect, 2.5) + 1)
    figure = Picture(figsize=size, dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _head(panels: Sequence[Axes], groups: _Groups, title: str, stretched: bool) -> None:
    """The title and the legend of a row."""
    title = title if groups.labels else "the mesh names no boundary"
    panels[0].set_title(
        title + " (not to scale)" * bool(stretched), loc="left", fontsize=11, pad=12
    )
    patches = [Patch(color=c, label=text) for c, text in zip(_COLOURS, groups.labels, strict=False)]
    if patches:
        where: Any = {"loc": "center left", "bbox_to_anchor": (1.04, 0.5)}
        panels[-1].legend(handles=patches, frameon=False, fontsize=9, **where)


def _name(axes: Axes, groups: _Groups, places: list[Array]) -> None:
    """Write each name near the middle of its places (n, 2), but clear of the other names."""
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    axes.apply_aspect()
    inches = np.divide(axes.bbox.size, axes.figure.dpi) / (high - low)
    taken: list[tuple[Array, float]] = []
    for label, colour, points in [*zip(groups.labels, _COLOURS, places, strict=False)][::-1]:
        if not len(points):
            continue
        at, width = points * inches, 0.08 * len(label) + 0.15
        cost = np.linalg.norm(at - (at.min(axis=0) + at.max(axis=0)) / 2, axis=1)
        for other, its_width in taken:
            cost += 1000 * (np.abs(at - other) < [(width + its_width) / 2, 0.25]).all(axis=1)
        best = cost.argmin()
        taken.append((at[best], width))
        # A name must not hide the whole of a small group.
        lift = 14 * (np.ptp(at, axis=0) < [width, 0.5]).all()
        axes.annotate(
            label, points[best], (0, lift), textcoords="offset points", ha="center", va="center",
            size=9, bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour, "alpha": 0.9},
        )  # fmt: skip
