"""Refining a free-form PSF without favouring the one that it started from.

A cartoon made with a wrong PSF carries that PSF's errors, and so confirms it. Here a linear
deconvolution and an edge detector take turns, and each passes on only what it has added to its
input, as in approximate message passing. The PSF is fitted to that independent guess of the scene,
with most weight on the frequencies where a wrong PSF would show most.
"""

import numpy as np

from istadeblur._jit.blind import step_energy
from istadeblur.arrays import Array, Shape
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.periodic import Padded, pooled, power, solve_psf, transfer
from istadeblur.estimate.support import centred, heaviest_window, with_margin, without_specks

ROUNDS, WARM_ROUNDS, PSF_STEPS = 30, 3, 25
CROP_SIDE, CROP_PIXELS = 192, 130_000  # for a short PSF; both grow with a long one
GROWTH = 3  # pixels that the PSF may grow on each side
SOFTNESS = 0.4  # sigma of a sharp photo's edges, which is no part of the PSF
PACE, PSF_PACE = 0.3, 0.5  # shares of a full step; longer ones oscillate
PRICE = 1.0  # standard errors that a new weight must stand out by
ESTABLISHED = 0.02  # of the brightest weight; above it the price falls away
FIRST_NOISE, LEAST_NOISE = 0.1, 1e-3  # of the mean squared step
NEIGHBOUR = 0.2  # the share of each neighbour in a step's strength, along each axis
FREEDOM = 5  # independent numbers in that strength
LEVELS, KINDS = 128, 12  # of strength in a histogram, and of steps in the mixture that fits it
MOST_ECHO = 0.5  # beyond it, what is passed on grows from round to round
KEPT = 0.25  # the share of the first PSF in the result: the two err in different ways


def polish(sample: Sample, weights: Array, largest: int) -> Array:
    """Improve a PSF that is roughly right. It stays within `largest` pixels."""
    first = weights = heaviest_window(with_margin(weights, GROWTH), largest | 1)
    scene = Guess(sample.crops_for(weights.shape, CROP_SIDE, CROP_PIXELS), weights.shape)
    for index in range(ROUNDS):
        scene.update(weights, index)
        if index >= WARM_ROUNDS:
            weights = scene.fit_psf(weights)
    return centred(without_specks(KEPT * first + (1 - KEPT) * weights))


