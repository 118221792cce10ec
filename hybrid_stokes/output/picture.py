"""The picture of a flow: speed with streamlines, beside pressure. Importing it loads Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..results.stream_function import CUT
from ..support.arrays import Array
from .body import Body
from .canvas import Picture, label_lengths, short_ticks, show_body
from .raster import LONGEST, View

_STREAMLINES = 16


def draw(view: View, image: Array, viscosity: float, body: Body | None) -> Picture:
    """From the pixels (components, rows, columns) of u, p and, in 2D, ψ. In 3D, p is on a body."""
    d = len(view.low)
    u, p, speed = image[:d], image[d], np.sqrt((image[:d] ** 2).sum(axis=0))
    fastest, highest = (np.nanmax(np.abs(field), initial=0) for field in (speed, p))
    # Round-off in the larger of the two forces is all that the smaller can show.
    viscous = viscosity * fastest / view.size.min()
    moving = viscous > 1e-14 * highest
    title = (
        ("speed and streamlines" if d == 2 else "speed") if moving else "speed: zero to round-off"
    )

    figure, (left, right, *third) = _frame(view, body)
    noise = 1e-10 * max(viscous, highest)
    _paint(left, view, speed, title, "viridis", (0, fastest) if moving else (0, 0))
    _paint(right, view, p, "pressure", "coolwarm", _limits(p, noise))
    if body:
        _paint_body(third[0], view, body, _limits(body.layers[0], noise))
    if moving:
        places = _streamlines(left[0], view, image[3], speed) if d == 2 else _spread(view)
        _arrows(left[0], view, u, places, fastest)
    return figure


def _frame(view: View, body: Body | None) -> tuple[Picture, list[tuple[Axes, Axes]]]:
    """Two panels, and one for a body, each with the axes of its colour bar. Lengths are inches."""
    stacked = view.aspect > 1.7
    width = min(8.0, 4.6 * view.aspect**0.5) if stacked else min(4.0, 5.5 * view.aspect)
    sizes = [(width, width / view.aspect)] * 2
    if body:
        aspect = body.camera.view.aspect
        height = min(width / aspect, 4.5) if stacked else min(width / view.aspect, 4.5 / aspect)
        sizes.append((height * aspect, height))
    panels = np.maximum(sizes, [1.9, 0]) + np.array([2.0, 1.05])
    size = np.where([not stacked, stacked], panels.sum(axis=0), panels.max(axis=0))
    figure, result, (x, top) = Picture(figsize=tuple(size), dpi=100), [], (0, size[1])
    for (width, height), panel in zip(sizes, panels, strict=True):
        y = top - panel[1] + 0.5
        boxes = (x + 0.8, y, width, height), (x + width + 0.95, y, 0.15, height)
        axes, bar = (figure.add_axes(tuple(np.divide(box, np.tile(size, 2)))) for box in boxes)
        result.append((axes, bar))
        x, top = (x, top - panel[1]) if stacked else (x + panel[0], top)
    return figure, result


def _limits(field: Array, noise: float) -> tuple[float, float]:
    """The range of the colours. Peaks at singular corners are left out of it."""
    values = field[np.isfinite(field)]
    least, low, high, most = np.percentile(values, [0, 2, 98, 100]) if len(values) else np.zeros(4)
    if most - least <= noise:
        return (0, 0) if abs(most) <= noise else (most, most)
    return (low, high) if noise < high - low < (most - least) / 3 else (least, most)


def _paint(
    panel: tuple[Axes, Axes],
    view: View,
    field: Array,
    title: str,
    colours: str,
    limits: tuple[float, float],
) -> None:
    axes, bar = panel
    scale, field = _colour_bar(bar, field, title.split()[0].strip(":"), colours, limits)
    (x0, y0), (x1, y1) = view.low[view.axes], view.high[view.axes]
    norm: Any = scale.norm
    axes.imshow(
        field, colours, norm, origin="lower", extent=(x0, x1, y0, y1),
        aspect="auto", interpolation="nearest", interpolation_stage="data",
    )  # fmt: skip

    for normal in set(range(len(view.low))) - set(view.axes):
        unit = view.size.max()
        title += f" at {'xyz'[normal]} = {round(view.low[normal] / unit, 9) * unit + 0.0:.4g}"
    if view.size.max() > LONGEST * view.size.min():
        title += " (not to scale)"
    # Fixed places spare Matplotlib from laying out every tick several times.
    axes.set_title(title, loc="left", y=1, pad=15, fontsize=11)
    width, height = np.divide(axes.bbox.size, axes.figure.dpi)
    axes.set_facecolor("0.93")
    label_lengths(axes, view)
    axes.xaxis.set_label_coords(0.5 * (width > 1.5), -0.28 / height)
    axes.yaxis.set_label_coords(-0.6 / width, 0.5)
    axes.locator_params(axis="x", nbins=int(np.clip(width, 1, 5)))
    axes.locator_params(axis="y", nbins=int(np.clip(2 * height, 2, 4)))
    axes.set_autoscale_on(False)


def _paint_body(
    panel: tuple[Axes, Axes], view: View, body: Body, limits: tuple[float, float]
) -> None:
    axes, bar = panel
    scale, p = _colour_bar(bar, body.layers[0], "pressure", "coolwarm", limits)
    show_body(axes, body, scale.to_rgba(p)[..., :3])
    frame = np.tile(view.low, (5, 1))
    frame[[1, 2], view.axes[0]], frame[[2, 3], view.axes[1]] = view.high[view.axes]
    axes.plot(*body.camera.project(frame)[:, :2].T, "k--", linewidth=0.7)
    title = "pressure on the boundary" + " (not to scale)" * bool(body.camera.stretch.max() > 1)
    axes.set_title(title, loc="left", y=1, pad=15, fontsize=11)
    axes.annotate(
        "near walls cut away; slice dashed", (0, 0), (5, -20), "axes fraction", "offset points",
        size=9, color="0.3",
    )  # fmt: skip


def _colour_bar(
    bar: Axes, field: Array, name: str, colours: str, limits: tuple[float, float]
) -> tuple[ScalarMappable, Array]:
    """The scale, and the field without its round-off if the limits are equal."""
    low, high = limits
    flat = low == high
    if flat:
        field, high = field * 0 + low, low + (abs(low) or 1)
    scale = ScalarMappable(Normalize(low, high), colours)
    clipped = bool((field < low).any()) + 2 * bool((field > high).any())
    extend: Any = ("neither", "min", "max", "both")[clipped]
    bar.figure.colorbar(scale, cax=bar, extend=extend, ticks=limits[:1] if flat else None)
    if not flat:
        bar.locator_params(axis="y", nbins=4)
    symbol = {"speed": "|u|", "pressure": "p"}[name]
    unit = short_ticks(bar.yaxis, *limits, symbol)
    bar.set_title("", y=1)
    bar.xaxis.set_visible(False)
    bar.set_ylabel("" if unit == symbol else unit)
    bar.yaxis.set_label_coords(5, 0.5)
    return scale, field


def _streamlines(axes: Axes, view: View, psi: Array, speed: Array) -> Array:
    """Draw contours of ψ, and return a point (n, 2) on each, in pixels."""
    low, high = np.nanmin(psi), np.nanmax(psi)
    smooth = psi.copy()
    for axis, step in enumerate(view.pixel[::-1]):
        # ψ steps across thin walls, and across the cut from a hole that fluid leaves.
        jump = np.abs(np.diff(psi, axis=axis, append=np.nan))
        smooth[jump > 3 * step * np.fmax(speed, np.roll(speed, -1, axis)) + CUT * (high - low)] = (
            np.nan
        )
    levels = low + (high - low) * (np.arange(_STREAMLINES) + 0.5) / _STREAMLINES
    if not (np.diff(levels) > 0).all():
        return np.zeros((0, 2))
    x, y = (view.low[a] + (np.arange(view.counts[a]) + 0.5) * view.pixel[a] for a in (0, 1))
    contours = axes.contour(x, y, smooth, levels, colors="white", linewidths=0.7, linestyles="-")
    lines = [(line - view.low) / view.pixel - 0.5 for level in contours.allsegs for line in level]
    long = [line for line in lines if len(line) > 40]
    return np.reshape([line[len(line) * (1 + i % 3) // 4] for i, line in enumerate(long)], (-1, 2))


def _spread(view: View) -> Array:
    """Points (n, 2) on a coarse grid, in pixels."""
    columns, rows = (np.arange(12, count, 24) for count in view.counts)
    return np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)


def _arrows(axes: Axes, view: View, u: Array, places: Array, fastest: float) -> None:
    """Arrows of one length, that show which way the flow goes within the plane."""
    column, row = np.rint(places).astype(int).T
    along = u[:, row, column][view.axes]
    shown = np.hypot(*along) > 1e-3 * fastest
    direction = along[:, shown] / view.pixel[:, None]
    x, y = (view.low[view.axes] + (places[shown] + 0.5) * view.pixel).T
    if shown.any():
        axes.quiver(
            x, y, *(direction / np.hypot(*direction)), color="white", pivot="middle",
            units="inches", width=0.01, headwidth=6, headlength=7, headaxislength=6,
            scale_units="inches", scale=13 if len(u) == 2 else 6,
        )  # fmt: skip
