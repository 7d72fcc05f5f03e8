"""Draw the README's before and after: make figure

No case is chosen by its result: each of the four photos gets the next seed, and the same crop.
"""

import io
from pathlib import Path

import numpy as np
from make_samples import as_a_phone_develops, exposed
from PIL import Image
from skimage import data

import istadeblur
from istadeblur.psf import shake

PHOTOS = data.astronaut, data.chelsea, data.coffee, data.rocket
LENGTH, PHOTONS = 20, 6000
FIRST_SEED = 10  # past that of night.jpg, which is known to do well
SIDE, GAP = 280, 3


def shot(sharp: np.ndarray, seed: int) -> np.ndarray:
    shown = as_a_phone_develops(exposed(sharp, shake(LENGTH, seed).weights, PHOTONS))
    file = io.BytesIO()
    Image.fromarray(np.uint8(np.rint(255 * shown.clip(0, 1)))).save(file, "JPEG", quality=92)
    return np.asarray(Image.open(file))


def panel(photo: np.ndarray) -> np.ndarray:
    top, left = (len(photo) - SIDE) // 6, (photo.shape[1] - SIDE) // 2
    part = photo[top : top + SIDE, left : left + SIDE]
    return np.pad(part, [(GAP, GAP), (GAP, GAP), (0, 0)], constant_values=255)


if __name__ == "__main__":
    before = [shot(photo(), seed) for seed, photo in enumerate(PHOTOS, FIRST_SEED)]
    after = [istadeblur.restore(each, channel_axis=-1).image for each in before]
    sheet = np.vstack([np.hstack(list(map(panel, row))) for row in (before, after)])
    Image.fromarray(sheet).save(
        Path(__file__).parent / "../docs/figures/before-after.jpg", quality=92
    )
