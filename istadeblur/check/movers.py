"""Things that moved across a sharp scene, by a tiny network. See training/train_movers.py."""

import math
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from istadeblur.arrays import Array, block_means
from istadeblur.networks import perceptron
from istadeblur.observe.sharpness import SharpnessMap

WEIGHTS = Path(__file__).with_name("movers.npz")
# Of each convolution: its channels, its side, its stride and its dilation.
LAYERS = ((12, 4, 2, 1), (20, 4, 2, 1), (24, 4, 2, 1), (24, 3, 1, 1), (24, 3, 1, 2), (1, 1, 1, 1))
CELL = math.prod(stride for _, _, stride, _ in LAYERS)
# Sure cells in one thing, in a frame of up to so many. A larger frame has more chances to deceive.
_FEWEST, _SMALL_FRAME = 10, 3600
# The network also takes some soft backgrounds for movement, so the cells around must be crisp.
_AROUND, _SHARP_SCENE = 8, 1.4
_MOST_PIXELS = 800_000
_FAINT = 0.02  # of the contrast; steps count in proportion up to this, and then as logarithms
Box = tuple[int, int, int, int]  # left, top, width and height


def steps(grey: Array) -> Array:
    """What the network sees: (2, Y, X), from a plane of order 1."""
    both = [np.diff(grey, axis=axis, append=grey.take([-1], axis)) for axis in (0, 1)]
    return np.asarray(np.arcsinh(np.array(both, np.float32) / _FAINT) / 2)


def chances(grey: Array) -> Array:
    """That each cell shows a thing that moved."""
    values, stored = steps(grey), perceptron.stored(WEIGHTS)
    for number, (_, side, stride, dilation) in enumerate(LAYERS):
        reach = (side - 1) * dilation + 1
        rim = [(reach - stride) // 2] * 2
        values = np.pad(np.maximum(values, 0) if number else values, [(0, 0), rim, rim], "edge")
        windows = sliding_window_view(values, (reach, reach), (1, 2))
        taps = windows[:, ::stride, ::stride, ::dilation, ::dilation]
        values = np.tensordot(stored[f"weight {number}"], taps, ((1, 2, 3), (0, 3, 4)))
        values += stored[f"bias {number}"][:, None, None]
    return np.asarray(0.5 + 0.5 * np.tanh(values[0] / 2))


def find_mover(grey: Array) -> Box | None:
    """The box of the likeliest one, with a cell to spare."""
    step = math.ceil(math.sqrt(grey.size / _MOST_PIXELS))
    side = step * CELL
    height, width = (n // side * side for n in grey.shape)
    if not height or not width:
        return None
    small = block_means(grey[:height, :width], step)
    likely = chances(small)
    labels, _ = ndimage.label(ndimage.maximum_filter(likely > 0.5, 3))
    masses = np.bincount(labels.ravel(), (likely * (likely > 0.5)).ravel())
    large = np.flatnonzero(masses >= _FEWEST * max(likely.size / _SMALL_FRAME, 1) ** 1.5)
    if not large.size:
        return None
    sharpness = SharpnessMap.of(small.shape, lambda window: small[None, *window])
    for label in large[np.argsort(-masses[large])]:
        is_around = ndimage.maximum_filter(labels == label, 2 * _AROUND + 1) & (labels == 0)
        around = sharpness.crispness[is_around & sharpness.tells]
        is_corner = label in labels[[0, -1]] and label in labels[:, [0, -1]]  # a lens smears those
        if not is_corner and around.size and np.quantile(around, 0.25) > _SHARP_SCENE:
            rows, columns = ndimage.find_objects(labels)[label - 1]
            across, down = columns.stop - columns.start, rows.stop - rows.start
            return columns.start * side, rows.start * side, across * side, down * side
    return None
