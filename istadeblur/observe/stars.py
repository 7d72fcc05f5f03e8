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
_MOST_AVERAGED = 100
_FEWEST = 6  # stars, for a star field and for each cell of a grid
_MOST_CELLS = 3  # on a side, unless more are asked for
_DIFFERS = 0.08, 3  # a cell's width from the usual one: by this share, and so many standard errors
_STANDS_OUT = 5  # deviations
_NEAR_TOP, _PLATEAU, _FEWEST_CLIPPED = 0.95, 0.3, 6  # see `plateau`


class Proof(NamedTuple):
    """A star field has points of one shape and very different heights, on a smooth sky."""

    alike: float  # the least share of the spots that are as wide as those near them
    heights: float  # the brightest over the faintest, at least; nuclei and dots are all alike
    flatness: float  # the most area above 3/4 of the height, over that above 1/4; a Gaussian: 0.21
    darkness: float  # the most area well under the sky, over that well above it


FROM_A_TELESCOPE, FROM_ANYWHERE = Proof(0.4, 2, 1, 0.5), Proof(0.65, 6, 0.25, 0.15)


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
        return _averaged(self._usual, _width(self._usual))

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
        if len(spots) < _FEWEST or spots[0].height < proof.heights * spots[-1].height:
            return False
        alike = {spot for each in self._by_cell(self._finest) for spot in points.alike(each)}
        if len(alike) < proof.alike * len(self.found):
            return False
        fine = ndimage.zoom(self._average.weights, 4)
        top, foot = (int(np.sum(fine > share * fine.max())) for share in (0.75, 0.25))
        if top > proof.flatness * foot:
            return False
        return _darkness(self.blocks, _width(spots)) < proof.darkness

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
    blocks: list[Array], windows: list[Window], shape: Shape, white: float
) -> Stars | None:
    """`blocks` are grey parts of a picture, with NaN for what is missing. None if none will do."""
    found, places = [], []
    for block, (rows, columns) in zip(blocks, windows, strict=True):
        spots = [s for s in points.find_spots(block, white) if s.is_alone and not s.is_clipped]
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
    half = max(math.ceil(_REACH * width), _LEAST_REACH)
    found = points.average(spots[:_MOST_AVERAGED], (half, half))
    away = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]) / (half + 1)
    weights = found.weights * np.clip((1 - away) / (1 - _FADES), 0, 1)
    return points.Average(weights / weights.sum(), found.used)


def _darkness(blocks: list[Array], width: float) -> float:
    """Stars only add light. The edges and the texture of any other scene go both ways."""
    under = over = 0
    for block in blocks:
        whole = filled(block[None])[0]
        excess = ndimage.gaussian_filter(whole - ground_of_points(whole, width), 1)
        if (excess := excess[np.isfinite(block)]).size:
            limit = _STANDS_OUT * points.deviation(excess)
            under, over = under + np.sum(excess < -limit), over + np.sum(excess > limit)
    return float(under / max(over, 1))
