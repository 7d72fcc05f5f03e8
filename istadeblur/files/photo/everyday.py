"""WebP, BMP and GIF through Pillow, and what JPEG and AVIF share with them."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from istadeblur.arrays import Array
from istadeblur.files import limits
from istadeblur.files.disk import bands
from istadeblur.files.photo import exif
from istadeblur.files.photo.colour import cmyk_to_rgb, profile_for
from istadeblur.files.photo.tags import stated_orientation
from istadeblur.files.picture import PHOTO, Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import interleaved, positive_pair, to_picture

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile


def open_image(source: Path | BinaryIO) -> "ImageFile":
    from PIL import Image

    if limits.lifts_pillows_guard:
        Image.MAX_IMAGE_PIXELS = None
    return Image.open(source)


def read_header(path: Path) -> Header:
    with open_image(path) as image:
        samples, dtype = len(_mode(image)), np.dtype(np.uint8)
        return Header(_frames(image), image.height, image.width, samples, dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    with open_image(path) as image:
        metadata, kind = metadata_of(image, len(_mode(image))), image.format
        samples = decode(image, range(_frames(image)))
    if kind == "GIF" and samples.shape[-1] in (2, 4) and samples[..., -1].min() == 255:
        samples = samples[..., :-1]  # transparency was only used to patch one frame onto another
    return still_or_animation(samples, metadata, stated_orientation(metadata))


def metadata_of(image: "ImageFile", samples: int) -> Metadata:
    return Metadata(
        icc=profile_for(image.info.get("icc_profile"), samples),
        exif=image.info.get("exif"),
        xmp=image.info.get("xmp"),
        comment=image.info.get("comment"),
        dpi=positive_pair(*image.info.get("dpi", (0, 0))[::-1]),
    )


def still_or_animation(frames: Array, metadata: Metadata, orientation: int) -> Picture:
    if len(frames) == 1:
        return to_picture(frames[0], "", metadata, orientation)
    return to_picture(frames, "T", metadata.leaving_out("timing"), orientation)


def _frames(image: "ImageFile") -> int:
    # An MPO's further pictures are previews, depth or gain maps.
    return 1 if image.format == "MPO" else getattr(image, "n_frames", 1)


def _mode(image: "ImageFile") -> str:
    # The later frames of a GIF may bring colours of their own.
    grey = image.mode in ("1", "L", "LA") and (image.format != "GIF" or _frames(image) == 1)
    return ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")


def decode(image: "ImageFile", frames: Sequence[int]) -> Array:
    """(frames, Y, X, S), copied out in bands, since np.asarray(image) takes two whole copies."""
    image.seek(frames[0])
    mode, (width, height) = _mode(image), image.size
    samples = np.empty((len(frames), height, width, len(mode)), np.uint8)
    for index, frame in zip(frames, samples, strict=True):
        image.seek(index)
        for rows in bands(height, 4 * width):
            band = image.crop((0, rows.start, width, rows.stop))
            if band.mode == "CMYK":
                frame[rows] = cmyk_to_rgb(np.asarray(band), image.info.get("icc_profile"))
            else:
                band = band if band.mode == mode else band.convert(mode)
                frame[rows] = np.atleast_3d(np.asarray(band))
    return samples


def save(file: BinaryIO, picture: Picture, kind: str, **options: Any) -> None:
    from PIL import Image

    metadata = picture.metadata
    carried = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "comment": metadata.comment,
        "dpi": metadata.dpi and metadata.dpi[::-1],
    }
    options |= {key: value for key, value in carried.items() if value}
    # Given a real file, Pillow does not notice when a full disk takes only a part of its data.
    encoded = io.BytesIO()
    Image.fromarray(interleaved(picture)).save(encoded, kind, **options)
    file.write(encoded.getbuffer())


def _write_webp(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    if _webp_leaves_out(picture, name):
        picture = replace(picture, metadata=replace(picture.metadata, icc=None))
    # In lossless WebP, quality and method are the effort; `exact` keeps hidden colours.
    save(file, picture, "WebP", lossless=True, exact=True, quality=25, method=0)


def _webp_leaves_out(picture: Picture, name: str) -> list[str]:
    """It stores grey as RGB, which a grey profile does not fit."""
    return ["grey colour profile"] if picture.metadata.icc and picture.header.samples < 3 else []


def _write_bmp(file: BinaryIO, picture: Picture, name: str, jobs: int) -> None:
    save(file, picture, "BMP")


WEBP = Format(
    "WebP",
    Reader(rb"RIFF....WEBP", read_header, read),
    Writer((".webp",), _write_webp, metadata=PHOTO, side=16383, leaves_out=_webp_leaves_out),
    is_lossy=True,
)
BMP = Format(
    "BMP",
    Reader(rb"BM.{12}.\0\0\0", read_header, read),
    Writer((".bmp",), _write_bmp, metadata=("DPI",), samples=(1, 3), side=32767),
)
GIF = Format("GIF", Reader(rb"GIF8[79]a", read_header, read, (".gif",)))
