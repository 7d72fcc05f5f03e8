"""One look at a picture, whose cost does not grow with it. Later steps only read the facts."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from istadeblur.arrays import Array, Shape, Window
from istadeblur.errors import InputError
from istadeblur.imaging.units import Units, srgb_to_light
from istadeblur.observe import patterns
from istadeblur.observe.camera import Camera, measure_camera
from istadeblur.observe.clipping import clipping_level
from istadeblur.observe.kind import Kind, Signs, guess_kind
from istadeblur.observe.limb import Limb, find_limb
from istadeblur.observe.observation import Index, Observation, to_working
from istadeblur.observe.sample import covering_windows, filled, spread_windows
from istadeblur.psf import Psf
from istadeblur.settings.request import Request
from istadeblur.specs import PsfSpec, as_printed

if TYPE_CHECKING:
    from istadeblur.observe.stars import Stars

NO_EDGES = "it has no edges to tell a blur by"
_PLENTY = 200_000  # values, for a mean or a quantile
_CONTRAST = 4  # standard deviations to one working unit
_THUMBNAIL = 400  # pixels a side
_MIDDLE, _MOST_PLANES = 256, 16  # a stack's planes are compared on so much of so many
_GLANCE, _MOST_FRAMES = 48, 200  # the same, to find the dimmest
_SEARCHED = 2**22  # pixels, for stars and glints
# How much further a star field's values reach above their median than below it: at all, and in a
# telescope's file, which a bright nebula may fill.
_SKEW = 5, 1
_POINT = 1.5  # times the width of a given PSF; anything wider is no point
_GLOW = 10  # as _SKEW, for the bright parts of a fluorescent specimen
_GLINT, _GLARING = 4, 50  # times the scene's range, above it: a glint begins; one that would ring
_SCENE = 10  # times the noise, that range; with less, the bright things are all there is to see


class Levels(NamedTuple):
    """In the user's units."""

    mean: float = 0.0
    deviation: float = 0.0

    def units(self, full: float) -> Units:
        """In which the values have a mean of 0, and are of order 1."""
        mean, deviation = abs(self.mean), self.deviation
        contrast = max(_CONTRAST * deviation, 1e-6 * mean) if deviation else mean or 1.0
        if not 1e-100 < contrast < 1e100:
            raise InputError(f"Values that vary by {contrast:.0e} are out of range; rescale them.")
        return Units(full, False, self.mean, contrast)


class Counts(NamedTuple):
    """Of the stored values; the last two are fractions of them."""

    least: float = 0.0
    most: float = 0.0
    negative: float = 0.0
    under_background: float = 0.0


@dataclass(frozen=True)
class Measurements:
    kind: Kind
    full: float = 1.0  # the stored value for 1
    is_counts: bool = False  # it is stored as a scientific camera stores photons
    is_raw: bool = False
    voxel_size: tuple[float, float, float] | None = None
    stored: Levels = Levels()
    light: Levels = Levels()  # with sRGB undone
    counts: Counts = Counts()
    white: float = math.inf  # the stored value that clips
    star_white: float = math.inf  # stars clip too few pixels for the usual test, and in floats too
    glints: float | None = None  # the value past which a huge range is left out
    camera: Camera | None = None
    stars: "Stars | None" = None
    limb: Limb | None = None
    unblurred: str = ""  # why there is no blur to look for
    index: Index = ()  # of the plane with the most contrast
    shape: Shape = ()  # of a plane or a volume, before any crop
    has_points: bool = False  # on a smooth sky, even if they are too few for `stars`

    @property
    def units(self) -> Units:
        return self.stored.units(self.full)


def observe(
    observation: Observation, indices: list[Index], request: Request, psf: Psf | None
) -> Measurements:
    """Of the planes or volumes that share a plan. `psf` is the one that is given."""
    sample, model = _Sample(observation, indices), request.model
    family = request.psf.family if isinstance(request.psf, PsfSpec) else ""
    (stars, has_points), limb = _stars(sample, request, family, psf), sample.limb()
    is_screened = patterns.has_screen([crop.mean(0) for crop in sample.crops if crop.ndim == 3])
    is_print = is_screened or patterns.is_page(sample.thumbnail)
    is_globe = bool(limb and limb.is_round)
    signs = Signs(bool(stars) or (has_points and not is_globe), is_globe, is_print, sample.glows)
    kind = guess_kind(observation, psf, signs) if model.kind == "auto" else Kind(model.kind)
    if kind.name == "data" and not psf and not request.is_pinned and (glints := sample.glints()):
        return observe(replace(observation, glints=glints), indices, request, psf)
    unblurred = {
        f"already deconvolved by {observation.restored_by}": observation.restored_by,
        "a halftone's screen is intact": is_screened,
        NO_EDGES: kind.name != "planet" and patterns.is_soft_scene(sample.thumbnail),
    }
    offset = None if model.background == "auto" else model.background
    may_count = kind.name in ("microscope", "sky") or model.noise_model == "poisson"
    return Measurements(
        kind,
        observation.image.full,
        sample.values.dtype.kind == "u" and (observation.channels == 1 or sample.is_deep),
        observation.is_raw,
        observation.voxel_size,
        sample.levels(),
        sample.levels(is_linear=True),
        sample.counts(offset or 0),
        sample.white,
        sample.star_white if has_points or model.has_sky else sample.white,
        observation.glints,
        sample.camera(offset, model.gain, has_points) if may_count else None,
        stars,
        limb,
        next((reason for reason, holds in unblurred.items() if holds), ""),
        sample.index,
        (*sample.shape[:-2], *observation.frame),
        has_points,
    )


