"""Values that no scene gave: what programs write for "no data", stuck pixels and tracks.

Light that came through a lens has flanks, however small its source, and print has other sharp
strokes around it. A stuck pixel has neither.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array
from istadeblur.observe.sample import medians
from istadeblur.observe.tracks import Tracks

_FILLERS = (-999, -9999, -32767, -32768, -99999)  # as maps and instruments write them
_VAST = 1e20  # NumPy's, netCDF's and GDAL's fillers for floats lie past this
REACH = 12  # pixels around a suspect that are looked at; the next letter is no further
_COMMON = 0.99  # what more than 1% of the pixels do is noise or texture, not a fault
_OVER_NOISE = 15  # times a common spike, so about 40 deviations: a star's flanks show by then
_OVER_STEP = 20  # times the least step between values, which may be one photon
# A track's length also tells it from noise, so it need stand out by only about three deviations.
_TRACK_OVER_NOISE, _TRACK_OVER_STEP, _TRACKLESS = 2.4, 4, 0.9  # the last is a share of the pixels
_OF_RANGE = 0.25  # of the picture's range; a smaller spike harms nothing
# A flank, over the peak. A star 0.8 pixels wide has 7% on a pixel's centre, and 0.3% on a corner.
_FLANK_ALONE, _FLANK_OF_CLUSTER = 0.04, 0.0015
_GROUND_OF_CLUSTER = 0.01  # of the peak; a star's shoulder has a brighter pixel beside it
_LARGEST_CLUSTER = 4
_MOST_CLIFFS = 16  # within reach: four stuck pixels make as many, and a letter makes more
# In spans of the picture's values: wild ones leave the first two empty between, and reach the last.
_GAP, _WILD = (2, 5), 30
_FEWEST_LEVELS = 10  # fewer tell no span
_TOUCHING = 0.2  # pairs for each wild pixel, by chance; a star has more, and of unequal values
_NEAR, _FAR = ([1, 3, 2, 2], [2, 2, 1, 3]), ([0, 4, 2, 2], [2, 2, 0, 4])  # in 5 x 5 pixels


@dataclass(frozen=True)
class Wild:
    """Values far from all others, in patches too large or too many to pass for stuck pixels."""

    tame: tuple[float, float]
    is_scattered: bool  # as hot pixels are; a block or a line is not

    @classmethod
    def among(cls, crops: Array, rows: Array) -> "Wild | None":
        """`crops` is (count, Y, X, channels), and `rows` are some of its rows."""
        smooth = _despiked(rows)
        levels = np.unique(smooth[np.isfinite(smooth)])  # a block of one value counts only once
        if len(levels) < _FEWEST_LEVELS:
            return None
        low, high = map(float, np.quantile(levels, [0.1, 0.9]))

        def fence(start: float, span: float) -> float:
            beyond = (crops - start) / span
            is_apart = np.any(beyond > _WILD) and not np.any(
                (beyond > _GAP[0]) & (beyond < _GAP[1])
            )
            return start + span * (_GAP[1] if is_apart else math.inf)

        tame = min(fence(low, low - high), 0), fence(high, high - low)  # print is never negative
        if not (wild := _outside(crops, tame)).any():
            return None
        steps = [np.abs(np.diff(np.where(wild, crops, np.nan), axis=axis)) for axis in (1, 2)]
        touching, graded = (sum(int(np.sum(s > least)) for s in steps) for least in (-1, 0))
        by_chance = _TOUCHING * int(wild.sum())
        return cls(tame, touching < by_chance) if graded < by_chance else None

    def pixels(self, stored: Array) -> Array:
        """Of (..., Y, X, channels). A patch with a slope is a light that the sample missed."""
        found = np.asarray(_outside(stored, self.tame).any(-1))
        if not found.any():
            return found
        for plane in np.ndindex(found.shape[:-2]):
            patches, count = ndimage.label(found[plane])
            values, names = stored[plane].sum(-1, dtype=np.float64), np.arange(count + 1)
            least, most = (f(values, patches, names) for f in (ndimage.minimum, ndimage.maximum))
            is_light = (np.bincount(patches.ravel()) >= _LARGEST_CLUSTER) & (least < most)
            found[plane] &= ~is_light[patches]
        return found


@dataclass(frozen=True)
class Faults:
    """How to know them in one picture's stored values, of (..., Y, X, channels)."""

    usual: tuple[float, float] = (-math.inf, math.inf)  # a filler within this may be data
    least_spike: float = math.inf
    wild: Wild | None = None
    tracks: Tracks | None = None

    @classmethod
    def judged_from(cls, rows: Array, wild: Wild | None, flank: float) -> "Faults":
        """`rows` is (count, X, channels) in float64, with NaN where nothing is known."""
        rows = np.where(_is_filler(rows), np.nan, rows)
        if wild:
            rows[_outside(rows, wild.tame)] = np.nan
        centre, smooth = rows[:, 1:-1], _despiked(rows)
        known, steps = np.isfinite(smooth), np.abs(centre - rows[:, :-2])
        if not (steps := steps[known & (steps > 0)]).size:
            return cls()
        grain, spike = np.quantile(np.abs(centre - smooth)[known], [_TRACKLESS, _COMMON])
        low, high = map(float, np.quantile(smooth[known], [1 - _COMMON, _COMMON]))
        least = max(_OVER_NOISE * spike, _OVER_STEP * steps.min(), _OF_RANGE * (high - low))
        track = max(_TRACK_OVER_NOISE * grain, _TRACK_OVER_STEP * steps.min())
        tracks = Tracks(float(track), flank) if flank else None
        return cls((2 * low - high, 2 * high - low), float(least), wild, tracks)

    def fillers(self, stored: Array) -> Array:
        found = _outside(stored, self.usual)
        found[found] = _is_filler(stored[found].astype(np.float64))
        return np.asarray(found.any(-1))

    def stuck(self, stored: Array, missing: Array) -> Array:
        """Exact but for the `REACH` pixels next to a cut."""
        found = np.zeros(missing.shape, bool)
        if self.tracks:
            for index in np.ndindex(found.shape[:-2]):
                values = np.where(missing[index], np.float32(np.nan), stored[index].mean(-1, "f4"))
                found[index] = self.tracks.pixels(values) & np.isfinite(values)
        suspects = _beside_a_step(stored, self.least_spike)
        if not suspects.any():
            return found
        suspects &= _beside_a_step(stored.swapaxes(-2, -3), self.least_spike).swapaxes(-2, -3)
        suspects[missing] = False
        *planes, _, _, channels = np.unravel_index(np.flatnonzero(suspects), suspects.shape)
        for *plane, channel in np.unique([*planes, channels], axis=1).T:
            places = np.argwhere(suspects[*plane, ..., channel])
            around = partial(_around, stored[*plane, ..., channel], missing[*plane])
            found[*plane, *_stuck_among(places, around, self.least_spike).T] = True
        return found


