"""`restore`, and its presets `inpaint` and `upscale`."""

import functools
import shlex
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.cli import batch, opening, ownership, paths, series
from istadeblur.cli.options import Outputs, Upscaling, as_typed
from istadeblur.cli.paths import Job
from istadeblur.cli.saving import holds_all_of, save_blurs
from istadeblur.errors import InputError, UsageError
from istadeblur.files.atomic import atomic_write
from istadeblur.files.formats import format_for
from istadeblur.files.picture import Picture
from istadeblur.files.provenance import with_command, without_folders
from istadeblur.files.read import read_picture
from istadeblur.files.samples import enlarged_alpha
from istadeblur.files.write import check_fit, holds_floats, write_picture
from istadeblur.imaging.field import Field
from istadeblur.imaging.noise import Noise
from istadeblur.pipeline.instruments import chosen_options
from istadeblur.pipeline.means import Means, OnProgress
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.planning import Setup
from istadeblur.pipeline.solving import Outcome
from istadeblur.restoration import Restoration
from istadeblur.settings import STARTS, Request, Resources
from istadeblur.settings.group import take

_TAGS = {"restore": "restored", "inpaint": "inpainted", "upscale": "upscaled"}


def run(command: str, sources: list[str], options: dict[str, Any]) -> int:
    unused = opening.keep_last_psf(options)
    outputs, typed = take(Outputs, options), dict(options)
    if command == "upscale" and options["factor"] is None:
        raise UsageError("upscale needs --factor, such as --factor 2.")
    factor = take(Upscaling, options).factor if command == "upscale" else 1
    request = Request.of(options, fill=command == "inpaint", factor=factor)
    setup, region = opening.read_once(Setup.of, request), request.region
    setup = replace(setup, warnings=unused + setup.warnings)
    tag = "crop_" * bool(region.crop) + _TAGS[command]

    def name(source: str) -> Job:
        return opening.name_picture_job(source, outputs, tag, region.depth, with_csv=True)

    jobs, passed_over = paths.plan_batch(sources, _TAGS[command], name, files_read(request))
    work = functools.partial(_restore, command, setup, typed)
    side_by_side = opening.side_by_side(Means.of(request.resources))
    return batch.run_batch(jobs, work, outputs, passed_over=passed_over, side_by_side=side_by_side)


def files_read(request: Request) -> list[str]:
    region = request.region
    return paths.files_named(
        request.psf, region.mask, region.reference, request.solving.init, *(region.region or ())
    )


def _restore(
    command: str, setup: Setup, typed: dict[str, Any], job: Job, is_sharing: bool, tell: OnProgress
) -> batch.Done:
    request, means = setup.request, Means.of(setup.request.resources, is_sharing, tell)
    if is_drawn := "plot" in job.sides or "report" in job.sides:
        means.reserve_drawing(1)
    restoration = Restoration.of_file(setup, Path(job.source), means, job.output)
    if is_drawn:
        means.reserve_drawing(len(restoration.plans))
    picture = restoration.picture
    has_nodata = picture.nodata is not None or restoration.scene.faults.wild is not None
    may_have_holes = has_nodata or picture.pixels.dtype.kind != "u"
    if request.fill and request.region.mask is None and not may_have_holes:
        raise InputError("There is nothing to fill; mark the pixels with --mask.")
    restoration.may_widen &= holds_floats(job.wider or job.output)
    outcome = restoration.solve()

    tell("writing", 1)
    warnings, stored = list(outcome.warnings), outcome.output.pixels.dtype
    is_widened = restoration.may_widen and stored != picture.pixels.dtype
    if is_widened and job.wider and not holds_floats(job.output):
        job.output = job.wider
        warnings = [each for each in warnings if each not in restoration.losses]
        warnings += check_fit(job.output, picture, stored)[1]
    ownership.claim(job)
    names: list[str | Path] = [job.source, *files_read(request), *job.written]
    repeat = repeating_flags(outcome.plans, typed, job.sides.get("save_psf"))

    def line_of(flags: str) -> str:
        words = ["istadeblur", command, job.source, *shlex.split(flags)]
        return shlex.join(without_folders(word, names) for word in words)

    def result_of(done: Restoration, its: Outcome, flags: str) -> Picture:
        alpha = enlarged_alpha(done.picture.alpha, request.factor)
        result = replace(
            done.picture, pixels=done.pixels(its), alpha=alpha, warnings=(*its.warnings,)
        )
        return with_command(result, line_of(flags), job.output)

    def restore_other(part: Picture) -> tuple[Picture, list[str]]:
        other = Restoration(setup, part, read_picture, means, job.output)
        its = other.solve()
        return result_of(other, its, repeating_flags(its.plans, typed, None)), describe(its)

    made_by, summary = line_of(repeat), describe(outcome)
    if _is_a_copy(job, picture, outcome, request):
        # Encoding a JPEG again would be a change.
        with atomic_write(job.output) as file:
            file.write(Path(job.source).read_bytes())
        warnings = [each for each in warnings if each not in restoration.losses]
    else:
        result, marking = result_of(restoration, outcome, repeat), _marking_flags(request)
        result, lines, more = series.with_others(result, restore_other, means, job.output, marking)
        if result.others:  # each has its own estimates
            summary = [f"{series.label(picture)}: {line}" for line in summary] + lines
            repeat = as_typed(_said(typed))
        warnings += more
        write_picture(job.output, result, means.jobs)
    batch.save_history(job, outcome.history)
    if "save_psf" in job.sides:
        blurs = restoration.blurs(outcome)
        warnings += save_blurs(job.sides["save_psf"], blurs, restoration.scene.voxel)
    if is_widened:
        summary.append(
            f"stored as {stored} in the same counts, as {picture.pixels.dtype} would clip"
        )
    if is_drawn:
        tell("drawing", 1)
        from istadeblur.report import page, plot
        from istadeblur.report.run import Run

        shown = Run(job.source, made_by, summary, warnings, restoration, outcome, names)
        if "report" in job.sides:
            page.write_page(job.sides["report"], shown)
        if "plot" in job.sides:
            plot.write_plot(job.sides["plot"], shown)
    lines = [
        batch.wrote(job),
        *(f"  {line}" for line in summary + [f"repeat with: {repeat}"] * bool(repeat)),
    ]
    return batch.Done(lines, {**facts(outcome), "flags": repeat}, warnings)


