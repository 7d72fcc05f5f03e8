"""One tile's work. It is pure and carries its own pixels, so it can run anywhere."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import fft

from istadeblur.arrays import Array, Window, full_scale, quantise, shifted
from istadeblur.errors import InputError
from istadeblur.observe.observation import HIDDEN, MASKED, NODATA, OVERLAID, STUCK, to_working
from istadeblur.observe.sample import filled
from istadeblur.optim.history import History
from istadeblur.optim.solvers import driver
from istadeblur.render import overflow, subproblem, verdict
from istadeblur.render.haze import Haze
from istadeblur.render.plan import Plan
from istadeblur.render.stages import Work
from istadeblur.render.tiling import Span, Tile
from istadeblur.storage import Target, wider

OnStep = Callable[[int, float], None]
_SSIM_WINDOW = 7
_LAP = 12  # observed pixels, past which a gap's filling no longer feels an edge
_WORTH_THREADS = 500_000  # samples, in a tile that has spare cores


@dataclass(frozen=True)
class Task:
    plan: Plan
    tile: Tile
    stored: Array  # (*space, channels), with the overlap
    status: Array
    start: Array | None  # in working units
    reference: Array | None  # of the core, in the user's units
    peak: float
    target: Target
    threads: int = 1
    nodata: float | None = None
    haze: Haze | None = None


@dataclass(frozen=True)
class Part:
    pixels: Array  # the core, as it is stored
    history: History
    stop_reason: str
    tally: Counter[str] = field(default_factory=Counter)  # sums, which add up over tiles


def solve(task: Task, on_step: OnStep = lambda iteration, objective: None) -> Part:
    plan, inner = task.plan, task.tile.inner()
    stored, status = task.stored[inner], task.status[inner]
    tally: Counter[str] = Counter(masked=int(np.sum(status == MASKED)))
    tally.update(pixels=status.size)
    tally.update(nodata=int(np.sum(status == NODATA)), stuck=int(np.sum(status == STUCK)))
    broken = (
        ~np.isfinite(stored) if stored.dtype.kind == "f" else np.zeros((1,) * stored.ndim, bool)
    )
    tally["broken"] = int(broken.any(-1).sum())
    if plan.changes_nothing and not tally["masked"]:
        pixels = _as_given(stored, task)
        history, reason = _unsolved(pixels, task, task.target.full), "unchanged"
    else:
        with fft.set_workers(task.threads if task.stored.size > _WORTH_THREADS else 1):
            x, weight, history, reason = _run(task, tally, on_step)
        values = plan.units.to_values(
            x.astype(np.result_type(task.target.dtype, x), copy=False), task.target.full
        )
        if task.target.may_widen and overflow.would_clip(values, stored, plan, task.target.dtype):
            task = replace(task, target=replace(task.target, dtype=wider(task.target.dtype)))
        if np.any(np.less(weight, 1)):
            _blend(values, weight, stored, status, task)
        if task.target.dtype.kind != "f" and plan.blur.factor == 1:
            tally.update(overflow.count(values, stored, plan, task.target.dtype, task.target.full))
        pixels = np.stack(list(quantise(values, task.target.dtype)), -1)
        _give_back(pixels, stored, status, task)
        kept = ((status == HIDDEN) | (status == OVERLAID))[..., None]
        if plan.is_exact:
            kept = kept | ((status == 0)[..., None] & ~broken)
        if plan.blur.factor == 1 and kept.any():
            np.copyto(pixels, _as_given(stored, task), where=kept)
    if tally["broken"] and not plan.fill:
        holes = broken.repeat(plan.blur.factor, -2).repeat(plan.blur.factor, -3)
        pixels = np.where(holes, np.nan if task.target.dtype.kind == "f" else 0, pixels)
    if task.reference is not None:
        _score(pixels / task.target.full, task, tally)
    return Part(pixels, history, reason, tally)


def _blend(values: Array, weight: Array | float, stored: Array, status: Array, task: Task) -> None:
    """Towards the input, where that is known."""
    plan, factor = task.plan, task.plan.blur.factor
    given = np.moveaxis(stored, -1, 0) * (task.target.full / plan.units.full)
    given = np.where(status == 0, given, np.nan).repeat(factor, -2).repeat(factor, -1)
    if task.target.dtype.kind == "u":  # or a lamp would outweigh its share
        np.clip(values, 0, full_scale(task.target.dtype), out=values)
    np.copyto(values, given + weight * (values - given), where=np.isfinite(given))


def _give_back(pixels: Array, stored: Array, status: Array, task: Task) -> None:
    """What is not data stays as it was, and nothing else may come to look like nodata."""
    plan = task.plan
    if (
        task.nodata is not None
        and task.target.dtype == stored.dtype
        and task.target.dtype.kind != "f"
    ):
        looks_absent = (pixels == task.nodata).all(-1)
        pixels[looks_absent] = task.nodata + (-1 if task.nodata > 0 else 1)
    # Without a blur, a lone point may be real.
    back = ((status == NODATA) & (not plan.fill)) | (
        (status == STUCK) & (not plan.blur.psf.spreads_points)
    )
    if back.any():
        given, where = (
            each.repeat(plan.blur.factor, -2).repeat(plan.blur.factor, -3)
            for each in (_as_given(stored, task), back[..., None])
        )
        np.copyto(pixels, given, where=where)


def _run(
    task: Task, tally: Counter[str], on_step: OnStep
) -> tuple[Array, Array | float, History, str]:
    """Also the weight of the change at each pixel."""
    task = _unrolled(task)
    plan = task.plan
    observed = to_working(task.stored, task.status, plan.units)
    work = Work(plan, task.tile, observed, observed, tally)
    with ExitStack() as stages:
        for stage in plan.stages:
            stages.enter_context(stage.around(work))
        if plan.runs_solver:
            history, reason = _minimise(work, task, on_step)
        else:
            work.x, work.core = filled(work.fitted), task.tile.inner()
            history = _unsolved(task.stored[work.core], task, plan.units.full)
            reason = "completed"
    x = work.x[:, *work.core]
    if plan.blur.is_achromatic and len(x) > 1 and (task.stored == task.stored[..., :1]).all():
        x[:] = x.mean(0)  # grey that is stored as colour stays grey
    return x, work.weight, history, reason


def _minimise(work: Work, task: Task, on_step: OnStep) -> tuple[History, str]:
    plan, tile, method = task.plan, task.tile, task.plan.method

    def error(x: Array) -> float:
        return _error(np.moveaxis(plan.units.to_values(x, 1.0), 0, -1), task)

    work.sub = sub = subproblem.pose(work.fitted, plan, tile, task.threads, task.haze)
    work.core = core = shifted(tile.inner(plan.blur.factor), sub.forward.frame)
    owned = _owned(tile, core) if sub.is_tiled else None
    focus = driver.Focus(core, sub.observed, owned, None if task.reference is None else error)
    start = subproblem.starting_point(sub, plan, task.start)
    solution = driver.run(*method.solve(sub, start), focus, on_step)
    if solution.stop_reason == "diverged":
        raise InputError(f"{method.algorithm} diverged; {method.solving.against_divergence()}.")
    work.tally.update(verdict.evidence(sub, solution, core))
    work.x = method.polished(sub, solution.x)
    return solution.history, solution.stop_reason


def _unsolved(stored: Array, task: Task, full: float) -> History:
    """Row 0 alone."""
    error = np.nan if task.reference is None else _error(stored / full, task)
    return History(*np.array([[0.0], [0.0], [0.0], [np.nan], [error]]))


def _unrolled(task: Task) -> Task:
    """TV ends at the frame. Where no problem is stated, a periodic picture goes on past that."""
    plan = task.plan
    if not (plan.boundary.wraps and plan.is_exact and plan.method.model.prior == "tv"):
        return task
    spans, laps = [], []
    for span in task.tile.spans:
        lap = 0 if any(span.is_open) else _LAP  # a tile that is open has its overlap
        read = range(span.read.start - lap, span.read.stop + lap)
        spans.append(Span(read, span.core, (True, True), ()))
        laps.append((lap, lap))
    start = task.start
    if start is not None:
        enlarged = [(lap * k,) * 2 for (lap, _), k in zip(laps, plan.blur.factors, strict=True)]
        start = np.pad(start, [(0, 0), *enlarged], "wrap")
    return replace(
        task,
        tile=replace(task.tile, spans=tuple(spans)),
        stored=np.pad(task.stored, [*laps, (0, 0)], "wrap"),
        status=np.pad(task.status, laps, "wrap"),
        start=start,
    )


def _owned(tile: Tile, core: Window) -> Window:
    """The tile's share of x: its core, and the margin where the core touches the frame."""
    return tuple(
        slice(
            0 if span.read.start == span.core.start else part.start,
            None if span.read.stop == span.core.stop else part.stop,
        )
        for span, part in zip(tile.spans, core, strict=True)
    )


