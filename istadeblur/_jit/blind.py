"""The inner loop of the free-form blur estimate."""

import numpy as np

from istadeblur._jit import kernel
from istadeblur.arrays import Array


@kernel
def strong_steps(crops: Array, threshold: float, steps: Array, gathered: Array) -> None:
    """Keep the periodic steps (down, across) whose squared length passes `threshold`.

    They go to `steps`, and the adjoint of the difference applied to them goes to `gathered`.
    """
    count, height, width = crops.shape
    zero = np.float32(0)
    for crop in range(count):
        for row in range(height):
            here, below = crops[crop, row], crops[crop, (row + 1) % height]
            down, across = steps[0, crop, row], steps[1, crop, row]
            for column in range(width - 1):
                across[column] = here[column + 1] - here[column]
            across[width - 1] = here[0] - here[width - 1]
            for column in range(width):
                fall, run = below[column] - here[column], across[column]
                strong = fall * fall + run * run > threshold
                down[column] = fall if strong else zero
                across[column] = run if strong else zero
        for row in range(height):
            above, down, across = steps[0, crop, row - 1], steps[0, crop, row], steps[1, crop, row]
            out = gathered[crop, row]
            out[0] = above[0] - down[0] + across[width - 1] - across[0]
            for left in range(width - 1):
                out[left + 1] = above[left + 1] - down[left + 1] + across[left] - across[left + 1]


@kernel
def step_energy(crops: Array) -> Array:
    """The squared length of each periodic step (down, across)."""
    count, height, width = crops.shape
    energy = np.empty_like(crops)
    for crop in range(count):
        for row in range(height):
            here, below, out = crops[crop, row], crops[crop, (row + 1) % height], energy[crop, row]
            for column in range(width - 1):
                out[column] = (here[column + 1] - here[column]) ** 2
            out[width - 1] = (here[0] - here[width - 1]) ** 2
            for column in range(width):
                out[column] += (below[column] - here[column]) ** 2
    return energy


@kernel
def weighted_steps(crops: Array, weights: Array) -> Array:
    """The adjoint of the periodic difference, applied to each step times its pixel's weight."""
    count, height, width = crops.shape
    gathered = np.empty_like(crops)
    across = np.empty(width + 1, crops.dtype)
    for crop in range(count):
        for row in range(height):
            above, here = crops[crop, row - 1], crops[crop, row]
            below, out = crops[crop, (row + 1) % height], gathered[crop, row]
            upper, weight = weights[crop, row - 1], weights[crop, row]
            for column in range(width - 1):
                across[column + 1] = weight[column] * (here[column + 1] - here[column])
            across[0] = across[width] = weight[width - 1] * (here[0] - here[width - 1])
            for column in range(width):
                arriving = upper[column] * (here[column] - above[column]) + across[column]
                leaving = weight[column] * (below[column] - here[column]) + across[column + 1]
                out[column] = arriving - leaving
    return gathered
