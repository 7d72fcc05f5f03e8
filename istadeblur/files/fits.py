"""FITS, through the optional astropy: the first image HDU, with rows in file order."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from istadeblur.errors import InputError
from istadeblur.files.picture import Header, Metadata, Picture
from istadeblur.files.samples import to_picture

DTYPE_OF_BITPIX = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# These describe how the old values were stored, and would be false for the new ones.
STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@contextmanager
def _open(path: Path) -> Iterator[tuple[Any, int]]:
    """The file's HDUs, and the index of the first image."""
    # Given a name, astropy would download anything that looks like a URL.
    with path.open("rb") as file, fits.open(file, memmap=False, ignore_missing_end=True) as hdus:
        index = next((n for n, hdu in enumerate(hdus) if _is_image(hdu)), None)
        if index is None:
            raise InputError(f"{path} holds no image, or is cut short; choose another file.")
        yield hdus, index


def _is_image(hdu: Any) -> bool:
    return bool(hdu.is_image and hdu.shape and all(hdu.shape))


def _planes_and_size(hdu: Any) -> tuple[list[int], int, int]:
    *planes, height, width = 1, *hdu.shape
    return [length for length in planes if length > 1], height, width


def read_header(path: Path) -> Header:
    with _open(path) as (hdus, index):
        planes, height, width = _planes_and_size(hdus[index])
        dtype = np.dtype(DTYPE_OF_BITPIX[hdus[index].header["BITPIX"]])
    return Header(math.prod(planes), height, width, 1, dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    with _open(path) as (hdus, index):
        hdu = hdus[index]
        planes, height, width = _planes_and_size(hdu)
        cards, shape = hdu.header.copy(), hdu.shape
        samples = hdu.data.reshape(*planes, height, width, 1)
        blank = cards.get("BLANK")
        if samples.dtype.kind != "f" and isinstance(blank, int):  # astropy skips unsigned data
            missing = samples == blank + int(cards.get("BZERO", 0))
            samples = np.where(missing, np.float32("nan"), samples) if missing.any() else samples
        other_images = sum(map(_is_image, hdus)) - 1
        shell = _without_data(hdus, index, cards)
    metadata = Metadata(format="FITS", fits=shell, fits_index=index, fits_shape=shape)
    picture = to_picture(samples, "Q" * len(planes), metadata)
    if other_images:
        warning = f"{path} holds {other_images + 1} images; only the first is processed."
        return replace(picture, warnings=(warning,))
    return picture


def _without_data(hdus: Any, index: int, cards: Any) -> bytes:
    for name in STALE_CARDS:
        cards.remove(name, ignore_missing=True, remove_all=True)
    hdus[index] = (fits.ImageHDU if index else fits.PrimaryHDU)(header=cards)
    shell = io.BytesIO()
    hdus.writeto(shell, output_verify="silentfix+ignore")
    return shell.getvalue()


def write(file: BinaryIO, picture: Picture) -> None:
    metadata, pixels = picture.metadata, picture.pixels[...]
    data = pixels[..., 0] if pixels.shape[-1] == 1 else np.moveaxis(pixels, -1, -3)
    old_planes = metadata.fits_shape[:-2]
    if math.prod(old_planes) == math.prod(data.shape[:-2]):
        data = data.reshape(*old_planes, *data.shape[-2:])  # coordinates count axes of length 1
    hdus = (
        fits.open(io.BytesIO(metadata.fits)) if metadata.fits else fits.HDUList(fits.PrimaryHDU())
    )
    with hdus:
        old = hdus[metadata.fits_index]
        _move_coordinates(old.header, metadata.origin, metadata.factor)
        hdus[metadata.fits_index] = type(old)(np.ascontiguousarray(data), old.header)
        # astropy inspects the name and mode of a real file, and refuses one without a name.
        content = io.BytesIO()
        hdus.writeto(content, output_verify="silentfix+ignore")
    file.write(content.getbuffer())


def _move_coordinates(cards: Any, origin: tuple[float, float], factor: float) -> None:
    """Keep every star at its sky position after a crop or a change of scale."""
    if origin == (0, 0) and factor == 1:
        return
    for name, value in list(cards.items()):
        if not isinstance(value, int | float):
            continue
        if axis := re.fullmatch(r"CRPIX([12])[A-Z]?", name):
            # Pixel 1 is centred on 1, so the picture's edge lies at 0.5.
            cards[name] = (value - 0.5 - origin[-int(axis[1])]) * factor + 0.5
        elif re.fullmatch(r"(CDELT|CD\d_)[12][A-Z]?", name):
            cards[name] = value / factor
        elif powers := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", name):  # SIP distortion
            cards[name] = value * factor ** (1 - int(powers[1]) - int(powers[2]))
