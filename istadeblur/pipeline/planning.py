"""Turn names into objects, and settle every "auto" from a sample of the picture."""

import math
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError, UsageError
from istadeblur.estimate import noise
from istadeblur.estimate.blur.frame import MOST_ALLOWANCE, Finding
from istadeblur.estimate.clipping import clipping_level
from istadeblur.estimate.sample import spread_windows
from istadeblur.imaging.blur import BOUNDARIES, Blur
from istadeblur.imaging.noise import Noise, PhotonNoise, PhotoNoise
from istadeblur.imaging.sky import Sky
from istadeblur.imaging.units import Units, srgb_to_light
from istadeblur.methods.finish.stages import Learned
from istadeblur.methods.method import Finish, Method
from istadeblur.methods.priors import Tv
from istadeblur.optim.problem import UNBOUNDED
from istadeblur.pipeline.finding import assess, find, typical_part
from istadeblur.pipeline.given_blur import GivenBlur, given_blur
from istadeblur.pipeline.instruments import Survey, blur_of, star_field, with_photons
from istadeblur.pipeline.keeping import without_sharp_parts
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.optics import copied_channels, optical_blur, stated_blur
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.scene import Scene, Sheet
from istadeblur.settings import METHODS, STARTS, Request
from istadeblur.specs import as_printed

Plans = list[tuple[Plan, list[Sheet]]]

_LEAST_NOISE = 1e-4  # of the contrast; float32 and a finite run cannot use cleaner data
_EXACT_DATA_LAMBDA = 1e-3  # small enough that known pixels hold; its size hardly matters
_SURVEYED = 200_000  # values, which are plenty for a mean
_CONTRAST = 4  # standard deviations to one working unit
_PLAIN_LAMBDA = 0.25  # over the noise, for a picture too small or too flat to have a spectrum


@dataclass(frozen=True)
class Setup:
    """What all the inputs of a request share."""

    request: Request
    method: Method
    given: GivenBlur | None  # None: to be estimated
    warnings: tuple[str, ...]
    blur: Blur | None  # the first channel's; `make_plans` puts in each channel's own

    @classmethod
    def of(cls, request: Request) -> "Setup":
        given = given_blur(request.psf, request.factor, Means.of(request.resources).memory)
        blur = given.blurs[0] if given else None
        given = given or optical_blur(request.psf, request.blur, request.factor)
        init = request.solving.init  # a picture to start from goes with the scene instead
        word = init if isinstance(init, str) and init in STARTS else None
        method = pkgutil.resolve_name(METHODS[request.model.prior])(
            request.model, replace(request.solving, init=word), not blur or blur.is_convolution
        )
        return cls(request, method, given, given.warnings if given else (), blur)


def make_plans(scene: Scene, setup: Setup, means: Means) -> Plans:
    """One plan for each group of sheets."""
    given, doubts = (setup.given, ()) if setup.given else stated_blur(scene, setup.request)
    blurs = given.on(scene) if given else []
    volume = any(blur.psf.weights.ndim == 3 for blur in blurs)
    copied, plans = copied_channels(scene, setup.request, volume), Plans()
    for channel, (sheets, blur) in enumerate(zip_longest(scene.groups(volume), blurs)):
        plan = _plan(scene, sheets, replace(setup, blur=copied.get(channel, blur)), means)
        if channel in copied and not plan.has_gaps:
            plan = replace(plan, lam=0.0, bounds=UNBOUNDED)
        plans.append((plan, sheets))
    return [(replace(plan, warnings=doubts + plan.warnings), sheets) for plan, sheets in plans]


