"""--save-psf, for `restore` and `blur`."""

from pathlib import Path

import numpy as np

from istadeblur.cli.paths import Job
from istadeblur.files.formats import format_for
from istadeblur.files.tables.field_file import SUFFIX, StoredField, write_field
from istadeblur.files.tables.psf_file import Voxel, write_psfs
from istadeblur.files.tiff import TIFF
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.field import Field


def holds_all_of(path: Path, blurs: list[Blur]) -> bool:
    if any(isinstance(blur, Field) for blur in blurs):
        return path.suffix.lower() == SUFFIX and not blurs[1:]
    return format_for(path) is TIFF or not blurs[1:]


def fit_psf_name(job: Job, blurs: list[Blur]) -> None:
    """In a folder the PSF is a CSV, unless only a TIFF holds its planes or its channels."""
    path, first = job.sides.get("save_psf"), blurs[0].psf.weights
    if path and path not in job.typed and path.name == f"{Path(job.source).stem}_psf.csv":
        differ = not all(np.array_equal(first, blur.psf.weights) for blur in blurs)
        if differ or first.ndim > 2:
            job.sides["save_psf"] = path.with_suffix(".tif")


def save_blurs(path: Path, blurs: list[Blur], voxel: Voxel) -> list[str]:
    """Returns warnings. Only an .npz holds a field; any other file gets its central PSF."""
    first = blurs[0]
    if path.suffix.lower() == SUFFIX and isinstance(first, Field):
        write_field(path, StoredField(first.psfs, first.frame, first.fringes))
        is_alike = all(blur is first for blur in blurs)
        return [] if is_alike else [f"{path} holds the first field only."]
    weights = [blur.central if isinstance(blur, Field) else blur.whole() for blur in blurs]
    return write_psfs(path, weights, voxel)
