"""A raw file's EXIF and XMP, from wherever its maker keeps them. LibRaw hands on neither."""

import io
import re

from istadeblur.files.photo import crw
from istadeblur.files.photo.tags import as_read
from istadeblur.files.photo.xmp import without_develop_settings
from istadeblur.files.picture import Metadata
from istadeblur.files.tiff import ifd
from istadeblur.files.tiff.exif import DESCRIPTION, SHARED_TAGS

XMP, COLOUR_SPACE = 700, 40961
KEPT = {*SHARED_TAGS, DESCRIPTION, XMP} - {318, 319}  # those two are the colours of its JPEG
SEARCHED = 2**20  # bytes; the tags stand before the pixels
TIFF_START = rb"(?=II\*\0|MM\0\*)"


def read_metadata(content: bytes, orientation: int) -> Metadata:
    """For sRGB pixels that have been turned upright from `orientation`."""
    fields = _fields(content)
    packet = fields.pop(XMP, None)
    xmp = packet.data if isinstance(packet, ifd.Field) else None
    if isinstance(camera := fields.get(ifd.EXIF), dict):
        camera.pop(ifd.INTEROP, None)  # it may say Adobe RGB
        camera[COLOUR_SPACE] = ifd.Field(ifd.SHORT, b"\1\0")
    exif = b"II*\0\x08\0\0\0" + ifd.pack(fields, 8, "<") if fields else None
    metadata = Metadata(exif=exif, xmp=xmp)
    if xmp and (plain := without_develop_settings(xmp)) != xmp:  # an editor would apply them again
        metadata = Metadata(exif=exif, xmp=plain, left_out=("develop settings",))
    return as_read(metadata, orientation)


def _fields(content: bytes) -> ifd.Fields:
    if content[6:10] == b"HEAP":
        return crw.exif_fields(content)
    if content.startswith((b"II", b"MM")):
        # Olympus and Panasonic change only TIFF's magic number.
        start = b"II*\0" if content.startswith(b"II") else b"MM\0*"
        return ifd.Directories(io.BytesIO(start + content[4:])).fields(KEPT, "<")

    def after(mark: bytes, tags: range | set[int]) -> ifd.Fields:
        found = re.search(mark + TIFF_START, content[:SEARCHED], re.S)
        tiff = found and ifd.Directories(io.BytesIO(content[found.end() :][:SEARCHED]))
        return tiff.fields(tags, "<") if tiff else {}

    # CR3 has a box for each directory, RAF a JPEG with EXIF, and MRW a block with a TIFF.
    boxed = {ifd.EXIF: after(b"CMT2", range(2**16)), ifd.GPS: after(b"CMT4", range(2**16))}
    fields = after(rb"(CMT1|Exif\0\0|\0TTW....)", KEPT)
    return fields | {tag: below for tag, below in boxed.items() if below}
