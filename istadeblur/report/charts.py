"""The charts that the page and the --plot figure share."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from istadeblur.arrays import Array
from istadeblur.imaging.field import Field
from istadeblur.observe.blur_map import BlurMap
from istadeblur.optim.history import History
from istadeblur.render.plan import Plan
from istadeblur.report.canvas import BLUE, ORANGE
from istadeblur.report.plane import Plane

_ROWS, _BACKDROP = 4, 480  # of PSFs that are drawn; pixels
_FEW_POINTS = 30
_LEAST_REACH = 3  # so that a PSF of one pixel looks like a point


def draw_psf(axes: Axes, weights: Array, seen_along: int, rows_run_upward: bool) -> None:
    """Brightness is the root of the weight, to bring out faint wings. A 3-D PSF is projected."""
    names = ["z", "y", "x"]
    if weights.ndim == 3:
        weights = weights.max(seen_along)
    del names[seen_along]
    top, left = (-(n // 2) - 0.5 for n in weights.shape)
    extent = left, left + weights.shape[1], top + weights.shape[0], top
    norm = PowerNorm(0.5, 0, weights.max(), clip=True)
    axes.imshow(weights, "magma", norm, extent=extent)
    reach = max(max(weights.shape) // 2, _LEAST_REACH) + 0.5
    axes.set(xlim=(-reach, reach), ylim=(reach, -reach), facecolor="#000004")
    axes.yaxis.set_inverted(not (rows_run_upward and names[0] == "y"))
    axes.set(xlabel=f"{names[1]}, pixels", ylabel=names[0])
    axes.grid(False)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(5, integer=True))


def is_uneven(plan: Plan) -> bool:
    return plan.is_dense or isinstance(plan.blur, Field)


def draw_uneven(axes: Axes, plan: Plan, plane: Plane) -> None:
    if isinstance(plan.blur, Field):
        _draw_field(axes, plan.blur, plane)
    elif blur_map := plan.reasons.blur_map:
        _draw_blur_map(axes, blur_map, plane)


def _draw_field(axes: Axes, field: Field, plane: Plane) -> None:
    """Some of its PSFs, enlarged, over the dimmed picture."""
    height, width = _draw_backdrop(axes, plane, white=500)
    pitch = max(min(height, width) / _ROWS, max(height, width) / (3 * _ROWS))
    zoom, norm = pitch / max(field.psfs.shape[2:]), PowerNorm(0.5, 0, 1, clip=True)
    centres = [
        (np.arange(count := max(round(n / pitch), 1)) + 0.5) * n / count for n in plane.shape
    ]
    for y, x in itertools.product(*centres):
        weights = field.at((int(y), int(x))).psf.weights
        light = weights.clip(0) / weights.max()
        down, across = np.multiply(weights.shape, zoom / 2)
        extent = x - across, x + across, y + down, y - down
        axes.imshow(light, "autumn", norm, alpha=np.sqrt(light), extent=extent)
    axes.set_xlabel(f"enlarged {zoom:.2g} times")


def _draw_blur_map(axes: Axes, blur_map: BlurMap, plane: Plane) -> None:
    """The blur's size over the picture. It is faint where there is little to tell it by."""
    _draw_backdrop(axes, plane, white=255)
    down, across = np.multiply(blur_map.radius.shape, blur_map.cell)
    sizes, widest = 2 * blur_map.step * blur_map.radius, 2 * blur_map.step * blur_map.quantile(0.97)
    alpha, extent = 0.35 + 0.4 * blur_map.detail, (0, across, down, 0)
    shown = axes.imshow(sizes, "plasma", vmin=0, vmax=max(widest, 4), alpha=alpha, extent=extent)
    axes.figure.colorbar(shown, ax=axes, label="pixels across")


def _draw_backdrop(axes: Axes, plane: Plane, white: int) -> tuple[int, int]:
    (height, width), is_upward = plane.shape, plane.observation.rows_run_upward
    picture = plane.upright(plane.overview.before).convert("L")
    picture.thumbnail((_BACKDROP, _BACKDROP))
    axes.imshow(np.asarray(picture), "gray", vmin=0, vmax=white, extent=(0, width, height, 0))
    axes.set(xlim=(0, width), ylim=(0, height) if is_upward else (height, 0), xticks=[], yticks=[])
    return height, width


def has_curve(history: History) -> bool:
    return history.iterations > 0 and bool(np.isfinite(history.data_term).any())


def has_objective(history: History) -> bool:
    """The patch prior has no value, so there is only the data term to follow."""
    return bool(np.isfinite(history.objective).any())


def draw_convergence(axes: Axes, history: History) -> None:
    """With a reference, also the PSNR."""
    values = history.objective if has_objective(history) else history.data_term
    line = ".-" if history.iterations < _FEW_POINTS else "-"
    axes.plot(values, line, color=BLUE)
    if 0 < 10 * np.nanmin(values) < np.nanmax(values):
        axes.set_yscale("log")
    axes.set_xlabel("iteration")
    axes.set_ylabel("objective J" if has_objective(history) else "data term", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if np.isfinite(history.psnr).any():
        right = axes.twinx()
        right.plot(history.psnr, line, color=ORANGE)
        right.set_ylabel("PSNR, dB", color=ORANGE)
        right.spines["right"].set_visible(True)
        right.grid(False)
