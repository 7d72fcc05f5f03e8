"""Which parts of a picture are crisp and which are soft, before any PSF is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Shape, Window, block_means
from istadeblur.observe.sample import filled

MOST_PIXELS = 1_500_000  # a larger picture is reduced
CELL, NEAR = 8, 3  # pixels; cells, over which detail is summed
FINE, COARSE = 0.6, 2.0  # sigmas
# Fine bends over coarse slopes, in the softest direction: 1.1 at a sharp edge, 0.2 at sigma 1.75.
CRISP, SOFT = 0.6, 0.28
CLEAR, FAINTEST = 4, 5e-5  # coarse slopes over the noise's bends; and in working units, squared
MINOR = 0.2  # a direction with less of the strongest one's detail has no say
# Shares of the frame, for a soft subject and for the crisp scene around it.
LEAST_SUBJECT, LEAST_CRISP = 0.03, 0.15
SOFT_FOR_CRISP = 0.3  # soft cells for each crisp one, in a part that holds a blurred thing
FILLED = 0.55  # the least share of soft cells in its box, of which an oval fills three quarters


@dataclass(frozen=True)
class SharpnessMap:
    crispness: Array  # of each cell, with its neighbours
    tells: Array  # the others hold too little
    bends: Array  # (direction, row, column): the energies in each cell alone, less the noise's
    slopes: Array
    side: int  # of a cell, in the frame's pixels

    @classmethod
    def of(cls, shape: Shape, read: Callable[[Window], Array]) -> "SharpnessMap":
        """`read` gives (channels, Y, X) of order 1, with NaN where nothing is known."""
        step = math.ceil(math.sqrt(math.prod(shape) / MOST_PIXELS))
        side = step * CELL
        height, width = (n // side * side for n in shape)
        if not height or not width:
            nothing = np.zeros((4, 1, 1))
            return cls(nothing[0], nothing[0] > 0, nothing, nothing, side)
        bands = [slice(top, min(top + 8 * side, height)) for top in range(0, height, 8 * side)]
        parts = [block_means(read((rows, slice(0, width))).mean(0), step) for rows in bands]
        grey = np.concatenate(parts)
        is_known = block_means(1.0 * np.isnan(grey), CELL) == 0
        grey = filled(grey[None])[0]
        fine, coarse = (np.pad(ndimage.gaussian_filter(grey, s), 1, "edge") for s in (FINE, COARSE))

        def moved(image: Array, down: int, across: int) -> Array:
            return image[1 + down :, 1 + across :][: len(grey), : grey.shape[1]]

        own = np.empty((2, 4, *is_known.shape), grey.dtype)
        for way, (y, x) in enumerate(((0, 1), (1, 0), (1, 1), (1, -1))):
            bend = moved(fine, y, x) + moved(fine, -y, -x) - 2 * moved(fine, 0, 0)
            slope = moved(coarse, y, x) - moved(coarse, -y, -x)
            own[0, way] = block_means(bend**2, CELL) / math.hypot(y, x) ** 3
            own[1, way] = block_means(slope**2, CELL) / 4 / (y * y + x * x)
        bends, slopes = ndimage.uniform_filter(own, NEAR, axes=(2, 3))
        noise = np.quantile(bends[:, is_known], 0.05, 1) if is_known.any() else np.zeros(4)
        strongest = np.max(slopes, 0)
        ratios = (bends - noise[:, None, None]) / (slopes + 1e-20)
        ratio = np.where(slopes >= MINOR * strongest, ratios, np.inf).min(0)
        tells = is_known & (strongest > max(CLEAR * noise.min() * SOFT, FAINTEST))
        return cls(ratio, tells, own[0] - noise[:, None, None], own[1], side)

    @property
    def is_crisp(self) -> Array:
        return np.asarray(self.tells & (self.crispness > CRISP))

    @property
    def is_soft(self) -> Array:
        return np.asarray(self.tells & (self.crispness < SOFT))

    @property
    def is_sharp(self) -> bool:
        """Too little is soft for a blurred thing."""
        return bool(self.is_soft.sum() <= SOFT_FOR_CRISP * self.is_crisp.sum())

    def crisp_pixels(self, shape: tuple[int, ...]) -> Array:
        """With a margin, and without lone cells."""
        cells = ndimage.binary_dilation(ndimage.binary_opening(self.is_crisp, np.ones((2, 2))))
        pixels = cells.repeat(self.side, 0).repeat(self.side, 1)[: shape[0], : shape[1]]
        return np.pad(pixels, [(0, n) for n in np.subtract(shape, pixels.shape)], "edge")

    def subject(self) -> tuple[int, int, int, int] | None:
        """The box of a soft part in a crisp scene. A background reaches the upper sides."""
        soft, crisp = (
            ndimage.uniform_filter(np.float32(a), 5) for a in (self.is_soft, self.is_crisp)
        )
        labels, count = ndimage.label(soft > np.maximum(3 * crisp, 0.1))
        if not count or self.is_crisp.mean() < LEAST_CRISP:
            return None
        sizes = np.bincount(labels[self.is_soft], minlength=count + 1)[1:]
        rows, columns = box = ndimage.find_objects(labels)[sizes.argmax()]
        height, width = labels.shape
        touches = sizes.argmax() + 1 in labels[: height // 2, [0, -1]]
        told = np.sum(self.is_soft[box] | self.is_crisp[box])
        if touches or sizes.max() < max(LEAST_SUBJECT * height * width, FILLED * told):
            return None
        x, y, across, down = columns.start, rows.start, columns.stop, rows.stop
        return x * self.side, y * self.side, (across - x) * self.side, (down - y) * self.side
