"""`restore`, `blur` and `lasso` on arrays. The flags of the commands are their keywords."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from istadeblur import specs
from istadeblur.arrays import Array
from istadeblur.budget import Budget
from istadeblur.errors import InputError, UsageError
from istadeblur.estimate.given import GivenBlur
from istadeblur.files.picture import Picture
from istadeblur.files.read import read_picture
from istadeblur.files.tables.arrays import read_array
from istadeblur.observe import inputs
from istadeblur.optim import regression
from istadeblur.optim.history import History
from istadeblur.render.degrade import Degradation
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings import STARTS, Blurring, Damage, Resources, Solving
from istadeblur.settings.group import take
from istadeblur.settings.keywords import BlurCall, LassoCall, RestoreCall, called_like
from istadeblur.settings.regression import Regression
from istadeblur.settings.request import Request


@dataclass(frozen=True)
class Result:
    """For microscope channels, `psf`, `lam` and `noise` are the first channel's."""

    image: Array  # in the input's layout and type, unless `depth` is given or that would clip
    psf: Array
    lam: float
    noise: float
    history: History
    stop_reason: str
    warnings: list[str]
    psnr: float | None = None  # these two need a `reference`
    ssim: float | None = None


@called_like(RestoreCall)
def restore(
    image: ArrayLike,
    psf: Any = None,
    lam: ArrayLike = "auto",
    channel_axis: int | None = None,
    *,
    fill: bool = False,
    factor: int = 1,
    **options: Any,
) -> Result:
    """Deblur an array. Any option of `istadeblur restore` is a keyword: `boundary="periodic"`.

    `psf` is a --psf value (by default "auto") or an array, and so may `mask`, `init` and
    `reference` be. Three channels are colour; any other number are restored one by one.
    `fill=True` inpaints, and `factor` upscales.
    """
    psf = None if "sigma" in options and isinstance(psf, str) and psf == "auto" else psf
    options |= {"psf": psf, "lam": lam}
    request = Request.of(options, fill=fill, factor=specs.whole(1, 64)(factor))
    _check_all_taken("restore", options)
    if request.region.series is not None:
        raise UsageError("series chooses from a file; index the array instead.")
    setup = Setup.of(request)
    whole, lay_back = _as_picture(image, channel_axis, request.region.axes, setup.given)

    def load(value: Any) -> Picture:
        if isinstance(value, str | os.PathLike):
            return read_picture(Path(value))
        is_alike = np.ndim(value) == np.ndim(image)
        return _as_picture(value, channel_axis if is_alike else None, None, setup.given)[0]

    restoration = Restoration(setup, whole, load, Budget.of(request.resources))
    outcome, given = restoration.solve(), restoration.picture.pixels
    plan, pixels = outcome.plans[0], restoration.pixels(outcome)[...]
    if isinstance(given, np.ma.MaskedArray) and not fill:
        mask = np.ma.getmaskarray(given).repeat(request.factor, -2).repeat(request.factor, -3)
        pixels = np.ma.MaskedArray(pixels, mask)
    return Result(
        lay_back(pixels),
        restoration.blurs(outcome)[0].whole(),
        plan.lam,
        plan.noise.level,
        outcome.history,
        outcome.stop_reason,
        outcome.warnings,
        outcome.psnr,
        outcome.ssim,
    )


@called_like(BlurCall)
def blur(
    image: ArrayLike, psf: Any = None, channel_axis: int | None = None, **options: Any
) -> Array:
    """Make test data. Any option of `istadeblur blur` is a keyword; `psf` is "gaussian:2"."""
    options["psf"] = psf
    blurring, damage = take(Blurring, options), take(Damage, options)
    axes, memory = options.pop("axes", None), options.pop("max_memory", None)
    _check_all_taken("blur", options)
    budget = Budget.of(Resources(max_memory=memory))
    degradation = Degradation.of(blurring, damage, budget.memory)
    picture, lay_back = _as_picture(image, channel_axis, axes, degradation.given)
    return lay_back(degradation.apply(picture, None, budget).picture.pixels[...])


@called_like(LassoCall)
def lasso(A: ArrayLike, y: ArrayLike, lam: float | str = "auto", **options: Any) -> regression.Fit:
    """Solve A x = y for a sparse x. Any option of `istadeblur lasso` is a keyword.

    `y` is one signal, or one in each column.
    """
    if np.ndim(lam):
        raise UsageError("lasso() takes one lam; for an array of weights, use fista().")
    options["lam"] = lam
    fitting, solving = take(Regression, options), take(Solving, options)
    _check_all_taken("lasso", options)
    init = solving.init
    if isinstance(init, str | os.PathLike):
        init = init if init in STARTS else read_array(Path(init))
    elif init is not None:
        init = np.asarray(init)
    matrix, signals = regression.paired(np.asarray(A), np.asarray(y), ("A", "y"))
    return regression.fit(matrix, signals, fitting, solving, init)


def _check_all_taken(function: str, options: dict[str, Any]) -> None:
    if options:
        raise TypeError(f"{function}() has no option '{next(iter(options))}'")


def _as_picture(
    image: ArrayLike, channel_axis: int | None, axes: str | None, given: GivenBlur | None
) -> tuple[Picture, Callable[[Array], Array]]:
    """The picture, and a function that gives a result the layout of `image`."""
    array = image if isinstance(image, np.ma.MaskedArray) else np.asarray(image)
    if array.dtype.kind not in "biuf" or not array.size or not array.ndim:
        raise InputError(f"A picture holds real numbers, not {array.shape} of {array.dtype}.")
    array = array.astype(
        np.float32 if array.dtype == bool else array.dtype.newbyteorder("="), copy=False
    )
    if channel_axis is None and array.ndim >= 3 and array.shape[-1] == 1 and not axes:
        channel_axis = -1
    pixels = array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)
    is_colour = pixels.shape[-1] == 3 and not (given and given.blurs[1:])
    is_signal, is_split = pixels.ndim == 2, pixels.shape[-1] > 1 and not is_colour
    pixels = pixels[None] if is_signal else pixels
    if channel_axis is None and array.ndim == 3 and array.shape[-1] in (3, 4) and not axes:
        raise UsageError(
            f"An array of {array.shape} looks like colour; pass channel_axis=-1, or axes='ZYX'."
        )
    named = inputs.with_axes(Picture(pixels[..., :1], "Q" * (pixels.ndim - 3)), axes).axes
    if is_split:
        pixels, named = np.moveaxis(pixels, -1, 0)[..., None], "C" + named

    def lay_back(result: Array) -> Array:
        result = np.moveaxis(result[..., 0], 0, -1) if is_split else result
        result = result[0] if is_signal else result
        return result[..., 0] if channel_axis is None else np.moveaxis(result, -1, channel_axis)

    return Picture(pixels, named), lay_back
