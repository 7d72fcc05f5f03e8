"""Fit patterns.SOFT_WEIGHTS, which tell clouds from a blurred scene: fit_soft.py PHOTOS [SHOTS]."""

import sys
from pathlib import Path

import camera
import numpy as np
import photos
from scipy import fft
from sklearn.linear_model import LogisticRegression
from views import between

from istadeblur.observe import patterns

BLURS = ("disk", "gaussian", "shake", "motion")
# Powers of the frequency: clouds, haze or water; and grass or foliage, whose blur can be undone.
SOFT, TEXTURED = (1.7, 3), (0.6, 1.35)


def edgeless(side: int, power: float, rng: np.random.Generator) -> np.ndarray:
    """Noise with a power law, drawn out and seen through a curve."""
    stretch = between(1, 3, rng) ** (rng.random() < 0.3)
    frequency = np.hypot(fft.fftfreq(2 * side)[:, None] / stretch, fft.rfftfreq(2 * side))
    amplitude = (frequency + between(0.05, 2, rng) / side) ** -power
    field = fft.irfft2(fft.rfft2(rng.normal(size=(2 * side,) * 2)) * amplitude)[:side, :side]
    cover = np.tanh(
        between(0.2, 1.2, rng) * (field - field.mean()) / field.std() + rng.normal(0, 0.2)
    )
    colours = rng.uniform(0.3, 0.7, 3) + cover[..., None] * between(0.05, 0.3, rng)
    return camera.saved(colours, rng)


def signs_of(paths: list[Path], number: int) -> tuple[tuple[float, ...], bool]:
    rng = np.random.default_rng(number)
    side, is_soft = round(between(100, 400, rng)), number % 3 == 0
    if is_soft or number % 6 == 1:
        stored = edgeless(side, rng.uniform(*(SOFT if is_soft else TEXTURED)), rng)
    else:
        stored = camera.shoot(paths[number % len(paths)], rng, side, blur=rng.choice(BLURS)).stored
    return patterns.soft_signs(stored.mean(2)), is_soft


def main(folder: str, shots: str = "900") -> None:
    paths, numbers = photos.paths_in(Path(folder)), range(int(shots))
    signs, is_soft = map(np.array, zip(*(signs_of(paths, n) for n in numbers), strict=True))
    held = np.array([photos.is_held_out(number, paths) for number in numbers])
    model = LogisticRegression(C=300, fit_intercept=False, max_iter=2000)
    weights = model.fit(signs[~held], is_soft[~held]).coef_[0]
    print("SOFT_WEIGHTS =", tuple(weights.round(2).tolist()))
    for name, kind in ("soft scenes", is_soft), ("blurred shots and textures", ~is_soft):
        taken = signs[held & kind] @ weights > patterns.SURE
        print(f"{name}: {taken.sum()} of {len(taken)} held out are left alone")


if __name__ == "__main__":
    main(*sys.argv[1:])
