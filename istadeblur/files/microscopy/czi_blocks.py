"""A CZI's blocks of pixels, through czifile of 2019, which is the last for Python 3.11."""

from collections.abc import Callable
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from istadeblur.arrays import Array

ZSTD_PLAIN, ZSTD_WITH_HEADER = 5, 6
_FINER = 0.75  # a pyramid's levels are at most half as fine, give or take their rounding


class Block(NamedTuple):
    spans: dict[str, range]  # along each of its axes, ending in Y and X
    zoom: float  # its channel's pixels to one of the file's own, a side
    colours: int
    dtype: np.dtype[Any]
    is_elsewhere: bool  # in another file
    read: Callable[[], Array]  # with an axis for each span, and one for the colours

    def along(self, axis: str) -> range:
        return self.spans.get(axis, range(1))


def read_blocks(file: Any) -> list[Block]:
    """Each channel at its finest, so without a pyramid; and a mosaic's upper tiles last."""
    entries = sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0)
    whole = {_channel(entry) for entry in entries if not entry.pyramid_type}
    entries = [entry for entry in entries if not entry.pyramid_type or _channel(entry) not in whole]
    if not entries:
        raise ValueError("no pixels")
    zooms: dict[int, float] = {}
    for entry in entries:
        zooms[_channel(entry)] = max(zooms.get(_channel(entry), 0), _zoom(entry))
    return [
        _block(entry, zooms[_channel(entry)])
        for entry in entries
        if _zoom(entry) > _FINER * zooms[_channel(entry)]
    ]


def _channel(entry: Any) -> int:
    return int(dict(zip(entry.axes, entry.start, strict=True)).get("C", 0))


def _zoom(entry: Any) -> float:
    longer = max(map(entry.axes.index, "YX"), key=entry.shape.__getitem__)
    return float(entry.stored_shape[longer] / entry.shape[longer])


def _block(entry: Any, zoom: float) -> Block:
    axes, stored = entry.axes[:-1], {}
    for axis, start, size in zip(axes, entry.start, entry.stored_shape, strict=False):
        first = round(start * zoom) if axis in "YX" else start
        stored[axis] = range(first, first + size)
    # The axes come in any order.
    order = sorted(range(len(axes)), key=lambda n: {"Y": 1, "X": 2}.get(axes[n], 0))
    colours = min(entry.shape[-1], 3)  # a fourth is padding
    return Block(
        {axes[n]: stored[axes[n]] for n in order},
        zoom,
        colours,
        np.dtype(entry.dtype).base,
        entry.file_part != 0,
        lambda: _decode(entry).reshape(entry.stored_shape).transpose(*order, -1)[..., :colours],
    )


def _decode(entry: Any) -> Array:
    """czifile lacks Zstandard, in which ZEN now saves."""
    segment = entry.data_segment()
    if entry.compression not in (ZSTD_PLAIN, ZSTD_WITH_HEADER):
        return np.asarray(segment.data(resize=False))
    packed, dtype = segment.data(raw=True), np.dtype(entry.dtype).base
    header = packed[: packed[0] if entry.compression == ZSTD_WITH_HEADER else 0]
    stored = np.frombuffer(imagecodecs.zstd_decode(packed[len(header) :]), np.uint8)
    if header[1:] == b"\1\1" and dtype.itemsize == 2:  # all the low bytes, and then the high ones
        stored = stored.reshape(2, -1).T.ravel()
    values: Array = stored.view(dtype).reshape(entry.stored_shape)
    return values[..., 2::-1]  # colour is stored as BGR
