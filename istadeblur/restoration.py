"""One picture's way from a file or an array to a result: open, plan, solve, judge."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.arrays import Pixels
from istadeblur.files.disk import DiskArray
from istadeblur.files.formats import format_for, format_of
from istadeblur.files.picture import Picture
from istadeblur.files.read import read_header, read_picture
from istadeblur.methods.method import Method
from istadeblur.pipeline import inputs
from istadeblur.pipeline.means import MEBIBYTE, Means
from istadeblur.pipeline.planning import Setup, make_plans
from istadeblur.pipeline.scene import Layer
from istadeblur.pipeline.screening import screen
from istadeblur.pipeline.solving import Outcome, apply_plans

_CODEC_COPIES = 1.5  # of the pixels, while a compressed format is decoded or encoded
_SMALLEST_SOLVE = 24 * MEBIBYTE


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
        self.scene, doubts = screen(scene, setup, picture.is_mosaic)
        if isinstance(whole.pixels, DiskArray) and picture is not whole:
            means.held += picture.header.nbytes
        self.picture = picture.resampled(factor=self.request.factor)
        self._dtype, self._full, losses = inputs.storage(
            self.picture, self.request.region.depth, destination
        )
        self._warnings = [*picture.warnings, *setup.warnings, *doubts, *losses]
        self.plans = make_plans(self.scene, setup, means)

    @classmethod
    def of_file(
        cls, setup: Setup, source: Path, means: Means, destination: Path | None = None
    ) -> "Restoration":
        means.tell("reading", 0)
        size, kind = read_header(source).nbytes, format_of(source)
        if kind and not kind.streams_in and size * (1 + _CODEC_COPIES) > max(means.free, MEBIBYTE):
            # Refuse before decoding, with a figure that also covers the result and the tiles.
            result = size * setup.request.factor**2 * (1 + _CODEC_COPIES)
            means.require(_SMALLEST_SOLVE, int(size + result))

        def load(path: Any) -> Picture:
            picture = read_picture(Path(path), means.largest_picture)
            means.held += picture.header.nbytes * isinstance(picture.pixels, np.ndarray)
            return picture

        whole = inputs.with_axes(load(source), setup.request.region.axes)
        return cls(setup, whole, load, means, destination)

    def solve(self, method: Method | None = None) -> Outcome:
        """With the planned method, or another that takes the same lambda."""
        plans = [(replace(p, method=method or p.method), sheets) for p, sheets in self.plans]
        outcome = apply_plans(self.scene, plans, Layer(self._blank(), self._full), self.means)
        return replace(outcome, warnings=self._warnings + outcome.warnings)

    def _blank(self) -> Pixels:
        """Room for the result: on disk, if it is large and can be written from there."""
        shape, path = self.scene.enlarged(self.request.factor), self._destination
        if path and (kind := format_for(path)):
            size = math.prod(shape) * self._dtype.itemsize
            if kind.streams_out and size > self.means.largest_picture:
                folder = next(parent for parent in path.absolute().parents if parent.is_dir())
                return DiskArray.temporary(shape, self._dtype, folder)
            self.means.held += int(size * (1 if kind.streams_out else 1 + _CODEC_COPIES))
        return np.empty(shape, self._dtype)
