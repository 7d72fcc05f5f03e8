"""Settle every "auto" from a sample of the picture: units, PSF, noise, lambda and solver."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from istadeblur.arrays import Array, Shape, full_scale
from istadeblur.errors import InputError
from istadeblur.estimate import noise, weight
from istadeblur.estimate.frame import Finding, Frame
from istadeblur.estimate.sample import spread_windows
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.scene import Scene, Sheet, Units, srgb_to_light
from istadeblur.psf import Psf
from istadeblur.settings import Request
from istadeblur.specs import as_printed

OnProgress = Callable[[str, float], None]  # a stage, and the share of it that is done

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # the part that JPEG keeps best
_LEAST_NOISE = 1e-4  # of the contrast; float32 and a finite run cannot use cleaner data
_EXACT_DATA_LAMBDA = 1e-3  # small enough that known pixels hold; its size hardly matters


def make_plans(
    scene: Scene, request: Request, psf: Psf | None, jobs: int, on_progress: OnProgress
) -> list[tuple[Plan, list[Sheet]]]:
    """One plan for each group of sheets. Without `psf`, the blur is estimated."""
    groups = scene.groups(volume=psf is not None and psf.weights.ndim == 3)
    if psf:
        check_size(psf, scene.shape(groups[0][0]), request.factor)
    return [(_plan(scene, sheets, request, psf, jobs, on_progress), sheets) for sheets in groups]


def check_size(psf: Psf, shape: Shape, factor: int = 1) -> None:
    across = max(psf.weights.shape[-2:])
    if across > max(3 * max(shape[-2:]) * factor, 128):
        raise InputError(
            f"The PSF ({psf.description}) is {across} pixels across, far more than the picture's "
            f"{shape[-1]} x {shape[-2]}; give a smaller --sigma or --psf."
        )


def _plan(
    scene: Scene,
    sheets: list[Sheet],
    request: Request,
    psf: Psf | None,
    jobs: int,
    on_progress: OnProgress,
) -> Plan:
    model, solving = request.model, request.solving
    units, mean, ceiling = _survey(scene, sheets, request)
    finding = (
        Finding(psf) if psf else _find(scene, sheets, request, units, ceiling, jobs, on_progress)
    )
    voxel = scene.voxel_size if finding.psf.weights.ndim == 3 else None
    plan = Plan(
        finding.psf,
        noise=0.0,
        lam=0.0,
        units=units,
        model=model,
        solving=solving,
        algorithm=solving.implied() or ("admm" if request.suits_admm else "fista"),
        mean=mean,
        ceiling=ceiling,
        axis_weights=voxel and tuple(voxel[-1] / side for side in voxel),
        factor=request.factor,
        fill=request.fill,
        is_blind=psf is None,
        warnings=finding.warnings + _check_bounds(scene, request),
    )
    on_progress("measuring the noise", 0)
    plan = _with_noise_and_lambda(plan, scene, sheets, finding.caution)
    if plan.psf.is_identity and model.lam is None and model.noise is None:
        if request.fill or request.factor > 1:
            lam = _EXACT_DATA_LAMBDA / request.factor**2 * plan.curvature * plan.lam_scale
            return replace(plan, noise=0.0, lam=as_printed(lam), is_exact=True)
        if plan.is_blind:
            return replace(plan, lam=0.0)
    return plan


def _survey(scene: Scene, sheets: list[Sheet], request: Request) -> tuple[Units, float, float]:
    """The working units, and in them the mean and the level at which the picture clips."""
    model, image, shape = request.model, scene.image, scene.shape(sheets[0])
    parts = [
        image.read(sheets[number], window)[scene.status(sheets[number], window) == 0].ravel()
        for number, window in spread_windows(shape, len(sheets), (1,) * len(shape))
    ]
    stored = np.concatenate(parts)
    stored = stored[np.isfinite(stored)] if stored.dtype.kind == "f" else stored
    light = np.divide(stored[:: stored.size // 200_000 * 3 + 1], image.full, dtype=np.float64)
    light = srgb_to_light(light) if request.blur.linear else light
    mean, spread = (float(light.mean()), float(light.std())) if light.size else (0.0, 0.0)
    # TV and patches ignore a constant. Other priors, a zero border and photons do not.
    is_relative = model.prior in ("tv", "patch") and model.boundary != "zero"
    offset = mean if is_relative else 0.0
    if model.noise_model == "poisson":
        offset = model.background / image.full
    scale = max(4 * spread, 1e-6 * abs(mean)) if spread else abs(mean) or 1.0
    if not 1e-100 < scale < 1e100:
        raise InputError(f"Values that vary by {scale:.0e} are out of range; rescale them.")
    units = Units(image.full, request.blur.linear, offset, scale)
    return units, max((mean - offset) / scale, 1e-3), _ceiling(stored, units)


def _ceiling(stored: Array, units: Units) -> float:
    if stored.dtype.kind != "u" or not stored.size:
        return math.inf
    level, top = int(full_scale(stored.dtype)), int(stored.max())
    if top in (2**10 - 1, 2**12 - 1, 2**14 - 1) and np.count_nonzero(stored == top) > 3:
        level = top  # a sensor with fewer bits than its file
    return float(units.to_working(np.array([[level - 0.5]]))[0, 0])


def _find(
    scene: Scene,
    sheets: list[Sheet],
    request: Request,
    units: Units,
    ceiling: float,
    jobs: int,
    on_progress: OnProgress,
) -> Finding:
    from istadeblur.estimate.blur import find_blur

    shape = scene.shape(sheets[0])

    def contrast(sheet: Sheet) -> float:
        middle = tuple(slice(max(n // 2 - 256, 0), min(n // 2 + 256, n)) for n in shape)
        return float(np.nan_to_num(scene.read(sheet, middle, units)).std())

    sheet = max(sheets[:: -(-len(sheets) // 16)], key=contrast) if sheets[1:] else sheets[0]

    def read(rows: slice, columns: slice) -> tuple[Array, Array]:
        window = tuple(slice(*s.indices(n)) for s, n in zip((rows, columns), shape, strict=True))
        part = scene.read(sheet, window, units)
        brightness = np.tensordot(_LUMA, part, 1) if len(part) == 3 else part[0]
        return brightness + 0.5, part.max(0) >= ceiling

    finding = find_blur(
        Frame((shape[0], shape[1]), read),
        request.psf.family,
        largest=request.psf.cut,
        jobs=jobs,
        on_stage=lambda stage: on_progress(stage, 0),
    )
    if request.factor > 1 and not finding.psf.is_identity:
        raise InputError("upscale cannot estimate a PSF finer than its input; give --psf or none.")
    return finding


def _with_noise_and_lambda(plan: Plan, scene: Scene, sheets: list[Sheet], caution: float) -> Plan:
    model, units, factor = plan.model, plan.units, plan.factor
    psf = plan.system_psf
    psf = psf[..., psf.shape[-2] // 2 % factor :: factor, psf.shape[-1] // 2 % factor :: factor]
    crops = [
        scene.read(sheets[number], window, units)
        for number, window in spread_windows(scene.shape(sheets[0]), len(sheets), psf.shape)
    ]
    clipped = [crop.max(0) >= plan.ceiling for crop in crops]
    # Twice the root of a photon count has even noise. `slope` turns its units into working ones.
    is_poisson = model.noise_model == "poisson"
    slope = math.sqrt(plan.mean) if is_poisson else 1.0
    if is_poisson:
        half_photon = 0.5 / plan.objective_scale if model.gain else 0.02 * plan.mean
        crops = [2 * np.sqrt(np.maximum(crop, 0) + half_photon) for crop in crops]
    greys = [crop.sum(0) / math.sqrt(len(crop)) for crop in crops]

    is_rounded = scene.image.pixels.dtype.kind in "iu" and not units.linear
    least = max(is_rounded / (units.full * units.scale * math.sqrt(12)), _LEAST_NOISE) / slope
    measured = spectrum = noise.measure(greys, clipped, psf / psf.sum(), least)
    known = None if model.noise is None else model.noise / units.scale / slope
    if known is None and model.gain:
        known = plan.objective_scale**-0.5
    level = known if known is not None else spectrum.noise_level if spectrum else least
    if spectrum and known is not None:
        spectrum = spectrum.with_white_noise(max(known, _LEAST_NOISE))

    def lam_per_noise(spectrum: noise.Spectrum | None) -> float:
        share = 0.25  # for a picture too small or too flat to have a spectrum
        if spectrum:
            prior = "tv" if model.prior == "patch" else model.prior
            share = weight.choose_lambda(prior, spectrum, greys, scene.channels)
            share /= spectrum.noise_level
        return share / (slope * factor) * plan.lam_scale

    lam = as_printed(level * caution * lam_per_noise(spectrum)) if model.lam is None else model.lam
    implied = lam / lam_per_noise(measured) * slope
    reported = as_printed(level * slope * units.scale) if model.noise is None else model.noise
    return replace(plan, noise=reported, lam=lam, implied_noise=implied, spectrum=measured)


def _check_bounds(scene: Scene, request: Request) -> tuple[str, ...]:
    sides = [side for side in request.model.bounds or () if math.isfinite(side)]
    if scene.image.full > 1 and max(sides, default=0) >= 2:
        return (
            f"--bounds count an integer file from 0 to 1, so {max(sides):g} looks like stored "
            f"counts; divide it by {scene.image.full:g}.",
        )
    return ()
