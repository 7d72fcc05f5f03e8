"""What the search for a blur is given, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from istadeblur.arrays import Array
from istadeblur.imaging.blur import Blur
from istadeblur.psf import Psf

if TYPE_CHECKING:
    from istadeblur.observe.blur_map import BlurMap

LEAST_ALLOWANCE, MOST_ALLOWANCE = 0.5, 32.0  # the range that the judge was fitted on
USELESS = 0.2  # a share of the gain that is no better than nothing
DOUBT = (
    "The blur was hard to make out, so the picture is restored gently; "
    "istadeblur preview shows other guesses to choose from by eye."
)


@dataclass(frozen=True)
class Frame:
    """One plane of a picture of any size, read a part at a time."""

    shape: tuple[int, int]
    read: Callable[[slice, slice], Array]  # (channels, Y, X) of order 1, with NaN where missing
    ceiling: float  # values from here up are clipped
    to_light: Callable[[Array], Array] | None = None  # undoes a photo's tone curve

    def part(self, top: int, left: int, side: int) -> "Frame":
        def read(rows: slice, columns: slice) -> Array:
            return self.read(
                slice(rows.start + top, rows.stop + top),
                slice(columns.start + left, columns.stop + left),
            )

        return replace(self, shape=(side, side), read=read)


@dataclass(frozen=True)
class Finding:
    psf: Psf  # the identity for a picture that is sharp, or whose blur could not be told
    # Multiplies lambda, for the error in the PSF. It takes TV's lambda over the picture's contrast.
    allowance: Callable[[float], float] = lambda usual: 1.0
    amount: float = 1.0  # of the change to keep; less for a PSF that would do harm
    is_linear: bool = False  # it is better restored in linear light
    is_rough: bool = False  # it is not taken as exact, and may fit some places badly
    warnings: tuple[str, ...] = ()  # doubts about the PSF
    notes: tuple[str, ...] = ()  # other things to tell
    share: float = 1.0  # of the true blur's gain, as the judge expects
    model: Blur | None = None  # the whole forward model, where that is more than `psf`
    is_blind: bool = True  # it was estimated
    blur_map: "BlurMap | None" = None  # if one was made
    is_of_subject: bool = False  # other things are in focus, or are meant to be soft
    rival: "Finding | None" = None  # a shake that scored nearly as well as this round blur
    reason: str = ""  # why no blur was looked for

    @classmethod
    def of_field(cls, field: Blur) -> "Finding":
        return cls(field.psf, model=field)

    @property
    def blur(self) -> Blur:
        return self.model or Blur(self.psf)
