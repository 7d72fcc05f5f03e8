"""A picture as the solver sees it: sheets of (channels, *space), in working units."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Pixels, Shape, Window
from istadeblur.errors import InputError
from istadeblur.imaging.units import Units

# One plane or one volume: an index for each plane axis, with None on a volume's depth.
Sheet = tuple[int | None, ...]
MASKED, HIDDEN = 1, 2  # by the user's mask; by an alpha of zero


@dataclass(frozen=True)
class Layer:
    """Stored values of (*planes, Y, X, channels). One without plane axes serves every plane."""

    pixels: Pixels
    full: float = 1.0  # the stored value that stands for 1

    def read(self, sheet: Sheet, window: Window) -> Array:
        if len(self.pixels.shape) == 3:
            plane = self.pixels[window[-2:]]
            depth = [part.stop - part.start for part in window[:-2]]
            return np.broadcast_to(plane, (*depth, *plane.shape))
        return self.pixels[index(sheet, window)]


def index(sheet: Sheet, window: Window) -> tuple[Any, ...]:
    return *(window[0] if plane is None else plane for plane in sheet), *window[-2:]


@dataclass(frozen=True)
class Scene:
    image: Layer
    axes: str = ""  # of the planes
    alpha: Pixels | None = None
    mask: Layer | None = None
    voxel_size: tuple[float, float, float] | None = None
    start: Layer | None = None  # these two have the result's size
    reference: Layer | None = None
    peak: float = 1.0  # the reference's range, for PSNR and SSIM

    @property
    def channels(self) -> int:
        return self.image.pixels.shape[-1]

    def shape(self, sheet: Sheet) -> Shape:
        *planes, height, width, _ = self.image.pixels.shape
        return *(n for n, plane in zip(planes, sheet, strict=True) if plane is None), height, width

    def enlarged(self, factor: int) -> Shape:
        """The shape of the result's pixels."""
        *planes, height, width, channels = self.image.pixels.shape
        return *planes, height * factor, width * factor, channels

    def groups(self, volume: bool) -> list[list[Sheet]]:
        """The sheets that share a plan: all of them, or those of each microscope channel."""
        ranges: list[Any] = [range(n) for n in self.image.pixels.shape[:-3]]
        if volume:
            ranges[self._depth_axis()] = [None]
        sheets: list[Sheet] = list(itertools.product(*ranges))
        if "C" not in self.axes:
            return [sheets]
        axis = self.axes.index("C")
        return [[sheet for sheet in sheets if sheet[axis] == channel] for channel in ranges[axis]]

    def _depth_axis(self) -> int:
        unnamed = [axis for axis, letter in enumerate(self.axes) if letter in "QI"]
        if "Z" in self.axes or len(unnamed) == 1:
            return self.axes.index("Z") if "Z" in self.axes else unnamed[0]
        raise InputError(
            f"A 3-D PSF needs a stack with a Z axis, and this has the axes {self.axes}YX; "
            "name them with --axes, or give a 2-D PSF."
        )

    def status(self, sheet: Sheet, window: Window) -> Array:
        """MASKED, HIDDEN or 0 for each pixel."""
        status = np.zeros([part.stop - part.start for part in window], np.uint8)
        if self.mask:
            status[self.mask.read(sheet, window).any(-1)] = MASKED
        if self.alpha is not None:
            status[self.alpha[index(sheet, window)] == 0] = HIDDEN
        return status

    def read(self, sheet: Sheet, window: Window, units: Units) -> Array:
        return observe(self.image.read(sheet, window), self.status(sheet, window), units)


def observe(stored: Array, status: Array, units: Units) -> Array:
    """Working values, with NaN at every pixel that is not finite or is left out."""
    with np.errstate(all="ignore"):
        observed = units.to_working(stored)
    if stored.dtype.kind == "f":
        observed[np.isinf(observed)] = np.nan
    if status.any():
        observed[:, status != 0] = np.nan
    return observed
