"""Kinds of noise. Each knows its data term, and how to make itself even."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from istadeblur.arrays import Array
from istadeblur.imaging.units import Units
from istadeblur.optim.datafits import LeastSquares, Poisson
from istadeblur.optim.problem import Datafit

# Shares of the mean brightness.
_LINEAR_BELOW = 0.01  # the likelihood goes on as a line there
_HALF_PHOTON = 0.02  # when the gain is not known
_DIMMEST = 0.05  # a darker pixel's noise is taken as that of this one


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, the same everywhere. Other kinds override what differs."""

    level: float = 0.0  # the standard deviation at the mean brightness, in the user's units
    ceiling: float = math.inf  # where the sensor clipped; from here on, all is in working units
    floor: ClassVar[float] = -math.inf  # of the result
    spikiness: ClassVar[float] = 1.0  # divides ADMM's rho for TV
    advice: ClassVar[str] = "; for dim data, --noise-model poisson"  # when it follows the edges

    @property
    def curvature(self) -> float:
        """The data term's usual second derivative."""
        return 1.0

    def datafit(self, y: Array, weights: Array) -> Datafit:
        return LeastSquares(y, weights, self.ceiling)

    def objective_scale(self, units: Units) -> float:
        """The user's J over the working J."""
        return units.scale**2

    def evened(self, observed: Array, units: Units) -> Array:
        """Values whose noise is the same everywhere: its level times the root of the curvature."""
        return observed

    def evened_level(self, units: Units) -> float | None:
        """That noise, if it follows from the model alone."""
        return None

    def variance(self, prediction: Array) -> Array | float:
        """At each pixel, over that at the mean brightness."""
        return 1.0


@dataclass(frozen=True)
class PhotonNoise(Noise):
    mean: float = 1.0
    gain: float | None = None  # stored counts per photon
    floor = 0.0
    spikiness = 5.0  # dim data is spiky
    advice = ""

    @property
    def curvature(self) -> float:
        return 1 / self.mean

    def datafit(self, y: Array, weights: Array) -> Datafit:
        return Poisson(np.maximum(y, 0), weights, _LINEAR_BELOW * self.mean, self.ceiling)

    def objective_scale(self, units: Units) -> float:
        return units.scale * units.full / (self.gain or 1.0)

    def evened(self, observed: Array, units: Units) -> Array:
        half_photon = 0.5 / self.objective_scale(units) if self.gain else _HALF_PHOTON * self.mean
        roots: Array = 2 * np.sqrt(np.maximum(observed, 0) + half_photon)
        return roots

    def evened_level(self, units: Units) -> float | None:
        return self.objective_scale(units) ** -0.5 if self.gain else None

    def variance(self, prediction: Array) -> Array | float:
        return np.maximum(prediction / self.mean, _DIMMEST)
