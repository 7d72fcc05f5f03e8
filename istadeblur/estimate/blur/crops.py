"""Choosing the parts of a picture that tell most about its blur."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from istadeblur.arrays import Array, Shape
from istadeblur.estimate.blur.frame import Frame

WHOLE_PIXELS = 1_500_000  # a picture up to this size is read whole
REGION_SIDE = 640
REGIONS = 4  # kept from a larger picture
REGION_GRID = 5  # the regions tried along each axis
SHORT_PSF = 32  # pixels
LIGHT = 3  # standard deviations above the mean; where anything clips, this is a lamp
LIGHT_MARGIN = 12  # pixels; a lamp's streak has hard edges, which would pass for sharpness
LEAST_TRUSTED = 0.4  # of the picture; with less left, what clips is paper or sky, not lamps


@dataclass(frozen=True)
class Sample:
    """Equal-sized parts of a picture, as arrays of (part, row, column)."""

    values: Array  # float32, finite
    trusted: Array  # False where a pixel is missing or clipped

    @property
    def side(self) -> int:
        return int(min(self.values.shape[1:]))

    def shrunk(self, scale: float) -> "Sample":
        """Resample by `scale` in the cosine basis, which adds no blur of its own."""
        if scale == 1:
            return self
        old = self.values.shape[1:]
        new = [round(length * scale) for length in old]
        cosines = fft.dctn(self.values, axes=(1, 2), norm="forward")[:, : new[0], : new[1]]
        rows, columns = ((np.arange(n) + 0.5) * o // n for n, o in zip(new, old, strict=True))
        trusted = self.trusted[:, rows.astype(int)][:, :, columns.astype(int)]
        return Sample(fft.idctn(cosines, axes=(1, 2), norm="forward"), trusted)

    def crops_for(self, psf_shape: Shape, side: int, pixels: int) -> "Sample":
        """The crops with the strongest edges, about `pixels` in all; more for a long PSF."""
        longer = max(max(psf_shape) / SHORT_PSF, 1)
        side, pixels = round(side * longer), round(pixels * longer)
        if self.values.size <= pixels:
            return self
        height, width = (min(side, length) for length in self.values.shape[1:])
        step = max(side // 8, 1)
        cells = block_sums(_edge_strength(self), step)
        tall, wide = height // step, width // step
        corners = []
        for _ in range(max(pixels // (height * width), 1)):
            windows = np.lib.stride_tricks.sliding_window_view(cells, (tall, wide), axis=(1, 2))
            merit = windows.sum((3, 4))
            part, row, column = np.unravel_index(merit.argmax(), merit.shape)
            cells[part, row : row + tall, column : column + wide] = 0
            top = min(row * step, self.values.shape[1] - height)
            left = min(column * step, self.values.shape[2] - width)
            corners.append((part, slice(top, top + height), slice(left, left + width)))
        return Sample(*(np.stack([a[at] for at in corners]) for a in (self.values, self.trusted)))

    def typical_step(self) -> float:
        """The root mean square of the differences between trusted neighbours; 1 if all are 0."""
        values, trusted = self.values, self.trusted
        down = np.diff(values, axis=1)[trusted[:, 1:] & trusted[:, :-1]]
        across = np.diff(values, axis=2)[trusted[:, :, 1:] & trusted[:, :, :-1]]
        return math.sqrt((down @ down + across @ across) / max(down.size + across.size, 1)) or 1.0


def read_sample(frame: Frame) -> Sample:
    """A small picture whole, or the best few regions of a large one, at unit contrast."""
    if math.prod(frame.shape) <= WHOLE_PIXELS:
        regions = [_read(frame, slice(0, frame.shape[0]), slice(0, frame.shape[1]))]
    else:
        regions, merits = [], []
        for rows in _spans(frame.shape[0]):
            for columns in _spans(frame.shape[1]):
                regions.append(_read(frame, rows, columns))
                merits.append(_edge_strength(regions[-1]).sum())
                if len(regions) > REGIONS:
                    weakest = int(np.argmin(merits))
                    del regions[weakest], merits[weakest]
    values = np.concatenate([region.values for region in regions]).astype(np.float64)
    values = (values - values.mean()) / (values.std() or 1)
    return Sample(values.astype(np.float32), np.concatenate([r.trusted for r in regions]))


def _spans(length: int) -> list[slice]:
    side = min(REGION_SIDE, length)
    count = min(length // side, REGION_GRID)
    starts = [int((index + 0.5) * length / count - side / 2) for index in range(count)]
    return [slice(start, start + side) for start in starts]


def _read(frame: Frame, rows: slice, columns: slice) -> Sample:
    values, clipped = frame.read(rows, columns)
    known = np.isfinite(values)
    if not known.any():
        values = np.zeros_like(values)
    elif not known.all():  # the nearest known pixel makes no false edge around a hole
        values = values[tuple(ndimage.distance_transform_edt(~known, None, False, True))]
    if clipped.any():
        lights = clipped | (values > values.mean() + LIGHT * values.std())
        unlit = known & ~ndimage.maximum_filter(lights, 2 * LIGHT_MARGIN + 1)
        known = unlit if unlit.mean() > LEAST_TRUSTED else known
    return Sample(values[None], known[None])


def _edge_strength(sample: Sample) -> Array:
    """Squared steps over two pixels, which weigh noise less than steps over one."""
    values, strength = sample.values, np.zeros_like(sample.values)
    down = values[:, 2:, 1:-1] - values[:, :-2, 1:-1]
    across = values[:, 1:-1, 2:] - values[:, 1:-1, :-2]
    strength[:, 1:-1, 1:-1] = down**2 + across**2
    return strength * sample.trusted


def block_sums(values: Array, step: int) -> Array:
    parts, rows, columns = len(values), values.shape[1] // step, values.shape[2] // step
    blocks = values[:, : rows * step, : columns * step].reshape(parts, rows, step, columns, step)
    sums: Array = blocks.sum((2, 4))
    return sums
