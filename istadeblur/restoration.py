"""One picture's way from a file or an array to a result: observe, estimate, decide, render."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from istadeblur import colours, mosaic, storage
from istadeblur.arrays import Pixels
from istadeblur.budget import Budget
from istadeblur.decide.planning import decide, with_lambda
from istadeblur.decide.recipes import RECIPES
from istadeblur.errors import InputError
from istadeblur.estimate.blind import estimate_blur, typical_part
from istadeblur.estimate.given import GivenBlur, given_blur
from istadeblur.estimate.optics import copied_channels, optical_blur, stated_blur
from istadeblur.estimate.spectra import measure_spectra
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import Picture
from istadeblur.files.provenance import with_restorer
from istadeblur.files.read import matched_to
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.field import Field
from istadeblur.methods.method import Method, method_for
from istadeblur.observe import inputs
from istadeblur.observe.measurements import observe
from istadeblur.observe.observation import Index, Observation
from istadeblur.observe.screening import is_mosaic, screen
from istadeblur.optim.problem import UNBOUNDED
from istadeblur.render.solving import Assignment, Outcome
from istadeblur.render.stages import KeepSharp
from istadeblur.render.verdict import backed_off
from istadeblur.render.window import render
from istadeblur.settings.request import Request

_RETREATS = 2  # how often lambda may be raised when a result rings


@dataclass(frozen=True)
class Setup:
    """What all the inputs of a request share. Bad options end here."""

    request: Request
    method: Method
    given: GivenBlur | None  # None: to be estimated
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, request: Request) -> "Setup":
        given = given_blur(request.psf, request.factor, Budget.of(request.resources).memory)
        method = method_for(request, not given or given.blurs[0].is_convolution)
        given = given or optical_blur(request.psf, request.blur, request.factor)
        return cls(request, method, given, given.warnings if given else ())


def opened(source: Path, request: Request, budget: Budget) -> Picture:
    whole = storage.load(source, budget, request.factor, request.region.series)
    return inputs.with_axes(with_restorer(whole, source), request.region.axes)


class Restoration:
    """Making one opens and plans. `destination` is the file that the result is meant for."""

    def __init__(
        self,
        setup: Setup,
        whole: Picture,
        load: inputs.Loader,
        budget: Budget,
        destination: Path | None = None,
    ) -> None:
        self._given, self.request, self.budget = setup.given, setup.request, budget
        picture, observation = inputs.make_observation(whole, self.request, load)
        psf = setup.given.blurs[0].psf if setup.given and setup.given.blurs else None
        self._mosaic = None
        if is_mosaic(observation, psf, picture.mosaic_side):
            budget.held += 2 * picture.header.nbytes  # its four planes, and the result joined
            observation, self._given, self._mosaic = mosaic.split(
                observation, self.request, self._given
            )
        self.observation, doubts = screen(observation, self.request, psf)
        listed = setup.given.blurs[1:] if setup.given else ()
        self._is_parted = False
        if (listed or self.request.by_channel) and colours.can_part(observation):
            self._part(colours.parted(self.observation))
        if isinstance(whole.pixels, DiskArray) and picture is not whole:
            budget.held += picture.header.nbytes
        self.picture = picture.resampled(factor=self.request.factor)
        target, self.losses = storage.target_for(
            self.picture, self.request.region.depth, destination
        )
        self._warnings = [*picture.warnings, *setup.warnings, *doubts, *self.losses]
        by_region = [each for marked in observation.regions for each in self._in_region(marked)]
        self.assignments = by_region or self._by_channel(self.observation, self.request)
        if not by_region:
            self._part_stars()
        # A photo clips as its sensor did.
        is_measurement = not RECIPES[self.assignments[0].plan.reasons.kind.name].sought.is_photo
        self.target = replace(target, may_widen=target.may_widen and is_measurement)

    @classmethod
    def of_file(
        cls, setup: Setup, source: Path, budget: Budget, destination: Path | None = None
    ) -> "Restoration":
        budget.tell("reading", 0)
        whole = opened(source, setup.request, budget)

        def load(path: Path) -> Picture:
            return matched_to(whole.metadata, storage.load(path, budget))

        return cls(setup, whole, load, budget, destination)

    def _assign(
        self, observation: Observation, indices: list[Index], given: Blur | None, request: Request
    ) -> Assignment:
        measured = observe(observation, indices, request, given.psf if given else None)
        observation = replace(observation, glints=measured.glints)
        sought = RECIPES[measured.kind.name].sought
        with fft.set_workers(self.budget.jobs):  # for what runs in this thread alone
            finding = estimate_blur(observation, measured, request, sought, given, self.budget)
        plan = decide(request, measured, finding)
        if not plan.is_exact:
            self.budget.tell("measuring the noise", 0)
            part, blur = typical_part(observation, measured, plan.blur)
            keeps_sharp = plan.has(KeepSharp)
            spectra = measure_spectra(part, indices, blur, plan.noise, plan.units, keeps_sharp)
            plan = with_lambda(plan, measured, finding, spectra)
        return Assignment(observation, indices, plan)

    def _by_channel(self, observation: Observation, request: Request) -> list[Assignment]:
        given, doubts = (self._given, ()) if self._given else stated_blur(observation, request)
        self._warnings += doubts
        blurs = given.on(observation) if given else []
        volume = any(blur.psf.weights.ndim == 3 for blur in blurs)
        copied, assignments = copied_channels(observation, request, volume), []
        groups = observation.groups(volume)
        for channel, (indices, blur) in enumerate(zip_longest(groups, blurs)):
            own = request.in_channel(channel, len(groups))
            each = self._assign(observation, indices, copied.get(channel, blur), own)
            is_copied = channel in copied and not each.plan.has_gaps
            assignments.append(each.with_plan(lam=0.0, bounds=UNBOUNDED) if is_copied else each)
        return assignments

    def _part(self, parted: Observation) -> None:
        self.budget.held += colours.cost(self.observation)
        self.observation, self._is_parted = parted, True

    def _part_stars(self) -> None:
        """Each colour of a star field gets its own PSF, if each has the stars for one."""
        plan, observation = self.assignments[0].plan, self.observation
        is_free = plan.sky and plan.reasons.is_blind and not self.request.is_pinned
        is_free = is_free and isinstance(observation.image.pixels, np.ndarray)
        if is_free and colours.can_part(observation):
            cells = plan.blur.psfs.shape[:2] if isinstance(plan.blur, Field) else "uniform"
            parted, options = colours.parted(observation), {"psf": "stars", "field": cells}
            with suppress(InputError):
                self.assignments = self._by_channel(parted, self.request.with_options(options))
                self._part(parted)

    def _in_region(self, marked: Any) -> list[Assignment]:
        from istadeblur.observe.region import Region  # slow to import

        region, assignments = Region.of(self.observation, marked), []
        for each in self._by_channel(region.sampled(is_blind=not self._given), self.request):
            fitted, weights = region.fitted(keeps_sharp=each.plan.has(KeepSharp))
            fitted = replace(fitted, glints=each.observation.glints)
            assignments.append(Assignment(fitted, each.indices, each.plan, region.window, weights))
        return assignments

    def solve(self, method: Method | None = None) -> Outcome:
        """With the planned method, or another that takes the same lambda."""
        assignments = [
            each.with_plan(method=method or each.plan.method) for each in self.assignments
        ]
        held, retreats = self.budget.held, 0 if self.request.is_pinned else _RETREATS
        while True:
            outcome = render(self.observation, assignments, self.target, self.budget)
            if not (retreats and any(outcome.ringing)):
                break
            assignments = [
                replace(each, plan=backed_off(each.plan)) if rings else each
                for each, rings in zip(assignments, outcome.ringing, strict=True)
            ]
            self.budget.held, retreats = held, retreats - 1
            del outcome  # its pixels make way for the next
        plans = list(map(self._mosaic.named, outcome.plans)) if self._mosaic else outcome.plans
        return replace(outcome, plans=plans, warnings=self._warnings + outcome.warnings)

    def pixels(self, outcome: Outcome) -> Pixels:
        """The result, laid out as the picture is."""
        if self._mosaic:
            return self._mosaic.joined(outcome.output.pixels)
        return colours.joined(outcome.output.pixels) if self._is_parted else outcome.output.pixels

    def blurs(self, outcome: Outcome) -> list[Blur]:
        """In the picture's own pixels."""
        plans = outcome.plans
        return self._mosaic.blurs(plans) if self._mosaic else [plan.blur for plan in plans]
