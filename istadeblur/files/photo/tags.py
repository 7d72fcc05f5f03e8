"""Keep a photo's EXIF, XMP and IPTC true while its pixels are turned, cropped and enlarged.

Every preview goes, since it would still show what a crop or inpainting removes.
"""

from contextlib import suppress
from dataclasses import replace

from istadeblur.files.photo import photoshop, xmp, xmp_regions
from istadeblur.files.photo.exif import Exif
from istadeblur.files.photo.placement import TRANSPOSE, Placement
from istadeblur.files.picture import Header, Metadata


def stated_orientation(metadata: Metadata, otherwise: int = 1) -> int:
    """EXIF's, or else XMP's."""
    with suppress(ValueError):
        if stated := Exif(metadata.exif or b"").orientation:
            return stated
    return xmp.orientation(metadata.xmp or b"") or otherwise


def as_read(metadata: Metadata, orientation: int) -> Metadata:
    """For pixels that have been turned upright from `orientation`, and taken out of their file."""
    if orientation in TRANSPOSE:
        dpi, size = metadata.dpi, metadata.pixel_size
        metadata = replace(metadata, dpi=dpi and dpi[::-1], pixel_size=size and size[::-1])
    if orientation != 1:
        metadata = replace(metadata, turned=orientation)
    is_transposed = metadata.turned in TRANSPOSE
    if metadata.iptc:
        metadata = replace(metadata, iptc=photoshop.without_previews(metadata.iptc))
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
    exif.wipe_previews()
    return replace(metadata, exif=bytes(exif))


def as_written(metadata: Metadata, header: Header) -> Metadata:
    size = header.height, header.width
    upright, origin = (metadata.size or size)[::-1], metadata.origin[::-1]
    placement = Placement(metadata.turned, upright, origin, metadata.factor, size[::-1])
    if metadata.xmp:
        text = xmp_regions.moved(metadata.xmp, placement)
        metadata = replace(metadata, xmp=xmp.resized(text, *size, metadata.factor))
    if not metadata.exif:
        return metadata
    exif = Exif(metadata.exif)
    exif.set_size(*size, metadata.factor)
    if not placement.moves_nothing:
        exif.move_subject(placement)
    return replace(metadata, exif=bytes(exif))
