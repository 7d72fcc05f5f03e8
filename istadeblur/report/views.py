"""What the page's slider can show: the whole plane, details of a large one, cuts of a volume."""

from dataclasses import dataclass

from istadeblur.arrays import Window
from istadeblur.report.plane import Pair, Plane, around

_DETAIL = (640, 960)
_CUT = (256, 1024)  # the most planes, and pixels along them


@dataclass(frozen=True)
class View:
    label: str
    pair: Pair
    note: str
    is_reduced: bool = False
    # The input's pixels that it shows, in the file's frame: left, top, width and height.
    shows: tuple[int, int, int, int] | None = None
    # Where a detail lies in the whole: left, top, width and height, as shares of it.
    box: tuple[float, float, float, float] | None = None


def choose_views(plane: Plane, details: int) -> list[View]:
    height, width = plane.result.pixels.shape[-3:-1]
    size, step = f"{width} x {height} pixels", plane.reduction
    shows = (*plane.observation.corner[::-1], plane.shape[1], plane.shape[0])
    if step == 1:
        views = [View("Whole", plane.overview, f"{size}.", shows=shows)]
    else:
        note = f"{size}, reduced {step} times. The details show every pixel."
        views = [View("Whole", plane.overview, note, is_reduced=True, shows=shows)]
        windows = plane.liveliest(_DETAIL, details)
        views += [_detail(plane, number, window) for number, window in enumerate(windows, 1)]
    return views + ([_cut(plane, 1), _cut(plane, 2)] if plane.depth else [])


def _detail(plane: Plane, number: int, window: Window) -> View:
    (rows, columns), (height, width) = window, plane.shape
    x, y, across, down = columns.start, rows.start, _length(columns), _length(rows)
    note = f"{across} x {down} pixels of the input, from column {x} and row {y} of the whole."
    top = height - rows.stop if plane.observation.rows_run_upward else y
    box = x / width, top / height, across / width, down / height
    shows = x + plane.observation.corner[1], y + plane.observation.corner[0], across, down
    return View(f"Detail {number}", plane.crop(window), note, box=box, shows=shows)


def _length(part: slice) -> int:
    return int(part.stop - part.start)


def _cut(plane: Plane, across: int) -> View:
    """Through the middle of the volume, at one row (`across` is 1) or at one column (2)."""
    shape = plane.observation.shape(plane.index)
    lengths = [_CUT[0], *(1 if axis == across else _CUT[1] // plane.factor for axis in (1, 2))]
    window = tuple(around(n // 2, length, n) for n, length in zip(shape, lengths, strict=True))
    label, line = ("XZ", "row") if across == 1 else ("YZ", "column")
    note = f"A cut along the middle {line}. Depth goes down, one pixel to a plane."
    return View(label, plane.section(window, across), note)
