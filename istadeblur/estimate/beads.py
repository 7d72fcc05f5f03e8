"""`--psf beads:FILE`: a PSF for each channel of a picture or a stack of beads."""

import math
from pathlib import Path

import numpy as np

from istadeblur.errors import InputError
from istadeblur.files.read import read_picture
from istadeblur.files.tables.psf_file import Voxel, voxel_of
from istadeblur.imaging.units import Units
from istadeblur.observe import points
from istadeblur.observe.clipping import clipping_level
from istadeblur.observe.observation import Index, Layer, Observation
from istadeblur.observe.sample import covering_windows
from istadeblur.psf import Psf

_VOXELS = 2**24  # that are searched for beads, which bounds the memory
_REACH = 6, 11  # widths, in depth and across; as far as the model of a widefield PSF is kept
_FAINTEST = 0.1  # of the brightest bead that is used; anything fainter is dirt, or a bead's ring
_MOST_AVERAGED = 40
_NARROWEST = 1.5  # pixels; a narrower bead cannot be centred between them


def measure_beads(name: str, memory: int) -> tuple[list[Psf], Voxel]:
    picture = read_picture(Path(name), memory // 8)
    observation = Observation(
        Layer(picture.pixels), picture.axes, picture.alpha, nodata=picture.nodata
    )
    groups, voxel = observation.groups(volume=observation.depth_axis is not None), voxel_of(picture)
    names = [f"channel {n} of {name}" if groups[1:] else name for n in range(1, len(groups) + 1)]
    spots = [
        _beads(observation, indices[0], whose) for indices, whose in zip(groups, names, strict=True)
    ]
    # One size for all channels, and no more than the picture holds.
    widths = np.max([np.median([spot.widths for spot in each], 0) for each in spots], 0)
    sizes = zip((_REACH[0], _REACH[1], _REACH[1])[-len(widths) :], widths, strict=True)
    half = np.minimum(
        [math.ceil(r * w) for r, w in sizes], np.array(observation.shape(groups[0][0])) // 2
    )
    averages = [points.average(each[:_MOST_AVERAGED], tuple(half)) for each in spots]
    return [_described(each, name, voxel) for each in averages], voxel


def _beads(observation: Observation, index: Index, whose: str) -> list[points.Spot]:
    windows = covering_windows(observation.shape(index), _VOXELS)
    white = math.inf
    if observation.image.pixels.dtype.kind == "u":
        stored = np.concatenate(
            [observation.image.read(index, window).ravel() for window in windows]
        )
        white = clipping_level(stored, observation.channels) - 0.5
    blocks = [observation.read(index, window, Units(1.0)).mean(0) for window in windows]
    found = [spot for block in blocks for spot in points.find_spots(block, white)]
    least = _FAINTEST * max((s.height for s in found if s.is_alone), default=0)
    if beads := points.alike([spot for spot in found if spot.height >= least]):
        return beads
    if any(spot.is_clipped for spot in found):
        raise InputError(f"The beads in {whose} are clipped; record them with less light.")
    advice = "dilute them" if found else "each must be bright, and fade on every side of its focus"
    raise InputError(f"No single bead was found in {whose}; {advice}.")


def _described(found: points.Average, name: str, voxel: Voxel) -> Psf:
    widths = found.widths
    sizes, count = voxel[-len(widths) :], len(found.used)
    shown = " x ".join(f"{w:.3g}" for w in (widths * sizes if all(sizes) else widths))
    words = (
        f"PSF from {count} bead{'s' * (count > 1)} in {name}, {shown} "
        f"{'µm' if all(sizes) else 'pixels'} wide ({'z, y, x'[-3 * len(widths) + 2 :]})"
    )
    coarse = f"The beads in {name} are under {_NARROWEST} pixels wide, so their PSF is rough."
    doubts = (coarse,) if widths[-2:].min() < _NARROWEST else ()
    return Psf(found.weights, f"beads:{name}", words, doubts)
