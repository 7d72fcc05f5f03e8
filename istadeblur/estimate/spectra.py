"""The spectra of scene and noise in a picture, once its PSF, tone and kind of noise are known."""

import math
from typing import NamedTuple

import numpy as np

from istadeblur.estimate.noise import LEAST_NOISE, Powers, measure
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.noise import Noise
from istadeblur.imaging.units import Units
from istadeblur.observe.observation import Index, Observation
from istadeblur.observe.sample import spread_windows
from istadeblur.observe.sharp_parts import sharp_parts


class Spectra(NamedTuple):
    """In stabilised units."""

    powers: Powers | None  # None for a picture that is too small or too flat
    least: float  # noise, which rounding makes
    mean_square: float = 0.0
    channels: int = 1


def measure_spectra(
    observation: Observation,
    indices: list[Index],
    blur: Blur,
    noise: Noise,
    units: Units,
    keeps_sharp: bool,
) -> Spectra:
    psf, step = blur.footprint, blur.factor
    psf = psf[..., psf.shape[-2] // 2 % step :: step, psf.shape[-1] // 2 % step :: step]
    windows = spread_windows(observation.shape(indices[0]), len(indices), psf.shape)
    crops = [observation.read(indices[number], window, units) for number, window in windows]
    for crop in crops if keeps_sharp else ():  # their detail would pass for noise
        sharp = sharp_parts(crop, blur, noise, units, (0, 0))
        if sharp is not None and sharp.mean() <= 0.5:
            crop[:, sharp > 0] = np.nan
    clipped = [crop.max(0) >= noise.ceiling for crop in crops]
    greys = [noise.stabilised(crop, units).sum(0) / math.sqrt(len(crop)) for crop in crops]
    is_rounded = observation.image.pixels.dtype.kind in "iu" and not units.linear
    rounding = is_rounded / (units.full * units.scale * math.sqrt(12))
    least = max(rounding, LEAST_NOISE) * noise.curvature**0.5
    powers = measure(greys, clipped, psf / psf.sum(), least)
    return Spectra(
        powers, least, float(np.nanmean(np.square(greys))) if powers else 0, len(crops[0])
    )
