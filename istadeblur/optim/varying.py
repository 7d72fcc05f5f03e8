"""A blur whose PSF changes from place to place."""

import functools
import itertools

import numpy as np
from scipy import fft

from istadeblur import psf
from istadeblur.arrays import Array, Shape
from istadeblur.fourier import fast_grid, irfft2, rfft2
from istadeblur.optim.operators import Convolution

_DROPPED = 0.012  # of the PSFs' size, at the frequencies that a picture holds
_MOST_WAYS = 5  # a term for each node costs about as much as this many
_FINE, _FEWEST = 4, 128  # frequencies that show a spectrum: times its PSF's side, and at least
_SCENE_FALL = 1.0  # squared radians; above this frequency a picture holds little


class Varying(Convolution):
    """Each pixel is blurred by its own mix of the PSFs at some nodes, on a periodic grid.

    So A is a sum of convolutions, each with a strength that varies. Mostly the PSFs differ in only
    a few ways, and there is one term for their mean and one for each way. Otherwise each node has
    its own term, which covers just its neighbourhood (Hirsch, Sra, Schoelkopf & Harmeling 2010).
    """

    def __init__(self, nodes: Array, down: Array, across: Array) -> None:
        """`nodes` is (rows, columns, channels, Y, X); `down` and `across` are (pixels, nodes)."""
        grid, shares = (len(down), len(across)), np.outer(down.mean(0), across.mean(0)).ravel()
        self._nodes, flat = nodes, nodes.reshape(-1, *nodes.shape[2:])
        mean = np.tensordot(shares, flat, 1)
        super().__init__(mean.mean(0), grid)
        self.taps = []
        ways, amounts = _main_ways(flat - mean, shares, mean)
        self._terms: list[tuple[Array, Array | float]] = []
        self._patches: list[_Patch] = []
        if len(ways) > _MOST_WAYS:
            self._patches = [
                _Patch(psf.trim(nodes[row, column]), down[:, row], across[:, column])
                for row, column in np.ndindex(*nodes.shape[:2])
            ]
        else:
            maps = [(down @ a.reshape(nodes.shape[:2]) @ across.T).astype("f4") for a in amounts]
            spectra = [_spectra(each, grid) for each in (mean, *ways)]
            self._terms = list(zip(spectra, [1.0, *maps], strict=True))

    @functools.cached_property
    def squared_mtf(self) -> Array:
        """The most that any node passes. Each counts: a thin PSF has lobes that no other has."""
        sides = np.maximum(_FINE * np.array(self._nodes.shape[-2:]), _FEWEST)
        coarse = tuple(np.minimum(fast_grid(tuple(sides.tolist())), self.grid).tolist())
        rows = (_spectra(np.concatenate(row), coarse) for row in self._nodes)
        most = np.max([np.abs(spectra).max(0) for spectra in rows], 0)
        for axis in (0, 1):  # onto the grid's own frequencies, whose columns end at the highest
            at = np.arange(self.spectrum.shape[axis]) * coarse[axis] / self.grid[axis]
            below = most.take(at.astype(int), axis)
            above = most.take(at.astype(int) + 1, axis, mode="clip" if axis else "wrap")
            most = below + np.expand_dims(np.float32(at % 1), 1 - axis) * (above - below)
        return np.asarray(most**2)

    @property
    def changes_fast(self) -> bool:
        """Then `squared_mtf` is far more than most places pass."""
        return bool(self._patches)

    def pushed(self, spectrum: Array) -> Array:
        total = np.zeros((len(spectrum), *self.grid), np.float32)
        for response, strength in self._terms:
            total += strength * self.invert(spectrum * _for(total, response))
        x = self.invert(spectrum.copy()) if self._patches else total
        for patch in self._patches:
            patch.add_blurred(x, total)
        return total

    def pulled(self, residual: Array) -> Array:
        if self._patches:
            total = np.zeros_like(residual)
            for patch in self._patches:
                patch.add_adjoint(residual, total)
            return self.transform(total)
        return np.asarray(
            sum(self.transform(by * residual) * _for(residual, k).conj() for k, by in self._terms)
        )

    def normal(self, spectrum: Array) -> Array:
        return self.pulled(self.pushed(spectrum))


class _Patch:
    """One node's term, on a small grid that reaches past its share by half a PSF."""

    def __init__(self, weights: Array, down: Array, across: Array) -> None:
        pieces, shares = [], []
        for share, reach in zip((down, across), weights.shape[1:], strict=True):
            lit = np.flatnonzero(share)
            [size] = fast_grid((int(np.ptp(lit)) + reach,))
            before = reach // 2
            shares.append(
                np.pad(share[lit[0] : lit[-1] + 1], (before, size - np.ptp(lit) - 1 - before))
            )
            pieces.append(_pieces(int(lit[0]) - before, size, len(share)))
        self._strength = np.outer(*shares).astype(np.float32)
        self._response = _spectra(weights, self._strength.shape)
        self._pieces = [tuple(zip(*pair, strict=True)) for pair in itertools.product(*pieces)]

    def add_blurred(self, x: Array, total: Array) -> None:
        self._add(self._strength * self._filtered(self._cut(x), self._response), total)

    def add_adjoint(self, residual: Array, total: Array) -> None:
        self._add(
            self._filtered(self._strength * self._cut(residual), self._response.conj()), total
        )

    def _filtered(self, part: Array, response: Array) -> Array:
        spectrum = rfft2(part)
        spectrum *= _for(part, response)
        return irfft2(spectrum, part.shape[1:])

    def _cut(self, image: Array) -> Array:
        part = np.empty((len(image), *self._strength.shape), np.float32)
        for here, there in self._pieces:
            part[:, *here] = image[:, *there]
        return part

    def _add(self, part: Array, total: Array) -> None:
        for here, there in self._pieces:
            total[:, *there] += part[:, *here]


def _pieces(start: int, size: int, period: int) -> list[tuple[slice, slice]]:
    """Stretches of a patch, and where each lies on an axis that wraps."""
    cuts = sorted({start, start + size, *range(-(-start // period) * period, start + size, period)})
    return [
        (slice(a - start, b - start), slice(a % period, a % period + b - a))
        for a, b in itertools.pairwise(cuts)
    ]


def _for(image: Array, spectra: Array) -> Array:
    """A grey picture takes green's."""
    return spectra if len(image) == 3 else spectra[len(spectra) // 2 :][:1]


def _main_ways(changes: Array, shares: Array, mean: Array) -> tuple[Array, Array]:
    """The principal components of the changes, and how much of each every node has."""
    down, across = (2 * np.pi * fft.fftfreq(n) for n in mean.shape[-2:])
    held = (1 + (down[:, None] ** 2 + across**2) / _SCENE_FALL) ** -0.5
    seen = fft.ifft2(fft.fft2(changes) * held).real.reshape(len(changes), -1)
    roots = np.sqrt(shares)[:, None]
    powers, axes = np.linalg.eigh((roots * seen) @ (roots * seen).T)
    size = np.sum(np.abs(fft.fft2(mean, norm="ortho") * held) ** 2)
    is_kept = np.cumsum(powers) > _DROPPED**2 * size
    mixes = (roots * axes[:, is_kept] / np.sqrt(powers[is_kept])).T
    return np.tensordot(mixes, changes, 1), mixes @ seen @ seen.T


def _spectra(psfs: Array, grid: Shape) -> Array:
    return rfft2(np.array([psf.wrap(each, grid) for each in psfs.astype("f4")]))
