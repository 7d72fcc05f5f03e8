"""Where a sensor clipped. An offset, a dark frame or a video range moves that from 2^n - 1."""

import numpy as np

from istadeblur.arrays import Array, full_scale

_FEWEST = 4  # values at the top
_TOP, _BELOW = 0.02, 0.2  # shares of the range: where a pile would lie, and what it is set against
_PILE = 5  # how much denser it is
_CALM = 0.5  # its noise over the picture's: clipping cuts off noise, and a bright wall keeps it
_SPREAD = 5  # median deviations of the pile, down to its lower edge


def clipping_level(stored: Array, channels: int) -> int:
    """The least stored value that is clipped. `stored` holds rows of unsigned pixels, flattened."""
    top, level = int(stored.max()), int(full_scale(stored.dtype))
    if top in (2**10 - 1, 2**12 - 1, 2**14 - 1) and np.count_nonzero(stored == top) >= _FEWEST:
        return top  # a sensor with fewer bits than its file
    span = top - int(stored.min())
    is_high = stored >= top - _TOP * span
    below = np.count_nonzero(stored >= top - _BELOW * span) - (pile := np.count_nonzero(is_high))
    if top >= (1 - _TOP) * level or pile / _TOP <= _PILE * below / _BELOW:
        return level
    left, middle, right = (
        slice(-2 * channels),
        slice(channels, -channels),
        slice(2 * channels, None),
    )
    bends = np.abs(2.0 * stored[middle] - stored[left] - stored[right])
    inside = bends[is_high[left] & is_high[middle] & is_high[right]]
    outside = bends[~(is_high[left] | is_high[middle] | is_high[right])]
    if min(inside.size, outside.size) < _FEWEST or np.median(inside) + 1 > _CALM * np.median(
        outside
    ):
        return level
    centre = float(np.median(stored[is_high]))
    return round(centre - _SPREAD * float(np.median(np.abs(stored[is_high] - centre))))
