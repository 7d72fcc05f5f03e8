"""How wide a photo's blur is in each place, as the dense network reads it."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Shape, block_means
from istadeblur.imaging.units import LUMA, Units
from istadeblur.networks import dense
from istadeblur.observe.observation import Index, Observation, to_working
from istadeblur.observe.reduction import reduced
from istadeblur.observe.sample import filled

_MOST_PIXELS = 1_100_000  # a larger picture is reduced
_WIDEST, _SMALLEST = 7.5, 128  # a radius that the network can still tell; a side that it needs
SOFT = 1.3  # a radius, from which a place is out of focus
BOKEH = 2.0  # times the subject's radius, from which a place is meant to be soft
_STILL = 0.7  # a radius, which nearly all of a shaken picture exceeds
# Past these the network smudges a streak: its radius; that, if it is partly misread; its doubt.
_LONGEST, _WIDE, _UNSURE = 9.0, 6.0, 0.35
_PARTLY, _MOSTLY = 0.25, 0.5  # of the spread, that is movement
_FEW = 0.02  # of the detail; less that is sharp is a glint or a caption
_SOME = 0.2  # of a part's detail, for it to count as sharp
_RIM, _MIDDLE = 0.6, 0.45  # from the centre, in half frames
_CLEAR = 0.02  # of white: the variation in a cell that shows its blur


@dataclass(frozen=True)
class BlurMap:
    """One value for each cell."""

    radius: Array  # of a disk that spreads light as far, in pixels of the reduced picture
    doubt: Array  # the likely error of log(1 + radius)
    streak: Array  # the share of the spread that is due to movement
    detail: Array  # 0 where there is nothing to see, and up to 1
    grain: float  # the usual size of what is finer than a pixel or two: mostly noise
    step: int  # the picture was reduced so many times

    @classmethod
    def of(cls, observation: Observation, index: Index, step: int = 0) -> Self:
        step = step or map_step(observation.shape(index))
        colours, is_data = _reduced(observation, index, step)
        size, doubt, streak = dense.read(colours)
        whole = [(0, -n % dense.CELL) for n in is_data.shape]
        luma = ndimage.gaussian_filter(np.pad(np.tensordot(LUMA, colours, 1), whole, "edge"), 1)
        grain = float(np.median(abs(colours[1] - ndimage.gaussian_filter(colours[1], 1))[::3, ::3]))
        variation = block_means(luma**2, dense.CELL) - block_means(luma, dense.CELL) ** 2
        detail = np.clip(np.sqrt(variation.clip(0)) / _CLEAR - 0.2, 0, 1)
        detail *= block_means(np.pad(is_data, whole), dense.CELL) > 0.9
        found = cls(np.expm1(size.clip(0)), np.exp(doubt), streak.clip(0, 1), detail, grain, step)
        is_too_wide = found.as_defocus(0.3) > _WIDEST and min(is_data.shape) >= 2 * _SMALLEST
        return cls.of(observation, index, 2 * step) if is_too_wide else found

    @property
    def cell(self) -> int:
        """Its side, in the picture's pixels."""
        return dense.CELL * self.step

    @functools.cached_property
    def weights(self) -> Array:
        """How much each cell has to say."""
        return np.asarray(self.detail / (1 + (self.doubt / 0.2) ** 2) + 1e-6)

    def quantile(self, share: float, above: float = -1, within: Array | bool = True) -> float:
        """Of the radii that are `above` this."""
        weights = self.weights * (self.radius > above) * (within + 1e-3) + 1e-12
        return float(np.quantile(self.radius, share, weights=weights, method="inverted_cdf"))

    def as_defocus(self, share: float, above: float = -1) -> float:
        """A quantile of how hard the blur is. The network reaches twice as far along a streak."""
        return self.quantile(share, above) / (1 + self.mean(self.streak))

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))

    @property
    def subject(self) -> float:
        """The usual radius of what is soft in the middle."""
        return self.quantile(0.5, SOFT, self._parts()[0])

    @property
    def has_bokeh(self) -> bool:
        """Much is far softer than the subject, so that no focus would have made it sharp."""
        return self.quantile(0.9) > BOKEH * self.subject

    @property
    def has_focus(self) -> bool:
        return self.quantile(_FEW) <= SOFT

    @property
    def has_streaks(self) -> bool:
        return self.mean(self.streak) > _PARTLY

    @property
    def has_moved(self) -> bool:
        return self.mean(self.streak) > _MOSTLY

    @property
    def is_shaken(self) -> bool:
        """Nearly all of it moved, and in a way that the network can undo."""
        is_within = self.quantile(0.05) > _STILL and self.quantile(0.5) < _LONGEST
        return self.has_moved and is_within and self.mean(self.doubt) < _UNSURE

    @property
    def has_other_streaks(self) -> bool:
        """Of a long shake; or beside what is in focus, where they may be fur, a road or a pan."""
        has_some = self.has_streaks and (self.has_focus or self.quantile(0.5) > _WIDE)
        return (self.has_moved or has_some) and not self.is_shaken

    @property
    def is_meant(self) -> bool:
        """Something is in focus, and it is not just the background behind a soft subject."""
        if self.is_shaken or not self.has_focus:
            return False
        (middle, left, right, top), weights = self._parts(), self.weights
        sharp = weights * (self.radius <= SOFT)

        def is_sharp(part: Array) -> bool:
            return bool(sharp[part].sum() > max(_SOME * weights[part].sum(), _FEW * weights.sum()))

        if is_sharp(left) and is_sharp(right):
            return is_sharp(middle)
        # A soft subject may lean on a side. But a sharp top may belong to a tall, thin subject.
        return bool(sharp[middle].sum() > _FEW * weights[middle].sum()) or not is_sharp(top)

    def _parts(self) -> list[Array]:
        """The middle, the left, the right and the top."""
        lines = (np.linspace(-1, 1, n) for n in self.radius.shape)
        down, across = np.meshgrid(*lines, indexing="ij")
        middle = (abs(down - 0.1) < _MIDDLE) & (abs(across) < _MIDDLE)
        return [middle, across < -_RIM, across > _RIM, down < -_RIM]


def map_step(shape: Shape) -> int:
    return min(math.ceil(math.sqrt(math.prod(shape) / _MOST_PIXELS)), *shape)


def _reduced(observation: Observation, index: Index, step: int) -> tuple[Array, Array]:
    """Three colours, and 1 where they are data. What is not still gives context."""
    height, width = (n // step * step for n in observation.shape(index))
    window, units = (slice(0, height), slice(0, width)), Units(observation.image.full)
    small = reduced(observation.image, index, window, step).pixels[...]
    planes = filled(to_working(small, np.zeros(()), units))
    planes = planes if len(planes) == len(LUMA) else np.stack([planes.mean(0)] * len(LUMA))
    bands = (slice(top, min(top + 64 * step, height)) for top in range(0, height, 64 * step))
    status = [observation.status(index, (rows, window[1]))[::step, ::step] for rows in bands]
    return planes.clip(0, 1), 1.0 * (np.concatenate(status) == 0)
