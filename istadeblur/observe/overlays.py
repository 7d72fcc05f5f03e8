"""What was added after the blur: bars, frames, captions, filled wedges and date stamps.

No edge of a blurred scene is crisp. So a flat margin that ends in a crisp edge is not the scene,
and nor is a line of crisp marks in a picture that has no others.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Pixels, Shape, Window

Box = tuple[int, int, int, int]  # top, bottom, left, right

_SMALLEST, _LARGEST = 48, 60_000_000  # pixels a side, and in all; a larger picture is not searched
# Levels are shares of the picture's range.
_FLAT = 0.025  # JPEG ripples this much beside an edge
_STEP, _CRISP = 0.04, 4.0  # the least step at a margin's end, and that over the steps further in
_MOST_BAR = 0.4  # of the picture's side
_BARE, _INKED = 0.9, 0.3  # how much of a row is flat: at a bar's two ends, and through its text
_TALLEST_TEXT = 48  # pixels; a bare row as near as this shows that the bar goes on
_MOSTLY = 0.6
_LEAST_WEDGE = 0.2  # of the rows
_FRINGE = 2  # pixels beside an overlay, which resampling and JPEG have mixed with it
_STROKE = 0.3  # how far a stamp's stroke stands out from both sides, at pixel scale
_EVERY_WAY = 0.15  # the fewest such strokes in any direction, over the most
_CELL = 8
_MOST_MARKED = 0.08  # of the cells; with more, the scene itself is sharp
_RIM = 0.3  # stamps lie within this share of the picture from its top or bottom, or a side
_FEWEST_CELLS, _LINE, _FILLED = 6, 2.5, 0.35  # a line of text: its cells, aspect and density


@dataclass(frozen=True)
class Overlays:
    spans: Array  # for each row, the first column of the scene and the one past its last
    stamps: tuple[Box, ...]

    def cover(self, window: Window) -> Array:
        rows, columns = (np.arange(part.start, part.stop) for part in window[-2:])
        covered: Array = (columns < self.spans[rows, :1]) | (columns >= self.spans[rows, 1:])
        for top, bottom, left, right in self.stamps:
            covered |= np.outer(
                (top <= rows) & (rows < bottom), (left <= columns) & (columns < right)
            )
        return covered


def find_overlays(pixels: Pixels) -> Overlays | None:
    """In a picture of (Y, X, channels), as stored."""
    height, width, _ = pixels.shape
    if min(height, width) < _SMALLEST or height * width > _LARGEST:
        return None
    glimpse = pixels[:: -(-height // 128)][:, :: -(-width // 128)]
    if not (glimpse := glimpse[np.isfinite(glimpse)]).size:
        return None
    unit = float(glimpse.max()) - min(float(glimpse.min()), 0) or 1.0
    top, bottom, left, right = (_bar(pixels, side, unit) for side in range(4))
    spans = np.tile([left, width - right], (height, 1))
    spans[:top] = spans[height - bottom :] = 0
    for side in (0, 1):
        if (depths := _wedges(pixels, side, unit)).any():
            spans[:, side] = (
                np.maximum(spans[:, 0], depths),
                np.minimum(spans[:, 1], width - depths),
            )[side]
    overlays = Overlays(spans, ())
    stamps = _stamps(pixels, overlays, unit) if pixels.dtype.kind == "u" else ()
    return Overlays(spans, stamps) if stamps or np.any(spans != [0, width]) else None


def _lines(pixels: Pixels, side: int, count: int) -> Array:
    """The first lines from the top, bottom, left or right, inward and thinned: (line, along)."""
    inward = slice(count) if side % 2 == 0 else slice(None, -count - 1, -1)
    along = slice(None, None, pixels.shape[side < 2] // 1000 + 1)
    lines = pixels[inward, along] if side < 2 else pixels[along, inward].swapaxes(0, 1)
    return np.asarray(lines.mean(-1, dtype=np.float32))


def _bar(pixels: Pixels, side: int, unit: float) -> int:
    """The depth of a bar along one side. Text may cross it, but not its two ends."""
    first = _lines(pixels, side, 1)[0] / unit
    if not np.mean(abs(first - np.median(first)) < _FLAT) > _BARE:
        return 0
    deepest = int(_MOST_BAR * pixels.shape[side > 1])
    lines = _lines(pixels, side, deepest + _TALLEST_TEXT) / unit
    away = abs(lines - np.median(first))
    flat, depth = np.mean(away < _FLAT, 1), 0
    for end in range(1, deepest + 1):
        leaves = away[end + 1] > _STEP  # within a frame, the side bars do not
        is_end = flat[max(end - 2, 0) : end].max() > _BARE and leaves.mean() > _INKED
        if is_end and flat[end + 1 : end + _TALLEST_TEXT].max() < _BARE:
            steps = abs(np.diff(lines[end - 1 : end + 5, leaves], axis=0))
            rise, further = np.median(steps[:2].max(0)), np.median(steps[2:].max(0))
            depth = end + _FRINGE if rise > max(_STEP, _CRISP * further) else depth
        if flat[end] < _INKED:
            break
    bar = slice(depth) if side % 2 == 0 else slice(pixels.shape[side > 1] - depth, None)
    has_text = depth > 2 * _FRINGE and flat[: depth - 2 * _FRINGE].min() < _BARE
    is_print = has_text and not _is_crisp_every_way(pixels[(slice(None), bar)[side < 2 :]] / unit)
    return 0 if is_print else depth


def _wedges(pixels: Pixels, side: int, unit: float) -> Array:
    """For each row, how far a fill of black or white reaches in from the left, or the right."""
    height, width, _ = pixels.shape
    depths, inward = np.zeros(height, int), slice(None, None, 1 - 2 * side)
    rim = pixels[:, -side].mean(-1, dtype=np.float32) / unit
    for fill in (0, 1):
        # Only a file that was rounded or compressed has a fill that is not exact.
        near = _FLAT * (pixels.dtype == np.uint8) + 1e-6
        rows = np.flatnonzero(abs(rim - fill) < near)
        if rows.size < _SMALLEST // 2:
            continue
        reach, rises, further = np.zeros(rows.size, int), [], []
        for number, row in enumerate(rows):
            line = pixels[int(row)][inward].mean(-1, dtype=np.float32) / unit
            reach[number] = end = np.append(abs(line - fill) > 2 * near, True).argmax()
            if 0 < end < width - 6:
                rises.append(abs(line[end + 1] - fill))
                further.append(abs(np.diff(line[end + 1 : end + 6])).max())
        is_crisp = np.array(rises) > np.maximum(2 * _STEP, _CRISP * np.array(further))
        if (
            len(rises) >= _SMALLEST // 2
            and is_crisp.mean() > _MOSTLY
            and _is_straight(rows, reach, pixels.shape)
        ):
            depths[rows] = np.minimum(reach + _FRINGE, width)
    # The fringe of a slanting edge lies above and below it too.
    padded = np.pad(depths, _FRINGE, "edge")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * _FRINGE + 1).max(1))


def _is_straight(rows: Array, reach: Array, shape: Shape) -> bool:
    """Whether the edge runs straight between a few corners, as a cut does and a shadow does not."""
    gap, (height, width, _) = _CELL, shape
    whole = (rows[2 * gap :] - rows[: -2 * gap] == 2 * gap) & (reach[gap:-gap] < width - 6)
    bends = abs(reach[2 * gap :] - 2 * reach[gap:-gap] + reach[: -2 * gap])[whole]
    return bool(np.sum(bends <= _FRINGE) > max(_MOSTLY * bends.size, _LEAST_WEDGE * height))


def _stamps(pixels: Pixels, margins: Overlays, unit: float) -> tuple[Box, ...]:
    height, width, _ = pixels.shape
    rows, columns = height // _CELL, width // _CELL
    marked = np.zeros((rows, columns), bool)
    skip = 2 if rows < 200 else 4  # rows; this runs on every photo, and stamps grow with it
    for start in range(0, rows, 64):
        window = slice(start * _CELL, min(start + 64, rows) * _CELL), slice(0, columns * _CELL)
        band: Array = pixels[window][::skip].astype(np.promote_types(pixels.dtype, np.int8))
        bends = np.abs(2 * band[:, 1:-1] - band[:, :-2] - band[:, 2:]) > _STROKE * unit
        if bends.any():
            crisp = np.pad(bends.any(-1), [(0, 0), (1, 1)]) & ~margins.cover(window)[::skip]
            marked[start : start + 64] = crisp.reshape(-1, _CELL // skip, columns, _CELL).any(
                (1, 3)
            )
    if not _FEWEST_CELLS <= marked.sum() <= _MOST_MARKED * marked.size:
        return ()
    gap = 3 + 2 * (min(rows, columns) // 60)  # between words, which grow with the picture
    labels, _ = ndimage.label(ndimage.maximum_filter(marked, (3, gap + 2)))
    stamps, stamped = [], 0
    for number, box in enumerate(ndimage.find_objects(labels * marked), 1):
        cells, (down, across) = labels[box] * marked[box] == number, box
        is_outer = any(
            part.stop < _RIM * n or part.start > (1 - _RIM) * n
            for part, n in zip(box, marked.shape, strict=True)
        )
        is_line = cells.shape[1] >= _LINE * len(cells) and cells.mean() > _FILLED
        if is_outer and is_line and cells.sum() >= _FEWEST_CELLS:
            sides = down.start - 0.5, down.stop + 0.5, across.start - 1, across.stop + 1
            top, bottom, left, right = (int(_CELL * side) for side in sides)
            if _is_crisp_every_way(pixels[max(top, 0) : bottom, max(left, 0) : right] / unit):
                stamps.append((top, bottom, left, right))
                stamped += cells.sum()
    return tuple(stamps) if stamped > _MOSTLY * marked.sum() else ()


def _is_crisp_every_way(part: Array) -> bool:
    """A shake leaves the strokes that run along it crisp, and only those."""
    counts = []
    for way in ((0, 1), (1, 0), (1, 1), (1, -1)):
        bends = 2 * part - np.roll(part, way, (0, 1)) - np.roll(part, np.negative(way), (0, 1))
        counts.append(np.sum(np.abs(bends[1:-1, 1:-1]).max(-1) > _STROKE))
    return bool(min(counts) >= _EVERY_WAY * max(counts))
