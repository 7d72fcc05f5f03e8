"""The user's options and the recipe's choices, turned into the objects of a plan."""

from dataclasses import replace

from istadeblur.decide.checks import check_bounds, check_counts
from istadeblur.decide.recipes import RECIPES, Choices, camera, can_reduce
from istadeblur.errors import UsageError
from istadeblur.estimate.frame import MOST_ALLOWANCE, USELESS, Finding
from istadeblur.estimate.noise import Powers
from istadeblur.estimate.spectra import Spectra
from istadeblur.imaging.blur import BOUNDARIES, Blur
from istadeblur.imaging.dense import Dense
from istadeblur.imaging.haze import has_cone, split
from istadeblur.imaging.noise import Noise, PhotonNoise, PhotoNoise
from istadeblur.imaging.sky import Sky
from istadeblur.imaging.units import Units
from istadeblur.methods.finish.stages import Learned
from istadeblur.methods.method import Method, method_for
from istadeblur.methods.priors import Tv
from istadeblur.observe.measurements import Measurements
from istadeblur.optim.problem import UNBOUNDED
from istadeblur.render.dense import DensePass
from istadeblur.render.plan import Choice, Plan, Reasons, Stage
from istadeblur.render.stages import Blend, Finish, KeepSharp, Lamps
from istadeblur.settings.request import Request
from istadeblur.specs import as_printed

_EXACT_DATA_LAMBDA = 1e-3  # small enough that known pixels hold; its size hardly matters
_PLAIN_LAMBDA = 0.25  # over the noise, for a picture too small or too flat to have a spectrum


def decide(request: Request, measured: Measurements, finding: Finding) -> Plan:
    """All but lambda. Noise can be told from scene only once the PSF and the tone are known."""
    recipe, blur = RECIPES[measured.kind.name], finding.blur
    wished = [*recipe.choose(request, measured, finding), *_for_any_kind(request, finding)]
    wished += _for_emtv(request, blur) if Choice("algorithm", "emtv") in wished else ()
    offered = [*([] if request.is_pinned else wished), *_even_if_pinned(request, measured)]
    choices = {each.option: each for each in offered if request.leaves_open(each.option)}
    settled = request.with_options({name: each.value for name, each in choices.items()})
    model, method = settled.model, method_for(settled, blur.is_convolution)
    finish = Learned(model.noise_model == "photo") if model.finish == "learned" else None
    is_safe = finding.amount >= 1 or (finish and finish.is_gated and finding.share > USELESS)
    if model.amount is None and not (is_safe or request.is_pinned):
        choices["amount"] = Choice("amount", finding.amount, "only a part of the change is safe")
        settled = settled.with_options({"amount": finding.amount})
    if model.dehaze and has_cone(blur) and not request.fill:
        blur = split(blur, measured.shape)
    units, noise = _units_and_noise(settled, measured, method)
    low, high = ((side - units.offset) / units.scale for side in model.bounds or UNBOUNDED)
    voxel = measured.voxel_size if blur.psf.weights.ndim == 3 else None
    warnings = finding.warnings + finding.notes + blur.psf.doubts + check_bounds(model, measured)
    if model.noise_model == "poisson" and "background" not in choices:
        warnings += check_counts(model, measured.counts)
    reasons = Reasons(
        measured.kind,
        tuple(choices.values()),
        tuple(c for c in wished if c.option not in choices and request.leaves_open(c.option)),
        finding.is_blind,
        finding.reason or ("blur not told" if finding.warnings else "already sharp"),
        is_judged=recipe.sought.is_photo,
        share=finding.share,
        blur_map=finding.blur_map,
        warnings=warnings,
    )
    plan = Plan(
        blur,
        noise,
        method,
        units,
        boundary=BOUNDARIES[model.boundary],
        bounds=(low, high),
        axis_weights=voxel and tuple(voxel[-1] / side for side in voxel),
        fill=request.fill,
        sky=Sky(None if model.sky == "auto" else model.sky) if model.has_sky else None,
        stages=_stages(settled, blur, method, finish),
        step=_step(settled, measured, blur),
        reasons=reasons,
    )
    if _is_bare(plan) and plan.has_gaps:
        lam = _EXACT_DATA_LAMBDA / request.factor**2 * noise.curvature * plan.lam_scale
        return replace(plan, lam=as_printed(lam), noise_per_lam=None)
    return plan


