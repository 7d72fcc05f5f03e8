"""The best Gaussian, disk and straight streak, from the picture's spectrum."""

import math

import numpy as np
from scipy import ndimage

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.edges import without_scene_softness
from istadeblur.estimate.spectrum import Spectrum
from istadeblur.psf import Psf

STARTS = 3  # dips in the cepstrum that each family tries
ELLIPSE_GAIN = 0.8  # a second sigma must cut the misfit to this share


class Shapes:
    """Fits each family to one spectrum. If its picture was reduced, the PSFs grow by `zoom`."""

    def __init__(self, spectrum: Spectrum, zoom: int = 1) -> None:
        self._spectrum, self._largest, self._zoom = spectrum, spectrum.largest, zoom
        self._smooth = spectrum.smooth
        self._sigma = abs(float(self._smooth.shape[0]))
        self._echoes = spectrum.echoes(self._smooth, self._largest)

    def gaussian(self, sample: Sample) -> Psf:
        sigmas = np.minimum(without_scene_softness(sample, self._sigmas()), self._largest / 6)
        return psf.gaussian(tuple((self._zoom * sigmas).round(2).tolist()))

    def _sigmas(self) -> Array:
        """Of the best Gaussian: one, or (down, across) if two fit much better."""
        oval = self._spectrum.best_fit(self._spectrum.gaussian, [(self._sigma, self._sigma)])
        best = oval if oval.misfit < ELLIPSE_GAIN * self._smooth.misfit else self._smooth
        sigmas: Array = np.clip(np.abs(best.shape), 0.1, self._largest / 6)
        return sigmas

    def cut_gaussian(self, size: int | None = None) -> Psf:
        """A Gaussian cut to a square of `size`, or of the odd size that fits best."""
        # A wide Gaussian cut to n pixels passes for an uncut one of sigma n / 3.
        nearest = int(3 * self._sigma) | 1
        sizes = [size] if size else [n for n in (nearest - 2, nearest, nearest + 2) if n > 1]
        found = []
        for side in sizes:

            def make(shape: Array, side: int = side) -> Psf:
                return psf.gaussian((float(np.clip(abs(shape[0]), 0.1, 3 * side)),), side)

            fit = self._spectrum.best_fit(make, [(min(self._sigma, side),), (side / 2,)])
            found.append((fit.misfit, make(fit.shape.round(2))))
        return min(found, key=lambda pair: pair[0])[1]

    def disk(self) -> Psf:
        lags = np.arange(-self._largest, self._largest + 1)
        ring = np.hypot(lags[:, None], lags).round().astype(int).ravel()
        profile = np.bincount(ring, self._echoes.ravel()) / np.sqrt(np.bincount(ring))
        # The dip lies just inside the diameter.
        radii = [(diameter + 0.5) / 2 for (diameter,) in _dips(profile[: self._largest])]
        fit = self._spectrum.best_fit(self._disk, [(each,) for each in (*radii, 2 * self._sigma)])
        return psf.disk(round(self._zoom * self._radius(fit.shape), 2))

    def motion(self) -> Psf:
        upper_half = self._echoes[: self._largest + 1]
        ends = [(self._largest - row, column - self._largest) for row, column in _dips(upper_half)]
        length, degrees = self._streak(self._spectrum.best_fit(self._motion, ends).shape)
        return psf.motion(round(self._zoom * length, 1), round(degrees, 1) % 180)

    def _disk(self, radius: Array) -> Psf:
        return psf.disk(self._radius(radius))

    def _radius(self, fitted: Array) -> float:
        return float(np.clip(abs(fitted[0]), 0.5, self._largest / 2))

    def _motion(self, end: Array) -> Psf:
        return psf.motion(*self._streak(end))

    def _streak(self, end: Array) -> tuple[float, float]:
        """Length and degrees from rise and run. Those are fitted, as one step size suits both."""
        length = float(np.clip(math.hypot(*end), 0.5, self._largest))
        return length, math.degrees(math.atan2(*end)) % 180


def _dips(values: Array) -> list[tuple[int, ...]]:
    """Where the deepest local minima lie."""
    places = np.argwhere(values == ndimage.minimum_filter(values, 3))
    deepest = np.argsort(values[tuple(places.T)], kind="stable")[:STARTS]
    return [tuple(place) for place in places[deepest].tolist()]
