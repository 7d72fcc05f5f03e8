"""Each prior with nothing tuned, against scikit-image with padding and its best settings."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from measure import SAMPLES, print_heading, print_row, psnr
from PIL import Image
from scipy import ndimage
from skimage import metrics, restoration

import istadeblur
from istadeblur import psf

BLURS = [(psf.gaussian((1.6,)), 0.01), (psf.disk(4), 0.005), (psf.motion(15, 30), 0.01)]
PAD = 48
Method = Callable[[np.ndarray, np.ndarray], np.ndarray]


def peer(deconvolve: Callable[..., np.ndarray], **settings: object) -> Method:
    """Channel by channel, on a border that fades into its own periodic blur."""

    def padded(plane: np.ndarray, weights: np.ndarray) -> np.ndarray:
        wide = np.pad(plane, PAD, "edge")
        inside = np.pad(np.ones(np.add(plane.shape, PAD)), PAD // 2, "linear_ramp")
        wide = inside * wide + (1 - inside) * ndimage.gaussian_filter(wide, 8, mode="wrap")
        result = deconvolve(wide.clip(1e-3).astype(np.float32), weights, **settings)
        return (result[0] if isinstance(result, tuple) else result)[PAD:-PAD, PAD:-PAD]

    return lambda y, weights: np.dstack([padded(each, weights) for each in np.moveaxis(y, -1, 0)])


def ours(prior: str, finish: str = "none") -> Method:
    options = {"channel_axis": -1, "prior": prior, "finish": finish}
    return lambda y, weights: istadeblur.restore(y, weights, **options).image


METHODS: dict[str, list[Method]] = {
    "blurred": [lambda y, weights: y],
    "scikit-image Wiener": [
        peer(restoration.wiener, balance=b) for b in np.geomspace(3e-4, 0.1, 9)
    ],
    "scikit-image unsupervised Wiener": [peer(restoration.unsupervised_wiener, rng=0)],
    "scikit-image Richardson-Lucy": [
        peer(restoration.richardson_lucy, num_iter=count) for count in (8, 15, 30, 60)
    ],
    **{f"`--prior {prior}`": [ours(prior)] for prior in ("l1", "ridge", "wavelet", "tv", "patch")},
    "`--finish learned`": [ours("tv", "learned")],
}


def cases() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The blurred picture, its PSF and its truth. Light comes in from past the frame."""
    for path in sorted(SAMPLES.glob("*_sharp.png")):
        sharp = np.atleast_3d(Image.open(path)) / 255
        for blur, noise in BLURS:
            y = istadeblur.blur(sharp, blur.weights, -1, noise=noise)
            yield y[10:-10, 10:-10], blur.weights, sharp[10:-10, 10:-10]


def score(method: Method, y: np.ndarray, weights: np.ndarray, truth: np.ndarray) -> list[float]:
    started = time.perf_counter()
    image = method(y, weights).clip(0, 1)
    seconds = time.perf_counter() - started
    similarity = metrics.structural_similarity(image, truth, data_range=1, channel_axis=-1)
    return [psnr(image, truth), similarity, seconds]


if __name__ == "__main__":
    ours("patch")(*next(cases())[:2])  # loads the compiled loops
    scores = defaultdict(list)
    for case in cases():
        for name, settings in METHODS.items():
            scores[name].append(max(score(method, *case) for method in settings))
    print_heading("Method", "PSNR", "SSIM", "Seconds")
    for name, rows in scores.items():
        decibels, similarity, seconds = np.mean(rows, 0)
        print_row(name, f"{decibels:.2f}", f"{similarity:.3f}", f"{seconds:.2f}")
