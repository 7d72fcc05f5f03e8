"""A picture's power spectrum, and how well "scene x blur + noise" explains it."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate.crops import Sample
from istadeblur.fourier import fast_grid, irfft2, rfft2

LARGEST = 120  # pixels across, of a shape
BINS = 32  # from zero to an octave's top frequency
LARGE_SAMPLE = 300_000  # pixels, enough to measure a fourth octave, where a wide blur shows
TRUST_FADE = 25  # pixels
OUTLIER = 0.5  # an error in log power beyond this counts less and less
FIT_STEPS, TRIAL_STEPS = 14, 5  # the latter, for a start to prove itself
SETTLED = 2e-3  # relative fall in the misfit
OVERSHOT = 0.1  # of the promised fall
LOOSE = 1e-6  # the stiffness of a number that only the data decide
NUDGE = 0.02  # pixels, for a derivative by a blur's own numbers
SCENE, GRAIN, FLOOR = range(3)  # the sources whose powers add up


@dataclass(frozen=True)
class Fit:
    misfit: float
    shape: Array  # the blur's own numbers
    terms: Array  # of the scene and the noise
    errors: Array  # in log power, at each frequency
    shares: Array  # of the power, for each source and frequency

    @property
    def scene(self) -> dict[str, float]:
        """What the blur left the scene to explain. The names follow the order of the terms."""
        slope, background, softness, *waves, walls = self.terms[3:11].tolist()
        return {
            "slope": slope,
            "background": background,
            "softness": softness,
            "slant": math.hypot(*waves[:2]),
            "walls": walls,
            "signal": float(self.shares[SCENE].mean()),
        }


class Spectrum:
    """The power of a sample's gradients, which is nearly flat for a sharp scene."""

    def __init__(self, sample: Sample) -> None:
        periods = [2 * BINS << n for n in range(4 if sample.values.size > LARGE_SAMPLE else 3)]
        self._reach = min(periods[-1], sample.side - 2)
        self.largest = min(LARGEST, sample.side // 3)
        self._octaves = [_octave(period, self._reach, period == periods[-1]) for period in periods]
        power = self._transform(_gradient_autocorrelation(sample, self._reach))
        self._log_power = np.log(np.maximum(power / (power.mean() or 1), 1e-9), dtype="f4")

        down, across = np.concatenate([octave.frequencies for octave in self._octaves], axis=1)
        on_axis = np.concatenate([octave.on_axis for octave in self._octaves])
        radius, angle = np.hypot(down, across), np.arctan2(down, across)
        self._white = 4 * np.add(np.sin(np.pi * down) ** 2, np.sin(np.pi * across) ** 2, dtype="f4")
        level = np.ones_like(radius)
        directions = [wave(turns * angle) for turns in (2, 4) for wave in (np.cos, np.sin)]
        # Each source's log power is a sum of terms: source, pattern, usual amount, stiffness.
        terms = [
            (SCENE, level, 0, LOOSE),
            (GRAIN, level, 0, LOOSE),  # noise that JPEG or demosaicing has smoothed
            (FLOOR, level, 0, LOOSE),  # white noise and rounding
            (SCENE, np.log(radius / 0.05), -0.3, 0.02),  # the power law
            (SCENE, np.exp(-((radius / 0.1) ** 2)), 0.3, 0.003),  # a soft background
            (SCENE, -self._white, 0.2, 0.02),  # sigma squared of a sharp photo's own softness
            *((SCENE, pattern, 0, 0.003) for pattern in directions),
            (SCENE, on_axis, 0, 1e-4),  # walls and horizons
            (GRAIN, on_axis, 0, 1e-4),  # JPEG's blocks
            (GRAIN, -(radius**2), 20, 5e-6),
        ]
        columns = map(np.array, zip(*terms, strict=True))
        self._sources, patterns, self._usual, self._stiffness = columns
        self._patterns = patterns.astype(np.float32)

    def fit(self, blur: Callable[[Array], Array], shape: Array, steps: int = FIT_STEPS) -> Fit:
        """Adjust scene, noise and `shape`, from which `blur` makes a PSF (Levenberg-Marquardt)."""
        gain = self._gain(blur(shape))
        best = self._evaluate(shape, self._first_terms(gain), gain)
        stiffness = np.append(self._stiffness, np.full(len(shape), LOOSE))
        damping = 1e-2
        for step in range(steps):
            slopes = [self._patterns * best.shares[self._sources]]
            for nudge in np.eye(len(shape)) * NUDGE:
                # The levels settle first, or they would drag the shape away from its start.
                nudged = self._gain(blur(best.shape + nudge)) if step > 1 else gain
                slopes.append(best.shares[[SCENE]] * np.log(nudged / gain) / NUDGE)
            jacobian = np.concatenate(slopes)
            weighted = jacobian / ((1 + (best.errors / OUTLIER) ** 2) * gain.size)
            curvature = weighted @ jacobian.T + np.diag(stiffness)
            strain = np.append(best.terms - self._usual, 0 * shape)
            pull = weighted @ best.errors - stiffness * strain
            for _ in range(4):
                brake = damping * np.diag(curvature.diagonal() + 100 * stiffness)
                stride = np.linalg.solve(curvature + brake, pull)
                terms, moved = np.split(stride, [len(best.terms)])
                new_gain = self._gain(blur(best.shape + moved)) if moved.any() else gain
                trial = self._evaluate(best.shape + moved, best.terms + terms, new_gain)
                if trial.misfit < best.misfit:
                    break
                damping *= 10
            # A stride that overshoots gains little too, though much was promised.
            settled = (
                max(best.misfit - trial.misfit, OVERSHOT * pull @ stride) < SETTLED * best.misfit
            )
            if trial.misfit < best.misfit:
                best, gain, damping = trial, new_gain, damping / 5
            if settled and step > 1:
                break
        return best

    @functools.cached_property
    def smooth(self) -> Fit:
        """With the best round Gaussian."""
        return self.best_fit(self.gaussian, [(0.7,), (2.0,), (self.largest / 16,)])

    def gaussian(self, sigmas: Array) -> psf.Psf:
        return psf.gaussian(tuple(np.clip(np.abs(sigmas), 0.1, self.largest / 6).tolist()))

    def best_fit(
        self, make: Callable[[Array], psf.Psf], starts: Sequence[tuple[float, ...]]
    ) -> Fit:
        def blur(shape: Array) -> Array:
            return make(shape).weights

        trials = [self.fit(blur, np.array(start, float), TRIAL_STEPS) for start in starts]
        return self.fit(blur, min(trials, key=lambda fit: fit.misfit).shape)

    def echoes(self, fit: Fit, reach: int) -> Array:
        """The cepstrum of what a fit left over. A blur with hard ends dips at its own length."""
        ripple = np.clip(fit.errors, -2 * OUTLIER, 2 * OUTLIER) * fit.shares[SCENE]
        ends = np.cumsum([octave.kept.sum() for octave in self._octaves])[:-1]
        parts = zip(self._octaves, np.split(ripple, ends), strict=True)
        cepstrum: Array = np.sum([octave.spread(part, reach) for octave, part in parts], axis=0)
        return cepstrum

    def _evaluate(self, shape: Array, terms: Array, gain: Array) -> Fit:
        amounts = terms * (self._sources == np.array([[SCENE], [GRAIN], [FLOOR]]))
        powers = np.exp(np.clip(amounts.astype(np.float32) @ self._patterns, -40, 40))
        powers[SCENE] *= gain
        powers[GRAIN:] *= self._white
        total = powers.sum(0)
        errors = self._log_power - np.log(total)
        misfit = OUTLIER**2 * np.log1p((errors / OUTLIER) ** 2).mean()
        misfit += self._stiffness @ (terms - self._usual) ** 2
        return Fit(float(misfit), shape, terms, errors, powers / total)

    def _first_terms(self, gain: Array) -> Array:
        terms: Array = self._usual.copy()
        terms[SCENE] = np.average(self._log_power - np.log(gain), weights=gain / self._white)
        terms[[GRAIN, FLOOR]] = np.quantile(self._log_power - np.log(self._white), [0.3, 0.05])
        return terms

    def _gain(self, weights: Array) -> Array:
        """A PSF's power spectrum, smoothed exactly as the picture's was."""
        reach = [min(length - 1, self._reach) for length in weights.shape]
        gain: Array = np.maximum(self._transform(_autocorrelation([weights], reach)), 1e-9)
        return gain.astype(np.float32)

    def _transform(self, autocorrelation: Array) -> Array:
        return np.concatenate([octave.power(autocorrelation) for octave in self._octaves])


class _Octave:
    """One ring of frequencies, computed from windowed lags (Blackman and Tukey)."""

    def __init__(self, period: int, reach: int, is_lowest: bool) -> None:
        lags = np.arange(-reach, reach + 1)
        down, across = (np.arange(-BINS, BINS) + 0.5) / period, (np.arange(BINS) + 0.5) / period
        grid = np.stack(np.meshgrid(down, across, indexing="ij"))
        lowest = 2 / reach if is_lowest else BINS / 2 / period
        self.kept = np.abs(grid).max(0) > lowest
        self.frequencies = grid[:, self.kept]
        self.on_axis = np.abs(self.frequencies).min(0) < 1 / period
        # Parzen's window, whose own spectrum is positive and falls quickly.
        out = np.minimum(np.abs(lags) / min(period, reach), 1)
        window = np.where(out < 0.5, 1 - 6 * out**2 * (1 - out), 2 * (1 - out) ** 3)
        angles = (2 * np.pi * np.outer(f, lags) for f in (down, across))
        self._waves = [window * np.stack([np.cos(each), np.sin(each)]) for each in angles]

    def power(self, autocorrelation: Array) -> Array:
        down, across = self._cut(autocorrelation.shape)
        power: Array = np.subtract(*(down @ (autocorrelation @ across.mT)))[self.kept]
        return power

    def spread(self, values: Array, reach: int) -> Array:
        """The adjoint of `power`."""
        down, across = self._cut((2 * reach + 1,) * 2)
        grid = np.zeros(self.kept.shape)
        grid[self.kept] = values
        lags: Array = np.subtract(*(down.mT @ grid @ across))
        return lags

    def _cut(self, shape: tuple[int, ...]) -> list[Array]:
        middle = self._waves[0].shape[-1] // 2
        pairs = zip(self._waves, shape, strict=True)
        return [waves[..., middle - n // 2 : middle + n // 2 + 1] for waves, n in pairs]


_octave = functools.lru_cache(16)(_Octave)


def _gradient_autocorrelation(sample: Sample, reach: int) -> Array:
    fade = np.outer(*(_fade(length - 1) for length in sample.values.shape[1:]))
    steps = []
    for part, trusted in zip(sample.values, sample.trusted, strict=True):
        trust = trusted[:-1, :-1].astype(np.float32)
        for _ in range(0 if trusted.all() else 2):
            trust = ndimage.uniform_filter(trust, TRUST_FADE)
        weights = trust**2 * fade
        steps += [(ahead - part[:-1, :-1]) * weights for ahead in (part[1:, :-1], part[:-1, 1:])]
    return _autocorrelation(steps, [reach, reach]).astype(np.float64)


def _fade(length: int) -> Array:
    """Falls to 0 over the outer eighths, so that the picture's cut does not pass for detail."""
    inward = np.minimum(4 - np.abs(np.linspace(-4, 4, length)), 1)
    fade: Array = np.sin(inward * np.pi / 2, dtype=np.float32) ** 2
    return fade


def _autocorrelation(parts: list[Array], reach: list[int]) -> Array:
    """Summed over the parts."""
    grid = fast_grid(tuple(np.add(parts[0].shape, reach).tolist()))
    spectra = (rfft2(part, grid) for part in parts)
    wrapped = irfft2(functools.reduce(np.add, (each * each.conj() for each in spectra)), grid)
    return wrapped[np.ix_(*(np.arange(-r, r + 1) for r in reach))]
