"""One judge for every PSF: small networks that weigh the evidence. See training/fit_judge.py."""

import math
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from istadeblur.arrays import Array
from istadeblur.cores import shared_out
from istadeblur.estimate import support
from istadeblur.estimate.evidence import LONGEST, Evidence, Measures
from istadeblur.estimate.frame import LEAST_ALLOWANCE, MOST_ALLOWANCE, USELESS
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.spectrum import Spectrum
from istadeblur.networks.perceptron import answer, stored
from istadeblur.psf import Psf

WEIGHTS = Path(__file__).with_name("judge.npz")
SHORTEST = 9  # pixels that a PSF keeps when it is weighed on a reduced picture
LINEAR_LEAD = 0.25  # decibels; under this the judge is guessing, and stored values are safer
LIKELY = 0.65  # a share
FAMILIES = ("none", "gaussian", "disk", "motion")  # any other PSF is of free form


@dataclass(frozen=True)
class Candidate:
    """A PSF, and what the judge expects of it."""

    psf: Psf
    share: float  # of the true PSF's gain; for no blur, the chance that the picture is sharp
    sharp: float  # that chance, now that this PSF has been tried too
    amount: float  # of the change that is best kept
    is_linear: bool  # it is better restored in linear light
    is_exact: bool  # or with white noise and no allowance, as a test picture is
    measures: Measures

    @classmethod
    def of(cls, psf: Psf, measures: Measures, weights: dict[str, Array]) -> "Candidate":
        [share], [sharp] = (predict(weights, name, measures) for name in (expert_on(psf), "sharp"))
        amount, linear, exact = predict(weights, "solve", measures)
        if expert_on(psf) == "trace":  # a free form can please one network by chance
            share = min(share, 2 * amount - 1)  # the whole change gains nothing if half is best
        # An exact PSF gets no gate, so it must be likely, and have no zeros to ring at.
        is_exact = exact > 0 and share > LIKELY and bool(measures["gaussian"] > measures["cut"])
        return cls(psf, share, sharp, amount, linear > LINEAR_LEAD, is_exact, measures)

    @property
    def is_of_use(self) -> bool:
        """Harm to a sharp picture weighs as much as the whole gain on a blurred one."""
        return self.share > USELESS and self.share * (1 - self.sharp) > self.sharp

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
        length, octave = support.length(psf.weights), max(self._octave_for(psf), octave)
        weights = support.zoomed(psf.weights, 0.5**octave) if octave and length > 1 else psf.weights
        family = {name: float(psf.family == name) for name in FAMILIES}
        family["cut"] = float(psf.spec.count(":") == 2)
        # The reduced picture cannot show whether a trace is thin at full size.
        full = {"octave": float(octave), "width": -math.log(length * np.sum(psf.weights**2))}
        return self._evidence_at(octave).measure(np.maximum(weights, 0)) | family | full

    def weigh(self, psf: Psf, octave: int = 0) -> Candidate:
        return Candidate.of(psf, self.measure(psf, octave), stored(WEIGHTS))

    def weigh_all(self, psfs: list[Psf]) -> list[Candidate]:
        for each in psfs:  # first, so that all the cores can help
            self._evidence_at(self._octave_for(each))
        return shared_out(self.weigh, psfs)

    def prepare(self) -> None:
        """For a search for shake, whose copies of this process would each do so."""
        for octave in range(max(self.pyramid.octaves, int(self.pyramid.side > 3 * LONGEST)) + 1):
            self._evidence_at(octave)

    def _octave_for(self, psf: Psf) -> int:
        length = support.length(psf.weights)
        spare = min(int(math.log2(length / SHORTEST)), self.pyramid.octaves)
        return max(math.ceil(math.log2(length / LONGEST)), spare, 0)

    def _evidence_at(self, octave: int) -> Evidence:
        with self._lock:
            if octave not in self._evidence:
                sample, spectrum = self.pyramid.octave(octave), self.spectrum(octave)
                self._evidence[octave] = Evidence(sample, spectrum, self.pyramid.is_toned)
            return self._evidence[octave]


def expert_on(psf: Psf) -> str:
    """The network that gives its share."""
    return "sharp" if psf.is_identity else "shape" if psf.family in FAMILIES else "trace"


def predict(
    weights: dict[str, Array], network: str, measures: Measures, *more: float
) -> list[float]:
    values = np.clip([measures[name] for name in weights["names"]], *weights["range"])
    layers = weights[f"{network} in"], weights[f"{network} out"]
    return list(answer(np.append(values, more), *layers).tolist())
