"""Stored values of any depth and unit -> the 8-bit sRGB of a screen."""

from contextlib import suppress
from dataclasses import dataclass

import imagecodecs
import numpy as np
from PIL import Image

from istadeblur.arrays import Array
from istadeblur.files.photo.colour import profile_for, to_srgb

MISSING = (214, 51, 132)  # pink, for NaN: no grey picture has it
_BACKDROP = (128, 128, 128)  # behind transparent pixels
_OUTLIERS = 0.0005  # the share at each end that a stretch lets clip
_HEADROOM = 0.25  # of the input's range, by which the result may widen it at each end


@dataclass(frozen=True)
class Display:
    """Shows `low` as black and `high` as white, both in the user's units."""

    low: float = 0.0
    high: float = 1.0
    icc: bytes | None = None

    @classmethod
    def fitting(cls, before: Array, after: Array, icc: bytes | None) -> "Display":
        """0..1 if the values fill a fair part of it, and else their own range."""
        before, after = before[np.isfinite(before)], after[np.isfinite(after)]
        if not before.size:
            return cls(icc=icc)
        # Restored stars and beads are so bright that their range would leave the input black.
        room = _HEADROOM * np.ptp(before)
        values = np.concatenate([before, after.clip(before.min() - room, before.max() + room)])
        low, high = map(float, np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS]))
        if low == high:  # a few stars on an even sky
            low, high = float(values.min()), float(values.max())
        if low > -0.25 and high < 1.25 and (high - low > 0.25 or high == low):
            return cls(icc=icc)
        spare = abs(low) if high == low else 0.0
        return cls(low - spare, high + spare, icc)

    @property
    def is_stretched(self) -> bool:
        return (self.low, self.high) != (0, 1)

    def describe(self, full: float) -> str:
        """The range as stored, with the digits that tell its ends apart."""
        largest = max(abs(self.low), abs(self.high))
        digits = 5 + int(np.log10(largest / (self.high - self.low)))
        return f"{self.low * full:.{digits}g} to {self.high * full:.{digits}g}"

    def show(self, stored: Array, full: float, alpha: Array | None = None) -> Image.Image:
        """`stored` is (Y, X, channels), in which `full` stands for 1. `alpha` is (Y, X) in 0..1."""
        levels = self._levels(stored, full)
        image = Image.fromarray(levels if levels.shape[-1] == 3 else levels[..., 0]).convert("RGB")
        if stored.dtype.kind == "f" and not (known := np.isfinite(stored)).all():
            image.paste(MISSING, mask=Image.fromarray(~known.all(-1)))
        if alpha is not None:
            cover = Image.fromarray(255 - Display()._levels(alpha, 1.0))
            image.paste(_BACKDROP, mask=cover.resize(image.size, Image.Resampling.NEAREST))
        return image

    def in_srgb(self, image: Image.Image) -> Image.Image:
        """Apart from `show`, so that a large picture can be reduced before this slow step."""
        if profile := profile_for(self.icc, 3):
            with suppress(imagecodecs.CmsError):
                return Image.fromarray(to_srgb(np.array(image), profile, "rgb"))
        return image

    def _levels(self, stored: Array, full: float) -> Array:
        if stored.dtype == np.uint8 and full == 255 and not self.is_stretched:
            return stored
        with np.errstate(all="ignore"):
            values = stored.astype(np.result_type(stored.dtype, np.float32))
            values -= self.low * full
            values *= 255 / ((self.high - self.low) * full)
            levels: Array = np.rint(values.clip(0, 255, out=values), out=values).astype(np.uint8)
        return levels
