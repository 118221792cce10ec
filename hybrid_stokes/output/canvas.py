"""What all pictures share. Importing it loads Matplotlib."""

import io
import math
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from ..support.arrays import Array
from ..support.text import printable
from .body import Body
from .raster import View

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Picture(Figure):
    """A Figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            FigureCanvasAgg(self).print_png(buffer, pil_kwargs={"compress_level": 2})
        return buffer.getvalue()


def plain(name: str) -> str:
    """A user's name as a label. Matplotlib reads $ as mathematics, and hides a leading _."""
    name = printable(name if len(name) <= 40 else f"{name[:18]}…{name[-21:]}")
    return " " * name.startswith("_") + name.replace("$", r"\$")


def drawable(text: str) -> bool:
    """Whether Matplotlib's font has all its letters."""
    return set(map(ord, text)) <= get_font(findfont(FontProperties())).get_charmap().keys()


def short_ticks(axis: Axis, low: float, high: float, name: str, size: float = 0) -> str:
    """Label an axis in a few digits, and return what those labels are, such as x / 10⁻⁶.

    Axes of the same `size` have the same unit.
    """
    span = high - low
    origin = 0.0
    if span and max(abs(low), abs(high)) > 1000 * span:
        origin = round(low, -math.ceil(math.log10(span)))
    size = max(size, abs(low - origin), abs(high - origin))
    power = 0 if 0.05 <= size < 1e4 or not size else 3 * math.floor(math.log10(1.1 * size) / 3)
    axis.set_major_formatter(
        lambda x, _: f"{round((x - origin) / 10**power, 9) + 0:.5g}".replace("-", "−")
    )
    if origin:
        name = f"{name} {'+' if origin < 0 else '−'} {abs(origin):.12g}"
        name = f"({name})" if power else name
    return f"{name} / 10{str(power).translate(_RAISED)}" if power else name


def label_lengths(axes: Axes, view: View) -> None:
    """The ticks and names of a plane's two axes."""
    for axis, index in zip((axes.xaxis, axes.yaxis), view.axes, strict=True):
        size = min(view.size.max(), 30 * (view.high - view.low)[index])
        axis.set_label_text(
            short_ticks(axis, view.low[index], view.high[index], "xyz"[index], size)
        )


def show_body(axes: Axes, body: Body, colours: Array) -> None:
    """The body in these colours (rows, columns, 3), and the directions of the axes."""
    image = np.where(np.isnan(body.light)[..., None], 1, colours * body.light[..., None])
    image[body.near_edges] = 0.3 * image[body.near_edges] + 0.15
    image[body.light == 0] = 0.15
    (x0, y0), (x1, y1) = body.camera.view.low, body.camera.view.high
    axes.imshow(image, origin="lower", extent=(x0, x1, y0, y1), interpolation="hanning")
    axes.set_axis_off()
    axes.set_autoscale_on(False)
    corner: Any = axes.transAxes
    inches = axes.figure.dpi_scale_trans + ScaledTranslation(0, 0, corner)
    for name, direction in zip("xyz", body.camera.rotation[:2].T, strict=True):
        start, step = np.array([-0.35, 0.0]), direction / np.hypot(*direction)
        end = start + 0.25 * direction
        line = Line2D(*np.transpose([start, end]), c="k", lw=0.8, transform=inches, clip_on=False)
        axes.add_artist(line)
        x, y = end + 0.08 * step
        axes.text(x, y, name, ha="center", va="center", size=9, transform=inches)
