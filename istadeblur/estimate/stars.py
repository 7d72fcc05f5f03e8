"""Know a star field, and take its PSF from its stars."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array
from istadeblur.estimate import points
from istadeblur.estimate.sample import filled
from istadeblur.imaging.sky import smooth_ground
from istadeblur.psf import Psf

_REACH = 4  # widths; the wings past this hold little, and pass for sky
_LEAST_REACH = 6  # pixels
_MOST_AVERAGED = 100
_FADES = 0.7  # of the reach, from where the PSF fades out; a bright star would show an edge
_FEWEST = 6  # stars, for a star field
_GROUND_WIDTHS, _LEAST_CELL = 3, 6
_STANDS_OUT = 5  # deviations
_NEAR_TOP, _PLATEAU, _FEWEST_CLIPPED = 0.95, 0.3, 6  # see `plateau`


class Proof(NamedTuple):
    """A star field has points of one shape and very different heights, on a smooth sky."""

    alike: float  # the least share of the spots that are whole and alone
    heights: float  # the brightest over the faintest, at least; nuclei and dots are all alike
    flatness: (
        float  # the most area above 3/4 of the height, over that above 1/4; a Gaussian's is 0.21
    )
    darkness: float  # the most area well under the sky, over that well above it


FROM_A_TELESCOPE, FROM_ANYWHERE = Proof(0.4, 2, 1, 0.5), Proof(0.6, 6, 0.25, 0.15)


@dataclass(frozen=True)
class Stars:
    blocks: list[Array]
    spots: list[points.Spot]  # that are alike
    share: float  # of all that are whole and alone

    @functools.cached_property
    def average(self) -> points.Average:
        return self.average_of(self.spots)

    def average_of(self, spots: list[points.Spot]) -> points.Average:
        half = max(math.ceil(_REACH * _width(self.spots)), _LEAST_REACH)
        found = points.average(spots[:_MOST_AVERAGED], (half, half))
        away = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]) / (half + 1)
        weights = found.weights * np.clip((1 - away) / (1 - _FADES), 0, 1)
        return points.Average(weights / weights.sum(), found.used)

    def psf(self) -> Psf:
        (down, across), count = self.average.widths, len(self.average.used)
        words = f"PSF from {count} star{'s' * (count > 1)}, {across:.2f} x {down:.2f} pixels wide"
        return Psf(self.average.weights, "stars", words)

    def are_a_field(self, proof: Proof) -> bool:
        spots = self.spots
        if len(spots) < _FEWEST or self.share < proof.alike:
            return False
        if spots[0].height < proof.heights * spots[-1].height:
            return False
        fine = ndimage.zoom(self.average.weights, 4)
        top, foot = (int(np.sum(fine > share * fine.max())) for share in (0.75, 0.25))
        return (
            top < proof.flatness * foot and _darkness(self.blocks, _width(spots)) < proof.darkness
        )


def find_stars(blocks: list[Array], white: float) -> Stars | None:
    """`blocks` are grey, with NaN for what is missing. None if no star will do."""
    found = [spot for block in blocks for spot in points.find_spots(block, white)]
    spots, clean = points.alike(found), sum(s.is_alone and not s.is_clipped for s in found)
    return Stars(blocks, spots, len(spots) / clean) if spots else None


def plateau(values: Array) -> float:
    """Where the brightest stars level off, as they do in a calibrated frame; or infinity.

    Of the pixels above half of a whole star's height, under a tenth lie near its top.
    """
    if not (values := values[np.isfinite(values)]).size:
        return math.inf
    sky = float(np.median(values[:: values.size // 10_000 + 1]))
    level, half = (sky + share * (float(values.max()) - sky) for share in (_NEAR_TOP, 0.5))
    high = np.count_nonzero(values > level)
    return (
        level
        if high > max(_PLATEAU * np.count_nonzero(values > half), _FEWEST_CLIPPED)
        else math.inf
    )


def _width(spots: list[points.Spot]) -> float:
    return float(np.median([spot.widths.max() for spot in spots]))


def _darkness(blocks: list[Array], width: float) -> float:
    """Stars only add light. The edges and the texture of any other scene go both ways."""
    under = over = 0
    for block in blocks:
        whole = filled(block[None])[0]
        excess = whole - smooth_ground(whole, max(round(_GROUND_WIDTHS * width), _LEAST_CELL))
        excess = ndimage.gaussian_filter(excess, 1)[np.isfinite(block)]
        if excess.size:
            limit = _STANDS_OUT * points.deviation(excess)
            under, over = under + np.sum(excess < -limit), over + np.sum(excess > limit)
    return float(under / max(over, 1))
