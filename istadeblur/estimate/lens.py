"""A lens that softens outward: an oval Gaussian that lies along the radius, and colour fringes.

Small patches each tell roughly how fast their spectrum falls, along the radius and around it. A
few numbers are fitted to all of them, which averages away what the scene itself adds.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from istadeblur.arrays import Array
from istadeblur.estimate.frame import Frame
from istadeblur.imaging.units import LUMA

SIDE, MOST_PATCHES = 48, 420
BANDS = np.geomspace(0.18, 2.9, 10)  # radians a pixel
SIGMAS = np.linspace(0, 1, 28) ** 1.3 * 7
SLOPE = 2.3  # of a scene's power law
SCATTER = 0.45  # of a band's log power about that law
SOFTER = 0.5  # a scene can make a patch softer than the lens does, but not sharper
CLEAR = 5.0  # log power above the noise, in the lowest bands, for a patch to count
SCENE_SIGMA = 0.6  # a sharp photo's own softness, which is left in
LEAST_GROWTH = 0.9  # of sigma towards the corners; less is not worth a field
# The log odds of a lens, which training/fit_lens.py fits; and the least that is acted on.
SIGN_WEIGHTS, SURE = (2.0, -7.58, -2.49, 4.64, 9.12, -1.14, -0.09, 3.95), 1.2
FEWEST = 6  # patches, to tell anything
LEAST_FRINGE, ALIKE = 0.35, 0.8  # pixels in a corner; how well a colour's edges must follow green's


@dataclass(frozen=True)
class Lens:
    centre: float  # sigma there
    growth: tuple[float, float]  # of sigma along the radius and around it, by the corners
    power: float  # of the radius
    signs: tuple[float, ...] = ()

    @property
    def is_clear(self) -> bool:
        """The frame shows this, and not a soft background."""
        return bool(self.signs and np.dot(self.signs, SIGN_WEIGHTS) > SURE)

    def sigmas(self, radius: Array | float) -> Array:
        """Along and around, with the scene's own softness."""
        return np.asarray(self.centre + np.power(radius, self.power)[..., None] * self.growth)

    def psf_at(self, down: float, across: float) -> Array:
        """The place is in half diagonals from the centre."""
        own = min(self.centre, SCENE_SIGMA) ** 2
        along, around = np.maximum(self.sigmas(math.hypot(down, across)) ** 2 - own, 0.01)
        half, angle = math.ceil(3.5 * self.sigmas(1).max()), math.atan2(down, across)
        y, x = np.mgrid[-half : half + 1, -half : half + 1]
        out, aside = (
            x * math.cos(angle) + y * math.sin(angle),
            y * math.cos(angle) - x * math.sin(angle),
        )
        weights = np.exp(-(out**2 / along + aside**2 / around) / 2)
        return np.asarray(weights / weights.sum())


def fit_lens(frame: Frame) -> Lens | None:
    """None if the picture is too small or too plain to tell."""
    patches, places = _patches(frame)
    if len(patches) < 4 * FEWEST:
        return None
    grey = np.einsum("c,ncyx->nyx", LUMA, patches) if patches.shape[1] == 3 else patches[:, 0]
    sigmas, weights = _sigmas(grey, places)
    radius = np.hypot(*places.T)
    if np.count_nonzero(weights.any(1)) < 4 * FEWEST:
        return None

    def lens(numbers: Array) -> Lens:
        return Lens(numbers[0], (numbers[1], numbers[2]), numbers[3])

    def errors(numbers: Array) -> Array:
        expected = lens(numbers).sigmas(radius)
        excess = np.log((sigmas + 0.5) / (expected + 0.5))
        return np.asarray(weights * excess * np.where(excess > 0, SOFTER, 1)).ravel()

    from scipy import optimize  # slow to import

    limits = [0, 0, 0, 1.5], [6, 8, 8, 4]
    fit = optimize.least_squares(errors, [0.7, 1, 1, 2], bounds=limits, loss="cauchy", f_scale=0.12)
    found = lens(fit.x)
    is_told = weights.min(1) > 0.3
    return replace(found, signs=_signs(found, sigmas[is_told], places[is_told]))


def _signs(lens: Lens, sigmas: Array, places: Array) -> tuple[float, ...]:
    """What tells a lens from a soft background: it softens evenly, and on to the very corners."""
    radius, logs = np.hypot(*places.T), np.log(sigmas + 0.5)
    excess = np.mean(logs - np.log(lens.sigmas(radius) + 0.5), 1)
    middle, outer = (radius > 0.25) & (radius < 0.65), radius > 0.55
    if min(middle.sum(), outer.sum()) < 2 * FEWEST or max(lens.growth) < LEAST_GROWTH:
        return ()
    return (
        math.log(max(lens.growth)),
        np.ptp(np.quantile(excess[middle], [0.1, 0.75])),
        np.ptp(np.quantile(excess[outer], [0.15, 0.6])),
        abs(np.median(np.diff(logs[outer]))),
        np.nan_to_num(np.corrcoef(radius[outer], logs[outer].mean(1) + 1e-6 * radius[outer])[0, 1]),
        lens.power,
        lens.centre,
        1,
    )


