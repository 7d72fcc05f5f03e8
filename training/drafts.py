"""What the finish is trained on: simulated shots, restored by the product up to the finish.

A third are exact blurs with plain noise, as in test sets. The rest come from the camera, and are
restored with their central PSF, with the one that the search finds, or with a spoiled one.
"""

import io
from dataclasses import dataclass, field
from pathlib import Path

import camera
import numpy as np
import trials
from PIL import Image
from scipy import ndimage, signal
from views import between, partly_soft, pick, view, with_stripes

from istadeblur import psf
from istadeblur.budget import Budget
from istadeblur.estimate import shake, support
from istadeblur.estimate.polish import polish
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.shapes import Shapes
from istadeblur.estimate.spectrum import Spectrum
from istadeblur.files.picture import Picture
from istadeblur.imaging.units import LUMA, light_to_srgb, srgb_to_light
from istadeblur.methods.finish.draft import Draft, to_opponent
from istadeblur.optim.operators import Convolution
from istadeblur.render.stages import Finish
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings.request import Request

KINDS = ("exact", "found", "exact", "given", "wrong")  # in turn; each "found" makes two drafts
SCENES = {"day": 0.6, "night": 0.13, "print": 0.2, "sky": 0.07}
PLAIN_SCENES = {"day": 0.84, "print": 0.05, "sky": 0.11}
BLURS = {"shake": 0.68, "motion": 0.07, "disk": 0.15, "gaussian": 0.1}
PLAIN_BLURS = {"shake": 0.3, "motion": 0.16, "disk": 0.2, "gaussian": 0.34}
SIDE, PLAIN_SIDE = 256, 192
USEFUL, SLIPS = 0.3, 0.4  # of the true PSF's gain; and how often the judge passes a worse one
THINGS = 0.55  # of the camera's shots
ENLARGED = 0.15  # of the camera's shots
IN_LIGHT = 0.3  # of the exact blurs; they are slighter, which the camera's never are
RASH = 0.45  # of those with too small a lambda: the judge errs more on real photos than on these
OWN_STRIPES, OWN_SOFTNESS = 0.4, 0.45  # of the exact blurs
HURRIED = 0.25  # the share of solves that are cut short


def make(paths: list[Path], number: int) -> list[dict]:
    rng, kind = np.random.default_rng([number, 1]), KINDS[number % len(KINDS)]
    if kind == "exact":
        cases = [exact(paths[rng.integers(len(paths))], rng, PLAIN_SIDE)]
    else:
        cases = _from_camera(paths, kind, rng)
    drafts = [_drafted(rng, kind != "exact", *case) for case in cases]
    return [each | {"kind": kind} for each in drafts if each]


def _zoom(rng: np.random.Generator) -> float:
    """A large photo is soft at the scale of its pixels."""
    return between(0.55, 1.1, rng) if rng.random() < 0.8 else between(1.1, 2.2, rng)


