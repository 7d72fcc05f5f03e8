"""A --psf value, a file or an array -> a Blur."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur import psf as psfs
from istadeblur.errors import UsageError
from istadeblur.imaging.blur import Blur
from istadeblur.psf import Psf
from istadeblur.specs import PsfSpec

_SHAPES: dict[str, Callable[[PsfSpec], Psf]] = {
    "none": lambda spec: psfs.identity(),
    "gaussian": lambda spec: psfs.gaussian(spec.numbers, spec.cut),
    "disk": lambda spec: psfs.disk(*spec.numbers),
    "motion": lambda spec: psfs.motion(*spec.numbers),
}


def given_blur(asked: Any, factor: int) -> tuple[Blur | None, tuple[str, ...]]:
    """The blur, or None if it is to be estimated; and warnings."""
    if isinstance(asked, Blur):
        return replace(asked, factor=factor), ()
    if not isinstance(asked, PsfSpec):
        psf, warnings = _measured_psf(asked)
        return Blur(psf, factor), warnings
    is_stated = asked.numbers or asked.family == "none"
    return Blur(_SHAPES[asked.family](asked), factor) if is_stated else None, ()


def _measured_psf(asked: Any) -> tuple[Psf, tuple[str, ...]]:
    if isinstance(asked, str | os.PathLike):
        from istadeblur.files.psf_file import read_psf

        name, weights = os.fspath(asked), read_psf(Path(asked))
    else:
        name, weights = "the array", np.atleast_2d(np.asarray(asked, np.float64))
    if weights.ndim > 3 or not np.isfinite(weights).all():
        raise UsageError(f"The PSF in {name} must be 2-D or 3-D, and finite.")
    if not weights.sum() > 1e-9 * np.abs(weights).sum():
        raise UsageError(f"The PSF in {name} holds no light; its values must sum to more than 0.")
    weights = psfs.trim(weights / weights.sum())
    weights = weights[0] if weights.ndim == 3 and len(weights) == 1 else weights
    warnings = []
    offset = psfs.centroid_offset(weights)
    if np.any(np.abs(offset) > np.maximum(np.array(weights.shape) / 4, 2)):
        warnings.append(
            f"The PSF in {name} is {np.linalg.norm(offset):.1f} pixels off centre, which shifts "
            "the result; crop it around its middle."
        )
    # A box is constant too, so an offset shows as a floor under a peak far above it.
    floor = np.quantile(weights, 0.1)
    if floor * weights.size > 0.3 and np.median(weights) < min(1.3 * floor, 0.4 * weights.max()):
        warnings.append(
            f"The PSF in {name} seems to sit on a camera offset that holds "
            f"{floor * weights.size:.0%} of its light; subtract that level and save it again."
        )
    size = " x ".join(map(str, weights.shape))
    return Psf(weights, name, f"PSF from {name}, {size}"), tuple(warnings)
