"""The solver's result as the learned stages see it, in training and in use.

Values have even noise, and colour is a luma and two chromas. The stages solve for a correction to
the result, so weights, holes, clipping and the tone curve all enter through its residual.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.imaging.units import Units
from istadeblur.methods.method import Subproblem
from istadeblur.optim.operators import roughness

OPPONENT = np.divide([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.sqrt([[3], [2], [6]]), dtype="f4")
_LEVELS = 2e-4, 0.6  # of noise, in training
_ERROR = 0.2, 0.35  # the solver's usual error: a factor, and a power of the noise
_FULL_TRUST = 0.5  # noise alone takes a pixel's weight down to about this
_BANDS = 0.15, 0.5, 1.5, 4  # of roughness, between which the PSF is described
_GRID = (96, 96)


@dataclass(frozen=True)
class Draft:
    """Pictures are (channels, Y, X) on the periodic grid of A x."""

    x: Array
    seen: Array  # y, and A x where that is unknown; only the gate reads it
    calm: Array  # A x, which has neither noise nor ripples
    residual: Array  # as far as it is trusted
    maps: Array  # the trust, and the size of the whole residual
    level: float  # of the noise, with lambda's allowance for an error in the PSF
    traits: Array  # of the whole picture, so that tiles agree

    @classmethod
    def of(cls, sub: Subproblem, x: Array, units: Units, is_gated: bool = True) -> "Draft":
        noise, prediction = sub.noise, sub.forward.operator.forward(x)
        y = np.where(sub.y >= noise.ceiling, np.maximum(sub.y, prediction), sub.y)
        calm = noise.stabilised(prediction, units)
        residual = (noise.stabilised(y, units) - calm) * (sub.weights > 0)
        measured = noise.level / noise.level_scale(units) * noise.curvature**0.5
        level = float(np.clip((sub.implied_noise or 0) * noise.curvature**0.5, *_LEVELS))
        misfit = np.log1p(np.abs(residual).mean(0) / np.float32(level))
        return cls(
            to_opponent(noise.stabilised(sub.forward.on_grid(x), units)),
            to_opponent(calm + residual) if is_gated else calm[:0],
            to_opponent(calm),
            to_opponent(residual * np.minimum(sub.weights / _FULL_TRUST, 1)),
            np.stack([sub.weights.min(0), misfit], dtype=np.float32),
            level,
            _traits(sub, level, measured, units.linear),
        )

    def with_input_moved(self, shift: Array) -> "Draft":
        """As far as the networks read it, and by the nearest whole pixels."""
        if not (steps := shift.round().astype(int)).any():
            return self
        seen, calm, maps = (np.roll(a, steps, (1, 2)) for a in (self.seen, self.calm, self.maps))
        return replace(self, seen=seen, calm=calm, maps=maps)

    @property
    def unit(self) -> float:
        """The networks count in this."""
        return float(_ERROR[0] * self.level ** _ERROR[1])


def _traits(sub: Subproblem, level: float, measured: float, is_linear: bool) -> Array:
    """Each is of order 1."""
    middle = tuple(np.add(sub.forward.origin, np.array(sub.forward.grid) // 2))
    weights, rough = sub.blur.at(middle).footprint, roughness(_GRID)
    passed = np.abs(fft.rfft2(psf.wrap(weights, _GRID))) ** 2
    recovered, band = passed / (passed + 100 * level**2 * rough), np.digitize(rough, _BANDS).ravel()
    by_band = np.bincount(band, recovered.ravel()) / np.bincount(band)
    return np.array(
        [
            math.log(level / 0.015) / 1.5,
            np.clip(math.log(level / max(measured, 1e-9)), -1, 3.5),
            np.clip(math.log(np.linalg.norm(weights) / 0.15), -2, 2),
            len(sub.y) == 1,
            is_linear,
            *(3 * by_band - 1.5),
        ],
        np.float32,
    )


def to_opponent(image: Array) -> Array:
    return _turned(OPPONENT, image)


def from_opponent(image: Array) -> Array:
    return _turned(OPPONENT.T, image)


def _turned(basis: Array, image: Array) -> Array:
    image = image.astype(np.float32, copy=False)
    return np.einsum("dc,cyx->dyx", basis, image) if len(image) == 3 else image
