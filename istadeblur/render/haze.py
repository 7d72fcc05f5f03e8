"""The haze in a volume, from one solve of all of it on coarse pixels.

Each tile then takes its part of that as known light, and needs only the PSF's core.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from istadeblur.arrays import Array, Shape, Window, block_means
from istadeblur.budget import Budget
from istadeblur.imaging.blur import OPEN, Blur
from istadeblur.imaging.haze import Hazy, added, interpolated
from istadeblur.imaging.measured import resampled
from istadeblur.imaging.noise import Noise
from istadeblur.observe.observation import Index, Observation
from istadeblur.observe.sample import filled
from istadeblur.optim.operators import Convolution
from istadeblur.optim.priors.pointwise import L1
from istadeblur.optim.problem import Problem
from istadeblur.optim.solvers.multiplicative import emtv
from istadeblur.psf import Psf
from istadeblur.render.plan import Plan

_ITERATIONS = 30  # with more, a PSF that is a little wrong takes light from faint things
_OVERDRAWN = 0.005  # of the stack's light; the true PSF overdraws a tenth of this
_MOST_UNSEEN = 2  # the core's light over the part of it that falls in the stack
_BYTES_PER_SAMPLE = 70
_BAND = 64  # coarse rows that are read at once


class Haze(NamedTuple):
    glow: Array  # (channels, Z, Y, X) on coarse pixels, in working units
    step: int
    share: float  # of a point's light, that the PSF's core holds

    def within(self, ranges: list[range]) -> "Haze":
        """On the picture's own pixels."""
        planes, *wanted = ranges
        places = [(np.array(each) + 0.5) / self.step - 0.5 for each in wanted]
        return Haze(interpolated(self.glow[:, planes.start : planes.stop], *places), 1, self.share)


def cost(blur: Blur, shape: Shape, channels: int, times: int = 1) -> int:
    """The bytes that `find` takes, on pixels so many times coarser than the cone's."""
    if not isinstance(blur, Hazy):
        return 0
    axes = zip(shape[1:], blur.cone.shape[1:], strict=True)
    sides = [(n / blur.step + m / 2) / times + 2 for n, m in axes]
    return int(_BYTES_PER_SAMPLE * channels * (shape[0] + len(blur.cone) / 2) * math.prod(sides))


def find(observation: Observation, index: Index, plan: Plan, budget: Budget) -> Haze:
    blur, shape, noise, times = plan.blur, observation.shape(index), plan.noise, 1
    assert isinstance(blur, Hazy)
    while cost(blur, shape, observation.channels, times) > budget.free and times < max(shape):
        times += 1
    step, cone = times * blur.step, resampled(blur.cone, [1, times, times])
    core = resampled(blur.psf.weights, [1, step, step])
    observed, known = _binned(observation, index, plan, step)
    with fft.set_workers(budget.jobs):
        x, frame = _solved(observed, known, added(cone, blur.share * core), noise)
        glow, near = (Convolution(each, x.shape[1:]).forward(x)[:, *frame] for each in (cone, core))
    grain = noise.level / noise.level_scale(plan.units) * np.sqrt(noise.variance(observed)) / step
    light = np.maximum(observed - noise.floor, -grain)
    glow = glow.clip(0) * _strength(glow, light + grain)
    # The stack may lose the haze of things outside it, but must not gain light that it never saw.
    parts = light, np.minimum(glow, light + grain), x[:, *frame], near
    total, hazy, inside, seen = (max(float(np.sum(known * each)), 1e-30) for each in parts)
    return Haze(glow, step, max(blur.share, (1 - hazy / total) * min(inside / seen, _MOST_UNSEEN)))


def _solved(observed: Array, known: Array, psf: Array, noise: Noise) -> tuple[Array, Window]:
    """The specimen's light, with what lies around the stack; and where the stack is in that."""
    blur = Blur(Psf(psf / psf.sum(), "", ""))
    forward = blur.forward(known.shape[1:], OPEN, (0, 0, 0), [(True, True)] * 3, is_tight=True)
    margins = [(0, 0), *forward.margins]
    datafit = noise.datafit(np.pad(observed, margins), np.pad(known, margins))
    problem, start = Problem(forward.operator, datafit, L1, 0), np.pad(observed, margins, "edge")
    last = next(itertools.islice(emtv(problem, start, noise.floor, 0), _ITERATIONS, None))
    return (last.point.x - noise.floor) / float(psf.sum()), forward.frame


def _strength(glow: Array, light: Array) -> float:
    """The part of the cone that the stack bears out: no place can hold more haze than light.

    A field stop or a pinhole leaves less than the model has. An even glow may count as offset.
    """
    uneven, allowed = glow - glow.min(), _OVERDRAWN * light.sum()
    strengths = np.linspace(1, 0, 21).tolist()
    return float(next(s for s in strengths if np.sum((s * uneven - light).clip(0)) <= allowed))


def _binned(observation: Observation, index: Index, plan: Plan, step: int) -> tuple[Array, Array]:
    """The mean of each block, and the share of it that is known."""
    depth, height, width = observation.shape(index)
    shape = observation.channels, depth, -(-height // step), -(-width // step)
    sums, known = np.empty((2, *shape), np.float32)
    for z, top in itertools.product(range(depth), range(0, shape[2], _BAND)):
        window = (
            slice(z, z + 1),
            slice(top * step, min((top + _BAND) * step, height)),
            slice(0, width),
        )
        band = observation.read(index, window, plan.units)[:, 0]
        spare = [(0, 0), *((0, -n % step) for n in band.shape[1:])]
        band = np.pad(band, spare, constant_values=np.nan)
        sums[:, z, top : top + _BAND] = block_means(np.nan_to_num(band), step)
        known[:, z, top : top + _BAND] = block_means(np.isfinite(band), step)
    return filled(np.divide(sums, known, out=np.full_like(sums, np.nan), where=known > 0)), known
