"""Cosmic rays' tracks and bad columns: lines that never passed through the optics.

A line in the scene has the PSF's flanks. These have none. A star as narrow as that is told from
them by being round.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from istadeblur.arrays import Array

# A sign, the fewest rows, and how many may be hidden at a time. A short dark line parts two stars.
_KINDS = (1, 4, 0), (-1, 12, 6)
_FLANK_OF_A_ROW = 0.5  # over its height; past this a row is no part of any track
_NOISE = 0.15  # of the least height: so much of a flank may be noise
_COUNTED = 1 / 4  # of a line's highest row; a round star has fainter ones too
_OVER_BENDS = 4  # times the usual second difference nearby, so about six deviations
_NEARBY = np.arange(-6, 7, 3)  # rows and columns at which that is read

Places = tuple[Array, Array]


@dataclass(frozen=True)
class Tracks:
    least: float  # height or depth, in stored values
    flank: float  # over the height; no line of the scene has less

    def pixels(self, plane: Array) -> Array:
        """NaN is not known."""
        return np.asarray(self._steep(plane) | self._steep(plane.T.copy()).T)

    def _steep(self, plane: Array) -> Array:
        """Those that cross each row within two pixels."""
        found = np.zeros(plane.shape, bool)
        if plane.shape[1] < 8:
            return found
        # Each pair of neighbours has a foot on either side, and two pixels of ground beyond that.
        run = np.moveaxis(sliding_window_view(plane, 8, 1), -1, 0)
        feet = run[2] + run[5]
        twice, flanks = np.abs(run[3] + run[4] - feet), np.abs(feet - run[1] - run[6])
        rows, columns = _places((twice > 2 * self.least) & (flanks < _FLANK_OF_A_ROW * twice))
        run = run[:, rows, columns]
        rises = np.diff(run[:4] + run[:3:-1], axis=0) / 2  # a slope cancels between the sides
        flanks, heights = np.abs(rises[:2]).max(0) - _NOISE * self.least, np.abs(rises[2])
        is_step = np.abs(run[2] - run[5]) > heights
        is_ridge = (flanks < _FLANK_OF_A_ROW * heights) & ~is_step
        for sign, shortest, gap in _KINDS:
            own = is_ridge & (sign * rises[2] > 0)
            places, ridges = (rows[own], columns[own] + 3), np.zeros(plane.shape, bool)
            excess = heights[own] - _OVER_BENDS * _usual_bends(plane, places)
            if np.sum(excess > 0) < shortest:
                continue
            ridges[places] = True
            labels, _ = ndimage.label(ndimage.maximum_filter1d(ridges, gap + 1, 0), np.ones((3, 3)))
            lines = labels[places]
            is_bare = self._are_bare(lines, places, heights[own], flanks[own], shortest)
            if (is_track := is_bare & (np.bincount(lines, excess) > 0)).any():
                found |= is_track[labels]
        # With each pair's other pixel, and the faint ends.
        return np.asarray(ndimage.binary_dilation(found, [[0, 1, 1]] * 3)) if found.any() else found

    def _are_bare(
        self, lines: Array, places: Places, heights: Array, flanks: Array, shortest: int
    ) -> Array:
        """For each line, whether it is long and has no flanks. `lines` numbers each ridge's."""
        highest = np.zeros(lines.max() + 1)
        np.maximum.at(highest, lines, heights)
        is_counted = heights > _COUNTED * highest[lines]
        lengths, widths = (
            np.bincount(np.unique(np.stack([lines, at])[:, is_counted], axis=1)[0]) for at in places
        )
        slopes = np.clip((widths - 2) / np.maximum(lengths - 1, 1), 0, 1)
        most = self.flank * (1 + 2 * slopes**2)  # a row sees a slanting line wider
        is_bare = np.bincount(lines, flanks) < most * np.bincount(lines, heights)
        return np.asarray(is_bare & (lengths >= shortest))


def _places(mask: Array) -> Places:
    """As `np.nonzero`, which is many times slower on two axes."""
    rows, columns = np.divmod(np.flatnonzero(mask), mask.shape[1])
    return rows, columns


def _usual_bends(plane: Array, places: Places) -> Array:
    """Bright places have more photon noise, and texture and print have other lines."""
    offsets = np.add.outer(_NEARBY * plane.shape[1], _NEARBY).ravel()
    nearby = np.add.outer(np.ravel_multi_index(places, plane.shape), offsets)
    left, middle, right = (plane.take(nearby + by, mode="wrap") for by in (-1, 0, 1))
    bends: Array = np.sort(np.abs(left - 2 * middle + right))  # NaN comes last
    return bends[:, offsets.size // 2]
