"""What all pictures share. Importing it loads Matplotlib."""

import io
import warnings

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..support.text import printable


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
