"""A PSF from pictures of points, which are stars or beads: find, sort out, align and average."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from istadeblur.arrays import Array, Shape, Window
from istadeblur.imaging.sky import ground_of_points
from istadeblur.observe.sample import filled, medians

_WIDEST = 8  # pixels; a wider point loses some of its wings to the ground while it is looked for
_DETECTED = 12  # deviations of the smoothed picture
_IN_CLUTTER = 1.5, 3, 4  # the two sigmas of a band that passes points, and deviations in that
_MOST_LOOKED_AT = 150  # in one block, from the brightest
_LOOK = 20  # pixels each way, within which a point must fall to half
_LEAST_FLANK = 0.05  # of the peak; a hot pixel or a cosmic ray has none on some axis
_RIVAL, _ALONE = 0.15, 2.5  # a neighbour with this share of the peak, within so many widths
_ALIKE = 1.3  # times the usual width, either way
_MISFIT = 2.5  # times the usual difference from the others; a clump has more
_HARMLESS_MISFIT = 0.03  # of the core
_STRAY = 4  # deviations, at which a value is taken for a neighbour's light
_CLEAR = 4  # deviations; fainter parts of the PSF are smoothed until they are as clear
_RIM = 0.6  # the quantile of the distance from a spot, past which its ground is measured
_LOBES = 3  # of the Lanczos kernel


@dataclass(frozen=True, eq=False)
class Spot:
    block: Array  # that holds it
    place: Array  # of its centre there, to a fraction of a voxel
    widths: Array  # at half of its height, in voxels
    height: float
    rivals: Array  # the places (y, x) of its bright neighbours
    is_clipped: bool

    @property
    def is_alone(self) -> bool:
        gaps = np.linalg.norm(self.rivals - self.place[-2:], axis=1)
        return not np.any(gaps < _ALONE * self.widths[-2:].max())


@dataclass(frozen=True)
class Average:
    weights: Array  # sums to 1
    used: list[Spot]
    error: float = 0.0  # of a weight, from noise and from whatever lies behind the spots

    @property
    def widths(self) -> Array:
        return widths_at_half(self.weights, tuple(n // 2 for n in self.weights.shape))


def find_spots(block: Array, white: float, is_cluttered: bool = False) -> list[Spot]:
    """In a plane or a volume, with NaN for what is missing. Values from `white` on are clipped.

    Among nebulae or a crowd of stars, only a narrow band of scales sets the brightest apart.
    """
    whole = filled(block[None])[0]
    flat = whole.max(0) if whole.ndim == 3 else whole
    if is_cluttered:
        fine, coarse, detected = _IN_CLUTTER
        excess = ndimage.gaussian_filter(flat, fine) - ndimage.gaussian_filter(flat, coarse)
    else:
        excess = ndimage.gaussian_filter(flat - ground_of_points(flat, _WIDEST), 1)
        detected = _DETECTED
    least = max(detected * deviation(excess), 1e-4 * excess.max())
    tops = ndimage.label((excess == ndimage.maximum_filter(excess, 3)) & (excess > least / 2))[0]
    firsts = np.unique(tops, return_index=True)[1][1:]  # a clipped top is one peak
    firsts = firsts[np.argsort(-excess.flat[firsts], kind="stable")]
    peaks, heights = np.transpose(np.unravel_index(firsts, flat.shape)), excess.flat[firsts]
    tree, spots = spatial.KDTree(peaks), []
    for number in np.flatnonzero(heights > least)[:_MOST_LOOKED_AT]:
        near = [n for n in tree.query_ball_point(peaks[number], 4 * _LOOK) if n != number]
        rivals = peaks[near][heights[near] > _RIVAL * heights[number]]
        if spot := _spot(block, peaks[number], rivals, white):
            spots.append(spot)
    return spots


def deviation(values: Array) -> float:
    """The standard deviation of the bulk of the values."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _spot(block: Array, peak: Array, rivals: Array, white: float) -> Spot | None:
    corner = np.maximum(peak - _LOOK, 0)
    part = block[..., corner[0] : peak[0] + _LOOK + 1, corner[1] : peak[1] + _LOOK + 1]
    y, x = peak - corner
    close = part[..., max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]
    if not np.isfinite(close).all():
        return None
    *depth, down, across = np.unravel_index(close.argmax(), close.shape)
    top = tuple(map(int, (*depth, max(y - 1, 0) + down, max(x - 1, 0) + across)))
    light = part - np.nanmedian(part[top[:-2]])
    widths = widths_at_half(light, top)
    if not np.isfinite(widths).all():
        return None
    lines = zip(_lines(light, top)[-2:], top[-2:], strict=True)
    flanks = [max(line[at - 1], line[at + 1]) for line, at in lines]
    if min(flanks) < _LEAST_FLANK * light[top]:
        return None
    place = _centre(np.nan_to_num(light), np.array(top, float), widths)
    place[-2:] += corner
    return Spot(block, place, widths, float(light[top]), rivals, bool(close.max() >= white))


