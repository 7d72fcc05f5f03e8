"""One plane before and after, read in pieces small enough for any picture."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image, ImageOps
from scipy import ndimage

from istadeblur.arrays import Array, Shape, Window, full_scale
from istadeblur.files.disk import bands
from istadeblur.observe.observation import Index, Layer, Observation, locate
from istadeblur.observe.sample import spread_windows
from istadeblur.render.solving import Assignment
from istadeblur.report.display import Display

_OVERVIEW_PIXELS = 2_100_000  # a Full HD frame is kept whole
_OVERVIEW_SIDE = 4096
_SHOWN = 0.994  # of a restored volume's values; its few points are far brighter than the rest
_SCORED_SIDE = 256  # detail is looked for on a map of about this size


@dataclass(frozen=True)
class Pair:
    """Two pictures of one size."""

    before: Image.Image
    after: Image.Image


def middle_index(observation: Observation, indices: list[Index]) -> Index:
    """The index in a group that lies in the middle of every axis but the channels'."""
    axes = zip(indices[0], observation.axes, observation.image.pixels.shape, strict=False)
    return tuple(at if at is None or letter == "C" else n // 2 for at, letter, n in axes)


def around(centre: int, length: int, limit: int) -> slice:
    """`length` places about `centre`, moved or cut to lie within 0..limit."""
    start = max(min(centre - length // 2, limit - length), 0)
    return slice(start, min(start + length, limit))


@dataclass(frozen=True)
class Plane:
    """A plane, or a volume's middle plane. Windows count the input's pixels, even when upscaled."""

    observation: Observation
    result: Layer
    index: Index
    display: Display
    brighter: Display | None = None  # for the result, where it needs a range of its own

    @classmethod
    def of(
        cls, observation: Observation, result: Layer, index: Index, icc: bytes | None = None
    ) -> "Plane":
        """One range for before and after flatters neither. But a volume's planes trade light."""
        plain = cls(observation, result, index, Display(icc=icc))
        if observation.image.pixels.dtype == np.uint8 and observation.image.full == 255:
            return plain
        befores, afters = [], []
        for _, window in spread_windows(plain.shape, 1, (1, 1)):
            counted = observation.status(plain.flat, window) == 0
            before = observation.image.read(plain.flat, window)
            after = result.read(plain.flat, plain.enlarged(window))
            after = after[:: plain.factor, :: plain.factor]
            befores.append(np.divide(before[counted], observation.image.full, dtype=np.float64))
            afters.append(np.divide(after[counted], result.full, dtype=np.float64))
        before, after = np.concatenate(befores), np.concatenate(afters)
        brighter = None
        if plain.depth and (known := after[np.isfinite(after)]).size:
            most = known.clip(max=np.quantile(known, _SHOWN))
            brighter = Display.fitting(most, most, icc)
        return cls(observation, result, index, Display.fitting(before, after, icc), brighter)

    def within(self, assignment: Assignment) -> "Plane":
        """The part that it is for."""
        if not assignment.region:
            return self
        result = replace(self.result, pixels=self.result.pixels[..., *assignment.region, :])
        return replace(self, observation=assignment.observation, result=result)

    @property
    def displays(self) -> tuple[Display, Display]:
        return self.display, self.brighter or self.display

    @property
    def shape(self) -> Shape:
        return self.observation.image.pixels.shape[-3:-1]

    @property
    def factor(self) -> int:
        return self.result.pixels.shape[-2] // self.shape[1]

    @property
    def depth(self) -> int | None:
        """The number of planes, if it is a volume."""
        return self.observation.shape(self.index)[0] if None in self.index else None

    @property
    def flat(self) -> Index:
        """The index of just the plane that is shown."""
        return self.at_depth((self.depth or 0) // 2)

    def at_depth(self, z: int) -> Index:
        return tuple(z if at is None else at for at in self.index)

    def enlarged(self, window: Window) -> Window:
        """The same place in the result."""
        fine = (slice(part.start * self.factor, part.stop * self.factor) for part in window[-2:])
        return *window[:-2], *fine

    @property
    def reduction(self) -> int:
        """How many of the result's pixels, on each side, make one of the overview."""
        height, width = self.result.pixels.shape[-3:-1]
        by_area = math.sqrt(height * width / _OVERVIEW_PIXELS)
        return math.ceil(max(by_area, max(height, width) / _OVERVIEW_SIDE))

    @functools.cached_property
    def overview(self) -> Pair:
        (height, width), step = self.shape, self.reduction
        size = -(-width * self.factor // step), -(-height * self.factor // step)
        wholes = Image.new("RGB", size), Image.new("RGB", size)
        for rows in bands(height, 3 * width * self.factor**2, block=step):
            parts = self._show(self.flat, (rows, slice(0, width)))
            for whole, part in zip(wholes, parts, strict=True):
                whole.paste(part.reduce(step), (0, rows.start // step * self.factor))
        return self._finished(wholes)

    def crop(self, window: Window) -> Pair:
        """Pixel for pixel of the result."""
        return self._finished(self._show(self.flat, window))

    def trial(self, result: Layer, window: Window) -> Image.Image:
        """Of another result, which holds just that window of the plane."""
        whole = (slice(None),) * 2
        image = self.displays[1].show(
            result.read(self.at_depth(0), whole), result.full, self._alpha(self.flat, window)
        )
        return self.upright(self.display.in_srgb(image))

    def _alpha(self, index: Index, window: Window) -> Array | None:
        if (alpha := self.observation.alpha) is None:
            return None
        return np.asarray(alpha[locate(index, window)] / np.float32(full_scale(alpha.dtype)))

    def upright(self, image: Image.Image) -> Image.Image:
        """From the order of the rows to how they are seen, or back."""
        return ImageOps.flip(image) if self.observation.rows_run_upward else image

    def _finished(self, images: Iterable[Image.Image]) -> Pair:
        return Pair(*(self.upright(self.display.in_srgb(image)) for image in images))

    def section(self, window: Window, across: int) -> Pair:
        """A cut through a volume, with depth going down. `window` is one thick on axis `across`."""
        return Pair(*map(self.display.in_srgb, self._show(self.index, window, across)))

    def _show(self, index: Index, window: Window, across: int | None = None) -> list[Image.Image]:
        def flatten(values: Array) -> Array:
            return values if across is None else values.take(0, across)

        alpha = self._alpha(index, window)
        alpha = None if alpha is None else flatten(alpha)
        before, after = (
            display.show(flatten(layer.read(index, place)), layer.full, alpha)
            for display, layer, place in zip(
                self.displays,
                (self.observation.image, self.result),
                (window, self.enlarged(window)),
                strict=True,
            )
        )
        return [before.resize(after.size, Image.Resampling.NEAREST), after]

    def liveliest(self, size: Shape, count: int = 1) -> list[Window]:
        """Up to `count` separate windows, of `size` in the result, where there is most to see."""
        size = tuple(max(side // self.factor, 1) for side in size)
        scores = self._interest
        cell = [n / cells for n, cells in zip(self.shape, scores.shape, strict=True)]
        spans = [math.ceil(side / each) for side, each in zip(size, cell, strict=True)]
        scores = ndimage.uniform_filter(scores, spans, mode="constant")
        centres = [(np.arange(n) + 0.5) * each for n, each in zip(scores.shape, cell, strict=True)]
        choices = [
            [around(int(centre), side, n) for centre in along]
            for along, side, n in zip(centres, size, self.shape, strict=True)
        ]
        windows: list[Window] = []
        while len(windows) < count and np.isfinite(scores).any():
            row, column = np.unravel_index(scores.argmax(), scores.shape)
            windows.append((choices[0][row], choices[1][column]))
            overlapping = [
                np.array([abs(other.start - taken.start) < side for other in along])
                for along, taken, side in zip(choices, windows[-1], size, strict=True)
            ]
            scores[np.outer(*overlapping)] = -np.inf
        return windows

    @functools.cached_property
    def _interest(self) -> Array:
        """Edges and change. The root favours wide texture over one bright lamp."""
        before, after = (
            np.asarray(self.upright(image).convert("L"), np.float32)
            for image in (self.overview.before, self.overview.after)
        )
        edges = sum(np.abs(np.diff(after, axis=a, prepend=after.take([0], a))) for a in (0, 1))
        interest = Image.fromarray(np.sqrt(edges + np.abs(after - before)))
        return np.asarray(interest.reduce(max(min(interest.size) // _SCORED_SIDE, 1)))
