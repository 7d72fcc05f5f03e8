"""`blur`."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.cli import batch, opening, paths
from istadeblur.cli.options import Outputs
from istadeblur.cli.paths import Job
from istadeblur.errors import UsageError
from istadeblur.files.picture import Picture
from istadeblur.files.psf_file import write_psf
from istadeblur.files.read import read_picture
from istadeblur.files.write import write_picture
from istadeblur.pipeline.degrade import Degradation
from istadeblur.pipeline.means import Means, OnProgress
from istadeblur.settings import Blurring, Damage, Resources, take


def run(sources: list[str], options: dict[str, Any]) -> int:
    outputs, blur, damage = take(Outputs, options), take(Blurring, options), take(Damage, options)
    if outputs.save_mask and not damage.drop:
        raise UsageError("--save-mask saves the pixels that --drop removes; give --drop too.")
    degradation = opening.read_once(Degradation.of, blur, damage)

    def name(source: str) -> Job:
        job = opening.name_picture_job(source, outputs, "blurred", damage.depth, with_csv=False)
        if "save_mask" in job.sides:
            paths.check_ending(
                job.sides["save_mask"], (".png", ".tif", ".tiff", ".npy"), "--save-mask"
            )
        return job

    jobs, passed_over = paths.plan_batch(sources, "blurred", name, [blur.psf])
    work = functools.partial(_blur, degradation)
    side_by_side = opening.side_by_side(Means.of(Resources()))
    return batch.run_batch(jobs, work, outputs, passed_over=passed_over, side_by_side=side_by_side)


def _blur(degradation: Degradation, job: Job, is_sharing: bool, tell: OnProgress) -> batch.Done:
    psf, noise = degradation.blur.psf, degradation.damage.noise
    blurred, dropped = degradation.apply(read_picture(Path(job.source)), job.output, tell)
    write_picture(job.output, blurred)
    if "save_psf" in job.sides:
        write_psf(job.sides["save_psf"], psf.weights)
    if "save_mask" in job.sides:
        write_picture(job.sides["save_mask"], Picture(dropped[..., None] * np.uint8(255), ""))
    summary = [batch.wrote(job), f"  {psf.description}; noise {noise:g}"]
    return batch.Done(summary, {"psf": psf.spec, "noise": noise}, list(blurred.warnings))
