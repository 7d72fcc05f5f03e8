"""The HDUs around the picture are kept as stored, since astropy would rescale them."""

import gzip
import io
import itertools
import re
from pathlib import Path
from typing import Any

from istadeblur.files.fits import sky
from istadeblur.files.picture import Picture

BLOCK_BYTES = 2880


def is_image(hdu: Any) -> bool:
    return bool(hdu.is_image and hdu.shape and all(hdu.shape))


def is_preview(hdu: Any) -> bool:
    return is_image(hdu) and bool(re.match("THUMB|PREVIEW", hdu.name.upper()))


def around(path: Path, hdus: Any, index: int) -> tuple[bytes, bytes]:
    """The file before and after that HDU. A preview would show what inpainting removes."""
    start, *following = (hdu.fileinfo()["hdrLoc"] for hdu in hdus[index:])
    with path.open("rb") as file:
        is_zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if is_zipped else path.open("rb") as file:
        before = file.read(start)
        parts = _stored(file, following)
    kept = (part for hdu, part in zip(hdus[index + 1 :], parts, strict=True) if not is_preview(hdu))
    return before, b"".join(kept)


def _stored(file: Any, starts: list[int]) -> list[bytes]:
    file.seek(starts[0] if starts else 0)
    sizes = [stop - start for start, stop in itertools.pairwise(starts)]
    return [file.read(size) for size in [*sizes, -1]] if starts else []


def following(picture: Picture) -> bytes:
    """Errors, flags and other images of the picture's size take its crop, and so still line up."""
    from astropy.io import fits

    metadata, after = picture.metadata, picture.metadata.fits_around[1]
    top, left = map(round, metadata.origin)
    height, width = (round(n / metadata.factor) for n in picture.pixels.shape[-3:-1])
    if not after or (height, width) == metadata.fits_shape[-2:]:
        return after
    file = io.BytesIO(fits.PrimaryHDU().header.tostring().encode() + after)
    with fits.open(io.BytesIO(file.getvalue()), ignore_missing_end=True) as hdus:
        parts = _stored(file, [hdu.fileinfo()["hdrLoc"] for hdu in hdus[1:]])
        for number, hdu in enumerate(hdus[1:]):
            if is_image(hdu) and hdu.shape[-2:] == metadata.fits_shape[-2:]:
                data = hdu.data[..., top : top + height, left : left + width]
                part = fits.ImageHDU(data, hdu.header)
                for name in ("DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM"):
                    part.header.remove(name, ignore_missing=True)
                sky.move(part.header, metadata.origin, 1)
                fits.HDUList([fits.PrimaryHDU(), part]).writeto(out := io.BytesIO(), "ignore")
                parts[number] = out.getvalue()[BLOCK_BYTES:]
    return b"".join(parts)