def _stars(
    sample: "_Sample", request: Request, family: str, psf: Psf | None
) -> "tuple[Stars | None, bool]":
    """If it is a star field, or the user says so; and whether it has any points on a smooth sky."""
    observation, named = sample.observation, request.model.kind
    # Eight bits cannot hold stars in linear light, and a microscope's spots need not be points.
    may_be = sample.is_deep and not (observation.optics or observation.is_radio)
    may_be = (named == "sky" or (named == "auto" and may_be)) and None not in sample.index
    would_matter = family == "auto" or (family != "none" and not request.is_pinned)
    is_sky = observation.is_from_telescope or named == "sky"
    if family != "stars" and not (may_be and would_matter and sample.is_skewed(is_sky)):
        return None, False
    from istadeblur.observe import stars  # slow to import

    ceiling = sample.units.level(sample.star_white)
    greys = [np.where(b.max(0) < ceiling, b.mean(0), b.max(0)) for b in sample.blocks]
    proofs, looks = stars.FROM_A_TELESCOPE if is_sky else stars.FROM_ANYWHERE, []
    # Without a word that it is the sky, points in clutter may as well be lamps in a street.
    for is_cluttered in (False, True) if is_sky or family == "stars" else (False,):
        found = stars.find_stars(greys, sample.windows, sample.shape, ceiling, is_cluttered)
        if found and any(map(found.are_a_field, proofs)):
            return found, True
        looks.append(found)
    plain, cluttered = looks[0], looks[-1]
    if family == "stars" and not (plain or cluttered):
        raise InputError(
            "No star is bright, single and unclipped enough for --psf stars; "
            "give --psf moffat:FWHM,BETA."
        )
    if family == "stars":
        return plain or cluttered, True
    are_points = plain and (is_sky or (psf and plain.width < _POINT * psf.width))
    return None, bool(plain and are_points and plain.are_on_a_plain_sky())


