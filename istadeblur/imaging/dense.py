"""A blur that differs at every pixel. It has no PSF: a network undoes it, and no solver runs."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from istadeblur.arrays import Array
from istadeblur.imaging.blur import Blur
from istadeblur.psf import Psf, identity

_TILE = 600  # pixels that are kept; a larger one would take much memory


@dataclass(frozen=True)
class Dense(Blur):
    scale: int = 1  # the network sees the picture reduced so many times
    nearest: Psf = field(default_factory=identity)  # the one PSF that comes closest
    subject: float = 0.0  # the radius in the middle of the frame

    @classmethod
    def of(cls, radius: float, scale: int, nearest: Psf, subject: float = 0) -> Self:
        words = f"an uneven blur, mostly about {2 * radius:.0f} pixels across"
        return cls(
            Psf(np.ones((1, 1)), "dense", words), scale=scale, nearest=nearest, subject=subject
        )

    def zoomed(self, zoom: float) -> Self:
        return self

    def whole(self) -> Array:
        return self.nearest.weights

    @property
    def even_over(self) -> float:
        return _TILE
