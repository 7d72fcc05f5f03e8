"""Show an editor, mypy and help() the options that a function takes as **options.

A dataclass that inherits some groups has all their options as the parameters of its constructor,
and a ParamSpec hands those to the function. So a new field in a group is a typed keyword at once.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from numpy.typing import ArrayLike

from istadeblur.settings import Blurring, Damage, Model, Region, Resources, Solving
from istadeblur.settings.regression import Regression

Keywords = ParamSpec("Keywords")
Returned = TypeVar("Returned")


def called_like(
    call: Callable[Keywords, object],
) -> Callable[[Callable[..., Returned]], Callable[Keywords, Returned]]:
    def decorate(function: Callable[..., Returned]) -> Callable[Keywords, Returned]:
        own = inspect.signature(function)
        named = [each for each in own.parameters.values() if each.kind is not each.VAR_KEYWORD]
        options = [
            each.replace(kind=each.KEYWORD_ONLY)
            for each in inspect.signature(call).parameters.values()
            if each.name not in own.parameters
        ]
        function.__signature__ = own.replace(parameters=named + options)  # type: ignore[attr-defined]
        return function

    return decorate


# The last base class gives the first parameters. A group's annotations are those of the parsed
# values, so an option that is also given in another form, such as "auto" or "2G", is widened here.
# mypy: disable-error-code="assignment"


@dataclass(frozen=True)
class _Restored:
    image: ArrayLike
    psf: Any = None
    lam: Any = "auto"
    channel_axis: int | None = None


@dataclass(frozen=True)
class RestoreCall(Resources, Solving, Region, Model, Blurring, _Restored):
    lam: ArrayLike = "auto"
    noise: ArrayLike | None = None
    gain: ArrayLike | None = None
    read_noise: ArrayLike | None = None
    wavelength: ArrayLike | None = None
    excitation: ArrayLike | None = None
    channels: ArrayLike | None = None
    max_memory: int | str | None = None
    fill: bool = False
    factor: int = 1


@dataclass(frozen=True)
class _Blurred:
    image: ArrayLike
    psf: Any = None
    channel_axis: int | None = None


@dataclass(frozen=True)
class BlurCall(Damage, Blurring, _Blurred):
    wavelength: ArrayLike | None = None
    excitation: ArrayLike | None = None
    axes: str | None = None
    max_memory: int | str | None = None


@dataclass(frozen=True)
class _Regressed:
    A: ArrayLike
    y: ArrayLike


@dataclass(frozen=True)
class LassoCall(Solving, Regression, _Regressed):
    lam: float | str = "auto"
