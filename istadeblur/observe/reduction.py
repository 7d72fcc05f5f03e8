"""A window of a plane at a fraction of its size, read in bands so that any picture will do."""

import numpy as np
from PIL import Image

from istadeblur.arrays import Array, Window
from istadeblur.files.disk import bands
from istadeblur.observe.observation import Index, Layer


def reduced(layer: Layer, index: Index, window: Window, step: int) -> Layer:
    """Means of blocks of `step` pixels a side. Those at the far edges may be smaller."""
    (rows, columns), parts = window, []
    height, width = (part.stop - part.start for part in window)
    for groups in bands(-(-height // step), 12 * width * step):
        start, stop = (min(rows.start + n * step, rows.stop) for n in (groups.start, groups.stop))
        parts.append(_means(layer.read(index, (slice(start, stop), columns)), step))
    return Layer(np.concatenate(parts), layer.full)


def _means(stored: Array, step: int) -> Array:
    if step == 1:
        return stored
    if stored.dtype == np.uint8:  # several times quicker, for most photos
        image = Image.fromarray(stored if stored.shape[-1] == 3 else stored[..., 0])
        return np.atleast_3d(np.asarray(image.reduce(step)))
    planes = (Image.fromarray(plane.astype(np.float32)) for plane in np.moveaxis(stored, -1, 0))
    return np.stack([np.asarray(plane.reduce(step)) for plane in planes], -1)
