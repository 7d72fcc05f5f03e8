"""What is already sharp: the places that hold detail which the blur would have erased."""

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Shape, block_means
from istadeblur.fourier import fast_grid, irfft2, rfft2
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.noise import Noise
from istadeblur.imaging.units import NEARLY_CLIPPED, Units
from istadeblur.observe.sample import filled
from istadeblur.optim.operators import roughness

ERASED = 0.03  # a PSF that passes less of a frequency's power erases it
OF_SHARP = 0.35  # how much of a sharp picture's erased detail a sharp place holds
_CELL, _NEAR, _AROUND = 4, 4, 9  # pixels; cells, over which detail is summed; and verdicts
_CLEAR = 10  # times the noise's power, which varies over a photo
_FAINTEST = 4e-3  # noise, in working units; fainter detail is not worth keeping
_LEAST_ERASED = 0.1  # of a sharp picture's detail; a milder blur cannot be told from none
_BROAD, _UNLIKE_GRAIN = 5, 6  # a scene is so much stronger at a broad scale, and grain is not
_OF_BLURRED = 0.1
# A thin line can pass for sharp. So a part needs a crowd of cells that are much clearer than that.
_SURE, _OF_SURE, _CROWD = 3, 0.5, 0.4
_FEWEST = 0.15  # of the cells around; fewer sharp ones are a glint or a speck


def _fade(length: int, cells: int) -> Array:
    inward = np.minimum(np.arange(length), np.arange(length)[::-1]) / (cells * _CELL)
    return np.asarray(np.sin(np.minimum(inward, 1) * np.pi / 2, dtype=np.float32) ** 2)


def sharp_parts(
    observed: Array, blur: Blur, noise: Noise, units: Units, origin: Shape
) -> Array | None:
    """1 where a tile is sharp, fading to 0. None if it is nowhere."""
    shape = observed.shape[1:]
    rim = [max(n // 2 // _CELL + 1, _NEAR) for n in blur.psf.weights.shape]
    if any(n // _CELL - 2 * cells < _AROUND for n, cells in zip(shape, rim, strict=True)):
        return None
    grid = fast_grid(shape)
    rough = roughness(grid)
    band = np.exp(-0.4 * rough)  # JPEG empties the top of any picture's spectrum
    erased = np.float32(ERASED / (blur.squared_mtf(grid, origin) + ERASED)) ** 2
    if (if_sharp := np.average(erased**2, weights=band**2)) < _LEAST_ERASED:
        return None
    grey = noise.stabilised(filled(observed).mean(0), units)
    # The two ends of the grid meet, so the rim fades out, or that edge would ring far inside.
    fade = np.outer(*map(_fade, shape, rim))
    grey = (grey - grey.mean()) * fade
    padding = [(0, size - n) for size, n in zip(grid, shape, strict=True)]
    spectrum, detail = rfft2(np.pad(grey, padding)), band * np.sqrt(rough)
    level = max(noise.level / noise.level_scale(units) * noise.curvature**0.5, _FAINTEST)
    inside = tuple(
        slice(k * _CELL, (n // _CELL - k) * _CELL) for n, k in zip(shape, rim, strict=True)
    )

    def energy(response: Array) -> Array:
        """Over the noise's."""
        squares = block_means(irfft2(spectrum * response, grid)[inside] ** 2, _CELL)
        usual = level**2 / len(observed) * np.mean(response**2)
        return np.asarray(ndimage.uniform_filter(squares, _NEAR) / usual)

    forbidden = energy(detail * erased)
    floor = 1 if noise.level else max(float(np.median(forbidden)), 1)
    if not (is_clear := forbidden > _CLEAR * floor).any():
        return None
    is_clear &= energy(np.exp(-_BROAD * rough) * detail) > _UNLIKE_GRAIN * forbidden
    whole = energy(detail)
    share = (
        (forbidden - floor) / (whole + 1e-9) * np.mean((detail * erased) ** 2) / np.mean(detail**2)
    )
    # Clipping makes sharp corners too, and their echoes reach as far as the PSF.
    bright = units.dimmed(noise.ceiling, NEARLY_CLIPPED)
    lost = block_means(np.asarray(~(observed < bright).all(0), "f4")[inside], _CELL)
    is_fair = ~ndimage.maximum_filter(lost > 0, 2 * np.array(rim) + _NEAR + 1)
    sure, sharp, blurred = (
        ndimage.uniform_filter(np.float32(is_fair & each), _AROUND)
        for each in (
            is_clear & (forbidden > _SURE * _CLEAR * floor) & (share > _OF_SURE * if_sharp),
            is_clear & (share > OF_SHARP * if_sharp),
            (whole > _CLEAR) & (share < _OF_BLURRED * if_sharp),
        )
    )
    if not (seeds := sure > _CROWD).any():
        return None
    is_sharp = ndimage.binary_propagation(seeds, mask=(sharp > _FEWEST) & (sharp > blurred))
    cells = ndimage.uniform_filter(ndimage.maximum_filter(np.float32(is_sharp), 3), 3)
    kept = ndimage.uniform_filter(cells.repeat(_CELL, 0).repeat(_CELL, 1), _CELL + 1)
    margins = [(part.start, n - part.stop) for part, n in zip(inside, shape, strict=True)]
    return np.pad(kept.round(3).clip(0, 1), margins, "edge")
