"""XMP is patched as text, so that all else in it stays as it was written."""

import re
from collections.abc import Callable
from fractions import Fraction

# Properties that tell of something stored beside the pixels, by what a warning calls it.
CLAIMS = {
    "video": rb"\w+:(?:MotionPhoto|MicroVideo)\w*",
    "gain map": rb"(?:hdrgm|HDRGainMap|apdi):\w+",
    "depth map": rb"(?:GDepth|GImage|Device):\w+",
    "sound": rb"GAudio:\w+",
    "extended XMP": rb"xmpNote:HasExtendedXMP",
}
LISTINGS = rb"G?Container:Directory|x[am]p:(?:Thumbnails|PageInfo)|xmlns:(?:hdrgm|HDRGainMap)"
# A JPEG or a PNG in Base64, under whatever name.
PREVIEW = rb"""(["'>])\s*+(?:data:image/\w++;base64,)?(?:/9j/|iVBORw0KGgo)[^"'<]++"""
WIDTHS, HEIGHTS = (
    rb"tiff:ImageWidth|exif:PixelXDimension",
    rb"tiff:ImageLength|exif:PixelYDimension",
)
RESOLUTION = rb"((?:tiff:|exif:FocalPlane))([XY])(Resolution)"


def _values(names: bytes) -> re.Pattern[bytes]:
    """A simple property is written as an attribute or as an element."""
    return re.compile(rb"""(?P<name>[\s<](?:%s)\s*(?:=\s*["']|>))(?P<value>[^"'<]*)""" % names)


def _replaced(xmp: bytes, names: bytes, change: Callable[[bytes], object]) -> bytes:
    return _values(names).sub(lambda old: old["name"] + str(change(old["value"])).encode(), xmp)


def _without(xmp: bytes, names: bytes) -> bytes:
    element = rb"<(%s)\b[^<>]*?(?:/>|>.*?(?:</\1\s*>|\Z))" % names
    attribute = rb"""\s(?:%s)\s*=\s*(?:"[^"<]*"|'[^'<]*')""" % names
    return re.sub(element + b"|" + attribute, b"", xmp, flags=re.DOTALL)


def orientation(xmp: bytes) -> int | None:
    found = _values(b"tiff:Orientation").search(xmp)
    return int(found["value"]) if found and re.fullmatch(rb"\s*[1-8]\s*", found["value"]) else None


def upright(xmp: bytes, *, was_transposed: bool) -> bytes:
    if was_transposed:
        xmp = re.sub(RESOLUTION, lambda old: old[1] + b"XY".replace(old[2], b"") + old[3], xmp)
    return _replaced(xmp, b"tiff:Orientation", lambda old: 1)


def without_claims(xmp: bytes) -> tuple[bytes, list[str]]:
    """XMP that is true of the pixels alone, and the names of what else it told of."""
    # A still photo may say MotionPhoto="0", and then has no video to lose.
    is_still = re.search(rb""":(MotionPhoto|MicroVideo)(=["']|>)0""", xmp)
    gone = []
    for name, properties in CLAIMS.items():
        before, xmp = xmp, _without(xmp, properties)
        if xmp != before and not (name == "video" and is_still):
            gone.append(name)
    return re.sub(PREVIEW, rb"\1", _without(xmp, LISTINGS)), gone


def without_develop_settings(xmp: bytes) -> bytes:
    return _without(xmp, rb"crss?:\w+")


def resized(xmp: bytes, height: int, width: int, factor: float) -> bytes:
    def scaled(old: bytes) -> object:
        if not re.fullmatch(rb"\s*\d{1,12}(\.\d{1,20}|/[1-9]\d{0,11})?\s*", old):
            return "0/1"  # as EXIF says "unknown"
        ratio = Fraction(old.decode()) * Fraction(factor).limit_denominator(10**6)
        return f"{ratio.numerator}/{ratio.denominator}"

    xmp = _replaced(_replaced(xmp, WIDTHS, lambda old: width), HEIGHTS, lambda old: height)
    return xmp if factor == 1 else _replaced(xmp, RESOLUTION, scaled)
