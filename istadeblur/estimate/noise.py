"""How much of a picture is scene and how much is noise, at each frequency, given its PSF.

Patches differ in how busy they are, but share their noise. So the power of a patch is fitted as
(its own contrast) x (one scene spectrum) x |PSF|^2 + (one noise spectrum). The noise may fall with
frequency, as JPEG and demosaicing make it: a level read at the top would be far too low.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from istadeblur import psf as psfs
from istadeblur.arrays import Array, Shape
from istadeblur.observe.sample import filled

LEAST_NOISE = 1e-4  # of the contrast; float32 and a finite run cannot use cleaner data
_SLOPES = np.array([0, 2, 3, 4])  # of the scene's power laws: 0 is stars, and photos lie near 2.5
_SLOPE_SHARES = np.array([0.01, 0.3, 0.3, 0.1])  # to start from
_GRAINS = np.array([0, 0.4, 1.2])  # how fast each kind of noise falls; 0 is white
_CONTRASTS = 6  # groups of patches, from quiet to busy
# By the PSF's width. A small patch finds the flat places, where only noise is left.
_PATCH_SIDES = ((7, 16), (11, 32), (24, 48), (40, 64), (math.inf, 128))
_MOST_PATCHES = 256
_FEWEST_CLIPPED = 4  # pixels, to spoil a patch
_ROUNDS = 40  # the levels have settled by then
_PAPER = 0.3  # with fewer whole patches than this, the picture is print on clipped paper
_PAPER_NOISE = 1.5  # times the finest noise, which is all that such a picture can show
_CLEAR_OF_MEAN = 2.5  # times the lowest roughness; the taper leaks the mean below that
_LOW = 0.03  # the share of frequencies, from the lowest, that tell how busy a patch is
_STEPS = 0.7, 0.5  # the scene's mix and the contrasts multiply each other, so each goes part way
_LOBE = 16  # a power of the cosine, which makes a lobe about 30 degrees wide


@dataclass(frozen=True)
class Powers:
    """Mean powers at each frequency of a small grid."""

    observed: Array
    scene: Array  # before the blur
    noise: Array
    squared_mtf: Array  # |PSF|^2
    roughness: Array  # |gradient|^2

    @property
    def recovered(self) -> Array:
        """The share of each frequency that the best linear filter would keep."""
        signal = self.scene * self.squared_mtf
        share: Array = signal / (signal + self.noise)
        return share

    @property
    def noise_level(self) -> float:
        """The noise's standard deviation, were it all as it is where the scene fades into it."""
        fading = self.recovered * (1 - self.recovered)
        return math.sqrt(np.average(self.noise, weights=fading + 1e-30))

    @property
    def excess(self) -> float:
        """Observed over fitted amplitude where the scene has just faded. A poor PSF raises it."""
        ratio = self.observed / (self.scene * self.squared_mtf + self.noise)
        faded = self.recovered * (1 - self.recovered) ** 3
        return math.sqrt(np.average(ratio, weights=faded + 1e-30))

    def with_white_noise(self, level: float) -> "Powers":
        noise = np.full_like(self.noise, max(level, LEAST_NOISE) ** 2)
        return replace(self, noise=noise, observed=self.scene * self.squared_mtf + noise)


def measure(
    crops: list[Array], clipped: list[Array], psf: Array, least_noise: float
) -> Powers | None:
    """`crops` are grey, with NaN where nothing is known. None if there is too little to go on."""
    shape = _patch_shape(crops[0].shape, psf.shape)
    taper = np.asarray(math.prod(np.ix_(*(np.hanning(n + 2)[1:-1] for n in shape))))
    taper /= np.linalg.norm(taper)
    patches = _patches(crops, shape)
    # Clipping makes sharp corners that no blur explains. On white paper, most patches have them.
    is_whole = _patches(clipped, shape).reshape(len(patches), -1).sum(1) < _FEWEST_CLIPPED
    is_paper = is_whole.mean() < _PAPER
    powers = _patch_powers(patches if is_paper else patches[is_whole], taper.astype(np.float32))
    steps = _steps(shape)
    roughness = np.sum(steps**2, 0)
    usable = roughness > _CLEAR_OF_MEAN * roughness[roughness > 0].min(initial=np.inf)
    if powers is None or usable.sum() < 8 or not powers[:, usable].any():
        return None
    squared_mtf = _squared_mtf(psf, taper, roughness[usable].min())[usable] * roughness[usable]
    spectrum = _fit(powers[:, usable], np.maximum(squared_mtf, 1e-14), steps[:, usable])
    if is_paper and (most := _PAPER_NOISE * _finest_noise(crops, clipped)) < spectrum.noise_level:
        spectrum = spectrum.with_white_noise(max(most, least_noise))
    return replace(spectrum, noise=np.maximum(spectrum.noise, least_noise**2))


