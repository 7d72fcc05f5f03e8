"""Refit the choice between one PSF and the dense stage: fit_takeover.py PHOTOS CACHE [--shots N].

What one PSF gains in each shot is kept in CACHE, since that is slow. Empty it after a change to the
simulator, the search or the finish. The result replaces takeover.npz.
"""

from functools import partial
from pathlib import Path

import camera
import drafts
import layers
import numpy as np
import photos
from fit_judge import arguments, cached, fit
from scipy import fft
from views import between, pick

from istadeblur.budget import Budget
from istadeblur.estimate import judge, takeover
from istadeblur.files.picture import Picture
from istadeblur.imaging.units import LUMA
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings.request import Request

LAYERED = {"missed": 0.19, "shallow": 0.04, "moved": 0.07, "shaken": 0.12, "sharp": 0.04}
EVEN = {"disk": 0.1, "gaussian": 0.08, "shake": 0.15, "motion": 0.02, "none": 0.02, "exact": 0.17}
SIDE, REGIONS = 288, 0.3  # the share of shots in which only a box is restored
GAINS = (-2, 8)  # decibels; more or less would not change the choice
SHIFT = 8  # pixels, by which a found PSF may move the picture


def shoot(paths: list[Path], number: int) -> dict:
    rng = np.random.default_rng(number)
    kind, path = pick(LAYERED | EVEN, rng), paths[number % len(paths)]
    if kind in LAYERED:
        shot = layers.shoot([path], rng, SIDE, kind)
        stored, truth = (each.permute(1, 2, 0).numpy() for each in (shot.stored, shot.truth))
        stored = np.uint8(np.rint(255 * stored))
    elif kind == "exact":
        stored, truth = (
            each * np.ones(3, each.dtype) for each in drafts.exact(path, rng, SIDE)[:2]
        )
        stored = stored if stored.dtype == np.uint8 else np.uint8(np.rint(255 * stored.clip(0, 1)))
    else:
        shot = camera.shoot(path, rng, SIDE, blur=kind)
        stored, truth = shot.stored, shot.truth
    side = round(between(40, 200, rng))
    box = (*rng.integers(SIDE - side, size=2).tolist(), side, side)
    region = box if rng.random() < REGIONS else None
    return {"kind": kind, "stored": stored, "truth": truth @ LUMA, "region": region}


def restored(shot: dict, field: str) -> tuple[Restoration, float]:
    """Also the gain in decibels."""
    request = Request.of({"field": field, "region": shot["region"], "kind": "photo"})
    picture = Picture(np.ascontiguousarray(shot["stored"]), "")
    run = Restoration(Setup.of(request), picture, Picture, Budget(jobs=1, memory=2**31))
    x, y, side, _ = shot["region"] or (0, 0, SIDE, SIDE)
    box = np.s_[y : y + side, x : x + side]
    before, after = (
        _error(each[box] @ LUMA / 255, shot["truth"][box])
        for each in (shot["stored"], run.solve().output.pixels)
    )
    return run, float(np.clip(10 * np.log10(before / after), *GAINS))


def _error(part: np.ndarray, truth: np.ndarray) -> float:
    """At the best shift. The floor keeps a perfect input from making any change a disaster."""
    inside = np.s_[6:-6, 6:-6]
    spectrum, (down, across) = fft.rfft2(part), np.ogrid[: len(part), : len(part) // 2 + 1]
    down = (down + len(part) // 2) % len(part) - len(part) // 2
    cross = fft.irfft2(fft.rfft2(truth) * spectrum.conj(), part.shape)
    peak = (np.array(np.unravel_index(cross.argmax(), cross.shape)) + SHIFT) % len(part) - SHIFT
    shifts = [(0, 0), *(peak + np.array(half) / 2 - 0.5 for half in np.ndindex(3, 3))]
    turns = (np.exp(-2j * np.pi * (down * a + across * b) / len(part)) for a, b in shifts)
    errors = (np.mean((fft.irfft2(spectrum * t, part.shape) - truth)[inside] ** 2) for t in turns)
    return min(errors) + 3e-5


def with_one_psf(paths: list[Path], number: int) -> dict:
    shot = shoot(paths, number)
    run, gain = restored(shot, "uniform")
    plan = run.assignments[0].plan
    return shot | {"psf": plan.blur.psf, "share": plan.reasons.share, "gain": gain}


def trial(shot: dict) -> tuple[dict, list[float]]:
    run, gain = restored(shot, "dense")
    blur_map = run.assignments[0].plan.reasons.blur_map
    return takeover.measures(shot["psf"], shot["share"], blur_map), [shot["gain"], gain]


def fitted(trials: list) -> dict[str, np.ndarray]:
    names = sorted(trials[0][0])
    x, y = np.array([[m[n] for n in names] for m, _ in trials]), np.array([g for _, g in trials])
    limits = np.quantile(x, [0.005, 0.995], axis=0)
    first, second = fit(x.clip(*limits), y / 2, np.arange(len(x)), 8, 3)
    return {"names": np.array(names), "range": limits, "gains in": first, "gains out": 2 * second}


def report(stored: dict[str, np.ndarray], trials: list) -> None:
    uniform, dense = np.array([gains for _, gains in trials]).T
    chosen = [takeover.choose(*judge.predict(stored, "gains", each), each) for each, _ in trials]
    routes = {"One PSF": uniform, "The dense stage": dense}
    taken = [np.array(chosen) == route for route in ("psf", "dense")]
    routes["The judge's choice"] = np.select(taken, [uniform, dense])
    routes["The best of the three"] = np.maximum(uniform, dense).clip(0)
    print(f"| On {len(trials)} held-out shots | Mean gain | Lose over 0.5 dB |\n|---|---|---|")
    for name, gains in routes.items():
        print(f"| {name} | {gains.mean():.2f} dB | {np.mean(gains < -0.5):.0%} |")


def main() -> None:
    paths, cache, numbers = arguments(__doc__, shots=1100)
    shots = [cached(cache / f"{n}.pickle", partial(with_one_psf, paths, n)) for n in numbers]
    trials = list(map(trial, shots))
    parts = [[trials[n] for n in numbers if photos.is_held_out(n, paths) == h] for h in (0, 1)]
    report(fitted(parts[0]), parts[1])
    np.savez(takeover.WEIGHTS, **fitted(trials))


if __name__ == "__main__":
    main()