def _plan(scene: Scene, sheets: list[Sheet], setup: Setup, means: Means) -> Plan:
    request, model, blur = setup.request, setup.request.model, setup.blur
    stored = _sample(scene, sheets)
    can_clip = stored.dtype.kind == "u" and stored.size
    white = clipping_level(stored, scene.channels) - 0.5 if can_clip else math.inf
    units, _ = _survey(stored, white, scene, setup, "gaussian", is_linear=False)
    contrast = units.scale
    survey = Survey(scene, sheets, stored, units, white)
    stars = star_field(survey, request, is_volume=None in sheets[0])
    if blur:
        finding = Finding(blur.psf)
    elif stars and request.psf.family in ("auto", "stars"):
        finding = blur_of(stars, scene, request)
    else:
        finding = find(scene, sheets, request, units, white, means)
    is_blind, blur = not blur, blur or finding.field or Blur(finding.psf, request.factor)
    part, local = typical_part(scene, sheets, blur, units)
    is_free_photo = scene.is_photo and not request.is_pinned and not stars
    if is_free_photo and (finding.field or not is_blind) and _is_plain(blur, request):
        finding = assess(part, sheets, local.psf, units, white, is_blind)
    settled, doubts = with_photons(survey, request, finding.psf, has_stars=bool(stars))
    model, solving = settled.model, replace(settled.solving, init=setup.method.solving.init)
    setup = replace(
        setup, request=settled, method=replace(setup.method, model=model, solving=solving)
    )
    white = survey.white_of_stars if model.has_sky else white
    units, kind = _survey(stored, white, scene, setup, *_noise_and_tone(scene, settled, finding))
    voxel = scene.voxel_size if finding.psf.weights.ndim == 3 else None
    low, high = ((side - units.offset) / units.scale for side in model.bounds or UNBOUNDED)
    advised = 1.0 if request.is_pinned else finding.amount
    doubts = finding.warnings + finding.notes + finding.psf.doubts + doubts
    plan = Plan(
        local,
        kind,
        setup.method,
        units,
        boundary=BOUNDARIES[model.boundary],
        bounds=(low, high),
        axis_weights=voxel and tuple(voxel[-1] / side for side in voxel),
        fill=request.fill,
        is_blind=is_blind,
        finish=_finish(scene, request, blur, kind),
        keeps_sharp=_keeps_sharp(request, blur, is_free_photo),
        amount=advised if model.amount is None else model.amount,
        is_judged=scene.is_photo,
        is_doubtful=bool(finding.warnings),
        warnings=doubts + _check_bounds(scene, request),
        sky=Sky(None if model.sky == "auto" else model.sky) if model.has_sky else None,
    )
    is_bare = finding.psf.is_identity and model.lam is None and model.noise is None
    if is_bare and plan.has_gaps:
        lam = _EXACT_DATA_LAMBDA / request.factor**2 * kind.curvature * plan.lam_scale
        return replace(plan, lam=as_printed(lam), noise_per_lam=None)
    means.tell("measuring the noise", 0)
    plan = _with_noise_and_lambda(
        plan, part, sheets, request, lambda usual: finding.allowance(usual / contrast)
    )
    plan = replace(plan, blur=blur)
    return replace(plan, lam=0.0) if is_bare and (plan.is_blind or finding.psf.doubts) else plan


def _noise_and_tone(scene: Scene, request: Request, finding: Finding) -> tuple[str, bool]:
    """The noise model's name, and whether to work in linear light."""
    model, is_linear = request.model, request.blur.linear
    if is_linear is None:
        is_free = not request.is_pinned and model.bounds is None and model.noise_model == "auto"
        is_linear = scene.is_raw or (is_free and scene.is_photo and finding.is_linear)
    if model.noise_model != "auto":
        return model.noise_model, is_linear
    is_stated = request.is_pinned or (request.blur.linear and model.noise)
    suits = scene.is_photo and (finding.is_rough or is_linear)
    return "photo" if suits and not is_stated else "gaussian", is_linear


def _is_plain(blur: Blur, request: Request) -> bool:
    """Whether this is deblurring and no more, which is all that the judge knows."""
    return blur.is_convolution and blur.factor == 1 and blur.psf.spreads_points and not request.fill


def _keeps_sharp(request: Request, blur: Blur, is_free_photo: bool) -> bool:
    asked, suits = request.model.keep_sharp, is_free_photo or bool(request.region.region)
    is_possible = _is_plain(blur, request) and blur.psf.weights.ndim == 2
    return is_possible and (suits if asked is None else asked)


def _finish(scene: Scene, request: Request, blur: Blur, noise: Noise) -> Finish | None:
    """By itself, only for a photograph: a measurement must owe nothing to other pictures."""
    can_finish = blur.factor == 1 and blur.psf.weights.ndim == 2 and not request.fill
    can_finish &= blur.is_convolution
    if request.model.finish == "auto":
        suits = scene.is_photo and blur.psf.spreads_points and not isinstance(noise, PhotonNoise)
        return Learned() if can_finish and suits and not request.is_pinned else None
    if request.model.finish == "learned" and not can_finish:
        raise UsageError("--finish learned only deblurs, and only with a 2-D PSF; leave it out.")
    return Learned() if request.model.finish == "learned" else None


def _sample(scene: Scene, sheets: list[Sheet]) -> Array:
    """Stored values that are data, from all over."""
    shape = scene.shape(sheets[0])
    parts = [
        scene.image.read(sheets[number], window)[scene.status(sheets[number], window) == 0].ravel()
        for number, window in spread_windows(shape, len(sheets), (1,) * len(shape))
    ]
    stored = np.concatenate(parts)
    return stored[np.isfinite(stored)] if stored.dtype.kind == "f" else stored


