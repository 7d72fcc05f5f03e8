"""AVIF through Pillow, with what Pillow would lose read apart: depth, colours and EXIF."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from istadeblur.files.photo import everyday, profiles
from istadeblur.files.photo.boxes import has_gain_map, read_boxes
from istadeblur.files.photo.exif import ORIENTATION, Exif
from istadeblur.files.photo.tags import stated_orientation
from istadeblur.files.picture import PHOTO, Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import stretch


def _bits(boxes: bytes) -> int:
    """Pillow cuts AVIF to 8 bits without saying so; two flags in the av1C box tell."""
    box = re.search(rb"av1C\x81.(.)", boxes, re.DOTALL)
    flags = box[1][0] if box else 0
    return 12 if flags & 0x20 else 10 if flags & 0x40 else 8


def read_header(path: Path) -> Header:
    dtype = np.dtype(np.uint16 if _bits(read_boxes(path)) > 8 else np.uint8)
    return everyday.read_header(path)._replace(dtype=dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    boxes, (frames, height, width, count, _) = read_boxes(path), read_header(path)
    with everyday.open_image(path) as image:
        metadata = everyday.metadata_of(image, count)
        # Only the file's boxes turn an AVIF, and Pillow tells of them by writing its EXIF anew.
        orientation = stated_orientation(Metadata(exif=metadata.exif))
        metadata = replace(metadata, exif=_stored_exif(image))
        if (bits := _bits(boxes)) > 8:
            deep = imagecodecs.avif_decode(path.read_bytes())
            samples = stretch(deep.reshape(frames, height, width, -1), 2**bits - 1)
        else:
            samples = everyday.decode(image, range(frames))
    if nclx := re.search(rb"colrnclx(..)(..)", boxes, re.DOTALL):
        metadata = profiles.with_nclx(metadata, count, *map(int.from_bytes, nclx.groups()))
    if has_gain_map(boxes):
        metadata = metadata.leaving_out("gain map")
    return everyday.still_or_animation(samples, metadata, orientation)


def _stored_exif(image: Any) -> bytes | None:
    exif: bytes | None = image.info.get("exif")
    with suppress(AttributeError, ValueError):  # the decoder is Pillow's own, and may change
        _, _, _, _, exif, _, _ = image._decoder.get_info()
    return exif


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    if picture.metadata.exif:  # given an orientation, even upright, Pillow writes the EXIF anew
        exif = Exif(picture.metadata.exif)
        exif.remove(ORIENTATION)
        picture = replace(picture, metadata=replace(picture.metadata, exif=bytes(exif)))
    # One quality serves colour and alpha, and alpha must come through exactly.
    quality = 95 if picture.alpha is None else 100
    everyday.save(
        file, picture, "AVIF", quality=quality, subsampling="4:4:4", speed=9, max_threads=jobs
    )


AVIF = Format(
    "AVIF",
    Reader(rb"....ftyp(....)*?avi[fs]", read_header, read),
    Writer((".avif",), write, metadata=PHOTO, side=16384),
    is_lossy=True,
)
