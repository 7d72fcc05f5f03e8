"""Simulated shots, each with some of the PSFs that the search finds in it, and their true worth."""

from pathlib import Path

import camera
import numpy as np
from scipy import fft, ndimage
from views import between, pick

from istadeblur import psf
from istadeblur.budget import Budget
from istadeblur.estimate import shake, support
from istadeblur.estimate.frame import LEAST_ALLOWANCE, MOST_ALLOWANCE
from istadeblur.estimate.judge import Judge
from istadeblur.estimate.periodic import transfer
from istadeblur.estimate.polish import polish
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.search import LEAST_SPREAD
from istadeblur.estimate.shapes import Shapes
from istadeblur.files.picture import Picture
from istadeblur.imaging.units import LUMA
from istadeblur.optim.operators import roughness
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings.request import Request

SIDES = {128: 0.1, 224: 0.2, 288: 0.25, 352: 0.25, 544: 0.2}
FOR_SHAPES = {
    "disk": 0.19,
    "gaussian": 0.16,
    "motion": 0.04,
    "shake": 0.35,
    "subject": 0.16,
    "none": 0.1,
}
PLAIN, GUESSED = 0.3, 0.3  # of those: as in a test set; with a PSF that a user made up
STARTS = 2  # of the search's, in each shot; many shots teach more than many starts
NOISE, RESTRAINTS = 0.01, (0.015, 0.15)  # of the linear filter that prices a PSF: bold, or wary
SUITS = {shake.EDGES: "day", shake.COLOURS: "day", shake.INK: "print", shake.LIGHTS: "night"}
LEAST_GAIN = 1.5  # decibels; a blur that offers less is judged as if it offered this
ALLOWANCES = np.geomspace(LEAST_ALLOWANCE, MOST_ALLOWANCE, 4)
GIVEN = "true", "guess"  # origins that the search does not have
RACES, RACERS = 100_000, 5  # shots from this number on are shaken, and get so many starts
RACE_SIDES = {320: 0.25, 480: 0.4, 720: 0.35}
SOLVED = 208  # only so many pixels a side, in grey


def shot(paths: list[Path], number: int) -> tuple[camera.Shot, np.random.Generator]:
    """Those below zero are for the shapes, which cost less to try and are harder to tell apart."""
    rng, fixed = np.random.default_rng(number % 10**6), {}
    if number >= RACES:
        side = pick(RACE_SIDES, rng)
        fixed = {"blur": "shake", "things": 0.1, "length": between(side / 40, side / 6, rng)}
        fixed |= {"scene": "day", "is_linear": False} if rng.random() < PLAIN else {}
        path, zoom = paths[number % len(paths)], between(0.7, 1.5, rng)
        return camera.shoot(path, rng, side, zoom=zoom, **fixed), rng
    if number < 0:
        fixed = {"blur": pick(FOR_SHAPES, rng), "things": 0.08}
        fixed |= {"scene": "day", "is_linear": False} if rng.random() < PLAIN else {}
    return camera.shoot(paths[number % len(paths)], rng, pick(SIDES, rng), **fixed), rng


def share_of_gain(found: np.ndarray, true: np.ndarray) -> float:
    """1 for the true PSF, 0 for one that gains nothing over the blurred picture, less for harm."""
    as_is = _error(np.ones((1, 1)), true)
    if true.size == 1:  # nothing is to be gained, and no blur is the one right answer
        return 1.0 if found.size == 1 else min(as_is - _error(found, true), 0) / LEAST_GAIN
    best = min(_error(true, true), as_is)
    return 1 - (_error(found, true) - best) / max(as_is - best, LEAST_GAIN)


