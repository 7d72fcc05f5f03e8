"""Refit ADMM's rhos for a large photo: python training/fit_schedule.py FOLDER.

Each shot stands for a tile, so its rim is not scored. The schedule is the one whose early
iterations lie nearest the truth; its last rhos stay, as they set the pace of a long run.
"""

import argparse
from pathlib import Path

import numpy as np
import photos
from fit_lambda import random_psf
from scipy import optimize

import istadeblur
from istadeblur import psf
from istadeblur.methods import variational

SIDE, RIM, SCORED = 144, 24, (6, 8)  # pixels, pixels and iterations


def shot(path: Path, rng: np.random.Generator) -> tuple:
    """Half are slightly soft, as most large photos are."""
    sharp = photos.random_crop(path, SIDE, rng)
    blur = psf.gaussian((rng.uniform(1, 2.2),)) if rng.random() < 0.5 else random_psf(rng)
    level = np.exp(rng.uniform(np.log(0.003), np.log(0.02)))
    y = istadeblur.blur(sharp, blur.weights, -1, noise=level, seed=int(rng.integers(1000)))
    return y, blur.weights, istadeblur.restore(y, blur.weights, None, -1, iterations=1).lam, sharp


def decibels(schedule: tuple, shots: list[tuple], counts: tuple[int, ...]) -> np.ndarray:
    """Mean PSNR after each count of iterations."""
    variational.Variational._schedule = lambda method, sub: schedule
    scores = np.zeros(len(counts))
    for y, weights, lam, sharp in shots:
        for place, count in enumerate(counts):
            x = istadeblur.restore(y, weights, lam, -1, iterations=count, tol=0, jobs=1).image
            scores[place] -= 10 * np.log10(np.mean((x - sharp)[RIM:-RIM, RIM:-RIM] ** 2))
    return scores / len(shots)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--shots", type=int, default=32)
    options = parser.parse_args()
    paths, rng = photos.paths_in(options.folder), np.random.default_rng(0)
    fitted, held_out = [], []
    for number in range(options.shots):
        group = held_out if photos.is_held_out(number, paths) else fitted
        group.append(shot(paths[number % len(paths)], rng))
    stages, falls, rises, shares = shipped = variational._HURRIED

    def schedule(logs: np.ndarray) -> tuple:
        fall, rise = np.exp(logs).reshape(2, -1).tolist()
        return stages, (*fall, falls[-1]), (*rise, rises[-1]), shares

    best = optimize.minimize(
        lambda logs: -decibels(schedule(logs), fitted, SCORED).mean(),
        np.log([*falls[:-1], *rises[:-1]]),
        method="COBYLA",
        options={"rhobeg": 0.3, "maxiter": 150},
    ).x
    print("falls and rises:", np.exp(best).reshape(2, -1).round(2).tolist())
    counts = 6, 8, 12, 40
    rivals = {"unhurried": variational._BRISK, "shipped": shipped, "fitted": schedule(best)}
    for name, each in rivals.items():
        print(name, decibels(each, held_out, counts).round(2), f"dB at {counts}, held out")


if __name__ == "__main__":
    main()
