"""The Netpbm family: PBM, PGM and PPM as text or binary, PAM and PFM."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from istadeblur.arrays import Array
from istadeblur.files.picture import Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import interleaved_bands, stretch, to_picture

HEADER_BYTES = 2**16
COMMENT = rb"#[^\r\n]*+"
FIELD = rb"(?:\s|" + COMMENT + rb")++([-+.\deE]++)"
BITMAPS, TEXT, COLOUR, FLOATS = (
    (b"P1", b"P4"),
    (b"P2", b"P3"),
    (b"P3", b"P6", b"PF"),
    (b"Pf", b"PF"),
)


def _parse(path: Path) -> tuple[bytes, Header, float, int]:
    """The magic number, the header, the value of white, and where the pixels start."""
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
    magic = start[:2]
    if magic == b"P7":
        offset = start.index(b"ENDHDR\n") + 7
        named = dict(re.findall(rb"^(\w+) +(\d+)", start[:offset], re.MULTILINE))
        width, height, samples, top = (named[n] for n in (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"))
    else:
        count = 2 if magic in BITMAPS else 3
        found = re.match(b".." + FIELD * count + b"(?:" + COMMENT + rb")?\s", start)
        if not found:
            raise ValueError("bad Netpbm header")
        width, height, top = (*found.groups(), 1)[:3]
        samples, offset = 3 if magic in COLOUR else 1, found.end()
    if int(samples) > 4 or not (magic in FLOATS or 0 < int(top) < 2**16):
        raise ValueError("bad Netpbm header")
    dtype = np.dtype(np.float32) if magic in FLOATS else np.min_scalar_type(int(top))
    return magic, Header(1, int(height), int(width), int(samples), dtype), float(top), offset


def read_header(path: Path) -> Header:
    return _parse(path)[1]


def read(path: Path, memory: int | None = None) -> Picture:
    magic, header, top, offset = _parse(path)
    shape, count = (header.height, header.width, header.samples), header.pixels * header.samples
    with path.open("rb") as file:
        file.seek(offset)
        data = file.read()
    values: Array
    if magic == b"P1":
        digits = re.sub(COMMENT + rb"|\s", b"", data)
        values = np.frombuffer(digits, np.uint8, count) == ord("0")
    elif magic == b"P4":
        rows = np.frombuffer(data, np.uint8, header.height * -(-header.width // 8))
        values = np.unpackbits(~rows.reshape(header.height, -1), axis=1, count=header.width)
    elif magic in TEXT:
        values = np.fromstring(re.sub(COMMENT, b"", data), np.int32, sep=" ")[:count]
    else:
        # In PFM the sign of the scale gives the byte order.
        values = np.frombuffer(data, header.dtype.newbyteorder("<" if top < 0 else ">"), count)
    samples = values.reshape(shape)
    samples = samples[::-1] if magic in FLOATS else stretch(samples, int(top))
    return to_picture(samples, "", Metadata())


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    header = picture.header
    samples = 3 if name.endswith(".ppm") else header.samples
    magic, top = "P6" if samples == 3 else "P5", np.iinfo(header.dtype).max
    file.write(f"{magic}\n{header.width} {header.height}\n{top}\n".encode())
    for band in interleaved_bands(picture):
        stored = np.broadcast_to(band, (*band.shape[:2], samples))
        file.write(stored.astype(band.dtype.newbyteorder(">")).tobytes())


PNM = Format(
    "PNM",
    Reader(rb"P[1-7fF][\s#]", read_header, read, (".pbm", ".pam", ".pfm")),
    Writer((".ppm", ".pnm"), write, ("u1", "u2"), samples=(1, 3)),
    streams_out=True,
)
PGM = PNM._replace(writer=Writer((".pgm",), write, ("u1", "u2"), samples=(1,)))
