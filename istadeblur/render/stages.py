"""The stages that wrap a tile's solve, and what they pass to each other."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from istadeblur.arrays import Array, Window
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
            work.fitted, work.tally["lamps"] = lit.unlit, int(lit.trails[work.tile.inner()].sum())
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
class Finish(Stage):
    networks: Learned
    halo = Learned.halo
    bytes_per_pixel = 600  # measured in colour; grey takes nearly as many

    @contextmanager
    def around(self, work: Work) -> Iterator[None]:
        yield
        work.x = self.networks(work.sub, work.x, work.plan.units, work.core)