def _despiked(rows: Array) -> Array:
    """The median of each three in a row."""
    left, right = rows[:, :-2], rows[:, 2:]
    return np.asarray(np.clip(rows[:, 1:-1], np.minimum(left, right), np.maximum(left, right)))


def _outside(stored: Array, limits: tuple[float, float]) -> Array:
    low, high = map(np.float64, limits)  # which a narrower type could not hold
    return np.asarray((stored < low) | (stored > high))


def _is_filler(values: Array) -> Array:
    return np.isin(values, _FILLERS) | (np.isfinite(values) & (np.abs(values) >= _VAST))


def _beside_a_step(stored: Array, least: float) -> Array:
    """Along rows. Every pixel passes through here, so integers are not widened."""
    left, right = stored[..., :-1, :], stored[..., 1:, :]
    steps = np.maximum(left, right) - np.minimum(left, right)
    if stored.dtype.kind != "f":  # a signed difference may wrap, but is right as an unsigned one
        steps, least = steps.view(f"u{steps.itemsize}"), int(least)
    beside = np.zeros_like(stored, bool)  # in its order, which is far faster down the columns
    beside[..., 1:, :] = is_steep = steps > least
    beside[..., :-1, :] |= is_steep
    return beside


def _around(plane: Array, missing: Array, places: Array, reach: int) -> Array:
    """The square around each (y, x), with NaN for what is missing or past the rim."""
    rows, columns = places.T[..., None] + np.arange(-reach, reach + 1)
    rows, columns = rows[:, :, None], columns[:, None]
    y, x = rows.clip(0, len(plane) - 1), columns.clip(0, plane.shape[1] - 1)
    values: Array = plane[y, x].astype(np.float64)
    values[missing[y, x] | np.isinf(values) | (y != rows) | (x != columns)] = np.nan
    return values


def _stuck_among(places: Array, around: Callable[[Array, int], Array], least: float) -> Array:
    """Those of the (y, x) `places` that stand out, with no flanks and no sharp thing nearby."""
    close = around(places, 2)
    ground = medians(close.reshape(-1, 25))
    heights = close[:, 2, 2] - ground
    shares = (close - ground[:, None, None]) / heights[:, None, None]
    cluster = np.sum(shares > 0.5, (1, 2))
    shares[shares > 0.5] = np.nan
    # An even slope adds as much to the near pixels as to the far ones.
    flank = np.abs(medians(shares[:, *_NEAR]) - medians(shares[:, *_FAR]))
    is_bare = np.where(
        cluster == 1,
        flank < _FLANK_ALONE,
        (flank < _FLANK_OF_CLUSTER) & (np.fmax.reduce(np.abs(shares), (1, 2)) < _GROUND_OF_CLUSTER),
    )
    chosen = np.flatnonzero(is_bare & (cluster <= _LARGEST_CLUSTER) & (np.abs(heights) > least))

    def cliffs(number: int) -> int:
        [square] = around(places[[number]], REACH)
        steps = (np.abs(np.diff(square, axis=axis)) for axis in (0, 1))
        return sum(int(np.sum(each > abs(heights[number]) / 2)) for each in steps)

    return places[[number for number in chosen.tolist() if cliffs(number) <= _MOST_CLIFFS]]
