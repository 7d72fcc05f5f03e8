"""`blur`."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from istadeblur import storage
from istadeblur.budget import Budget, OnProgress
from istadeblur.cli import batch, opening, ownership, paths, series
from istadeblur.cli.listing import Source
from istadeblur.cli.options import Outputs
from istadeblur.cli.paths import Job
from istadeblur.cli.saving import fit_psf_name, save_blurs
from istadeblur.errors import UsageError
from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.tables.psf_file import voxel_of
from istadeblur.files.write import write_picture
from istadeblur.render.degrade import Degradation
from istadeblur.settings import Blurring, Damage, Resources
from istadeblur.settings.group import take


def run(sources: list[str], options: dict[str, Any]) -> int:
    unused, resources = opening.keep_last_psf(options), take(Resources, options)
    outputs, blur, damage = take(Outputs, options), take(Blurring, options), take(Damage, options)
    if outputs.save_mask and not damage.drop:
        raise UsageError("--save-mask saves the pixels that --drop removes; give --drop too.")
    budget = Budget.of(resources)
    degradation = opening.read_once(Degradation.of, blur, damage, budget.memory)
    degradation = replace(degradation, warnings=unused + degradation.warnings)

    def name(source: Source) -> Job:
        job = opening.name_picture_job(source, outputs, "blurred", damage.depth, with_csv=False)
        if "save_mask" in job.sides:
            paths.check_ending(
                job.sides["save_mask"], (".png", ".tif", ".tiff", ".npy"), "--save-mask"
            )
        return job

    planned = paths.plan_batch(sources, outputs, "blurred", name, paths.files_named(blur.psf))
    work = functools.partial(_blur, degradation, resources)
    return batch.run_batch(planned, work, outputs, side_by_side=opening.side_by_side(budget))


def _blur(
    degradation: Degradation, resources: Resources, job: Job, is_sharing: bool, tell: OnProgress
) -> batch.Done:
    budget, damage = Budget.of(resources, is_sharing, tell), degradation.damage
    sharp = storage.load(job.source, budget, 1 / damage.downsample)
    blurred, dropped, blurs = degradation.apply(sharp, job.output, budget)
    blurred, _, more = series.with_others(
        blurred,
        lambda part: (degradation.apply(part, job.output, budget)[0], []),
        budget,
        job.output,
        [],
    )
    fit_psf_name(job, blurs)
    ownership.claim(job)
    write_picture(job.output, blurred)
    psf, warnings = blurs[0].psf, [*blurred.warnings, *more]
    if "save_psf" in job.sides:
        warnings += save_blurs(job.sides["save_psf"], blurs, voxel_of(sharp))
    if "save_mask" in job.sides:
        rows = Metadata(rows_run_upward=sharp.metadata.rows_run_upward)
        mask = Picture(dropped[..., None] * np.uint8(255), "", metadata=rows)
        write_picture(job.sides["save_mask"], mask)
    summary = [batch.wrote(job), f"  {psf.description}; noise {damage.noise:g}"]
    return batch.Done(summary, {"psf": psf.spec, "noise": damage.noise}, warnings)
