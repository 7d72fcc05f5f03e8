"""Finding a picture's blur: gather candidates, and let one judge choose."""

import functools
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from istadeblur import psf
from istadeblur.arrays import Array
from istadeblur.budget import Budget
from istadeblur.cores import shared_out
from istadeblur.estimate import support
from istadeblur.estimate.frame import DOUBT, USELESS, Finding, Frame
from istadeblur.estimate.judge import FAMILIES, Candidate, Judge
from istadeblur.estimate.polish import polish
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.estimate.shake import LIGHTS, SCOUTS, Start, Trace, starts_for
from istadeblur.estimate.shapes import Shapes
from istadeblur.psf import Psf

SMALLEST_SIDE = 32  # pixels; a smaller picture is left as it is
NO_BLUR = 0.6  # a spread that changes nothing, even when its family was asked for
LEAST_SPREAD = 1.12  # pixels; sharp photos measure up to about this
SETTLED, DOUBTFUL = 0.88, 0.35  # the judge's shares: no search would beat this; this is in doubt
# That a picture is sharp: no shake is looked for; too little to say so when a blur comes close.
SURELY, EVEN_ODDS = 0.95, 0.5
CREDIBLE = 0.5  # a scout with this share tells the length; see training/fit_starts.py
UNLIT = -0.3  # a trace from lights that scores under this found none, at any length
REFINED = 2  # the best rough traces go on to finer scales
LEEWAY = 0.03  # a finer PSF is kept unless it scores so much less: each score has its own error
CLOSE = 0.15  # shares that differ by less leave the choice to other evidence
FULL_AMOUNT = 0.7  # keeping a little of the blur gains decibels, but leaves ghosts
OVEREXPOSED = 0.25  # with more clipped, its corners pass for error in a shape that is exact
MISFIT = (
    "This PSF does not seem to fit the picture, so only a part of the change is kept; "
    "leave out --psf to have the blur found."
)
UNTOLD = (
    "The picture looks blurred, but the blur could not be told, so it is left as it is; "
    "istadeblur preview shows some guesses to choose from by eye."
)


def find_blur(
    pyramid: Pyramid, family: str, families: Collection[str], largest: int | None, budget: Budget
) -> Finding:
    """Estimate the PSF within `family`; or if that is "auto", among `families` and no blur."""
    budget.tell("reading the spectrum", 0.1)
    if not (judge := judge_of(pyramid)):
        return Finding(psf.identity())
    search = _Search(judge, largest, budget)
    return search.any_blur(families) if family == "auto" else search.within(family)


def assess_blur(frame: Frame, given: Psf) -> Finding:
    """How to restore with a PSF that is given: just as if it had been found."""
    judge = judge_of(Pyramid(frame))
    if not judge or support.length(given.weights) > judge.pyramid.side / 2:
        return Finding(given)
    if given.family in FAMILIES and judge.pyramid[0].clipped.mean() > OVEREXPOSED:
        return Finding(given)
    finding = _finding(judge.weigh(given))
    return replace(finding, warnings=(MISFIT,)) if finding.amount < 1 else finding


def judge_of(pyramid: Pyramid) -> Judge | None:
    if pyramid.side < SMALLEST_SIDE:
        return None
    return Judge(pyramid) if np.ptp(pyramid[0].values) and pyramid[0].trusted.any() else None


def _finding(chosen: Candidate) -> Finding:
    if chosen.is_exact:
        return Finding(chosen.psf, share=chosen.share)
    amount = round(max(chosen.amount, 0.1), 1) if chosen.amount < FULL_AMOUNT else 1.0
    return Finding(
        chosen.psf, chosen.allowance, amount, chosen.is_linear, is_rough=True, share=chosen.share
    )