def _as_given(stored: Array, task: Task) -> Array:
    if stored.dtype == task.target.dtype and task.target.full == task.plan.units.full:
        return stored
    values = stored.astype(np.float64) * (task.target.full / task.plan.units.full)
    return quantise(
        values if task.target.dtype.kind == "f" else np.nan_to_num(values), task.target.dtype
    )


def _error(values: Array, task: Task) -> float:
    """The summed squared distance from the reference, over its range."""
    if task.reference is None:
        return np.nan
    if task.target.dtype.kind == "u" and task.target.full > 1:
        values = np.clip(values, 0, 1)  # as the file will
    return float(np.nansum(((values - task.reference) / task.peak) ** 2, dtype=np.float64))


def _score(values: Array, task: Task, tally: dict[str, Any]) -> None:
    from skimage.metrics import structural_similarity

    assert task.reference is not None
    tally["error"] = _error(values, task)
    known = np.isfinite(values) & np.isfinite(task.reference)
    pair = [np.where(known, image, 0).astype(np.float64) for image in (values, task.reference)]
    height, width, channels = values.shape[-3:]
    if min(height, width) >= _SSIM_WINDOW:
        for ours, truth in zip(
            *(p.reshape(-1, height, width, channels) for p in pair), strict=True
        ):
            similarity = structural_similarity(ours, truth, data_range=task.peak, channel_axis=-1)
            tally["similarity"] += similarity * ours.size
            tally["compared"] += ours.size
