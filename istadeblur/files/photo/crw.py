"""Canon's CRW has no EXIF. It keeps the same facts in nested heaps of records (CIFF)."""

import struct
import time
from collections.abc import Iterator
from fractions import Fraction

from istadeblur.files.tiff import ifd

MAKE_AND_MODEL, OWNER, TIME, EXPOSURE = 0x080A, 0x0810, 0x180E, 0x1818
FOCAL_LENGTH, SHOT, SETTINGS = 0x1029, 0x102A, 0x102D  # lists of 16-bit numbers
IS_INLINE, HEAPS = 0x4000, (0x28, 0x30)  # a bit of a record's tag, and its upper byte
MOST_RECORDS = 1000


def _records(content: bytes) -> Iterator[tuple[int, memoryview]]:
    """A heap ends with the place of its table."""
    heaps = [memoryview(content)[int.from_bytes(content[2:6], "little") :]]
    for heap in heaps:
        start = int.from_bytes(heap[-4:], "little") + 2
        table = heap[start:][: 10 * int.from_bytes(heap[start - 2 : start], "little")]
        for place in range(0, min(len(table) - 9, 10 * MOST_RECORDS), 10):
            tag, size, offset = struct.unpack_from("<HII", table, place)
            if tag >> 8 in HEAPS and len(heaps) < MOST_RECORDS:
                heaps.append(heap[offset:][:size])
            else:
                data = table[place + 2 :][:8] if tag & IS_INLINE else heap[offset:][:size]
                yield tag & ~IS_INLINE, data


def exif_fields(content: bytes) -> ifd.Fields:
    records = dict(_records(content))

    def number(tag: int, kind: str, index: int) -> float:
        """0 if it is absent."""
        data, size = records.get(tag, b""), struct.calcsize(kind)
        is_there = len(data) >= size * (index + 1)
        return float(struct.unpack_from("<" + kind, data, size * index)[0]) if is_there else 0.0

    make, model, *_ = [*bytes(records.get(MAKE_AND_MODEL, b"")).split(b"\0"), b""]
    seconds = number(TIME, "I", 0)  # of the camera's own clock
    date = time.strftime("%Y:%m:%d %H:%M:%S", time.gmtime(seconds)).encode() if seconds else b""
    owner = bytes(records.get(OWNER, b"")).partition(b"\0")[0]
    # Exposures are in stops (APEX), which the shot's record counts in 32nds.
    aperture = number(EXPOSURE, "f", 2) or number(SHOT, "h", 21) / 32
    speed = number(EXPOSURE, "f", 1) or number(SHOT, "h", 22) / 32
    base, automatic = (number(SHOT, "h", index) / 32 for index in (2, 1))
    ratios = {
        33434: 2**-speed if abs(speed) < 20 and (speed or aperture) else 0,
        33437: round(2 ** (aperture / 2), 1) if 0 < aperture < 20 else 0,
        37386: number(FOCAL_LENGTH, "H", 1) / (number(SETTINGS, "H", 25) or 1),
    }
    camera: ifd.Fields = {tag: _ratio(value) for tag, value in ratios.items() if value}
    if base > 0 and 0 < base + automatic < 14:
        iso = round(100 * 2 ** (base + automatic - 5))
        camera[34855] = ifd.Field(ifd.SHORT, iso.to_bytes(2, "little"))
    camera |= _texts({36867: date, 42032: owner})
    fields = _texts({271: make, 272: model, 306: date})
    return fields | {ifd.EXIF: camera} if camera else fields


def _ratio(value: float) -> ifd.Field:
    ratio = Fraction(1, round(1 / value)) if value < 0.25 else Fraction(round(10 * value), 10)
    return ifd.Field(ifd.RATIONAL, struct.pack("<II", *ratio.as_integer_ratio()))


def _texts(texts: dict[int, bytes]) -> ifd.Fields:
    return {tag: ifd.Field(ifd.ASCII, text + b"\0") for tag, text in texts.items() if text}
