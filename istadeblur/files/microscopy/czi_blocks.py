"""A CZI's blocks of pixels, from either czifile: that of 2019 is the last for Python 3.11."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from istadeblur.arrays import Array

SCENE = "scene"  # czifile's S stands for a scene in one version, and for a sample in the other
ZSTD_PLAIN, ZSTD_WITH_HEADER = 5, 6


class Block(NamedTuple):
    spans: dict[str, range]  # along each of its axes, ending in Y and X
    colours: int
    dtype: np.dtype[Any]
    is_elsewhere: bool  # in another file
    read: Callable[[], Array]  # with an axis for each span, and one for the colours

    def along(self, axis: str) -> range:
        return self.spans.get(axis, range(1))


def read_blocks(file: Any) -> list[Block]:
    """Without a pyramid's smaller copies, and with a mosaic's upper tiles last."""
    entries = sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0)
    entries = [entry for entry in entries if entry.stored_shape == entry.shape]
    if not entries:
        raise ValueError("no pixels at full size")
    return [_block(file, entry) for entry in entries]


def _block(file: Any, entry: Any) -> Block:
    if hasattr(entry, "dims"):
        axes, scene = list(entry.dims[:-1]), {SCENE: range(max(entry.scene_index, 0), 2**31)[:1]}
        decode = partial(_decode, file, entry)
    else:
        axes, scene = [SCENE if axis == "S" else axis for axis in entry.axes[:-1]], {}
        decode = partial(_decode_in_2019, entry)
    stored = {
        axis: range(start, start + size)
        for axis, start, size in zip(axes, entry.start, entry.shape, strict=False)
    }
    # The axes come in any order.
    order = sorted(range(len(axes)), key=lambda n: {"Y": 1, "X": 2}.get(axes[n], 0))
    spans = scene | {axes[n]: stored[axes[n]] for n in order}
    colours = min(entry.shape[-1], 3)  # a fourth is padding

    def read() -> Array:
        values = decode().reshape(entry.shape).transpose(*order, -1)[..., :colours]
        return values.reshape(*map(len, spans.values()), colours)

    return Block(spans, colours, np.dtype(entry.dtype).base, entry.file_part != 0, read)


def _decode(file: Any, entry: Any) -> Array:
    return np.asarray(entry.read_segment_data(file).data())


def _decode_in_2019(entry: Any) -> Array:
    """It lacks Zstandard, in which ZEN now saves."""
    segment = entry.data_segment()
    if entry.compression not in (ZSTD_PLAIN, ZSTD_WITH_HEADER):
        return np.asarray(segment.data(resize=False))
    packed, dtype = segment.data(raw=True), np.dtype(entry.dtype).base
    header = packed[: packed[0] if entry.compression == ZSTD_WITH_HEADER else 0]
    stored = np.frombuffer(imagecodecs.zstd_decode(packed[len(header) :]), np.uint8)
    if header[1:] == b"\1\1" and dtype.itemsize == 2:  # all the low bytes, and then the high ones
        stored = stored.reshape(2, -1).T.ravel()
    values: Array = stored.view(dtype).reshape(entry.shape)
    return values[..., 2::-1]  # colour is stored as BGR