class _Sample:
    """Crops from all over, and a thumbnail of the plane with the most contrast."""

    def __init__(self, observation: Observation, indices: list[Index]) -> None:
        self.observation, self._indices = observation, indices
        self.shape, self.crops, values = observation.shape(indices[0]), list[Array](), []
        for number, window in spread_windows(self.shape, len(indices), (1,) * len(self.shape)):
            crop, data = self._crop(indices[number], window)
            self.crops.append(crop)
            values.append(data)
        self.values: Array = np.concatenate(values)
        self._few = self.values[:: self.values.size // _PLENTY * 3 + 1].astype(np.float64)
        self.is_deep = self.values.itemsize > 1
        can_clip = self.values.dtype.kind == "u" and self.values.size
        self.white = clipping_level(self.values, len(self.crops[0])) - 0.5 if can_clip else math.inf
        self.units = self.levels().units(observation.image.full)
        self.windows = covering_windows(self.shape, _SEARCHED)
        self.index = max(indices[:: -(-len(indices) // _MOST_PLANES)], key=self._contrast)
        self._step = -(-max(self.shape[-2:]) // _THUMBNAIL)
        self.thumbnail = self._grey((slice(None, None, self._step),) * 2)

    def _contrast(self, index: Index) -> float:
        if len(self._indices) == 1 or None in index:
            return 0.0
        middle = (slice(max(n // 2 - _MIDDLE, 0), min(n // 2 + _MIDDLE, n)) for n in self.shape)
        return float(np.nan_to_num(self.observation.read(index, (*middle,), self.units)).std())

    def _grey(self, window: Window) -> Array:
        """In multiples of the contrast, with no holes. A volume shows its middle plane."""
        index = tuple(self.shape[0] // 2 if at is None else at for at in self.index)
        stored, units = self.observation.image.read(index, window), replace(self.units, offset=0)
        return np.asarray(filled(to_working(stored, np.zeros(()), units)).mean(0, np.float64))

    def levels(self, is_linear: bool = False) -> Levels:
        with np.errstate(all="ignore"):
            values = self._few / self.observation.image.full
            values = srgb_to_light(values) if is_linear else values
            return Levels(float(values.mean()), float(values.std())) if values.size else Levels()

    def counts(self, background: float) -> Counts:
        if not (values := self.values).size:
            return Counts()
        fractions = np.mean(values < 0), np.mean(values < np.float64(background))
        return Counts(*map(float, (values.min(), values.max(), *fractions)))

    def camera(self, offset: float | None, gain: float | None, has_points: bool) -> Camera | None:
        """The offset lies under all light, so it is also looked for where there may be less."""
        usual = measure_camera(self._unclipped(self.crops), offset, gain, has_points)
        if not usual or offset is not None or not (self._indices[1:] or self.shape[2:]):
            return usual
        darker = measure_camera(self._unclipped(self._dark_crops()), None, usual.gain)
        return darker if darker and darker.ground < usual.offset else usual

    def _unclipped(self, crops: list[Array]) -> list[Array]:
        return [np.where(crop < self.white, crop, np.nan).astype(np.float64) for crop in crops]

    def _dark_crops(self) -> list[Array]:
        """From all over the dimmest frame; of a volume, its first, middle and last planes."""
        step = len(self._indices) // _MOST_FRAMES + 1
        dimmest = min(self._indices[::-step], key=self._brightness)
        depths = [[slice(z, z + 1) for z in (0, n // 2, n - 1)] for n in self.shape[:-2]]
        windows = covering_windows(self.shape[-2:], _PLENTY)
        parts = itertools.product(itertools.product(*depths), windows)
        crops = (self._crop(dimmest, (*deep, *window))[0] for deep, window in parts)
        # Zeros that only the rim has were filled in, by aligning or stitching.
        filler = 0 if self.values.all() else np.nan
        return [np.where(crop == filler, np.nan, crop) for crop in crops]

    def _crop(self, index: Index, window: Window) -> tuple[Array, Array]:
        """(channels, *space) as stored, with NaN for what is not data; and the values that are."""
        stored = self.observation.image.read(index, window)
        is_data = (self.observation.status(index, window) == 0)[..., None] & np.isfinite(stored)
        return np.moveaxis(np.where(is_data, stored, np.nan), -1, 0), stored[is_data]

    def _brightness(self, index: Index) -> float:
        """Of its middle. A frame with no noise was never exposed, and counts as bright."""
        sides = (1,) * (len(self.shape) - 2) + (_GLANCE,) * 2
        window = (
            slice(max(n // 2 - m, 0), n // 2 + m) for n, m in zip(self.shape, sides, strict=True)
        )
        values = np.nan_to_num(self.observation.image.read(index, (*window,)))
        return float(np.median(values)) if values.min() < values.max() else math.inf

    @functools.cached_property
    def _quantiles(self) -> Array:
        return np.quantile(self._few if self._few.size else 0.0, [0.05, 0.5, 0.9, 0.995])

    def is_skewed(self, is_sky: bool) -> bool:
        """A quick test that spares most pictures the search for stars."""
        low, middle, *_ = self._quantiles
        least = _SKEW[is_sky] * (middle - low)
        return bool(self.values.size and self.values.max() - middle > least)

    @property
    def glows(self) -> bool:
        """Clipped lights tell nothing: a night scene has them too."""
        (low, middle, *_), unclipped = self._quantiles, self._few[self._few < self.white]
        top = np.quantile(unclipped, 0.995) if unclipped.size else middle
        return bool(self.is_deep and top - middle > _GLOW * (middle - low) > 0)

    @functools.cached_property
    def blocks(self) -> list[Array]:
        """Large parts of one plane or volume, in working units."""
        index = self._indices[len(self._indices) // 2]
        return [self.observation.read(index, window, self.units) for window in self.windows]

    @functools.cached_property
    def star_white(self) -> float:
        from istadeblur.observe.stars import plateau

        level = np.array(plateau(np.concatenate(self.blocks, None)))
        return min(self.white, float(self.units.to_values(level, self.units.full)))

    def limb(self) -> Limb | None:
        if None in self.index:
            return None
        return find_limb(self.thumbnail, self._step, self._grey, self.shape)

    def glints(self) -> float | None:
        """Where they begin, in the user's units, if some would ring all over a scene."""
        (low, _, high, _), full = self._quantiles / self.units.full, self.units.full
        bends = np.abs(np.diff(self.crops[0], 2))
        if self.observation.glints or self.values.dtype.kind == "u" or np.isnan(bends).all():
            return None
        top = max(np.nanmax(block, initial=0) for block in self.blocks) * self.units.scale
        is_glaring = top + self.units.offset > high + _GLARING * (high - low)
        is_scene = (high - low) * full > _SCENE * np.nanmedian(bends)
        return as_printed(high + _GLINT * (high - low)) if is_glaring and is_scene else None
