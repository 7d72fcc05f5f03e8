"""Solve a window tile by tile, within a memory budget."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Window
from istadeblur.budget import Budget
from istadeblur.imaging.haze import Hazy
from istadeblur.observe.observation import Index, Layer, Observation, locate, read_around
from istadeblur.optim import history as histories
from istadeblur.optim.history import History
from istadeblur.optim.solvers.driver import UNFINISHED
from istadeblur.render import haze, overflow, verdict, workers
from istadeblur.render import task as tasks
from istadeblur.render.plan import Plan
from istadeblur.render.tiling import Tile, lay_out
from istadeblur.storage import Target


@dataclass(frozen=True)
class Assignment:
    """A plan, and the pixels that it is for: the picture, a microscope channel or a region."""

    observation: Observation
    indices: list[Index]
    plan: Plan
    region: Window = ()  # where the observation was cut from the picture
    weights: Array = field(default_factory=lambda: np.ones(()))  # of the result there
    _hazes: dict[Index, haze.Haze] = field(default_factory=dict)  # the last, for any further window

    def with_plan(self, **changes: Any) -> "Assignment":
        return replace(self, plan=replace(self.plan, **changes))

    def haze_in(self, index: Index, budget: Budget) -> haze.Haze:
        if index not in self._hazes:
            self._hazes.clear()
            self._hazes[index] = haze.find(self.observation, index, self.plan, budget)
        return self._hazes[index]


@dataclass(frozen=True)
class Outcome:
    output: Layer
    plans: list[Plan]  # one for each assignment
    history: History
    stop_reason: str
    warnings: list[str]
    psnr: float | None
    ssim: float | None
    ringing: list[bool]  # for each plan
    is_budgeted: bool  # the memory budget shaped the tiles, which shows in the last bits


def solve_tiles(
    assignments: list[Assignment],
    target: Target,
    budget: Budget,
    window: Window,
    is_draft: bool = False,
) -> Outcome:
    """The output holds just the window."""
    observation, [first, *_] = assignments[0].observation, assignments[0].indices
    shape, channels = observation.shape(first), observation.channels
    factors = assignments[0].plan.blur.factors
    sizes = [(part.stop - part.start) * k for part, k in zip(window, factors, strict=True)]
    planes = [
        sizes[0] if at is None else n
        for at, n in zip(first, observation.image.pixels.shape, strict=False)
    ]
    pixels = target.blank((*planes, *sizes[-2:], channels), budget)
    layouts = [
        lay_out(shape, channels, each.plan, budget.free, window, is_draft) for each in assignments
    ]
    largest = max(layout.bytes_each for layout in layouts)
    budget.require(largest)
    places = [
        (each, index, tile)
        for each, layout in zip(assignments, layouts, strict=True)
        for index in each.indices
        for tile in layout.tiles
    ]
    # A volume's haze is found while the tiles of the one before are still being solved.
    for_haze = max(haze.cost(each.plan.blur, shape, channels) for each in assignments)
    at_once = min(budget.jobs, max((budget.free - for_haze) // largest, 1), len(places))
    pending = (_task(*place, target, budget, budget.jobs // at_once) for place in places)
    parts: dict[int, tasks.Part] = {}
    for number, part in _solve(pending, len(places), at_once, budget, largest):
        _, index, tile = places[number]
        if part.pixels.dtype.kind == "f" != pixels.dtype.kind:
            pixels = target.widened(pixels, budget)
        pixels[locate(index, tile.core(factors[-1], window))] = part.pixels
        parts[number] = replace(part, pixels=np.empty(0))
    # Summing in a fixed order keeps the last digits the same for any number of cores.
    ordered = [(*places[number][:2], parts[number]) for number in range(len(places))]
    is_budgeted = for_haze > budget.free or any(layout.is_budgeted for layout in layouts)
    return _gather(assignments, ordered, Layer(pixels, target.full), is_budgeted)


def _solve(
    pending: Iterator[tasks.Task], count: int, at_once: int, budget: Budget, largest: int
) -> Iterator[tuple[int, tasks.Part]]:
    shares: dict[object, float] = {}  # of the tiles that are being solved here
    done, shown = 0, 0.0

    def solve_here(task: tasks.Task) -> tasks.Part:
        name, length = object(), task.plan.method.length

        def on_step(iteration: int, objective: float) -> None:
            # Where the number of iterations is not known, the bar slows as it fills.
            shares[name] = iteration / (length or iteration + 10)
            stage = f"iteration {iteration} of {length}" if length else f"iteration {iteration}"
            stage += f", J = {objective:.5g}" if math.isfinite(objective) else ""
            tell(stage if count == 1 else f"solving {count} tiles")

        part = tasks.solve(task, on_step)
        shares.pop(name, None)
        return part

    def tell(stage: str) -> None:
        nonlocal shown
        shown = max(shown, (done + sum(shares.copy().values())) / count)
        budget.tell(stage, shown)

    solve: Callable[[tasks.Task], tasks.Part] = solve_here
    if budget.scheduler:
        # A tile that waits holds only its pixels, a small part of what solving it takes.
        pool, solve = workers.cluster(budget.scheduler, 8 * budget.free // largest), tasks.solve
    elif at_once == 1:
        pool = workers.this_thread()
    else:
        pool = workers.threads(at_once)
    with pool as team:
        for answer in team(solve, pending):
            done += 1
            tell(f"solving {count} tiles" if count > 1 else "solved")
            yield answer


def _task(
    each: Assignment, index: Index, tile: Tile, target: Target, budget: Budget, threads: int
) -> tasks.Task:
    observation, plan = each.observation, each.plan
    shape, ranges = observation.shape(index), [span.read for span in tile.spans]
    start = reference = None
    if layer := observation.start:
        factors = plan.blur.factors
        fine = [range(r.start * k, r.stop * k) for r, k in zip(ranges, factors, strict=True)]
        fine_shape = tuple(n * k for n, k in zip(shape, factors, strict=True))
        stored = read_around(functools.partial(layer.read, index), fine, fine_shape)
        start = replace(plan.units, full=layer.full).to_working(stored)
    if layer := observation.reference:
        reference = layer.read(index, tile.core(plan.blur.factor)) / layer.full
    return tasks.Task(
        replace(plan, stages=tuple(stage.within(tile) for stage in plan.stages)),
        tile,
        read_around(functools.partial(observation.image.read, index), ranges, shape),
        read_around(functools.partial(observation.status, index), ranges, shape),
        start,
        reference,
        observation.peak,
        target,
        threads,
        observation.nodata,
        each.haze_in(index, budget).within(ranges) if isinstance(plan.blur, Hazy) else None,
    )


def overall_reason(reasons: list[str]) -> str:
    """The worst of several, and "unchanged" only if all are."""
    return next((r for r in UNFINISHED if r in reasons), max(reasons, key="unchanged".__ne__))


def _gather(
    assignments: list[Assignment],
    parts: list[tuple[Assignment, Index, tasks.Part]],
    output: Layer,
    is_budgeted: bool,
) -> Outcome:
    plans, observation = [each.plan for each in assignments], assignments[0].observation
    size = math.prod(output.pixels.shape)
    history = histories.summed(
        [part.history.scaled(each.plan.objective_scale, 1 / size) for each, _, part in parts]
    )
    reason = overall_reason([part.stop_reason for *_, part in parts])
    total: Counter[str] = Counter()
    warnings, ringing = [], []
    for number, plan in enumerate(plans, 1):
        tally: Counter[str] = Counter()
        frames: defaultdict[Index, Counter[str]] = defaultdict(Counter)
        for index, part in ((index, part) for owner, index, part in parts if owner.plan is plan):
            tally.update(part.tally)
            frames[index].update(part.tally)
        doubts = *verdict.doubts(plan, tally), *overflow.warnings(plan, list(frames.values()))
        total.update(tally)
        ringing.append(verdict.rings(plan, tally))
        whose = f"Channel {number}: " if plans[1:] else ""
        warnings += [whose + each for each in (*plan.reasons.warnings, *doubts)]
    warnings += verdict.missing(plans[0], total, is_region=bool(assignments[0].region))
    reason, stops = verdict.stopping(plans[0], reason, history)
    psnr = -10 * math.log10(max(total["error"] / size, 1e-20)) if observation.reference else None
    ssim = total["similarity"] / total["compared"] if total["compared"] else None
    return Outcome(
        output,
        plans,
        history,
        reason,
        list(dict.fromkeys(warnings + stops)),
        psnr,
        ssim,
        ringing,
        is_budgeted,
    )
