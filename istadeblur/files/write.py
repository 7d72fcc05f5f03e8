"""Write a picture in the format that its suffix names, and say beforehand what would be lost."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from istadeblur.arrays import DTYPE_OF_DEPTH, full_scale, quantise
from istadeblur.errors import InputError, UsageError
from istadeblur.files.atomic import atomic_store, atomic_write
from istadeblur.files.faults import check_extra
from istadeblur.files.formats import all_formats, format_for, format_of
from istadeblur.files.photo.tags import as_written
from istadeblur.files.picture import Header, Picture, Writer
from istadeblur.files.read import read_header


def check_suffix(path: Path) -> Writer:
    """The writer that `path` names; UsageError if there is none."""
    if not (kind := format_for(path)) or not kind.writer:
        *usual, last = (each.writer.suffixes[0] for each in all_formats() if each.writer)
        raise UsageError(f"cannot write {path}: end its name with {', '.join(usual)} or {last}.")
    return kind.writer


def default_suffix(source: Path, depth: str | None = None) -> str:
    """The input's suffix as typed if that format holds the result, or else .png or .tif.

    `depth` is the --depth value: "8", "16", "float32", or None for the input's. Only the header
    is read, and a file that cannot be read raises nothing here.
    """
    try:
        header = read_header(source)
    except InputError:
        named = (f for f in all_formats() if source.name.lower().endswith(f.reader.suffixes))
        return source.suffix if format_for(source) else next((f.written_as for f in named), ".png")
    if depth:
        header = header._replace(dtype=np.dtype(DTYPE_OF_DEPTH[depth]))
    own = format_of(source)
    # A scientific file under a strange name stays in its own format.
    if own and own.is_folder:
        return own.written_as
    usual = own.written_as if own else ".png"
    usual = own.writer.suffixes[0] if own and own.writer and own.writer.planes else usual
    return next((s for s in (source.suffix, usual) if _holds(s, header)), ".tif")


def holds_floats(path: Path) -> bool:
    return "f4" in check_suffix(path).dtypes


def _holds(suffix: str, header: Header) -> bool:
    kind = format_for(Path(f"name{suffix}"))
    if not kind or not kind.writer or _obstacle(kind.writer, header):
        return False
    return header.dtype.str[1:] in kind.writer.dtypes and header.samples in kind.writer.samples


def _obstacle(writer: Writer, header: Header) -> str | None:
    """What the format cannot hold at all."""
    if header.planes > 1 and not writer.planes:
        return f"{header.planes} planes"
    if max(header.height, header.width) > writer.side:
        return f"more than {writer.side} pixels a side"
    return "colour" if header.samples > 2 and 3 not in writer.samples else None


def check_fit(path: Path, picture: Picture, dtype: DTypeLike) -> tuple[np.dtype[Any], list[str]]:
    """The type that `path` will store when `dtype` is wanted, and a warning for each loss.

    Raises InputError where whole planes, the colours or the size cannot be held.
    """
    writer, wanted = check_suffix(path), np.dtype(dtype)
    check_extra(path, format_for(path))
    axes = picture.axes
    picture = _cube_as_colour(_stand_in(picture, _stored(writer, wanted)), writer)
    if obstacle := _obstacle(writer, picture.header):
        raise InputError(f"{path} cannot hold {obstacle}; write a .tif instead.")
    stored, warnings = picture.pixels.dtype, []
    if not np.can_cast(wanted, stored):
        warnings.append(f"{path} holds {stored}, not {wanted}; a .tif would keep every value.")
    if picture.header.samples not in writer.samples:
        warnings.append(f"{path} cannot hold the transparency; a .png or .tif would.")
    if picture.axes != axes:
        warnings.append(f"{path} shows the three planes as red, green and blue.")
    if lost := [name for name in _carried(picture) if name not in writer.metadata]:
        warnings.append(f"{path} cannot hold the input's {', '.join(lost)}; its own format would.")
    if picture.others and not writer.others:
        warnings.append(f"{path} cannot hold the input's other series; a .tif would.")
    if gone := dict.fromkeys(
        [*picture.metadata.left_out, *writer.leaves_out(picture, path.name.lower())]
    ):
        warnings.append(f"{path} leaves out the input's {', '.join(gone)}; keep the original too.")
    return stored, warnings


def _stored(writer: Writer, wanted: np.dtype[Any]) -> np.dtype[Any]:
    return wanted if wanted.str[1:] in writer.dtypes else np.dtype(writer.dtypes[-1])


def _stand_in(picture: Picture, dtype: np.dtype[Any]) -> Picture:
    """The picture as it will be written, without the memory for its pixels."""
    return replace(picture, pixels=np.broadcast_to(dtype.type(0), picture.pixels.shape))


def _cube_as_colour(picture: Picture, writer: Writer) -> Picture:
    """Most colour FITS files are three planes, and no card says so."""
    is_cube = picture.metadata.fits and picture.axes == "Q" and picture.pixels.shape[::3] == (3, 1)
    if not is_cube or writer.planes:
        return picture
    return replace(picture, pixels=np.moveaxis(picture.pixels[..., 0], 0, -1), axes="")


def _carried(picture: Picture) -> Iterator[str]:
    metadata = picture.metadata
    texts = (content for name, content in metadata.png_chunks if name.endswith(b"Xt"))
    carried = {
        "colour description" if metadata.icc_is_derived else "ICC profile": metadata.icc,
        "HDR colour description": metadata.cicp,
        "EXIF": metadata.exif,
        "XMP": metadata.xmp,
        "IPTC": metadata.iptc,
        "comment": metadata.comment,
        # Which program wrote the old file, and when, is no loss.
        "text": any(not re.match(rb"Software\0|date:", text) for text in texts),
        "DPI": metadata.dpi,
        "voxel size": metadata.unit and (metadata.pixel_size or metadata.slice_spacing),
        "ImageJ settings": metadata.has_imagej_settings,
        "OME description": metadata.ome,
        "FITS header": metadata.fits,
        "further FITS extensions": metadata.fits_around[1],
        "map position": metadata.geotiff,
        "nodata value": picture.nodata is not None and not metadata.fits,
    }
    return (name for name, value in carried.items() if value)


def _as_stored(path: Path, picture: Picture, writer: Writer) -> Picture:
    old = picture.pixels.dtype
    new, _ = check_fit(path, picture, old)
    metadata = as_written(picture.metadata, picture.header)
    if writer.planes:
        metadata = replace(metadata, rows_run_upward=False)
    picture = _cube_as_colour(replace(picture, metadata=metadata), writer)
    if new != old:
        scale = np.float32(full_scale(new) / full_scale(old))  # widens float16 too
        picture = replace(picture, pixels=quantise(picture.pixels[...] * scale, new))
    if picture.header.samples not in writer.samples:
        picture = replace(picture, alpha=None)
    others = picture.others if writer.others else ()
    return replace(picture, others=tuple(_as_stored(path, other, writer) for other in others))


def write_picture(path: Path, picture: Picture, jobs: int = 1) -> None:
    """Write atomically. From a DiskArray, a format that streams out takes bounded memory."""
    writer = check_suffix(path)
    picture = _as_stored(path, picture, writer)
    kind = format_for(path)
    with atomic_store(path) if kind and kind.is_folder else atomic_write(path) as file:
        try:
            writer.write(file, picture, path.name.lower(), jobs)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # an encoder that balks at odd metadata or an odd size
            cause = " ".join(str(error).split())[:120]
            raise InputError(f"cannot encode {path} ({cause}); try another format.") from error