def _finest_noise(crops: list[Array], clipped: list[Array]) -> float:
    """The noise that second differences along both axes show, between the clipped pixels."""
    known = [np.where(lost, np.nan, crop) for crop, lost in zip(crops, clipped, strict=True)]
    ripples = np.concatenate([np.diff(np.diff(crop, 2, -1), 2, -2).ravel() for crop in known])
    ripples = np.abs(ripples[np.isfinite(ripples)])
    return float(np.median(ripples)) / (6 * 0.6745) if ripples.size > 30 else math.inf


def _squared_mtf(psf: Array, taper: Array, lowest: float) -> Array:
    """|PSF|^2 / roughness as a patch sees it: the taper blurs a spectrum, and fills its zeros."""
    fine = tuple(2 * n for n in taper.shape)
    response = np.abs(fft.rfftn(psfs.wrap(psf, fine))) ** 2
    response /= np.maximum(np.sum(_steps(fine) ** 2, 0), lowest / 4).reshape(response.shape)
    lags = fft.irfftn(np.abs(fft.rfftn(taper, fine)) ** 2, fine)
    blurred: Array = fft.rfftn(fft.irfftn(response, fine) * lags).real
    return blurred[(slice(None, None, 2),) * psf.ndim].ravel()


def _fit(powers: Array, squared_mtf: Array, steps: Array) -> Powers:
    """Maximise Whittle's likelihood by multiplicative updates, which keep all powers positive."""
    roughness = np.sum(steps**2, 0)
    low = roughness <= np.quantile(roughness, _LOW)
    busyness = powers[:, low] @ roughness[low]
    order = np.argsort(busyness)
    order = order[busyness[order] >= 1e-9 * busyness.mean()]  # clipped patches have no noise
    groups = np.array_split(order, min(_CONTRASTS, len(order)))
    power = np.array([powers[group].mean(0, dtype=np.float64) for group in groups]) + 1e-16
    observed = power.mean(0)

    lobes = _lobes(steps / np.sqrt(roughness))
    laws = (roughness ** (-_SLOPES[:, None, None] / 2) * lobes).reshape(-1, roughness.size)
    signals, grains = laws * squared_mtf, np.exp(-np.outer(_GRAINS, roughness))
    mix = np.repeat(_SLOPE_SHARES, len(lobes)) / len(lobes)
    mix *= observed[low].sum() / (signals[:, low].sum(1) + 1e-30)
    contrasts = power[:, low].sum(1) / observed[low].sum()
    levels = np.quantile(observed, 0.1) * np.where(_GRAINS, 0.3, 1)
    for _ in range(_ROUNDS):
        signal = mix @ signals
        trust = 1 / (np.outer(contrasts, signal) + levels @ grains)
        pull = trust * trust * power
        levels *= (grains @ pull.sum(0)) / (grains @ trust.sum(0))
        wanted = signals @ (contrasts @ pull) / (signals @ (contrasts @ trust) + 1e-30)
        mix *= wanted ** _STEPS[0]
        contrasts *= ((pull @ signal) / (trust @ signal)) ** _STEPS[1]
    return Powers(
        observed, contrasts.mean() * (mix @ laws), levels @ grains, squared_mtf, roughness
    )


def _lobes(directions: Array) -> Array:
    """All directions alike, and a lobe around each axis and diagonal: scenes have a grain."""
    ways = [w for w in itertools.product((-1, 0, 1), repeat=len(directions)) if w > (0,) * len(w)]
    cosines = (ways / np.linalg.norm(ways, axis=1, keepdims=True)) @ directions
    return np.vstack([np.ones(directions.shape[1]), cosines**_LOBE])


def _patch_shape(shape: Shape, psf_shape: Shape) -> Shape:
    if len(shape) == 3:
        return tuple(min(n, side) for n, side in zip(shape, (16, 32, 32), strict=True))
    side = next(side for widest, side in _PATCH_SIDES if max(psf_shape) <= widest)
    return tuple(min(n, side) for n in shape)


def _patches(crops: list[Array], shape: Shape) -> Array:
    """A stack of half-overlapping patches."""
    patches = [
        crop[tuple(slice(a, a + side) for a, side in zip(corner, shape, strict=True))]
        for crop in crops
        for corner in itertools.product(
            *(
                np.linspace(0, n - side, -(-2 * n // side) - 1).astype(int)
                for n, side in zip(crop.shape, shape, strict=True)
            )
        )
    ]
    return np.array(patches[:: -(-len(patches) // _MOST_PATCHES)])


def _patch_powers(stack: Array, taper: Array) -> Array | None:
    """The periodograms of patches, without those that have many holes."""
    space = tuple(range(1, stack.ndim))
    holes = np.isnan(stack).mean(space)
    if holes.min() == 1:
        return None
    stack = filled(stack[holes <= np.quantile(holes[holes < 1], 0.5)])
    stack -= np.sum(stack * taper**2, space, keepdims=True)
    powers: Array = np.abs(fft.rfftn(stack * taper, axes=space)) ** 2
    return powers.reshape(len(stack), -1)


def _steps(shape: Shape) -> Array:
    """The response of a difference along each axis, at each frequency of a real FFT."""
    frequencies = np.meshgrid(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]), indexing="ij")
    return 2 * np.sin(np.pi * np.reshape(frequencies, (len(shape), -1)))
