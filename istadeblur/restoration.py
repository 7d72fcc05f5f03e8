"""One picture's way from a file or an array to a result: open, plan, solve, judge."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from istadeblur.arrays import Pixels
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import Picture
from istadeblur.files.read import crossed_rows
from istadeblur.imaging.blur import Blur
from istadeblur.methods.method import Method
from istadeblur.pipeline import inputs, mosaic, overflow, room
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.planning import Plans, Setup, make_plans
from istadeblur.pipeline.scene import Layer, Scene
from istadeblur.pipeline.screening import is_mosaic, screen
from istadeblur.pipeline.solving import Outcome, apply_plans
from istadeblur.pipeline.verdict import other_psf
from istadeblur.specs import as_printed

if TYPE_CHECKING:
    from istadeblur.pipeline.regions import Area

_RETREAT, _RETREATS = 6, 2  # how much lambda is raised when a result rings, and how often


class Restoration:
    """Making one opens and plans. `destination` is the file that the result is meant for."""

    def __init__(
        self,
        setup: Setup,
        whole: Picture,
        load: inputs.Loader,
        means: Means,
        destination: Path | None = None,
    ) -> None:
        self.request, self.means, self._destination = setup.request, means, destination
        picture, scene = inputs.make_scene(whole, self.request, load)
        self._mosaic = None
        if is_mosaic(scene, setup, picture.mosaic_side):
            means.held += 2 * picture.header.nbytes  # its four planes, and the result joined
            scene, setup, self._mosaic = mosaic.split(scene, setup)
        self.scene, doubts = screen(scene, setup)
        if isinstance(whole.pixels, DiskArray) and picture is not whole:
            means.held += picture.header.nbytes
        self.picture = picture.resampled(factor=self.request.factor)
        self._dtype, self._full, self.losses = inputs.storage(
            self.picture, self.request.region.depth, destination
        )
        self._warnings = [*picture.warnings, *setup.warnings, *doubts, *self.losses]
        is_free = self._dtype == picture.pixels.dtype and not self.request.region.depth
        # A caller whose file cannot hold floats, and has to be that file, takes this back.
        self.may_widen = is_free and self._dtype.kind != "f" and not self.scene.is_photo
        self.areas: list[Area] = []
        if self.scene.regions:
            from istadeblur.pipeline.regions import plan_area  # slow to import

            self.areas = [plan_area(self.scene, each, setup, means) for each in self.scene.regions]
        self.plans = self.areas[0].plans if self.areas else make_plans(self.scene, setup, means)

    @classmethod
    def of_file(
        cls, setup: Setup, source: Path, means: Means, destination: Path | None = None
    ) -> "Restoration":
        means.tell("reading", 0)
        request = setup.request
        whole = room.load(source, means, request.factor, request.region.series)
        whole = inputs.with_axes(whole, request.region.axes)
        loaded = {source: whole.metadata}

        def load(path: Path) -> Picture:
            picture = room.load(path, means)
            loaded[path] = picture.metadata
            return picture

        restoration = cls(setup, whole, load, means, destination)
        restoration._warnings += crossed_rows(loaded)
        return restoration

    def solve(self, method: Method | None = None) -> Outcome:
        """With the planned method, or another that takes the same lambda."""
        output = self._blank(self.scene)
        if self.areas:
            from istadeblur.pipeline.regions import blended

            parts = [
                self._solved(a.scene, a.plans, method, self._blank(a.scene)) for a in self.areas
            ]
            if any(part.output.pixels.dtype != self._dtype for part in parts):
                output = self._widened(output)
            outcome = blended(self.scene, self.areas, parts, output, self.means)
        else:
            outcome = self._solved(self.scene, self.plans, method, output)
        if self._mosaic:
            outcome = replace(outcome, plans=list(map(self._mosaic.named, outcome.plans)))
        return replace(outcome, warnings=self._warnings + outcome.warnings)

    def pixels(self, outcome: Outcome) -> Pixels:
        """The result, laid out as the picture is."""
        return self._mosaic.joined(outcome.output.pixels) if self._mosaic else outcome.output.pixels

    def blurs(self, outcome: Outcome) -> list[Blur]:
        """In the picture's own pixels."""
        plans = outcome.plans
        return self._mosaic.blurs(plans) if self._mosaic else [plan.blur for plan in plans]

    def _blank(self, scene: Scene) -> Layer:
        shape = scene.enlarged(self.request.factor)
        return Layer(room.blank(shape, self._dtype, self._destination, self.means), self._full)

    def _widened(self, output: Layer) -> Layer:
        dtype = overflow.wider(self._dtype)
        return Layer(
            room.converted(output.pixels, dtype, self._destination, self.means), self._full
        )

    def _solved(self, scene: Scene, plans: Plans, method: Method | None, output: Layer) -> Outcome:
        plans = [(replace(plan, method=method or plan.method), sheets) for plan, sheets in plans]
        widen = self._widened if self.may_widen else None
        outcome = apply_plans(scene, plans, output, self.means, widen)
        for _ in range(0 if self.request.is_pinned else _RETREATS):
            if any(outcome.ringing):
                plans = [
                    (_backed_off(plan) if rings else plan, sheets)
                    for (plan, sheets), rings in zip(plans, outcome.ringing, strict=True)
                ]
                outcome = apply_plans(scene, plans, output, self.means, widen)
        return outcome


def _backed_off(plan: Plan) -> Plan:
    warning = f"The first result rings or amplifies noise, so lambda was raised; {other_psf(plan)}."
    warnings = tuple(dict.fromkeys((*plan.warnings, warning)))
    return replace(plan, lam=as_printed(_RETREAT * plan.lam), warnings=warnings)
