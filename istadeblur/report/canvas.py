"""Matplotlib without pyplot or a display, in one style."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from istadeblur.files.atomic import atomic_write

# Told apart by the colour-blind too (Okabe and Ito).
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
BLUE, ORANGE = COLOURS[:2]
GREY = "#5b6470"

_STYLE = {
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10.5,
    "figure.dpi": 130,
    "font.size": 9.5,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.bbox": "tight",
    "savefig.pad_inches": 0.12,
    "svg.fonttype": "none",
    "svg.hashsalt": "istadeblur",
}
# For file names in scripts that Matplotlib's own font lacks.
_WIDE_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Droid Sans Fallback")
_PANEL_PIXELS = 750  # across the widest panel; Matplotlib needs much memory to reduce more
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_TURN = threading.Lock()  # Matplotlib's settings are global, and a batch draws from many threads


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Figure]:
    """A figure of so many inches. Draw and render it inside the block."""
    installed = font_manager.get_font_names()
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]
    with _TURN, style.context(["default", {**_STYLE, "font.family": fonts}]):
        yield Figure((width, height), layout="constrained")


def render(figure: Figure, kind: str) -> bytes:
    """`kind` is png, svg or pdf."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, metadata=_UNDATED.get(kind))
    return buffer.getvalue()


@contextmanager
def figure_file(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that is written to `path` when the block ends."""
    with styled_figure(width, height) as figure:
        yield figure
        content = render(figure, path.suffix[1:].lower())
    with atomic_write(path) as file:
        file.write(content)


def draw_picture(axes: Axes, image: Image.Image, title: str) -> None:
    is_sliver = max(image.size) > 20 * min(image.size)
    shown = image.reduce(max(max(image.size) // _PANEL_PIXELS, 1))
    axes.imshow(np.asarray(shown), aspect="auto" if is_sliver else "equal")
    axes.set_title(title)
    axes.set_axis_off()


def panel_height(image: Image.Image, width: float) -> float:
    """The inches that a picture needs at this width, within what a page can hold."""
    return width * float(np.clip(image.height / image.width, 0.25, 1.4))
