"""What the boxes of a HEIC or an AVIF say, and their decoders do not hand on."""

import re
from pathlib import Path


def read_boxes(path: Path) -> bytes:
    """The start of the file, where the picture is described."""
    with path.open("rb") as file:
        return file.read(2**20)


def has_gain_map(boxes: bytes) -> bool:
    """ISO 21496-1's, which is a brand and a type of item."""
    brands = boxes[: int.from_bytes(boxes[:4])]
    return b"tmap" in brands or bool(re.search(rb"infe(\x02|\x03..).{7}tmap", boxes, re.DOTALL))


def turns(boxes: bytes) -> bool:
    return bool(re.search(rb"\0\0\0\x09(irot[\x01-\x03]|imir)", boxes))
