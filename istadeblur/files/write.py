"""Write a picture in the format that its suffix names, and say beforehand what would be lost."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from istadeblur.arrays import DTYPE_OF_DEPTH, full_scale, quantise
from istadeblur.errors import InputError, UsageError
from istadeblur.files.atomic import atomic_write
from istadeblur.files.faults import check_extra
from istadeblur.files.picture import Header, Metadata, Picture
from istadeblur.files.read import read_header, reader_name
from istadeblur.files.suffixes import FORMAT_OF_SUFFIX

SUFFIX_OF_READER: dict[str | None, str] = {"fits": ".fits", "tiff_read": ".tif"}
NUMBERS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
PHOTO = ("ICC profile", "EXIF", "XMP")


class Capacity(NamedTuple):
    """What a format can hold."""

    dtypes: tuple[str, ...]  # the last one stands in for any other
    metadata: tuple[str, ...] = ()
    alpha: bool = False
    planes: bool = False
    side: int = 2**31 - 1


CAPACITY = {
    "TIFF": Capacity(
        ("f2", *NUMBERS), (*PHOTO, "DPI", "voxel size", "map position"), alpha=True, planes=True
    ),
    "PNG": Capacity(("u1", "u2"), (*PHOTO, "DPI"), alpha=True),
    "JPEG": Capacity(("u1",), (*PHOTO, "DPI"), side=65500),
    "WebP": Capacity(("u1",), PHOTO, alpha=True, side=16383),
    "AVIF": Capacity(("u1",), PHOTO, alpha=True, side=16384),
    "BMP": Capacity(("u1",), ("DPI",), side=32767),
    "PNM": Capacity(("u1", "u2")),
    "FITS": Capacity(NUMBERS, ("FITS header",), planes=True),
    "NPY": Capacity(("f2", *NUMBERS), alpha=True, planes=True),
}


def check_suffix(path: Path) -> None:
    """Raise UsageError unless `path` names a format that can be written."""
    if path.suffix.lower() not in FORMAT_OF_SUFFIX:
        raise UsageError(
            f"cannot write {path}: end its name with .png, .tif, .jpg, .webp, .avif, .bmp, "
            ".pgm, .ppm, .fits or .npy."
        )


def default_suffix(source: Path, depth: str | None = None) -> str:
    """The input's suffix as typed if that format holds the result, or else .png or .tif.

    `depth` is the --depth value: "8", "16", "float32", or None for the input's. Only the header
    is read, and a file that cannot be read raises nothing here.
    """
    suffix = source.suffix
    try:
        header = read_header(source)
    except InputError:
        return suffix if suffix.lower() in FORMAT_OF_SUFFIX else ".png"
    if depth:
        header = header._replace(dtype=np.dtype(DTYPE_OF_DEPTH[depth]))
    fallback = SUFFIX_OF_READER.get(reader_name(source), ".png")
    return next((s for s in (suffix, fallback) if _holds(s.lower(), header)), ".tif")


def _holds(suffix: str, header: Header) -> bool:
    if suffix not in FORMAT_OF_SUFFIX:
        return False
    capacity = CAPACITY[FORMAT_OF_SUFFIX[suffix]]
    return (
        not _obstacle(suffix, header)
        and header.dtype.str[1:] in capacity.dtypes
        and (capacity.alpha or header.samples in (1, 3))
    )


def _obstacle(suffix: str, header: Header) -> str | None:
    """What the format cannot hold at all."""
    capacity = CAPACITY[FORMAT_OF_SUFFIX[suffix]]
    if header.planes > 1 and not capacity.planes:
        return f"{header.planes} planes"
    if max(header.height, header.width) > capacity.side:
        return f"more than {capacity.side} pixels a side"
    return "colour" if suffix == ".pgm" and header.samples > 2 else None


def check_fit(path: Path, picture: Picture, dtype: DTypeLike) -> tuple[np.dtype[Any], list[str]]:
    """The type that `path` will store when `dtype` is wanted, and a warning for each loss.

    Raises InputError where whole planes, the colours or the size cannot be held.
    """
    check_suffix(path)
    kind = FORMAT_OF_SUFFIX[path.suffix.lower()]
    check_extra(path, kind.lower())
    if obstacle := _obstacle(path.suffix.lower(), picture.header):
        raise InputError(f"{path} cannot hold {obstacle}; write a .tif instead.")
    capacity, wanted = CAPACITY[kind], np.dtype(dtype)
    stored = wanted if wanted.str[1:] in capacity.dtypes else np.dtype(capacity.dtypes[-1])
    warnings = []
    if not np.can_cast(wanted, stored):
        warnings.append(f"{path} holds {stored}, not {wanted}; a .tif would keep every value.")
    if picture.alpha is not None and not _keeps_alpha(kind, picture):
        warnings.append(f"{path} cannot hold the transparency; a .png or .tif would.")
    if kind == "FITS" and picture.header.samples > 2:
        warnings.append(f"{path} holds the colours as three planes.")
    if lost := [name for name in _carried(picture.metadata) if name not in capacity.metadata]:
        warnings.append(f"{path} cannot hold the input's {', '.join(lost)}; its own format would.")
    elif picture.metadata.geotiff and picture.metadata.is_resampled:
        warnings.append(
            f"{path} loses the input's map position, which only fits the whole picture."
        )
    return stored, warnings


def _keeps_alpha(kind: str, picture: Picture) -> bool:
    # In a .npy, grey and alpha could not be told from a stack that is two pixels wide.
    return CAPACITY[kind].alpha and not (kind == "NPY" and picture.header.samples == 2)


def _carried(metadata: Metadata) -> Iterator[str]:
    carried = {
        "ICC profile": metadata.icc,
        "EXIF": metadata.exif,
        "XMP": metadata.xmp,
        "DPI": metadata.dpi,
        "voxel size": metadata.unit and (metadata.pixel_size or metadata.slice_spacing),
        "FITS header": metadata.fits,
        "map position": metadata.geotiff,
    }
    return (name for name, value in carried.items() if value)


def write_picture(path: Path, picture: Picture, jobs: int = 1) -> None:
    """Write atomically. From a DiskArray, TIFF, FITS, PNM and .npy take bounded memory."""
    old = picture.pixels.dtype
    new, _ = check_fit(path, picture, old)
    if new != old:
        scale = np.float32(full_scale(new) / full_scale(old))  # widens float16 too
        picture = replace(picture, pixels=quantise(picture.pixels[...] * scale, new))
    kind = FORMAT_OF_SUFFIX[path.suffix.lower()]
    if not _keeps_alpha(kind, picture):
        picture = replace(picture, alpha=None)
    with atomic_write(path) as file:
        try:
            _encode(file, picture, kind, path.name.lower(), jobs)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # an encoder that balks at odd metadata or an odd size
            cause = " ".join(str(error).split())[:120]
            raise InputError(f"cannot encode {path} ({cause}); try another format.") from error


def _encode(file: BinaryIO, picture: Picture, kind: str, name: str, jobs: int) -> None:
    match kind:
        case "TIFF":
            from istadeblur.files import tiff_write

            tiff_write.write(file, picture, jobs, ome=".ome." in name)
        case "PNG":
            from istadeblur.files import png

            png.write(file, picture)
        case "PNM":
            from istadeblur.files import pnm

            pnm.write(file, picture, as_colour=name.endswith(".ppm"))
        case "FITS":
            from istadeblur.files import fits

            fits.write(file, picture)
        case "NPY":
            from istadeblur.files import npy

            npy.write(file, picture)
        case _:
            from istadeblur.files import everyday

            everyday.write(file, picture, kind, jobs)