def _patches(frame: Frame) -> tuple[Array, Array]:
    """Those that are whole and unclipped, and their places."""
    step = max(math.sqrt(math.prod(frame.shape) / MOST_PATCHES), SIDE / 2)
    starts = [np.linspace(0, n - SIDE, int(n / step)).astype(int) for n in frame.shape]
    patches, places = [], []
    for top in starts[0] if min(frame.shape) >= 4 * SIDE else ():
        band = frame.read(slice(top, top + SIDE), slice(0, frame.shape[1]))
        for left in starts[1]:
            if ((patch := band[..., left : left + SIDE]) < frame.ceiling).all():
                patches.append(patch.copy())
                places.append((top, left))
    middles = np.reshape(places, (-1, 2)) + SIDE / 2 - np.divide(frame.shape, 2)
    return np.array(patches), middles / (math.hypot(*frame.shape) / 2)


def _sigmas(grey: Array, places: Array) -> tuple[Array, Array]:
    """For each patch, along the radius and around it: a sigma, and 0 to 1 for how clear it is."""
    taper = np.outer(*[np.hanning(SIDE)[1:]] * 2).astype(np.float32)
    steps = np.stack([np.diff(grey, axis=1)[..., 1:], np.diff(grey, axis=2)[:, 1:]])
    power = np.sum(np.abs(fft.rfft2(steps * taper, (SIDE, SIDE))) ** 2, 0).reshape(len(grey), -1)
    down, across = np.meshgrid(fft.fftfreq(SIDE), fft.rfftfreq(SIDE), indexing="ij")
    rough = 4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2).ravel()
    speed, angle = 2 * np.pi * np.hypot(down, across).ravel(), np.arctan2(down, across).ravel()
    power /= np.maximum(rough, 1e-9)
    bands = np.digitize(speed, BANDS)[:, None] == np.arange(1, len(BANDS))
    lobes = np.cos(angle - np.arctan2(*places.T)[:, None]) ** 2
    lobes = np.stack([lobes**6, (1 - lobes) ** 6], 1)
    powers = (lobes * power[:, None]) @ bands / (lobes @ bands) + 1e-20
    speeds = speed @ bands / bands.sum(0)
    # The quietest patches show the noise. Where even they hold scene, it is taken as level.
    noise = np.quantile(powers, 0.1, (0, 1)) * 1.3
    noise = np.minimum(noise, noise[-3])
    laws = speeds**-SLOPE * np.exp(-((SIGMAS[:, None] * speeds) ** 2))
    seen = np.log(powers)[:, :, None]
    level = np.mean(seen[..., :2] - np.log(laws[:, :2]), -1, keepdims=True)
    for _ in range(4):
        scene = np.exp(level) * laws + 1e-5 * powers[..., None, :1] * (speeds[0] / speeds) ** 2
        share, misfit = scene / (scene + noise), seen - np.log(scene + noise)
        level += np.sum(share * misfit, -1, keepdims=True) / (
            np.sum(share**2, -1, keepdims=True) + 0.1
        )
    cost = np.sum(np.log1p((misfit / SCATTER) ** 2 / 4), -1) * 2
    chance = np.exp(cost.min(-1, keepdims=True) - cost)
    clear = np.log(powers[..., :3] / noise[:3]).mean(-1)
    return chance @ SIGMAS / chance.sum(-1), np.clip(clear / CLEAR - 0.5, 0, 0.5) * 2


def fit_fringes(frame: Frame) -> tuple[float, float]:
    """How far red's and blue's edges lie outside green's, by Lucas and Kanade's step."""
    patches, places = _patches(frame)
    if patches.shape[1] != 3:
        return 0, 0
    radius = np.hypot(*places.T)
    down, across = (places / np.maximum(radius, 1e-9)[:, None]).T[..., None, None, None]

    def outward(images: Array) -> Array:
        """The slope along the radius, smoothed a little."""
        falling = images[..., 2:, 2:] - images[..., :-2, :-2]
        rising = images[..., :-2, 2:] - images[..., 2:, :-2]
        return np.asarray((down * (falling - rising) + across * (falling + rising)) / 4)

    slopes = outward(patches)
    bends, slopes = outward(slopes)[:, 1], slopes[..., 1:-1, 1:-1]
    products = np.einsum("ncyx,ndyx->ncd", slopes, slopes) + 1e-20
    growths = []
    for colour in (0, 2):
        gain = products[:, colour, 1] / products[:, 1, 1]
        is_alike = products[:, colour, 1] > ALIKE * np.sqrt(
            products[:, colour, colour] * products[:, 1, 1]
        )
        is_alike &= radius > 0.4
        lag = np.einsum("nyx,nyx->n", slopes[:, 1] - slopes[:, colour] / gain[:, None, None], bends)
        shifts = (lag / (np.sum(bends**2, (1, 2)) + 1e-20) / np.maximum(radius, 0.1))[is_alike]
        low, shift, high = (
            np.quantile(shifts, [0.25, 0.5, 0.75]) if len(shifts) > FEWEST else (0, 0, 0)
        )
        is_sure = abs(shift) > LEAST_FRINGE and low * high > 0
        growths.append(round(float(shift * is_sure / (math.hypot(*frame.shape) / 2)), 6))
    return growths[0], growths[1]
