"""Kinds of noise. Each knows its data term, and how to make itself even."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from istadeblur.arrays import Array, Shape
from istadeblur.fourier import fast_grid, irfft2, rfft2
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.units import Units, light_to_srgb, srgb_to_light
from istadeblur.optim.datafits import LeastSquares, Poisson
from istadeblur.optim.operators import roughness
from istadeblur.optim.problem import Datafit

# Shares of the mean brightness.
_LINEAR_BELOW = 0.01  # the likelihood goes on as a line there
_HALF_PHOTON = 0.02  # when the gain is not known
_DIMMEST = 0.05  # a darker pixel's noise is taken as that of this one
# For photos. Brightness is a share of white.
_SHADOW = 0.008  # added to the light, so that a dark pixel's own noise sets no weight
_UNSEEN = 0.15 / 255
_LEAST_LEVEL = 1e-3  # of the noise; rounding to 8 bits makes this much
_ERASED = 0.005  # a PSF that passes less power than this times the roughness erases a frequency
_MISFIT = 2  # times the noise's power there, at which a place weighs half
_NEAR = 8  # pixels; with half of the PSF's width, the side of such a place


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, the same everywhere. Other kinds override what differs."""

    level: float = 0.0  # the standard deviation at the mean brightness, in the user's units
    ceiling: float = math.inf  # where the sensor clipped; from here on, all is in working units
    spikiness: ClassVar[float] = 1.0  # divides ADMM's rho for TV
    advice: ClassVar[str] = "; for dim data, --noise-model poisson"  # when it follows the edges

    @property
    def floor(self) -> float:
        """Of the result."""
        return -math.inf

    @property
    def curvature(self) -> float:
        """The data term's usual second derivative."""
        return 1.0

    def datafit(self, y: Array, weights: Array) -> Datafit:
        return LeastSquares(y, weights, self.ceiling)

    def trust(self, observed: Array, blur: Blur, origin: Shape) -> Array | float:
        """A weight for each pixel, from the picture itself. `observed` has no holes."""
        return 1.0

    @property
    def unseen(self) -> float:
        """A step this small is not worth taking."""
        return 0.0

    def level_scale(self, units: Units) -> float:
        """The user's level over the working one."""
        return units.scale

    def objective_scale(self, units: Units) -> float:
        """The user's J over the working J."""
        return units.scale**2

    def stabilised(self, observed: Array, units: Units) -> Array:
        """Values whose noise is the same everywhere: its level times the root of the curvature."""
        return observed

    def unstabilised(self, even: Array, units: Units) -> Array:
        return even

    def stabilised_level(self, units: Units) -> float | None:
        """That noise, if it follows from the model alone."""
        return None

    def variance(self, prediction: Array) -> Array | float:
        """At each pixel, over that at the mean brightness."""
        return 1.0


@dataclass(frozen=True)
class PhotonNoise(Noise):
    mean: float = 1.0
    gain: float | None = None  # stored counts per photon
    dark: float = 0.0  # no light: read noise counts as so much that is always there
    spikiness = 5.0  # dim data is spiky
    advice = ""

    @property
    def floor(self) -> float:
        return self.dark

    @property
    def curvature(self) -> float:
        return 1 / self.mean

    def datafit(self, y: Array, weights: Array) -> Datafit:
        return Poisson(np.maximum(y, 0), weights, _LINEAR_BELOW * self.mean, self.ceiling)

    def objective_scale(self, units: Units) -> float:
        return units.scale * units.full / (self.gain or 1.0)

    def stabilised(self, observed: Array, units: Units) -> Array:
        roots: Array = 2 * np.sqrt(np.maximum(observed, 0) + self._half_photon(units))
        return roots

    def unstabilised(self, even: Array, units: Units) -> Array:
        return np.asarray((np.maximum(even, 0) / 2) ** 2 - self._half_photon(units))

    def _half_photon(self, units: Units) -> float:
        return 0.5 / self.objective_scale(units) if self.gain else _HALF_PHOTON * self.mean

    def stabilised_level(self, units: Units) -> float | None:
        return self.objective_scale(units) ** -0.5 if self.gain else None

    def variance(self, prediction: Array) -> Array | float:
        return np.maximum(prediction / self.mean, _DIMMEST)


@dataclass(frozen=True)
class PhotoNoise(Noise):
    """Even in a photo's stored values, and larger where the PSF does not fit.

    In linear light, each pixel weighs as much as the tone curve is steep there. Shadows then keep
    as much detail, and take the same lambda, as they would in stored values.
    """

    units: Units = field(default=Units(1.0))
    mean: float = 0.0
    advice = ""

    @property
    def curvature(self) -> float:
        return float(self._steepness(np.array(self.mean)))

    @property
    def unseen(self) -> float:
        return _UNSEEN / self.level_scale(self.units)

    def datafit(self, y: Array, weights: Array) -> Datafit:
        return LeastSquares(y, weights * self._steepness(y), self.ceiling)

    def trust(self, observed: Array, blur: Blur, origin: Shape) -> Array | float:
        """Detail that the PSF would have erased is its error, which a solve turns into ripples."""
        from scipy import ndimage  # slow to import

        psf = blur.footprint
        margins = [(n // 2 + _NEAR,) * 2 for n in psf.shape]
        grey = np.pad(observed.mean(0), margins, "symmetric")
        frame = tuple(slice(a, n - a) for (a, _), n in zip(margins, grey.shape, strict=True))
        grid = fast_grid(grey.shape)
        grey = np.pad(
            grey, [(0, size - n) for size, n in zip(grid, grey.shape, strict=True)], "edge"
        )
        start = tuple(at - part.start for at, part in zip(origin, frame, strict=True))
        rough = _ERASED * roughness(grid)
        erased = rough / (blur.squared_mtf(grid, start) + rough)
        left = irfft2(rfft2(grey) * erased, grid)[frame] * self._steepness(grey[frame])
        if (clipped := observed.max(0) >= self.ceiling).any():
            left[ndimage.maximum_filter(clipped, _NEAR)] = 0  # the data term explains those corners
        power = ndimage.uniform_filter(left**2, max(psf.shape) // 2 + _NEAR)
        usual = max(self.level, _LEAST_LEVEL) ** 2 / self.units.scale**2 * float(np.mean(erased**2))
        return np.asarray(1 / (1 + np.maximum(power, 0) / (_MISFIT * usual)))

    def level_scale(self, units: Units) -> float:
        return units.scale * self.curvature  # it is stated in stored values

    def stabilised(self, observed: Array, units: Units) -> Array:
        if not units.linear:
            return observed
        stored = light_to_srgb(np.maximum(observed * units.scale + units.offset, 0))
        return np.asarray(stored / (units.scale * self.curvature**0.5))

    def unstabilised(self, even: Array, units: Units) -> Array:
        if not units.linear:
            return even
        light = srgb_to_light(even * (units.scale * self.curvature**0.5))
        return (light - units.offset) / units.scale

    def variance(self, prediction: Array) -> Array | float:
        return self.curvature / self._steepness(prediction)

    def _steepness(self, values: Array) -> Array | float:
        if not self.units.linear:
            return 1.0
        light = np.clip(values * self.units.scale + self.units.offset, 0, 1) + _SHADOW
        return np.asarray(1.055 / 2.4 * light ** (1 / 2.4 - 1))
