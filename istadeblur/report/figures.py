"""The figures of `compare` and `lasso`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from istadeblur.arrays import Array
from istadeblur.observe.observation import Layer, Observation
from istadeblur.optim.history import History
from istadeblur.optim.regression import Fit
from istadeblur.report.canvas import BLUE, COLOURS, GREY, draw_picture, figure_file, panel_height
from istadeblur.report.plane import Plane, middle_index

_PANEL = 2.7  # inches across each picture
_SHOWN = (512, 512)  # the solvers differ in fine detail, which a reduced picture would hide
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MOST_STEMS = 2000  # past this, a vector file holds them as a bitmap
_MOST_PATHS = 200
_MOST_NAMED = 10  # as many as there are colours


def solver_name(algorithm: str) -> str:
    return "TwIST" if algorithm == "twist" else algorithm.upper()


def plot_race(
    path: Path, observation: Observation, results: dict[str, Layer], histories: dict[str, History]
) -> None:
    """The input, each result with its J, and J's distance from the best that any reached."""
    winner = min(histories, key=lambda name: histories[name].objective[-1])
    plane = Plane.of(
        observation, results[winner], middle_index(observation, observation.groups(volume=False)[0])
    )
    [window] = plane.liveliest(_SHOWN)
    before = plane.crop(window).before
    is_whole = before.size[::-1] == plane.shape
    heights = [panel_height(before, _PANEL) + 0.5, 3.4]
    with figure_file(path, _PANEL * (len(results) + 1), sum(heights)) as figure:
        top, bottom = figure.subfigures(2, 1, height_ratios=heights, squeeze=False).flat
        first, *others = top.subplots(1, len(results) + 1)
        part = "Input" if is_whole else "Input, in part"
        draw_picture(first, before, f"{part}\n{before.width} x {before.height} pixels")
        for axes, (name, result) in zip(others, results.items(), strict=True):
            title = f"{solver_name(name)}\nJ = {histories[name].objective[-1]:.6g}"
            draw_picture(axes, replace(plane, result=result).crop(window).after, title)
        by_iteration, by_time = bottom.subplots(1, 2, sharey=True)
        _draw_gaps(by_iteration, by_time, histories)


def _draw_gaps(by_iteration: Axes, by_time: Axes, histories: dict[str, History]) -> None:
    best = min(history.objective.min() for history in histories.values())
    for (name, history), colour, dash in zip(histories.items(), COLOURS, _DASHES, strict=False):
        gap = history.objective - best
        for axes, along in (by_iteration, np.arange(gap.size)), (by_time, history.runtime):
            axes.plot(along, gap, color=colour, linestyle=dash, label=solver_name(name))
    if any(history.objective.max() > best for history in histories.values()):
        by_iteration.set_yscale("log", nonpositive="mask")
    by_iteration.set(xlabel="iteration", ylabel="J above the best")
    by_iteration.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_time.set_xlabel("seconds")
    by_time.legend(loc="upper right")


def _draw_residuals(axes: Axes, histories: dict[str, History]) -> None:
    for history, colour, dash in zip(histories.values(), COLOURS, _DASHES, strict=False):
        axes.plot(np.sqrt(2 * history.data_term), color=colour, linestyle=dash)
    if any(history.data_term.any() for history in histories.values()):
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="iteration", ylabel="residual: root of twice the data term")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def plot_regression(path: Path, fit: Fit) -> None:
    """The coefficients, and their path, cross-validation and race where there are any."""
    panels = 1 + (fit.path is not None) + (fit.validation is not None)
    width, rows = 2.5 + 4.5 * max(panels, 2 if fit.race else 1), 2 if fit.race else 1
    with figure_file(path, width, 1.4 + 2.8 * rows) as figure:
        top, *below = figure.subfigures(rows, 1, squeeze=False).flat
        if fit.race:
            residuals, by_iteration, by_time = below[0].subplots(1, 3)
            by_time.sharey(by_iteration)
            _draw_residuals(residuals, fit.race)
            _draw_gaps(by_iteration, by_time, fit.race)
        free = iter(top.subplots(1, panels, squeeze=False).flat)
        _draw_coefficients(next(free), fit.x, fit.lam)
        if fit.path is not None:
            _draw_path(next(free), *fit.path, fit.lam)
        if fit.validation is not None:
            axes = next(free)
            axes.plot(*fit.validation, ".-", color=BLUE)
            axes.set(title="Cross-validation", ylabel="error on held-out observations")
            _along_lambda(axes, fit.lam)


def _real(coefficients: Array) -> tuple[Array, str]:
    """What can be drawn, and its name."""
    if np.iscomplexobj(coefficients):
        return np.abs(coefficients), "magnitude"
    return coefficients, "value"


def _draw_coefficients(axes: Axes, x: Array, lam: float) -> None:
    values, quantity = _real(x.reshape(len(x), -1))
    if values.shape[1] == 1:
        used = np.flatnonzero(values)
        heights, is_dense = values[used, 0], used.size > _MOST_STEMS
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.vlines(used, 0, heights, color=BLUE, linewidth=1, rasterized=is_dense)
        axes.plot(used, heights, "o", color=BLUE, markersize=3.5, rasterized=is_dense)
        spare = 0.5 + 0.01 * len(values)
        axes.set(ylabel=quantity, xlim=(-spare, len(values) - 1 + spare))
    else:
        limit = np.abs(values).max() or 1.0
        image = axes.imshow(values.T, "RdBu_r", aspect="auto", vmin=-limit, vmax=limit)
        axes.figure.colorbar(image, label=quantity)
        axes.set_ylabel("signal")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(False)
    title = f"{np.count_nonzero(x)} of {x.size} coefficients are not zero"
    axes.set_title(title + f" at λ = {lam:g}" * (lam > 0))
    axes.set_xlabel("coefficient, counted from 0")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_path(axes: Axes, lambdas: Array, coefficients: Array, lam: float) -> None:
    values, quantity = _real(coefficients.reshape(*coefficients.shape[:2], -1)[..., 0])
    peaks = np.abs(values).max(0)
    used = np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks)]
    marker = "o" if len(lambdas) == 1 else ""
    for number in used[:_MOST_NAMED]:
        axes.plot(lambdas, values[:, number], marker=marker, label=str(number), zorder=3)
    for number in used[_MOST_NAMED:_MOST_PATHS]:
        axes.plot(lambdas, values[:, number], marker=marker, color="#b4bac2", linewidth=0.7)
    if used.size:
        axes.legend(title="coefficient", loc="upper left", bbox_to_anchor=(1, 1))
    title = "Path" + " of the first signal" * (coefficients[0, 0].size > 1)
    axes.set_title(title + f", the {_MOST_PATHS} largest" * (used.size > _MOST_PATHS))
    axes.set_ylabel(quantity)
    _along_lambda(axes, lam)


def _along_lambda(axes: Axes, lam: float) -> None:
    if lam > 0:
        axes.axvline(lam, color=GREY, linestyle="--", linewidth=1)
    axes.set(xscale="log", xlabel="λ" + " (dashed: the one used)" * (lam > 0))
