"""Finding a picture's blur: gather candidates, and let one judge choose."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.estimate.blur import support
from istadeblur.estimate.blur.crops import Sample, read_sample
from istadeblur.estimate.blur.frame import Finding, Frame
from istadeblur.estimate.blur.judge import LEAST_SPREAD, Candidate, Judge
from istadeblur.estimate.blur.polish import polish
from istadeblur.estimate.blur.shake import FINEST, trace
from istadeblur.estimate.blur.shapes import Shapes
from istadeblur.estimate.blur.sharpness import has_sharp_part, without_scene_softness
from istadeblur.estimate.blur.spectrum import Spectrum
from istadeblur.psf import Psf

SMALLEST_SIDE = 32  # pixels; a smaller picture is left as it is
LARGEST = 120  # pixels across
SEARCH_SIZES = (LARGEST, 41, 15)  # a search finds a PSF best when it has little room to spare
NO_BLUR = 0.6  # a spread that changes nothing, even when its family was asked for
SETTLED_MISFIT, SETTLED_GAIN = 0.11, 1.7  # a shape this good leaves nothing for shake to explain
POLISH_ALLOWANCE = 0.2  # a traced PSF takes in some of the scene, which flatters its score
# These multiply lambda, for the error in an estimate.
CAUTIONS = {"gaussian": 1.1, "cut": 1.0, "disk": 1.0, "motion": 1.1, "shake": 2.0}
TRUE_DISK, MOST_DISK_CAUTION = 0.065, 4.0  # the misfit of an ideal disk; no lens makes one
DOUBTFUL_CAUTION = 3.0
DOUBT = (
    "The blur was hard to make out, so the picture is restored gently; try another family, "
    "such as --psf disk or shake, or --crop a part with clear edges."
)


def find_blur(
    frame: Frame, family: str, *, largest: int | None, jobs: int, on_stage: Callable[[str], None]
) -> Finding:
    """Estimate the PSF within `family`: auto, gaussian, disk, motion or shake."""
    if min(frame.shape) < SMALLEST_SIDE:
        return Finding(psf.identity())
    on_stage("reading the spectrum")
    sample = read_sample(frame)
    if not np.ptp(sample.values):
        return Finding(psf.identity())
    with ThreadPoolExecutor(jobs) as pool:
        search = _Search(sample, largest, pool, on_stage)
        return search.any_blur() if family == "auto" else search.within(family)


class _Search:
    def __init__(
        self, sample: Sample, largest: int | None, pool: Executor, on_stage: Callable[[str], None]
    ) -> None:
        self._sample, self._cut, self._pool, self._on_stage = sample, largest, pool, on_stage
        self._longest_shake = min(largest or LARGEST, sample.side // 4)
        spectrum, widest = Spectrum(sample), min(LARGEST, sample.side // 3)
        judge = pool.submit(Judge, sample, spectrum, widest)
        self._shapes = Shapes(spectrum, widest)
        self._judge = judge.result()

    def within(self, family: str) -> Finding:
        if family == "shake":
            found = self._polished(self._shake()).psf
        elif family == "gaussian":
            found = self._shapes.cut_gaussian(self._cut) if self._cut else self._gaussian()
        else:
            found = self._shapes.disk() if family == "disk" else self._shapes.motion()
        if support.spread(found.weights) < NO_BLUR:
            return Finding(psf.identity())
        return self._finding(self._judge.score(found, family))

    def any_blur(self) -> Finding:
        judge, shapes = self._judge, self._shapes
        makers: dict[str, Callable[[], Psf]] = {
            "gaussian": lambda: psf.gaussian(tuple(shapes.sigmas().tolist())),
            "disk": shapes.disk,
            "motion": shapes.motion,
            "cut": shapes.cut_gaussian,
        }
        candidates = list(self._pool.map(lambda name: judge.score(makers[name](), name), makers))
        plain, best = candidates[0], _best(candidates)
        if best.misfit > min(SETTLED_MISFIT, judge.unblurred.misfit / SETTLED_GAIN):
            candidates.append(self._shake())
        rivals = (v for v in candidates if v.score < plain.score and judge.is_real(v))
        best = _best([plain, *rivals])
        if best is plain:
            best = judge.score(self._gaussian(), "gaussian")
        weights = best.psf.weights
        if support.spread(weights) < LEAST_SPREAD or has_sharp_part(self._sample, weights):
            return Finding(psf.identity())
        return self._finding(self._polished(best) if best.family == "shake" else best)

    def _finding(self, candidate: Candidate) -> Finding:
        caution = CAUTIONS[candidate.family]
        if candidate.family == "disk":  # its rings of zeros amplify any error most
            caution *= min(max(candidate.misfit / TRUE_DISK, 1) ** 2, MOST_DISK_CAUTION)
        if self._judge.is_doubtful(candidate):
            return Finding(candidate.psf, caution * DOUBTFUL_CAUTION, (DOUBT,))
        return Finding(candidate.psf, caution)

    def _gaussian(self) -> Psf:
        sigmas = without_scene_softness(self._sample, self._shapes.sigmas())
        return psf.gaussian(tuple(sigmas.round(2).tolist()))

    def _shake(self) -> Candidate:
        self._on_stage("tracing camera shake")
        sizes = sorted({min(size, self._longest_shake) for size in SEARCH_SIZES}, reverse=True)
        return _best(self._pool.map(lambda size: self._score(trace(self._sample, size)), sizes))

    def _polished(self, traced: Candidate) -> Candidate:
        weights = traced.psf.weights
        if support.length(weights) > FINEST:
            return traced
        self._on_stage("refining camera shake")
        polished = self._score(polish(self._sample, weights, self._longest_shake))
        return polished if polished.score < traced.score + POLISH_ALLOWANCE else traced

    def _score(self, weights: Array) -> Candidate:
        words = f"camera shake, {support.length(weights)} pixels"
        return self._judge.score(Psf(weights, "shake", words), "shake")


def _best(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.score)
