"""Which pixels a --mask picture marks."""

import numpy as np

from istadeblur.arrays import Array, Pixels
from istadeblur.errors import InputError
from istadeblur.files.disk import bands
from istadeblur.files.picture import Picture

_PAINTS = 16  # a layer with more shades than this is a photo


def marked(mask: Picture) -> Pixels:
    """Non-zero where a pixel is to be left out."""
    marks = _marks(mask)
    *planes, height, _, _ = marks.shape
    parts = (
        marks[*plane, rows]
        for plane in np.ndindex(*planes)
        for rows in bands(height, mask.header.row_bytes)
    )
    if all(part.any(-1).all() for part in parts):
        raise InputError(
            "The mask covers the whole picture; it must be zero (black) on the good pixels."
        )
    return marks


def painted(mask: Picture) -> Array:
    """One plane, true where it is more than half as bright as its brightest."""
    marks = np.nan_to_num(_marks(mask)[...]).max(-1)
    marks = marks.reshape(-1, *marks.shape[-2:]).max(0)
    return np.asarray(marks > marks.max() / 2)


def _marks(mask: Picture) -> Pixels:
    """Strokes on a transparent layer count whatever their colour, as do holes in a photo."""
    if mask.alpha is None or (alpha := mask.alpha[...]).all():
        return mask.pixels
    is_opaque = alpha == alpha.max()
    is_photo = is_opaque.mean() > 0.5 and len(np.unique(mask.pixels[...][is_opaque])) > _PAINTS
    return (~is_opaque if is_photo else alpha)[..., None]
