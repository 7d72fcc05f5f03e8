"""The real FFT over the last two axes, laid out as SciPy's is.

With SciPy's, half of a run goes into transforms of float32 planes. Its wheels use only narrow
vectors, so those planes have loops that are compiled for the machine at hand.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from istadeblur._jit import fourier as loops
from istadeblur.arrays import Array, Shape
from istadeblur.cores import shared_out

_WORTH_THREADS = 200_000  # numbers


def fast_grid(shape: Shape) -> Shape:
    return tuple(fft.next_fast_len(n, real=True) for n in shape)


def rfft2(x: Array, grid: Shape = (), scale: float = 1.0) -> Array:
    """`x` is padded with zeros to any larger `grid`."""
    grid, given = grid or x.shape[-2:], x
    if x.dtype != np.float32 or not _suits(grid):
        return np.asarray(fft.rfft2(x if scale == 1 else scale * x, grid))
    if grid != x.shape[-2:]:
        x = np.zeros((*x.shape[:-2], *grid), np.float32)
        x[..., : given.shape[-2], : given.shape[-1]] = given
    spectrum = np.empty((*x.shape[:-1], grid[1] // 2 + 1), np.complex64)
    _run(loops.forward, x, spectrum, grid, scale)
    return spectrum


def irfft2(spectrum: Array, grid: Shape, scale: float = 1.0) -> Array:
    if spectrum.real.dtype != np.float32 or not _suits(grid):
        return np.asarray(fft.irfft2(spectrum if scale == 1 else scale * spectrum, grid))
    if spectrum.shape[-2:] != (grid[0], grid[1] // 2 + 1):  # the loops check no bounds
        raise ValueError(f"A spectrum of {spectrum.shape} is not of the grid {grid}.")
    x = np.empty((*spectrum.shape[:-2], *grid), np.float32)
    _run(loops.inverse, np.asarray(spectrum, np.complex64), x, grid, scale / math.prod(grid))
    return x


@functools.cache
def _suits(grid: Shape) -> bool:
    return min(grid) >= loops.WIDTH and grid == fast_grid(grid)


def _run(
    loop: Callable[..., None], source: Array, target: Array, grid: Shape, scale: float
) -> None:
    height, width = grid

    def run(read: Array, written: Array) -> None:
        work = np.empty(loops.room(height, width), np.float32)
        floats = read.ravel().view("f4"), written.ravel().view("f4")
        loop(*floats, _roots(height), _roots(width), work, float(scale))

    if source.size < _WORTH_THREADS:
        run(source, target)
    else:
        shared_out(run, *(each.reshape(-1, *each.shape[-2:]) for each in (source, target)))


@functools.cache
def _roots(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.stack([np.cos(angles), np.sin(angles)], 1, dtype=np.float32)
