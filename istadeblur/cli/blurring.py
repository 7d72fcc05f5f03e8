"""`blur`."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur import inputs
from istadeblur.arrays import block_means, quantise
from istadeblur.cli import batch, opening, paths
from istadeblur.cli.options import Outputs
from istadeblur.cli.paths import Job
from istadeblur.errors import UsageError
from istadeblur.files.picture import Picture
from istadeblur.files.psf_file import write_psf
from istadeblur.files.read import read_picture
from istadeblur.files.write import check_fit, write_picture
from istadeblur.pipeline import degrade
from istadeblur.pipeline.planning import OnProgress
from istadeblur.pipeline.restore import Means
from istadeblur.pipeline.scene import Layer, Scene
from istadeblur.settings import Blur, Damage, Resources, take


def run(sources: list[str], options: dict[str, Any]) -> int:
    outputs, blur, damage = take(Outputs, options), take(Blur, options), take(Damage, options)
    if outputs.save_mask and not damage.drop:
        raise UsageError("--save-mask saves the pixels that --drop removes; give --drop too.")
    given = opening.read_once(inputs.known_psf, blur)

    def name(source: str) -> Job:
        job = opening.name_picture_job(source, outputs, "blurred", damage.depth, with_csv=False)
        if "save_mask" in job.sides:
            paths.check_ending(
                job.sides["save_mask"], (".png", ".tif", ".tiff", ".npy"), "--save-mask"
            )
        return job

    jobs, passed_over = paths.plan_batch(sources, "blurred", name, [blur.psf])
    work = functools.partial(_blur, given, damage, blur.linear)
    side_by_side = opening.side_by_side(Means.of(Resources()))
    return batch.run_batch(jobs, work, outputs, passed_over=passed_over, side_by_side=side_by_side)


def _blur(
    given: inputs.GivenPsf,
    damage: Damage,
    linear: bool,
    job: Job,
    is_sharing: bool,
    on_progress: OnProgress,
) -> batch.Done:
    picture, psf = read_picture(Path(job.source)), given.psf
    assert psf
    scene = Scene(Layer(picture.pixels, inputs.full_of(picture)), picture.axes, picture.alpha)
    kept = degrade.kept_planes(scene, psf, damage)
    picture = picture.resampled((kept[-2].start, kept[-1].start), 1 / damage.downsample)
    dtype, losses = check_fit(job.output, picture, inputs.wanted_dtype(picture, damage.depth))
    pixels = np.empty(degrade.result_shape(scene, psf, damage), dtype)
    output = Layer(pixels, inputs.output_full(picture, dtype))
    dropped = degrade.degrade(scene, psf, damage, linear, output, on_progress)
    alpha = picture.alpha
    if alpha is not None:
        alpha = quantise(block_means(alpha[kept].astype(float), damage.downsample), alpha.dtype)
    write_picture(job.output, replace(picture, pixels=pixels, alpha=alpha))
    if "save_psf" in job.sides:
        write_psf(job.sides["save_psf"], psf.weights)
    if "save_mask" in job.sides:
        write_picture(job.sides["save_mask"], Picture(dropped[..., None] * np.uint8(255), ""))
    warnings = [*picture.warnings, *given.warnings, *losses, *inputs.check_range(picture, dtype)]
    summary = [batch.wrote(job), f"  {psf.description}; noise {damage.noise:g}"]
    return batch.Done(summary, {"psf": psf.spec, "noise": damage.noise}, warnings)
