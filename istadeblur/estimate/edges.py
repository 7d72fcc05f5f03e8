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


def edge_width(sample: Sample, expected: float, direction: Array | None = None) -> float:
    """The sigma of the crisper strong edges, measured at a scale that suits an `expected` one.

    Smoothed by t, a step of width w has a slope in proportion to 1 / sqrt(w^2 + t^2), so the
    slopes at two scales give w. With a `direction` (down, across), only slopes along it count.
    """
    fine = max(expected / 2, 0.6)
    coarse = fine + max(expected, 1) / 2
    crops = sample.crops_for((round(8 * expected),), CROP_SIDE, CROP_PIXELS)
    steep, gentle = (_steepest(crops, t, int(4 * coarse) | 1, direction) for t in (fine, coarse))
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
    width = edge_width(sample, narrow, across)
    if width < SHARP_WIDTH:
        excess = max(narrow**2 - width**2, 0)
    elif narrow < LEAST_SHARE * width:  # JPEG's noise has hidden the fall of the spectrum
        excess = narrow**2 - (LEAST_SHARE * width) ** 2
    else:
        excess = min(max(narrow**2 - width**2, 0) / 2, MOST_SOFTNESS)
    corrected: Array = np.sqrt(np.maximum(sigmas**2 - excess - SOFTNESS, 0.01))
    return corrected


def sharp_share(crops: Padded, weights: Array) -> float:
    """How much of the picture holds the detail that this PSF would have erased."""
    band = np.exp(-0.4 * crops.roughness)  # JPEG empties the top of any picture's spectrum
    erased = (ERASED / (power(transfer(weights, crops.grid)) + ERASED)) ** 2
    observed = crops.observed * band
    is_trusted = block_sums(crops.trust, CELL) > CELL**2 / 2
    if not is_trusted.any():
        return 0.0
    whole, forbidden = (
        block_sums(step_energy(crops.image(part)), CELL)[is_trusted]
        for part in (observed, observed * erased)
    )
    noise, if_sharp = np.median(forbidden), np.average(erased**2, weights=band**2)
    is_sharp = (forbidden > ABOVE_NOISE * noise) & (forbidden - noise > OF_SHARP * if_sharp * whole)
    return float(is_sharp.mean())


def _steepest(crops: Sample, smoothing: float, cell: int, direction: Array | None) -> Array:
    """The steepest trusted slope in each cell."""
    smooth = ndimage.gaussian_filter(crops.values, (0, smoothing, smoothing))
    falling, rising = (
        smooth[:, 1:, 1:] - smooth[:, :-1, :-1],
        smooth[:, :-1, 1:] - smooth[:, 1:, :-1],
    )
    if direction is None:
        slopes = np.sqrt(falling**2 + rising**2)
    else:
        slopes = np.abs(direction[0] * (falling - rising) + direction[1] * (falling + rising))
    slopes *= crops.trusted[:, 1:, 1:]
    rows, columns = (n // cell for n in slopes.shape[1:])
    cells = slopes[:, : rows * cell, : columns * cell].reshape(-1, rows, cell, columns, cell)
    steepest: Array = cells.max(2).max(3)
    return steepest
