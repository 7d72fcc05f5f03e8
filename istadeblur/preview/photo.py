"""One open picture: its plans, and any view of their results, as a draft or as it will be saved."""

import copy
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from istadeblur import storage
from istadeblur.budget import Budget
from istadeblur.files.picture import Picture
from istadeblur.files.read import matched_to
from istadeblur.imaging.blur import Blur
from istadeblur.observe import inputs
from istadeblur.observe.observation import Index, Layer, Observation
from istadeblur.observe.reduction import reduced
from istadeblur.preview.screen import Screen, View
from istadeblur.preview.tuning import Candidate, Flags
from istadeblur.render.plan import Plan
from istadeblur.render.solving import Assignment
from istadeblur.render.stages import Blend
from istadeblur.render.window import overlap, render
from istadeblur.restoration import Restoration, Setup, opened
from istadeblur.settings.request import Request

_DRAFT_PIXELS, _DRAFT_ITERATIONS = 750_000, 3  # a third of a second on one core
_REDUCED_PIXELS = 400_000  # reducing takes time too, and the blur shows less


class Rendered(NamedTuple):
    image: Image.Image
    view: View
    warnings: list[str] | None = None  # a draft has none


class Photo:
    def __init__(self, source: Path, request: Request, budget: Budget) -> None:
        self._whole, self._budget = opened(source, request, budget), budget
        picture, observation = inputs.make_observation(self._whole, request, self._load)
        self.screen = Screen(observation, picture.metadata.icc)
        self._searched, self._last = dict[str, Restoration](), dict[str, Restoration]()
        self._solved: dict[str, tuple[Layer, list[str]]] = {}  # the last whole result

    def _load(self, path: Path) -> Picture:
        return matched_to(self._whole.metadata, storage.load(path, replace(self._budget)))

    def _within(self, budget: Budget) -> Budget:
        return replace(budget, held=self._budget.held)

    def planned(self, flags: Flags, budget: Budget) -> Restoration:
        """Those of searches are kept, which took long; and of the others, the last."""
        known = self._searched | self._last
        if not (restoration := known.get(key := repr(flags))):
            setup = Setup.of(Request.of(dict(flags)))
            restoration = Restoration(setup, self._whole, self._load, self._within(budget))
            self._last = {key: restoration}
        return restoration

    def candidate(self, flags: Flags, budget: Budget, is_automatic: bool = False) -> Candidate:
        restoration = self.planned(flags, budget)
        if is_automatic:
            self._searched[repr(flags)] = restoration
        plans = [each.plan for each in restoration.assignments]
        if isinstance(flags.get("psf"), Path):  # a file does not say that it holds a shake
            plans = [replace(p, blur=Blur(replace(p.blur.psf, spec="shake"))) for p in plans]
        is_plain = self._is_as_stored(restoration) and not plans[1:]
        return Candidate(flags, plans, is_plain, restoration.assignments[0].region, is_automatic)

    def _is_as_stored(self, restoration: Restoration) -> bool:
        """A mosaic is solved as four smaller planes."""
        return restoration.observation.image.pixels.shape == restoration.picture.pixels.shape

    def is_solved(self, flags: Flags) -> bool:
        return repr(flags) in self._solved

    def result(self, flags: Flags, view: View, budget: Budget) -> Rendered:
        screen, restoration = self.screen, self.planned(flags, budget)
        is_whole = view.shape == (screen.height, screen.width) and not screen.planes[1:]
        solved = self._solved.get(repr(flags))
        if not solved and (is_whole or not self._is_as_stored(restoration)):
            self._solved, own = {}, copy.copy(restoration)
            own.budget = self._within(budget)
            outcome = own.solve()
            solved = Layer(own.pixels(outcome), outcome.output.full), outcome.warnings
            self._solved = {repr(flags): solved}
        if solved:
            return Rendered(screen.image(screen.cut(solved[0], view), view), view, solved[1])
        chosen = _for_plane(restoration, view.index)
        [index] = chosen[0].indices
        depth = [
            slice(z, z + 1)
            for z, at in zip(view.index, index, strict=True)
            if z is not None and at is None
        ]
        observation = replace(restoration.observation, reference=None)
        window = (*depth, *view.window)
        output = render(
            observation, chosen, restoration.target, self._within(budget), window
        ).output
        plane = output.read(tuple(at or 0 for at in index), (slice(None),) * 2)
        part = reduced(
            Layer(plane, output.full), (), tuple(slice(0, n) for n in view.shape), view.step
        )
        image = screen.image(part, view, is_volume=bool(depth))
        # What a window says of itself does not hold for the picture.
        return Rendered(
            image, view, [doubt for each in chosen for doubt in each.plan.reasons.warnings]
        )

    def draft(self, start: Candidate, plan: Plan, view: View, budget: Budget) -> Rendered | None:
        """A few steps of the solver alone, on few pixels, whatever the view's size."""
        if not start.is_plain or plan.blur.psf.weights.ndim > 2 or plan.blur.psf.is_identity:
            return None
        if start.region:
            if not (common := overlap(view.window, start.region)):
                return None
            view = replace(view, window=common)
        if (pixels := math.prod(view.shape)) > _DRAFT_PIXELS:
            view = replace(
                view, step=max(view.step, math.ceil(math.sqrt(pixels / _REDUCED_PIXELS)))
            )
        middle = tuple((part.start + part.stop) // 2 for part in view.window)
        plan = _hurried(plan, plan.blur.at(middle), view.step)
        part = Observation(self.screen.cut(self.screen.observation.image, view))
        target = storage.Target(np.dtype(np.float32))
        quick = replace(self._within(budget), scheduler=None)
        output = render(part, [Assignment(part, [()], plan)], target, quick, is_draft=True).output
        return Rendered(self.screen.image(output, view), view)


def _for_plane(restoration: Restoration, plane: Index) -> list[Assignment]:
    """Each with only the plane, or the volume that it lies in."""
    return [
        replace(each, indices=[index], observation=replace(each.observation, reference=None))
        for each in restoration.assignments
        for index in each.indices
        if all(at in (None, wanted) for at, wanted in zip(index, plane, strict=True))
    ]


def _hurried(plan: Plan, blur: Blur, step: int) -> Plan:
    """For a picture that is reduced `step` times, and whose noise is too."""
    blur = blur.zoomed(1 / step)
    method = replace(plan.method, is_convolution=True).limited(_DRAFT_ITERATIONS)
    stages = tuple(stage for stage in plan.stages if isinstance(stage, Blend))
    return replace(plan, blur=blur, lam=plan.lam / step, method=method, stages=stages, step=1)
