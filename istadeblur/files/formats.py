"""The table of formats. Each module in it defines its own, and imports its codec only when used."""

import gzip
import importlib
import re
from collections.abc import Iterator
from pathlib import Path

from istadeblur.files.atomic import is_store
from istadeblur.files.picture import Format

# The first match counts: AVIF is a kind of HEIF, and most raw files are a kind of TIFF.
MODULES = [
    *(f"photo.{name}" for name in ("png", "jpeg", "raw", "everyday", "avif", "heic", "pnm")),
    *("tiff", "fits.image", "npy"),
    *(f"microscopy.{name}" for name in ("nd2", "czi", "lif", "ome_zarr")),
]


def all_formats() -> Iterator[Format]:
    for name in MODULES:
        module = importlib.import_module(f"istadeblur.files.{name}")
        yield from (value for value in vars(module).values() if isinstance(value, Format))


def format_of(path: Path) -> Format | None:
    """What a file's content says that it is, whatever its name."""
    if is_store(path):
        return next(f for f in all_formats() if f.is_folder)
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"\x1f\x8b"):  # a signature that allows gzip starts with these two bytes
        with gzip.open(path) as unzipped:
            start = start[:2] + unzipped.read(64)
    signed = (f for f in all_formats() if re.match(f.reader.signature, start, re.S))
    return next((f for f in signed if f.reader.confirms(path)), None)


def format_for(path: Path) -> Format | None:
    """The format that is written under this name."""
    suffix = path.suffix.lower()
    return next((f for f in all_formats() if f.writer and suffix in f.writer.suffixes), None)


def is_named_as_picture(path: Path) -> bool:
    name = path.name.lower()
    return bool(format_for(path)) or any(name.endswith(f.reader.suffixes) for f in all_formats())
