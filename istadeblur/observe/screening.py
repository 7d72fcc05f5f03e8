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
from istadeblur.settings.request import Request

_SAMPLED = 100_000  # values, which are plenty for a percentile
_MOSAIC = 1.5  # steps to the next pixel over steps to the one after; under 1 in any scene
_FEWEST = 256  # values; fewer show no pattern
_DITHERED = 16  # levels; a picture with so few alternates to make its greys
_BLOCK = 8  # pixels a side; a hole this wide is not filled well
_INVERTED = 0.75  # of the picture in such holes; nothing true could be put there
_FLANKS = 0.1, 0.3  # over a line's height; seeing only 1.2 pixels wide leaves 0.13
_CLEAR_OF_ZERO = 0.25  # of the median: 99% of the other values lie above it if zero is a filler


def screen(
    observation: Observation, request: Request, psf: Psf | None
) -> tuple[Observation, list[str]]:
    """With its faults known; and warnings."""
    is_deblurring = not psf or psf.spreads_points
    if is_deblurring and not observation.axes and request.only_deblurs:
        with np.errstate(all="ignore"):
            observation = replace(observation, overlays=find_overlays(observation.image.pixels))
    flank = _least_flank(observation, psf)
    if flank and observation.nodata is None and _is_filled_with_zeros(observation):
        observation = replace(observation, nodata=0)
    stored, status = _sample(observation)
    with np.errstate(all="ignore"):
        known = np.where((status == 0)[..., None] & np.isfinite(stored), stored, np.nan)
        rows = _thinned(known)
        # Eight bits have no room for a wild value, only for a sharp one.
        wild = Wild.among(known, rows) if stored.itemsize > 1 else None
        faults = Faults.judged_from(rows, wild, flank)
        warnings = _check_mask(stored, status == MASKED, request.is_pinned)
    if not is_deblurring and request.model.lam is not None:
        faults = Faults(faults.usual)  # the stated problem allows lone points
    return replace(observation, faults=faults), warnings


def _least_flank(observation: Observation, psf: Psf | None) -> float:
    """How soft each line of the scene is known to be, by the seeing or a wide PSF; or 0.

    A photo may hold sharp wires, a microscope may sample coarsely, and a streak is thin one way.
    """
    is_photo = observation.channels > 1 and not observation.is_from_telescope
    if is_photo or observation.image.pixels.dtype.itemsize == 1:
        return 0
    if not psf:
        return _FLANKS[0] * observation.is_from_telescope
    bends = (np.diff(psf.weights, 2, axis, prepend=0, append=0) for axis in (-2, -1))
    softness = np.sum(psf.weights**2) / max(np.sum(each**2) for each in bends)  # 1 at sigma 0.8
    return min(_FLANKS[0] * float(softness), _FLANKS[1]) if softness > 1 else 0


def _is_filled_with_zeros(observation: Observation) -> bool:
    """As aligning frames leaves them: from a corner on, and with no slope that leads down there."""
    indices = observation.groups(volume=False)[0]
    height, width = observation.shape(indices[0])
    corners = (
        observation.image.read(index, (slice(top, top + 2), slice(left, left + 2)))
        for index in {indices[0], indices[-1]}
        for top in (0, max(height - 2, 0))
        for left in (0, max(width - 2, 0))
    )
    if not any(np.sum((corner == 0).all(-1)) > 1 for corner in corners):
        return False
    stored, status = _sample(observation)
    others = stored[(status == 0)[..., None] & np.isfinite(stored) & (stored != 0)]
    if len(np.unique(others[:_SAMPLED])) <= _DITHERED:  # a drawing, or a few photons
        return False
    low, middle = np.quantile(others, [0.01, 0.5])
    return bool(low > _CLEAR_OF_ZERO * middle > 0)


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


def _check_mask(stored: Array, masked: Array, is_pinned: bool) -> list[str]:
    """Flaws are small or flat, and what is kept is neither. A pinned run may mean it."""
    if not masked.any():
        return []
    count, height, width = masked.shape
    rows, columns = height // _BLOCK, width // _BLOCK
    blocks = masked[:, : rows * _BLOCK, : columns * _BLOCK]
    holes = blocks.reshape(count, rows, _BLOCK, columns, _BLOCK).all((2, 4))
    kept, covered = (np.ptp(p, 0).any() if p.size else 0 for p in (stored[~masked], stored[masked]))
    keeps_only_flaws = covered and not kept and masked.mean() > 0.1
    share = 1.0 if keeps_only_flaws else holes.sum() / max(holes.size, 1)
    doubt = (
        f"The mask covers {masked.mean():.0%} of the picture and may be the other way round; "
        "it must be non-zero on the flaws, and zero on the good pixels."
    )
    if share > _INVERTED and not is_pinned:
        raise InputError(f"{doubt[:-1]}, or else give --prior tv to fill all that.")
    return [doubt] if share > 0.5 else []
