"""Test pictures, blurred and scored without the code under test."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage, signal

ROOT = Path(__file__).parent.parent
CAMERA = np.asarray(Image.open(ROOT / "sample_images/camera_sharp.png")) / 255
PORTRAIT = np.asarray(Image.open(ROOT / "sample_images/shaken_sharp.png"))[30:201, 110:293] / 255
SMALL = CAMERA[31:106, 80:163]
LOPSIDED = np.array([[0, 1, 2, 0], [3, 9, 4, 1], [0, 5, 1, 0], [0, 2, 0, 0], [1, 1, 0, 0]]) / 30


def blurred(sharp, sigma=1.5, noise=0.005):
    smooth = ndimage.gaussian_filter(sharp, sigma, axes=(0, 1))
    return smooth + noise * np.random.default_rng(0).standard_normal(sharp.shape)


def to_bytes(image):
    return np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)


def save(path, image, **options):
    Image.fromarray(to_bytes(image)).save(path, **options)


def load(path):
    return np.asarray(Image.open(path)) / 255


def psnr(image, truth):
    image = image / 255 if image.dtype == np.uint8 else image
    return -10 * np.log10(np.mean((image - truth) ** 2) + 1e-30)


def differences(x, axes):
    return np.stack([np.diff(x, axis=a, append=x.take([-1], a)) for a in axes])


def total_variation(x, kind="isotropic"):
    steps = np.abs(differences(x, range(x.ndim)))
    return np.sqrt((steps**2).sum(0)).sum() if kind == "isotropic" else steps.sum()


def likeness(found, true):
    """The cosine between two PSFs, at their best shift."""
    return signal.correlate(found, true).max() / np.linalg.norm(found) / np.linalg.norm(true)


def leaves(shape, rng):
    """Heaped disks, which have sharp edges everywhere."""
    image = np.full(shape, 0.5)
    for radius in np.sort(3 / rng.uniform(0.004, 1, 5000) ** 0.5)[::-1]:
        top, left, side = *(rng.integers(n) for n in shape), int(2 * radius)
        part = image[top : top + side, left : left + side]
        part[np.hypot(*np.indices(part.shape) - radius) < radius] = rng.uniform(0.1, 0.9)
    return ndimage.gaussian_filter(image, 0.6)
