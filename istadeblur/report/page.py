"""The --report page: one HTML file that holds its own pictures, style and script."""

import base64
import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from istadeblur import __version__
from istadeblur.files.atomic import atomic_write
from istadeblur.report import charts, templating
from istadeblur.report.canvas import render, styled_figure
from istadeblur.report.light import Light, draw_profile, measure_light
from istadeblur.report.plane import Pair
from istadeblur.report.run import Exhibit, Run
from istadeblur.report.sweep import Trial, sweep_lambda, without_finish
from istadeblur.report.views import View, choose_views

_DETAILS = 3  # of a large picture; each of several channels gets one
_PICTURE_BYTES = 500_000
_QUALITIES = (95, 90, 82, 70)


@dataclass(frozen=True)
class _Section:
    exhibit: Exhibit
    views: list[View]
    psf_charts: list[str]
    trials: list[Trial]
    finishing: Pair | None
    field_chart: str | None
    light: Light | None
    profile_charts: list[str]


def write_page(path: Path, run: Run) -> None:
    history, channels = run.outcome.history, len(run.exhibits)
    environment = templating.environment()
    budget = _PICTURE_BYTES / math.sqrt(channels)
    environment.filters["embedded"] = lambda image: _embedded(image, budget)
    environment.filters["printable"] = run.shown
    curve = _chart(3.8, charts.draw_convergence, history) if charts.has_curve(history) else None
    html = environment.get_template("page.html").render(
        run=run,
        sections=[_section(run, exhibit) for exhibit in run.exhibits],
        curve=curve,
        has_objective=charts.has_objective(history),
        version=__version__,
    )
    with atomic_write(path) as file:
        file.write(html.encode())


def _section(run: Run, exhibit: Exhibit) -> _Section:
    plane, plan = exhibit.plane, exhibit.plan
    part, is_uneven = plane.within(exhibit.assignment), charts.is_uneven(plan)
    is_one = not (plan.blur.psf.is_identity or is_uneven)
    sides = range(plan.blur.psf.weights.ndim - 1) if is_one else []
    is_upward = plane.observation.rows_run_upward
    light = measure_light(part, plan)
    return _Section(
        exhibit,
        choose_views(plane, 1 if run.exhibits[1:] else _DETAILS),
        [_chart(3.4, charts.draw_psf, plan.blur.psf.weights, along, is_upward) for along in sides],
        sweep_lambda(
            plane, exhibit.assignment, run.restoration.budget, fraction=1 / len(run.exhibits)
        ),
        without_finish(plane, exhibit.assignment, run.restoration.budget),
        _chart(5, charts.draw_uneven, plan, part) if is_uneven else None,
        light,
        [_chart(3.8, draw_profile, each) for each in (light.profiles if light else ())],
    )


def _chart(width: float, draw: Callable[..., None], *arguments: Any) -> str:
    with styled_figure(width, 3.2) as figure:
        draw(figure.subplots(), *arguments)
        return _data_url("svg+xml", render(figure, "svg"))


def _embedded(image: Image.Image, budget: float) -> str:
    """Lossless if that fits in `budget` bytes, and else the best JPEG that does."""
    colours = np.asarray(image)
    is_grey = all(np.array_equal(colours[..., 0], colours[..., other]) for other in (1, 2))
    image = image.convert("L") if is_grey else image
    # Chroma is kept whole, because colour fringes are one of the things to look for.
    jpegs = [("jpeg", {"quality": quality, "subsampling": 0}) for quality in _QUALITIES]
    for kind, options in [("png", {"compress_level": 3}), *jpegs]:
        buffer = io.BytesIO()
        image.save(buffer, kind, **options)
        if buffer.tell() <= budget:
            break
    return _data_url(kind, buffer.getvalue())


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
