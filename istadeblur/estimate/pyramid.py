"""A picture at every scale, each made when it is first needed."""

import copy
import itertools
import math
import threading

import numpy as np
from scipy import ndimage

from istadeblur.arrays import Array, Window, block_means
from istadeblur.cores import shared_out
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.frame import Frame
from istadeblur.imaging.units import LUMA
from istadeblur.observe.observation import widened

ZOOM = math.sqrt(2)  # from one level to the next; level 0 is the picture
_WHOLE_PIXELS = 1_500_000  # a picture up to this size is read whole
_REGION_SIDE, _REGIONS, _REGION_GRID = 640, 4, 5  # a larger one keeps the best few of a grid
_OVERVIEW_PIXELS = 4_200_000  # and is read once more, reduced to at most this
_OVERVIEW_SIDE = 8192  # from no more of its middle than this, so that the cost has a limit
_GLIMPSE = 4  # regions are compared at this reduction
_GREY = 0.05  # of the contrast; a grey picture that was saved in colour has less chroma
_LEAST_SIDE = 32  # pixels; any smaller level is made in no time
_BAND = 256  # rows
_LIGHT = 3  # standard deviations above the mean; where anything clips, this is a lamp
_LIGHT_MARGIN = 12  # pixels; a lamp's streak has hard edges, which would pass for sharpness
_LEAST_TRUSTED = 0.4  # of the picture; with less left, what clips is paper or sky, not lamps


class Pyramid:
    def __init__(self, frame: Frame) -> None:
        self.frame, self._lock = frame, threading.RLock()
        self.side, self.is_toned = min(frame.shape), frame.to_light is not None
        # The halvings that bring a large picture to an ordinary size.
        self.octaves = max(
            math.ceil(math.log(min(math.prod(frame.shape), _OVERVIEW_SIDE**2) / _WHOLE_PIXELS, 4)),
            0,
        )
        self.octaves = min(self.octaves, max(int(math.log2(self.side / _REGION_SIDE)) + 1, 0))
        self._overview_level, (height, width) = 0, frame.shape
        if math.prod(frame.shape) <= _WHOLE_PIXELS:
            self._levels = {0: self._sample(self._read((slice(0, height), slice(0, width))))}
        else:
            self._levels = {0: self._best_regions()}
            pixels = math.prod(min(n, _OVERVIEW_SIDE) for n in frame.shape)
            self._overview_level = 2 * max(math.ceil(math.log(pixels / _OVERVIEW_PIXELS, 4)), 1)

    def __getitem__(self, level: int) -> Sample:
        with self._lock:
            if level not in self._levels:
                source = (level - 1) // 2 * 2
                self._levels[level] = (
                    self._overview(2 ** (level // 2))
                    if level == self._overview_level
                    else self[source].shrunk(ZOOM ** (source - level))
                )
            return self._levels[level]

    def with_every_level(self) -> "Pyramid":
        """So that nothing is left to read, or to make twice."""
        for level in range(int(math.log(self.side / _LEAST_SIDE, ZOOM)), 0, -1):
            self[level]
        self[self._overview_level]
        return self

    def of_part(self, part: Sample) -> "Pyramid":
        """Whose level 0 is that part of one of our levels."""
        own = copy.copy(self)
        own._levels, own._lock, own._overview_level = {0: part}, threading.RLock(), 0
        own.side, own.octaves = part.side, 0
        return own

    @property
    def has_colour(self) -> bool:
        return any(np.ptp(chroma) > _GREY for chroma in self[0].planes[5:])

    def octave(self, number: int) -> Sample:
        """The picture halved so many times; or its best regions, if that is still large."""
        sample = self[2 * number]
        return sample.crops_for((1,), _REGION_SIDE, _REGIONS * _REGION_SIDE**2)

    def _best_regions(self) -> Sample:
        def spans(length: int) -> list[slice]:
            side = min(_REGION_SIDE, length // _GLIMPSE * _GLIMPSE)
            count = min(length // side, _REGION_GRID)
            starts = [int((index + 0.5) * length / count - side / 2) for index in range(count)]
            return [slice(start, start + side) for start in starts]

        def merit(window: Window) -> float:
            """Reduced, or a phone's crisp grain would pass for edges."""
            return float(self._sample(self._read(window, _GLIMPSE)).edge_strength.sum())

        windows = list(itertools.product(*map(spans, self.frame.shape)))
        best = np.argsort(np.negative(shared_out(merit, windows)), kind="stable")[:_REGIONS]
        return Sample.joined(shared_out(lambda n: self._sample(self._read(windows[n])), best))

    def _overview(self, step: int) -> Sample:
        height, width = (min(n, _OVERVIEW_SIDE) // step * step for n in self.frame.shape)
        top, left = (
            (n - kept) // 2 for n, kept in zip(self.frame.shape, (height, width), strict=True)
        )
        bands = [
            slice(row, min(row + _BAND, top + height)) for row in range(top, top + height, _BAND)
        ]
        columns = slice(left, left + width)
        parts = shared_out(lambda rows: self._read((rows, columns), step), bands)
        return self._sample(np.concatenate(parts, 1))

    def _read(self, window: Window, step: int = 1) -> Array:
        """Where it is clipped, its brightness as stored and as light, and any chromas."""
        part, frame = block_means(self.frame.read(*window), step), self.frame
        tones = part, frame.to_light(part) if frame.to_light else part
        greys = [np.einsum("c,cyx->yx", LUMA, t) if len(t) == 3 else t[0] for t in tones]
        chromas = [part[0] - part[2], part[1] - (part[0] + part[2]) / 2] if len(part) == 3 else []
        return np.stack([part.max(0) >= frame.ceiling, *greys, *chromas], dtype=np.float32)

    def _sample(self, read: Array) -> Sample:
        greys, clipped = read[1:], read[0] > 0
        trusted = known = np.isfinite(greys[0])
        if not known.any():
            greys = np.zeros_like(greys)
        elif not known.all():  # the nearest known pixel makes no false edge around a hole
            [box] = ndimage.find_objects(np.uint8(~known))
            box, _ = widened(box, (1, 1), known.shape)
            nearest = ndimage.distance_transform_edt(~known[box], None, False, True)
            greys[:, *box] = greys[:, *box][:, *nearest]
        if clipped.any():
            lights = clipped | (greys[0] > greys[0].mean() + _LIGHT * greys[0].std())
            unlit = known & ~ndimage.maximum_filter(lights, 2 * _LIGHT_MARGIN + 1)
            trusted = unlit if unlit.mean() > _LEAST_TRUSTED else known
        return Sample(tuple(p[None] for p in (*greys[:2], trusted, known, clipped, *greys[2:])))
