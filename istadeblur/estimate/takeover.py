"""One PSF, the dense stage or neither: the judge's last word. See training/fit_takeover.py."""

import math
from pathlib import Path

import numpy as np

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate import judge, support
from istadeblur.estimate.evidence import Measures
from istadeblur.estimate.frame import Finding
from istadeblur.imaging.dense import Dense
from istadeblur.observe.blur_map import SOFT, BlurMap
from istadeblur.psf import Psf

WEIGHTS = Path(__file__).with_name("takeover.npz")
LEAD, HARM = 0.3, -0.2  # decibels: that are worth a change of route; that a PSF must not cost
_BEST_RADIUS = 5.5  # pixels; the picture is reduced until its blur is no wider


def dense_blur(blur_map: BlurMap, uniform: Psf | None = None) -> Finding:
    radius = blur_map.quantile(0.5, above=SOFT) * blur_map.step
    nearest = psf.disk(radius) if not uniform or uniform.is_identity else uniform
    blur = Dense.of(radius, math.ceil(radius / _BEST_RADIUS) or 1, nearest)
    return Finding(blur.psf, model=blur, blur_map=blur_map)


def best_route(finding: Finding, blur_map: BlurMap, is_region: bool) -> Finding:
    """`finding` is the search's. A region has been named as the subject."""
    uniform, dense = expected_gains(measures(finding.psf, finding.share, blur_map))
    is_left = finding.psf.is_identity or uniform < HARM
    if not is_left:
        return dense_blur(blur_map, finding.psf) if dense > uniform + LEAD else finding
    if dense > LEAD and (is_region or not blur_map.is_meant):
        return dense_blur(blur_map)
    return finding if finding.psf.is_identity else Finding(psf.identity())


def expected_gains(measured: Measures) -> list[float]:
    """In decibels, of the PSF and of the dense stage."""
    return judge.predict(judge.stored(WEIGHTS), "gains", measured)


def measures(found: Psf, share: float, blur_map: BlurMap) -> Measures:
    weights, size = blur_map.weights, np.log1p(blur_map.radius)
    spread = math.log1p(math.sqrt(2) * support.spread(found.weights) / blur_map.step)

    def mean(values: Array) -> float:
        return float(np.average(values, weights=weights))

    return {
        **{name: float(found.family == name) for name in judge.FAMILIES},
        "cut": float(found.spec.count(":") == 2),
        "share": share * (not found.is_identity),
        "spread": spread,
        "too wide": spread - mean(size),
        **{f"size {at}": math.log1p(blur_map.quantile(at)) for at in (0.05, 0.25, 0.5, 0.9)},
        "unevenness": mean(abs(size - mean(size))),
        "doubt": mean(blur_map.doubt),
        "streak": mean(blur_map.streak),
        "cells": math.log(min(blur_map.detail.sum(), 1500) + 1),
    }
