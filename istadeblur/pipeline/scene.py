"""A picture as the solver sees it: sheets of (channels, *space), in working units."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Pixels, Shape, Window
from istadeblur.errors import InputError

# One plane or one volume: an index for each plane axis, with None on a volume's depth.
Sheet = tuple[int | None, ...]


@dataclass(frozen=True)
class Units:
    """working = (light - offset) / scale, where light = stored / full, with sRGB undone if linear.

    Working values are of order 1 whatever the data's units, which is what float32 needs.
    """

    full: float
    linear: bool = False
    offset: float = 0.0
    scale: float = 1.0

    def to_working(self, stored: Array) -> Array:
        """(*space, channels) as stored -> (channels, *space) in float32."""
        exact = np.result_type(stored.dtype, np.float32)
        return self.from_values(np.moveaxis(stored, -1, 0).astype(exact, order="C"))

    def from_values(self, values: Array) -> Array:
        """Stored values, as floats that may be overwritten, -> working values."""
        full = self.full
        if self.linear:
            values, full = srgb_to_light(values / full), 1.0
        values -= self.offset * full
        values /= self.scale * full
        return values.astype(np.float32, copy=False)

    def to_values(self, x: Array, full: float) -> Array:
        """Working values -> floats on a scale where `full` stands for 1."""
        if self.linear:
            return light_to_srgb(x * self.scale + self.offset) * full
        values = x * (self.scale * full)
        values += self.offset * full
        return values


def srgb_to_light(values: Array) -> Array:
    curved = ((np.maximum(values, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(values > 0.04045, curved, values / 12.92)


def light_to_srgb(light: Array) -> Array:
    curved = 1.055 * np.maximum(light, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(light > 0.0031308, curved, 12.92 * light)


@dataclass(frozen=True)
class Layer:
    """Stored values of (*planes, Y, X, channels). One without plane axes serves every plane."""

    pixels: Pixels
    full: float = 1.0  # the stored value that stands for 1

    def read(self, sheet: Sheet, window: Window) -> Array:
        if len(self.pixels.shape) == 3:
            return self.pixels[window[-2:]]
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

    @property
    def channels(self) -> int:
        return self.image.pixels.shape[-1]

    def shape(self, sheet: Sheet) -> Shape:
        *planes, height, width, _ = self.image.pixels.shape
        return *(n for n, plane in zip(planes, sheet, strict=True) if plane is None), height, width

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

    def masked(self, sheet: Sheet, window: Window) -> Array | None:
        """Where the user's mask is set, as (*space, 1)."""
        return None if self.mask is None else (self.mask.read(sheet, window) != 0).any(-1)[..., None]

    def hidden(self, sheet: Sheet, window: Window) -> Array | None:
        """Where the picture is fully transparent, as (*space, 1)."""
        return None if self.alpha is None else (self.alpha[index(sheet, window)] == 0)[..., None]

    def read(self, sheet: Sheet, window: Window, units: Units) -> Array:
        left_out = self.masked(sheet, window), self.hidden(sheet, window)
        return observe(self.image.read(sheet, window), units, *left_out)


def observe(stored: Array, units: Units, *left_out: Array | None) -> Array:
    """Working values, with NaN at every pixel that is not finite or is left out."""
    with np.errstate(all="ignore"):
        observed = units.to_working(stored)
    if stored.dtype.kind == "f":
        observed[np.isinf(observed)] = np.nan
    for mask in left_out:
        if mask is not None:
            np.copyto(observed, np.nan, where=mask[..., 0])
    return observed
