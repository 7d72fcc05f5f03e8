"""Read any picture. The reader is chosen by the file's content, never by its name."""

import importlib
import re
from pathlib import Path
from typing import Protocol, cast

from istadeblur.errors import InputError
from istadeblur.files.faults import check_extra, reading
from istadeblur.files.limits import MAX_PIXELS, installed_memory
from istadeblur.files.picture import Header, Picture

# How a file starts, and the module that reads it. AVIF is a kind of HEIF, so it comes first.
SIGNATURES = {
    rb"\x89PNG": "png",
    rb"II[*+]\0|MM\0[*+]": "tiff_read",
    rb"\xff\xd8\xff|GIF8[79]a|BM.{12}.\0\0\0|RIFF....WEBP|....ftyp(....)*?avi[fs]": "everyday",
    rb"....ftyp(hei[cmsx]|hev[cmsx]|mif1|msf1)": "heic",
    rb"P[1-7fF][\s#]": "pnm",
    rb"SIMPLE *=": "fits",
    rb"\x93NUMPY": "npy",
}
STREAMED = ("tiff_read", "npy")


class Reader(Protocol):
    """The two functions of a module that reads a format."""

    def read_header(self, path: Path) -> Header: ...

    def read(self, path: Path, memory: int | None) -> Picture: ...


def read_picture(path: Path, memory: int | None = None) -> Picture:
    """Read a file. A TIFF or .npy of more than `memory` bytes stays on disk, as a DiskArray."""
    with reading(path):
        header = read_header(path)
        size = f"{header.width} x {header.height}" + f" x {header.planes}" * (header.planes > 1)
        if not header.pixels:
            raise InputError(f"{path} has no pixels ({size}); export it again.")
        if header.pixels > MAX_PIXELS:
            raise InputError(
                f"{path} claims {size} pixels, past the limit of {MAX_PIXELS // 10**9} gigapixels; "
                "split it, if it is not corrupt."
            )
        can_stream = memory is not None and reader_name(path) in STREAMED
        if header.nbytes > installed_memory() and not can_stream:
            raise InputError(
                f"{path} has {size} pixels, more than fit in this computer's memory; "
                "convert it to TIFF, which is read in parts."
            )
        return _reader(path).read(path, memory)


def read_header(path: Path) -> Header:
    with reading(path):
        return _reader(path).read_header(path)


def reader_name(path: Path) -> str | None:
    """The module that reads this file, if it is a picture."""
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"\x1f\x8b"):  # astropy reads gzipped FITS by itself
        import gzip

        with gzip.open(path) as unzipped:
            return "fits" if unzipped.read(6) == b"SIMPLE" else None
    return next((name for sign, name in SIGNATURES.items() if re.match(sign, start, re.S)), None)


def _reader(path: Path) -> Reader:
    name = reader_name(path)
    if name is None:
        raise InputError(
            f"{path} is not a picture in a known format; use PNG, JPEG, TIFF, WebP, AVIF, HEIC, "
            "BMP, GIF, PNM, FITS or .npy."
        )
    check_extra(path, name)
    return cast(Reader, importlib.import_module(f"istadeblur.files.{name}"))
