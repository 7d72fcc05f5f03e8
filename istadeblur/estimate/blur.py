"""Finding a picture's blur: gather candidates, and let one judge choose."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate.frame import Finding, Frame
from istadeblur.estimate.shake import trace
from istadeblur.estimate.shapes import Shapes
from istadeblur.estimate.spectrum import Spectrum
from istadeblur.estimate.tiles import read_sample
from istadeblur.psf import Psf

SMALLEST_SIDE = 32
LARGEST = 120
SEARCH_SIZES = (15, 41, LARGEST)
SHARP_SPREAD = 1.25


def find_blur(
    frame: Frame, family: str, *, largest: int | None, jobs: int, on_stage: Callable[[str], None]
) -> Finding:
    """Estimate the PSF within `family`: auto, gaussian, disk, motion or shake."""
    if min(frame.shape) < SMALLEST_SIDE:
        return Finding(psf.identity())
    on_stage("Reading the spectrum")
    sample = read_sample(frame)
    if not sample.values.any():
        return Finding(psf.identity())
    spectrum = Spectrum(sample)
    shapes = Shapes(spectrum, min(LARGEST, sample.side // 3))
    candidates = [(1.0, psf.identity())]
    if family in ("auto", "gaussian"):
        cut = largest if family == "gaussian" else None
        candidates.append((1.15, shapes.cut_gaussian(cut)))
        if not cut:
            candidates.append((1.03, shapes.gaussian()))
    if family in ("auto", "disk"):
        candidates.append((1.05, shapes.disk()))
    if family in ("auto", "motion"):
        candidates.append((1.08, shapes.motion()))
    if family in ("auto", "shake"):
        on_stage("Tracing camera shake")
        limit = min(largest or LARGEST, sample.side // 4)
        sizes = sorted({min(size, limit) for size in SEARCH_SIZES}, reverse=True)
        with ThreadPoolExecutor(jobs) as pool:
            for weights in pool.map(lambda size: trace(sample, size), sizes):
                words = f"camera shake, {max(weights.shape)} pixels"
                candidates.append((1.17, Psf(weights, "shake", words)))

    def score(pair: tuple[float, Psf]) -> float:
        return pair[0] * spectrum.fit(lambda _: pair[1].weights, np.zeros(0)).misfit

    best = min(candidates, key=score)[1]
    return Finding(best if spread(best.weights) > SHARP_SPREAD else psf.identity())


def spread(weights: Array) -> float:
    """The root-mean-square distance of a PSF's light from its centroid."""
    places = np.indices(weights.shape).reshape(2, -1)
    return math.sqrt(np.trace(np.cov(places, aweights=weights.ravel(), ddof=0)))
