"""Crops of the sharp pictures in a folder, split by picture into those to fit and to check on."""

import functools
from pathlib import Path

import numpy as np
from PIL import Image

HELD_OUT = 4  # every fourth picture is never fitted to


def paths_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.suffix.lower() in Image.registered_extensions())


def is_held_out(number: int, paths: list[Path]) -> bool:
    """Shot `number` is of picture `number % len(paths)`."""
    return number % len(paths) % HELD_OUT == 0


@functools.lru_cache(maxsize=100)
def _load(path: Path) -> np.ndarray:
    return np.asarray(Image.open(path).convert("RGB"))


def random_crop(path: Path, side: int, rng: np.random.Generator) -> np.ndarray:
    """(Y, X, 3) in 0..1. A smaller picture is mirrored to fill it."""
    picture = _load(path)
    short = [(0, max(side - n, 0)) for n in picture.shape[:2]]
    picture = np.pad(picture, [*short, (0, 0)], "symmetric")
    top, left = (rng.integers(n - side + 1) for n in picture.shape[:2])
    return picture[top : top + side, left : left + side] / np.float32(255)
