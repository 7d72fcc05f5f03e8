"""Choosing the parts of a picture that tell most about its blur."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from istadeblur.arrays import Array, Shape
from istadeblur.cores import shared_out

SHORT_PSF = 32  # pixels
_GRAIN = 4  # pixels, to which a crop is placed


@dataclass(frozen=True)
class Sample:
    """Equal-sized parts of a picture. Each property is an array of (part, row, column)."""

    # Values, light, trusted, known, clipped; any chromas. Finite float32, or masks of truth values.
    planes: tuple[Array, ...]
    _views: dict[tuple[bool, bool], "Sample"] = field(default_factory=dict)

    @classmethod
    def joined(cls, samples: list["Sample"]) -> "Sample":
        return cls(tuple(map(np.concatenate, zip(*(s.planes for s in samples), strict=True))))

    @property
    def values(self) -> Array:
        return self.planes[0]

    @property
    def trusted(self) -> Array:
        """Neither missing, nor near a clipped light."""
        return np.asarray(self.planes[2] > 0.5)

    @property
    def known(self) -> Array:
        return np.asarray(self.planes[3] > 0.5)

    @property
    def clipped(self) -> Array:
        return np.asarray(self.planes[4] > 0.3)  # a streak that a coarse pixel partly covers

    @property
    def side(self) -> int:
        return int(min(self.values.shape[1:]))

    def viewed(self, *, as_light: bool = False, with_lights: bool = False) -> "Sample":
        """With the tone curve undone, or with the clipped lights trusted."""
        planes = tuple(self.planes[n] for n in (as_light, 1, 2 + with_lights, 3, 4))
        return self._views.setdefault((as_light, with_lights), Sample(planes))  # with its merits

    def in_colour(self) -> "Sample":
        """With each chroma as further parts, of equal contrast. Its edges are often plainer."""
        greys = [Sample((grey, *self.planes[1:5])) for grey in (self.values, *self.planes[5:])]
        values = np.concatenate([grey.values / grey.typical_step() for grey in greys])
        return Sample((values, values, *(np.tile(p, (len(greys), 1, 1)) for p in self.planes[2:5])))

    def square(self, top: int, left: int, side: int) -> "Sample":
        """In grey."""
        return Sample(tuple(p[:, top : top + side, left : left + side] for p in self.planes[:5]))

    def shrunk(self, scale: float) -> "Sample":
        size = [max(round(length * scale), 1) for length in self.values.shape[:0:-1]]

        def resized(plane: Array) -> Array:
            if plane.min() == plane.max():  # as the masks mostly are
                return np.broadcast_to(plane[0, 0, 0], (len(plane), *size[::-1]))
            parts = (Image.fromarray(part.astype(np.float32, copy=False)) for part in plane)
            return np.stack([np.asarray(part.resize(size)) for part in parts])

        return Sample(tuple(shared_out(resized, self.planes)))

    @property
    def edge_strength(self) -> Array:
        """Squared steps over two pixels, which weigh noise less than steps over one."""
        values, strength = self.values, np.zeros_like(self.values)
        strength[:, 1:-1, 1:-1] = (values[:, 2:, 1:-1] - values[:, :-2, 1:-1]) ** 2
        strength[:, 1:-1, 1:-1] += (values[:, 1:-1, 2:] - values[:, 1:-1, :-2]) ** 2
        strength *= self.trusted
        return strength

    @functools.cached_property
    def _merits(self) -> Array:
        return block_sums(self.edge_strength, _GRAIN)

    def crops_for(self, psf_shape: Shape, side: int, pixels: int) -> "Sample":
        """The crops with the strongest edges, about `pixels` in all; more for a long PSF."""
        longer = max(max(psf_shape) / SHORT_PSF, 1)
        side, pixels = round(side * longer), round(pixels * longer)
        if self.values.size <= 1.3 * pixels:  # crops would save little, and lose their rims
            return self
        height, width = (min(side, length) for length in self.values.shape[1:])
        step = max(side // (8 * _GRAIN), 1) * _GRAIN
        cells = block_sums(self._merits, step // _GRAIN)
        tall, wide = height // step, width // step
        corners = []
        for _ in range(max(pixels // (height * width), 1)):
            strips = sliding_window_view(cells, tall, axis=1).sum(3)
            merit = sliding_window_view(strips, wide, axis=2).sum(3)
            part, row, column = np.unravel_index(merit.argmax(), merit.shape)
            cells[part, row : row + tall, column : column + wide] = 0
            top = min(row * step, self.values.shape[1] - height)
            left = min(column * step, self.values.shape[2] - width)
            corners.append((part, slice(top, top + height), slice(left, left + width)))
        return Sample(tuple(np.stack([plane[at] for at in corners]) for plane in self.planes))

    def typical_step(self) -> float:
        """The root mean square of the differences between trusted neighbours; 1 if all are 0."""
        values, trusted = self.values, self.trusted
        down = np.diff(values, axis=1)[trusted[:, 1:] & trusted[:, :-1]]
        across = np.diff(values, axis=2)[trusted[:, :, 1:] & trusted[:, :, :-1]]
        return math.sqrt((down @ down + across @ across) / max(down.size + across.size, 1)) or 1.0


def block_sums(values: Array, step: int) -> Array:
    parts, rows, columns = len(values), values.shape[1] // step, values.shape[2] // step
    bands = values[:, : rows * step, : columns * step].reshape(parts, rows, step, columns * step)
    sums: Array = bands.sum(2).reshape(parts, rows, columns, step).sum(3)
    return sums
