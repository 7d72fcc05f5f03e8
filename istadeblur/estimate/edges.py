"""How wide a picture's strongest edges are, and whether a part of it is sharp.

A spectrum averages over the frame, so a soft background or a pattern can pass for blur in it.
Edges cannot be fooled that way: no edge of a blurred picture is crisper than the blur.
"""

import math

import numpy as np
from scipy import ndimage

from istadeblur._jit.blind import step_energy
from istadeblur.arrays import Array
from istadeblur.estimate.crops import Sample, block_sums
from istadeblur.estimate.periodic import Padded, power, transfer
from istadeblur.observe.sharp_parts import ERASED, OF_SHARP

CROP_SIDE, CROP_PIXELS = 128, 280_000
STRONGEST = 0.05  # the share of the cells that count as edges
CRISPEST = 0.7  # the quantile, among those, that is reported
SHARP_WIDTH = 0.7  # edges this crisp overrule the spectrum
LEAST_SHARE = 0.9  # of the edges' width, for a Gaussian's sigma
SOFTNESS, MOST_SOFTNESS = 0.1, 1.2  # variances, in square pixels, that are left to the scene
CELL = 16  # pixels
ABOVE_NOISE = 4.5  # how much erased detail a sharp cell holds


class Edges:
    """Slopes at two scales, which suit edges of an `expected` sigma.

    Smoothed by t, a step of width w has a slope in proportion to 1 / sqrt(w^2 + t^2), so the
    slopes at two scales give w.
    """

    def __init__(self, sample: Sample, expected: float) -> None:
        fine = max(expected / 2, 0.6)
        self._scales = fine, fine + max(expected, 1) / 2
        crops = sample.crops_for((round(8 * expected),), CROP_SIDE, CROP_PIXELS)
        self._slopes = [_diagonal_slopes(crops, scale) for scale in self._scales]

    def width(self, direction: Array | None = None) -> float:
        """The sigma of the crisper strong edges; only along a `direction` (down, across)."""
        fine, coarse = self._scales
        steep, gentle = (_steepest(*each, int(4 * coarse) | 1, direction) for each in self._slopes)
        edges = (gentle >= np.quantile(gentle, 1 - STRONGEST)) & (gentle > 0)
        if not edges.any():
            return 0.0
        ratio = max(float(np.quantile(steep[edges] / gentle[edges], CRISPEST)), 1.001)
        return math.sqrt(max(coarse**2 - (ratio * fine) ** 2, 0) / (ratio**2 - 1))


def without_scene_softness(sample: Sample, sigmas: Array) -> Array:
    """Correct a Gaussian that was fitted to the spectrum, by the width of the edges.

    What the crispest edges do not share is partly the scene's own softness. Taking that for blur
    would ring, which is much worse than leaving a little blur in.
    """
    narrow = float(sigmas.min())
    across = np.eye(2)[sigmas.argmin()] if len(sigmas) == 2 else None
    width = Edges(sample, narrow).width(across)
    if width < SHARP_WIDTH:
        excess = max(narrow**2 - width**2, 0)
    elif narrow < LEAST_SHARE * width:  # JPEG's noise has hidden the fall of the spectrum
        excess = narrow**2 - (LEAST_SHARE * width) ** 2
    else:
        excess = min(max(narrow**2 - width**2, 0) / 2, MOST_SOFTNESS)
    corrected: Array = np.sqrt(np.maximum(sigmas**2 - excess - SOFTNESS, 0.01))
    return corrected


class FineDetail:
    def __init__(self, crops: Padded) -> None:
        self._crops, self._is_trusted = crops, block_sums(crops.trust, CELL) > CELL**2 / 2
        self._band = np.exp(-0.4 * crops.roughness)  # JPEG empties the top of any spectrum
        self._whole = self._energies(self._band)

    def sharp_share(self, weights: Array) -> float:
        """How much of the picture holds the detail that this PSF would have erased."""
        if not self._is_trusted.any():
            return 0.0
        erased = (ERASED / (power(transfer(weights, self._crops.grid)) + ERASED)) ** 2
        forbidden = self._energies(self._band * erased)
        noise, if_sharp = np.median(forbidden), np.average(erased**2, weights=self._band**2)
        is_sharp = forbidden - noise > OF_SHARP * if_sharp * self._whole
        return float(np.mean(is_sharp & (forbidden > ABOVE_NOISE * noise)))

    def _energies(self, passed: Array) -> Array:
        image = self._crops.image(self._crops.observed * passed)
        return np.asarray(block_sums(step_energy(image), CELL)[self._is_trusted])


def _diagonal_slopes(crops: Sample, smoothing: float) -> tuple[Array, Array]:
    smooth = ndimage.gaussian_filter(crops.values, (0, smoothing, smoothing))
    falling, rising = (
        smooth[:, 1:, 1:] - smooth[:, :-1, :-1],
        smooth[:, :-1, 1:] - smooth[:, 1:, :-1],
    )
    return falling * crops.trusted[:, 1:, 1:], rising * crops.trusted[:, 1:, 1:]


def _steepest(falling: Array, rising: Array, cell: int, direction: Array | None) -> Array:
    """In each cell."""
    if direction is None:
        slopes = np.sqrt(falling**2 + rising**2)
    else:
        down, across = direction.tolist()
        slopes = np.abs((across + down) * falling + (across - down) * rising)
    rows, columns = (n // cell for n in slopes.shape[1:])
    cells = slopes[:, : rows * cell, : columns * cell].reshape(-1, rows, cell, columns, cell)
    steepest: Array = cells.max(2).max(3)
    return steepest
