"""A measurement's light before and after, and a profile through its sharpest object."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from istadeblur.arrays import Array, Shape, Window
from istadeblur.files.disk import bands
from istadeblur.observe.points import widths_at_half
from istadeblur.render.plan import Plan
from istadeblur.report.canvas import BLUE, GREY
from istadeblur.report.plane import Plane, around

_APERTURE, _LEAST_APERTURE = 3, 5  # its radius, in widths of the PSF and in pixels
_RING = 4  # pixels around that, whose median is the ground
_DEEPEST = 41  # planes, in a profile


class Row(NamedTuple):
    name: str
    before: float
    after: float


class Profile(NamedTuple):
    axis: str
    places: Array  # in the file's frame
    values: Array  # before and after, above the ground


class Light(NamedTuple):
    """In the input's stored counts, with colours averaged."""

    offset: float  # above which the whole is summed
    place: str  # of the object, in words
    rows: list[Row]
    profiles: list[Profile]


def measure_light(plane: Plane, plan: Plan) -> Light | None:
    """Of the plane or the volume. None for a photo, and for a result of another size or none."""
    if plan.reasons.is_judged or plan.changes_nothing or plan.has_gaps or plan.units.linear:
        return None
    floor, radius = plan.noise.floor, max(_APERTURE * plan.blur.psf.width, _LEAST_APERTURE)
    offset = float(plan.units.to_values(np.array(floor), plan.units.full)) if floor > -np.inf else 0
    reach, shape = math.ceil(radius) + _RING, plane.observation.shape(plane.index)
    totals, top = _scanned(plane, offset, reach)
    rows = [Row("Light of the whole", *totals)]
    if top is None:
        return Light(offset, "", rows, [])
    sides = (_DEEPEST, 2 * reach + 1, 2 * reach + 1)[-len(shape) :]
    window = tuple(map(around, top, sides, shape))
    parts = _read(plane, window)
    centre = tuple(a - b.start for a, b in zip(top, window, strict=True))
    away = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    focus = parts[:, *centre[:-2]]
    ring = focus[:, (away > radius) & np.isfinite(focus[0])]
    ground = np.median(ring, 1) if ring.size else np.full(2, offset)
    above = parts - ground.reshape(2, *[1] * len(shape))
    if not plane.depth:  # in a volume, most of it lay far from the object
        rows.append(Row("Light of the object", *np.nansum(above[:, away <= radius], 1)))
    rows.append(Row("Its peak", *above[:, *centre]))
    widths = np.transpose([widths_at_half(each, centre) for each in above])
    corner, profiles = (0, *plane.observation.corner)[-len(shape) :], []
    for axis, name in [(-1, "x"), (0, "z")][: len(shape) - 1]:
        rows.append(Row(f"Its width in {name}", *widths[axis]))
        line = np.moveaxis(above, 1 + axis % len(shape), -1)[:, *np.delete(centre, axis)]
        profiles.append(Profile(name, corner[axis] + np.r_[window[axis]], line))
    named = zip("zyx"[-len(shape) :], np.add(top, corner), strict=True)
    place = ", ".join(f"{name} {at}" for name, at in reversed([*named]))
    return Light(offset, place, [row for row in rows if np.isfinite(row[1:]).all()], profiles)


def _read(plane: Plane, window: Window) -> Array:
    """Before and after, with NaN in both for what is not data."""
    observation, result = plane.observation, plane.result
    with np.errstate(all="ignore"):
        before = observation.image.read(plane.index, window).mean(-1, np.float64)
        after = result.read(plane.index, window).mean(-1, np.float64)
        both = np.array([before, after * observation.image.full / result.full])
    is_data = np.isfinite(both).all(0) & (observation.status(plane.index, window) == 0)
    return np.where(is_data, both, np.nan)


def _scanned(plane: Plane, offset: float, rim: int) -> tuple[Array, Shape | None]:
    """The two sums; and the peak that stands highest above its neighbours, clear of the rim."""
    (height, width), totals, best, top = plane.shape, np.zeros(2), 0.0, None
    depths = [(slice(z, z + 1),) for z in range(plane.depth)] if plane.depth else [()]
    for deep, rows in itertools.product(depths, bands(height, 64 * width)):
        both = _read(plane, (*deep, rows, slice(0, width))).reshape(2, -1, width)
        totals += np.nansum(both - offset, (1, 2))
        heights = np.nan_to_num(both[1] - ndimage.grey_opening(np.nan_to_num(both[1]), 5))
        y, x = np.ogrid[rows, :width]
        heights *= (np.minimum(y, height - 1 - y) >= rim) & (np.minimum(x, width - 1 - x) >= rim)
        if heights.max() > best:
            down, across = map(int, np.unravel_index(heights.argmax(), heights.shape))
            best, top = heights.max(), (*(z.start for z in deep), rows.start + down, across)
    return totals, top


def draw_profile(axes: Axes, profile: Profile) -> None:
    for values, label, colour in zip(
        profile.values, ("before", "after"), (GREY, BLUE), strict=True
    ):
        axes.plot(
            profile.places, values / (np.nanmax(values) or 1), ".-", color=colour, label=label
        )
    axes.set(xlabel=f"{profile.axis}, pixels", ylabel="share of its own peak")
    axes.locator_params("x", integer=True, nbins=5)
    axes.legend()
