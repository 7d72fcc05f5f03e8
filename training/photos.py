"""Crops of the sharp pictures in a folder, split by picture into those to fit and to check on."""

import functools
import itertools
from pathlib import Path

import numpy as np
from PIL import Image

HELD_OUT = 4  # every fourth picture is never fitted to
# Across and down. Unequal ones keep a long training from learning the photos by heart.
ZOOMS = [
    (a, b)
    for a, b in itertools.product((0.45, 0.55, 0.67, 0.82, 1), repeat=2)
    if 0.8 < a / b < 1.25
]


def paths_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.suffix.lower() in Image.registered_extensions())


def is_held_out(number: int, paths: list[Path]) -> bool:
    """Shot `number` is of picture `number % len(paths)`."""
    return number % len(paths) % HELD_OUT == 0


def parted(paths: list[Path], every: int) -> tuple[list[Path], list[Path]]:
    """To fit to, and to validate on. A lone picture serves for both."""
    held_out = paths[::every]
    return [path for path in paths if path not in held_out] or paths, held_out


@functools.lru_cache(maxsize=100)
def _load(path: Path) -> Image.Image:
    return Image.open(path).convert("RGB")


def random_crop(path: Path, side: int, rng: np.random.Generator, zoom: float = 1) -> np.ndarray:
    """(Y, X, 3) in 0..1. The picture is enlarged more than `zoom` if it is too small."""
    picture = _load(path)
    span = min(round(side / zoom), *picture.size)
    left, top = (int(rng.integers(n - span + 1)) for n in picture.size)
    crop = picture.resize((side, side), Image.LANCZOS, (left, top, left + span, top + span))
    return np.asarray(crop) / np.float32(255)


def quick_crop(path: Path, side: int, rng: np.random.Generator) -> np.ndarray:
    """(Y, X, 3) of uint8, from one of a few reductions that are made only once."""
    picture = _reduced(path, ZOOMS[rng.integers(len(ZOOMS))], side)
    top, left = (int(rng.integers(n - side + 1)) for n in picture.shape[:2])
    return picture[top : top + side, left : left + side]


@functools.lru_cache(maxsize=2000)
def _reduced(path: Path, zooms: tuple[float, float], least: int) -> np.ndarray:
    picture = _load(path)
    size = np.multiply(zooms, picture.size)
    size = np.rint(size * max(least / size.min(), 1)).astype(int)
    return np.asarray(picture.resize(size.tolist(), Image.LANCZOS))
