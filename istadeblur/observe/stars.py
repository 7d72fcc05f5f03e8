"""Know a star field, and take its PSF, or a grid of them, from its stars."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Shape, Window
from istadeblur.imaging.sky import ground_of_points
from istadeblur.observe import points
from istadeblur.observe.points import Spot
from istadeblur.observe.sample import filled
from istadeblur.psf import Psf

_REACH = 4  # widths; the wings past this hold little, and pass for sky
_LEAST_REACH = 6  # pixels
_FADES = 0.7  # of the reach, from where the PSF fades out; a bright star would show an edge
_CLEAR, _SHORTEST = 3, 1.5  # wings are kept while so many errors high, and for so many widths
_MOST_AVERAGED = 100
_FEWEST = 6  # stars, for a star field and for each cell of a grid
_MOST_CELLS = 3  # on a side, unless more are asked for
_DIFFERS = 0.08, 3  # a cell's width from the usual one: by this share, and so many standard errors
_STANDS_OUT = 5  # deviations
_PLAIN = 0.5  # the smoothed sky's deviation over that of its steps; white noise gives 0.2
_NEAR_TOP, _PLATEAU, _FEWEST_CLIPPED = 0.95, 0.3, 6  # see `plateau`


class Proof(NamedTuple):
    """A star field has points of one shape and very different heights, on a smooth sky."""

    fewest: int  # of such points
    alike: float  # the least share of the spots that are as wide as those near them
    heights: float  # the brightest over the faintest, at least; nuclei and dots are all alike
    flatness: float  # the most area above 3/4 of the height, over that above 1/4; a Gaussian: 0.21
    darkness: float  # the most area well under the sky, over that well above it
    lanes: float = 0  # dark things count only if they are as deep as this share of a usual star


FROM_ANYWHERE = (Proof(_FEWEST, 0.65, 6, 0.25, 0.15),)
FROM_A_TELESCOPE = (
    Proof(_FEWEST, 0.4, 2, 1, 0.5, 0.5),
    Proof(3, 0.6, 1, 0.25, 0.15, 0.5),  # a few stars, or a cluster's giants, all as bright
    Proof(2 * _FEWEST, 0.7, 4, 0.25, 0.9, 0.5),  # many, among nebulae as bright as they are
)
_SOME_POINTS = Proof(1, 0, 1, 0.3, 0.15)


@dataclass(frozen=True)
class Stars:
    blocks: list[Array]
    found: list[Spot]  # whole and alone
    places: Array  # of each, as shares of the picture's height and width

    @functools.cached_property
    def _usual(self) -> list[Spot]:
        return points.alike(self.found)

    @functools.cached_property
    def _average(self) -> points.Average:
        return _averaged(self._usual, self.width)

    def psf(self) -> Psf:
        (down, across), count = self._average.widths, len(self._average.used)
        words = f"PSF from {count} star{'s' * (count > 1)}, {across:.2f} x {down:.2f} pixels wide"
        return Psf(self._average.weights, "stars", words)

    def grid(self, cells: Shape) -> tuple[Array, str]:
        """PSFs of (rows, columns, Y, X), and words for them."""
        groups = [points.alike(each) or self._usual for each in self._by_cell(cells)]
        averages = [_averaged(group, max(map(_width, groups))) for group in groups]
        count = len({spot for each in averages for spot in each.used})
        widths = [each.widths.max() for each in averages]
        words = f"field from {count} stars, {min(widths):.2f} to {max(widths):.2f} pixels wide"
        weights = np.array([each.weights for each in averages])
        return weights.reshape(*cells, *weights.shape[1:]), words

    def cells_that_differ(self) -> Shape | None:
        """A grid, if the stars in one of its cells are clearly not as wide as the rest."""
        usual = np.median(np.log([spot.widths for spot in self._usual]), 0)
        for spots in self._by_cell(self._finest):
            widths = np.log([spot.widths for spot in spots])
            errors = np.array([points.deviation(each) for each in widths.T]) / len(spots) ** 0.5
            if np.any(abs(np.median(widths, 0) - usual) > _DIFFERS[0] + _DIFFERS[1] * errors):
                return self._finest if self._finest != (1, 1) else None
        return None

    def are_a_field(self, proof: Proof) -> bool:
        spots = self._usual
        if len(spots) < proof.fewest or spots[0].height < proof.heights * spots[-1].height:
            return False
        alike = {spot for each in self._by_cell(self._finest) for spot in points.alike(each)}
        if len(alike) < proof.alike * len(self.found):
            return False
        fine = ndimage.zoom(self._average.weights, 4)
        top, foot = (int(np.sum(fine > share * fine.max())) for share in (0.75, 0.25))
        if top > proof.flatness * foot:
            return False
        deep = proof.lanes * float(np.median([spot.height for spot in spots]))
        return _darkness(self.blocks, self.width, deep) < proof.darkness

    def are_on_a_plain_sky(self) -> bool:
        """However few they are. With nothing but grain around them, any ring would show."""
        block = filled(self.blocks[len(self.blocks) // 2][None])[0]
        clutter = points.deviation(_excess(block, self.width))
        is_plain = clutter <= _PLAIN * points.deviation(block[:, 2:] - block[:, :-2])
        return is_plain and self.are_a_field(_SOME_POINTS)

    @property
    def width(self) -> float:
        return _width(self._usual)

    @property
    def _finest(self) -> Shape:
        """The grid that there are enough stars for."""
        return (min(max(math.isqrt(len(self.found) // _FEWEST), 1), _MOST_CELLS),) * 2

    def _by_cell(self, cells: Shape) -> list[list[Spot]]:
        """Row by row. A cell with too few borrows the nearest."""
        groups = []
        for cell in np.ndindex(*cells):
            away = np.abs(self.places * cells - cell - 0.5).max(1)
            nearest = np.argsort(away, kind="stable")[: max(np.sum(away <= 0.5), _FEWEST)]
            groups.append([self.found[number] for number in nearest])
        return groups


def find_stars(
    blocks: list[Array], windows: list[Window], shape: Shape, white: float, is_cluttered: bool
) -> Stars | None:
    """`blocks` are grey parts of a picture, with NaN for what is missing. None if none will do."""
    found, places = [], []
    for block, (rows, columns) in zip(blocks, windows, strict=True):
        spots = points.find_spots(block, white, is_cluttered)
        spots = [spot for spot in spots if spot.is_alone and not spot.is_clipped]
        found += spots
        places += [(spot.place + np.array([rows.start, columns.start])) / shape for spot in spots]
    return Stars(blocks, found, np.array(places)) if points.alike(found) else None


def plateau(values: Array) -> float:
    """Where the brightest stars level off, as they do in a calibrated frame; or infinity.

    Of the pixels above half of a whole star's height, under a tenth lie near its top.
    """
    if not (values := values[np.isfinite(values)]).size:
        return math.inf
    sky = float(np.median(values[:: values.size // 10_000 + 1]))
    level, half = (sky + share * (float(values.max()) - sky) for share in (_NEAR_TOP, 0.5))
    least = max(_PLATEAU * np.count_nonzero(values > half), _FEWEST_CLIPPED)
    return level if np.count_nonzero(values > level) > least else math.inf


def _width(spots: list[Spot]) -> float:
    return float(np.median([spot.widths.max() for spot in spots]))


def _averaged(spots: list[Spot], width: float) -> points.Average:
    """Wings that are too weak leave a star's halo as it is, but false ones take light from afar."""
    half = reach = max(math.ceil(_REACH * width), _LEAST_REACH)
    found = points.average(spots[:_MOST_AVERAGED], (half, half))
    away = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])
    rings = ndimage.mean(found.weights, np.round(away).astype(int), range(half + 1))
    if (faint := np.flatnonzero(rings < _CLEAR * found.error)).size:
        reach = min(math.ceil(max(int(faint[0]), _SHORTEST * width) / _FADES), half)
    if reach < half:  # the ground is then measured nearer too
        found = points.average(spots[:_MOST_AVERAGED], (reach, reach))
    weights = np.pad(found.weights, half - reach)
    weights *= np.clip((1 - away / (reach + 1)) / (1 - _FADES), 0, 1)
    return points.Average(weights / weights.sum(), found.used)


def _excess(block: Array, width: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(block - ground_of_points(block, width), 1))


def _darkness(blocks: list[Array], width: float, deep: float) -> float:
    """Stars only add light. The edges and the texture of any other scene go both ways."""
    under = over = 0
    for block in blocks:
        excess = _excess(filled(block[None])[0], width)
        if (excess := excess[np.isfinite(block)]).size:
            limit = max(_STANDS_OUT * points.deviation(excess), deep)
            under += int(np.sum(excess < -limit))
            over += int(np.sum(excess > limit))
    return (under + 1) / (over + 1)