def exact(path: Path, rng: np.random.Generator, side: int) -> tuple:
    """The blurred picture, the sharp one, the PSF, and True if it mixed light."""
    blur, is_linear = pick(PLAIN_BLURS, rng), rng.random() < IN_LIGHT
    length = between(2.5, 16, rng) if is_linear else between(4, 40, rng)
    if blur == "shake":
        spec = psf.traced(psf.hand_path(length, rng))
        if rng.random() < 0.3:  # a measured PSF can be speckled
            spec = support.centred(spec * rng.random(spec.shape) ** 3)
    elif blur == "gaussian":
        cut = int(rng.choice([5, 9, 13])) if rng.random() < 0.25 else None
        spec = psf.gaussian((between(0.6, 2 if is_linear else 4.5, rng),), cut)
    else:
        spec = psf.disk(length / 4) if blur == "disk" else psf.motion(length, rng.uniform(0, 180))
    weights = getattr(spec, "weights", spec)
    margin = max(weights.shape) // 2 + 1
    sharp = view(pick(PLAIN_SCENES, rng), path, side + 2 * margin, _zoom(rng), rng)
    sharp = sharp[..., rng.permutation(3)] if rng.random() < 0.3 else sharp
    if rng.random() < 0.3:  # the training photos are paler than many
        grey = sharp.mean(2, keepdims=True)
        sharp = (grey + rng.uniform(1, 2.2) * (sharp - grey)).clip(0, 1)
    sharp = with_stripes(sharp, rng) if rng.random() < OWN_STRIPES else sharp
    sharp = partly_soft(sharp, rng) if rng.random() < OWN_SOFTNESS else sharp
    sharp = (sharp @ LUMA)[..., None] if rng.random() < 0.5 else sharp
    inside = np.s_[margin:-margin, margin:-margin]
    scene = srgb_to_light(sharp) if is_linear else sharp
    seen = signal.fftconvolve(scene, weights[..., None] / weights.sum(), "same", (0, 1))[inside]
    seen = light_to_srgb(seen) if is_linear else seen
    noise = between(0.0006, 0.04, rng) if rng.random() < 0.6 else between(0.004, 0.015, rng)
    seen = np.float32(seen + noise * rng.standard_normal(seen.shape))
    if rng.random() < 0.6:
        seen = np.rint(seen.clip(0, 1) * 255).astype(np.uint8)
        if rng.random() < 0.45:
            file, options = io.BytesIO(), {"subsampling": int(rng.choice([0, 2]))}
            quality = int(rng.integers(75, 98))
            Image.fromarray(seen.squeeze()).save(file, "JPEG", quality=quality, **options)
            seen = np.asarray(Image.open(file)).reshape(seen.shape)
    return seen, sharp[inside], spec, is_linear or None


def _from_camera(paths: list[Path], kind: str, rng: np.random.Generator) -> list[tuple]:
    fixed = {"blur": pick(BLURS, rng), "length": between(7, 64, rng), "things": THINGS}

    def shoot() -> camera.Shot:
        path, scene = paths[rng.integers(len(paths))], pick(SCENES, rng)
        return camera.shoot(path, rng, SIDE, scene=scene, zoom=_zoom(rng), **fixed)

    shots, is_searched = [shoot()], kind == "found"
    spec = _searched(shots[0], rng) if is_searched else shots[0].psf
    spec = _spoiled(spec, rng) if kind == "wrong" else spec
    weights = getattr(spec, "weights", spec)
    if (
        is_searched
        and trials.share_of_gain(weights, shots[0].psf) < USEFUL
        and rng.random() > SLIPS
    ):
        return []
    if is_searched:  # the search costs more than a solve, so its error serves twice
        fixed["psf_at"] = shots[0].psf_at
        shots.append(shoot())
    shift, cases = trials.shift_between(weights, shots[0].psf), []
    for shot in shots:
        seen, truth = shot.stored, shot.truth
        if shift.any():
            truth = np.dstack([ndimage.shift(c, shift, None, 5, "nearest") for c in truth.T.mT])
        if rng.random() < 0.25:
            seen = np.rint(seen @ LUMA).astype(np.uint8)[..., None]
            truth = (truth @ LUMA)[..., None]
        is_enlarged = rng.random() < ENLARGED and max(weights.shape) < SIDE / 5
        case = _enlarged(seen, truth, weights, rng) if is_enlarged else (seen, truth, spec)
        cases.append((case[0], case[1].clip(0, 1), case[2]))
    return cases


