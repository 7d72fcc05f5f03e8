"""A PSF from edges: a cartoon of the scene alternates with the PSF that blurs it as observed."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from istadeblur._jit.blind import strong_steps
from istadeblur.arrays import Array, Shape
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.periodic import (
    ground,
    margins_around,
    power,
    solve_psf,
    transfer,
)
from istadeblur.estimate.support import without_specks
from istadeblur.fourier import irfft2, rfft2
from istadeblur.optim.operators import roughness

# Squared steps are in units of the blurred picture's mean squared step.
USEFUL_STEP = 2.0  # weaker edges mislead the PSF more than they inform it
BUSY = 6.0  # a part with stronger steps counts no more, so that no highlight decides alone
LOUD = 5.0  # times the mean power; a frequency with more counts little more
PSF_STEPS = 10
PAPER, PAPER_WIDTH = 0.3, 1.5  # the pull to bare paper, over that on steps; ink's width, in PSFs


@dataclass(frozen=True)
class EdgeTracer:
    """Improves a PSF at one scale. training/fit_tracer.py prices each number."""

    first_step: float = 28.0  # that a cartoon admits as an edge, in the first of its rounds
    last_step: float = 2.0
    rounds: int = 5
    first_price: float = 2.5  # of an edge: the strongest come first
    last_price: float = 0.4
    alternations: int = 7
    momentum: float = 0.7
    ridge: float = 0.24  # spreads the PSF; with less, it tends to stay a point
    smoothing: float = 2e-4  # per pixel that the PSF covers: a faint one drowns in noise sooner
    on_paper: bool = False

    def __call__(self, crops: Sample, weights: Array, fineness: float) -> Array:
        cartoon, ahead = Cartoon(crops, weights.shape, self.on_paper), weights
        thresholds = np.geomspace(self.first_step, self.last_step, self.rounds)
        for price in np.geomspace(self.first_price, self.last_price, self.alternations).tolist():
            fitted = cartoon.fit_psf(ahead, price, thresholds, self.ridge, self.smoothing)
            previous, weights = weights, without_specks(fitted)
            ahead = np.maximum(weights + self.momentum * (weights - previous), 0)
            ahead /= ahead.sum()
        return weights


class Cartoon:
    """Crops on a periodic grid, whose margin and untrusted pixels follow the latest estimate."""

    def __init__(self, crops: Sample, psf_shape: Shape, on_paper: bool = False) -> None:
        margins, width = margins_around(crops.values.shape, psf_shape), max(psf_shape)
        self._observed = np.pad(crops.values / crops.typical_step(), margins, "edge")
        self.grid = self._observed.shape[1:]
        self._trusted = np.pad(crops.trusted, margins)
        inside = np.pad(np.ones_like(crops.trusted), margins)
        seamless = ndimage.uniform_filter(self._observed, (0, *psf_shape), mode="wrap")
        self._spectrum = rfft2(np.where(inside, self._observed, seamless))
        self._observed_steps = np.stack([np.roll(self._observed, -1, a) for a in (1, 2)])
        self._observed_steps -= self._observed
        self._trusted_steps = np.stack([np.roll(self._trusted, -1, a) for a in (1, 2)])
        self._trusted_steps &= self._trusted
        energy = np.sum(self._observed_steps**2 * self._trusted_steps, 0)
        self._say = (1 + ndimage.uniform_filter(energy, (0, width, width)) / BUSY) ** -0.5
        self._weighted_steps = self._observed_steps * self._say
        self._paper = -ground(-self._observed, int(PAPER_WIDTH * width)) if on_paper else None
        self._roughness = roughness(self.grid)
        self._steps = np.empty((2, *self._observed.shape), np.float32)
        self._gathered = np.empty_like(self._observed)

    def _sharpen(self, response: Array, price: float, thresholds: Array) -> Array:
        """A cartoon of the scene: least squares, plus `price` for each pixel that is an edge.

        This is the l0 problem of Xu, Zheng & Jia (2013), solved by admitting ever weaker edges. On
        paper, each pixel of ink has a price too (Pan, Hu, Su & Yang 2014).
        """
        gain, pulled_back = power(response), response.conj() * self._spectrum
        scene = pulled_back * _inverse(gain + 0.1 * price * self._roughness)
        held = self._roughness + PAPER * (self._paper is not None)
        for threshold in thresholds.tolist():
            image, coupling = irfft2(scene, self.grid), price / threshold
            strong_steps(image, threshold, self._steps, self._gathered)
            if self._paper is not None:
                is_ink = self._paper - image > threshold**0.5
                self._gathered += PAPER * np.where(is_ink, image, self._paper)
            scene = rfft2(self._gathered, scale=coupling)
            scene += pulled_back
            scene *= _inverse(gain + coupling * held)
        self.predicted = irfft2(response * scene, self.grid)
        self._spectrum = rfft2(np.where(self._trusted, self._observed, self.predicted))
        return irfft2(scene, self.grid)

    def fit_psf(
        self, start: Array, price: float, thresholds: Array, ridge: float, smoothing: float
    ) -> Array:
        """The non-negative PSF that best turns the cartoon's edges into the observed ones."""
        response = transfer(start, self.grid)
        total, cross = self._equations(self._sharpen(response, price, thresholds), response)
        if not total.any():
            return start
        # Or the few frequencies of a pattern would decide alone, and slow the steps at all others.
        evenly = 1 / (1 + total / (LOUD * total.mean()))
        total, cross, covered = total * evenly, cross * evenly, 1 / float(np.sum(start**2))
        total += total.mean() * (ridge + smoothing * covered * self._roughness)
        weights = solve_psf(total, cross, self.grid, start, PSF_STEPS)
        return weights / weights.sum() if weights.any() else start

    def _equations(self, cartoon: Array, response: Array) -> tuple[Array, Array]:
        """The curvature and the cross term of that fit."""
        strong_steps(cartoon, USEFUL_STEP, self._steps, self._gathered)
        edges = rfft2(self._steps * self._say)
        observed = irfft2(response * edges, self.grid)
        np.copyto(observed, self._weighted_steps, where=self._trusted_steps)
        conjugate = edges.conj()
        return (conjugate * edges).sum((0, 1)).real, (conjugate * rfft2(observed)).sum((0, 1))

    def costs(self, weights: Array, price: float, thresholds: Array) -> tuple[float, float]:
        """The mean squared step that this PSF's cartoon leaves unexplained, and its edges."""
        cartoon = self._sharpen(transfer(weights, self.grid), price, thresholds)
        strong_steps(cartoon, USEFUL_STEP, self._steps, self._gathered)
        left = self._observed_steps - [
            np.roll(self.predicted, -1, a) - self.predicted for a in (1, 2)
        ]
        count = max(self._trusted.sum(), 1)
        edges = np.sum(self._steps.any(0) & self._trusted)
        return float(np.sum((left * self._say) ** 2 * self._trusted_steps) / count), float(
            edges / count
        )


def _inverse(values: Array) -> Array:
    """As complex numbers, since NumPy multiplies mixed types slowly."""
    return np.reciprocal(values).astype(np.complex64)
