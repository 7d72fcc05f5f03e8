"""EXIF inside a TIFF, which tifffile reads only in part and does not write."""

import os
import struct
from pathlib import Path
from typing import Any, BinaryIO

from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from tifffile import TiffFile

from istadeblur.files.everyday import open_image
from istadeblur.files.exif import split_orientation

TEXT_TAGS = (Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright)
DIRECTORIES = (IFD.Exif, IFD.GPSInfo)


def read_exif(path: Path) -> bytes | None:
    try:
        with open_image(path) as image:
            stored, exif = image.getexif(), Image.Exif()
            exif.update({tag: stored[tag] for tag in TEXT_TAGS if tag in stored})
            exif.update(_directories(stored))
            return split_orientation(exif.tobytes())[0] if exif else None
    except Exception:  # Pillow opens fewer kinds of TIFF than tifffile does
        return None


def _directories(exif: Image.Exif) -> dict[int, dict[int, Any]]:
    """The camera's settings and the GPS position, less a pointer that would dangle."""
    return {
        tag: {key: value for key, value in exif.get_ifd(tag).items() if key != IFD.Interop}
        for tag in DIRECTORIES
        if exif.get_ifd(tag)
    }


def _load(raw: bytes) -> Image.Exif:
    exif = Image.Exif()
    exif.load(raw)
    return exif


def exif_tags(raw: bytes, *, is_big: bool) -> list[tuple[Any, ...]]:
    """Extra tags for tifffile. It refuses pointers, so each stands in under the code before it."""
    exif = _load(raw)
    texts = [(tag, exif[tag]) for tag in TEXT_TAGS if isinstance(exif.get(tag), str)]
    return [
        *((int(tag), "s", 0, text.encode("latin-1", "replace"), True) for tag, text in texts),
        *((tag - 1, "Q" if is_big else "I", 1, 0, True) for tag in _directories(exif)),
    ]


def append_directories(file: BinaryIO, raw: bytes) -> None:
    """Add the directories to a finished TIFF, and turn the stand-ins into pointers to them."""
    file.seek(0)
    start = file.read(16)
    file.seek(0)
    tiff = TiffFile(file)
    for tag, values in _directories(_load(raw)).items():
        directory = ImageFileDirectory_v2(start[: 16 if tiff.is_bigtiff else 8], group=tag)
        directory.update(values)
        file.write(b"\0" * (file.seek(0, os.SEEK_END) % 2))  # directories start on even bytes
        position = file.tell()
        file.write(directory.tobytes(position))
        stand_in = tiff.pages.first.tags[tag - 1]
        file.seek(stand_in.offset)
        file.write(struct.pack(tiff.byteorder + "H", tag))
        file.seek(stand_in.valueoffset)
        file.write(struct.pack(tiff.tiff.offsetformat, position))
