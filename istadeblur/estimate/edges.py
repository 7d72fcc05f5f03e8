"""The two halves of a free-form estimate: sharp edges from a PSF, and a PSF from sharp edges."""

import numpy as np
from scipy import fft, ndimage

from istadeblur._jit.blind import strong_steps
from istadeblur.arrays import Array, Shape
from istadeblur.estimate.tiles import Sample
from istadeblur.psf import wrap

# Squared steps are in units of the blurred picture's mean squared step.
FIRST_STEP, LAST_STEP, ROUNDS = 33.0, 0.06, 10
USEFUL_STEP = 2.0  # weaker edges mislead the PSF more than they inform it
RIDGE = 0.01
SMOOTHING = 3e-4  # per pixel that the PSF covers: a wide, faint PSF drowns in noise sooner
PSF_STEPS = 25


class Edges:
    """Tiles on a periodic grid, whose margin and untrusted pixels follow the latest estimate."""

    def __init__(self, tiles: Sample, psf_shape: Shape) -> None:
        shape = tiles.values.shape[1:]
        self._grid = [
            fft.next_fast_len(n + reach + 4, True)
            for n, reach in zip(shape, psf_shape, strict=True)
        ]
        spare = [size - n for size, n in zip(self._grid, shape, strict=True)]
        margins = [(0, 0), *((n // 2, n - n // 2) for n in spare)]
        self._observed = np.pad(tiles.values / tiles.typical_step(), margins, "edge")
        self._trusted = np.pad(tiles.trusted, margins)
        inside = np.pad(np.ones_like(tiles.trusted), margins)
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
        transfer = self._transfer(weights)
        gain, pulled_back = _power(transfer), transfer.conj() * self._spectrum
        scene = pulled_back * (1 / (gain + 0.1 * price * self._roughness))
        for threshold in np.geomspace(FIRST_STEP, LAST_STEP, ROUNDS).tolist():
            strong_steps(fft.irfft2(scene, self._grid), threshold, self._steps, self._gathered)
            coupling = price / threshold
            scene = fft.rfft2(self._gathered)
            scene *= coupling
            scene += pulled_back
            scene *= 1 / (gain + coupling * self._roughness)
        predicted = fft.irfft2(transfer * scene, self._grid)
        self._spectrum = fft.rfft2(np.where(self._trusted, self._observed, predicted))
        cartoon: Array = fft.irfft2(scene, self._grid)
        return cartoon

    def fit_psf(self, cartoon: Array, start: Array) -> Array:
        """The non-negative PSF that best turns the cartoon's edges into the observed ones."""
        strong_steps(cartoon, USEFUL_STEP, self._steps, self._gathered)
        edges = fft.rfft2(self._steps)
        predicted = fft.irfft2(self._transfer(start) * edges, self._grid)
        observed = fft.rfft2(np.where(self._trusted_steps, self._observed_steps, predicted))
        power, cross = _power(edges).sum((0, 1)), (edges.conj() * observed).sum((0, 1))
        covered = 1 / float((start**2).sum())
        power += power.mean() * (RIDGE + SMOOTHING * covered * self._roughness)
        if not power.any():
            return start
        lags = tuple(2 * n - 1 for n in start.shape)
        weights = _non_negative_solve(
            _unwrap(fft.irfft2(power, self._grid), lags),
            _unwrap(fft.irfft2(cross, self._grid), start.shape),
            start.astype(np.float32),
        )
        return weights / weights.sum() if weights.any() else start

    def _transfer(self, weights: Array) -> Array:
        transfer: Array = fft.rfft2(wrap(weights.astype(np.float32), tuple(self._grid)))
        return transfer


def roughness(grid: list[int]) -> Array:
    """The power spectrum of the two differences together."""
    down, across = fft.fftfreq(grid[0])[:, None], fft.rfftfreq(grid[1])
    power: Array = 4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2)
    return power.astype(np.float32)


def _non_negative_solve(autocorrelation: Array, cross: Array, start: Array) -> Array:
    """FISTA on the normal equations, whose matrix is a convolution of the PSF's own size."""
    grid = tuple(fft.next_fast_len(n, True) for n in autocorrelation.shape)
    matrix = fft.rfft2(wrap(autocorrelation, grid)).real
    step, (height, width) = 1 / matrix.max(), start.shape
    current = ahead = start
    for index in range(PSF_STEPS):
        slope = fft.irfft2(matrix * fft.rfft2(ahead, grid), grid)[:height, :width] - cross
        previous, current = current, np.maximum(ahead - step * slope, 0)
        ahead = current + index / (index + 3) * (current - previous)
    return current


def _power(spectrum: Array) -> Array:
    power: Array = spectrum.real**2 + spectrum.imag**2
    return power


def _unwrap(periodic: Array, shape: Shape) -> Array:
    """The part of a periodic grid around its origin."""
    places = [(np.arange(n) - n // 2) % size for n, size in zip(shape, periodic.shape, strict=True)]
    return periodic[np.ix_(*places)]
