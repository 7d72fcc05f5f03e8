"""What an unpinned run takes by itself for a star field or a microscope's picture.

Each choice is one of the user's own options, so the printed flags repeat it.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from istadeblur.arrays import Array, Window
from istadeblur.errors import InputError
from istadeblur.estimate.blur.frame import Finding
from istadeblur.estimate.camera import measure_camera
from istadeblur.estimate.sample import covering_windows, spread_windows
from istadeblur.imaging.field import Field
from istadeblur.imaging.units import Units
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.scene import Scene, Sheet
from istadeblur.psf import Psf
from istadeblur.settings import Model, Request
from istadeblur.specs import MICROSCOPES, PsfSpec, as_printed

if TYPE_CHECKING:
    from istadeblur.estimate.stars import Stars

_SEARCHED = 2**22  # pixels, for stars
_SKEW = 5  # how much further the values of a star field reach above their median than below it
_STRAY = 1e-3  # the share of negative counts that is not worth a word
_UNDER_BACKGROUND = 0.6  # read noise puts at most half of a dark frame under its true level


@dataclass(frozen=True)
class Survey:
    """The sheets that share a plan, and what a sample of them has shown."""

    scene: Scene
    sheets: list[Sheet]
    stored: Array
    units: Units  # in the stored tone
    white: float  # the stored value that clips

    @property
    def ceiling(self) -> float:
        return float(self.units.to_working(np.array([[self.white]]))[0, 0])

    @property
    def windows(self) -> list[Window]:
        return covering_windows(self.scene.shape(self.sheets[0]), _SEARCHED)

    @functools.cached_property
    def blocks(self) -> list[Array]:
        """Those large parts of one sheet, of (channels, *space) in working units."""
        sheet = self.sheets[len(self.sheets) // 2]
        return [self.scene.read(sheet, window, self.units) for window in self.windows]

    @functools.cached_property
    def white_of_stars(self) -> float:
        """Stars clip too few pixels for the usual test, and in floats too."""
        from istadeblur.estimate.stars import plateau

        level = plateau(np.concatenate([block.ravel() for block in self.blocks]))
        return min(self.white, float(self.units.to_values(np.array(level), self.units.full)))


def star_field(survey: Survey, request: Request, is_volume: bool) -> "Stars | None":
    """Its stars, if it is one or `--psf stars` says so."""
    scene, family = survey.scene, request.psf.family if isinstance(request.psf, PsfSpec) else ""
    # Eight bits cannot hold stars in linear light, and a microscope's spots need not be points.
    may_be = scene.image.pixels.dtype.itemsize > 1 and not scene.optics and not is_volume
    may_be &= not scene.is_radio
    is_wanted = family == "auto" or (family != "none" and _is_free(request))
    if family != "stars" and not (may_be and is_wanted and _is_skewed(survey.stored)):
        return None
    from istadeblur.estimate import stars  # slow to import

    ceiling = replace(survey, white=survey.white_of_stars).ceiling
    greys = [np.where(b.max(0) < ceiling, b.mean(0), b.max(0)) for b in survey.blocks]
    found = stars.find_stars(greys, survey.windows, scene.shape(survey.sheets[0]), ceiling)
    if family == "stars" and not found:
        raise InputError(
            "No star is bright, single and unclipped enough for --psf stars; "
            "give --psf moffat:FWHM,BETA."
        )
    proof = stars.FROM_A_TELESCOPE if scene.is_from_telescope else stars.FROM_ANYWHERE
    return found if found and (family == "stars" or found.are_a_field(proof)) else None


def blur_of(stars: "Stars", scene: Scene, request: Request) -> Finding:
    """A field if one is asked for, or if the run is free to see that the corners differ."""
    cells = request.blur.field
    if cells is None and not request.is_pinned:
        cells = stars.cells_that_differ()
    if cells in (None, "uniform") or request.factor > 1 or scene.uncut:
        return Finding(stars.psf())
    grid, words = stars.grid(cells)
    field = Field.of(grid, scene.frame, words)
    return Finding(field.psf, field=field)


def _is_skewed(stored: Array) -> bool:
    """A quick test that spares most pictures the search."""
    if not stored.size:
        return False
    low, middle = np.quantile(stored[:: stored.size // 10_000 * 3 + 1], [0.05, 0.5])
    return bool(float(stored.max()) - middle > _SKEW * (middle - low))


def _is_free(request: Request) -> bool:
    """Whether photons may be chosen for it."""
    is_plain = not request.fill and request.factor == 1 and not request.blur.linear
    return is_plain and not request.is_pinned and request.model.noise_model in ("auto", "poisson")


def with_photons(
    survey: Survey, request: Request, psf: Psf, has_stars: bool
) -> tuple[Request, tuple[str, ...]]:
    """The request with its camera, its sky and its solver settled; and warnings."""
    scene, model, solving = survey.scene, request.model, request.solving
    is_free = _is_free(request) and not psf.is_identity
    # Only a microscopist has a measured PSF with depth, whatever program saved the stack.
    is_stack = psf.weights.ndim == 3 and psf.family != "gaussian"
    is_grey_counts = scene.channels == 1 and survey.stored.dtype.kind == "u"
    holds_counts = is_grey_counts and (scene.optics or is_stack)
    is_known = is_free and bool(has_stars or holds_counts or psf.family in (*MICROSCOPES, "beads"))
    if is_known:
        sky = "auto" if has_stars and model.sky is None else model.sky
        model = replace(model, noise_model="poisson", sky=sky)
    if model.noise_model != "poisson":
        return request, ()
    warnings = _check_counts(survey.stored, model, is_known)
    if is_known or model.background == "auto" or (model.has_sky and model.background is None):
        model = _with_camera(survey, model)
    if is_known or (is_free and psf.weights.ndim == 3):
        solving = replace(solving, algorithm="emtv")
    return replace(request, model=model, solving=solving), warnings


def _with_camera(survey: Survey, model: Model) -> Model:
    scene, units, sheets = survey.scene, survey.units, survey.sheets
    windows = spread_windows(shape := scene.shape(sheets[0]), len(sheets), (1,) * len(shape))
    crops = [scene.read(sheets[number], window, units) for number, window in windows]
    counts = [
        units.to_values(np.where(crop < survey.ceiling, crop, np.nan).astype(float), units.full)
        for crop in crops
    ]
    offset = None if model.background == "auto" else model.background
    if not (camera := measure_camera(counts, offset, model.gain)):
        darkest = float(survey.stored.min()) if survey.stored.size else 0.0
        return replace(model, background=darkest if offset is None else offset)
    # The offset may be large, and must be right to a fraction of the noise.
    digits = 1 - math.floor(math.log10(max(camera.read_noise, camera.gain)))
    return replace(
        model,
        background=round(camera.offset, digits) if offset is None else offset,
        gain=model.gain or as_printed(camera.gain),
        read_noise=round(camera.read_noise, digits)
        if model.read_noise is None
        else model.read_noise,
    )


def _check_counts(counts: Array, model: Model, is_known: bool) -> tuple[str, ...]:
    is_estimated = model.background is None and (is_known or model.has_sky)
    if model.background == "auto" or is_estimated or not counts.size:
        return ()
    level = model.background or 0.0
    under = np.mean(counts < level)
    if level and under and counts.max() <= level:
        raise InputError(
            f"--background {level:g} leaves no light, as the picture's values reach only "
            f"{counts.max():g}; give the stored value of a dark pixel."
        )
    if level and under > _UNDER_BACKGROUND:
        return (f"{under:.0%} of the values lie under --background and count as dark; lower it.",)
    is_noiseless = level >= 0 and not is_known and not model.read_noise
    if is_noiseless and (negative := np.mean(counts < 0)) > _STRAY:
        return (
            f"{negative:.1%} of the values are negative, which photon counts cannot be, and count "
            f"as dark; if a level was subtracted, give --background {counts.min():.3g} or minus "
            "that level.",
        )
    return ()


def chosen_options(plan: Plan) -> dict[str, Any]:
    """The options that spell out these choices."""
    model, algorithm, spec = plan.method.model, plan.method.solving.algorithm, plan.blur.psf.spec
    chosen = {name: getattr(model, name) for name in ("background", "gain", "read_noise", "sky")}
    chosen |= {"algorithm": algorithm} if algorithm != "auto" else {}
    chosen |= {"psf": spec} if spec in MICROSCOPES else {}
    return {name: value for name, value in chosen.items() if value is not None}
