"""Periodic 2-D filtering by a column of taps and a row of taps."""

import numpy as np

from istadeblur._jit import inline, kernel
from istadeblur.arrays import Array

GROUP = 5  # taps applied in one pass over a row
_RUN = 64  # scratch rows are rounded up to this, which spares the scalar end of each loop


@inline
def _add_taps(
    source: Array, starts: Array, taps: Array, count: int, out: Array, fresh: bool
) -> None:
    # Unsigned offsets need no test for a negative index, which would stop vectorisation.
    a, b, c, d, e = starts[0], starts[1], starts[2], starts[3], starts[4]
    wa, wb, wc, wd, we = taps[0], taps[1], taps[2], taps[3], taps[4]
    for i in range(np.uint64(count)):
        part = wa * source[a + i] + wb * source[b + i] + wc * source[c + i]
        part += wd * source[d + i] + we * source[e + i]
        out[i] = part if fresh else out[i] + part


@kernel
def correlate(x: Array, down: Array, across: Array, top: int, left: int, out: Array) -> None:
    """out[c, i, j] = the sum of down[a] across[b] x[c, i + a - top, j + b - left].

    Both sets of taps are padded with zeros to whole groups.
    """
    channels, height, width = x.shape
    flat, rounded = x.ravel(), -(-width // _RUN) * _RUN
    line, result = np.zeros(rounded + across.size, x.dtype), np.empty(rounded, x.dtype)
    middle = line[left:]
    rows, columns = np.empty(down.size, np.uint64), np.arange(across.size).astype(np.uint64)
    wrapped_rows = (np.arange(height + down.size) - top) % height
    wrapped_columns = (np.arange(width + across.size) - left) % width
    for channel in range(channels):
        for row in range(height):
            last = 0
            for tap in range(down.size):
                start = (channel * height + wrapped_rows[row + tap]) * width
                rows[tap], last = start, max(last, start)
            count = rounded if last + rounded <= flat.size else width
            _add_taps(flat, rows, down, count, middle, True)
            for tap in range(GROUP, down.size, GROUP):
                _add_taps(flat, rows[tap:], down[tap:], count, middle, False)
            for i in range(left):
                line[i] = middle[wrapped_columns[i]]
            for i in range(left + width, width + across.size):
                line[i] = middle[wrapped_columns[i]]
            _add_taps(line, columns, across, rounded, result, True)
            for tap in range(GROUP, across.size, GROUP):
                _add_taps(line, columns[tap:], across[tap:], rounded, result, False)
            target = out[channel, row]
            for i in range(width):
                target[i] = result[i]
