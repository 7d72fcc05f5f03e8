"""Cut a picture into overlapping tiles that fit the cache and the memory budget."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from istadeblur import psf as psfs
from istadeblur.arrays import Array, Shape, Window
from istadeblur.fourier import fast_grid
from istadeblur.imaging.blur import Boundary
from istadeblur.render.plan import Plan

_GRID = {2: 512, 3: 160}  # side of a tile's grid, when its overlap is small
_WHOLE = 1.6  # a picture up to this many tiles across is not worth cutting
_ECHO = 1.5e-3  # what may be left of an edge's disturbance where the overlap ends
_BYTES_PER_SAMPLE = 110  # of one solve, measured on the hungriest problem
_BYTES_TO_MULTIPLY = 90  # the same, for a solver that multiplies
_SMALLEST_CORE = 32
_DRAFT_OVERLAP = 16
_HOLE = 32  # pixels from which a hole is filled
_SMOOTHING = 30, 3e-3, 1e4  # the linear filter that matches TV: times lambda, and its limits


@dataclass(frozen=True)
class Span:
    """One axis of a tile. `read` passes the picture's ends only for a periodic boundary."""

    read: range
    core: range  # the part that is kept
    is_open: tuple[bool, bool]  # the scene goes on before it, and after it
    wraps: tuple[int, ...]  # where in `read` the picture starts again


@dataclass(frozen=True)
class Tile:
    spans: tuple[Span, ...]
    is_large: bool = False  # the picture has several, whatever the budget

    def core(self, factor: int = 1, window: Window = ()) -> Window:
        """Where the kept part lies in the picture, or in a window of it."""
        starts = [part.start for part in window] or [0] * len(self.spans)
        pairs = zip(self.spans, starts, strict=True)
        return _scaled([range(s.core.start - by, s.core.stop - by) for s, by in pairs], factor)

    def inner(self, factor: int = 1) -> Window:
        """Where it lies in what was read."""
        starts = [span.core.start - span.read.start for span in self.spans]
        cores = [range(a, a + len(span.core)) for a, span in zip(starts, self.spans, strict=True)]
        return _scaled(cores, factor)


def _scaled(ranges: list[range], factor: int) -> Window:
    factors = [1] * (len(ranges) - 2) + [factor] * 2
    return tuple(slice(r.start * k, r.stop * k) for r, k in zip(ranges, factors, strict=True))


@dataclass(frozen=True)
class Layout:
    tiles: list[Tile]
    bytes_each: int  # to solve the largest
    is_budgeted: bool  # its tiles were made smaller, to fit the memory


