"""A shake with roll: the camera's path gives every place its PSF.

A pose is a shift, and a small turn about the centre (Whyte, Sivic, Zisserman & Ponce 2010). A PSF
is traced in each of a few cells, a path is fitted to those, and that is polished on the picture.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from istadeblur import psf
from istadeblur.arrays import Array, Shape
from istadeblur.budget import Budget
from istadeblur.estimate import polish
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.path import POINTS, fitted_path, spots, ways
from istadeblur.estimate.periodic import transfer, unwrap
from istadeblur.estimate.pyramid import ZOOM, Pyramid
from istadeblur.estimate.shake import EDGES, Start, Trace
from istadeblur.fourier import fast_grid, irfft2, rfft2

STAGE = "looking for a roll"
TRACED_SIDE, LONGEST = 600, 22  # at most, where it is traced: the picture; the frame's one PSF
ROOM, CELLS, CELLS_ACROSS = 36, 12, 3  # pixels, for each trace
CROP_SIDE, CROPS, CROPS_ACROSS = 128, 20, 4
FINEST = 36  # pixels from a PSF's centre
_CORNERS = 0.6 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
WAVES, TIMES = 12, 128  # a polished path is a sum of cosines, drawn at so many times
ROUNDS, PACE, MOMENTUM, DAMPING = 24, 3, 0.7, 0.005
SUPPLE, STIFF, SLOW_WAVES = 0.01, 1.0, 3  # prices of the fastest wave; a steady start
SOFTNESS = 0.6  # the sigma of a lens; fitted, it comes out too small


@dataclass(frozen=True)
class Roll:
    waves: Array  # (WAVES, 3): of how far a corner turns, and of the shift down and across
    level: int
    softness: float = SOFTNESS
    stiffness: float = SUPPLE

    @classmethod
    def traced(cls, pyramid: Pyramid, length: int, as_light: bool, budget: Budget) -> "Roll":
        """`length` is that of the frame's one PSF."""
        zoom = max(pyramid.side / TRACED_SIDE, min(length / LONGEST, pyramid.side / ROOM / 8))
        level = max(math.ceil(math.log(zoom, ZOOM)), 2 * pyramid.octaves)
        whole, start = pyramid[level], Start(EDGES, ROOM, as_light)
        cells, places = _crops(whole, whole.side // CELLS_ACROSS, CELLS)
        traces = budget.map(
            lambda cell: Trace.rough(pyramid.of_part(cell), start).weights, cells, STAGE
        )
        return cls(np.linalg.lstsq(_cosines(POINTS), fitted_path(traces, places))[0], level)

    def steadied(self) -> "Roll":
        """A tremor may be the hand's or the tracer's, and polishing cannot tell."""
        is_slow = np.arange(WAVES)[:, None] < SLOW_WAVES
        return replace(self, waves=self.waves * is_slow, stiffness=STIFF)

    def polished(self, pyramid: Pyramid, as_light: bool) -> "Roll":
        """At the finest level that holds the whole frame, and where its PSFs are not too long."""
        spare = int(math.log(FINEST / self._reach(_CORNERS), ZOOM))
        level = max(self.level - max(spare, 0), 2 * pyramid.octaves)
        roll = replace(self, waves=self.waves * ZOOM ** (self.level - level), level=level)
        whole = pyramid[level].viewed(as_light=as_light)
        crops, places = _crops(whole, min(CROP_SIDE, whole.side // CROPS_ACROSS), CROPS)
        reach, speed = roll._reach(places) + 1, np.zeros_like(roll.waves)
        guess = polish.Guess(Sample.joined(crops), (2 * reach + 1,) * 2)
        for index in range(ROUNDS):
            psfs, slopes = roll._drawn(places, reach)
            guess.update(psfs, index)
            if index >= polish.WARM_ROUNDS:
                speed = MOMENTUM * speed + PACE * roll._step(guess, psfs, slopes)
                roll = replace(roll, waves=roll.waves + speed)
        return roll

    @property
    def turn(self) -> float:
        """How far the roll moves a corner, as a root mean square in the picture's pixels."""
        return float(ZOOM**self.level * np.linalg.norm(self.waves[:, 0]) / math.sqrt(2))

    def psfs(self, places: Array) -> Array:
        """At full size. Places are in half diagonals from the centre."""
        zoom = ZOOM**self.level
        full = Roll(zoom * self.waves, 0, zoom * self.softness)
        down, across = np.moveaxis(full._spread(places, full._reach(places))[0], 2, 0)
        drawn = np.float64(down.mT @ across) / TIMES
        return psf.trim(drawn * (drawn > 1e-3 * drawn.max((1, 2), keepdims=True)))

    def _spots(self, places: Array) -> Array:
        return spots(_cosines(TIMES) @ self.waves, places)

    def _reach(self, places: Array) -> int:
        return math.ceil(float(np.abs(self._spots(places)).max()) + 3 * self.softness)

    def _spread(self, places: Array, reach: int) -> tuple[Array, Array]:
        """(place, time, axis, pixel): each moment's light along each axis, and its slope."""
        offsets = np.float32(np.arange(-reach, reach + 1) - self._spots(places)[..., None])
        light = np.exp(-np.minimum(offsets**2 / (2 * self.softness**2), 40))
        light /= light.sum(-1, keepdims=True)
        slope = light * offsets / self.softness**2
        return light, slope - light * slope.sum(-1, keepdims=True)

    def _drawn(self, places: Array, reach: int) -> tuple[Array, Array]:
        """The PSFs; and their slopes by each wave and by their light."""
        light, slope = (each[:, None] for each in self._spread(places, reach))
        waves = np.float32(_cosines(TIMES).T[:, :, None] / TIMES)
        down = (slope[..., 0, :] * waves).mT @ light[..., 1, :]
        across = (light[..., 0, :] * waves).mT @ slope[..., 1, :]
        turning = np.einsum("pa,apwyx->pwyx", np.float32(ways(places)), [down, across])
        psfs = light[..., 0, :].mT @ light[..., 1, :] / TIMES
        return psfs[:, 0], np.concatenate([turning, down, across, psfs], 1)

    def _step(self, guess: polish.Guess, psfs: Array, slopes: Array) -> Array:
        """One damped Gauss-Newton step, in which fast waves have a price."""
        (curvature, cross), grid, shape = guess.equations(psfs), guess.grid, psfs.shape[1:]
        small = fast_grid(tuple(3 * n // 2 for n in shape))
        left = unwrap(irfft2(cross - curvature * transfer(psfs, grid), grid), shape)
        response = transfer(unwrap(irfft2(curvature, grid), small), small).real.clip(0)
        bent = irfft2(rfft2(slopes, small) * response[:, None], small)
        normal = np.tensordot(slopes, bent[..., : shape[0], : shape[1]], ([0, 2, 3],) * 2)
        usual = np.diag(normal)[:-1].mean() + 1e-20
        prices = usual * self.stiffness * np.r_[np.tile(np.linspace(0, 1, WAVES) ** 4, 3), 0]
        pull = np.tensordot(slopes, left, ([0, 2, 3], [0, 1, 2]))
        pull -= prices * np.r_[self.waves.T.ravel(), 0]
        *step, brighter = np.linalg.solve(normal + np.diag(prices + DAMPING * usual), pull)
        return np.asarray(np.reshape(step, (3, WAVES)).T * guess.takes(1 + float(brighter)))


def _cosines(times: int) -> Array:
    """None has a mean, so every PSF is centred."""
    moments = (np.arange(times) + 0.5) / times
    return np.asarray(np.cos(np.pi * np.outer(moments, np.arange(1, WAVES + 1))))


def places_of(corners: Array, side: int, shape: Shape) -> Array:
    """Of squares, in half diagonals from the centre."""
    return np.asarray((2 * corners + side - shape) / math.hypot(*shape))


def _crops(sample: Sample, side: int, count: int) -> tuple[list[Sample], Array]:
    """The livelier and farther ones of an even lattice, and their places."""
    shape: Shape = sample.values.shape[1:]
    starts = [np.linspace(0, n - side, round(1.1 * n / side)).astype(int) for n in shape]
    corners = np.array([(top, left) for top in starts[0] for left in starts[1]])
    places = places_of(corners, side, shape)
    edges = np.sqrt(sample.edge_strength[0])
    merits = np.array([edges[y : y + side, x : x + side].mean() for y, x in corners])
    best = np.argsort(-merits * (1 + np.hypot(*places.T)))[:count]
    return [sample.square(y, x, side) for y, x in corners[best]], places[best]
