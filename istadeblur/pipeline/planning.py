"""Turn names into objects, and settle every "auto" from a sample of the picture."""

import math
import pkgutil
from dataclasses import dataclass, replace

import numpy as np

from istadeblur.arrays import Array, full_scale
from istadeblur.errors import InputError
from istadeblur.estimate import noise
from istadeblur.estimate.blur.frame import Finding, Frame
from istadeblur.estimate.sample import spread_windows
from istadeblur.imaging.blur import BOUNDARIES, Blur
from istadeblur.imaging.noise import Noise, PhotonNoise
from istadeblur.imaging.units import Units, srgb_to_light
from istadeblur.methods.method import Method
from istadeblur.optim.problem import UNBOUNDED
from istadeblur.pipeline.given_blur import GivenBlur, given_blur
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.scene import Scene, Sheet
from istadeblur.settings import METHODS, STARTS, Request
from istadeblur.specs import as_printed

Plans = list[tuple[Plan, list[Sheet]]]

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # the part that JPEG keeps best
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
        init = request.solving.init  # a picture to start from goes with the scene instead
        word = init if isinstance(init, str) and init in STARTS else None
        method = pkgutil.resolve_name(METHODS[request.model.prior])(
            request.model, replace(request.solving, init=word), not blur or blur.is_convolution
        )
        return cls(request, method, given, given.warnings if given else (), blur)


def make_plans(scene: Scene, setup: Setup, means: Means) -> Plans:
    """One plan for each group of sheets."""
    blur = setup.blur
    groups = scene.groups(volume=blur is not None and blur.psf.weights.ndim == 3)
    blurs = setup.given.on(scene) if setup.given else [None] * len(groups)
    return [
        (_plan(scene, sheets, replace(setup, blur=each), means), sheets)
        for sheets, each in zip(groups, blurs, strict=True)
    ]


def _plan(scene: Scene, sheets: list[Sheet], setup: Setup, means: Means) -> Plan:
    request, model, blur = setup.request, setup.request.model, setup.blur
    units, kind = _survey(scene, sheets, setup)
    finding = Finding(blur.psf) if blur else _find(scene, sheets, request, units, kind, means)
    voxel = scene.voxel_size if finding.psf.weights.ndim == 3 else None
    low, high = ((side - units.offset) / units.scale for side in model.bounds or UNBOUNDED)
    plan = Plan(
        blur or Blur(finding.psf, request.factor),
        kind,
        setup.method,
        units,
        boundary=BOUNDARIES[model.boundary],
        bounds=(low, high),
        axis_weights=voxel and tuple(voxel[-1] / side for side in voxel),
        fill=request.fill,
        is_blind=blur is None,
        warnings=finding.warnings + _check_bounds(scene, request),
    )
    is_bare = finding.psf.is_identity and model.lam is None and model.noise is None
    if is_bare and plan.has_gaps:
        lam = _EXACT_DATA_LAMBDA / request.factor**2 * kind.curvature * plan.lam_scale
        return replace(plan, lam=as_printed(lam), noise_per_lam=None)
    means.tell("measuring the noise", 0)
    plan = _with_noise_and_lambda(plan, scene, sheets, request, finding.caution)
    return replace(plan, lam=0.0) if is_bare and plan.is_blind else plan


