"""Light behind the objects. It is not sharpened, and nothing is dug into it."""

from dataclasses import dataclass

import numpy as np

from istadeblur.arrays import Array
from istadeblur.imaging.units import Units

_WIDTHS_PER_CELL = 3  # of the PSF; a star then covers too little of a cell to move its median
_LEAST_CELL = 6  # pixels


@dataclass(frozen=True)
class Sky:
    level: float | None = None  # in stored counts; None follows the picture

    def under(self, observed: Array, psf_width: float, units: Units) -> Array:
        """For (channels, *space) with no holes. All is in working units."""
        if self.level is None:
            return ground_of_points(observed, psf_width)
        return np.full_like(observed, units.level(self.level))


def ground_of_points(planes: Array, psf_width: float) -> Array:
    """Over the last two axes: the medians of cells, without those that a bright thing raises."""
    from scipy import ndimage  # slow to import

    cell = max(round(_WIDTHS_PER_CELL * psf_width), _LEAST_CELL)
    *others, height, width = planes.shape
    padded = np.pad(
        planes, [*[(0, 0)] * len(others), (0, -height % cell), (0, -width % cell)], "symmetric"
    )
    cells = padded.reshape(*others, -(-height // cell), cell, -(-width // cell), cell)
    ground = ndimage.median_filter(np.median(cells, (-3, -1)), 3, mode="nearest", axes=(-2, -1))
    for axis, length in ((-2, height), (-1, width)):
        steps = ground.repeat(cell, axis).take(np.arange(length), axis)
        ground = ndimage.uniform_filter1d(steps, cell | 1, axis, mode="nearest")
    return np.asarray(ground)
