"""One score for any PSF, and the test that tells a blurred picture from a sharp one."""

import math
from dataclasses import dataclass

import numpy as np

from istadeblur import psf
from istadeblur._jit.blind import step_energy
from istadeblur.arrays import Array
from istadeblur.estimate.blur.crops import Sample
from istadeblur.estimate.blur.periodic import Padded, power, transfer
from istadeblur.estimate.blur.sharpness import edge_width
from istadeblur.estimate.blur.spectrum import Spectrum
from istadeblur.estimate.blur.support import long_axis, spread
from istadeblur.psf import Psf

# What a family must gain, in log misfit, to pay for its freedom. A plain Gaussian pays nothing.
HANDICAPS = {"gaussian": 0.0, "disk": 0.02, "motion": 0.06, "cut": 0.12, "shake": 0.15}
PIXEL_HANDICAP = 2e-4  # for each pixel that a free-form PSF covers
CRISPNESS_WEIGHT, MOST_CRISPNESS = 3.0, 0.07
CROP_SIDE, CROP_PIXELS = 400, 330_000
RESTRAINT, SMOOTHING = 0.03, 0.25  # of the trial deconvolution, so that noise stays low
LEAST_SPREAD = 1.12  # pixels; sharp photos measure up to about this
SHARP_EDGE = 0.85  # sigma of the softest edges that sharp photos have
CLEAR_LEAD, CLEAR_SPREAD = 0.25, 1.8  # enough to overrule sharp edges, which a ghost image has too
POOR_FIT, HARMLESS_SPREAD = 0.095, 2.5  # an error in a smaller PSF hardly rings


@dataclass(frozen=True)
class Candidate:
    psf: Psf
    family: str
    misfit: float
    score: float  # lower is better


class Judge:
    """Scores PSFs by how they explain the spectrum, and by what they do to the edges."""

    def __init__(self, sample: Sample, spectrum: Spectrum, largest: int) -> None:
        self._sample, self._spectrum = sample, spectrum
        self._crops = Padded(sample.crops_for((1,), CROP_SIDE, CROP_PIXELS), (largest // 2,) * 2)
        self._observed = self._crops.weigh(self._crops.pixels, self._crops.trust)
        self._crispness_as_is = self._crispness(psf.identity().weights)
        self.unblurred = self.score(psf.identity(), "gaussian")

    def score(self, found: Psf, family: str) -> Candidate:
        weights = found.weights
        misfit = self._spectrum.fit(lambda _: weights, np.zeros(0)).misfit
        crisper = np.clip(
            self._crispness(weights) - self._crispness_as_is, -MOST_CRISPNESS, MOST_CRISPNESS
        )
        handicap = HANDICAPS[family]
        if family == "shake":
            handicap += PIXEL_HANDICAP / float((weights**2).sum())
        score = math.log(misfit) + handicap - CRISPNESS_WEIGHT * float(crisper)
        return Candidate(found, family, misfit, score)

    def is_real(self, candidate: Candidate) -> bool:
        """Is this more than a sharp scene could account for?"""
        weights = candidate.psf.weights
        if self.unblurred.score - candidate.score > CLEAR_LEAD and spread(weights) > CLEAR_SPREAD:
            return True
        if spread(weights) < LEAST_SPREAD:
            return False
        return edge_width(self._sample, 1, long_axis(weights)) > SHARP_EDGE

    def is_doubtful(self, candidate: Candidate) -> bool:
        """Could a wrong PSF have scored as well, and would it do harm?"""
        is_close = self.unblurred.score - candidate.score < CLEAR_LEAD
        return (
            is_close
            and candidate.misfit > POOR_FIT
            and spread(candidate.psf.weights) > HARMLESS_SPREAD
        )

    def _crispness(self, weights: Array) -> float:
        """How unequal the steps are after a quick deconvolution.

        The right PSF gathers each edge into one strong step. A wrong one scatters it into
        ripples, even if its spectrum is right, as that of a PSF turned by half a circle is.
        """
        crops, response = self._crops, transfer(weights, self._crops.grid)
        gain = np.exp(-SMOOTHING * crops.roughness) / (
            power(response) + RESTRAINT * crops.roughness
        )
        energy = step_energy(crops.image(self._observed * (response.conj() * gain)))
        energy = energy[crops.trust >= 0.7 * crops.trust.max()] + 1e-12
        return math.log(math.sqrt(energy.mean()) / np.sqrt(energy).mean())
