"""Apply plans to a scene, tile by tile, within a memory budget."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from istadeblur.errors import InputError
from istadeblur.optim import history as histories
from istadeblur.optim.history import History
from istadeblur.optim.solvers.driver import UNFINISHED
from istadeblur.pipeline import overflow, verdict, workers
from istadeblur.pipeline import task as tasks
from istadeblur.pipeline.means import Means
from istadeblur.pipeline.plan import Plan
from istadeblur.pipeline.planning import Plans
from istadeblur.pipeline.scene import Layer, Scene, Sheet, index, read_around
from istadeblur.pipeline.tiling import Tile, lay_out


@dataclass(frozen=True)
class Outcome:
    output: Layer
    plans: list[Plan]  # one, or one for each microscope channel
    history: History
    stop_reason: str
    warnings: list[str]
    psnr: float | None
    ssim: float | None
    ringing: list[bool]  # for each plan
    parts: tuple[Layer, ...] = ()  # each region's own result, before it was blended


def apply_plans(
    scene: Scene,
    plans: Plans,
    output: Layer,
    means: Means,
    widen: Callable[[Layer], Layer] | None = None,
) -> Outcome:
    """Fill `output`; or, from the first tile that it would clip, what `widen` makes of it."""
    shape = scene.shape(plans[0][1][0])
    layouts = [lay_out(shape, scene.channels, plan, means.free) for plan, _ in plans]
    largest = max(layout.bytes_each for layout in layouts)
    means.require(largest)
    places = [
        (plan, sheet, tile)
        for (plan, sheets), layout in zip(plans, layouts, strict=True)
        for sheet in sheets
        for tile in layout.tiles
    ]
    at_once = min(means.jobs, means.free // largest, len(places))
    threads, result = means.jobs // at_once, output
    pending = (_task(scene, *place, output, threads, bool(widen)) for place in places)
    parts: dict[int, tasks.Part] = {}
    for number, part in _solve(pending, len(places), at_once, means, largest):
        plan, sheet, tile = places[number]
        if part.stop_reason == "diverged":
            advice = plan.method.solving.against_divergence()
            raise InputError(f"{plan.method.algorithm} diverged; {advice}.")
        if widen and part.pixels.dtype.kind == "f" != result.pixels.dtype.kind:
            result = widen(output)
        result.pixels[index(sheet, tile.core(plan.blur.factor))] = part.pixels
        parts[number] = replace(part, pixels=np.empty(0))
    # Summing in a fixed order keeps the last digits the same for any number of cores.
    ordered = [(*places[number][:2], parts[number]) for number in range(len(places))]
    return _gather([plan for plan, _ in plans], ordered, result, scene)


def _solve(
    pending: Iterator[tasks.Task], count: int, at_once: int, means: Means, largest: int
) -> Iterator[tuple[int, tasks.Part]]:
    shares: dict[object, float] = {}  # of the tiles that are being solved here
    done, shown = 0, 0.0

    def solve_here(task: tasks.Task) -> tasks.Part:
        name, length = object(), task.plan.method.length

        def on_step(iteration: int, objective: float) -> None:
            # Where the number of iterations is not known, the bar slows as it fills.
            shares[name] = iteration / (length or iteration + 10)
            stage = f"iteration {iteration}" + f" of {length}" * bool(length)
            stage += f", J = {objective:.5g}" * math.isfinite(objective)
            tell(stage if count == 1 else f"solving {count} tiles")

        part = tasks.solve(task, on_step)
        shares.pop(name, None)
        return part

    def tell(stage: str) -> None:
        nonlocal shown
        shown = max(shown, (done + sum(shares.copy().values())) / count)
        means.tell(stage, shown)

    solve: Callable[[tasks.Task], tasks.Part] = solve_here
    if means.scheduler:
        # A tile that waits holds only its pixels, a small part of what solving it takes.
        pool, solve = workers.cluster(means.scheduler, 8 * means.free // largest), tasks.solve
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
    scene: Scene, plan: Plan, sheet: Sheet, tile: Tile, output: Layer, threads: int, may_widen: bool
) -> tasks.Task:
    shape, ranges = scene.shape(sheet), [span.read for span in tile.spans]
    start = reference = None
    if layer := scene.start:
        factors = plan.blur.factors
        fine = [range(r.start * k, r.stop * k) for r, k in zip(ranges, factors, strict=True)]
        fine_shape = tuple(n * k for n, k in zip(shape, factors, strict=True))
        stored = read_around(functools.partial(layer.read, sheet), fine, fine_shape)
        start = replace(plan.units, full=layer.full).to_working(stored)
    if layer := scene.reference:
        reference = layer.read(sheet, tile.core(plan.blur.factor)) / layer.full
    return tasks.Task(
        plan,
        tile,
        read_around(functools.partial(scene.image.read, sheet), ranges, shape),
        read_around(functools.partial(scene.status, sheet), ranges, shape),
        start,
        reference,
        scene.peak,
        output.pixels.dtype,
        output.full,
        threads,
        scene.nodata,
        may_widen,
        overflow.holds_counts(scene, plan),
    )


def overall_reason(reasons: list[str]) -> str:
    """The worst of several, and "unchanged" only if all are."""
    return next((r for r in UNFINISHED if r in reasons), max(reasons, key="unchanged".__ne__))


def _gather(
    plans: list[Plan], parts: list[tuple[Plan, Sheet, tasks.Part]], output: Layer, scene: Scene
) -> Outcome:
    size = math.prod(output.pixels.shape)
    history = histories.summed(
        [part.history.scaled(plan.objective_scale, 1 / size) for plan, _, part in parts]
    )
    reason = overall_reason([part.stop_reason for *_, part in parts])
    total: Counter[str] = Counter()
    warnings, ringing = [], []
    for number, plan in enumerate(plans, 1):
        tally: Counter[str] = Counter()
        frames: defaultdict[Sheet, Counter[str]] = defaultdict(Counter)
        for sheet, part in ((sheet, part) for owner, sheet, part in parts if owner is plan):
            tally.update(part.tally)
            frames[sheet].update(part.tally)
        doubts = *verdict.doubts(plan, tally), *overflow.warnings(plan, list(frames.values()))
        total.update(tally)
        ringing.append(verdict.rings(plan, tally))
        whose = f"Channel {number}: " if plans[1:] else ""
        warnings += [whose + each for each in (*plan.warnings, *doubts)]
    warnings += verdict.missing(plans[0], total)
    reason, stops = verdict.stopping(plans[0], reason, history)
    psnr = -10 * math.log10(max(total["error"] / size, 1e-20)) if scene.reference else None
    ssim = total["similarity"] / total["compared"] if total["compared"] else None
    return Outcome(
        output, plans, history, reason, list(dict.fromkeys(warnings + stops)), psnr, ssim, ringing
    )
