"""Keep a photo's EXIF and XMP true while its pixels are turned, cropped and enlarged."""

from contextlib import suppress
from dataclasses import replace

from istadeblur.files.photo import xmp
from istadeblur.files.photo.exif import SUBJECT_PLACES, Exif
from istadeblur.files.picture import Header, Metadata

# EXIF orientations that need each step; the flips come before the transposition.
FLIP_ROWS, FLIP_COLUMNS, TRANSPOSE = (3, 4, 6, 7), (2, 3, 7, 8), (5, 6, 7, 8)


def stated_orientation(metadata: Metadata, otherwise: int = 1) -> int:
    """EXIF's, or else XMP's."""
    with suppress(ValueError):
        if stated := Exif(metadata.exif or b"").orientation:
            return stated
    return xmp.orientation(metadata.xmp or b"") or otherwise


def as_read(metadata: Metadata, orientation: int) -> Metadata:
    """For pixels that have been turned upright from `orientation`, and taken out of their file."""
    is_transposed = orientation in TRANSPOSE
    if is_transposed:
        dpi, size = metadata.dpi, metadata.pixel_size
        metadata = replace(metadata, dpi=dpi and dpi[::-1], pixel_size=size and size[::-1])
    if metadata.xmp:
        text, gone = xmp.without_claims(xmp.upright(metadata.xmp, was_transposed=is_transposed))
        metadata = replace(metadata, xmp=text).leaving_out(*gone)
    if not metadata.exif:
        return metadata
    try:
        exif = Exif(metadata.exif)
    except ValueError:  # no reason to refuse the pixels
        return replace(metadata, exif=None).leaving_out("damaged EXIF")
    exif.set_upright(was_transposed=is_transposed)
    exif.drop_thumbnail()
    if orientation != 1:
        exif.remove(*SUBJECT_PLACES)
    return replace(metadata, exif=bytes(exif))


def as_written(metadata: Metadata, header: Header) -> Metadata:
    size = header.height, header.width, metadata.factor
    if metadata.xmp:
        metadata = replace(metadata, xmp=xmp.resized(metadata.xmp, *size))
    if not metadata.exif:
        return metadata
    exif = Exif(metadata.exif)
    exif.set_size(*size)
    if metadata.is_resampled:
        exif.remove(*SUBJECT_PLACES)
    return replace(metadata, exif=bytes(exif))
