"""Simulated shots, each with some of the PSFs that the search finds in it, and their true worth."""

from pathlib import Path

import camera
import numpy as np
from scipy import fft, ndimage

from istadeblur import psf
from istadeblur.budget import Budget
from istadeblur.estimate import shake, support
from istadeblur.estimate.frame import LEAST_ALLOWANCE, MOST_ALLOWANCE, Frame
from istadeblur.estimate.judge import Judge
from istadeblur.estimate.periodic import transfer
from istadeblur.estimate.polish import polish
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.shapes import Shapes
from istadeblur.files.picture import Picture
from istadeblur.imaging.units import LUMA, srgb_to_light
from istadeblur.optim.operators import roughness
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings.request import Request

SIDES = (224, 256, 320, 352)
STARTS = 2  # of the search's, in each shot; many shots teach more than many starts
NOISE, RESTRAINTS = 0.01, (0.015, 0.15)  # of the linear filter that prices a PSF: bold, or wary
SUITS = {shake.EDGES: "day", shake.COLOURS: "day", shake.INK: "print", shake.LIGHTS: "night"}
LEAST_GAIN = 1.5  # decibels; a blur that offers less is judged as if it offered this
ALLOWANCES = np.geomspace(LEAST_ALLOWANCE, MOST_ALLOWANCE, 4)
SOLVED = 208  # only so many pixels a side, in grey


def shot(paths: list[Path], number: int) -> tuple[camera.Shot, np.random.Generator]:
    rng = np.random.default_rng(number)
    return camera.shoot(paths[number % len(paths)], rng, int(rng.choice(SIDES))), rng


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


def try_psfs(paths: list[Path], number: int) -> list[dict]:
    """For each PSF: itself, its origin, its measures and its share of the gain."""
    taken, rng = shot(paths, number)
    planes = np.moveaxis(taken.stored, -1, 0) / np.float32(255)
    to_light = srgb_to_light if taken.is_linear or rng.random() < 0.8 else None  # or not a photo
    pyramid = Pyramid(Frame(planes.shape[1:], lambda *at: planes[:, *at], 0.96, to_light))
    judge = Judge(pyramid)
    shapes = Shapes(judge.spectrum(), pyramid.side)
    makers = {"disk": shapes.disk, "motion": shapes.motion, "gaussian": shapes.cut_gaussian}
    family = taken.blur if taken.blur in makers else rng.choice(list(makers))
    found = {"none": psf.identity(), "gaussian": shapes.gaussian(pyramid[0])}
    if taken.blur != "shake" or rng.random() < 0.5:
        found["shape"] = makers[family]()

    def worth(weights: np.ndarray) -> float:
        return share_of_gain(weights, taken.psf)

    # Starts with room for the blur come up more often, or few PSFs would be any good.
    starts, length = shake.starts_for(pyramid, None), support.length(taken.psf)
    odds = np.array([1 + 5 * (1.1 * length < s.kernel_size < 3 * length) for s in starts], float)
    odds *= [1 + 3 * (SUITS[s.clue] == taken.scene) for s in starts]
    chosen = rng.choice(len(starts), STARTS - (taken.blur != "shake"), False, odds / odds.sum())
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
    if taken.blur == "shake" and length < pyramid.side / 4 and rng.random() < 0.5:
        free["true"] = taken.psf
    found |= {origin: psf.Psf(weights, "shake", "") for origin, weights in free.items()}
    if taken.blur in makers:
        found["rival"] = [make for name, make in makers.items() if name != family][number % 2]()
    # The search always tries all three shapes, so one that is drawn by chance stands for several.
    counts = {"rival": 2, "shape": 1 if taken.blur in makers else 6 if taken.blur == "shake" else 3}
    return [
        {"origin": origin, "psf": p, "count": counts.get(origin, 1)}
        | {"measures": judge.measure(p), "share": worth(p.weights)}
        for origin, p in found.items()
    ]


def try_solves(paths: list[Path], number: int, tried: list[dict]) -> dict | None:
    """For one of a shot's PSFs: at each tone and allowance, the PSNR and the best amount."""
    taken, rng = shot(paths, number)
    blurs = [each for each in tried if each["psf"].spreads_points and each["origin"] != "rival"]
    if not blurs or (taken.psf.size == 1 and rng.random() < 0.7):
        return None
    found = [each for each in blurs if each["origin"] != "true"] or blurs
    best = max(found, key=lambda each: each["share"])
    # Mostly what the search would keep, or else what a user might give: a right or a wrong PSF.
    chosen = best if best["share"] > 0.15 and rng.random() < 0.8 else None
    chosen = chosen or (blurs[-1] if rng.random() < 0.6 else blurs[rng.integers(len(blurs))])
    weights, cut = chosen["psf"].weights, (len(taken.stored) - SOLVED) // 2
    if support.length(weights) > SOLVED / 3:
        return None
    middle, inside = np.s_[cut : cut + SOLVED, cut : cut + SOLVED], np.s_[16:-16, 16:-16]
    grey = np.rint(taken.stored[middle] @ LUMA).astype(np.uint8)
    truth = ndimage.shift(taken.truth @ LUMA, shift_between(weights, taken.psf), mode="nearest")
    wanted = (truth[middle] - grey / 255)[inside]
    scores, amounts = np.zeros((2, 2, len(ALLOWANCES)))
    for tone in (1, 0):
        options = {"psf": weights, "linear": bool(tone), "noise_model": "photo", "iterations": 20}
        request, picture = Request.of(options), Picture(grey[..., None], "")
        run = Restoration(Setup.of(request), picture, Picture, Budget(jobs=1, memory=2**31))
        [assignment] = run.assignments
        plan = assignment.plan
        for rung, allowance in enumerate(ALLOWANCES):
            run.assignments = [assignment.with_plan(lam=allowance * plan.lam)]
            change = (run.solve().output.pixels[..., 0] / 255 - grey / 255)[inside]
            scores[tone, rung] = 10 * np.log10(np.mean(wanted**2) / np.mean((wanted - change) ** 2))
            amounts[tone, rung] = np.vdot(wanted, change) / (np.vdot(change, change) + 1e-12)
    usual = np.log(plan.lam / plan.units.scale)
    return {
        "measures": chosen["measures"],
        "usual": usual,
        "scores": scores,
        "amounts": amounts.clip(0, 1),
    }


def shift_between(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """How far a restoration with `found` lies from the truth, to a quarter of a pixel."""
    side = 2 * max(found.shape + true.shape) + 16
    cross = transfer(true, (side, side)) * transfer(found, (side, side)).conj()
    fine = fft.irfft2(np.insert(cross, [side // 2] * 3 * side, 0, axis=0), (4 * side,) * 2)
    return (np.array(np.unravel_index(fine.argmax(), fine.shape)) / 4 + side / 2) % side - side / 2
