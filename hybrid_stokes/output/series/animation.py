"""flow.gif: the vorticity of a 2D run, frame by frame. Importing it loads Matplotlib."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ...solvers.stepping.interval import Interval
from ...support.arrays import Array
from ..canvas import Picture, label_lengths, short_ticks
from ..raster import LONGEST, View
from .frames import pixels_path

NAME = "flow.gif"
#: The writer holds all that it shows in memory.
_MOST_FRAMES = 200
_COLOURS = colormaps["RdBu_r"].resampled(201).with_extremes(bad="0.6")


def write_animation(
    path: Path, folder: Path, view: View, interval: Interval, times: Sequence[float]
) -> None:
    """From the pixels of the frames in `folder`; any that are gone or cut short are left out."""
    numbers = np.unique(np.linspace(0, len(times) - 1, _MOST_FRAMES).round().astype(int))
    paths = [(interval.text(interval.at(times[n]), 4), pixels_path(folder, n)) for n in numbers]
    shown = [(time, path) for time, path in paths if _is_whole(path)]
    if shown:
        first, *others = _images(view, shown)
        first.save(path, save_all=True, append_images=others, duration=80, loop=0, optimize=False)


def _is_whole(path: Path) -> bool:
    try:
        return _pixels(path).ndim == 2
    except (OSError, EOFError, ValueError):
        return False


def _pixels(path: Path) -> Array:
    return np.load(path, allow_pickle=False)


def _images(view: View, shown: list[tuple[str, Path]]) -> Iterator[Image.Image]:
    # The walls' vorticity is far above that of the flow.
    peaks = [np.nanpercentile(np.abs(_pixels(path)[::3, ::3]), 95) for _, path in shown]
    limit = float(np.percentile(peaks, 90)) or 1.0
    width = min(7.5, 4.6 * view.aspect**0.5, 5.5 * view.aspect)
    height = width / view.aspect
    size = np.array([max(width, 2.5) + 2.1, height + 1])
    figure = Picture(figsize=tuple(size), dpi=100)
    boxes = (0.8, 0.55, width, height), (width + 0.95, 0.55, 0.15, height)
    axes, bar = (figure.add_axes(tuple(np.divide(box, np.tile(size, 2)))) for box in boxes)
    (x0, y0), (x1, y1) = view.low, view.high
    image = axes.imshow(
        np.zeros((1, 1)), _COLOURS, vmin=-limit, vmax=limit, origin="lower", aspect="auto",
        extent=(x0, x1, y0, y1), interpolation="nearest", interpolation_stage="data",
    )  # fmt: skip
    label_lengths(axes, view)
    figure.colorbar(image, cax=bar, extend="both")
    bar.set_ylabel(short_ticks(bar.yaxis, -limit, limit, "vorticity"))
    title, canvas = axes.set_title("", loc="left", fontsize=11), FigureCanvasAgg(figure)
    canvas.draw()
    background, palette = canvas.copy_from_bbox(figure.bbox), Image.new("P", (1, 1))
    greys = np.repeat(np.linspace(0, 255, 52), 3)
    palette.putpalette(
        np.append(255 * _COLOURS(np.arange(201))[:, :3], greys).astype(np.uint8).tobytes()
    )
    stretched = " (not to scale)" * bool(view.size.max() > LONGEST * view.size.min())
    for time, path in shown:
        canvas.restore_region(background)
        image.set_data(_pixels(path))
        title.set_text(f"t = {time}{stretched}")
        axes.draw_artist(image)
        axes.draw_artist(title)
        colours = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
        yield colours.quantize(palette=palette, dither=Image.Dither.NONE)
