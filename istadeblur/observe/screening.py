"""Before any plan: learn from a sample what in a picture is not data, and name what is misread."""

from dataclasses import replace

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.observe.faults import Faults, Wild
from istadeblur.observe.observation import MASKED, Observation
from istadeblur.observe.overlays import find_overlays
from istadeblur.observe.sample import spread_windows
from istadeblur.psf import Psf
from istadeblur.settings import Request

_SAMPLED = 100_000  # values, which are plenty for a percentile
_MOSAIC = 1.5  # steps to the next pixel over steps to the one after; under 1 in any scene
_FEWEST = 256  # values; fewer show no pattern
_DITHERED = 16  # levels; a picture with so few alternates to make its greys
_BLOCK = 8  # pixels a side; a hole this wide is not filled well


def screen(
    observation: Observation, request: Request, psf: Psf | None
) -> tuple[Observation, list[str]]:
    """With its faults known; and warnings."""
    is_deblurring = not psf or psf.spreads_points
    if is_deblurring and not observation.axes and request.only_deblurs:
        with np.errstate(all="ignore"):
            observation = replace(observation, overlays=find_overlays(observation.image.pixels))
    stored, status = _sample(observation)
    with np.errstate(all="ignore"):
        known = np.where((status == 0)[..., None] & np.isfinite(stored), stored, np.nan)
        rows = _thinned(known)
        # Eight bits have no room for a wild value, only for a sharp one.
        faults = Faults.judged_from(rows, Wild.among(known, rows) if stored.itemsize > 1 else None)
        known[faults.fillers(known) | (faults.wild.pixels(known) if faults.wild else False)] = (
            np.nan
        )
        warnings = _check_mask(stored, status == MASKED)
    if not is_deblurring and request.model.lam is not None:
        faults = Faults(faults.usual)  # the stated problem allows lone points
    return replace(observation, faults=faults), warnings


def _sample(observation: Observation) -> tuple[Array, Array]:
    """Crops of (count, Y, X, channels) as stored, and their status."""
    indices = [index for group in observation.groups(volume=False) for index in group]
    windows = spread_windows(observation.shape(indices[0]), len(indices), (1, 1))
    stored = np.stack(
        [observation.image.read(indices[number], window) for number, window in windows]
    )
    return stored, np.stack(
        [observation.status(indices[number], window) for number, window in windows]
    )


def _thinned(crops: Array) -> Array:
    """Some of their rows, in float64. The step is odd, so that it meets every row of a mosaic."""
    rows = crops.reshape(-1, *crops.shape[2:])
    return rows[:: crops.size // _SAMPLED | 1].astype(np.float64)


def is_mosaic(observation: Observation, psf: Psf | None, stated_side: int) -> bool:
    """By the file's word, or by pixels that alternate as those of no blurred scene can.

    A card that outlived its mosaic costs only some sharpness, and a mosaic that is missed loses
    its colours.
    """
    if observation.channels > 1:
        return False
    if stated_side > 2:
        raise InputError(
            f"This is a mosaic of {stated_side} x {stated_side} colour filters, too coarse to "
            "restore colour by colour; demosaic (debayer) it first."
        )
    if stated_side or (psf and not psf.spreads_points):
        return stated_side == 2

    def alternates(rows: Array) -> bool:
        steps = [np.abs(rows[:, gap:] - rows[:, :-gap]) for gap in (1, 2)]
        near, far = (each[np.isfinite(each)] for each in steps)
        if far.size <= _FEWEST or near.mean() <= _MOSAIC * far.mean():
            return False
        return len(np.unique(rows)) > _DITHERED

    stored, status = _sample(observation)
    with np.errstate(all="ignore"):
        known = np.where((status == 0)[..., None], stored, np.nan)
        return all(alternates(_thinned(crops)) for crops in (known, known.swapaxes(1, 2)))


def _check_mask(stored: Array, masked: Array) -> list[str]:
    """Flaws are small or flat, and what is kept is neither."""
    if not masked.any():
        return []
    count, height, width = masked.shape
    rows, columns = height // _BLOCK, width // _BLOCK
    blocks = masked[:, : rows * _BLOCK, : columns * _BLOCK]
    holes = blocks.reshape(count, rows, _BLOCK, columns, _BLOCK).all((2, 4))
    kept, covered = (np.ptp(p, 0).any() if p.size else 0 for p in (stored[~masked], stored[masked]))
    if holes.sum() > holes.size / 2 or (covered and not kept and masked.mean() > 0.1):
        return [
            f"The mask covers {masked.mean():.0%} of the picture and may be the other way round; "
            "it must be non-zero on the flaws, and zero on the good pixels."
        ]
    return []