class _Search:
    def __init__(self, judge: Judge, largest: int | None, budget: Budget) -> None:
        self._judge, self._pyramid = judge, judge.pyramid
        self._largest, self._budget = largest, budget
        self._shapes = Shapes(judge.spectrum())

    def within(self, family: str) -> Finding:
        shapes, cut = self._shapes, self._largest
        makers: dict[str, Callable[[], Psf]] = {
            "gaussian": lambda: shapes.cut_gaussian(cut) if cut else self._gaussian(),
            "disk": shapes.disk,
            "motion": shapes.motion,
            "shake": lambda: self._shake().psf,
        }
        found = makers[family]()
        if support.spread(found.weights) < NO_BLUR:
            return Finding(psf.identity())
        return self._with_doubt(self._judge.weigh(found))

    def any_blur(self, families: Collection[str]) -> Finding:
        judge, shapes, octave = self._judge, self._shapes, self._pyramid.octaves
        weighed = self._blurs(shapes, self._gaussian, families)
        sharp = _sharp([judge.weigh(psf.identity()), *weighed])
        if octave and _share(weighed) < SETTLED:
            # What is sharp is sharp at every scale, and a phone's grain only at the finest.
            sharp = min(sharp, judge.weigh(psf.identity(), octave).share)
            coarse = Shapes(judge.spectrum(octave), 2**octave)
            gaussian = functools.partial(coarse.gaussian, self._pyramid.octave(octave))
            weighed += self._blurs(coarse, gaussian, {*families} - {"cut"})
        if "shake" in families and sharp < SURELY and _share(weighed) < SETTLED:
            shake = self._shake(max(sharp, _share(weighed)))
            if support.spread(shake.psf.weights) >= LEAST_SPREAD:
                weighed.append(shake)
        if weighed and (best := _warily_best(weighed)).is_of_use:
            return replace(self._with_doubt(best), rival=self._rival(best, weighed[-1]))
        is_blurred = sharp < (EVEN_ODDS if _share(weighed) > USELESS else DOUBTFUL)
        return Finding(psf.identity(), warnings=(UNTOLD,) if is_blurred else (), share=sharp)

    def _rival(self, best: Candidate, last: Candidate) -> Finding | None:
        is_close = last.is_of_use and last.share > best.share - CLOSE
        is_other = best.psf.family in ("gaussian", "disk") and last.psf.family == "shake"
        return self._with_doubt(last) if is_close and is_other else None

    def _blurs(
        self, shapes: Shapes, gaussian: Callable[[], Psf], families: Collection[str]
    ) -> list[Candidate]:
        makers = {"gaussian": gaussian, "disk": shapes.disk, "motion": shapes.motion}
        makers["cut"] = shapes.cut_gaussian
        found = shared_out(lambda name: makers[name](), filter(families.__contains__, makers))
        blurs = [each for each in found if support.spread(each.weights) >= LEAST_SPREAD]
        self._budget.tell("weighing simple blurs", 0.2)
        # Nothing beats the true PSF, so such ties go to the first, which is the simplest.
        weighed = self._judge.weigh_all(blurs)
        return [self._offered(replace(each, share=min(each.share, 1))) for each in weighed]

    def _offered(self, candidate: Candidate) -> Candidate:
        self._budget.offer(candidate.psf, candidate.share)
        return candidate

    def _with_doubt(self, chosen: Candidate) -> Finding:
        finding = _finding(chosen)
        return replace(finding, warnings=(DOUBT,)) if chosen.share < DOUBTFUL else finding

    def _gaussian(self) -> Psf:
        return self._shapes.gaussian(self._pyramid[0])

    def _shake(self, to_beat: float = 0) -> Candidate:
        def rough(start: Start) -> tuple[Trace, Candidate]:
            trace = Trace.rough(self._pyramid, start)
            return trace, self._weigh(trace.at_full_size())

        def traced(starts: list[Start], *span: float) -> dict[Start, tuple[Trace, Candidate]]:
            pairs = self._budget.map(rough, starts, "tracing camera shake", span)
            return dict(zip(starts, pairs, strict=True))

        self._budget.tell("tracing camera shake", 0.25)
        self._judge.prepare()
        starts = starts_for(self._pyramid.with_every_level(), self._largest)
        done = traced([start for start in starts if start in SCOUTS], 0.3, 0.45)
        rest = worth_trying(starts, {start: each for start, (_, each) in done.items()}, to_beat)
        done |= traced(rest, 0.45, 0.7)
        traces = sorted((done[s] for s in starts if s in done), key=lambda pair: -pair[1].share)
        refined = self._budget.map(
            lambda pair: self._refined(*pair), traces[:REFINED], "refining camera shake", (0.7, 0.9)
        )
        for each in *refined, *(rough for _, rough in traces[REFINED:]):
            self._offered(each)
        return _best(refined)

    def _refined(self, trace: Trace, kept: Candidate) -> Candidate:
        """Upward in scale, for as long as that does no harm. It keeps its best score."""

        def is_harmed(finer: Candidate) -> bool:
            return finer.share < min(mark, SETTLED) - LEEWAY

        mark = kept.share
        while mark > USELESS and trace.can_be_finer(self._pyramid):
            trace = trace.finer(self._pyramid)
            if is_harmed(finer := self._weigh(trace.at_full_size())):
                return replace(kept, share=mark)
            kept, mark = finer, max(mark, finer.share)
        if mark > USELESS and trace.level == 0:
            view = self._pyramid[0].viewed(as_light=kept.is_linear)
            room = self._largest or self._pyramid.side // 3
            polished = self._weigh(polish(view, kept.psf.weights, room))
            kept = kept if is_harmed(polished) else polished
        return replace(kept, share=max(mark, kept.share))

    def _weigh(self, weights: Array) -> Candidate:
        words = f"camera shake, {support.length(weights)} pixels"
        return self._judge.weigh(Psf(weights, "shake", words))


def worth_trying(
    starts: list[Start],
    scouted: dict[Start, Candidate],
    to_beat: float = 0,
    credible: float = CREDIBLE,
) -> list[Start]:
    """After the scouts. Each needless start is also a chance for the judge to err."""
    share = _share([*scouted.values()])
    if share >= SETTLED:
        return []
    rest = [start for start in starts if start not in scouted]
    if any(start.clue is LIGHTS and each.share < UNLIT for start, each in scouted.items()):
        rest = [start for start in rest if start.clue is not LIGHTS]
    if share > max(to_beat, credible):
        length = support.length(_best(scouted.values()).psf.weights)
        rest = [start for start in rest if start.suits(length)]
    return rest


def _share(candidates: list[Candidate]) -> float:
    return max((candidate.share for candidate in candidates), default=0)


def _sharp(candidates: list[Candidate]) -> float:
    return float(np.mean([candidate.sharp for candidate in candidates]))


def _warily_best(candidates: list[Candidate]) -> Candidate:
    """Which of a tie wins is chance, so any of them may show that the picture is sharp."""
    best = _best(candidates)
    tied = (each for each in candidates if each.share >= best.share - LEEWAY)
    return replace(best, sharp=max(each.sharp for each in tied))


def _best(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda each: each.share)
