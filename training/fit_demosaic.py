"""Fit `files.photo.raw.SMOOTH`: python training/fit_demosaic.py PHOTOS.

Each simulated raw file is demosaiced both ways, and restored with its true PSF. The best threshold
loses the fewest decibels against the better way.
"""

import io
import sys
from pathlib import Path

import camera
import numpy as np
import photos
import rawpy
import tifffile
from scipy import signal
from views import between, pick

import istadeblur
from istadeblur.files.photo.raw import SMOOTH, crispness
from istadeblur.imaging.units import light_to_srgb, srgb_to_light

SIDE, WHITE, RIM, SHOTS_EACH = 256, 16000, 24, 2
BLURS = {"shake": 0.35, "disk": 0.25, "gaussian": 0.25, "none": 0.15}
WAYS = rawpy.DemosaicAlgorithm.LINEAR, rawpy.DemosaicAlgorithm.AHD


def developed(mosaic: np.ndarray, way: rawpy.DemosaicAlgorithm) -> np.ndarray:
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    tags += [(50706, "B", 4, (1, 4, 0, 0)), (50717, "H", 1, WHITE)]
    tifffile.imwrite(file := io.BytesIO(), mosaic, photometric="cfa", extratags=tags, metadata=None)
    plain = {"output_color": rawpy.ColorSpace.raw, "user_wb": [1] * 4, "adjust_maximum_thr": 0}
    with rawpy.imread(io.BytesIO(file.getvalue())) as raw:
        light = raw.postprocess(
            demosaic_algorithm=way, no_auto_bright=True, gamma=(1, 1), output_bps=16, **plain
        )
    return np.rint(65535 * light_to_srgb(light / 65535)).astype(np.uint16)


def trial(path: Path, rng: np.random.Generator) -> list[float]:
    """The mosaic's crispness, and each way's PSNR."""
    light = 0.8 * srgb_to_light(photos.random_crop(path, SIDE, rng, between(0.6, 1.2, rng)))
    weights = camera.any_blur(pick(BLURS, rng), between(6, 24, rng), rng)(0, 0)
    seen = signal.fftconvolve(light, weights[..., None], "same", (0, 1)).clip(0)
    photons, filters = between(2000, 40000, rng), (np.indices((SIDE, SIDE)) % 2).sum(0)
    counts = rng.poisson(photons * np.take_along_axis(seen, filters[..., None], 2)[..., 0])
    inside = np.s_[RIM:-RIM, RIM:-RIM]
    mosaic = np.rint(counts[inside] * (WHITE / photons)).astype(np.uint16)
    results = (
        istadeblur.restore(developed(mosaic, way), weights, channel_axis=-1, linear=True).image
        for way in WAYS
    )
    errors = [np.mean((each / 65535 - light_to_srgb(light[inside])) ** 2) for each in results]
    return [crispness(mosaic, 0), *(-10 * np.log10(errors))]


def loss(trials: np.ndarray, threshold: float) -> float:
    measured, linear, ahd = trials.T
    return float(np.mean(np.maximum(linear, ahd) - np.where(measured < threshold, linear, ahd)))


if __name__ == "__main__":
    rng, paths = np.random.default_rng(0), photos.paths_in(Path(sys.argv[1]))
    trials = np.array([[trial(path, rng) for _ in range(SHOTS_EACH)] for path in paths])
    held_out, fitted = np.vstack(trials[::4]), np.vstack(np.delete(trials, np.s_[::4], 0))
    best = min(np.arange(0.2, 1, 0.005), key=lambda threshold: loss(fitted, threshold))
    for name, threshold in {"best": best, "shipped": SMOOTH, "AHD": 0, "linear": 9}.items():
        print(f"{name}, {threshold:.3f}: loses {loss(held_out, threshold):.3f} dB when held out")
