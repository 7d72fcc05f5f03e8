"""An array that stays in a file, for pictures larger than the memory budget."""

import itertools
import math
import operator
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
from numpy.typing import DTypeLike

from istadeblur.arrays import Array, Pixels, Shape

BAND_BYTES = 4 * 2**20
PIXEL_BYTES = 64  # skipping less than this costs more than reading it


class DiskArray:
    """A C-ordered array at `offset` in an open file, which it owns. Threads may share it.

    It reads and writes rather than maps: mapped pages count as resident memory, and a full
    disk under a map kills the process instead of raising OSError.
    """

    def __init__(self, file: BinaryIO, shape: Shape, dtype: DTypeLike, offset: int = 0) -> None:
        self._file, self._offset, self._stored = file, offset, np.dtype(dtype)
        self._lock = threading.Lock()
        self.shape = tuple(map(int, shape))
        self.dtype = self._stored.newbyteorder("=")
        weakref.finalize(self, file.close)

    @classmethod
    def temporary(cls, shape: Shape, dtype: DTypeLike, folder: Path | None = None) -> Self:
        """Zeros, in a file without a name, so that even a kill leaves nothing behind."""
        file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        array = cls(file, shape, dtype)
        file.truncate(math.prod(array.shape) * array.dtype.itemsize)
        return array

    def __getitem__(self, index: Any, /) -> Array:
        ranges, result_shape = self._select(index)
        result = np.empty([len(part) for part in ranges], self.dtype)
        with self._lock:
            for place, position, run, wanted in self._runs(ranges):
                self._read(position, run)
                result[place] = wanted
        return result.reshape(result_shape)

    def __setitem__(self, index: Any, values: Any, /) -> None:
        ranges, result_shape = self._select(index)
        values = np.broadcast_to(values, result_shape).reshape([len(part) for part in ranges])
        with self._lock:
            for place, position, run, wanted in self._runs(ranges):
                if wanted.size < run.size:
                    self._read(position, run)
                wanted[...] = values[place]
                self._write(position, run)

    def _select(self, index: Any) -> tuple[list[range], Shape]:
        """The positions chosen on every axis, and the shape that NumPy would give them."""
        parts = list(index) if isinstance(index, tuple) else [index]
        gap = parts.index(...) if ... in parts else len(parts)
        before, after = parts[:gap], parts[gap + 1 :]
        parts = before + [slice(None)] * (len(self.shape) - len(before + after)) + after
        chosen = [range(length)[part] for length, part in zip(self.shape, parts, strict=True)]
        ranges = [part if isinstance(part, range) else range(part, part + 1) for part in chosen]
        return ranges, tuple(len(part) for part in chosen if isinstance(part, range))

    def _runs(self, ranges: list[range]) -> Iterator[tuple[Shape, int, Array, Array]]:
        """Split a selection into stretches that are contiguous in the file.

        Yields the place in the selection, the file position, a buffer for the stretch, and
        the view of that buffer which is selected.
        """
        if not all(ranges):
            return
        shape = self.shape
        strides = [math.prod(shape[n + 1 :]) * self.dtype.itemsize for n in range(len(shape))]
        whole = [part == range(length) for part, length in zip(ranges, shape, strict=True)]
        axis = next(
            n
            for n, stride in enumerate(strides)
            if stride <= PIXEL_BYTES
            or (all(whole[n + 1 :]) and ranges[n].step == 1 and len(ranges[n]) * stride < 2**24)
        )
        outer, along, inner = ranges[:axis], ranges[axis], ranges[axis + 1 :]
        first, last = sorted((along[0], along[-1]))
        run = np.empty((last + 1 - first, *shape[axis + 1 :]), self._stored)
        cuts = [
            slice(part.start, part.stop if part.stop >= 0 else None, part.step) for part in inner
        ]
        wanted = run[:: along.step, *cuts]
        start = self._offset + first * strides[axis]
        places = itertools.product(*(range(len(part)) for part in outer))
        for place, indices in zip(places, itertools.product(*outer), strict=True):
            yield place, start + sum(map(operator.mul, indices, strides)), run, wanted

    def _read(self, position: int, run: Array) -> None:
        self._file.seek(position)
        if self._file.readinto(run.data) < run.nbytes:  # type: ignore[attr-defined]
            raise OSError("the file ends before its pixels do")

    def _write(self, position: int, run: Array) -> None:
        self._file.seek(position)
        rest = run.reshape(-1).view(np.uint8).data
        while rest:  # a disk that fills up takes a part first, and only then raises
            rest = rest[self._file.write(rest) :]


class GappedArray:
    """Pixels of which some were never recorded. A selection is a masked array."""

    def __init__(self, values: Pixels, is_recorded: Pixels) -> None:
        self.values, self._is_recorded = values, is_recorded
        self.shape, self.dtype = values.shape, values.dtype

    def __getitem__(self, index: Any, /) -> Array:
        return np.ma.MaskedArray(self.values[index], ~self._is_recorded[index], fill_value=0)

    def __setitem__(self, index: Any, values: Any, /) -> None:
        self.values[index] = values


def bands(height: int, row_bytes: int, most: int = BAND_BYTES, block: int = 1) -> Iterator[slice]:
    """Cut `height` rows into slices of about `most` bytes, which split no `block` of rows."""
    step = max(most // (row_bytes * block), 1) * block
    return (slice(top, min(top + step, height)) for top in range(0, height, step))