def widths_at_half(light: Array, top: Shape) -> Array:
    """Along each axis through `top`; NaN where it does not fall to half."""

    def reach(line: Array) -> float:
        under = np.flatnonzero(line < line[0] / 2)
        if not under.size or not line[0] > 0:
            return math.nan
        last, first = line[under[0] - 1], line[under[0]]
        return float(under[0] - (line[0] / 2 - first) / (last - first))

    lines = zip(_lines(light, top), top, strict=True)
    return np.array([reach(line[at:]) + reach(line[at::-1]) for line, at in lines])


def _lines(light: Array, top: Window) -> list[Array]:
    return [light[*top[:axis], :, *top[axis + 1 :]] for axis in range(light.ndim)]


def _centre(light: Array, place: Array, widths: Array) -> Array:
    """The centroid under a Gaussian window that follows it, which neighbours hardly pull."""
    for _ in range(8):
        offsets = [np.arange(n) - at for n, at in zip(light.shape, place, strict=True)]
        windows = [np.exp(-2 * (each / w) ** 2) for each, w in zip(offsets, widths, strict=True)]
        sums = light
        for offset, window in zip(offsets, windows, strict=True):
            sums = np.tensordot(sums, [window, window * offset], (0, 1))
        moments = sums[tuple(np.eye(light.ndim, dtype=int))]
        place = place + np.clip(1.5 * moments / max(sums.flat[0], 1e-30), -0.5, 0.5)
    return place


