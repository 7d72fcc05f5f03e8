"""A shake with roll: how long the camera stayed in each pose gives every place its PSF.

A pose is a shift, and a small turn about the centre (Whyte, Sivic, Zisserman & Ponce 2010). Poses
are traced and polished as one PSF's weights are, but in crops from all over the frame.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, sparse

from istadeblur import psf
from istadeblur.arrays import Array, Shape
from istadeblur.estimate import cartoon, polish
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.periodic import transfer, unwrap
from istadeblur.estimate.pyramid import ZOOM, Pyramid
from istadeblur.estimate.support import centred, spread, without_specks, zoomed
from istadeblur.optim.solvers.shrinkage import nonnegative

COARSEST_SIDE, TRACED_SIDE = 100, 400  # of the picture, at the first level and the last traced
CROP_SIDE, CROPS, CROPS_ACROSS = 128, 16, 2.6
TURN = 1.5  # pixels that a corner moves, from one turn to the next
LONGEST = 48  # pixels of shift, at any level
ALTERNATIONS, MOMENTUM, ROUNDS, STEPS = 8, 0.8, 14, 20
FAINT = 0.015  # of the longest stay
BRIEF, PEAKED = 0.08, 4  # the faintest turn that is part of a path; the power that thins one


@dataclass(frozen=True)
class Roll:
    poses: Array  # (turn, down, across), each about its middle
    level: int

    @classmethod
    def traced(cls, pyramid: Pyramid, as_light: bool) -> Iterator["Roll"]:
        """Against cartoons, at each level from the coarsest."""
        first, last = (
            max(int(math.log(pyramid.side / side, ZOOM)), 2 * pyramid.octaves)
            for side in (COARSEST_SIDE, TRACED_SIDE)
        )
        roll = cls(psf.gaussian((1.0,) * 3, 5).weights, first)
        while True:
            yield (roll := roll._followed(pyramid[roll.level].viewed(as_light=as_light)))
            if roll.level <= last or not roll._can_be_finer():
                return
            roll = roll._finer()

    def polished(self, pyramid: Pyramid, as_light: bool) -> "Roll":
        """At this level, and at each finer one that holds the whole frame."""
        crops, places = _crops(pyramid[self.level].viewed(as_light=as_light))
        drawing = _Drawing(self.poses, places)
        guess = polish.Guess(crops, drawing.shape)
        for index in range(ROUNDS):
            guess.update(drawing.psfs, index)
            if index >= polish.WARM_ROUNDS:
                poses = drawing.fitted(*guess.equations(drawing.psfs), guess.grid, polish.PRICE)
                if guess.takes(float(poses.sum())):
                    drawing = _Drawing(_cleaned(poses), places, drawing.shape)
        roll = replace(self, poses=drawing.poses)
        goes_on = self.level > 2 * pyramid.octaves and roll._can_be_finer()
        return roll._finer().polished(pyramid, as_light) if goes_on else roll

    def steadied(self) -> "Roll":
        """As a thin path that turns at an even rate. A cartoon heaps the time at one pose."""
        poses = ndimage.gaussian_filter(self.poses, 0.7)
        peaks = poses.max((1, 2), keepdims=True) + 1e-12
        poses = (poses / peaks) ** PEAKED + 1e-12
        poses *= (peaks > BRIEF * peaks.max()) / poses.sum((1, 2), keepdims=True)
        return replace(self, poses=_cleaned(poses))

    @property
    def turn(self) -> float:
        """How far the roll moves a corner, as a root mean square in the picture's pixels."""
        return float(TURN * ZOOM**self.level * spread(self.poses.sum((1, 2))[None]))

    def psfs(self, places: Array) -> Array:
        """At full size. Places are in half diagonals from the centre."""
        drawn = _Drawing(centred(self.poses), places).psfs
        return np.array([zoomed(each, ZOOM**self.level) for each in drawn])

    def _can_be_finer(self) -> bool:
        return bool(ZOOM * max(centred(self.poses).shape[1:]) < LONGEST)

    def _finer(self) -> "Roll":
        return Roll(_cleaned(zoomed(centred(self.poses), ZOOM)), self.level - 1)

    def _followed(self, sample: Sample) -> "Roll":
        crops, places = _crops(sample)
        drawing = _Drawing(self.poses, places)
        scene = cartoon.Cartoon(crops, drawing.shape)
        for price in np.geomspace(cartoon.FIRST_PRICE, cartoon.LAST_PRICE, ALTERNATIONS).tolist():
            sharp = scene.sharpen(drawing.psfs, price)
            poses = drawing.fitted(*scene.equations(sharp, drawing.psfs, cartoon.RIDGE), scene.grid)
            poses = np.maximum(poses / poses.sum() * (1 + MOMENTUM) - MOMENTUM * drawing.room, 0)
            drawing = _Drawing(_cleaned(poses), places, drawing.shape)
        return replace(self, poses=drawing.poses)


