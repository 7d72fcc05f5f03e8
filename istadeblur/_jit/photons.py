"""Pointwise loops for photon counts, over flat arrays."""

import numpy as np

from istadeblur._jit import inline, kernel
from istadeblur.arrays import Array


@inline
def _mean(prediction: float, y: float, floor: float, ceiling: float) -> float:
    """Where the likelihood is taken. More light than a clipped pixel shows is free."""
    mean = floor if prediction < floor else prediction
    return y if (y >= ceiling) & (mean > y) else mean


@kernel
def loss(prediction: Array, y: Array, weights: Array, floor: float, ceiling: float) -> float:
    real, total = y.dtype.type, 0.0
    for i in range(y.size):
        if weights[i] != 0:  # a volume's margins are most of its grid
            ratio = y[i] / _mean(prediction[i], y[i], real(floor), real(ceiling))
            logarithm = np.log(ratio) if ratio > 0 else real(0)
            total += np.float64(weights[i] * ((real(1) - ratio) * prediction[i] + y[i] * logarithm))
    return total


@kernel
def slope(
    prediction: Array, y: Array, weights: Array, floor: float, ceiling: float, out: Array
) -> None:
    real = y.dtype.type
    for i in range(y.size):
        mean = _mean(prediction[i], y[i], real(floor), real(ceiling))
        out[i] = weights[i] * (real(1) - y[i] / mean)


@kernel
def leap(new: Array, old: Array, momentum: float, least: float, ahead: Array) -> None:
    """Go on from `old` past `new`: by the same sum upward, and the same factor downward.

    No value falls under `least`, because multiplying cannot bring back a zero.
    """
    real = new.dtype.type
    momentum, least = real(momentum), real(least)
    for i in range(new.size):
        now = new[i] if new[i] > least else least
        rise = now - old[i]
        new[i] = now
        ahead[i] = now + momentum * (rise if rise > 0 else rise * now / old[i])
