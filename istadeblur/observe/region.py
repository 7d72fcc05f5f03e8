"""--region: a part of the picture that has its own blur, and is blended into the whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Window
from istadeblur.errors import InputError
from istadeblur.imaging.units import SURELY_CLIPPED, Units
from istadeblur.observe.observation import Observation, widened
from istadeblur.observe.sharpness import SharpnessMap

_FEATHER = 6  # pixels, on each side of the outline
_INNER = 0.7  # of a region must be left, for its rim to be left out of the search
_MARGIN = 14  # pixels outside it that are fitted too, so that the feather is no guess


@dataclass(frozen=True)
class Region:
    """Its masks cover the window."""

    window: Window  # in the whole picture
    part: Observation
    is_inside: Array
    is_crisp: Array  # where that would hide the blur of the rest
    is_clipped: Array

    @classmethod
    def of(cls, observation: Observation, marked: Any) -> "Region":
        """`marked` is a box, or a plane that is non-zero in the region."""
        window, is_inside = _outline(marked, observation.image.pixels.shape[-3:-1])
        part, shape = observation.cut(window), is_inside.shape
        [[index, *_], *_], units = part.groups(volume=False), Units(part.image.full)
        values = part.without(~is_inside).read(index, tuple(slice(0, n) for n in shape), units)
        is_clipped = np.asarray((values >= SURELY_CLIPPED).any(0))
        values /= 4 * np.nanstd(values) + 1e-30 if np.isfinite(values).any() else 1
        sharpness = SharpnessMap.of(shape, lambda at: values[:, *at])
        is_crisp = sharpness.crisp_pixels(shape) & (not sharpness.is_sharp)
        return cls(window, part, is_inside, is_crisp, is_clipped)

    def sampled(self, is_blind: bool) -> Observation:
        """What is measured. A box around a face holds some of the sharp scene behind it."""
        is_inner = ndimage.minimum_filter(self.is_inside, 2 * _FEATHER + 1)
        is_inner = is_inner if is_inner.sum() > _INNER * self.is_inside.sum() else self.is_inside
        return self.part.without(~is_inner | self.is_crisp if is_blind else ~self.is_inside)

    def fitted(self, keeps_sharp: bool) -> tuple[Observation, Array]:
        """What is solved, and the weight of that result at each pixel."""
        lights = self._lights_behind() & keeps_sharp
        is_near = ndimage.maximum_filter(self.is_inside, 2 * _MARGIN + 1)
        is_kept = self.is_inside & ~ndimage.maximum_filter(lights, 2 * _FEATHER + 1)
        weights = is_kept.astype(np.float32)
        for _ in range(2):
            weights = ndimage.uniform_filter(weights, _FEATHER + 1)
        if self.part.outside is not None:  # overlays
            weights = weights * ~self.part.outside
        return self.part.without(~is_near | lights), np.asarray(weights.round(3))

    def _lights_behind(self) -> Array:
        """Crisp parts that reach in from the outline and clip, which `sharp_parts` cannot judge."""
        labels, _ = ndimage.label(self.is_crisp)
        is_outer = ~ndimage.minimum_filter(self.is_inside, 2 * _FEATHER + 1, mode="constant")
        outer, clipped = (labels[self.is_crisp & each] for each in (is_outer, self.is_clipped))
        return np.isin(labels, np.intersect1d(outer, clipped))


def _outline(marked: Any, shape: tuple[int, ...]) -> tuple[Window, Array]:
    if not isinstance(marked, tuple):
        if not marked.any():
            raise InputError("The --region mask marks nothing; it must be white on the region.")
        [box] = ndimage.find_objects(marked.astype(np.uint8))
    else:
        x, y, width, height = marked
        box = (
            slice(max(y, 0), min(y + height, shape[0])),
            slice(max(x, 0), min(x + width, shape[1])),
        )
        if any(part.start >= part.stop for part in box):
            raise InputError(f"A --region lies outside the picture's {shape[1]} x {shape[0]}.")
    window, inner = widened(box, (_MARGIN, _MARGIN), shape)
    is_inside = np.zeros([part.stop - part.start for part in window], bool)
    is_inside[inner] = True if isinstance(marked, tuple) else marked[box]
    return window, is_inside
