"""One score for any PSF, and the test that tells a blurred picture from a sharp one."""

import math
from dataclasses import dataclass

import numpy as np

from istadeblur import psf
from istadeblur._jit.blind import step_energy
from istadeblur.arrays import Array
from istadeblur.estimate.periodic import Padded, power, transfer
from istadeblur.estimate.sharpness import edge_width
from istadeblur.estimate.spectrum import Spectrum
from istadeblur.estimate.support import long_axis, spread
from istadeblur.estimate.tiles import Sample
from istadeblur.psf import Psf

# What a family must gain, in log misfit, to pay for its freedom. A plain Gaussian pays nothing.
HANDICAPS = {"gaussian": 0.0, "disk": 0.02, "motion": 0.06, "cut": 0.12, "shake": 0.15}
PIXEL_HANDICAP = 2e-4  # for each pixel that a free-form PSF covers
CRISPNESS_WEIGHT, MOST_CRISPNESS = 3.0, 0.07
TILE_SIDE, TILE_PIXELS = 400, 330_000
RESTRAINT, SMOOTHING = 0.03, 0.25  # of the trial deconvolution, so that noise stays low
LEAST_SPREAD = 1.12  # pixels; sharp photos measure up to about this
SHARP_EDGE = 0.85  # sigma of the softest edges that sharp photos have
CLEAR_LEAD, CLEAR_SPREAD = 0.25, 1.8  # enough to overrule sharp edges, which a ghost image has too
POOR_FIT, HARMLESS_SPREAD = 0.095, 2.5  # an error in a smaller PSF hardly rings


@dataclass(frozen=True)
class Verdict:
    psf: Psf
    family: str
    misfit: float
    score: float  # lower is better


class Judge:
    """Scores PSFs by how they explain the spectrum, and by what they do to the edges."""

    def __init__(self, sample: Sample, spectrum: Spectrum, largest: int) -> None:
        self._sample, self._spectrum = sample, spectrum
        self._tiles = Padded(sample.tiles_for((1,), TILE_SIDE, TILE_PIXELS), (largest // 2,) * 2)
        self._observed = self._tiles.weigh(self._tiles.pixels, self._tiles.trust)
        self._crispness_as_is = self._crispness(psf.identity().weights)
        self.unblurred = self.score(psf.identity(), "gaussian")

    def score(self, candidate: Psf, family: str) -> Verdict:
        weights = candidate.weights
        misfit = self._spectrum.fit(lambda _: weights, np.zeros(0)).misfit
        crisper = np.clip(
            self._crispness(weights) - self._crispness_as_is, -MOST_CRISPNESS, MOST_CRISPNESS
        )
        handicap = HANDICAPS[family]
        if family == "shake":
            handicap += PIXEL_HANDICAP / float((weights**2).sum())
        score = math.log(misfit) + handicap - CRISPNESS_WEIGHT * float(crisper)
        return Verdict(candidate, family, misfit, score)

    def is_real(self, verdict: Verdict) -> bool:
        """Is this more than a sharp scene could account for?"""
        weights = verdict.psf.weights
        if self.unblurred.score - verdict.score > CLEAR_LEAD and spread(weights) > CLEAR_SPREAD:
            return True
        if spread(weights) < LEAST_SPREAD:
            return False
        return edge_width(self._sample, 1, long_axis(weights)) > SHARP_EDGE

    def is_doubtful(self, verdict: Verdict) -> bool:
        """Could a wrong PSF have scored as well, and would it do harm?"""
        is_close = self.unblurred.score - verdict.score < CLEAR_LEAD
        return (
            is_close and verdict.misfit > POOR_FIT and spread(verdict.psf.weights) > HARMLESS_SPREAD
        )

    def _crispness(self, weights: Array) -> float:
        """How unequal the steps are after a quick deconvolution.

        The right PSF gathers each edge into one strong step. A wrong one scatters it into
        ripples, even if its spectrum is right, as that of a PSF turned by half a circle is.
        """
        tiles, response = self._tiles, transfer(weights, self._tiles.grid)
        gain = np.exp(-SMOOTHING * tiles.roughness) / (
            power(response) + RESTRAINT * tiles.roughness
        )
        energy = step_energy(tiles.image(self._observed * (response.conj() * gain)))
        energy = energy[tiles.trust >= 0.7 * tiles.trust.max()] + 1e-12
        return math.log(math.sqrt(energy.mean()) / np.sqrt(energy).mean())
