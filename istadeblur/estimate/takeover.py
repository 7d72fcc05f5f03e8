"""One PSF, the dense stage or neither: the judge's last word. See training/fit_takeover.py."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from istadeblur import psf
from istadeblur.estimate import judge, support
from istadeblur.estimate.evidence import Measures
from istadeblur.estimate.frame import Finding
from istadeblur.estimate.search import SETTLED, UNTOLD
from istadeblur.imaging.dense import Dense
from istadeblur.networks.perceptron import stored
from istadeblur.observe.blur_map import SOFT, BlurMap, map_step
from istadeblur.observe.observation import Index, Observation
from istadeblur.psf import Psf

WEIGHTS = Path(__file__).with_name("takeover.npz")
_WORTHWHILE, _HARM = 0.5, -0.2  # decibels: that the network must gain; that a PSF must not cost
_SMUDGING = 0.6  # decibels: what the network cannot undo of a streak, it smudges
_EVEN = math.log(0.06)  # where the blur's size varies by less, one PSF is the right model
_GRAINY = 0.013  # the network has seen little defocus under more noise, and takes it for shake
_MOSTLY = 0.7  # of a region's detail; if so much is sharp, it is left
_SEEN = 1.8  # a radius in the map; a smaller one is lost in reducing the picture
_BEST_RADIUS = 7.0  # pixels; the picture is reduced until its blur is no wider


def dense_blur(blur_map: BlurMap, uniform: Psf | None = None) -> Finding:
    radius, subject = (n * blur_map.step for n in (blur_map.quantile(0.5, SOFT), blur_map.subject))
    nearest = psf.disk(radius) if not uniform or uniform.is_identity else uniform
    scale = math.ceil(blur_map.step * blur_map.as_defocus(0.5, SOFT) / _BEST_RADIUS) or 1
    blur = Dense.of(radius, scale, nearest, subject)
    return Finding(blur.psf, model=blur, blur_map=blur_map)


def best_route(finding: Finding, observation: Observation, index: Index) -> Finding:
    """`finding` is the search's. A region has been named as the subject."""
    is_region, step = observation.outside is not None, map_step(observation.shape(index))
    is_settled = finding.share >= SETTLED and not (is_region or finding.psf.is_identity)
    # Of a large picture the search saw only parts, so its being sure says nothing about depth.
    if is_settled if step == 1 else 0 < _radius(finding.psf) < _SEEN * step:
        return finding
    blur_map = BlurMap.of(observation, index)
    if is_region and blur_map.quantile(_MOSTLY) < SOFT:
        return Finding(psf.identity())
    is_grainy = blur_map.grain > _GRAINY
    if finding.rival and blur_map.has_streaks and not is_grainy:
        finding = finding.rival
    if finding.psf.is_identity and blur_map.has_moved:  # whatever the search thought
        finding = replace(finding, warnings=(UNTOLD,))
    measured = measures(finding.psf, finding.share, blur_map)
    suits_psf = measured["depth"] < _EVEN or is_grainy
    if not is_region and (
        (suits_psf and not finding.psf.is_identity) or blur_map.has_other_streaks
    ):
        return finding
    uniform, dense = expected_gains(measured)
    route = choose(uniform, dense, measured)
    if route == "dense" and is_region:
        return dense_blur(blur_map, finding.psf)
    if route == "dense" and not (finding.psf.is_identity and blur_map.is_meant):
        is_of_subject = blur_map.has_bokeh or (finding.psf.is_identity and blur_map.has_focus)
        is_of_subject = is_of_subject and not blur_map.is_shaken
        return replace(dense_blur(blur_map, finding.psf), is_of_subject=is_of_subject)
    return finding if route == "psf" or finding.psf.is_identity else Finding(psf.identity())


def choose(uniform: float, dense: float, measured: Measures) -> str:
    """The route, from the gain that is expected of each."""
    is_of_use = not measured["none"] and uniform > _HARM
    if dense - _SMUDGING * measured["streak"] > max(uniform * is_of_use, _WORTHWHILE):
        return "dense"
    return "psf" if is_of_use else "none"


def _radius(found: Psf) -> float:
    """Of a disk that spreads light as far."""
    return math.sqrt(2) * support.spread(found.weights)


def expected_gains(measured: Measures) -> list[float]:
    """In decibels, of the PSF and of the dense stage."""
    return judge.predict(stored(WEIGHTS), "gains", measured)


def measures(found: Psf, share: float, blur_map: BlurMap) -> Measures:
    weights, size, mean = blur_map.weights, np.log1p(blur_map.radius), blur_map.mean
    spread = math.log1p(_radius(found) / blur_map.step)

    # Errors of the map average out over a part of the frame, and depth does not.
    sums, counts = ndimage.gaussian_filter(
        [weights * size, weights], min(size.shape) / 8, axes=(1, 2)
    )

    return {
        **{name: float(found.family == name) for name in judge.FAMILIES},
        "cut": float(found.spec.count(":") == 2),
        "share": share * (not found.is_identity),
        "spread": spread,
        "too wide": spread - mean(size),
        **{f"size {at}": math.log1p(blur_map.quantile(at)) for at in (0.05, 0.25, 0.5, 0.9)},
        "unevenness": math.log(mean(abs(size - mean(size))) + 0.01),
        "depth": math.log(mean(abs(sums / counts - mean(size))) + 0.005),
        "doubt": mean(blur_map.doubt),
        "grain": math.log(blur_map.grain + 1e-3),
        "streak": mean(blur_map.streak),
        "cells": math.log(min(blur_map.detail.sum(), 1500) + 1),
    }