def overlaps(plan: Plan) -> Shape:
    """How far a tile's edge is felt along each axis.

    Deconvolution reaches further than the PSF: a streak's echoes go on for several lengths. The
    linear filter that does about as much as the plan shows how far.
    """
    weights, reaches = plan.blur.footprint, []
    if not plan.runs_solver:
        return (max(stage.halo for stage in plan.stages),) * 2
    if plan.method.multiplies and weights.ndim == 3:  # with no negative light, haze cannot echo
        return tuple(max(n // 2, plan.method.halo) for n in weights.shape)
    smoothing = float(
        np.clip(_SMOOTHING[0] * plan.working_lam / plan.noise.curvature, *_SMOOTHING[1:])
    )
    for axis, length in enumerate(weights.shape):
        size = 32 * length + 256
        line = np.moveaxis(weights, axis, 0).reshape(length, -1).sum(1)
        response = np.fft.rfft(psfs.wrap(line, (size,)))
        roughness = (2 * np.sin(np.pi * np.arange(response.size) / size)) ** 2
        inverse = np.fft.irfft(response.conj() / (abs(response) ** 2 + smoothing * roughness))
        echo: Array = np.maximum(abs(inverse[1 : size // 2]), abs(inverse[: size // 2 : -1]))
        felt = np.flatnonzero(echo > _ECHO)
        reaches.append(max(felt[-1] if felt.size else 0, length // 2))
    # A slanting streak echoes along itself, so as many lengths on one axis as on the other.
    lengths = max((r / n for r, n in zip(reaches, weights.shape, strict=True) if n > 4), default=0)
    least = max(plan.method.halo, *(stage.halo for stage in plan.stages), _HOLE * plan.fill)
    return tuple(
        # TV silences the far echoes that a linear filter keeps.
        int(max(min(max(reach, lengths * n), 10 * n, 4 * n + 150), least))
        for reach, n in zip(reaches, weights.shape, strict=True)
    )


def lay_out(
    shape: Shape,
    channels: int,
    plan: Plan,
    memory: int,
    window: Window = (),
    is_draft: bool = False,
) -> Layout:
    """Tiles that cover the window. Neither the cores nor, if one tile fits, the memory play a part.

    So they cannot change the result. Smaller tiles are made only to go on where none would fit.
    """
    factors, laps = plan.blur.factors, overlaps(plan)
    if is_draft:  # that overlap hides a seam completely, and for a look one PSF's length will do
        laps = tuple(
            np.minimum(laps, np.maximum(plan.blur.psf.weights.shape, _DRAFT_OVERLAP)).tolist()
        )
    laps = tuple(-(-lap // k) for lap, k in zip(laps, factors, strict=True))
    cores = [
        range(n)[part] for n, part in zip(shape, window or [slice(None)] * len(shape), strict=True)
    ]
    spans = [m // 2 if plan.is_tight else m - 1 for m in plan.blur.footprint.shape]
    margins = [-(-m // k) * plan.runs_solver for m, k in zip(spans, factors, strict=True)]
    axes = [_Axis(*numbers) for numbers in zip(shape, cores, laps, margins, factors, strict=True)]
    limits = [max(_GRID[len(shape)], 5 * axis.overhead * axis.factor) for axis in axes]
    even = plan.blur.even_over  # an FFT solve is quick only where the PSFs are alike
    limits = [
        int(min(n, max(even + a.overhead, 3 * a.overhead)))
        for n, a in zip(limits, axes, strict=True)
    ]
    counts = [axis.best_count(limit) for axis, limit in zip(axes, limits, strict=True)]
    whole = (_WHOLE * min(_GRID[len(shape)], even)) ** len(shape) / plan.blur.factor**2
    if plan.runs_solver and math.prod(map(len, cores)) <= whole:
        counts = [1] * len(shape)
    is_large = math.prod(shape) > whole and (max(counts) > 1 or shape != tuple(map(len, cores)))
    most = max((stage.bytes_per_pixel for stage in plan.stages), default=0)

    def cost(counts: list[int]) -> int:
        samples = math.prod(axis.grid(count) for axis, count in zip(axes, counts, strict=True))
        each = _BYTES_TO_MULTIPLY if plan.method.multiplies else _BYTES_PER_SAMPLE
        return samples * max((channels * each + 24) * plan.runs_solver, most)

    is_budgeted = cost(counts) > memory
    while is_budgeted and cost(counts) > memory // 2:
        finer = [
            [*counts[:i], count, *counts[i + 1 :]]
            for i, axis in enumerate(axes)
            if (count := axis.finer_count(counts[i]))
        ]
        if not finer:
            break
        counts = min(finer, key=lambda counts: cost(counts) * math.prod(counts))
    spans = [axis.spans(n, plan.boundary) for axis, n in zip(axes, counts, strict=True)]
    tiles = [Tile(each, is_large) for each in itertools.product(*spans)]
    return Layout(tiles, cost(counts), is_budgeted)


@dataclass(frozen=True)
class _Axis:
    length: int
    core: range  # the part that is wanted
    overlap: int
    margin: int  # that the PSF adds
    factor: int

    @property
    def overhead(self) -> int:
        return 2 * self.overlap + self.margin

    def grid(self, count: int) -> int:
        read = -(-len(self.core) // count) + 2 * self.overlap
        read = min(read, self.length) if count == 1 else read
        return fast_grid(((read + self.margin) * self.factor,))[0]

    def best_count(self, limit: int) -> int:
        """The count with the least work, among those whose grid is about `limit`."""
        if self.grid(1) <= limit:
            return 1
        fewest = -(-len(self.core) // (limit // self.factor - self.overhead))
        return min(range(fewest, fewest + 4), key=lambda count: count * self.grid(count))

    def finer_count(self, count: int) -> int | None:
        """The next count that has a smaller grid, if its core is not dwarfed by its overlap."""
        most = len(self.core) // max(_SMALLEST_CORE // self.factor, self.overlap)
        return next((n for n in range(count, most + 1) if self.grid(n) < self.grid(count)), None)

    def spans(self, count: int, boundary: Boundary) -> list[Span]:
        wraps = boundary.wraps and (count > 1 or len(self.core) < self.length)
        goes_on = wraps or boundary.is_open
        spans = []
        cuts = (self.core.start + len(self.core) * i // count for i in range(count + 1))
        for start, stop in itertools.pairwise(cuts):
            first, last = start - self.overlap, stop + self.overlap
            if not wraps:
                first, last = max(first, 0), min(last, self.length)
            is_open = goes_on or first > 0, goes_on or last < self.length
            ends = tuple(end - first for end in (0, self.length) if first < end < last)
            spans.append(Span(range(first, last), range(start, stop), is_open, ends))
        return spans