class Guess:
    """A guess at the sharp crops, and how far off it is at each frequency. Powers are of steps."""

    def __init__(self, crops: Sample, psf_shape: Shape) -> None:
        self._crops = Padded(crops, psf_shape)
        self.grid = self._crops.grid
        self._share = max(float(self._crops.trust.mean()), 1e-3)
        rough = self._crops.roughness
        self._softness = np.exp(-(SOFTNESS**2) * rough / 2)
        # The guess's error and the noise are each a mixture of three spectra.
        level = np.ones_like(rough)
        self._error_shapes = np.stack([level, 0.5 / np.sqrt(rough + 0.01), np.exp(-rough)])
        self._noise_shapes = np.stack([rough, rough * np.exp(-0.6 * rough), level])
        self._error_mix = np.array([2, 1, 1], np.float32)
        self._noise_mix = np.array([FIRST_NOISE, 0.01, 0.01], np.float32)
        self._guess = np.zeros((len(crops.values), *rough.shape), np.complex64)
        self._restored = self._guess.copy()

    def update(self, weights: Array, index: int) -> None:
        """Deconvolve, keep the edges of the result, and take what is new as the next guess."""
        crops = self._crops
        self._response = response = transfer(weights, crops.grid) * self._softness
        gain, predicted = power(response), response * self._restored
        # Where the picture is not trusted, the last restoration stands in for it.
        self._observed = predicted + crops.weigh(crops.pixels - crops.image(predicted), crops.trust)
        residual = self._observed - response * self._guess
        left = power(residual) if weights.ndim == 3 else power(residual).mean(0)
        self._error, noise = self._fit_powers(
            left, gain, max(FIRST_NOISE * 0.7**index, LEAST_NOISE)
        )
        self._precision = 1 / (gain * self._error + noise)

        boost = self._error * self._precision
        correction = residual * (response.conj() * boost)
        self._restored = self._guess + correction
        # Scaled to pass the scene at full strength on average, the result forgets the guess.
        passed = np.mean(gain * boost, (-2, -1), keepdims=True)
        unbiased = self._guess + correction * (1 / passed)
        lost = (gain * boost / passed - 1) ** 2 * self._error
        variance = np.mean(lost + gain * (boost / passed) ** 2 * noise, (-2, -1), keepdims=True)
        image = crops.image(unbiased)
        kept, echo = _shrinkage(step_energy(image) / variance, crops.trust > 0.5)
        news = (crops.weigh(image, kept) - echo * unbiased) * (1 / (1 - echo))
        self._guess += PACE * (news - self._guess)

    def fit_psf(self, weights: Array) -> Array:
        price = PRICE / (1 + weights / (ESTABLISHED * weights.max()))
        fitted = solve_psf(*self.equations(weights), self.grid, weights, PSF_STEPS, price)
        return without_specks(fitted) if self.takes(float(fitted.sum())) else weights

    def equations(self, weights: Array) -> tuple[Array, Array]:
        """Of one step of weighted least squares, from the guess to the observed crops."""
        crops = self._crops
        guess = crops.weigh(crops.image(self._guess), crops.trust)
        residual = self._observed - self._response * self._guess
        weight = self._precision * crops.roughness
        pull = weight * pooled(guess.conj() * residual, weights) * self._softness
        # The precision was made for this PSF, and must not be trusted far from it.
        brake = 2 * self._share * power(self._response) * (self._precision * self._error) ** 2
        curvature = pooled(weight * power(guess) + brake, weights) * self._softness**2 / PSF_PACE
        curvature[..., 0, 0] = curvature[..., 0, 1]  # steps say nothing of the mean
        return curvature, pull + curvature * self._response / self._softness

    def takes(self, light: float) -> bool:
        """Whether a fit with so much light is sound. If so, the guess takes on that factor."""
        if not 0.5 < light < 2:
            return False
        self._guess *= light
        self._restored *= light
        self._error_mix *= light**2
        return True

    def _fit_powers(self, residual: Array, gain: Array, least_noise: float) -> tuple[Array, Array]:
        """Split the residual's power into blurred error and noise, by multiplicative updates."""
        residual = residual * (self._crops.roughness / self._share)
        for _ in range(3):
            error = np.tensordot(self._error_mix, self._error_shapes, 1)
            precision = 1 / (gain * error + np.tensordot(self._noise_mix, self._noise_shapes, 1))
            pull = precision**2 * residual
            for mix, shapes, seen in (
                (self._error_mix, self._error_shapes, gain),
                (self._noise_mix, self._noise_shapes, 1),
            ):
                wanted, held = (
                    (each * seen).reshape(-1, *shapes.shape[1:]).sum(0)
                    for each in (pull, precision)
                )
                mix *= np.tensordot(shapes, wanted) / np.tensordot(shapes, held)
                mix += 1e-6
            self._noise_mix[0] = max(self._noise_mix[0], least_noise)
        error = np.tensordot(self._error_mix, self._error_shapes, 1)
        return error, np.tensordot(self._noise_mix, self._noise_shapes, 1)


def _shrinkage(energy: Array, counted: Array) -> tuple[Array, float]:
    """The expected share of each step that is scene, from its `energy` over the noise's.

    The scene's steps are a mixture of Gaussians, learned from their histogram. Also returns the
    echo: the mean derivative of a shrunk step by the step itself.
    """
    strength = energy
    for axis in (1, 2):
        sides = np.roll(strength, 1, axis) + np.roll(strength, -1, axis)
        strength = (1 - 2 * NEIGHBOUR) * strength + NEIGHBOUR * sides
    logarithm = np.log1p(strength)
    spacing = (float(logarithm.max()) + 1e-3) / (LEVELS - 1)
    level = (logarithm / spacing).astype(np.intp)
    strengths = np.expm1((np.arange(LEVELS) + 0.5) * spacing)
    histogram = np.bincount(level[counted], minlength=LEVELS) + 1e-9

    variances = 1 + np.append(0, np.geomspace(0.3, max(strengths[-1], 1), KINDS - 1))[:, None]
    surprise = FREEDOM / 2 * (np.log(variances) + strengths / variances)
    likelihood, shares = np.exp(surprise.min(0) - surprise), np.ones(KINDS)
    for _ in range(20):
        membership = shares[:, None] * likelihood
        membership /= membership.sum(0)
        shares = membership @ histogram / histogram.sum() + 1e-9
    kept = (membership * (1 - 1 / variances)).sum(0)
    own = np.bincount(level[counted], energy[counted], LEVELS) * (1 - 2 * NEIGHBOUR) ** 2
    echo = (kept @ histogram + np.gradient(kept, strengths) @ own) / histogram.sum()
    return kept.astype(np.float32)[level], min(float(echo), MOST_ECHO)
