"""A picture's blur: from its stars, from its limb or by the search; or a given one, judged."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from istadeblur import psf
from istadeblur.arrays import Array, Window
from istadeblur.budget import Budget
from istadeblur.errors import InputError
from istadeblur.estimate.frame import DOUBT, Finding, Frame
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.field import Field
from istadeblur.imaging.units import SURELY_CLIPPED, srgb_to_light
from istadeblur.observe.blur_map import BlurMap
from istadeblur.observe.measurements import NO_EDGES, Measurements
from istadeblur.observe.observation import Observation
from istadeblur.settings.request import Request

_EDGELESS = (
    "The picture is soft all over, as clouds are and as a very wide blur is, so it is left as it "
    "is; if it is blurred, give a --psf."
)
_LEAST_SEEING = 1.7  # pixels at half height; a limb as crisp as this is as good as sharp


class Sought(NamedTuple):
    """What to look for in one kind of picture."""

    blurs: tuple[str, ...]  # stars, limb, and the search's: gaussian, cut, disk, motion, shake
    is_photo: bool = False  # it may have a tone curve and a soft part, and its PSF is never exact


def estimate_blur(
    observation: Observation,
    measured: Measurements,
    request: Request,
    sought: Sought,
    given: Blur | None,
    budget: Budget,
) -> Finding:
    finding = (
        Finding(given.psf, model=given, is_blind=False)
        if given
        else _found(observation, measured, request, sought, budget)
    )
    blur = finding.model or Blur(finding.psf, request.factor)
    is_free = sought.is_photo and request.only_deblurs and not request.is_pinned
    # The search has judged what it found, unless that is a field.
    if finding.model and is_free and blur.only_spreads:
        from istadeblur.estimate.search import assess_blur

        part, local = typical_part(observation, measured, blur)
        judged = assess_blur(_frame(part, measured, sought), local.psf)
        # Advice about --psf is no use to someone who gave none.
        warnings = (DOUBT,) if judged.warnings and not given else judged.warnings
        finding = replace(judged, warnings=warnings, is_blind=not given)
    return replace(finding, psf=blur.psf, model=blur)


def typical_part(
    observation: Observation, measured: Measurements, blur: Blur
) -> tuple[Observation, Blur]:
    """Where to measure, and the one PSF there. For a field, it is a corner with much to see."""
    if not (places := blur.places(observation.shape(measured.index))):
        return observation, blur

    def detail(window: Window) -> float:
        values = observation.read(measured.index, window, measured.units)
        return float(np.nansum(np.abs(np.diff(values[:, ::4, ::4]))))

    window = max(places, key=detail)
    return observation.cut(window), blur.at(tuple((at.start + at.stop) // 2 for at in window))


def _found(
    observation: Observation,
    measured: Measurements,
    request: Request,
    sought: Sought,
    budget: Budget,
) -> Finding:
    family, cells, stars = request.psf.family, request.blur.field, measured.stars
    is_whole = not observation.uncut and request.factor == 1  # a field is about the frame's centre
    if cells == "dense":
        if not sought.is_photo:
            raise InputError(
                f"--field dense is for photos, and this was taken for {measured.kind.name}; "
                "give --kind photo if it is one."
            )
        from istadeblur.estimate.takeover import dense_blur  # slow to import

        return dense_blur(BlurMap.of(observation, measured.index))
    if family == "auto" and measured.unblurred and cells in (None, "uniform"):
        doubts = (_EDGELESS,) if measured.unblurred == NO_EDGES else ()
        return Finding(psf.identity(), warnings=doubts, reason=measured.unblurred)
    if stars and (family == "stars" or (family == "auto" and "stars" in sought.blurs)):
        cells = stars.cells_that_differ() if cells is None and not request.is_pinned else cells
        if cells in (None, "uniform") or not is_whole:
            return Finding(stars.psf())
        grid, words = stars.grid(cells)
        return Finding.of_field(Field.of(grid, observation.frame, words))
    if family == "auto" and "limb" in sought.blurs and (limb := measured.limb):
        is_crisp = limb.fwhm < _LEAST_SEEING
        return Finding(psf.identity() if is_crisp else psf.moffat(limb.fwhm, limb.beta))

    from istadeblur.estimate.pyramid import Pyramid  # slow to import
    from istadeblur.estimate.search import find_blur

    pyramid = Pyramid(_frame(observation, measured, sought))
    finding = find_blur(pyramid, family, sought.blurs, request.psf.cut, budget)
    if request.factor > 1 and not finding.psf.is_identity:
        raise InputError("upscale cannot estimate a PSF finer than its input; give --psf or none.")
    may_vary = sought.is_photo and is_whole and request.only_deblurs and not request.is_pinned
    if cells != "uniform" and (may_vary or cells):
        from istadeblur.estimate.varying import with_field

        budget.tell("comparing the corners", 0)
        finding = with_field(pyramid, finding, family, cells, budget)
    del pyramid  # the network needs the room
    if sought.is_photo and request.may_be_dense and not finding.model:
        from istadeblur.estimate.takeover import best_route

        return best_route(finding, observation, measured.index)
    return finding


def _frame(observation: Observation, measured: Measurements, sought: Sought) -> Frame:
    units, (height, width) = measured.units, observation.shape(measured.index)

    def to_light(part: Array) -> Array:
        return srgb_to_light(part * units.scale + units.offset)

    return Frame(
        (height, width),
        lambda rows, columns: observation.read(measured.index, (rows, columns), units),
        units.level(measured.white * (SURELY_CLIPPED if sought.is_photo else 1)),
        to_light if sought.is_photo else None,
    )
