"""What each kind of picture gets by itself. Every choice is one of the user's own options."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from istadeblur.estimate import support
from istadeblur.estimate.blind import Sought
from istadeblur.estimate.frame import Finding
from istadeblur.observe.measurements import Measurements
from istadeblur.render.plan import Choice
from istadeblur.settings import MOST_REDUCED
from istadeblur.settings.request import Request
from istadeblur.specs import MICROSCOPES, as_printed

Choices = Iterator[Choice]
ROUND = ("gaussian", "disk")
ANY = (*ROUND, "cut", "motion", "shake")
_FEWEST_PIXELS, _SHORTEST = 1_000_000, 16  # that a reduced copy keeps, and its PSF


class Recipe(NamedTuple):
    sought: Sought
    choose: Callable[[Request, Measurements, Finding], Choices] = lambda *facts: iter(())


def _photo(request: Request, measured: Measurements, finding: Finding) -> Choices:
    model, is_linear = request.model, request.blur.linear
    if is_linear is None:
        is_free = model.bounds is None and model.noise_model == "auto"
        is_linear = measured.is_raw or (finding.is_linear and is_free)
    if is_linear:
        yield Choice("linear", True, "its blur fits best in linear light")
    if (finding.is_rough or is_linear) and not (request.blur.linear and model.noise):
        yield Choice("noise_model", "photo", "places that the PSF does not fit are spared")
    if finding.is_of_subject:
        yield Choice("keep_sharp", True, "what is sharper or far softer than the subject stays")
    if finding.blur.only_spreads and finding.psf.weights.ndim == 2 and not request.fill:
        yield Choice("keep_sharp", True, "what is sharp stays")
        if model.noise_model != "poisson":
            yield Choice("finish", "learned")
        is_rough = finding.is_blind and finding.is_rough and can_reduce(request, measured)
        if is_rough and (step := _step(measured, finding)) > 1:
            yield Choice("reduce", step, f"the blur is long, so it is solved at 1/{step} size")


def can_reduce(request: Request, measured: Measurements) -> bool:
    model, is_single = request.model, measured.index == () and request.solving.init is None
    is_usual = model.prior == "tv" and model.boundary == "unknown"
    return is_single and is_usual and model.noise_model != "poisson" and request.only_deblurs


def _step(measured: Measurements, finding: Finding) -> int:
    """The search sees a long blur only reduced, so its PSF says nothing true of finer detail."""
    by_size = math.sqrt(math.prod(measured.shape) / _FEWEST_PIXELS)
    return int(min(by_size, support.length(finding.psf.weights) / _SHORTEST, MOST_REDUCED))


def _microscope(request: Request, measured: Measurements, finding: Finding) -> Choices:
    if measured.is_counts or measured.has_points or finding.psf.family in (*MICROSCOPES, "beads"):
        yield from _photons(request, measured, finding)


def _sky(request: Request, measured: Measurements, finding: Finding) -> Choices:
    if measured.has_points:
        yield from _photons(request, measured, finding)


def _photons(request: Request, measured: Measurements, finding: Finding) -> Choices:
    is_plain = request.only_deblurs and not request.blur.linear
    if (
        is_plain
        and request.model.noise_model in ("auto", "poisson")
        and finding.psf.weights.size > 1
    ):
        yield Choice("noise_model", "poisson", "it counts photons")
        yield from camera(measured)
        if measured.has_points:
            yield Choice("sky", "auto", "the sky stays as it is")
        yield Choice("algorithm", "emtv")


def camera(measured: Measurements) -> Choices:
    if not (found := measured.camera):
        yield Choice("background", measured.counts.least)
        return
    # The offset may be large, and must be right to a fraction of the noise.
    digits = 1 - math.floor(math.log10(max(found.read_noise, found.gain)))
    yield Choice("background", round(found.offset, digits))
    yield Choice("gain", as_printed(found.gain))
    yield Choice("read_noise", round(found.read_noise, digits))


# Only photos and documents meet a network: a measurement must owe nothing to other pictures.
RECIPES = {
    "photo": Recipe(Sought(ANY, is_photo=True), _photo),
    "document": Recipe(Sought(ANY, is_photo=True), _photo),
    "microscope": Recipe(Sought(("stars", *ROUND)), _microscope),
    "sky": Recipe(Sought(("stars", *ROUND, "motion")), _sky),
    "planet": Recipe(Sought(("limb", *ROUND))),
    "data": Recipe(Sought(ANY)),
}
