"""The one forward model: `blur` makes test data with it, and `restore` inverts it."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from istadeblur.arrays import Array, Shape, Window
from istadeblur.fourier import fast_grid
from istadeblur.imaging.measured import in_zoomed_plane
from istadeblur.optim.operators import Bordered, Convolution
from istadeblur.optim.problem import Operator
from istadeblur.psf import Psf

Sides = tuple[bool, bool]  # whether the scene goes on before a stretch of pixels, and after it


@dataclass(frozen=True)
class Boundary:
    """What lies past the frame: more of the scene, its other side, its mirror image, or zero."""

    is_open: bool = False
    wraps: bool = False
    mirrors: bool = False


OPEN, MIRROR, ZERO = Boundary(is_open=True), Boundary(mirrors=True), Boundary()
BOUNDARIES = {"unknown": OPEN, "reflect": MIRROR, "periodic": Boundary(wraps=True)}
BOUNDARIES["zero"] = BOUNDARIES["valid"] = ZERO  # `valid` then cuts what the zeros touch


@dataclass(frozen=True)
class Forward:
    operator: Operator
    margins: list[tuple[int, int]]  # of x, which are solved for but not observed
    frame: Window  # where the picture lies in x, and in A x
    grid: Shape  # of A x
    origin: Shape  # where the grid's first pixel lies in the sharp picture

    def on_grid(self, x: Array) -> Array:
        """With what a fixed border puts around it."""
        return self.operator.extend(x) if isinstance(self.operator, Bordered) else x

    def to_blocks(self, window: Window, side: int, least: int = 0) -> list[tuple[int, int]]:
        """Margins out to whole blocks. They lie as in the whole picture, so that tiles agree."""
        return [
            (least + (at + part.start - least) % side, least + -(at + part.stop + least) % side)
            for part, at in zip(window, self.origin, strict=True)
        ]


@dataclass(frozen=True)
class Blur:
    """One PSF for the whole frame, after which each pixel averages `factor` x `factor` others.

    Another kind overrides `operator`, which must keep a flat picture flat. Its `psf` is a typical
    one, and as wide as any.
    """

    psf: Psf
    factor: int = 1
    is_convolution: ClassVar[bool] = True

    def operator(self, grid: Shape, origin: Shape) -> Operator:
        """A on a periodic grid, whose first pixel lies at `origin` in the sharp picture."""
        return Convolution(self.footprint, grid)

    def squared_mtf(self, grid: Shape, origin: Shape) -> Array:
        """The most of each frequency's power that any place on that grid passes."""
        return Convolution(self.footprint, grid).squared_mtf

    def at(self, place: Shape) -> "Blur":
        """The blur of one place, for everywhere."""
        return self

    def cut(self, top: int, left: int) -> Self:
        """For the part of the picture that starts there."""
        return self

    def zoomed(self, zoom: float) -> "Blur":
        """For the picture at `zoom` times its width and height."""
        return Blur(replace(self.psf, weights=in_zoomed_plane(self.psf.weights, zoom)))

    def in_channel(self, channel: int, count: int) -> Self:
        """For one of so many colours alone."""
        return self

    def places(self, shape: Shape) -> list[Window]:
        """Parts with about one PSF, any of which may stand for the whole. None if all is one."""
        return []

    def whole(self) -> Array:
        """The weights to save, which give this blur again."""
        return self.psf.weights

    @property
    def only_spreads(self) -> bool:
        """Undoing it is deblurring and no more, which is all that the judge and networks know."""
        return self.is_convolution and self.factor == 1 and self.psf.spreads_points

    @property
    def is_achromatic(self) -> bool:
        return self.in_channel(0, 3) is self

    @property
    def even_over(self) -> float:
        """Pixels, over which the PSF changes little."""
        return math.inf

    @property
    def factors(self) -> Shape:
        """How much larger the sharp picture is, on each axis."""
        return (1,) * (self.psf.weights.ndim - 2) + (self.factor,) * 2

    @property
    def observed(self) -> Window:
        """The pixels of A x that the picture holds: one in each block."""
        return ..., *[slice((self.factor - 1) // 2, None, self.factor)] * 2

    @functools.cached_property
    def footprint(self) -> Array:
        """The PSF, and then the block that one pixel averages."""
        weights, factor = self.psf.weights, self.factor
        for axis in (-2, -1) if factor > 1 else ():
            # Two even lengths have their centres one place past the middle of their convolution.
            is_even = (weights.shape[axis] | factor) % 2 == 0
            block = np.pad(np.full(factor, 1 / factor), (0, is_even))
            weights = np.apply_along_axis(np.convolve, axis, weights, block)
        return weights

    def forward(
        self,
        shape: Shape,
        boundary: Boundary,
        origin: Shape,
        sides: Sequence[Sides],
        is_tight: bool = False,
    ) -> Forward:
        """The model of a part of the sharp picture, of `shape` and at `origin`.

        On a tight grid, opposite sides share one margin: what lies there lights both, one faintly.
        """
        is_grid, reach = boundary.is_open or boundary.wraps, self.footprint.shape
        spans = [m // 2 + 1 if is_tight and is_grid else m for m in reach]
        margins = [_margins(*axis, is_grid) for axis in zip(shape, spans, sides, strict=True)]
        frame = tuple(slice(a, a + n) for (a, _), n in zip(margins, shape, strict=True))
        padded = tuple(n + sum(pair) for n, pair in zip(shape, margins, strict=True))
        room = tuple(n + m // 2 * 2 for n, m in zip(padded, reach, strict=True))
        grid = padded if is_grid else fast_grid(room)
        origin = tuple(o - f.start for o, f in zip(origin, frame, strict=True))
        inner = self.operator(grid, origin)
        operator = inner if is_grid else Bordered(inner, grid, padded, boundary.mirrors)
        return Forward(operator, margins, frame, grid, origin)

    def apply(self, sharp: Array, boundary: Boundary, origin: Shape) -> Array:
        """A x for (channels, *space). Past an open frame, a mirror image stands in."""
        shape, boundary = sharp.shape[1:], MIRROR if boundary.is_open else boundary
        forward = self.forward(shape, boundary, origin, [(False, False)] * len(shape))
        return forward.operator.forward(sharp)[:, *forward.frame]


def _margins(n: int, reach: int, sides: Sides, is_grid: bool) -> tuple[int, int]:
    before, after = (reach - 1) // 2 * sides[0], reach // 2 * sides[1]
    if is_grid and before + after:
        spare = fast_grid((n + before + after,))[0] - n - before - after
        return before + spare // 2, after + spare - spare // 2
    return before, after
