"""Pointwise loops over flat real arrays. Sums are kept in float64."""

import numpy as np

from istadeblur._jit import kernel
from istadeblur.arrays import Array


@kernel
def combine(a: float, x: Array, b: float, y: Array, out: Array) -> None:
    a, b = x.dtype.type(a), x.dtype.type(b)
    for i in range(x.size):
        out[i] = a * x[i] + b * y[i]


@kernel
def subtract_and_clip(x: Array, step: float, y: Array, low: float, high: float, out: Array) -> None:
    real = x.dtype.type
    step, low, high = real(step), real(low), real(high)
    for i in range(x.size):
        value = x[i] - step * y[i]
        value = low if value < low else value
        out[i] = high if value > high else value


@kernel
def squared_distance(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += np.float64((x[i] - y[i]) ** 2)
    return total


@kernel
def weighted_squares(x: Array, y: Array, weights: Array, ceiling: float) -> float:
    """The sum of w (x - y)^2, where x may exceed for free a y that is at the ceiling."""
    zero, ceiling = x.dtype.type(0), x.dtype.type(ceiling)
    total = 0.0
    for i in range(x.size):
        excess = x[i] - y[i]
        excess = zero if (y[i] >= ceiling) & (excess > zero) else excess
        total += np.float64(weights[i] * excess * excess)
    return total


@kernel
def weighted_excess(x: Array, y: Array, weights: Array, ceiling: float, out: Array) -> None:
    """Half the gradient of `weighted_squares`."""
    zero, ceiling = x.dtype.type(0), x.dtype.type(ceiling)
    for i in range(x.size):
        excess = x[i] - y[i]
        excess = zero if (y[i] >= ceiling) & (excess > zero) else excess
        out[i] = weights[i] * excess


@kernel
def end_split(
    value: Array, z: Array, relax: tuple[float, float, float], state: Array, target: Array
) -> None:
    """What follows the prox in `problem.split_step`. `target` becomes the pull."""
    carry, kept = z.dtype.type(relax[2]), z.dtype.type(1 - relax[1] - relax[2])
    for i in range(z.size):
        state[i] = carry * target[i] + kept * z[i]
        target[i] = z[i] + z[i] - target[i] - value[i]


@kernel
def split_squares(
    x: Array,
    y: Array,
    weights: Array,
    ceiling: float,
    rho: float,
    relax: tuple[float, float, float],
    state: Array,
    pull: Array,
) -> None:
    """`problem.split_step` for half of `weighted_squares`, in one pass."""
    real = x.dtype.type
    zero, ceiling, rho = real(0), real(ceiling), real(rho)
    now, kept, carry = real(relax[0]), real(1 - relax[1]), real(relax[2])
    for i in range(x.size):
        target = state[i] + now * x[i]
        excess = target - y[i]
        excess = zero if (y[i] >= ceiling) & (excess > zero) else excess
        dual = excess * weights[i] / (weights[i] + rho)
        state[i] = carry * dual + kept * (target - dual)
        pull[i] = target - dual - dual - x[i]


@kernel
def divide(spectra: Array, grey: Array, colour: Array) -> None:
    """In place: what the channels have in common by `grey`, and the rest by `colour`."""
    one, third = spectra.dtype.type(1), spectra.dtype.type(1 / 3)
    red, green, blue = spectra[0], spectra[1], spectra[2]
    for i in range(red.size):
        gain = one / colour[i]
        shared = (red[i] + green[i] + blue[i]) * third * (one / grey[i] - gain)
        red[i] = red[i] * gain + shared
        green[i] = green[i] * gain + shared
        blue[i] = blue[i] * gain + shared
