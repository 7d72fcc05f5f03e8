"""One judge for every PSF: small networks that weigh the evidence. See training/fit_judge.py."""

import math
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from istadeblur.arrays import Array
from istadeblur.estimate import support
from istadeblur.estimate.evidence import LONGEST, Evidence, Measures
from istadeblur.estimate.frame import LEAST_ALLOWANCE, MOST_ALLOWANCE
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.spectrum import Spectrum
from istadeblur.networks.perceptron import answer, stored
from istadeblur.psf import Psf

WEIGHTS = Path(__file__).with_name("judge.npz")
SHORTEST = 9  # pixels that a PSF keeps when it is weighed on a reduced picture
FAMILIES = ("none", "gaussian", "disk", "motion")  # any other PSF is of free form


@dataclass(frozen=True)
class Candidate:
    """A PSF, and what the judge expects of it."""

    psf: Psf
    share: float  # of the true PSF's gain; for no blur, the chance that the picture is sharp
    amount: float  # of the change that is best kept
    linear_gain: float  # decibels, of restoring in linear light
    measures: Measures

    def misfit(self, tone: str) -> float:
        """The logarithm of how badly it explains the spectrum of the "stored" values or "light"."""
        return self.measures[f"{tone} misfit"] + self.measures[f"own {tone} misfit"]

    def allowance(self, usual: float) -> float:
        """The best lambda over the `usual` one, which is for an exact PSF and a contrast of 1."""
        [best] = predict(stored(WEIGHTS), "lambda", self.measures, math.log(max(usual, 1e-6)))
        return min(max(math.exp(best), LEAST_ALLOWANCE), MOST_ALLOWANCE)


class Judge:
    def __init__(self, pyramid: Pyramid) -> None:
        self.pyramid, self._lock = pyramid, threading.Lock()
        self._evidence: dict[int, Evidence] = {}
        self._spectra: dict[int, Spectrum] = {}

    def spectrum(self, octave: int = 0) -> Spectrum:
        if octave not in self._spectra:
            self._spectra[octave] = Spectrum(self.pyramid.octave(octave))
        return self._spectra[octave]

    def measure(self, psf: Psf, octave: int = 0) -> Measures:
        """At the scale where this blur lives: in a large photo, the finest ones hold only grain."""
        length = support.length(psf.weights)
        spare = min(int(math.log2(length / SHORTEST)), self.pyramid.octaves)
        octave = max(math.ceil(math.log2(length / LONGEST)), spare, octave)
        with self._lock:
            if octave not in self._evidence:
                sample, spectrum = self.pyramid.octave(octave), self.spectrum(octave)
                self._evidence[octave] = Evidence(sample, spectrum, self.pyramid.is_toned)
        weights = support.zoomed(psf.weights, 0.5**octave) if octave and length > 1 else psf.weights
        family = {name: float(psf.family == name) for name in FAMILIES}
        family["cut"] = float(psf.spec.count(":") == 2)
        return self._evidence[octave].measure(np.maximum(weights, 0)) | family

    def weigh(self, psf: Psf, octave: int = 0) -> Candidate:
        measures = self.measure(psf, octave)
        [share] = predict(stored(WEIGHTS), "psf", measures)
        amount, linear_gain = predict(stored(WEIGHTS), "solve", measures)
        return Candidate(psf, min(share, 1), amount, linear_gain, measures)


def predict(
    weights: dict[str, Array], network: str, measures: Measures, *more: float
) -> list[float]:
    values = np.clip([measures[name] for name in weights["names"]], *weights["range"])
    layers = weights[f"{network} in"], weights[f"{network} out"]
    return list(answer(np.append(values, more), *layers).tolist())
