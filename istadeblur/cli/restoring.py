"""`restore`, and its presets `inpaint` and `upscale`."""

import functools
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from istadeblur.budget import Budget, OnProgress
from istadeblur.cli import batch, opening, ownership, paths, series
from istadeblur.cli.options import Outputs, Upscaling, as_typed
from istadeblur.cli.paths import Job
from istadeblur.cli.repeat import repeating_flags, said
from istadeblur.cli.saving import fit_psf_name, save_blurs
from istadeblur.cli.summary import describe, facts
from istadeblur.errors import InputError, UsageError
from istadeblur.files.atomic import atomic_write
from istadeblur.files.formats import format_for
from istadeblur.files.picture import Picture
from istadeblur.files.provenance import with_command, without_folders
from istadeblur.files.read import read_picture
from istadeblur.files.samples import enlarged_alpha
from istadeblur.files.write import check_fit, holds_floats, write_picture
from istadeblur.render.solving import Outcome
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings import STARTS, Request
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
    side_by_side = opening.side_by_side(Budget.of(request.resources))
    return batch.run_batch(jobs, work, outputs, passed_over=passed_over, side_by_side=side_by_side)


def files_read(request: Request) -> list[str]:
    region = request.region
    return paths.files_named(
        request.psf, region.mask, region.reference, request.solving.init, *(region.region or ())
    )


def _restore(
    command: str, setup: Setup, typed: dict[str, Any], job: Job, is_sharing: bool, tell: OnProgress
) -> batch.Done:
    request, budget = setup.request, Budget.of(setup.request.resources, is_sharing, tell)
    if is_drawn := "plot" in job.sides or "report" in job.sides:
        budget.reserve_drawing(1)
    restoration = Restoration.of_file(setup, Path(job.source), budget, job.output)
    if is_drawn:
        budget.reserve_drawing(len(restoration.assignments))
    picture = restoration.picture
    has_nodata = picture.nodata is not None or restoration.observation.faults.wild is not None
    may_have_holes = has_nodata or picture.pixels.dtype.kind != "u"
    if request.fill and request.region.mask is None and not may_have_holes:
        raise InputError("There is nothing to fill; mark the pixels with --mask.")
    if not holds_floats(job.wider or job.output):
        restoration.target = replace(restoration.target, may_widen=False)
    outcome = restoration.solve()

    tell("writing", 1)
    warnings, stored = list(outcome.warnings), outcome.output.pixels.dtype
    is_widened = restoration.target.may_widen and stored != picture.pixels.dtype
    if is_widened and job.wider and not holds_floats(job.output):
        job.output = job.wider
        warnings = [each for each in warnings if each not in restoration.losses]
        warnings += check_fit(job.output, picture, stored)[1]
    blurs = restoration.blurs(outcome)
    fit_psf_name(job, blurs)
    names: list[str | Path] = [job.source, *files_read(request), *job.written]
    repeat = repeating_flags(outcome, typed, job.sides.get("save_psf"))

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
        other = Restoration(setup, part, read_picture, budget, job.output)
        its = other.solve()
        return result_of(other, its, repeating_flags(its, typed, None)), describe(its, request)

    made_by, summary = line_of(repeat), describe(outcome, request)
    if _is_a_copy(job, picture, outcome, request):
        ownership.claim(job)
        # Encoding a JPEG again would be a change.
        with atomic_write(job.output) as file:
            file.write(Path(job.source).read_bytes())
        warnings = [each for each in warnings if each not in restoration.losses]
    else:
        result, marking = result_of(restoration, outcome, repeat), _marking_flags(request)
        result, lines, more = series.with_others(result, restore_other, budget, job.output, marking)
        if result.others:  # each has its own estimates
            summary = [f"{series.label(picture)}: {line}" for line in summary] + lines
            repeat = as_typed(said(typed))
        warnings += more
        ownership.claim(job)
        write_picture(job.output, result, budget.jobs)
    batch.save_history(job, outcome.history)
    if "save_psf" in job.sides:
        warnings += save_blurs(job.sides["save_psf"], blurs, restoration.observation.voxel)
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
        *(f"  {line}" for line in ([*summary, f"repeat with: {repeat}"] if repeat else summary)),
    ]
    return batch.Done(lines, {**facts(outcome, request), "flags": repeat}, warnings)


def _marking_flags(request: Request) -> list[str]:
    region, init = request.region, request.solving.init
    flags = region.given("crop", "mask", "region", "reference")
    return flags if init is None or init in STARTS else [*flags, "--init"]


def _is_a_copy(job: Job, picture: Picture, outcome: Outcome, request: Request) -> bool:
    kind = format_for(job.output)
    is_lossy_again = kind is not None and kind.is_lossy and kind.name == picture.metadata.format
    is_whole = not request.region.crop and not request.region.depth
    return outcome.stop_reason == "unchanged" and is_lossy_again and is_whole
