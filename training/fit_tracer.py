"""Price each number of the shake's tracers: fit_tracer.py PHOTOS CACHE [--shots N].

Every shot is traced with all the numbers raised or lowered by chance, and again the other way
round. Least squares then tells what raising each one gains and costs. Move a number whose gain is
well past its error, and run this again.
"""

import time
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
import trials
from fit_judge import arguments, cached
from fit_starts import shaken

from istadeblur.estimate import shake, support
from istadeblur.estimate.pyramid import Pyramid

FACTOR = 1.35  # up and down


def contrast(paths: list[Path], clue: shake.Clue, number: int) -> list[float]:
    """Which way each number went; then the rise in the share of the gain, and in the log time."""
    shot = shaken(paths, number, scene=trials.SUITS[clue], things=0.1)
    pyramid, length = Pyramid(shot.frame()), support.length(shot.psf)
    starts = [each for each in shake.starts_for(pyramid, None) if each.clue is clue]
    start = min(starts, key=lambda each: (each.kernel_size < length, each.kernel_size))
    shake.Trace.rough(pyramid, start)  # the first trace also pays for the pyramid

    def traced(ways: np.ndarray) -> np.ndarray:
        moved = zip(numbers_of(clue).items(), (FACTOR**ways).tolist(), strict=True)
        changes = {name: round(n * by) if isinstance(n, int) else n * by for (name, n), by in moved}
        own, began = replace(clue, follow=replace(clue.follow, **changes)), time.process_time()
        weights = shake.Trace.rough(pyramid, replace(start, clue=own)).at_full_size()
        seconds = time.process_time() - began
        return np.array([max(trials.share_of_gain(weights, shot.psf), 0), np.log(seconds)])

    ways = np.random.default_rng(number).choice([-1, 1], len(numbers_of(clue)))
    return [*ways, *(traced(ways) - traced(-ways))]


def numbers_of(clue: shake.Clue) -> dict[str, float]:
    return {name: n for name, n in asdict(clue.follow).items() if not isinstance(n, bool)}


def main() -> None:
    paths, cache, numbers = arguments(__doc__, shots=500)
    print("| Clue | Number | Now | Share of the gain | Time |\n|---|---|---|---|---|")
    for clue in shake.EDGES, shake.INK, shake.LIGHTS:
        folder = cache / f"{clue.name} {[*numbers_of(clue).values()]}"
        folder.mkdir(exist_ok=True)
        rows = [cached(folder / f"{n}.pickle", partial(contrast, paths, clue, n)) for n in numbers]
        ways, rises = np.hsplit(np.array(rows), [-2])
        slopes = np.linalg.lstsq(ways, rises)[0]
        error = np.std((rises - ways @ slopes)[:, 0]) / len(rows) ** 0.5
        for (name, now), (gain, cost) in zip(numbers_of(clue).items(), slopes, strict=True):
            print(f"| {clue.name} | {name} | {now} | {gain:+.3f} ± {error:.3f} | {cost:+.0%} |")


if __name__ == "__main__":
    main()
