"""Fit the network by which `istadeblur check` tells a blurred frame, on simulated shots.

python training/fit_grades.py FOLDER_OF_SHARP_PHOTOS
"""

import sys
from pathlib import Path

import camera
import numpy as np
import photos
from scipy import ndimage, signal
from sklearn.neural_network import MLPClassifier
from views import between, pick, view

from istadeblur import psf
from istadeblur.check import grading
from istadeblur.observe.measurements import Levels

SIDE, SHOTS, HIDDEN = 384, 900, 12
BLURS = {"shake": 0.22, "thin": 0.14, "motion": 0.03, "disk": 0.1, "gaussian": 0.02}
BLURS |= {"none": 0.11, "still": 0.13, "subject": 0.12, "depth": 0.13}
MEANT = ("none", "still", "subject", "depth")


def through(light, weights):
    return signal.fftconvolve(light, np.float32(weights)[..., None], "same", (0, 1)).clip(0)


def blobs(cell, rng):
    return ndimage.zoom(rng.normal(size=(SIDE // cell,) * 2), cell, order=1)


def shot(paths, number):
    """Its pixels, and whether the frame is blurred."""
    rng = np.random.default_rng(number)
    blur, path = pick(BLURS, rng), paths[number % len(paths)]
    truth = blur not in MEANT
    if blur in camera.BLURS:
        return camera.shoot(path, rng, SIDE, blur=blur).stored, truth
    # The rest are as crisp as a photo that was reduced: in those a shake leaves sharp ghosts.
    scene = "day" if blur == "depth" else pick({"day": 0.8, "print": 0.2}, rng)
    light = np.float32(view(scene, path, SIDE, rng.uniform(0.3, 0.9), rng)).clip(0) ** 2.2
    if blur == "thin":
        weights = psf.traced(psf.hand_path(between(6, 50, rng), rng))
        light = through(light, weights) / through(np.ones_like(light[..., :1]), weights).clip(1e-3)
    elif blur == "depth":  # some of the scene is in focus, and the rest ever less
        depth, radius = blobs(SIDE // 3, rng), between(2, 10, rng)
        depth = 3 * (depth - np.quantile(depth, rng.uniform(0.1, 0.7)))[..., None]
        near, far = (through(light, psf.disk(r).weights) for r in (radius / 2.5, radius))
        light = light + depth.clip(0, 1) * (near - light) + (depth - 1).clip(0, 1) * (far - near)
    shown = np.float32(light.clip(0) ** (1 / 2.2))
    shown += rng.uniform(-0.3, 1) * (shown - ndimage.gaussian_filter(shown, 0.8, axes=(0, 1)))
    is_clean = rng.random() < 0.4
    return np.uint8(255 * shown.clip(0, 1) + 0.5) if is_clean else camera.saved(shown, rng), truth


def signs_of(stored):
    values = Levels(stored.mean() / 255, stored.std() / 255).units(255).to_working(stored)
    sharpness = grading.map_of(values)
    return sharpness.tells.any() and grading.signs(sharpness, values.mean(0), stored.max(2) > 250)


def fit(examples):
    signs, truths = map(np.array, zip(*examples, strict=True))
    mean, deviation = signs.mean(0), signs.std(0)
    network = MLPClassifier(HIDDEN, "tanh", solver="lbfgs", alpha=2, max_iter=900, random_state=0)
    network.fit((signs - mean) / deviation, truths)
    first = network.coefs_[0] / deviation[:, None]
    layers = {"in": np.vstack([first, network.intercepts_[0] - mean @ first])}
    layers["out"] = np.append(network.coefs_[1], network.intercepts_[1])
    np.savez(grading.WEIGHTS, range=np.quantile(signs, [0.002, 0.998], 0), **layers)


def report(examples):
    for name, wanted in ("blurred", True), ("sharp", False):
        right = [(grading.odds_of_blur(s) > 0) == truth for s, truth in examples if truth == wanted]
        print(f"Of {len(right)} {name} held-out shots, {np.mean(right):.0%} are called so.")


if __name__ == "__main__":
    paths, parts = photos.paths_in(Path(sys.argv[1])), ([], [])
    for number in range(SHOTS):
        stored, truth = shot(paths, number)
        if signs := signs_of(stored):
            parts[photos.is_held_out(number, paths)].append((signs, truth))
    fit(parts[0])
    report(parts[1])