def _survey(
    stored: Array, white: float, scene: Scene, setup: Setup, name: str, is_linear: bool
) -> tuple[Units, Noise]:
    """The working units, and the kind of noise, whose level is still to be measured."""
    model, full = setup.request.model, scene.image.full
    light = np.divide(stored[:: stored.size // _SURVEYED * 3 + 1], full, dtype=np.float64)
    light = srgb_to_light(light) if is_linear else light
    mean, spread = (float(light.mean()), float(light.std())) if light.size else (0.0, 0.0)
    scale = max(_CONTRAST * spread, 1e-6 * abs(mean)) if spread else abs(mean) or 1.0
    if not 1e-100 < scale < 1e100:
        raise InputError(f"Values that vary by {scale:.0e} are out of range; rescale them.")
    is_relative = setup.method.ignores_offset and model.boundary != "zero"
    offset = model.photon_zero / full if name == "poisson" else mean * is_relative
    units, above = Units(full, is_linear, offset, scale), (mean - offset) / scale
    ceiling = float(units.to_working(np.array([[white]]))[0, 0])
    dark = (
        ((model.background or 0) / full - offset) / scale
        if name == "poisson" and model.read_noise
        else 0
    )
    return units, {
        "gaussian": Noise(0.0, ceiling),
        "poisson": PhotonNoise(0.0, ceiling, max(above, 1e-3), model.gain, dark),
        "photo": PhotoNoise(0.0, ceiling, units, above),
    }[name]


def _with_noise_and_lambda(
    plan: Plan,
    scene: Scene,
    sheets: list[Sheet],
    request: Request,
    allowance: Callable[[float], float],
) -> Plan:
    model, units, factor, psf = request.model, plan.units, plan.blur.factor, plan.blur.footprint
    psf = psf[..., psf.shape[-2] // 2 % factor :: factor, psf.shape[-1] // 2 % factor :: factor]
    crops = [
        scene.read(sheets[number], window, units)
        for number, window in spread_windows(scene.shape(sheets[0]), len(sheets), psf.shape)
    ]
    crops = [without_sharp_parts(crop, plan) for crop in crops] if plan.keeps_sharp else crops
    clipped = [crop.max(0) >= plan.noise.ceiling for crop in crops]
    greys = [plan.noise.evened(crop, units).sum(0) / math.sqrt(len(crop)) for crop in crops]
    slope = plan.noise.curvature**-0.5  # turns evened units into working ones
    per_level = slope * plan.noise.level_scale(units)

    is_rounded = scene.image.pixels.dtype.kind in "iu" and not units.linear
    least = max(is_rounded / (units.full * units.scale * math.sqrt(12)), _LEAST_NOISE) / slope
    measured = powers = noise.measure(greys, clipped, psf / psf.sum(), least)
    known = None if model.noise is None else model.noise / per_level
    known = plan.noise.evened_level(units) if known is None and model.gain else known
    level = known if known is not None else powers.noise_level if powers else least
    if powers and known is not None:
        powers = powers.with_white_noise(max(known, _LEAST_NOISE))

    def lam_per_noise(powers: noise.Powers | None) -> float:
        share = _PLAIN_LAMBDA
        if powers:
            share = plan.method.choose_lambda(powers, greys, scene.channels) / powers.noise_level
        return float(share / (slope * factor) * plan.lam_scale)

    exact = level * lam_per_noise(powers)
    usual = Tv.law.choose(powers) * per_level if powers else exact
    lam = as_printed(allowance(usual) * exact) if model.lam is None else model.lam
    limits = (
        None if model.lam is None else (exact, exact * (MOST_ALLOWANCE if plan.is_judged else 2))
    )
    reported = as_printed(level * per_level) if model.noise is None else model.noise
    kind = replace(plan.noise, level=reported)
    return replace(
        plan, noise=kind, lam=lam, usual_lams=limits, noise_per_lam=slope / lam_per_noise(measured)
    )


def _check_bounds(scene: Scene, request: Request) -> tuple[str, ...]:
    sides = [side for side in request.model.bounds or () if math.isfinite(side)]
    if scene.image.full > 1 and max(sides, default=0) >= 2:
        return (
            f"--bounds count an integer file from 0 to 1, so {max(sides):g} looks like stored "
            f"counts; divide it by {scene.image.full:g}.",
        )
    return ()
