"""JPEG, through Pillow. Some phones leave out the end marker, which is told from a cut."""

import io
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from istadeblur.arrays import Array
from istadeblur.files.photo import everyday, photoshop
from istadeblur.files.photo.exif import Exif
from istadeblur.files.photo.tags import stated_orientation
from istadeblur.files.picture import PHOTO, Format, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import to_picture

MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # not a restart, nor a stuffed byte in a scan
END, SCAN = b"\xff\xd9", b"\xff\xda"
FRAMES = [bytes([255, code]) for code in range(0xC0, 0xD0) if code not in (0xC4, 0xC8, 0xCC)]
PROGRESSIVE_FRAMES = (b"\xff\xc2", b"\xff\xca")
PHOTOSHOP = b"Photoshop 3.0\0"
GAIN_MAP = b"urn:iso:std:iso:ts:21496:-1"
# Application segments that are kept, named apart, or only tell how the old pixels were stored.
KNOWN_SEGMENTS = re.compile(
    rb"JF|Exif|http://ns.adobe|ICC_PROFILE|MPF|FPXR|Photoshop|Adobe|Ducky|" + GAIN_MAP
)
ROOM = {"EXIF": 65527, "XMP": 65504, "IPTC": 65506, "comment": 65533}  # bytes in one segment
BLOCK_REACH = 17  # 16 pixels, and one more that their colour is smoothed into
# Stands in for lost data, and holds every restart marker that the decoder may be waiting for.
FILLER = b"".join(bytes([*range(1, 255), 255, restart]) for restart in range(0xD0, 0xD8))


def _segments(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """(marker, body) through the first picture. The body of its end is the rest of the file."""
    position = 2
    while found := MARKER.search(content, position):
        if found[0] == END:
            yield END, content[found.end() :]
            return
        position = found.end() + int.from_bytes(content[found.end() : found.end() + 2])
        yield found[0], content[found.end() + 2 : position]


def read(path: Path, memory: int | None = None) -> Picture:
    content = path.read_bytes()
    segments = list(_segments(content))
    warnings: tuple[str, ...] = ()
    expected = None
    if END not in dict(segments) and not content.endswith(END):
        expected = _checksum_if_whole(content)
        content += END
        warnings = (
            f"{path} lacks its end marker; only a speck in its last corner can be affected.",
        )
    with everyday.open_image(io.BytesIO(content)) as image:
        [samples] = everyday.decode(image, [0])
        metadata = _metadata(image, samples.shape[-1], segments)
    if warnings and not (_checksum(samples) == expected and _has_every_scan(segments)):
        raise ValueError("the file ends before its pixels do")
    return replace(
        to_picture(samples, "", metadata, stated_orientation(metadata)), warnings=warnings
    )


def _metadata(image: Any, samples: int, segments: list[tuple[bytes, bytes]]) -> Metadata:
    metadata = everyday.metadata_of(image, samples)
    if image.info.get("jfif_unit") not in (1, 2):  # Pillow then guesses, or takes x for y
        metadata = replace(metadata, dpi=None)
        with suppress(ValueError):
            metadata = replace(metadata, dpi=Exif(metadata.exif or b"").dpi)
    bodies = [body for marker, body in segments if 0xE0 <= marker[1] <= 0xEF]
    resources = b"".join(body[len(PHOTOSHOP) :] for body in bodies if body.startswith(PHOTOSHOP))
    others = getattr(image, "mpinfo", {}).get(0xB002, [])[1:]
    found = {
        "video": re.search(rb"\0\0\0.ftyp", dict(segments).get(END, b""), re.DOTALL),
        "gain map": any(body.startswith(GAIN_MAP) for body in bodies),
        "further pictures": any("Thumbnail" not in each["Attribute"]["MPType"] for each in others),
        "vendor's segments": not all(map(KNOWN_SEGMENTS.match, bodies)),
    }
    gone = (name for name, is_there in found.items() if is_there)
    return photoshop.with_resources(metadata, resources).leaving_out(*gone)


def _checksum_if_whole(content: bytes) -> int:
    """If the pixels are all there, what follows them makes no difference."""
    # A copy that broke off may end in zeros, or in the first half of a marker.
    written = content.rstrip(b"\0") if content.endswith(bytes(8)) else content
    with everyday.open_image(io.BytesIO(written.removesuffix(b"\xff") + FILLER + END)) as image:
        return _checksum(everyday.decode(image, [0])[0])


def _checksum(pixels: Array) -> int:
    """Of all but the last block, whose final bytes such phones may leave out too."""
    beside = pixels[-BLOCK_REACH:, :-BLOCK_REACH].tobytes()
    return zlib.crc32(beside, zlib.crc32(pixels[:-BLOCK_REACH].data))


def _has_every_scan(segments: list[tuple[bytes, bytes]]) -> bool:
    """Whether the last bit of all 64 coefficients of each component has been sent."""
    kind, frame = next(segment for segment in segments if segment[0] in FRAMES)
    missing = {(component, n) for component in frame[6::3] for n in range(64)}
    for scan in (body for marker, body in segments if marker == SCAN):
        first, last, bits = scan[-3:] if kind in PROGRESSIVE_FRAMES else (0, 63, 0)
        if bits % 16 == 0:
            missing -= {(each, n) for each in scan[1:-3:2] for n in range(first, last + 1)}
    return not missing


def _leaves_out(picture: Picture, name: str) -> Iterator[str]:
    for what, room in ROOM.items():
        if len(getattr(picture.metadata, what.lower()) or b"") > room:
            yield what
    if not all(1 <= round(dots) < 2**16 for dots in picture.metadata.dpi or ()):
        yield "DPI"


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    unfit: dict[str, Any] = {what.lower(): None for what in _leaves_out(picture, name)}
    metadata, extra = replace(picture.metadata, **unfit), b""
    if metadata.iptc:
        body = PHOTOSHOP + photoshop.as_resource(metadata.iptc)
        extra = b"\xff\xed" + (len(body) + 2).to_bytes(2) + body
    picture = replace(picture, metadata=metadata)
    everyday.save(file, picture, "JPEG", quality=95, subsampling="4:4:4", extra=extra)


JPEG = Format(
    "JPEG",
    Reader(rb"\xff\xd8\xff", everyday.read_header, read, (".mpo",)),
    Writer(
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        write,
        metadata=(*PHOTO, "IPTC", "comment", "DPI"),
        samples=(1, 3),
        side=65500,
        leaves_out=_leaves_out,
    ),
    is_lossy=True,
)
