"""The two halves of a free-form estimate: sharp edges from a PSF, and a PSF from sharp edges."""

import numpy as np
from scipy import fft, ndimage

from istadeblur._jit.blind import strong_steps
from istadeblur.arrays import Array, Shape
from istadeblur.estimate.blur.crops import Sample
from istadeblur.estimate.blur.periodic import margins_around, power, roughness, solve_psf, transfer

# Squared steps are in units of the blurred picture's mean squared step.
FIRST_STEP, LAST_STEP, ROUNDS = 33.0, 0.06, 10
USEFUL_STEP = 2.0  # weaker edges mislead the PSF more than they inform it
RIDGE = 0.01
SMOOTHING = 3e-4  # per pixel that the PSF covers: a wide, faint PSF drowns in noise sooner


class Cartoon:
    """Crops on a periodic grid, whose margin and untrusted pixels follow the latest estimate."""

    def __init__(self, crops: Sample, psf_shape: Shape) -> None:
        margins = margins_around(crops.values.shape, psf_shape)
        self._observed = np.pad(crops.values / crops.typical_step(), margins, "edge")
        self._grid = self._observed.shape[1:]
        self._trusted = np.pad(crops.trusted, margins)
        inside = np.pad(np.ones_like(crops.trusted), margins)
        seamless = ndimage.uniform_filter(self._observed, (0, *psf_shape), mode="wrap")
        self._spectrum = fft.rfft2(np.where(inside, self._observed, seamless))
        self._observed_steps = np.stack([np.roll(self._observed, -1, a) for a in (1, 2)])
        self._observed_steps -= self._observed
        self._trusted_steps = np.stack([np.roll(self._trusted, -1, a) for a in (1, 2)])
        self._trusted_steps &= self._trusted
        self._roughness = roughness(self._grid)
        self._steps = np.empty((2, *self._observed.shape), np.float32)
        self._gathered = np.empty_like(self._observed)

    def sharpen(self, weights: Array, price: float) -> Array:
        """A cartoon of the scene: least squares, plus `price` for each pixel that is an edge.

        This is the l0 problem of Xu, Zheng & Jia (2013), solved by admitting ever weaker edges.
        """
        response = transfer(weights, self._grid)
        gain, pulled_back = power(response), response.conj() * self._spectrum
        scene = pulled_back * (1 / (gain + 0.1 * price * self._roughness))
        for threshold in np.geomspace(FIRST_STEP, LAST_STEP, ROUNDS).tolist():
            strong_steps(fft.irfft2(scene, self._grid), threshold, self._steps, self._gathered)
            coupling = price / threshold
            scene = fft.rfft2(self._gathered)
            scene *= coupling
            scene += pulled_back
            scene *= 1 / (gain + coupling * self._roughness)
        predicted = fft.irfft2(response * scene, self._grid)
        self._spectrum = fft.rfft2(np.where(self._trusted, self._observed, predicted))
        cartoon: Array = fft.irfft2(scene, self._grid)
        return cartoon

    def fit_psf(self, cartoon: Array, start: Array) -> Array:
        """The non-negative PSF that best turns the cartoon's edges into the observed ones."""
        strong_steps(cartoon, USEFUL_STEP, self._steps, self._gathered)
        edges = fft.rfft2(self._steps)
        predicted = fft.irfft2(transfer(start, self._grid) * edges, self._grid)
        observed = fft.rfft2(np.where(self._trusted_steps, self._observed_steps, predicted))
        total, cross = power(edges).sum((0, 1)), (edges.conj() * observed).sum((0, 1))
        covered = 1 / float((start**2).sum())
        total += total.mean() * (RIDGE + SMOOTHING * covered * self._roughness)
        if not total.any():
            return start
        weights = solve_psf(total, cross, self._grid, start)
        return weights / weights.sum() if weights.any() else start
