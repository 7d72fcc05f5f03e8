"""EXIF and XMP, made true for pixels that have been turned upright and changed."""

import re

PREFIX = b"Exif\0\0"


def split_orientation(raw: bytes | None) -> tuple[bytes | None, int]:
    """EXIF with its orientation reset and its thumbnail dropped, and the orientation it had."""
    if not raw:
        return None, 1
    from PIL import Image
    from PIL.ExifTags import IFD, Base

    orientation = 1
    try:
        exif = Image.Exif()
        exif.load(raw)
        if Base.Orientation in exif:
            orientation, exif[Base.Orientation] = exif[Base.Orientation], 1
        for tag in (Base.ImageWidth, Base.ImageLength):
            exif.pop(tag, None)
        for tag in (Base.ExifImageWidth, Base.ExifImageHeight) if IFD.Exif in exif else ():
            exif.get_ifd(IFD.Exif).pop(tag, None)
        # Pillow does not write the thumbnail's directory.
        return exif.tobytes().removeprefix(PREFIX), orientation
    except Exception:  # broken EXIF is common, and no reason to refuse the pixels
        return None, orientation


def upright_xmp(xmp: bytes | None) -> bytes | None:
    return xmp and re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", xmp)
