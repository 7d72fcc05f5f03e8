"""Linear maps. A picture is an array of (channels, *space)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from istadeblur import psf
from istadeblur._jit import separable
from istadeblur.arrays import Array, Shape, Window
from istadeblur.fourier import irfft2, rfft2
from istadeblur.optim.problem import Operator

_MOST_DIRECT_TAPS = 160  # rows plus columns; past this the FFT is faster


@dataclass(frozen=True)
class Functions:
    """Any linear map, given with its adjoint."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


def roughness(grid: Shape) -> Array:
    """The power spectrum of the two differences together."""
    down, across = fft.fftfreq(grid[0])[:, None], fft.rfftfreq(grid[1])
    squares: Array = 4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2)
    return squares.astype(np.float32)


class Convolution:
    """Periodic convolution on a grid: direct for a short separable PSF, by FFT otherwise."""

    def __init__(self, weights: Array, grid: Shape, dtype: type = np.float32) -> None:
        self.grid = grid
        self.spectrum = self.transform(psf.wrap(weights.astype(dtype), grid))
        self.conjugate = self.spectrum.conj()
        self.taps = _separate(weights, dtype)

    def transform(self, x: Array) -> Array:
        spectrum = rfft2(x) if len(self.grid) > 1 else fft.rfft(x)
        return fft.fft(spectrum, axis=-3, overwrite_x=True) if len(self.grid) > 2 else spectrum

    def invert(self, spectrum: Array) -> Array:
        """The inverse of `transform`, which uses up `spectrum` to spare a copy."""
        if len(self.grid) > 2:
            spectrum = fft.ifft(spectrum, axis=-3, overwrite_x=True)
        if len(self.grid) > 1:
            return irfft2(spectrum, self.grid[-2:])
        return np.asarray(fft.irfft(spectrum, *self.grid))

    @functools.cached_property
    def squared_mtf(self) -> Array:
        """The spectrum of A^T A."""
        return np.asarray(np.abs(self.spectrum) ** 2)

    def pushed(self, spectrum: Array) -> Array:
        """A x, from the spectrum of x."""
        return self.invert(spectrum * self.spectrum)

    def pulled(self, residual: Array) -> Array:
        """The spectrum of A^T r."""
        spectrum = self.transform(residual)
        spectrum *= self.conjugate
        return spectrum

    def normal(self, spectrum: Array) -> Array:
        """A^T A, from a spectrum to a spectrum."""
        return np.asarray(spectrum * self.squared_mtf)

    def forward(self, x: Array) -> Array:
        return self._directly(x, 0) if self.taps else self.pushed(self.transform(x))

    def adjoint(self, residual: Array) -> Array:
        return self._directly(residual, 1) if self.taps else self.invert(self.pulled(residual))

    def _directly(self, x: Array, direction: int) -> Array:
        out = np.empty(x.shape, x.dtype)
        separable.correlate(np.ascontiguousarray(x), *self.taps[direction], out)
        return out


def _separate(weights: Array, dtype: type) -> list[tuple[Array, Array, int, int]]:
    """Arguments of `separable.correlate` for A and its adjoint; none if the PSF does not suit."""
    if weights.ndim != 2 or sum(weights.shape) > _MOST_DIRECT_TAPS:
        return []
    down, across = weights.sum(1), weights.sum(0) / weights.sum()
    if not np.abs(np.outer(down, across) - weights).max() <= 1e-12 * weights.max():
        return []

    def grouped(taps: Array) -> Array:
        return np.pad(taps, (0, -taps.size % separable.GROUP)).astype(dtype)

    return [
        (grouped(down[::-1]), grouped(across[::-1]), (down.size - 1) // 2, (across.size - 1) // 2),
        (grouped(down), grouped(across), down.size // 2, across.size // 2),
    ]


@dataclass(frozen=True)
class Affine:
    """share A x + glow, for light of which a part is known. `adjoint` is the linear part's."""

    inner: Operator
    share: float
    glow: Array | float

    def forward(self, x: Array) -> Array:
        prediction = self.inner.forward(x)
        return np.add(np.multiply(prediction, self.share, prediction), self.glow, prediction)

    def adjoint(self, residual: Array) -> Array:
        pull = self.inner.adjoint(residual)
        return np.multiply(pull, self.share, pull)


def linear_part(operator: Operator) -> Operator:
    return replace(operator, glow=0.0) if isinstance(operator, Affine) else operator


class Bordered:
    """A periodic operator, on a picture that is zero, or mirrored, past its frame.

    The picture sits at the origin of a larger periodic grid, and A x covers that grid: the data
    weights are zero on the rest of it.
    """

    def __init__(self, inner: Operator, grid: Shape, shape: Shape, mirror: bool) -> None:
        self.inner, self.grid, self.shape, self.mirror = inner, grid, shape, mirror
        self.frame: Window = (..., *(slice(n) for n in shape))
        # The grid wraps, so its far half is the border before the picture.
        self._sources = []
        for n, size in zip(shape, grid, strict=True):
            outside = np.arange(n, size)
            folded = np.where(outside < (n + size) // 2, outside, outside - size) % (2 * n)
            self._sources.append(np.minimum(folded, 2 * n - 1 - folded))

    def extend(self, x: Array) -> Array:
        extended = np.zeros((x.shape[0], *self.grid), x.dtype)
        extended[self.frame] = x
        for axis, sources in enumerate(self._sources if self.mirror else [], 1):
            lines = np.moveaxis(extended, axis, 0)
            lines[self.shape[axis - 1] :] = lines[sources]
        return extended

    def fold(self, extended: Array) -> Array:
        """The adjoint of `extend`."""
        if self.mirror:
            extended = extended.copy()
            for axis, sources in enumerate(self._sources, 1):
                lines = np.moveaxis(extended, axis, 0)
                for outside, source in enumerate(sources, self.shape[axis - 1]):
                    lines[source] += lines[outside]
        return np.ascontiguousarray(extended[self.frame])

    def forward(self, x: Array) -> Array:
        return self.inner.forward(self.extend(x))

    def adjoint(self, residual: Array) -> Array:
        return self.fold(self.inner.adjoint(residual))