class _Drawing:
    """The linear map from the poses that are taken, and their neighbours, to each place's PSF."""

    def __init__(self, poses: Array, places: Array, shape: Shape = ()) -> None:
        self.poses, self.room = poses, np.pad(poses, 1)
        self._taken = np.nonzero(ndimage.maximum_filter(self.room > 0, 3))
        turns, *shifts = (at - n // 2 for at, n in zip(self._taken, self.room.shape, strict=True))
        ways = TURN * places.T[::-1, :, None] * [[[1]], [[-1]]]
        spots = np.array(shifts)[:, None] + ways * turns  # (axes, places, poses)
        self.shape = shape or tuple(2 * math.ceil(np.abs(each).max()) + 3 for each in spots)
        height, width = self.shape
        down, across = (
            np.clip(each + n // 2, 0, n - 1.001) for each, n in zip(spots, self.shape, strict=True)
        )
        first = (np.arange(len(places))[:, None] * height + down // 1) * width + across // 1
        pixels = np.add.outer(first.T.astype(np.int32), [0, 1, width, width + 1])
        below, right = np.float32(down.T % 1), np.float32(across.T % 1)
        shares = np.stack([a * b for a in (1 - below, below) for b in (1 - right, right)], -1)
        self._matrix = sparse.csc_array(
            (shares.ravel(), pixels.ravel(), np.arange(len(turns) + 1) * 4 * len(places)),
            (len(places) * height * width, len(turns)),
        )
        self._weights = self.room[self._taken].astype(np.float32)
        self.psfs = (self._matrix @ self._weights).reshape(-1, height, width)

    def fitted(self, curvature: Array, cross: Array, grid: Shape, price: float = 0) -> Array:
        """As `solve_psf`, for all the crops together."""
        small = tuple(fft.next_fast_len(3 * n // 2, True) for n in self.shape)
        lags = unwrap(fft.irfft2(curvature, grid), small)
        response, back = transfer(lags, small).real, self._matrix.T

        def normal(weights: Array, response: Array) -> Array:
            spectra = fft.rfft2((self._matrix @ weights).reshape(self.psfs.shape), small) * response
            return np.asarray(back @ fft.irfft2(spectra, small)[:, *map(slice, self.shape)].ravel())

        start = self._weights
        # Drawn with its own lags, the start cancels what their cutting would get wrong.
        left = unwrap(fft.irfft2(cross - curvature * transfer(self.psfs, grid), grid), self.shape)
        target = back @ left.ravel() + normal(start, response)
        error = math.sqrt(lags.max((1, 2)).sum() / math.prod(grid))
        target -= price * error / (1 + start / (polish.ESTABLISHED * start.max()))
        lips = normal(np.ones_like(start), transfer(np.abs(lags), small).real) + 1e-20
        poses = np.zeros_like(self.room)
        poses[self._taken] = nonnegative(lambda x: normal(x, response) - target, start, lips, STEPS)
        return poses if poses.any() else self.room


def _cleaned(poses: Array) -> Array:
    return psf.trim(without_specks(poses * (poses > FAINT * poses.max())))


def _crops(sample: Sample) -> tuple[Sample, Array]:
    """The livelier and farther ones of an even lattice, and their places."""
    shape = np.array(sample.values.shape[1:])
    side = min(CROP_SIDE, round(shape.min() / CROPS_ACROSS))
    starts = [np.linspace(0, n - side, round(1.1 * n / side)).astype(int) for n in shape]
    corners = np.array([(top, left) for top in starts[0] for left in starts[1]])
    places = (2 * corners + side - shape) / np.hypot(*shape)
    edges = np.sqrt(sample.edge_strength[0])
    merits = np.array([edges[y : y + side, x : x + side].mean() for y, x in corners])
    best = np.argsort(-merits * (1 + np.hypot(*places.T)))[:CROPS]
    planes = tuple(
        np.stack([plane[0, y : y + side, x : x + side] for y, x in corners[best]])
        for plane in sample.planes[:5]
    )
    return Sample(planes), places[best]
