"""Whether the blur changes over the frame. One PSF stays, unless a field is clearly better."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from istadeblur import psf
from istadeblur.arrays import Shape
from istadeblur.budget import Budget
from istadeblur.cores import shared_out
from istadeblur.estimate import support
from istadeblur.estimate.frame import USELESS, Finding, Frame
from istadeblur.estimate.judge import Judge
from istadeblur.estimate.lens import fit_fringes, fit_lens
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.roll import STAGE, Roll, places_of
from istadeblur.estimate.search import CREDIBLE, EVEN_ODDS, judge_of
from istadeblur.estimate.shapes import Shapes
from istadeblur.imaging.field import Field, centres

CELLS = 7  # along the shorter side
SMALLEST_ROLLED = 400  # pixels a side; a smaller picture's corners are too small to judge
LEAST_TURN, CORNER = 0.0045, 0.42  # of the shorter side; a shake with no roll shows less turn
MOST_PARTS, SMALLEST_PART = 3, 160  # along a side, in which a disk is fitted; and pixels
LEAD = 0.15  # in the judge's share, for a field to be clearly better
POOR, FAIR = 0.4, 0.8  # shares in the corners and in the frame; with more, one PSF will do
REPOLISHED = 2  # times at most; a path that is nearly right goes on improving
UNFOUND = "The picture is too small or too plain to show a field, so it has one PSF."


def with_field(
    pyramid: Pyramid, finding: Finding, family: str, cells: Shape | None, budget: Budget
) -> Finding:
    """With `cells`, a field is asked for."""
    frame = pyramid.frame
    field, grid = None, cells or tuple(round(CELLS * n / min(frame.shape)) for n in frame.shape)
    is_blurred = not finding.psf.is_identity or finding.share < EVEN_ODDS
    may_be_lens = family in ("auto", "gaussian") and finding.psf.family in ("none", "gaussian")
    lens = fit_lens(frame) if may_be_lens else None
    if cells and finding.psf.family == "disk":
        field = _defocused(frame, finding.psf, cells)
    elif lens and (lens.is_clear or cells):
        words = "a lens that softens outward"
        field = Field.sampling(lens.psf_at, frame.shape, grid, words, fit_fringes(frame))
    elif is_blurred and (family in ("auto", "shake") or (cells and family == "motion")):
        field = _rolled(pyramid, finding, grid, bool(cells), budget)
    if field:
        return Finding.of_field(field)
    return replace(finding, notes=(UNFOUND,)) if cells else finding


def _defocused(frame: Frame, uniform: psf.Psf, cells: Shape) -> Field:
    """Each of a few parts has its own disk, where the judge clearly prefers that."""
    parts = np.minimum(cells, MOST_PARTS)
    side = min(max(int(min(frame.shape / parts)), SMALLEST_PART), *frame.shape)
    radii = np.full(parts, _radius(uniform))
    for at in np.ndindex(*parts):
        corner = (np.add(at, 0.5) / parts * frame.shape - side / 2).astype(int)
        top, left = np.clip(corner, 0, np.subtract(frame.shape, side)).tolist()
        if judge := judge_of(Pyramid(frame.part(top, left, side))):
            own = Shapes(judge.spectrum()).disk()
            if judge.weigh(own).share > max(judge.weigh(uniform).share + LEAD, USELESS):
                radii[at] = _radius(own)
    radii = ndimage.zoom(radii, cells / parts, order=1, mode="nearest", grid_mode=True)
    disks = [psf.disk(radius).weights for radius in radii.ravel()]
    width = max(map(len, disks))
    grid = np.reshape([np.pad(d, (width - len(d)) // 2) for d in disks], (*cells, width, width))
    return Field.of(grid, frame.shape, "defocus")


def _radius(disk: psf.Psf) -> float:
    return float(disk.spec.partition(":")[2])


def _rolled(
    pyramid: Pyramid, uniform: Finding, cells: Shape, is_asked: bool, budget: Budget
) -> Field | None:
    if pyramid.side < SMALLEST_ROLLED or (uniform.share > FAIR and not is_asked):
        return None
    shape, as_light = pyramid.frame.shape, uniform.is_linear and uniform.psf.family == "shake"
    roll = Roll.traced(pyramid, support.length(uniform.psf.weights), as_light, budget)
    if roll.turn < LEAST_TURN * pyramid.side and not is_asked:
        return None
    corners = _Corners(pyramid)
    to_beat = -np.inf if is_asked else corners.share_of([uniform.psf] * 4)
    if not is_asked and (to_beat > POOR or corners.share(roll) < max(to_beat - LEAD, LEAD)):
        return None  # polishing is slow, and mends only what is nearly right
    rolls = budget.map(lambda r: r.polished(pyramid, as_light), (roll, roll.steadied()), STAGE)
    share, roll = max(((corners.share(each), each) for each in rolls), key=lambda pair: pair[0])
    if not is_asked and share < max(to_beat + LEAD, CREDIBLE):
        return None  # the dense stage does better than a path that is half right
    for _ in range(REPOLISHED):
        again = roll.polished(pyramid, as_light)
        if (better := corners.share(again)) <= share:
            break
        share, roll = better, again
    psfs = roll.psfs(centres(shape, cells))
    return Field.of(psfs.reshape(*cells, *psfs.shape[1:]), shape, "camera shake with roll")


class _Corners:
    """Where a roll shows most, at the finest scale that holds the whole frame."""

    def __init__(self, pyramid: Pyramid) -> None:
        whole, self._octaves = pyramid[2 * pyramid.octaves], pyramid.octaves
        shape, side = whole.values.shape[1:], round(CORNER * whole.side)
        starts = list(itertools.product(*((0, n - side) for n in shape)))
        self._judges = [judge_of(pyramid.of_part(whole.square(y, x, side))) for y, x in starts]
        self._places = places_of(np.array(starts), side, shape)

    def share(self, roll: Roll) -> float:
        psfs = roll.psfs(self._places)
        return self.share_of([psf.Psf(psf.trim(each), "shake", "") for each in psfs])

    def share_of(self, psfs: list[psf.Psf]) -> float:
        if self._octaves and not psfs[0].is_identity:
            psfs = [replace(p, weights=support.zoomed(p.weights, 0.5**self._octaves)) for p in psfs]
        pairs = [(judge, each) for judge, each in zip(self._judges, psfs, strict=True) if judge]
        return float(np.mean(shared_out(lambda pair: Judge.weigh(*pair).share, pairs) or [0]))
