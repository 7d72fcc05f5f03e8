"""WebP, AVIF, BMP and GIF through Pillow, and what JPEG shares with them."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import imagecodecs
import numpy as np

from istadeblur.arrays import Array
from istadeblur.files import exif, limits
from istadeblur.files.colour import cmyk_to_rgb, profile_for
from istadeblur.files.disk import bands
from istadeblur.files.picture import PHOTO, Format, Header, Metadata, Picture, Reader, Writer
from istadeblur.files.samples import interleaved, positive_pair, stretch, to_picture

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

JPEG_SEGMENT_BYTES = 65500


def open_image(source: Path | BinaryIO) -> "ImageFile":
    from PIL import Image

    if limits.lifts_pillows_guard:
        Image.MAX_IMAGE_PIXELS = None
    return Image.open(source)


def read_header(path: Path) -> Header:
    with open_image(path) as image:
        dtype = np.dtype(np.uint16 if _avif_bits(image, path) > 8 else np.uint8)
        return Header(_frames(image), image.height, image.width, len(_mode(image)), dtype)


def read(path: Any, memory: int | None = None) -> Picture:
    with open_image(path) as image:
        info, kind, bits = dict(image.info), image.format, _avif_bits(image, path)
        frames = range(_frames(image))
        samples = _decode_deep_avif(path, image, bits) if bits > 8 else decode(image, frames)
    if kind == "GIF" and samples.shape[-1] in (2, 4) and samples[..., -1].min() == 255:
        samples = samples[..., :-1]  # transparency was only used to patch one frame onto another
    tags, orientation = exif.split_orientation(info.get("exif"))
    metadata = Metadata(
        icc=profile_for(info.get("icc_profile"), samples.shape[-1]),
        exif=tags,
        xmp=exif.upright_xmp(info.get("xmp")),
        comment=info.get("comment"),
        dpi=positive_pair(*info.get("dpi", (0, 0))[::-1]),
    )
    if len(samples) == 1:
        return to_picture(samples[0], "", metadata, orientation)
    return to_picture(samples, "T", metadata, orientation)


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


def _avif_bits(image: "ImageFile", path: Path) -> int:
    """Pillow cuts AVIF to 8 bits without saying so; two flags in the av1C box tell."""
    if image.format != "AVIF":
        return 8
    with path.open("rb") as file:
        box = re.search(rb"av1C\x81.(.)", file.read(2**20), re.DOTALL)
    flags = box[1][0] if box else 0
    return 12 if flags & 0x20 else 10 if flags & 0x40 else 8


def _decode_deep_avif(path: Path, image: "ImageFile", bits: int) -> Array:
    samples = imagecodecs.avif_decode(path.read_bytes())
    return stretch(samples.reshape(_frames(image), image.height, image.width, -1), 2**bits - 1)


def write(kind: str, file: BinaryIO, picture: Picture, name: str, jobs: int, **fixed: Any) -> None:
    from PIL import Image

    image, metadata = Image.fromarray(interleaved(picture)), picture.metadata
    if kind == "WebP" and image.mode in ("L", "LA"):  # it has no grey, so no grey profile either
        image, metadata = image.convert(image.mode.replace("L", "RGB")), replace(metadata, icc=None)
    carried = {
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "comment": metadata.comment,
        "dpi": metadata.dpi and metadata.dpi[::-1],
    }
    if kind == "JPEG":
        carried = {k: v for k, v in carried.items() if v and len(v) <= JPEG_SEGMENT_BYTES}
    options = {key: value for key, value in carried.items() if value} | fixed
    if kind == "AVIF" and picture.alpha is not None:
        options["quality"] = 100  # one setting serves both, and alpha must come through exactly
    # Given a real file, Pillow does not notice when a full disk takes only a part of its data.
    encoded = io.BytesIO()
    image.save(encoded, kind, icc_profile=metadata.icc, max_threads=jobs, **options)
    file.write(encoded.getbuffer())


_reader = partial(Reader, read_header=read_header, read=read)
_avif = partial(write, "AVIF", quality=95, subsampling="4:4:4", speed=9)
# In lossless WebP, quality and method are the effort; `exact` keeps hidden colours.
_webp = partial(write, "WebP", lossless=True, exact=True, quality=25, method=0)

WEBP = Format(
    "WebP",
    _reader(rb"RIFF....WEBP"),
    Writer((".webp",), _webp, metadata=PHOTO, side=16383),
    is_lossy=True,
)
AVIF = Format(
    "AVIF",
    _reader(rb"....ftyp(....)*?avi[fs]"),
    Writer((".avif",), _avif, metadata=PHOTO, side=16384),
    is_lossy=True,
)
BMP = Format(
    "BMP",
    _reader(rb"BM.{12}.\0\0\0"),
    Writer((".bmp",), partial(write, "BMP"), metadata=("DPI",), samples=(1, 3), side=32767),
)
GIF = Format("GIF", _reader(rb"GIF8[79]a", suffixes=(".gif",)))