def _survey(scene: Scene, sheets: list[Sheet], setup: Setup) -> tuple[Units, Noise]:
    """The working units, and the kind of noise, whose level is still to be measured."""
    model, is_linear = setup.request.model, setup.request.blur.linear
    image, shape = scene.image, scene.shape(sheets[0])
    parts = [
        image.read(sheets[number], window)[scene.status(sheets[number], window) == 0].ravel()
        for number, window in spread_windows(shape, len(sheets), (1,) * len(shape))
    ]
    stored = np.concatenate(parts)
    stored = stored[np.isfinite(stored)] if stored.dtype.kind == "f" else stored
    light = np.divide(stored[:: stored.size // _SURVEYED * 3 + 1], image.full, dtype=np.float64)
    light = srgb_to_light(light) if is_linear else light
    mean, spread = (float(light.mean()), float(light.std())) if light.size else (0.0, 0.0)
    scale = max(_CONTRAST * spread, 1e-6 * abs(mean)) if spread else abs(mean) or 1.0
    if not 1e-100 < scale < 1e100:
        raise InputError(f"Values that vary by {scale:.0e} are out of range; rescale them.")
    if model.noise_model == "poisson":
        units = Units(image.full, is_linear, model.background / image.full, scale)
        above = max((mean - units.offset) / scale, 1e-3)
        return units, PhotonNoise(0.0, _ceiling(stored, units), above, model.gain)
    is_relative = setup.method.ignores_offset and model.boundary != "zero"
    units = Units(image.full, is_linear, mean * is_relative, scale)
    return units, Noise(0.0, _ceiling(stored, units))


def _ceiling(stored: Array, units: Units) -> float:
    if stored.dtype.kind != "u" or not stored.size:
        return math.inf
    level, top = int(full_scale(stored.dtype)), int(stored.max())
    if top in (2**10 - 1, 2**12 - 1, 2**14 - 1) and np.count_nonzero(stored == top) > 3:
        level = top  # a sensor with fewer bits than its file
    return float(units.to_working(np.array([[level - 0.5]]))[0, 0])


def _find(
    scene: Scene, sheets: list[Sheet], request: Request, units: Units, kind: Noise, means: Means
) -> Finding:
    from istadeblur.estimate.blur.search import find_blur

    shape = scene.shape(sheets[0])

    def contrast(sheet: Sheet) -> float:
        middle = tuple(slice(max(n // 2 - 256, 0), min(n // 2 + 256, n)) for n in shape)
        return float(np.nan_to_num(scene.read(sheet, middle, units)).std())

    sheet = max(sheets[:: -(-len(sheets) // 16)], key=contrast) if sheets[1:] else sheets[0]

    def read(rows: slice, columns: slice) -> tuple[Array, Array]:
        window = tuple(slice(*s.indices(n)) for s, n in zip((rows, columns), shape, strict=True))
        part = scene.read(sheet, window, units)
        brightness = np.tensordot(_LUMA, part, 1) if len(part) == 3 else part[0]
        return brightness + 0.5, part.max(0) >= kind.ceiling

    finding = find_blur(
        Frame((shape[0], shape[1]), read),
        request.psf.family,
        largest=request.psf.cut,
        jobs=means.jobs,
        on_stage=lambda stage: means.tell(stage, 0),
    )
    if request.factor > 1 and not finding.psf.is_identity:
        raise InputError("upscale cannot estimate a PSF finer than its input; give --psf or none.")
    return finding


def _with_noise_and_lambda(
    plan: Plan, scene: Scene, sheets: list[Sheet], request: Request, caution: float
) -> Plan:
    model, units, factor, psf = request.model, plan.units, plan.blur.factor, plan.blur.footprint
    psf = psf[..., psf.shape[-2] // 2 % factor :: factor, psf.shape[-1] // 2 % factor :: factor]
    crops = [
        scene.read(sheets[number], window, units)
        for number, window in spread_windows(scene.shape(sheets[0]), len(sheets), psf.shape)
    ]
    clipped = [crop.max(0) >= plan.noise.ceiling for crop in crops]
    greys = [plan.noise.evened(crop, units).sum(0) / math.sqrt(len(crop)) for crop in crops]
    slope = plan.noise.curvature**-0.5  # turns evened units into working ones

    is_rounded = scene.image.pixels.dtype.kind in "iu" and not units.linear
    least = max(is_rounded / (units.full * units.scale * math.sqrt(12)), _LEAST_NOISE) / slope
    measured = powers = noise.measure(greys, clipped, psf / psf.sum(), least)
    known = None if model.noise is None else model.noise / units.scale / slope
    known = plan.noise.evened_level(units) if known is None else known
    level = known if known is not None else powers.noise_level if powers else least
    if powers and known is not None:
        powers = powers.with_white_noise(max(known, _LEAST_NOISE))

    def lam_per_noise(powers: noise.Powers | None) -> float:
        share = _PLAIN_LAMBDA
        if powers:
            share = plan.method.choose_lambda(powers, greys, scene.channels) / powers.noise_level
        return float(share / (slope * factor) * plan.lam_scale)

    lam = as_printed(level * caution * lam_per_noise(powers)) if model.lam is None else model.lam
    reported = as_printed(level * slope * units.scale) if model.noise is None else model.noise
    kind = replace(plan.noise, level=reported)
    return replace(plan, noise=kind, lam=lam, noise_per_lam=slope / lam_per_noise(measured))


def _check_bounds(scene: Scene, request: Request) -> tuple[str, ...]:
    sides = [side for side in request.model.bounds or () if math.isfinite(side)]
    if scene.image.full > 1 and max(sides, default=0) >= 2:
        return (
            f"--bounds count an integer file from 0 to 1, so {max(sides):g} looks like stored "
            f"counts; divide it by {scene.image.full:g}.",
        )
    return ()