def _spoiled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As a PSF that was measured, or taken from another shot: mostly near, and sometimes not."""
    far = between(0.03, 0.5, rng)
    if rng.random() < 0.1:
        return psf.traced(psf.hand_path(support.length(weights), rng))
    weights = support.zoomed(weights.clip(0), min(np.exp(rng.normal(0, far)), 1.6))
    weights = ndimage.rotate(np.pad(weights, 2), rng.normal(0, 50 * far), order=1)
    weights = (weights / weights.max()) ** between(0.6, 2, rng)
    patchy = ndimage.gaussian_filter(rng.standard_normal(weights.shape), between(0.5, 3, rng))
    weights = weights * np.exp(2 * far * patchy / patchy.std())
    return support.centred(weights * (weights > between(0.003, 0.2, rng) * weights.max()))


def _enlarged(seen: np.ndarray, truth: np.ndarray, weights: np.ndarray, rng) -> tuple:
    """As by a digital zoom, whose grain is too coarse to be measured as noise."""
    zoom = rng.uniform(1.3, 2.2)
    seen, truth = (
        np.dstack([ndimage.zoom(c, zoom, np.float32, mode="nearest") for c in each.T.mT])
        for each in (
            seen[: int(SIDE / zoom), : int(SIDE / zoom)],
            truth[: int(SIDE / zoom), : int(SIDE / zoom)],
        )
    )
    return np.rint(seen.clip(0, 255)).astype(np.uint8), truth, support.zoomed(weights, zoom)


def _searched(shot: camera.Shot, rng: np.random.Generator) -> psf.Psf | np.ndarray:
    """By one route that suits the shot, where the product would try them all."""
    pyramid = Pyramid(shot.frame())
    if shot.blur != "shake" and rng.random() < 0.75:
        shapes = Shapes(Spectrum(pyramid.octave(0)))
        if shot.blur == "gaussian":
            return shapes.gaussian(pyramid[0])
        return shapes.disk() if shot.blur == "disk" else shapes.motion()
    clue = {"print": shake.INK, "night": shake.LIGHTS}.get(shot.scene, shake.EDGES)
    room = min(round(support.length(shot.psf) * rng.uniform(1.2, 2)) + 4, pyramid.side // 3)
    trace = shake.Trace.rough(pyramid, shake.Start(clue, room, shot.is_linear))
    while trace.can_be_finer(pyramid):
        trace = trace.finer(pyramid)
    if rng.random() < 0.5:
        viewed = pyramid[0].viewed(as_light=shot.is_linear)
        return polish(viewed, trace.at_full_size(), pyramid.side // 3)
    return trace.at_full_size()


@dataclass
class _Recorder:
    """Stands in for the finish."""

    calls: list[tuple] = field(default_factory=list)

    def __call__(self, sub, x, units, core):
        self.calls.append((sub, x, units))
        return x


def _drafted(
    rng, is_from_camera: bool, seen: np.ndarray, truth: np.ndarray, spec, linear=None
) -> dict | None:
    given = spec.spec if isinstance(spec, psf.Psf) else np.maximum(spec, 0)
    setup, means = (
        Setup.of(Request.of({"psf": given, "linear": linear})),
        Budget(jobs=1, memory=2**31),
    )
    run, recorder = Restoration(setup, Picture(seen, ""), Picture, means), _Recorder()
    [assignment] = run.assignments
    plan = assignment.plan
    is_hurried = rng.random() < HURRIED
    method = plan.method.limited(int(rng.integers(4, 10)) if is_hurried else 60)
    is_rash = is_from_camera and rng.random() < RASH
    lam = plan.lam * (between(0.15, 0.8, rng) if is_rash else np.exp(rng.normal(0, 0.2)))
    stages = (*(each for each in plan.stages if not isinstance(each, Finish)), Finish(recorder))
    run.assignments = [assignment.with_plan(stages=stages, method=method, lam=lam)]
    run.solve()
    if not recorder.calls:
        return None
    sub, x, units = recorder.calls[-1]
    draft, frame = Draft.of(sub, x, units), (slice(None), *sub.forward.frame)
    wanted = x.copy()
    wanted[frame] = units.to_working(truth * units.full)
    # What is past white is cut off later, so any such value is right.
    is_white = np.moveaxis(truth, -1, 0) >= 1
    np.copyto(wanted[frame], np.maximum(x, wanted)[frame], where=is_white)
    wanted = to_opponent(sub.noise.stabilised(wanted, units))
    weights = sub.blur.footprint
    noise = draft.residual + Convolution(weights, sub.forward.grid).forward(draft.x - wanted)
    pictures = {"x": draft.x, "calm": draft.calm, "noise": noise, "truth": wanted}
    pictures["seen"] = draft.seen
    return {name: np.float16(each[frame]) for name, each in pictures.items()} | {
        "maps": np.float16(draft.maps[frame]),
        "psf": np.float32(weights),
        "traits": draft.traits,
        "level": draft.level,
        "unit": draft.unit,
    }
