"""The stages that wrap a tile's solve, and what they pass to each other."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from istadeblur.arrays import Array, Shape, Window, enlarged
from istadeblur.methods.finish.stages import Learned
from istadeblur.methods.method import Subproblem
from istadeblur.observe.sharp_parts import sharp_parts
from istadeblur.render import lamps
from istadeblur.render.plan import Plan, Stage
from istadeblur.render.tiling import Tile


@dataclass
class Work:
    """Pictures are (channels, *space) in working units, with NaN where nothing is known."""

    plan: Plan
    tile: Tile
    observed: Array
    fitted: Array  # what the solver is to explain
    tally: Counter[str]
    weight: Array | float = 1.0  # of the change, against the input
    # The solve sets these. x has its margins, and `core` is the part of it that is kept.
    sub: Subproblem = field(init=False)
    x: Array = field(init=False)
    core: Window = field(init=False)


@dataclass(frozen=True)
class Blend(Stage):
    amount: float

    @contextmanager
    def around(self, work: Work) -> Iterator[None]:
        yield
        work.weight = self.amount * work.weight


class Lamps(Stage):
    @contextmanager
    def around(self, work: Work) -> Iterator[None]:
        if lit := lamps.find(work.observed, work.plan, work.tile):
            work.fitted = lit.unlit
            work.tally["lamps"] = int(lit.trails[work.tile.inner()].sum()) * work.plan.step**2
        yield
        if lit:
            x = work.x[:, *work.sub.forward.frame]
            np.clip(lamps.put_back(x, work.observed, lit, work.plan), *work.sub.bounds, out=x)


class KeepSharp(Stage):
    @contextmanager
    def around(self, work: Work) -> Iterator[None]:
        plan, origin = work.plan, tuple(span.read.start for span in work.tile.spans)
        sharp = sharp_parts(work.observed, plan.blur, plan.noise, plan.units, origin)
        if sharp is not None:
            work.weight = (1 - sharp[work.tile.inner()]) * work.weight
            work.tally["sharp parts"] = int(sharp[work.tile.inner()].sum())
            if not (sharp == 1).all():  # fitting them would ring into their neighbours
                work.fitted = np.where(sharp < 1, work.fitted, np.nan)
        yield


@dataclass(frozen=True)
class Enlarge(Stage):
    """Adds a change that was found on a reduced copy."""

    change: Array  # (channels, Y, X), in working units
    step: int
    corner: Shape  # of the change, in the copy
    needs_solver = False
    reach = 3  # of Lanczos' kernel, in the copy's pixels
    halo, bytes_per_pixel = 8, 100

    def within(self, tile: Tile) -> "Enlarge":
        pairs = list(zip(tile.core(), self.corner, strict=True))
        starts = [max(part.start // self.step - self.reach - at, 0) for part, at in pairs]
        stops = [-(-part.stop // self.step) + self.reach - at for part, at in pairs]
        corner = tuple(np.add(self.corner, starts).tolist())
        return Enlarge(self.change[:, *map(slice, starts, stops)], self.step, corner)

    @contextmanager
    def around(self, work: Work) -> Iterator[None]:
        yield
        pairs = zip(work.tile.core(), self.corner, strict=True)
        core = [slice(p.start - at * self.step, p.stop - at * self.step) for p, at in pairs]
        for plane, change in zip(work.x, self.change, strict=True):
            plane[work.core] += enlarged(change, self.step, is_sharp=True)[*core]
        np.clip(work.x, *work.plan.bounds, out=work.x)


@dataclass(frozen=True)
class Finish(Stage):
    networks: Learned
    halo = Learned.halo
    bytes_per_pixel = 600  # measured in colour; grey takes nearly as many

    @contextmanager
    def around(self, work: Work) -> Iterator[None]:
        yield
        work.x = self.networks(work.sub, work.x, work.plan.units, work.core)
