"""Refit the automatic lambda's law: python training/fit_lambda.py FOLDER [--prior tv].

Each shot is a crop with a random blur and noise, restored at a ladder of lambdas. The law's three
constants are those that lose the fewest decibels to each shot's best lambda.
"""

import argparse
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import photos
from scipy import interpolate, optimize

import istadeblur
from istadeblur import psf
from istadeblur.estimate import noise
from istadeblur.settings import METHODS

SIDE = 192
LADDER = np.log(3) * np.arange(-3, 4)  # logarithms, about the shipped law's lambda


def random_psf(rng: np.random.Generator) -> psf.Psf:
    shapes = [
        psf.gaussian((rng.uniform(0.8, 3),)),
        psf.disk(rng.uniform(2, 7)),
        psf.motion(rng.uniform(5, 25), rng.uniform(0, 180)),
    ]
    return shapes[rng.integers(len(shapes))]


def measure(paths: list[Path], prior: str, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the law's terms, and the PSNR at each rung of the ladder."""
    rng, law = np.random.default_rng(number), pkgutil.resolve_name(METHODS[prior]).law
    sharp, weights = photos.random_crop(paths[number % len(paths)], SIDE, rng), random_psf(rng)
    sharp, level = sharp.mean(2), np.exp(rng.uniform(np.log(0.001), np.log(0.04)))
    if prior == "l1":  # it is for points of light on black
        sharp = sharp * (rng.random(sharp.shape) < 0.01)
        level /= 10
    y = istadeblur.blur(sharp, weights.weights, noise=level, seed=number)
    powers = noise.measure([y], [np.zeros(y.shape, bool)], weights.weights, 1e-5)
    restore = partial(istadeblur.restore, y, weights.weights, prior=prior, reference=sharp, jobs=1)
    scores = [restore(lam=law.choose(powers) * np.exp(rung)).psnr for rung in LADDER]
    return np.log(law.terms(powers)), np.array(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--prior", default="tv", choices=["tv", "wavelet", "l1"])
    parser.add_argument("--shots", type=int, default=300)
    options = parser.parse_args()
    paths, law = photos.paths_in(options.folder), pkgutil.resolve_name(METHODS[options.prior]).law
    with ProcessPoolExecutor() as pool:
        shots = list(pool.map(partial(measure, paths, options.prior), range(options.shots)))
    shipped = np.array([np.log(law.factor), law.of_reach, law.of_detail])
    curves = [interpolate.PchipInterpolator(LADDER, scores.max() - scores) for _, scores in shots]
    held_out = np.array([photos.is_held_out(n, paths) for n in range(len(shots))])

    def losses(constants: np.ndarray) -> np.ndarray:
        moves = [(constants - shipped) @ [1, *terms[1:]] for terms, _ in shots]
        rungs = np.clip(moves, LADDER[0], LADDER[-1])
        return np.array([curve(rung) for curve, rung in zip(curves, rungs, strict=True)])

    fitted = optimize.minimize(lambda c: losses(c)[~held_out].mean(), shipped, method="Powell").x
    for name, constants in ("shipped", shipped), ("fitted", fitted):
        lost = losses(constants)[held_out]
        print(
            f"{name}: Law({np.exp(constants[0]):.3g}, {constants[1]:.3g}, {constants[2]:.3g}) "
            f"loses {lost.mean():.2f} dB on {lost.size} held-out shots"
        )


if __name__ == "__main__":
    main()
