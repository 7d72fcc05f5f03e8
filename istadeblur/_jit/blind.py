"""The inner loop of the free-form blur estimate."""

import numpy as np

from istadeblur._jit import kernel
from istadeblur.arrays import Array


@kernel
def strong_steps(tiles: Array, threshold: float, steps: Array, gathered: Array) -> None:
    """Keep the periodic steps (down, across) whose squared length passes `threshold`.

    They go to `steps`, and the adjoint of the difference applied to them goes to `gathered`.
    """
    count, height, width = tiles.shape
    zero = np.float32(0)
    for tile in range(count):
        for row in range(height):
            here, below = tiles[tile, row], tiles[tile, (row + 1) % height]
            down, across = steps[0, tile, row], steps[1, tile, row]
            for column in range(width - 1):
                across[column] = here[column + 1] - here[column]
            across[width - 1] = here[0] - here[width - 1]
            for column in range(width):
                fall, run = below[column] - here[column], across[column]
                strong = fall * fall + run * run > threshold
                down[column] = fall if strong else zero
                across[column] = run if strong else zero
        for row in range(height):
            above, down, across = steps[0, tile, row - 1], steps[0, tile, row], steps[1, tile, row]
            out = gathered[tile, row]
            out[0] = above[0] - down[0] + across[width - 1] - across[0]
            for left in range(width - 1):
                out[left + 1] = above[left + 1] - down[left + 1] + across[left] - across[left + 1]
