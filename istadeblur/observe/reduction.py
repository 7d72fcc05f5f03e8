"""A window of a plane at a fraction of its size, read in bands so that any picture will do."""

import numpy as np
from PIL import Image

from istadeblur.arrays import Array, Window, shifted
from istadeblur.files.disk import bands
from istadeblur.observe.observation import Index, Layer


def reduced(layer: Layer, index: Index, window: Window, step: int) -> Layer:
    """Means of blocks of `step` pixels a side. Those at the far edges may be smaller."""
    height, width = (part.stop - part.start for part in window)
    strips = ((rows, slice(0, width)) for rows in bands(height, 12 * width, block=step))
    parts = [_means(layer.read(index, shifted(each, window)), step) for each in strips]
    return Layer(np.concatenate(parts), layer.full)


def _means(stored: Array, step: int) -> Array:
    if step == 1:
        return stored
    if stored.dtype == np.uint8:  # several times quicker, for most photos
        image = Image.fromarray(stored if stored.shape[-1] == 3 else stored[..., 0])
        return np.atleast_3d(np.asarray(image.reduce(step)))
    planes = (Image.fromarray(plane.astype(np.float32)) for plane in np.moveaxis(stored, -1, 0))
    return np.stack([np.asarray(plane.reduce(step)) for plane in planes], -1)
