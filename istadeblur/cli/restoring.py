"""`restore`, and its presets `inpaint` and `upscale`."""

import functools
import os
import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from istadeblur.budget import Budget, OnProgress
from istadeblur.cli import batch, first_run, heap, opening, ownership, paths, series
from istadeblur.cli.listing import Source
from istadeblur.cli.options import Outputs, Upscaling, as_typed
from istadeblur.cli.pace import part_of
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
from istadeblur.report.words import headline
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings import STARTS
from istadeblur.settings.group import take
from istadeblur.settings.request import Request

_TAGS = {"restore": "restored", "inpaint": "inpainted", "upscale": "upscaled"}
_SOLVED = 0.95  # of a job; writing is the rest


def run(sources: list[str], options: dict[str, Any], command: str) -> int:
    outputs = take(Outputs, options)
    setup, work = prepare(command, outputs, options)
    budget = Budget.of(setup.request.resources)
    return batch.run_batch(
        name_jobs(command, sources, outputs, setup.request),
        work,
        outputs,
        side_by_side=opening.side_by_side(budget),
        seconds=lambda job: sum(opening.expected_seconds(job, budget.jobs, not setup.given)),
    )


def prepare(command: str, outputs: Outputs, options: dict[str, Any]) -> tuple[Setup, batch.Work]:
    unused, typed = opening.keep_last_psf(options), dict(options)
    if command == "upscale" and options["factor"] is None:
        raise UsageError("upscale needs --factor, such as --factor 2.")
    factor = take(Upscaling, options).factor if command == "upscale" else 1
    request = Request.of(options, fill=command == "inpaint", factor=factor)
    setup = opening.read_once(Setup.of, request)
    setup = replace(setup, warnings=unused + setup.warnings)
    return setup, functools.partial(_restore, command, setup, typed, outputs.skip_sharp)


def name_jobs(command: str, sources: list[str], outputs: Outputs, request: Request) -> paths.Batch:
    tag = "crop_" * bool(request.region.crop) + _TAGS[command]

    def name(source: Source) -> Job:
        return opening.name_picture_job(source, outputs, tag, request.region.depth, with_csv=True)

    return paths.plan_batch(sources, outputs, _TAGS[command], name, files_read(request))


def files_read(request: Request) -> list[str]:
    region = request.region
    return paths.files_named(
        request.psf, region.mask, region.reference, request.solving.init, *(region.region or ())
    )


def _restore(
    command: str,
    setup: Setup,
    typed: dict[str, Any],
    skips_sharp: bool,
    job: Job,
    is_sharing: bool,
    tell: OnProgress,
) -> batch.Done:
    request, budget = setup.request, Budget.of(setup.request.resources, is_sharing)
    planning, solving = opening.expected_seconds(job, budget.jobs, not setup.given)
    planned = _SOLVED * planning / (planning + solving)
    budget.tell = part_of(tell, 0, planned)
    if is_drawn := "plot" in job.sides or "report" in job.sides:
        budget.reserve_drawing(1)
    first_run.compile_loops(budget)
    restoration = Restoration.of_file(setup, Path(job.source), budget, job.output)
    heap.trim()  # a search leaves many, too small for what comes next
    if is_drawn:
        budget.reserve_drawing(len(restoration.assignments))
    picture = restoration.picture
    has_nodata = picture.nodata is not None or restoration.observation.faults.wild is not None
    may_have_holes = has_nodata or picture.pixels.dtype.kind != "u"
    if request.fill and request.region.mask is None and not may_have_holes:
        raise InputError("There is nothing to fill; mark the pixels with --mask.")
    if not holds_floats(job.wider or job.output):
        restoration.target = replace(restoration.target, may_widen=False)
    budget.tell = part_of(tell, planned, _SOLVED)
    outcome = restoration.solve()
    if skips_sharp and outcome.stop_reason == "unchanged" and not picture.others:
        line = f"{job.source}: {headline(outcome.plans[0])}; nothing is written"
        known = facts(outcome, request) | {"status": "skipped", "output": None}
        doubts = [each for each in outcome.warnings if each not in restoration.losses]
        return batch.Done([line], known, doubts)

    tell("writing", _SOLVED)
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
    if copy := _place_of_copy(job, picture, outcome, request):
        job.output = copy
        ownership.claim(job)
        with atomic_write(copy) as file, open(job.source, "rb") as original:
            shutil.copyfileobj(original, file)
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
        tell("drawing", _SOLVED)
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


def _place_of_copy(job: Job, picture: Picture, outcome: Outcome, request: Request) -> Path | None:
    """Where the input's own bytes go, if it needs nothing and no other form is asked for."""
    asks_more = request.region.given("crop", "depth", "series", "axes") or picture.others
    if outcome.stop_reason != "unchanged" or asks_more:
        return None
    kind = format_for(job.output)
    if kind and kind.is_lossy and kind.name == picture.metadata.format:
        return job.output  # encoding it again would be a change
    # --psf none converts a file. An OME-TIFF may name other files, and a store is many.
    if not outcome.plans[0].reasons.is_blind or picture.metadata.ome or os.path.isdir(job.source):
        return None
    is_alike = job.output.name.lower().endswith(paths.own_suffix(job.source).lower() or "/")
    return job.output if is_alike else job.copy if paths.own_suffix(job.source) else None
