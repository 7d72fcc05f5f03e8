"""A PSF of any shape, traced from coarse to fine. No one start finds every shake."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate.cartoon import EdgeTracer
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.lights import LightTracer
from istadeblur.estimate.pyramid import ZOOM, Pyramid
from istadeblur.estimate.support import (
    centred,
    heaviest_window,
    with_margin,
    without_specks,
    zoomed,
)

COARSEST = 9  # pixels that a start's kernel spans at its first level
ROUGH = 46  # and at the level where it is first judged; finer ones show more grain than blur
SMALL = 36  # starts with no larger a kernel than this are tried on any picture
ROOMY = 3  # times a PSF's length; with more room, a start seldom finds it best
FINEST = 150  # a PSF this long is not refined further, only enlarged
FINEST_IF_LARGE = 64  # a large photo holds only grain beyond that
GROWTH = 4  # pixels that a PSF may grow on each side, at each level
CROP_SIDE, CROP_PIXELS = 140, 60_000  # for a short PSF; both grow with a long one
COLOUR_CROPS = 2 * CROP_SIDE, 6 * CROP_PIXELS  # within which those are chosen among the colours


Follow = Callable[[Sample, Array, float], Array]


@dataclass(frozen=True)
class Clue:
    """What a PSF is traced from."""

    name: str
    follow: Follow
    refine: Follow  # once the PSF is roughly right; finer scales hold more noise
    with_lights: bool = False
    in_colour: bool = False  # until it is refined, since JPEG keeps colour only coarsely


_ON_PAPER = EdgeTracer(40.0, 0.5, first_price=1.5, last_price=0.15, alternations=10, on_paper=True)
_GENTLY = EdgeTracer(last_price=1.0, alternations=4, momentum=0.3)
EDGES = Clue("edges", EdgeTracer(), _GENTLY)
COLOURS = Clue("colours", EdgeTracer(), _GENTLY, in_colour=True)
INK = Clue("ink", _ON_PAPER, replace(_ON_PAPER, ridge=0.12), with_lights=True)
LIGHTS = Clue("lights", LightTracer(), LightTracer(), with_lights=True)


@dataclass(frozen=True)
class Start:
    clue: Clue
    kernel_size: int  # pixels; a search finds a PSF best when it has little room to spare
    as_light: bool = False

    def suits(self, length: int) -> bool:
        return length <= self.kernel_size <= ROOMY * length


STARTS = (
    *(Start(EDGES, size) for size in (18, 48, 90, 170)),
    *(Start(EDGES, size, as_light=True) for size in (36, 72, 140, 280)),
    *(Start(COLOURS, size) for size in (130, 260)),
    Start(INK, 48),
    Start(INK, 80, as_light=True),
    *(Start(LIGHTS, size, as_light=True) for size in (30, 60, 130, 280)),
)
# By training/fit_starts.py, these find the most shakes. For the third, 72 pixels do as well.
SCOUTS = (Start(EDGES, 48), Start(EDGES, 90), Start(EDGES, 36, True), Start(LIGHTS, 130, True))


def starts_for(pyramid: Pyramid, largest: int | None) -> list[Start]:
    """Those that suit the picture."""
    side, has_colour = pyramid.side, pyramid.has_colour
    most = min(largest or side, side // 3)
    # A start far too large for the picture would repeat a smaller one.
    fitting = [s for s in STARTS if s.kernel_size < 1.3 * most or s.kernel_size <= SMALL]
    fitting = [s for s in fitting if has_colour or not s.clue.in_colour]
    return list(dict.fromkeys(replace(s, kernel_size=min(s.kernel_size, most)) for s in fitting))


@dataclass(frozen=True)
class Trace:
    start: Start
    level: int
    weights: Array  # at that level

    @classmethod
    def rough(cls, pyramid: Pyramid, start: Start) -> "Trace":
        last = _level(start, ROUGH)
        trace = cls(start, _level(start, COARSEST), psf.gaussian((1.0,), 7).weights)._improved(
            pyramid
        )
        while trace.level > last:
            trace = trace.finer(pyramid)
        return trace

    def can_be_finer(self, pyramid: Pyramid) -> bool:
        longest = FINEST_IF_LARGE if pyramid.octaves else FINEST
        return self.level > 0 and ZOOM * max(with_margin(self.weights, 0).shape) < longest

    def finer(self, pyramid: Pyramid) -> "Trace":
        weights = without_specks(zoomed(self.weights, ZOOM))
        return Trace(self.start, self.level - 1, weights)._improved(pyramid)

    def at_full_size(self) -> Array:
        """Centred on its centroid."""
        return centred(zoomed(self.weights, ZOOM**self.level))

    def _improved(self, pyramid: Pyramid) -> "Trace":
        start, level = self.start, self.level
        size = math.ceil(start.kernel_size / ZOOM**level) | 1
        weights = heaviest_window(with_margin(self.weights, GROWTH), size).astype("f4")
        clue, is_rough = start.clue, level >= _level(start, ROUGH)
        sample = pyramid[level].viewed(as_light=start.as_light, with_lights=clue.with_lights)
        if clue.in_colour and is_rough:
            sample = pyramid[level].crops_for(weights.shape, *COLOUR_CROPS).in_colour()
        crops = sample.crops_for(weights.shape, CROP_SIDE, CROP_PIXELS)
        follow = clue.follow if is_rough else clue.refine
        return replace(
            self, weights=follow(crops, weights, ZOOM ** (_level(start, COARSEST) - level))
        )


def _level(start: Start, span: int) -> int:
    """The finest at which the start's kernel is at most `span` pixels."""
    return max(math.ceil(math.log(start.kernel_size / span, ZOOM)), 0)