def with_lambda(plan: Plan, measured: Measurements, finding: Finding, spectra: Spectra) -> Plan:
    """From the spectra of scene and noise, under this plan."""
    model, units, noise, reasons = plan.method.model, plan.units, plan.noise, plan.reasons
    slope = noise.curvature**-0.5  # turns stabilised units into working ones
    per_level, powers = slope * noise.level_scale(units), spectra.powers
    known = None if model.noise is None else model.noise / per_level
    known = noise.stabilised_level(units) if known is None and model.gain else known
    level = known if known is not None else powers.noise_level if powers else spectra.least
    if powers and known is not None:
        powers = powers.with_white_noise(known)

    def lam_per_noise(powers: Powers | None) -> float:
        ratio = _PLAIN_LAMBDA
        if powers:
            lam = plan.method.choose_lambda(powers, spectra.mean_square, spectra.channels)
            ratio = lam / powers.noise_level
        return float(ratio / (slope * plan.blur.factor) * plan.lam_scale)

    exact = level * lam_per_noise(powers)  # for an exact PSF
    if (lam := model.lam) is not None:
        most = exact * (MOST_ALLOWANCE if reasons.is_judged else 2)
        reasons = replace(reasons, usual_lams=(exact, most))
    elif _is_bare(plan) and (reasons.is_blind or plan.blur.psf.doubts):
        lam = 0.0
    else:
        usual = Tv.law.choose(powers) * per_level if powers else exact
        lam = as_printed(finding.allowance(usual / measured.units.scale) * exact)
    level = as_printed(level * per_level) if model.noise is None else model.noise
    ratio = slope / lam_per_noise(spectra.powers)
    return replace(
        plan, noise=replace(noise, level=level), lam=lam, noise_per_lam=ratio, reasons=reasons
    )


def _is_bare(plan: Plan) -> bool:
    """Neither a blur nor any noise is stated."""
    model = plan.method.model
    return plan.blur.psf.is_identity and model.lam is None and model.noise is None


def _for_any_kind(request: Request, finding: Finding) -> Choices:
    is_volume = finding.psf.weights.ndim == 3 and not finding.psf.is_identity
    if is_volume and request.model.noise_model == "poisson" and request.only_deblurs:
        yield Choice("algorithm", "emtv")


def _for_emtv(request: Request, blur: Blur) -> Choices:
    yield Choice("keep_light", True)
    if request.model.boundary == "unknown" and not request.model.has_sky and has_cone(blur):
        yield Choice("dehaze", True, "its haze goes back where it came from")


def _even_if_pinned(request: Request, measured: Measurements) -> Choices:
    model = request.model
    if measured.is_raw:
        yield Choice("linear", True, "a raw file holds linear light")
    if request.region.region:
        yield Choice("keep_sharp", True, "what is sharp stays")
    if measured.glints is not None:
        yield Choice("glints", measured.glints, "its glints stay as they are")
    if model.background == "auto" or (model.has_sky and model.background is None):
        yield from camera(measured)


def _units_and_noise(
    request: Request, measured: Measurements, method: Method
) -> tuple[Units, Noise]:
    """The noise's level is still to be measured."""
    model, full, is_linear = request.model, measured.full, bool(request.blur.linear)
    levels = measured.light if is_linear else measured.stored
    offset = levels.mean if method.ignores_offset and model.boundary != "zero" else 0.0
    offset = model.photon_zero / full if model.noise_model == "poisson" else offset
    units = replace(levels.units(full), linear=is_linear, offset=offset)
    mean = (levels.mean - offset) / units.scale
    ceiling = units.level(measured.star_white if model.has_sky else measured.white)
    if model.noise_model == "poisson":
        dark = ((model.background or 0) / full - offset) / units.scale if model.read_noise else 0
        return units, PhotonNoise(0.0, ceiling, max(mean, 1e-3), model.gain, dark)
    if model.noise_model == "photo":
        return units, PhotoNoise(0.0, ceiling, units, mean)
    return units, Noise(0.0, ceiling)


def _step(request: Request, measured: Measurements, blur: Blur) -> int:
    if isinstance(blur, Dense):
        return blur.scale
    step = request.model.reduce or 1
    if step > 1 and not (can_reduce(request, measured) and blur.is_convolution):
        raise UsageError("--reduce only deblurs one picture, with TV and its usual settings.")
    return step if blur.psf.spreads_points else 1


def _stages(
    request: Request, blur: Blur, method: Method, finish: Learned | None
) -> tuple[Stage, ...]:
    """From the outermost in."""
    model, stages = request.model, list[Stage]()
    is_flat = blur.psf.weights.ndim == 2 and not request.fill
    if model.amount is not None and model.amount < 1:
        stages.append(Blend(model.amount))
    if (
        method.takes_lamps
        and not method.multiplies
        and blur.factor == 1
        and blur.psf.spreads_points
    ):
        stages.append(Lamps())
    if model.keep_sharp and is_flat and blur.only_spreads:
        stages.append(KeepSharp())
    if isinstance(blur, Dense):
        is_of_subject = model.keep_sharp and not request.region.region
        stages.append(DensePass(blur.subject / blur.scale if is_of_subject else 0))
    if finish:
        if not (is_flat and blur.is_convolution and blur.factor == 1):
            raise UsageError(
                "--finish learned only deblurs, and only with a 2-D PSF; leave it out."
            )
        stages.append(Finish(finish))
    return tuple(stages)
