"""Crops of the sharp pictures in a folder, split by picture into those to fit and to check on."""

import functools
from pathlib import Path

import numpy as np
from PIL import Image

HELD_OUT = 4  # every fourth picture is never fitted to
ZOOMS = (0.45, 0.6, 0.78, 1)


def paths_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.suffix.lower() in Image.registered_extensions())


def is_held_out(number: int, paths: list[Path]) -> bool:
    """Shot `number` is of picture `number % len(paths)`."""
    return number % len(paths) % HELD_OUT == 0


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
def _reduced(path: Path, zoom: float, least: int) -> np.ndarray:
    picture = _load(path)
    zoom = max(zoom, least / min(picture.size))
    return np.asarray(picture.resize([round(zoom * n) for n in picture.size], Image.LANCZOS))
