"""A picture as the solver sees it: planes or volumes of (channels, *space), in working units."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Pixels, Shape, Window, within
from istadeblur.errors import InputError
from istadeblur.files.picture import Optics
from istadeblur.files.tables.psf_file import NO_VOXEL, Voxel
from istadeblur.imaging.units import Units
from istadeblur.observe.faults import REACH, Faults
from istadeblur.observe.overlays import Overlays

# One plane or one volume: an index for each plane axis, with None on a volume's depth.
Index = tuple[int | None, ...]
# Why a pixel is left out of the fit; 0 is data.
MASKED = 1  # by the user's mask
HIDDEN = 2  # by an alpha of zero
NODATA = 3  # by the file's tag, a filler such as -9999, a wild value, or a masked array's mask
STUCK = 4
OVERLAID = 5  # by a bar, a caption, a stamp or a glint
OUTSIDE = 6  # of the region that is being restored
_GLARE = 4  # pixels around a glint, in which no result can be trusted


@dataclass(frozen=True)
class Layer:
    """Stored values of (*planes, Y, X, channels). One without plane axes serves every plane."""

    pixels: Pixels
    full: float = 1.0  # the stored value that stands for 1

    def read(self, index: Index, window: Window) -> Array:
        if len(self.pixels.shape) == 3:
            plane = np.asarray(self.pixels[window[-2:]])
            depth = [part.stop - part.start for part in window[:-2]]
            return np.broadcast_to(plane, (*depth, *plane.shape))
        return np.asarray(self.pixels[locate(index, window)])


def locate(index: Index, window: Window) -> tuple[Any, ...]:
    return *(window[0] if plane is None else plane for plane in index), *window[-2:]


def read_around(
    read: Callable[[Window], Array], ranges: list[range], shape: Shape, window: Window = ()
) -> Array:
    """Read ranges that may pass the ends of a periodic picture."""
    axis = len(window)
    if axis == len(shape):
        return read(window)
    wanted, n = ranges[axis], shape[axis]
    pieces = [
        slice(max(wanted.start - lap, 0), min(wanted.stop - lap, n))
        for lap in range(wanted.start // n * n, wanted.stop, n)
    ]
    parts = [read_around(read, ranges, shape, (*window, piece)) for piece in pieces]
    return np.concatenate(parts, axis) if len(parts) > 1 else parts[0]


def widened(window: Window, margins: Shape, shape: Shape) -> tuple[Window, Window]:
    """The window with as much of its margins as `shape` allows, and where it lies in that."""
    outer = tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, margin, n in zip(window, margins, shape, strict=True)
    )
    return outer, within(window, outer)


@dataclass(frozen=True)
class Observation:
    image: Layer
    axes: str = ""  # of the planes
    alpha: Pixels | None = None
    mask: Layer | None = None
    voxel_size: tuple[float, float, float] | None = None
    start: Layer | None = None  # these two have the result's size
    reference: Layer | None = None
    peak: float = 1.0  # the reference's range, for PSNR and SSIM
    nodata: float | None = None  # the stored value that stands for none
    voxel: Voxel = NO_VOXEL
    faults: Faults = Faults()
    overlays: Overlays | None = None
    rows_run_upward: bool = False  # so it is shown flipped
    optics: Optics | None = None
    is_from_telescope: bool = False  # as its format suggests
    is_radio: bool = False  # its unit is flux per beam, so its points are not counted photons
    is_raw: bool = False  # its light is known to be linear
    restored_by: str = ""  # a program, so that no blur is left to look for
    glints: float | None = None  # the value past which light would ring, in the user's units
    corner: tuple[int, int] = (0, 0)  # where a cut-out part starts in the file's frame
    uncut: tuple[int, int] | None = None  # and the size of that
    regions: tuple[Any, ...] = ()  # to restore alone: boxes, or planes of truth values
    outside: Array | None = None  # one plane of truth values

    @property
    def frame(self) -> tuple[int, int]:
        height, width = self.image.pixels.shape[-3:-1]
        return self.uncut or (height, width)

    def cut(self, window: Window) -> "Observation":
        """Those rows and columns of every plane, in memory. Overlays count as outside."""
        rows, columns = window

        def part(layer: Layer | None) -> Layer | None:
            return layer and replace(layer, pixels=layer.pixels[..., rows, columns, :])

        observation = replace(
            self,
            image=Layer(self.image.pixels[..., rows, columns, :], self.image.full),
            alpha=None if self.alpha is None else self.alpha[..., rows, columns],
            mask=part(self.mask),
            start=part(self.start),
            reference=None,
            overlays=None,
            regions=(),
            outside=None if self.outside is None else self.outside[window],
            corner=(self.corner[0] + rows.start, self.corner[1] + columns.start),
            uncut=self.frame,
        )
        return observation.without(self.overlays.cover(window)) if self.overlays else observation

    def without(self, is_left_out: Array) -> "Observation":
        """With these pixels of every plane outside too."""
        return replace(self, outside=is_left_out | (self.outside is not None and self.outside))

    @property
    def channels(self) -> int:
        return self.image.pixels.shape[-1]

    def shape(self, index: Index) -> Shape:
        *planes, height, width, _ = self.image.pixels.shape
        return *(n for n, plane in zip(planes, index, strict=True) if plane is None), height, width

    def groups(self, volume: bool) -> list[list[Index]]:
        """Those that share a plan: all planes or volumes, or those of each microscope channel."""
        ranges: list[Any] = [range(n) for n in self.image.pixels.shape[:-3]]
        if volume:
            if self.depth_axis is None:
                raise InputError(
                    f"A 3-D PSF needs a stack with a Z axis, and this has the axes {self.axes}YX; "
                    "name them with --axes, or give a 2-D PSF."
                )
            ranges[self.depth_axis] = [None]
        indices: list[Index] = list(itertools.product(*ranges))
        if "C" not in self.axes:
            return [indices]
        axis = self.axes.index("C")
        return [[index for index in indices if index[axis] == channel] for channel in ranges[axis]]

    @property
    def depth_axis(self) -> int | None:
        """Z, or the only axis that has no name."""
        unnamed = [axis for axis, letter in enumerate(self.axes) if letter in "QI"]
        if "Z" in self.axes:
            return self.axes.index("Z")
        return unnamed[0] if len(unnamed) == 1 else None

    def status(self, index: Index, window: Window) -> Array:
        """Why each pixel is left out, or 0. It does not depend on where the window is cut."""
        margins = (0,) * (len(window) - 2) + (REACH, REACH)
        window, inner = widened(window, margins, self.shape(index))
        stored = self.image.pixels[locate(index, window)]
        status = np.zeros(stored.shape[:-1], np.uint8)
        if np.ma.is_masked(stored):
            status[np.ma.getmaskarray(stored).any(-1)] = NODATA
        stored = np.asarray(stored)
        with np.errstate(all="ignore"):
            if self.nodata is not None:
                # In unsigned colours, one channel at 0 or at full scale is an ordinary thing.
                across = np.all if stored.dtype.kind == "u" else np.any
                status[across(stored == self.nodata, -1)] = NODATA
            if stored.dtype.kind != "u":
                status[self.faults.fillers(stored)] = NODATA
            if self.overlays:
                status[..., self.overlays.cover(window)] = OVERLAID
            if self.glints is not None:
                is_glint = np.asarray((stored > self.glints * self.image.full).any(-1))
                status[_dilated(is_glint) & (status == 0)] = OVERLAID
            if self.mask:
                status[self.mask.read(index, window).any(-1)] = MASKED
            if self.outside is not None:
                status[..., self.outside[window[-2:]]] = OUTSIDE
            if self.alpha is not None:
                status[self.alpha[locate(index, window)] == 0] = HIDDEN
            if self.faults.least_spike < math.inf:
                status[self.faults.stuck(stored, status != 0)] = STUCK
            if wild := self.faults.wild:
                status[wild.pixels(stored) & (status == 0)] = STUCK if wild.is_scattered else NODATA
        return status[inner]

    def read(self, index: Index, window: Window, units: Units) -> Array:
        return to_working(self.image.read(index, window), self.status(index, window), units)


def _dilated(mask: Array) -> Array:
    from scipy import ndimage  # slow to import

    return np.asarray(ndimage.maximum_filter(mask, 2 * _GLARE + 1, axes=(-2, -1)))


def to_working(stored: Array, status: Array, units: Units) -> Array:
    """Working values, with NaN at every pixel that is not finite or is left out."""
    with np.errstate(all="ignore"):
        observed = units.to_working(stored)
    if stored.dtype.kind == "f":
        observed[np.isinf(observed)] = np.nan
    if status.any():
        observed[:, status != 0] = np.nan
    return observed
