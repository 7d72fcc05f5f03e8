"""A blur that changes over the frame: a grid of PSFs, which fade into each other."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np

from istadeblur import psf as psfs
from istadeblur.arrays import Array, Shape, Window
from istadeblur.imaging.blur import Blur, Boundary
from istadeblur.imaging.measured import in_zoomed_plane
from istadeblur.optim.varying import Varying
from istadeblur.psf import Psf

_ALIKE = 0.5  # PSFs that differ by this share of their size still suit one FFT solve
_SMALLEST_TILE = 3  # PSFs across
_BLOCK = 256
_ROUNDING = 1e-13  # an FFT leaves such weights in empty margins, which would then not be trimmed
# The places that stand for the frame: how far in they lie, and how wide they are. One PSF must
# suit each, or what it leaves unexplained is taken for noise.
_OUT, _PART, _SMALLEST_PLACE, _LARGEST_PLACE = 0.1, 0.25, 160, 640


def centres(frame: Shape, cells: Shape) -> Array:
    """Of the cells, row by row, in half diagonals from the frame's centre."""
    shares = (np.array(list(np.ndindex(*cells))) + 0.5) / cells - 0.5
    return np.asarray(shares * frame * 2 / math.hypot(*frame))


@dataclass(frozen=True)
class Field(Blur):
    """Each of `psfs` holds at the centre of its cell. `psf` is the widest of them."""

    psfs: Array = field(default_factory=lambda: np.ones((1, 1, 1, 1)))  # (rows, columns, Y, X)
    frame: tuple[int, int] = (1, 1)  # the size of all the cells together
    corner: tuple[int, int] = (0, 0)  # where a cut-out picture starts in the frame
    fringes: tuple[float, float] = (0, 0)  # how much larger red and blue are drawn than green
    name: str = ""

    @classmethod
    def of(
        cls, grid: Array, frame: Shape, words: str, fringes: tuple[float, float] = (0, 0)
    ) -> Self:
        grid = grid / grid.sum((2, 3), keepdims=True)
        grid = psfs.trim(grid * (np.abs(grid) > _ROUNDING))
        room = math.ceil(max(map(abs, fringes)) * max(frame) / 2)
        grid = np.pad(grid, [(0, 0), (0, 0), (room, room), (room, room)])
        widest = min(grid.reshape(-1, *grid.shape[2:]), key=lambda weights: np.sum(weights**2))
        typical = Psf(widest, "field", f"{words}, {grid.shape[0]} x {grid.shape[1]} PSFs")
        return cls(typical, 1, grid, (frame[0], frame[1]), (0, 0), fringes, words)

    @property
    def central(self) -> Array:
        return self.at(tuple(np.array(self.frame) // 2 - self.corner)).psf.weights

    @classmethod
    def sampling(
        cls,
        psf_at: Callable[[float, float], Array],
        frame: Shape,
        cells: Shape,
        words: str,
        fringes: tuple[float, float] = (0, 0),
    ) -> Self:
        """`psf_at` takes a place in half diagonals from the centre, and gives one shape."""
        psfs = np.array([psf_at(*place) for place in centres(frame, cells)])
        return cls.of(psfs.reshape(*cells, *psfs.shape[1:]), frame, words, fringes)

    def operator(self, grid: Shape, origin: Shape) -> Varying:
        down, across = (self._shares(axis, origin[axis] + np.arange(grid[axis])) for axis in (0, 1))
        rows, columns = down.any(0), across.any(0)
        return Varying(self._in_colour[rows][:, columns], down[:, rows], across[:, columns])

    def squared_mtf(self, grid: Shape, origin: Shape) -> Array:
        return self.operator(grid, origin).squared_mtf

    def at(self, place: Shape) -> Blur:
        [down], [across] = (self._shares(axis, np.array([place[axis]])) for axis in (0, 1))
        weights = np.tensordot(np.outer(down, across), self.psfs, 2)
        return Blur(replace(self.psf, weights=weights))

    def in_channel(self, channel: int, count: int) -> Self:
        if count != 3 or not any(self.fringes):
            return self
        return replace(self, psfs=self._in_colour[:, :, channel], fringes=(0, 0))

    def cut(self, top: int, left: int) -> Self:
        return replace(self, corner=(self.corner[0] + top, self.corner[1] + left))

    def zoomed(self, zoom: float) -> Self:
        top, left, *frame = (round(zoom * n) for n in (*self.corner, *self.frame))
        grid = in_zoomed_plane(self.psfs, zoom)
        return self.of(grid, tuple(frame), self.name, self.fringes).cut(top, left)

    def places(self, shape: Shape) -> list[Window]:
        """The blur matters most towards the corners."""
        side = max(min(round(_PART * min(shape)), _LARGEST_PLACE), _SMALLEST_PLACE)
        starts = [{max(int(share * (n - side)), 0) for share in (_OUT, 1 - _OUT)} for n in shape]
        return [
            (slice(y, min(y + side, shape[0])), slice(x, min(x + side, shape[1])))
            for y, x in itertools.product(*map(sorted, starts))
        ]

    @functools.cached_property
    def even_over(self) -> float:
        sizes, spans = np.linalg.norm(self.psfs, axis=(2, 3)), [math.inf]
        for axis, count in enumerate(self.psfs.shape[:2]):
            steps = np.linalg.norm(np.diff(self.psfs, axis=axis), axis=(2, 3))
            if steps.any():
                usual = np.mean(steps / sizes.take(range(count - 1), axis))
                spans.append(float(_ALIKE / usual * self.frame[axis] / count))
        # No tile is that small, so smaller ones would only add their overlaps.
        return min(spans) if min(spans) > _SMALLEST_TILE * max(self.psfs.shape[2:]) else math.inf

    def apply(self, sharp: Array, boundary: Boundary, origin: Shape) -> Array:
        """Block by block, since a small block needs few convolutions."""
        mode = "wrap" if boundary.wraps else "symmetric"
        mode = mode if boundary.wraps or boundary.mirrors or boundary.is_open else "constant"
        reach = max(self.psfs.shape[2:]) // 2
        padded = np.pad(sharp, [(0, 0), (reach, reach), (reach, reach)], cast("Any", mode))
        blurred, side = np.empty_like(sharp), max(_BLOCK, 8 * reach)
        for top, left in itertools.product(*(range(0, n, side) for n in sharp.shape[1:])):
            part = padded[:, top : top + side + 2 * reach, left : left + side + 2 * reach]
            operator = self.operator(
                part.shape[1:], (origin[0] + top - reach, origin[1] + left - reach)
            )
            rows, columns = (slice(reach, n - reach) for n in part.shape[1:])
            blurred[:, top : top + side, left : left + side] = operator.forward(part)[
                :, rows, columns
            ]
        return blurred

    def _shares(self, axis: int, pixels: Array) -> Array:
        """(pixels, nodes): linear between the centres, and level beyond the outer ones."""
        count = self.psfs.shape[axis]
        at = (pixels + self.corner[axis] + 0.5) * count / self.frame[axis] - 0.5
        distances = np.abs(np.clip(at, 0, count - 1)[:, None] - np.arange(count))
        return np.asarray(np.maximum(1 - distances, 0))

    @functools.cached_property
    def _in_colour(self) -> Array:
        """(rows, columns, channels, Y, X), with one channel if the colours agree."""
        if not any(self.fringes):
            return self.psfs[:, :, None]
        from scipy import ndimage  # slow to import

        coloured = np.repeat(self.psfs[:, :, None], 3, 2)
        for node in np.ndindex(*self.psfs.shape[:2]):
            out = ((np.array(node) + 0.5) / self.psfs.shape[:2] - 0.5) * self.frame
            for channel, growth in zip((0, 2), self.fringes, strict=True):
                moved = ndimage.shift(self.psfs[node], growth * out, mode="grid-constant")
                coloured[*node, channel] = moved / moved.sum()
        return coloured
