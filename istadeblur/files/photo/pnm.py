"""The Netpbm family: PBM, PGM and PPM as text or binary, PAM and PFM."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from netpbmfile import NetpbmFile

from istadeblur.files.picture import Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import interleaved_bands, stretch, to_picture


def read_header(path: Path) -> Header:
    with NetpbmFile(path) as file:
        is_float = file.dtype.kind == "f"
        if file.depth > 4 or not (is_float or 0 < file.maxval < 2**16):
            raise ValueError("bad Netpbm header")
        dtype = np.dtype(np.float32) if is_float else np.min_scalar_type(file.maxval)
        return Header(1, file.height, file.width, file.depth, dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    with NetpbmFile(path) as file:
        first, *others = file.asarray().reshape(-1, file.height, file.width, file.depth)
    if first.dtype.kind == "f":  # PFM starts at the bottom
        samples = first[::-1]
    else:  # in PBM, 1 is black
        samples = stretch(~first if first.dtype == bool else first, file.maxval)
    return to_picture(samples, "", Metadata(left_out=("further pictures",) if others else ()))


def write(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    """In bands, where netpbmfile would copy the whole picture."""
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
