"""Read any picture. The reader is chosen by the file's content, never by its name."""

import functools
from dataclasses import replace
from pathlib import Path

from istadeblur.errors import InputError
from istadeblur.files.faults import check_extra, reading
from istadeblur.files.formats import all_formats, format_of
from istadeblur.files.limits import MAX_PIXELS, installed_memory
from istadeblur.files.picture import Format, Header, Metadata, Picture
from istadeblur.files.series import choose


def read_picture(path: Path, memory: int | None = None, series: str | None = None) -> Picture:
    """Read a file. One of more than `memory` bytes stays on disk if its format streams in."""
    with reading(path):
        kind, header = _known_format(path), read_header(path)
        size = f"{header.width} x {header.height}" + f" x {header.planes}" * (header.planes > 1)
        if not header.pixels:
            raise InputError(f"{path} has no pixels ({size}); export it again.")
        if header.pixels > MAX_PIXELS:
            raise InputError(
                f"{path} claims {size} pixels, past the limit of {MAX_PIXELS // 10**9} gigapixels; "
                "split it, if it is not corrupt."
            )
        if header.nbytes > installed_memory() and (memory is None or not kind.streams_in):
            raise InputError(
                f"{path} has {size} pixels, more than fit in this computer's memory; "
                "convert it to TIFF, which is read in parts."
            )
        if series is not None and kind.reader.read_series:
            picture = kind.reader.read_series(path, memory, series)
        else:
            choose(path, [()], series)
            picture = kind.reader.read(path, memory)
    sides = picture.header.height, picture.header.width
    return replace(picture, metadata=replace(picture.metadata, format=kind.name, size=sides))


def matched_to(picture: Metadata, other: Picture) -> Picture:
    """A mask, a start or a reference, in the picture's order of rows.

    A PNG and its kin are as they are seen, so their top row is the last of a FITS that runs upward.
    """
    data = {kind.name for kind in all_formats() if kind.writer and kind.writer.planes}
    pair = picture, other.metadata
    if any(each.rows_run_upward for each in pair) and any(each.format not in data for each in pair):
        alpha = None if other.alpha is None else other.alpha[...][..., ::-1, :]
        return replace(other, pixels=other.pixels[...][..., ::-1, :, :], alpha=alpha)
    return other


def read_header(path: Path) -> Header:
    with reading(path):
        status = path.stat()
        return _parsed_once(path, (status.st_ino, status.st_size, status.st_mtime_ns))


@functools.lru_cache(2**14)
def _parsed_once(path: Path, version: object) -> Header:
    return _known_format(path).reader.read_header(path)


def _known_format(path: Path) -> Format:
    if not (kind := format_of(path)):
        names = ", ".join(dict.fromkeys(each.name for each in all_formats()))
        raise InputError(f"{path} is not a picture in a known format; use one of {names}.")
    check_extra(path, kind)
    return kind
