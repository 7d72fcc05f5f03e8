"""A widefield PSF in two parts: its core, and the cone of light around that, which makes the haze.

The cone is as wide as the stack is deep, but smooth, so it is kept on coarser pixels.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from istadeblur.arrays import Array, Shape
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.measured import resampled
from istadeblur.imaging.objective import Objective
from istadeblur.psf import Psf

_CORE = 6, 11  # the core's reach in depth and across, in widths at half height
_LEAST_CORE = 2, 8  # voxels
_STEPS_PER_CORE = 4  # coarse pixels, of which half lie where the core fades into the cone
_WORTH_A_CONE = 1.5, 0.1  # a PSF reaches so many cores across, with this share of its light
_MOST_VOXELS = 2**24  # of the two parts put together again


@dataclass(frozen=True)
class Hazy(Blur):
    """`psf` is the core. A point in the middle of the stack leaves a light of 1 in the stack."""

    cone: Array = field(default_factory=lambda: np.zeros((1, 1, 1)))
    step: int = 1  # pixels to one of the cone's
    share: float = 1.0  # the core's light

    def whole(self) -> Array:
        """A huge one loses its rim."""
        most = math.isqrt(_MOST_VOXELS // len(self.cone)) // 2
        halves = [(n // 2, min(n // 2 * self.step, most)) for n in self.cone.shape[1:]]
        places = [centre + np.arange(-half, half + 1) / self.step for centre, half in halves]
        cone = interpolated(self.cone, *places) / self.step**2
        weights = added(cone, self.share * self.psf.weights)
        weights /= weights.sum()
        return weights


@dataclass(frozen=True)
class Widefield(Blur):
    """`psf` is cut off near its core, and the optics give the rest."""

    lens: Objective = field(kw_only=True)
    voxel: tuple[float, float, float] = field(kw_only=True)


def has_cone(blur: Blur) -> bool:
    weights = blur.psf.weights
    if weights.ndim != 3 or blur.factor > 1 or not blur.is_convolution:
        return False
    if isinstance(blur, Widefield):
        return len(weights) > 1
    reach = _reach(blur.psf)[1]
    near = weights[:, *middle(weights.shape[1:], (2 * reach + 1,) * 2)].sum()
    is_wide = max(weights.shape[1:]) // 2 > _WORTH_A_CONE[0] * reach
    return bool(is_wide and near < 1 - _WORTH_A_CONE[1])


def split(blur: Blur, stack: Shape) -> Hazy:
    """Of one that `has_cone`, for a stack of this shape."""
    deep, wide = _reach(blur.psf)
    deep, step = min(deep, stack[0] - 1), round(wide / _STEPS_PER_CORE)

    def in_core(z: Array, y: Array, x: Array) -> Array:
        fading = np.clip(2 * np.hypot(y, x) / (wide + 1) - 1, 0, 1)
        return np.asarray((abs(z) <= deep) * np.cos(np.pi / 2 * fading) ** 2)

    def in_cone(z: Array, y: Array, x: Array) -> Array:
        return 1 - in_core(z, y, x)

    if isinstance(blur, Widefield):
        lens, voxel = blur.lens, blur.voxel
        core = lens.light(voxel, (deep, wide, wide), 1, in_core)
        radius = lens.cone_radius(stack[0] * voxel[0])
        sides = [min(radius / d + wide, n) for d, n in zip(voxel[1:], stack[1:], strict=True)]
        half = stack[0] - 1, *(math.ceil(side / step) for side in sides)
        cone = lens.light(voxel, half, step, in_cone)
    else:
        weights = np.pad(blur.psf.weights, [(0, 1 - n % 2) for n in blur.psf.weights.shape])
        core = weights * in_core(*np.ogrid[*(slice(-(n // 2), n // 2 + 1) for n in weights.shape)])
        cone = resampled(weights - core, [1, step, step])
        core = core[middle(core.shape, (2 * deep + 1, 2 * wide + 1, 2 * wide + 1))]
    seen = core[middle(core.shape, stack)].sum()
    seen += cone[middle(cone.shape, (stack[0], *(-(-n // step) for n in stack[1:])))].sum()
    psf = replace(blur.psf, weights=core / core.sum())
    return Hazy(psf, 1, (cone / seen).astype(np.float32), step, float(core.sum() / seen))


def _reach(psf: Psf) -> tuple[int, int]:
    peaks = psf.weights.max((1, 2))
    deep, wide = _CORE[0] * int(np.sum(peaks > peaks.max() / 2)), _CORE[1] * psf.width
    return max(deep, _LEAST_CORE[0]), max(round(wide), _LEAST_CORE[1])


def middle(shape: Shape, size: Shape) -> tuple[slice, ...]:
    """So much of an array, or all of it, about its centre."""
    starts = [max(n // 2 - m // 2, 0) for n, m in zip(shape, size, strict=True)]
    return tuple(slice(start, start + m) for start, m in zip(starts, size, strict=True))


def added(*psfs: Array) -> Array:
    """With their centres in one place."""
    total = np.zeros(np.max([each.shape for each in psfs], 0).tolist())
    for each in psfs:
        total[middle(total.shape, each.shape)] += each
    return total


def interpolated(coarse: Array, rows: Array, columns: Array) -> Array:
    """Linearly, at these fractions of its last two axes; and level past its ends."""
    for axis, places in (-2, rows.clip(0)[:, None]), (-1, columns.clip(0)):
        before, past = places.astype(int).ravel(), (places % 1).astype(np.float32)
        low, high = (coarse.take(before + n, axis, mode="clip") for n in (0, 1))
        coarse = low + past * (high - low)
    return coarse
