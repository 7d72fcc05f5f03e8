"""JPEG, WebP, AVIF, BMP and GIF, through Pillow."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageFile

from istadeblur.arrays import Array
from istadeblur.files import exif
from istadeblur.files.colour import cmyk_to_rgb, profile_for
from istadeblur.files.disk import bands
from istadeblur.files.picture import Header, Metadata, Picture
from istadeblur.files.samples import interleaved, positive_pair, stretch, to_picture

Image.MAX_IMAGE_PIXELS = None  # Pillow stops at 179 megapixels; limits.py has ours

JPEG_SEGMENT_BYTES = 65500
SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": "4:4:4"},
    "AVIF": {"quality": 95, "subsampling": "4:4:4", "speed": 9},
    # In lossless WebP, quality and method are the effort; `exact` keeps hidden colours.
    "WebP": {"lossless": True, "exact": True, "quality": 25, "method": 0},
    "BMP": {},
}


def read_header(path: Path) -> Header:
    with Image.open(path) as image:
        dtype = np.dtype(np.uint16 if _avif_bits(image, path) > 8 else np.uint8)
        return Header(_frames(image), image.height, image.width, len(_mode(image)), dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    with Image.open(path) as image:
        info, kind, bits = dict(image.info), image.format or "", _avif_bits(image, path)
        samples = (
            _decode_deep_avif(path, image, bits)
            if bits > 8
            else decode(image, range(_frames(image)))
        )
    if kind == "GIF" and samples.shape[-1] in (2, 4) and samples[..., -1].min() == 255:
        samples = samples[..., :-1]  # transparency was only used to patch one frame onto another
    tags, orientation = exif.split_orientation(info.get("exif"))
    metadata = Metadata(
        format=kind,
        icc=profile_for(info.get("icc_profile"), samples.shape[-1]),
        exif=tags,
        xmp=exif.upright_xmp(info.get("xmp")),
        comment=info.get("comment"),
        dpi=positive_pair(*info.get("dpi", (0, 0))[::-1]),
    )
    if len(samples) == 1:
        return to_picture(samples[0], "", metadata, orientation)
    return to_picture(samples, "T", metadata, orientation)


def _frames(image: ImageFile.ImageFile) -> int:
    # An MPO's further pictures are previews, depth or gain maps.
    return 1 if image.format == "MPO" else getattr(image, "n_frames", 1)


def _mode(image: ImageFile.ImageFile) -> str:
    # The later frames of a GIF may bring colours of their own.
    grey = image.mode in ("1", "L", "LA") and (image.format != "GIF" or _frames(image) == 1)
    return ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")


def decode(image: ImageFile.ImageFile, frames: Sequence[int]) -> Array:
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


def _avif_bits(image: ImageFile.ImageFile, path: Path) -> int:
    """Pillow cuts AVIF to 8 bits without saying so; two flags in the av1C box tell."""
    if image.format != "AVIF":
        return 8
    with path.open("rb") as file:
        box = re.search(rb"av1C\x81.(.)", file.read(2**20), re.DOTALL)
    flags = box[1][0] if box else 0
    return 12 if flags & 0x20 else 10 if flags & 0x40 else 8


def _decode_deep_avif(path: Path, image: ImageFile.ImageFile, bits: int) -> Array:
    import imagecodecs

    samples = imagecodecs.avif_decode(path.read_bytes())
    return stretch(samples.reshape(_frames(image), image.height, image.width, -1), 2**bits - 1)


def write(file: BinaryIO, picture: Picture, kind: str, jobs: int) -> None:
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
    options = {key: value for key, value in carried.items() if value} | SAVE_OPTIONS[kind]
    if kind == "AVIF" and picture.alpha is not None:
        options["quality"] = 100  # one setting serves both, and alpha must come through exactly
    # Given a real file, Pillow does not notice when a full disk takes only a part of its data.
    encoded = io.BytesIO()
    image.save(encoded, kind, icc_profile=metadata.icc, max_threads=jobs, **options)
    file.write(encoded.getbuffer())
