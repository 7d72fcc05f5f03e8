"""EXIF inside a TIFF, where its tags stand among those that describe the pixels."""

import os
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from istadeblur.files.photo.exif import Exif
from istadeblur.files.tiff import ifd

DESCRIPTION = 270
# These makers count offsets from their note's own start. The others count from the EXIF's.
MOVABLE_NOTES = (b"Nikon\0\2", b"Apple iOS", b"OLYMPUS\0", b"OM SYSTEM", b"FUJIFILM", b"PENTAX \0")
# Names, the camera, the date, the author and the colours; then Windows' ratings and captions.
SHARED_TAGS = {269, 271, 272, 285, 306, 315, 316, 318, 319, 33432}
SHARED_TAGS |= {18246, 18249, *range(40091, 40096)}


def read_exif(tiff: ifd.Directories) -> bytes | None:
    fields = tiff.fields(SHARED_TAGS, tiff.order)
    start = (b"II" if tiff.order == "<" else b"MM") + struct.pack(tiff.order + "HI", 42, 8)
    return start + ifd.pack(fields, len(start), tiff.order) if fields else None


def spoilt_by_moving(raw: bytes | None) -> list[str]:
    """Going into or out of a TIFF, a maker note gets a new place, and ours are little-endian."""
    camera = raw and Exif(raw).fields((), "<").get(ifd.EXIF)
    note = camera.get(ifd.MAKER_NOTE) if isinstance(camera, dict) else None
    if not isinstance(note, ifd.Field) or note.data.startswith(MOVABLE_NOTES):
        return []
    return [] if note.links and note.links.order == "<" else ["links within the maker note"]


def exif_description(raw: bytes | None) -> bytes:
    field = raw and Exif(raw).fields([DESCRIPTION], "<").get(DESCRIPTION)
    return field.data.strip(b"\0 ") if isinstance(field, ifd.Field) else b""


def exif_tags(raw: bytes, *, is_big: bool) -> Iterator[tuple[Any, ...]]:
    """Extra tags for tifffile. It refuses pointers, so each stands in under the code before it."""
    for tag, field in Exif(raw).fields(SHARED_TAGS, "<").items():
        if isinstance(field, dict):
            yield tag - 1, "Q" if is_big else "I", 1, 0, True
        elif field.type in (ifd.ASCII, ifd.UTF8):
            yield tag, ifd.ASCII, 0, field.data, True
        else:  # as numbers, since tifffile miscounts packed rationals
            numbers = np.frombuffer(field.data, "<" + ifd.NUMBERS_OF_TYPE[field.type][0])
            yield tag, field.type, field.length, numbers.tolist(), True


def append_directories(file: BinaryIO, raw: bytes) -> None:
    """Add the directories to a finished TIFF, and turn the stand-ins into pointers to them."""
    tiff = ifd.Directories(file)
    stand_ins = tiff.entries(tiff.first)
    for tag, fields in Exif(raw).fields((), tiff.order).items():
        assert isinstance(fields, dict)
        file.write(b"\0" * (file.seek(0, os.SEEK_END) % 2))  # directories start on even bytes
        position = file.tell()
        file.write(ifd.pack(fields, position, tiff.order, is_big=tiff.word == 8))
        file.seek(stand_ins[tag - 1].position)
        file.write(tag.to_bytes(2, "little"))
        file.seek(stand_ins[tag - 1].value.start)
        file.write(position.to_bytes(tiff.word, "little"))
