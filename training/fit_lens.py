"""Fit lens.SIGN_WEIGHTS, which tell soft corners from a soft background: fit_lens.py PHOTOS."""

import sys
from pathlib import Path

import camera
import numpy as np
import photos
from PIL import Image
from scipy import signal
from sklearn.linear_model import LogisticRegression

from istadeblur import psf
from istadeblur.estimate import lens
from istadeblur.estimate.frame import Frame

KINDS = ("lens", "portrait", "lens", "as it is", "portrait", "even")


def shot(path: Path, kind: str, rng: np.random.Generator) -> np.ndarray:
    sharp = np.asarray(Image.open(path).convert("L"))[:700, :1000, None] / np.float32(255)
    if kind == "lens":
        most = rng.uniform(1.6, 4) * rng.permutation([1, rng.uniform(0.35, 1)])
        made = lens.Lens(rng.uniform(0.6, 1.1), tuple(most), rng.uniform(1.8, 3))
        return camera.saved(camera.through_field(sharp, made.psf_at), rng)
    radius = rng.uniform(2.5, 8)
    weights = (psf.disk(radius) if rng.random() < 0.6 else psf.gaussian((radius / 2.5,))).weights
    margins = [(len(weights) // 2,) * 2] * 2 + [(0, 0)]
    soft = signal.fftconvolve(np.pad(sharp, margins, "edge"), weights[..., None], "valid")
    place = np.indices(sharp.shape[:2]).T / sharp.shape[:2] - rng.uniform(0.4, 0.6, 2)
    is_subject = np.hypot(*(place / rng.uniform(0.15, 0.45, 2)).T)[..., None] < 1
    shown = {"portrait": np.where(is_subject, sharp, soft), "as it is": sharp, "even": soft}[kind]
    return camera.saved(shown, rng)


def signs_of(stored: np.ndarray) -> tuple[float, ...]:
    plane = stored[None, ..., 0] / np.float32(255)
    found = lens.fit_lens(Frame(plane.shape[1:], lambda *at: plane[:, *at], 0.99))
    return found.signs if found else ()


def main() -> None:
    paths, rows = photos.paths_in(Path(sys.argv[1])), []
    for number in range(len(paths) * len(KINDS)):
        kind, rng = KINDS[number // len(paths) % len(KINDS)], np.random.default_rng(number)
        signs = signs_of(shot(paths[number % len(paths)], kind, rng))
        rows.append((kind, signs, photos.is_held_out(number, paths)))
    fitted = [(signs, kind == "lens") for kind, signs, held in rows if signs and not held]
    model = LogisticRegression(C=30, fit_intercept=False).fit(*zip(*fitted, strict=True))
    print("SIGN_WEIGHTS =", tuple(model.coef_[0].round(2).tolist()))
    for name in dict.fromkeys(KINDS):
        held_out = [signs for kind, signs, held in rows if held and kind == name]
        taken = sum(model.coef_[0] @ signs > lens.SURE for signs in held_out if signs)
        print(f"{name}: {taken} of {len(held_out)} held out are taken for a lens")


if __name__ == "__main__":
    main()
