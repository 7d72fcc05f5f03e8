"""A finished restoration, as the page and the figure receive it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from istadeblur.errors import printable
from istadeblur.files.provenance import without_folders
from istadeblur.pipeline.means import MOST_SHOWN
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.solving import Outcome
from istadeblur.report.plane import Plane, middle_sheet
from istadeblur.report.residual import Residual, measure_residual
from istadeblur.restoration import Restoration


@dataclass(frozen=True)
class Exhibit:
    """What is shown of one plan: of the picture, or of one microscope channel."""

    place: str  # in its stack, in words; empty for a lone picture
    plan: Plan
    plane: Plane
    solved: Plane  # the part that the plan is for
    residual: Residual | None


@dataclass(frozen=True)
class Run:
    name: str  # of the input
    command: str  # that repeats the run
    summary: list[str]
    warnings: list[str]
    restoration: Restoration
    outcome: Outcome
    files: Sequence[str | Path] = ()  # that were read or written

    def shown(self, text: str) -> str:
        """Every text that may name a file goes through here."""
        return printable(without_folders(text, self.files))

    @functools.cached_property
    def exhibits(self) -> list[Exhibit]:
        """Of regions, only the first is examined."""
        restoration, exhibits = self.restoration, []
        scene, icc = restoration.scene, restoration.picture.metadata.icc
        for plan, (_, sheets) in zip(
            self.outcome.plans, restoration.plans[:MOST_SHOWN], strict=False
        ):
            solved = plane = Plane.of(scene, self.outcome.output, middle_sheet(scene, sheets), icc)
            if restoration.areas:
                part, result = restoration.areas[0].scene, self.outcome.parts[0]
                solved = replace(plane, scene=part, result=result)
            residual = measure_residual(solved, plan)
            exhibits.append(Exhibit(_place(plane), plan, plane, solved, residual))
        return exhibits

    @property
    def remarks(self) -> list[str]:
        """The summary, and what is not shown."""
        left_out = f"the first {MOST_SHOWN} of {len(self.outcome.plans)} channels are shown"
        return self.summary + [left_out] * (len(self.restoration.plans) > MOST_SHOWN)


def _place(plane: Plane) -> str:
    nouns = {"C": "channel", "T": "frame"}
    axes = zip(plane.scene.axes, plane.flat, plane.scene.image.pixels.shape, strict=False)
    words = [f"{nouns.get(letter, 'plane')} {(at or 0) + 1} of {n}" for letter, at, n in axes]
    return ", ".join(words).capitalize()