def alike(spots: list[Spot]) -> list[Spot]:
    """Those that are whole, alone, and as wide as most; the brightest first."""
    clean = sorted((s for s in spots if s.is_alone and not s.is_clipped), key=lambda s: -s.height)
    if not clean:
        return []
    widths = np.log([spot.widths for spot in clean])
    # Faint spots are many, and their widths are rough. Of two, the narrower is more like a point.
    votes = np.sqrt([spot.height for spot in clean]).clip(
        max=math.sqrt(clean[len(clean) // 4].height)
    )
    usual = [np.quantile(each, 0.5, weights=votes, method="inverted_cdf") for each in widths.T]
    fits = np.abs(widths - usual).max(1) < math.log(_ALIKE)
    return [spot for spot, is_usual in zip(clean, fits, strict=True) if is_usual]


def average(spots: list[Spot], half: Shape) -> Average:
    """Of spots that are `alike`, out to `half` voxels each way."""
    widths = np.median([spot.widths for spot in spots], 0)
    grids = np.ogrid[tuple(slice(-n, n + 1) for n in half)]
    core = np.exp(-sum((grid / width) ** 2 for grid, width in zip(grids, widths, strict=True)))
    core = core * (core > 0.01)
    cuts = np.array([_cut_out(spot, half) for spot in spots])
    lights = np.array([np.nansum(cut * core) for cut in cuts]).clip(1e-30)
    space = tuple(range(1, cuts.ndim))
    cuts /= np.expand_dims(lights, space)
    usual = np.nan_to_num(medians(cuts, 0))
    misfits = np.sqrt(np.nansum(core * (cuts - usual) ** 2, space) / np.sum(core * usual**2))
    kept = misfits <= max(_MISFIT * np.median(misfits), _HARMLESS_MISFIT)
    cuts, lights = cuts[kept], lights[kept]

    noises = np.expand_dims([_noise(cut) for cut in cuts], space).clip(1e-9 * usual.max())
    errors = np.hypot(noises, _HARMLESS_MISFIT * usual)  # so bright spots weigh alike in the core
    known = np.isfinite(cuts)
    if len(cuts) > 2:
        known &= np.abs(cuts - usual) < _STRAY * np.hypot(errors, 3 * _HARMLESS_MISFIT * usual)
    trust = known / errors**2
    total = trust.sum(0).clip(1e-30)
    mean = np.sum(np.nan_to_num(cuts) * trust, 0) / total
    weights = _cleaned(mean, float(np.sum(noises**-2.0) ** -0.5))
    used = [spot for spot, keep in zip(spots, kept, strict=True) if keep]
    far = sum((grid / max(n, 1)) ** 2 for grid, n in zip(grids, half, strict=True)) > _RIM
    error = float(np.sqrt(np.mean(mean[far] ** 2)))
    return Average(weights / weights.sum(), used, error / float(weights.sum()))


def _cut_out(spot: Spot, half: Shape) -> Array:
    """Centred, and without its ground. NaN past the block, and nearer to a neighbour."""
    cut = spot.block
    for axis, (place, n) in reversed(list(enumerate(zip(spot.place, half, strict=True)))):
        index = np.arange(-n - _LOBES, n + _LOBES + 1) + round(place)
        cut = cut.take(index, axis, mode="clip")
    cut = cut.astype(np.float64)
    for axis, (place, n) in enumerate(zip(spot.place, half, strict=True)):
        away = np.arange(-_LOBES, _LOBES + 1) - (place - round(place))
        taps = np.sinc(away) * np.sinc(away / (_LOBES + 0.5))
        cut = ndimage.correlate1d(cut, taps / taps.sum(), axis)
        cut = cut.take(np.arange(2 * n + 1) + _LOBES, axis)
        at = np.arange(-n, n + 1) + place
        np.moveaxis(cut, axis, 0)[(at < -0.5) | (at > spot.block.shape[axis] - 0.5)] = np.nan
    y, x = np.ogrid[-half[-2] : half[-2] + 1, -half[-1] : half[-1] + 1]
    for down, across in spot.rivals - spot.place[-2:]:
        cut[..., np.hypot(y - down, x - across) < np.hypot(y, x)] = np.nan
    # The plane in focus has the least light far out.
    focus, away = cut[half[:-2]], np.hypot(y / half[-2], x / half[-1])
    if (known := np.isfinite(focus)).any():
        rim = known & (away >= np.quantile(away[known], _RIM))
        cut -= _tilted_ground(np.where(rim, focus, np.nan), y, x)
    return cut


def _tilted_ground(rim: Array, *offsets: Array) -> Array:
    """A plane through the values that are not NaN. Medians keep other stars out of it."""
    ground = np.zeros(rim.shape)
    for offset in np.broadcast_arrays(*offsets):
        sides = [np.isfinite(rim) & (sign * offset > offset.max() / 2) for sign in (-1, 1)]
        if all(side.any() for side in sides):
            low, high = (np.median([(rim - ground)[side], offset[side]], 1) for side in sides)
            ground += offset * (high[0] - low[0]) / (high[1] - low[1])
    return np.asarray(ground + np.nanmedian(rim - ground))


def _noise(cut: Array) -> float:
    """From steps of two pixels, since shifting makes neighbours alike."""
    steps = cut[..., 2:] - cut[..., :-2]
    return deviation(steps[np.isfinite(steps)]) / math.sqrt(2)


def _cleaned(mean: Array, noise: float) -> Array:
    """Cutting noise off at zero would leave a false halo, so faint parts are smoothed first."""
    clean = mean
    for sigma in (1, 2):
        smooth = ndimage.gaussian_filter(mean, sigma, mode="nearest", axes=(-2, -1))
        own = np.clip(smooth / (_CLEAR * noise), 0, 1) ** 2
        clean, noise = own * clean + (1 - own) * smooth, noise / (2 * math.sqrt(math.pi) * sigma)
    return np.asarray(np.maximum(clean, 0))
