"""What the blur estimators are given, and what they answer."""

from collections.abc import Callable
from dataclasses import dataclass

from istadeblur.arrays import Array
from istadeblur.psf import Psf


@dataclass(frozen=True)
class Frame:
    """One plane of a picture of any size, read a part at a time."""

    shape: tuple[int, int]
    # (rows, columns) -> float32 brightness, roughly 0..1 and NaN where missing; and where it clips.
    read: Callable[[slice, slice], tuple[Array, Array]]


@dataclass(frozen=True)
class Finding:
    psf: Psf  # the identity for a picture that is already sharp
    caution: float = 1.0  # multiplies lambda, for an estimate that is known to be rough
    warnings: tuple[str, ...] = ()
