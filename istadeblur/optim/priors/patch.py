"""A prior known only by its prox: similar patches are grouped, and keep what they have in common.

Patches are matched as in BM3D (Dabov et al. 2007), and each group is brought close to a low rank.
"""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from istadeblur._jit import patch
from istadeblur._jit.patch import SIDE, WINDOW
from istadeblur.arrays import Array, Window
from istadeblur.optim.problem import Bounds, Prox

_BAND = 16  # rows of reference patches in one thread's piece of work
_REACH = WINDOW + SIDE - 1  # pixels across a search window
# Rows: luma and two chromas. It is orthonormal, so white noise stays white.
_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype("f4")
# In noise variances: the energy past which a group keeps a component.
_LUMA_THRESHOLD = 28.0
_CHROMA_THRESHOLD = 34.0


@dataclass(frozen=True)
class PatchPrior:
    threads: int = 1

    def value(self, x: Array) -> float:
        return math.nan

    def make_prox(self, bounds: Bounds) -> Prox:
        """A denoiser for noise of variance `step`. Each call groups the patches differently."""
        turns = itertools.count()
        return lambda v, step: np.clip(denoise(v, step, next(turns), self.threads), *bounds)

    def within(self, window: Window) -> "PatchPrior":
        return self


def denoise(image: Array, variance: float, turn: int = 0, threads: int = 1) -> Array:
    """Filter (channels, *space) in float32. `turn` shifts the grid of reference patches.

    A volume is filtered slice by slice, and each turn slices it along another axis.
    """
    if image.ndim == 4:
        out, axis = np.empty_like(image), 1 + turn % 3
        for part, place in zip(np.moveaxis(image, axis, 0), np.moveaxis(out, axis, 0), strict=True):
            place[...] = denoise(part, variance, turn, threads)
        return out
    _, height, width = image.shape
    # The compiled loops check no bounds, so a plane must hold a whole search window.
    short = [(0, 0), (0, max(_REACH - height, 0)), (0, max(_REACH - width, 0))]
    planes = np.pad(_mixed(_OPPONENT, image), short, "symmetric").astype(np.float32, copy=False)
    planes = _filter_planes(planes, float(variance), turn, threads)
    return np.ascontiguousarray(_mixed(_OPPONENT.T, planes[:, :height, :width]))


def _mixed(basis: Array, planes: Array) -> Array:
    # einsum, because BLAS would start threads of its own.
    return np.einsum("ab,byx->ayx", basis, planes) if len(planes) == 3 else planes


def _filter_planes(planes: Array, variance: float, turn: int, threads: int) -> Array:
    """Bands do not depend on the number of threads and are added in order, so nor does the sum."""
    _, height, width = planes.shape
    # Five turns visit every row and column offset, and 25 every pair of them.
    rows, columns = _corners(height, 2 * turn), _corners(width, turn + turn // SIDE)

    def filter_band(first: int) -> tuple[slice, Array, Array]:
        band = rows[first : first + _BAND]
        top, last = np.clip(band[[0, -1]] - WINDOW // 2, 0, height - _REACH)
        span = slice(top, last + _REACH)
        return span, *_filter_groups(planes[:, span].copy(), band - top, columns, variance)

    sums, weights = np.zeros_like(planes), np.zeros_like(planes[:2])
    firsts = range(0, rows.size, _BAND)
    with ThreadPoolExecutor(threads) as pool:
        for span, band_sums, band_weights in (pool.map if threads > 1 else map)(
            filter_band, firsts
        ):
            sums[:, span] += band_sums
            weights[:, span] += band_weights
    cover = _spread(weights)
    sums[0] /= cover[0]
    sums[1:] /= cover[-1]
    return sums


def _corners(length: int, shift: int) -> Array:
    """Where reference patches start, so that they tile an axis and touch both of its ends."""
    return np.unique(np.arange(shift % SIDE - SIDE, length, SIDE).clip(0, length - SIDE))


def _filter_groups(
    planes: Array, rows: Array, columns: Array, variance: float
) -> tuple[Array, Array]:
    """Weighted sums of filtered patches, and luma's and chroma's weights at their corners."""
    members = np.empty((rows.size * columns.size, patch.LUMA_GROUP), np.int32)
    patch.match(planes[0], rows, columns, members)
    sums, weights = np.zeros_like(planes), np.zeros_like(planes[:2])
    patch.filter_luma(planes[:1], members, _LUMA_THRESHOLD * variance, sums[:1], weights[0])
    if len(planes) == 3:
        patch.filter_chroma(planes[1:], members, _CHROMA_THRESHOLD * variance, sums[1:], weights[1])
    return sums, weights


def _spread(weights: Array) -> Array:
    """From the corner of each patch to all of its pixels."""
    tall = weights.copy()
    for step in range(1, SIDE):
        tall[:, step:] += weights[:, :-step]
    cover = tall.copy()
    for step in range(1, SIDE):
        cover[..., step:] += tall[..., :-step]
    return cover