def _error(found: np.ndarray, true: np.ndarray) -> float:
    """Decibels, that a Wiener filter leaves on a typical scene at the best half-pixel shift."""
    side = fft.next_fast_len(max(found.shape + true.shape) + 32) * 2
    rough, seen = roughness((side, side)), transfer(found, (side, side))
    scene, errors = (rough + 1e-3) ** -1.2 * np.exp(-0.35 * rough), []
    for restraint in RESTRAINTS if found.size > 1 else [0]:
        inverse = seen.conj() / (abs(seen) ** 2 + restraint * rough)
        passed = inverse * transfer(true, (side, side))
        energy = fft.irfft2(scene * (1 + abs(passed) ** 2) + NOISE * abs(inverse) ** 2)[0, 0]
        fine = np.insert(scene * passed, [side // 2] * side, 0, axis=0)
        errors.append(energy - 8 * fft.irfft2(fine, (2 * side,) * 2).max())
    return float(10 * np.log10(min(errors)))


def _judge_of(taken: camera.Shot, rng: np.random.Generator) -> Judge:
    return Judge(Pyramid(taken.frame(is_photo=taken.is_linear or rng.random() < 0.8)))


def _tried(origin: str, found: psf.Psf, judge: Judge, taken: camera.Shot, count: int = 1) -> dict:
    worth = {"measures": judge.measure(found), "share": share_of_gain(found.weights, taken.psf)}
    return {"origin": origin, "psf": found, "count": count, "blur": taken.blur} | worth


def try_shapes(taken: camera.Shot, rng: np.random.Generator) -> list[dict]:
    """As `try_psfs`, with every shape and few traces; and at times a user's guess at the size."""
    judge = _judge_of(taken, rng)
    shapes = Shapes(judge.spectrum())
    found = shapes.gaussian(judge.pyramid[0]), shapes.cut_gaussian(), shapes.disk(), shapes.motion()
    wide = [each for each in found if support.spread(each.weights) >= LEAST_SPREAD]
    tried = [("none", psf.identity()), *(("shape", each) for each in wide)]
    if taken.blur == "subject":  # or few traces would meet a sharp part
        trace = shake.Trace.rough(judge.pyramid, shake.Start(shake.EDGES, shake.SMALL))
        tried.append(("start", psf.Psf(trace.at_full_size(), "shake", "")))
    if rng.random() < GUESSED:
        spread = max(support.spread(taken.psf.clip(0)), 1) * between(0.5, 2.5, rng) / 2**0.5
        spread = min(spread, judge.pyramid.side / 20)
        guess = psf.disk(2 * spread) if rng.random() < 0.3 else psf.gaussian((spread,))
        tried.append(("guess", guess))
    return [_tried(origin, each, judge, taken) for origin, each in tried]


def try_psfs(taken: camera.Shot, rng: np.random.Generator, count: int = STARTS) -> list[dict]:
    """For each PSF: itself, its origin, its measures and its share of the gain."""
    judge = _judge_of(taken, rng)
    pyramid, shapes = judge.pyramid, Shapes(judge.spectrum())
    makers = {"disk": shapes.disk, "motion": shapes.motion, "gaussian": shapes.cut_gaussian}
    family = taken.blur if taken.blur in makers else rng.choice(list(makers))
    family = "disk" if taken.blur == "subject" and rng.random() < 0.7 else family
    found = {"none": psf.identity(), "gaussian": shapes.gaussian(pyramid[0])}
    if taken.blur != "shake" or rng.random() < 0.5:
        found["shape"] = makers[family]()

    def worth(weights: np.ndarray) -> float:
        return share_of_gain(weights, taken.psf)

    # Starts with room for the blur come up more often, or few PSFs would be any good.
    starts, length = shake.starts_for(pyramid, None), support.length(taken.psf)
    odds = np.array([1 + 5 * (1.1 * length < s.kernel_size < 3 * length) for s in starts], float)
    odds *= [1 + 3 * (SUITS[s.clue] == taken.scene) for s in starts]
    chosen = rng.choice(len(starts), count - (taken.blur != "shake"), False, odds / odds.sum())
    traces = [shake.Trace.rough(pyramid, starts[index]) for index in chosen]
    free = {f"start {index}": t.at_full_size() for index, t in zip(chosen, traces, strict=True)}
    best = max(traces, key=lambda trace: worth(trace.at_full_size()))
    if worth(best.at_full_size()) > 0.05 and taken.blur not in ("none", "subject"):
        while best.can_be_finer(pyramid):
            best = best.finer(pyramid)
            free["finer"] = best.at_full_size()
        if support.length(best.at_full_size()) < 45 and rng.random() < 0.25:
            view = pyramid[0].viewed(as_light=best.start.as_light)
            free["polished"] = polish(view, best.at_full_size(), pyramid.side // 3)
    if taken.blur == "shake" and length < pyramid.side / 4 and rng.random() < 0.35:
        free["true"] = taken.psf
    found |= {origin: psf.Psf(weights, "shake", "") for origin, weights in free.items()}
    if taken.blur in makers:
        found["rival"] = [make for name, make in makers.items() if name != family][
            rng.integers(2)
        ]()
    # The search always tries all three shapes, so one that is drawn by chance stands for several.
    counts = {"rival": 2, "shape": 1 if taken.blur in makers else 6 if taken.blur == "shake" else 3}
    return [_tried(origin, p, judge, taken, counts.get(origin, 1)) for origin, p in found.items()]


def is_race(tried: list[dict]) -> bool:
    return sum(each["origin"].startswith("start") for each in tried) > STARTS


def try_solves(taken: camera.Shot, rng: np.random.Generator, tried: list[dict]) -> dict | None:
    """For one of a shot's PSFs: the gain and the best amount at each tone and allowance.

    Also the gain when it is taken as exact, with white noise.
    """
    blurs = [each for each in tried if each["psf"].spreads_points and each["origin"] != "rival"]
    # A real run spares what the PSF does not fit. These solves would smooth it all instead.
    if not blurs or taken.is_layered or (taken.blur == "none" and rng.random() < 0.7):
        return None
    found = [each for each in blurs if each["origin"] not in GIVEN] or blurs
    best = max(found, key=lambda each: each["share"])
    # Mostly what the search would keep, or else what a user might give: a right or a wrong PSF.
    is_kept = best["share"] > 0.15 and rng.random() < 0.8 and blurs[-1]["origin"] != "guess"
    chosen = best if is_kept else None
    chosen = chosen or (blurs[-1] if rng.random() < 0.6 else blurs[rng.integers(len(blurs))])
    weights, cut = chosen["psf"].weights, max(len(taken.stored) - SOLVED, 0) // 2
    if support.length(weights) > min(len(taken.stored), SOLVED) / 3:
        return None
    middle, inside = np.s_[cut : cut + SOLVED, cut : cut + SOLVED], np.s_[16:-16, 16:-16]
    grey = np.rint(taken.stored[middle] @ LUMA).astype(np.uint8)
    truth = ndimage.shift(taken.truth @ LUMA, shift_between(weights, taken.psf), mode="nearest")
    wanted = (truth[middle] - grey / 255)[inside]

    def solved(allowances: np.ndarray, **options: object) -> tuple[np.ndarray, np.ndarray, float]:
        # With the finish, a long shake wants a smaller lambda, and a short one a larger.
        request = Request.of({"psf": weights, "iterations": 20, "finish": "learned", **options})
        picture, means = Picture(grey[..., None], ""), Budget(jobs=1, memory=2**31)
        run, scores, amounts = Restoration(Setup.of(request), picture, Picture, means), [], []
        [assignment] = run.assignments
        plan = assignment.plan
        for allowance in allowances:
            run.assignments = [assignment.with_plan(lam=allowance * plan.lam)]
            change = (run.solve().output.pixels[..., 0] / 255 - grey / 255)[inside]
            scores.append(10 * np.log10(np.mean(wanted**2) / np.mean((wanted - change) ** 2)))
            amounts.append(np.vdot(wanted, change) / (np.vdot(change, change) + 1e-12))
        return np.array(scores), np.clip(amounts, 0, 1), np.log(plan.lam / plan.units.scale)

    tones = (solved(ALLOWANCES, linear=tone, noise_model="photo") for tone in (False, True))
    scores, amounts, (usual, _) = zip(*tones, strict=True)
    return {
        "measures": chosen["measures"],
        "usual": usual,
        "scores": np.array(scores),
        "amounts": np.array(amounts),
        "exact": solved(np.ones(1))[0][0],
    }


def shift_between(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """How far a restoration with `found` lies from the truth, to a quarter of a pixel."""
    side = 2 * max(found.shape + true.shape) + 16
    cross = transfer(true, (side, side)) * transfer(found, (side, side)).conj()
    fine = fft.irfft2(np.insert(cross, [side // 2] * 3 * side, 0, axis=0), (4 * side,) * 2)
    return (np.array(np.unravel_index(fine.argmax(), fine.shape)) / 4 + side / 2) % side - side / 2
