"""PNG of every depth. libpng decodes the pixels, since Pillow cuts 16-bit colour to 8."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from istadeblur.arrays import Array
from istadeblur.files.photo import png_chunks
from istadeblur.files.photo.everyday import decode, still_or_animation
from istadeblur.files.picture import PHOTO, Format, Header, Picture, Reader, Writer
from istadeblur.files.samples import interleaved_bands, to_picture

SIGNATURE = b"\x89PNG\r\n\x1a\n"
SAMPLES_OF_COLOUR_TYPE = {0: 1, 4: 2, 2: 3, 6: 4, 3: 3}
COLOUR_TYPE_OF_SAMPLES = {1: 0, 2: 4, 3: 2, 4: 6}
IDAT_BYTES = 2**20
FILTER_UP = 2


def _chunks(path: Path) -> Iterator[png_chunks.Chunk]:
    """Every sound chunk but the pixel data. A copy would give a damaged one a good checksum."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(len(SIGNATURE))
        while len(start := file.read(8)) == 8 and start[4:] != b"IEND":
            length, name = struct.unpack(">I4s", start)
            following = file.tell() + length + 4
            if name not in (b"IDAT", b"fdAT") and following <= size:
                content = file.read(length)
                if file.read(4) == _checksum(name, content):
                    yield name, content
            file.seek(following)


def _checksum(name: bytes, content: bytes) -> bytes:
    return zlib.crc32(content, zlib.crc32(name)).to_bytes(4)


def read_header(path: Path) -> Header:
    chunks = dict(_chunks(path))
    if b"IHDR" not in chunks:
        raise ValueError("no PNG header")
    width, height, bits, colour_type = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    frames = int.from_bytes(chunks.get(b"acTL", b"\1")[:4])
    samples = SAMPLES_OF_COLOUR_TYPE[colour_type]
    samples += samples % 2 and b"tRNS" in chunks
    return Header(frames, height, width, samples, np.dtype(np.uint16 if bits > 8 else np.uint8))


def read(path: Path, memory: int | None = None) -> Picture:
    header = read_header(path)
    metadata, orientation = png_chunks.to_metadata(list(_chunks(path)), header.samples)
    size = (header.height, header.width, -1)
    if header.planes > 1:
        frames = _decode_animation(path, header).reshape(header.planes, *size)
        return still_or_animation(frames, metadata, orientation)
    samples = imagecodecs.png_decode(path.read_bytes()).reshape(size)
    return to_picture(samples, "", metadata, orientation)


def _decode_animation(path: Path, header: Header) -> Array:
    """The last frames only: a still for viewers that cannot animate may come before them."""
    if header.dtype == np.uint16:
        return imagecodecs.apng_decode(path.read_bytes())[-header.planes :]
    from PIL.PngImagePlugin import PngImageFile  # it knows every way to dispose of a frame

    with PngImageFile(path) as image:
        return decode(image, range(image.n_frames)[-header.planes :])


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    header = picture.header
    bits, colour_type = 8 * header.dtype.itemsize, COLOUR_TYPE_OF_SAMPLES[header.samples]
    start = struct.pack(">IIBBxxx", header.width, header.height, bits, colour_type)
    file.write(SIGNATURE)
    for chunk in [(b"IHDR", start), *png_chunks.from_metadata(picture.metadata)]:
        _write_chunk(file, *chunk)
    packed = _pack(picture)
    for position in range(0, len(packed), IDAT_BYTES):
        _write_chunk(file, b"IDAT", packed[position : position + IDAT_BYTES])
    _write_chunk(file, b"IEND", b"")


def _pack(picture: Picture) -> bytes:
    """Each row less the one above it, through libdeflate: as small as libpng in half the time."""
    header = picture.header
    filtered = bytearray(header.height * (1 + header.row_bytes))
    rows = np.frombuffer(filtered, np.uint8).reshape(header.height, -1)
    rows[:, 0] = FILTER_UP
    top, above = 0, np.zeros_like(rows[0, 1:])
    for band in interleaved_bands(picture):
        raw = band.astype(band.dtype.newbyteorder(">"), copy=False).reshape(len(band), -1)
        raw = raw.view(np.uint8)
        rows[top, 1:] = raw[0] - above
        np.subtract(raw[1:], raw[:-1], out=rows[top + 1 : top + len(raw), 1:])
        top, above = top + len(raw), raw[-1]
    return bytes(imagecodecs.deflate_encode(filtered, level=1))


def _write_chunk(file: BinaryIO, name: bytes, content: bytes) -> None:
    file.write(len(content).to_bytes(4) + name + content + _checksum(name, content))


PNG = Format(
    "PNG",
    Reader(SIGNATURE[:4], read_header, read),
    Writer(
        (".png", ".apng"),
        write,
        ("u1", "u2"),
        (*PHOTO, "HDR colour description", "IPTC", "comment", "text", "DPI"),
    ),
)
