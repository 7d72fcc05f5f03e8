"""A finished restoration, as the page and the figure receive it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from istadeblur.budget import MOST_SHOWN
from istadeblur.errors import printable
from istadeblur.files.provenance import without_folders
from istadeblur.render.plan import Plan
from istadeblur.render.solving import Assignment, Outcome
from istadeblur.report.plane import Plane, middle_index
from istadeblur.report.residual import Residual, measure_residual
from istadeblur.restoration import Restoration


@dataclass(frozen=True)
class Exhibit:
    """What is shown of one plan: of the picture, or of one microscope channel."""

    place: str  # in its stack, in words; empty for a lone picture
    assignment: Assignment
    plane: Plane
    residual: Residual | None

    @property
    def plan(self) -> Plan:
        return self.assignment.plan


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
        observation, exhibits = self.restoration.observation, []
        icc = self.restoration.picture.metadata.icc
        for each, plan in zip(self._channels[:MOST_SHOWN], self.outcome.plans, strict=False):
            each, index = replace(each, plan=plan), middle_index(observation, each.indices)
            plane = Plane.of(observation, self.outcome.output, index, icc)
            residual = measure_residual(plane, each, self.restoration.budget)
            exhibits.append(Exhibit(_place(plane), each, plane, residual))
        return exhibits

    @property
    def _channels(self) -> list[Assignment]:
        assignments = self.restoration.assignments
        return [each for each in assignments if each.region is assignments[0].region]

    @property
    def remarks(self) -> list[str]:
        """The summary, and what is not shown."""
        if (count := len(self._channels)) <= MOST_SHOWN:
            return self.summary
        return [*self.summary, f"the first {MOST_SHOWN} of {count} channels are shown"]


def _place(plane: Plane) -> str:
    nouns = {"C": "channel", "T": "frame"}
    axes = zip(
        plane.observation.axes, plane.flat, plane.observation.image.pixels.shape, strict=False
    )
    words = [f"{nouns.get(letter, 'plane')} {(at or 0) + 1} of {n}" for letter, at, n in axes]
    return ", ".join(words).capitalize()
