"""The --plot figure: before and after, and below them the PSF, the residual and convergence."""

import textwrap
from pathlib import Path

from matplotlib.figure import SubFigure

from istadeblur.optim.history import History
from istadeblur.report import charts
from istadeblur.report.canvas import ORANGE, draw_picture, figure_file, panel_height
from istadeblur.report.plane import Pair
from istadeblur.report.run import Exhibit, Run

_WIDTH = 11.0  # inches
_CHARTS_HEIGHT = 3.1
_LINE_HEIGHT = 0.19
_LINE_LETTERS = 135
_SHOWN_WHOLE = 1024  # a picture with a longer side gets a detail as well
_DETAIL = (340, 680)  # about one pixel of it to one of a PNG figure


def write_plot(path: Path, run: Run) -> None:
    lines = [(line, "black") for line in _wrapped(run, run.remarks)]
    lines += [
        (line, ORANGE) for line in _wrapped(run, [f"warning: {text}" for text in run.warnings])
    ]
    names = _wrapped(run, [run.name], _LINE_LETTERS * 2 // 3)
    pairs = [_pairs(exhibit) for exhibit in run.exhibits]
    heights = [_LINE_HEIGHT * (1.5 * len(names) + len(lines) + 1)]
    for rows in pairs:
        heights += [panel_height(pair.after, _WIDTH / 2) + 0.4 for pair in rows.values()]
        heights.append(_CHARTS_HEIGHT)
    with figure_file(path, _WIDTH, sum(heights)) as figure:
        free = iter(figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat)
        _draw_heading(next(free), heights[0], names, lines)
        for exhibit, rows in zip(run.exhibits, pairs, strict=True):
            for words, pair in rows.items():
                left, right = next(free).subplots(1, 2)
                before, after = (
                    f"{words} (from {each.describe(exhibit.plane.observation.image.full)})"
                    if each.is_stretched
                    else words
                    for each in exhibit.plane.displays
                )
                draw_picture(left, pair.before, f"Before{before}")
                draw_picture(right, pair.after, f"After{after}")
            # The history is of all channels together, so it is drawn once.
            history = run.outcome.history if exhibit is run.exhibits[-1] else None
            _draw_evidence(next(free), exhibit, history)


def _wrapped(run: Run, lines: list[str], letters: int = _LINE_LETTERS) -> list[str]:
    return [part for line in lines for part in textwrap.wrap(run.shown(line), letters)]


def _pairs(exhibit: Exhibit) -> dict[str, Pair]:
    """By the words that follow "Before" and "After" in their titles."""
    plane, words = exhibit.plane, f": {exhibit.place.lower()}" if exhibit.place else ""
    pairs = {words: plane.overview}
    if max(plane.shape) * plane.factor > _SHOWN_WHOLE:
        pairs[", a detail"] = plane.crop(plane.liveliest(_DETAIL)[0])
    return pairs


def _draw_heading(
    row: SubFigure, height: float, names: list[str], lines: list[tuple[str, str]]
) -> None:
    step, y = _LINE_HEIGHT / height, 1.0
    for name in names:
        y -= 1.5 * step
        row.text(0.005, y, name, fontsize=13, fontweight="bold", parse_math=False)
    for number, (line, colour) in enumerate(lines):
        row.text(0.005, y - (number + 1.3) * step, line, color=colour, parse_math=False)


def _draw_evidence(row: SubFigure, exhibit: Exhibit, history: History | None) -> None:
    weights, residual = exhibit.plan.blur.psf.weights, exhibit.residual
    sides = ["PSF", "PSF from the side"][: weights.ndim - 1]
    *psfs, middle, last = row.subplots(1, len(sides) + 2, width_ratios=[*[1] * len(sides), 1, 1.5])
    for seen_along, (axes, title) in enumerate(zip(psfs, sides, strict=True)):
        if charts.is_uneven(exhibit.plan):
            charts.draw_uneven(axes, exhibit.plan, exhibit.plane.within(exhibit.assignment))
        else:
            charts.draw_psf(axes, weights, seen_along, exhibit.plane.observation.rows_run_upward)
        axes.set_title(title)
    middle.set_axis_off()
    if residual:
        draw_picture(middle, residual.image, f"Residual, RMS {residual.rms:.3g}")
    if history and charts.has_curve(history):
        charts.draw_convergence(last, history)
        last.set_title("Convergence")
    else:
        last.set_axis_off()
