"""Total variation in any number of dimensions.

Each channel is a flat row of `x`, so an axis is only a stride, and `edges[axis]` is 0 at the pixels
that have no neighbour along it. Work goes in blocks that stay in the first-level cache, through
loops plain enough to vectorise. `D` below is the weighted, channel-mixed forward difference.
"""

from typing import NamedTuple

import numpy as np

from istadeblur._jit import inline, kernel
from istadeblur.arrays import Array

BLOCK = 512


class Lattice(NamedTuple):
    edges: Array  # uint8, (axes, pixels)
    strides: Array
    weights: Array  # of each axis
    chroma: float  # weight of what three channels do not have in common
    isotropic: bool


@inline
def _mix(block: Array, chroma: float, count: int) -> None:
    """Keep the mean of three channels and scale the rest. This map is its own transpose."""
    weight, shared = block.dtype.type(chroma), block.dtype.type((1 - chroma) / 3)
    red, green, blue = block[0], block[1], block[2]
    for i in range(count):
        grey = shared * (red[i] + green[i] + blue[i])
        red[i] = weight * red[i] + grey
        green[i] = weight * green[i] + grey
        blue[i] = weight * blue[i] + grey


@inline
def _differences(x: Array, lattice: Lattice, start: int, count: int, block: Array) -> None:
    """block = D x"""
    for axis in range(block.shape[0]):
        stride, weight = lattice.strides[axis], x.dtype.type(lattice.weights[axis])
        paired = max(min(count, x.shape[1] - stride - start), 0)
        edges = lattice.edges[axis, start:]
        for channel in range(x.shape[0]):
            here, ahead, out = (
                x[channel, start:],
                x[channel, start + stride :],
                block[axis, channel],
            )
            for i in range(paired):
                out[i] = weight * x.dtype.type(edges[i]) * (ahead[i] - here[i])
            for i in range(paired, count):
                out[i] = 0
        if lattice.chroma != 1:
            _mix(block[axis], lattice.chroma, count)


@inline
def _scatter(
    block: Array, lattice: Lattice, scale: float, start: int, count: int, out: Array
) -> None:
    """out += scale D^T block"""
    for axis in range(block.shape[0]):
        stride, weight = lattice.strides[axis], out.dtype.type(scale * lattice.weights[axis])
        paired = min(count, out.shape[1] - stride - start)
        if lattice.chroma != 1:
            _mix(block[axis], lattice.chroma, count)
        for channel in range(out.shape[0]):
            flow = block[axis, channel]
            here, ahead = out[channel, start:], out[channel, start + stride :]
            for i in range(paired):
                ahead[i] += weight * flow[i]
            for i in range(paired):
                here[i] -= weight * flow[i]


@inline
def _shrink_factors(squares: Array, radius: float, count: int) -> None:
    """Turn squared lengths into the factors that bring each vector within `radius`."""
    radius = squares.dtype.type(radius)
    for group in range(squares.shape[0]):
        row = squares[group]
        for i in range(count):
            length = np.sqrt(row[i])
            row[i] = radius / (length if length > radius else radius)


@inline
def _scratch(x: Array, lattice: Lattice) -> tuple[Array, Array]:
    """Room for a block of differences, and for the squared length of each group of them."""
    axes = lattice.strides.size
    groups = 1 if lattice.isotropic else axes
    return np.empty((axes, x.shape[0], BLOCK), x.dtype), np.empty((groups, BLOCK), x.dtype)


@kernel
def total(x: Array, lattice: Lattice) -> float:
    block, squares = _scratch(x, lattice)
    result = 0.0
    for start in range(0, x.shape[1], BLOCK):
        count = min(BLOCK, x.shape[1] - start)
        _differences(x, lattice, start, count, block)
        squares[:] = 0
        for axis in range(block.shape[0]):
            for channel in range(x.shape[0]):
                steps, sums = block[axis, channel], squares[axis % squares.shape[0]]
                for i in range(count):
                    sums[i] += steps[i] * steps[i]
        lengths, part = squares.ravel(), x.dtype.type(0)
        for i in range(lengths.size):
            part += np.sqrt(lengths[i])
        result += part
    return result


@kernel
def project(
    x: Array,
    lattice: Lattice,
    radius: float,
    mix: tuple[float, float, float, float, float, float],
    state: Array,
    scale: float,
    pull: Array,
) -> None:
    """The one pass that both the dual prox and ADMM need.

    With (a, ..., f) = `mix`, t = state + a D x, and p its projection on balls of `radius`:
    state = b t + c p, and pull += scale D^T (d t + e p + f D x).
    """
    block, squares = _scratch(x, lattice)
    real = x.dtype.type
    a, b, c = real(mix[0]), real(mix[1]), real(mix[2])
    d, e, f = real(mix[3]), real(mix[4]), real(mix[5])
    for start in range(0, x.shape[1], BLOCK):
        count = min(BLOCK, x.shape[1] - start)
        _differences(x, lattice, start, count, block)
        squares[:] = 0
        for axis in range(block.shape[0]):
            for channel in range(x.shape[0]):
                flow, sums = block[axis, channel], squares[axis % squares.shape[0]]
                kept = state[axis, channel, start:]
                for i in range(count):
                    target = kept[i] + a * flow[i]
                    sums[i] += target * target
        _shrink_factors(squares, radius, count)
        for axis in range(block.shape[0]):
            for channel in range(x.shape[0]):
                flow, factors = block[axis, channel], squares[axis % squares.shape[0]]
                kept = state[axis, channel, start:]
                for i in range(count):
                    target = kept[i] + a * flow[i]
                    dual = target * factors[i]
                    kept[i] = b * target + c * dual
                    flow[i] = d * target + e * dual + f * flow[i]
        _scatter(block, lattice, scale, start, count, pull)


@kernel
def ascend(x: Array, lattice: Lattice, steps: Array, dual: Array, pull: Array) -> None:
    """A step on the dual of the prox that has its own step at each pixel; pull += D^T dual.

    The dual moves by 4/3 over the row sums of D diag(steps) D^T; anything under 2 is stable.
    """
    block, squares = _scratch(x, lattice)
    real, sums = x.dtype.type, np.empty(BLOCK, x.dtype)
    norm = real(1.5 * np.sum(lattice.weights**2) * lattice.chroma**2)
    for start in range(0, x.shape[1], BLOCK):
        count = min(BLOCK, x.shape[1] - start)
        _differences(x, lattice, start, count, block)
        sums[:] = 1e-30
        for stride in lattice.strides:
            for channel in range(x.shape[0]):
                here, ahead = steps[channel, start:], steps[channel, start + stride :]
                for i in range(min(count, ahead.size)):
                    sums[i] = max(sums[i], norm * (here[i] + ahead[i]))
        squares[:] = 0
        for axis in range(block.shape[0]):
            for channel in range(x.shape[0]):
                flow, lengths = block[axis, channel], squares[axis % squares.shape[0]]
                kept = dual[axis, channel, start:]
                for i in range(count):
                    flow[i] = kept[i] + flow[i] / sums[i]
                    lengths[i] += flow[i] * flow[i]
        _shrink_factors(squares, 1.0, count)
        for axis in range(block.shape[0]):
            for channel in range(x.shape[0]):
                flow, factors = block[axis, channel], squares[axis % squares.shape[0]]
                kept = dual[axis, channel, start:]
                for i in range(count):
                    flow[i] *= factors[i]
                    kept[i] = flow[i]
        _scatter(block, lattice, 1.0, start, count, pull)
