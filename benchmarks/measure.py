"""What the benchmarks share: their pictures, their clocks and their tables."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal
from skimage import data

from istadeblur.imaging.haze import middle
from istadeblur.imaging.objective import Objective

SAMPLES = Path(__file__).parent.parent / "sample_images"
ISTADEBLUR = [sys.executable, "-m", "istadeblur"]
_STOPWATCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def whole_process(*command: object) -> Cost:
    # A child inherits its parent's peak memory, so a small process in between starts it.
    run = subprocess.run(
        [sys.executable, "-c", _STOPWATCH, *map(str, command)], capture_output=True
    )
    if run.returncode:
        raise RuntimeError(run.stderr.decode())
    return Cost(*map(float, run.stdout.split()))


def quickest(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(repeats))


def mosaic(height: int, width: int) -> np.ndarray:
    """An 8-bit colour photo of any size."""
    photos = [data.astronaut(), data.coffee(), data.chelsea(), data.rocket()]
    strip = np.hstack([photo[:300, 50:450] for photo in photos])
    return np.pad(strip, [(0, height), (0, width), (0, 0)], "symmetric")[:height, :width]


def under_widefield(dye: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict]:
    """Photons through the whole cone, on an offset of 100; and the optics, as keywords."""
    lens = {"na": 1.3, "immersion": 1.515, "wavelength": 520, "voxel_size": (0.3, 0.1, 0.1)}
    depth = len(dye)
    psf = Objective(1.3, 0.52, 1.515, 1.515).light(lens["voxel_size"], (depth - 1, 170, 170))
    light = signal.fftconvolve(dye, psf / psf[middle(psf.shape, dye.shape)].sum(), "same")
    return (100 + rng.poisson(light.clip(0))).astype(np.uint16), lens


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    image, truth = (each / 255 if each.dtype == np.uint8 else each for each in (image, truth))
    return float(-10 * np.log10(np.mean((np.clip(image, 0, 1) - truth) ** 2)))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")
