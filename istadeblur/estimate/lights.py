"""A PSF from lights: by night, each lamp and glint draws the path of the shake.

What stands above the dark ground is taken for a few points, blurred. Richardson-Lucy steps fit the
points and the PSF in turn. They keep both positive, and a clipped pixel only asks for enough light.
"""

import numpy as np
from scipy import fft

from istadeblur.arrays import Array, Shape
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.periodic import ground, margins_around, transfer, unwrap
from istadeblur.estimate.support import without_specks

ALTERNATIONS, POINT_STEPS, PSF_STEPS = 8, 6, 3
WIDTH = 0.5  # of the PSF's room; anything wider is ground
BRIGHT = 0.997  # the quantile that is the unit of brightness below
FLOOR = 0.02  # stands in for the noise
PRICE, DIM = 2.0, 0.3  # for light at a pixel that is dimmer than this; it falls at finer scales
PSF_PACE = 1.8  # a power of each step; past 2, the steps diverge
SEED, FAINT = 2e-3, 0.02  # of the PSF's peak: what a zero may grow from, and what is taken off


def follow_lights(crops: Sample, weights: Array, fineness: float) -> Array:
    """Improve a PSF at one scale. `fineness` is that scale over the first one."""
    lights = Lights(crops, weights.shape)
    points = lights.first_points(weights)
    for _ in range(ALTERNATIONS):
        points = lights.gather(points, weights, PRICE / fineness, POINT_STEPS)
        weights = lights.fit_psf(points, weights)
    return without_specks(weights)


class Lights:
    def __init__(self, crops: Sample, psf_shape: Shape) -> None:
        above = np.maximum(crops.values - ground(crops.values, int(WIDTH * max(psf_shape))), 0)
        margins = margins_around(above.shape, psf_shape)
        self._seen = np.pad(above / (float(np.quantile(above, BRIGHT)) or 1), margins) + FLOOR
        self._grid, known = self._seen.shape[1:], np.pad(crops.known, margins)
        # The limits of observed over predicted: 1 where nothing is known, and 1 or more if clipped.
        self._least = (~known | np.pad(crops.clipped, margins)).astype(np.float32)
        self._most = np.where(known, np.float32(np.inf), np.float32(1))

    def first_points(self, weights: Array) -> Array:
        spread = self._filter(self._seen - FLOOR, transfer(weights, self._grid).conj())
        return np.maximum(spread, 1e-3)

    def gather(self, points: Array, weights: Array, price: float, steps: int) -> Array:
        response = transfer(weights, self._grid)
        for _ in range(steps):
            growth = self._filter(self._ratio(self._filter(points, response)), response.conj())
            growth = np.maximum(growth, 1e-3) / (1 + price * DIM / (points + DIM))
            points = np.maximum(points * growth * np.sqrt(growth), 1e-5)
        return points

    def fit_psf(self, points: Array, weights: Array) -> Array:
        spectrum = fft.rfft2(points / points.sum())
        for _ in range(PSF_STEPS):
            predicted = fft.irfft2(transfer(weights, self._grid) * spectrum, self._grid)
            pull = (spectrum.conj() * fft.rfft2(self._ratio(predicted * points.sum()))).sum(0)
            growth = np.maximum(unwrap(fft.irfft2(pull, self._grid), weights.shape), 1e-3)
            weights = np.maximum(weights, SEED * weights.max()) * growth**PSF_PACE
            weights /= weights.sum()
        weights = np.maximum(weights - FAINT * weights.max(), 0)
        return np.asarray(weights / weights.sum())

    def costs(self, weights: Array, price: float) -> tuple[float, float]:
        """For this PSF's points, per unit of light: their misfit, and how many there are."""
        points = self.gather(self.first_points(weights), weights, price, POINT_STEPS + 2)
        ratio = self._ratio(self._filter(points, transfer(weights, self._grid)))
        misfit, light = np.sum(self._seen * (np.log(ratio) + 1 / ratio - 1)), self._seen.sum()
        return float(misfit / light), float(np.log1p(points / DIM).sum() / light)

    def _ratio(self, predicted: Array) -> Array:
        ratio = self._seen / (np.maximum(predicted, 0) + FLOOR)
        return np.asarray(np.minimum(np.maximum(ratio, self._least), self._most))

    def _filter(self, image: Array, response: Array) -> Array:
        filtered: Array = fft.irfft2(fft.rfft2(image) * response, self._grid)
        return filtered
