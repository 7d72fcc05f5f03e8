"""Order the tracer's starts, and price stopping early: fit_starts.py PHOTOS CACHE [--shots N].

It prints the order for shake.STARTS, and what each value of search.AGREED would cost and save.
"""

import argparse
from functools import partial
from pathlib import Path

import camera
import numpy as np
import photos
import trials
from fit_judge import cached
from views import between

from istadeblur.estimate import search, shake
from istadeblur.estimate.frame import Frame
from istadeblur.imaging.units import srgb_to_light
from istadeblur.psf import Psf

SIDE = 512


def traced(paths: list[Path], number: int) -> dict[tuple, tuple]:
    """For each start: its candidate, and that one's true share of the gain."""
    rng = np.random.default_rng([number, 2])
    fixed = {"blur": "shake", "length": between(10, 90, rng), "zoom": between(0.9, 1.6, rng)}
    shot = camera.shoot(paths[number % len(paths)], rng, SIDE, **fixed)
    planes = np.moveaxis(shot.stored, -1, 0) / np.float32(255)
    judge = search.judge_of(
        Frame(planes.shape[1:], lambda *at: planes[:, *at], 0.96, srgb_to_light)
    )
    found = {}
    for start in shake.starts_for(judge.pyramid, None):
        weights = shake.Trace.rough(judge.pyramid, start).at_full_size()
        name = start.clue.name, start.kernel_size, start.as_light
        worth = trials.share_of_gain(weights, shot.psf)
        found[name] = judge.weigh(Psf(weights, "shake", "")), max(worth, 0)
    return found


def searched(shot: dict, order: list[tuple], agreed: float = 1) -> tuple[float, float, int]:
    """The chosen PSF's true share and the judge's, and how many starts ran."""
    for stop in range(search.WAVE, len(order) + search.WAVE, search.WAVE):
        ranked = sorted((shot[name] for name in order[:stop]), key=lambda pair: -pair[0].share)
        if agreed < 1 and search.is_confirmed([candidate for candidate, _ in ranked], agreed):
            break
    return ranked[0][1], ranked[0][0].share, len(ranked)


def ordered(shots: list[dict]) -> list[tuple]:
    """The judge's share counts too, since the true one alone is noisy."""
    order = []

    def merit(name: tuple) -> float:
        return sum(sum(searched(shot, [*order, name])[:2]) for shot in shots)

    while left := [name for name in shots[0] if name not in order]:
        order.append(max(left, key=merit))
    return order


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--shots", type=int, default=77)
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    paths, numbers = photos.paths_in(options.folder), range(options.shots)
    shots = [cached(options.cache / f"{n}.pickle", partial(traced, paths, n)) for n in numbers]
    shots = [shot for shot in shots if len(shot) == max(map(len, shots))]  # grey has fewer starts
    order = ordered(shots)
    print(*order, "| Agreed | Share of the gain | Starts |", "|---|---|---|", sep="\n")
    for agreed in 0.7, 0.8, 0.9, 1:
        share, _, count = np.mean([searched(shot, order, agreed) for shot in shots], 0)
        print(f"| {agreed} | {share:.3f} | {count:.1f} |")


if __name__ == "__main__":
    main()