def _marking_flags(request: Request) -> list[str]:
    region, init = request.region, request.solving.init
    flags = region.given("crop", "mask", "region", "reference")
    return flags if init is None or init in STARTS else [*flags, "--init"]


def _is_a_copy(job: Job, picture: Picture, outcome: Outcome, request: Request) -> bool:
    kind = format_for(job.output)
    is_lossy_again = kind is not None and kind.is_lossy and kind.name == picture.metadata.format
    is_whole = not request.region.crop and not request.region.depth
    return outcome.stop_reason == "unchanged" and is_lossy_again and is_whole


def _estimates(plan: Plan) -> dict[str, Any]:
    return {"psf": plan.blur.psf.spec, "noise": plan.noise.level, "lambda": plan.lam}


def facts(outcome: Outcome) -> dict[str, Any]:
    plan, history = outcome.plans[0], outcome.history
    known = {
        **_estimates(plan),
        "algorithm": plan.method.algorithm,
        "prior": plan.method.model.prior,
        "linear": plan.units.linear,
        "finish": plan.finish.name if plan.finish and not plan.changes_nothing else "none",
        "iterations": history.iterations,
        "J": float(history.objective[-1]),
        "stop_reason": outcome.stop_reason,
    }
    if outcome.plans[1:]:
        known[f"{plan.group}s"] = [_estimates(each) for each in outcome.plans]
    if outcome.psnr is not None:
        known |= {"psnr": outcome.psnr, "ssim": outcome.ssim}
    return known


def describe_plans(plans: list[Plan]) -> list[str]:
    lines = []
    for number, plan in enumerate(plans, 1):
        found = f"{'found ' * plan.is_blind}{plan.blur.psf.description}"
        found += " in linear light" * plan.units.linear
        words = f"{found}; noise {plan.noise.level:g}; lambda {plan.lam:g}"
        if plan.is_blind and plan.changes_nothing:
            words = f"{'blur not told' if plan.is_doubtful else 'already sharp'}, so left as it is"
        lines.append(f"{plan.group} {number}: {words}" if plans[1:] else words)
    return lines


def describe(outcome: Outcome) -> list[str]:
    lines, plan, history = describe_plans(outcome.plans), outcome.plans[0], outcome.history
    if outcome.stop_reason != "unchanged":
        value, method = history.objective[-1], plan.method
        lines.append(
            method.algorithm
            + f" with the {method.model.prior} prior" * (method.algorithm != "rl")
            + f": {history.iterations} iterations, "
            + f"J {value:.6g}, " * bool(np.isfinite(value))
            + outcome.stop_reason
            + (f"; {plan.finish.name} finish" if plan.finish else "")
        )
    if outcome.psnr is not None:
        ssim = "" if outcome.ssim is None else f", SSIM {outcome.ssim:.4f}"
        lines.append(f"PSNR {outcome.psnr:.2f} dB{ssim}")
    return lines


def repeating_flags(plans: list[Plan], typed: dict[str, Any], saved_psf: Path | None) -> str:
    """What was typed, with the estimates filled in. Channels differ, so theirs are left to auto."""
    plan, unsaid = plans[0], list[str]()
    found: dict[str, Any] = {}
    if not plans[1:] and not plan.is_exact:
        if plan.is_blind and isinstance(plan.blur, Field):
            if saved_psf and holds_all_of(saved_psf, plan.blur):
                found, unsaid = {"psf": saved_psf}, [*unsaid, "field"]
            else:
                found = {"field": "x".join(map(str, plan.blur.psfs.shape[:2]))}
        elif plan.is_blind and (plan.blur.psf.spec != "shake" or saved_psf):
            found = {"psf": saved_psf if plan.blur.psf.spec == "shake" else plan.blur.psf.spec}
            unsaid.append("kernel_size")
        found |= {"noise": plan.noise.level, "lam": plan.lam}
        found |= {"finish": plan.finish.name} if plan.finish and not plan.changes_nothing else {}
        found |= {"keep_sharp": True} if plan.keeps_sharp else {}
        found |= {"amount": plan.amount} if plan.amount < 1 else {}
        found |= {"linear": True} if plan.units.linear else {}
        if plan.noise.name != Noise.name and not plan.changes_nothing:
            found |= {"noise_model": plan.noise.name} | chosen_options(plan)
    return as_typed(_said(typed, *unsaid) | found)


def _said(typed: dict[str, Any], *unsaid: str) -> dict[str, Any]:
    unsaid += tuple(entry.name for entry in fields(Resources))
    return {name: each for name, each in typed.items() if name not in unsaid and each is not None}
