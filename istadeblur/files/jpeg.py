"""JPEG, through Pillow. Some phones leave out the end marker, which is told from a cut."""

import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from istadeblur.files import everyday
from istadeblur.files.picture import PHOTO, Format, Picture, Reader, Writer

MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # not a restart, nor a stuffed byte in a scan
END, SCAN = b"\xff\xd9", b"\xff\xda"
FRAMES = [bytes([255, code]) for code in range(0xC0, 0xD0) if code not in (0xC4, 0xC8, 0xCC)]
PROGRESSIVE_FRAMES = (b"\xff\xc2", b"\xff\xca")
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
    if END in dict(segments) or content.endswith(END):
        return everyday.read(path)
    # A copy that broke off may end in zeros, or in the first half of a marker.
    written = content.rstrip(b"\0") if content.endswith(bytes(8)) else content
    written = written.removesuffix(b"\xff")
    # If the pixels are all there, what follows them makes no difference.
    is_whole = _checksum(written + END) == _checksum(written + FILLER + END)
    if not (is_whole and _has_every_scan(segments)):
        raise ValueError("the file ends before its pixels do")
    warning = f"{path} lacks its end marker; only a speck in its last corner can be affected."
    return replace(everyday.read(io.BytesIO(content + END)), warnings=(warning,))


def _checksum(content: bytes) -> int:
    """Of all pixels but the last block, whose final bytes such phones may leave out too."""
    with everyday.open_image(io.BytesIO(content)) as image:
        pixels = everyday.decode(image, [0])
    pixels[0, -BLOCK_REACH:, -BLOCK_REACH:] = 0
    return zlib.crc32(pixels.data)


def _has_every_scan(segments: list[tuple[bytes, bytes]]) -> bool:
    """Whether the last bit of all 64 coefficients of each component has been sent."""
    kind, frame = next(segment for segment in segments if segment[0] in FRAMES)
    missing = {(component, n) for component in frame[6::3] for n in range(64)}
    for scan in (body for marker, body in segments if marker == SCAN):
        first, last, bits = scan[-3:] if kind in PROGRESSIVE_FRAMES else (0, 63, 0)
        if bits % 16 == 0:
            missing -= {(each, n) for each in scan[1:-3:2] for n in range(first, last + 1)}
    return not missing


JPEG = Format(
    "JPEG",
    Reader(rb"\xff\xd8\xff", everyday.read_header, read, (".mpo",)),
    Writer(
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        partial(everyday.write, "JPEG", quality=95, subsampling="4:4:4"),
        metadata=(*PHOTO, "DPI"),
        samples=(1, 3),
        side=65500,
    ),
    is_lossy=True,
)
