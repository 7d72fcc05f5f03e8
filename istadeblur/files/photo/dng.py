"""What a DNG's directories say that LibRaw passes over, or gets wrong."""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from istadeblur.arrays import Array
from istadeblur.files.tiff import ifd

KIND, PHOTOMETRIC, SUB_DIRECTORIES = 254, 262, 330
PATTERN_SIZE, PATTERN, ACTIVE_AREA = 33421, 33422, 50829
CROP_ORIGIN, CROP_SIZE = 50719, 50720
FILTERED, LINEAR = 32803, 34892  # a sensor's data: behind colour filters, and "linear raw"
MOST_DIRECTORIES = 8  # a raw file has a few; a TIFF stack may have thousands
# By NewSubfileType, less its bit for a smaller copy.
COMPANIONS = {
    4: "transparency mask",
    8: "depth map",
    16: "enhanced picture",
    32: "gain map",
    65540: "mattes",
}


def directories(tiff: ifd.Directories) -> Iterator[dict[int, ifd.Entry]]:
    places = [tiff.first]
    for number, place in enumerate(places):
        yield (entries := tiff.entries(place))
        if entries and number < MOST_DIRECTORIES:
            places += tiff.numbers(entries.get(SUB_DIRECTORIES))[:MOST_DIRECTORIES]
            places.append(tiff.integer(tiff.table(place).stop, 4))


def holds_sensor_data(tiff: ifd.Directories, entries: dict[int, ifd.Entry]) -> bool:
    return tiff.numbers(entries.get(PHOTOMETRIC)) in ([FILTERED], [LINEAR])


def _tagged(content: bytes) -> Iterator[tuple[ifd.Directories, dict[int, ifd.Entry]]]:
    if content.startswith((b"II*\0", b"MM\0*")):
        tiff = ifd.Directories(io.BytesIO(content))
        yield from ((tiff, entries) for entries in directories(tiff))


def companions(content: bytes) -> list[str]:
    """Names for the pictures beside the sensor's."""
    names, frames = [], 0
    for tiff, entries in _tagged(content):
        kind, *_ = tiff.numbers(entries.get(KIND)) or [0]
        frames += kind == 0 and holds_sensor_data(tiff, entries)
        if name := COMPANIONS.get(kind & ~1):
            names.append(name)
    return [*names, "further pictures"] if frames > 1 else names


def default_crop(content: bytes) -> tuple[int, ...] | None:
    """Top, left, height and width on the sensor. LibRaw would cut it to even places."""
    for tiff, entries in _tagged(content):
        if CROP_SIZE in entries and tiff.numbers(entries.get(KIND)) in ([], [0]):
            x, y = _pair(tiff, entries.get(CROP_ORIGIN))
            width, height = _pair(tiff, entries[CROP_SIZE])
            top, left = tiff.numbers(entries.get(ACTIVE_AREA))[:2] or (0, 0)
            return top + y, left + x, height, width
    return None


def _pair(tiff: ifd.Directories, entry: ifd.Entry | None) -> list[int]:
    numbers = tiff.numbers(entry)
    if len(numbers) == 4:  # two rationals
        return [round(numbers[n] / (numbers[n + 1] or 1)) for n in (0, 2)]
    return numbers if len(numbers) == 2 else [0, 0]


class Blocks(NamedTuple):
    """Filters that each cover several pixels, as in quad-Bayer. LibRaw would mix their colours."""

    pattern: Array
    corner: list[int]  # where it starts

    def to_bayer(self, sensor: Array) -> None:
        """In place: each line of a Bayer mosaic lies between the two nearest of its colours."""
        for axis in (0, 1):
            lines = np.moveaxis(sensor[self.corner[0] :, self.corner[1] :], axis, 0)
            kinds, old = np.resize(_kinds(self.pattern, axis), len(lines)), lines.copy()
            for kind in (0, 1):
                own = np.flatnonzero(kinds == kind)
                for line in range(kind, len(lines), 2):
                    at = float(np.interp(line, own, np.arange(len(own))))
                    before, after = old[own[int(at)]], old[own[int(np.ceil(at))]]
                    lines[line] = np.rint((1 - at % 1) * before + at % 1 * after)


def _kinds(pattern: Array, axis: int) -> Array:
    """0 for each row or column that is like the first, and else 1."""
    lines = np.moveaxis(pattern, axis, 0)
    return np.asarray((lines != lines[0]).any(1), int)


def as_bayer(content: bytes) -> tuple[bytes, Blocks | None]:
    """The file, stating the pattern that `Blocks.to_bayer` will give it.

    Raises ValueError for a pattern that has no such mosaic.
    """
    for tiff, entries in _tagged(content):
        size, colours = (tiff.numbers(entries.get(tag)) for tag in (PATTERN_SIZE, PATTERN))
        if tiff.numbers(entries.get(PHOTOMETRIC)) != [FILTERED] or not colours:
            continue
        pattern = np.reshape(colours, size)
        rows, columns = (_kinds(pattern, axis) for axis in (0, 1))
        bayer = pattern[[0, int(rows.argmax())]][:, [0, int(columns.argmax())]]
        is_blocks = np.array_equal(pattern, bayer[np.ix_(rows, columns)])
        if size == [2, 2] or (size == [6, 6] and not is_blocks):  # Bayer and X-Trans
            break
        if not is_blocks:
            raise ValueError(f"a pattern of {size[1]} x {size[0]} colour filters")
        patched, (sides, filters) = bytearray(content), (entries[PATTERN_SIZE], entries[PATTERN])
        # Each as its type, its count and its values.
        struct.pack_into(tiff.order + "HIHH", patched, sides.position + 2, ifd.SHORT, 2, 2, 2)
        struct.pack_into(tiff.order + "HI4B", patched, filters.position + 2, 1, 4, *bayer.flat)
        return bytes(patched), Blocks(pattern, tiff.numbers(entries.get(ACTIVE_AREA))[:2] or [0, 0])
    return content, None
