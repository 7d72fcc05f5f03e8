"""HEIC, through the optional pillow-heif. Read only."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.files.photo import profiles
from istadeblur.files.photo.boxes import has_gain_map, read_boxes, turns
from istadeblur.files.photo.colour import profile_for
from istadeblur.files.photo.tags import stated_orientation
from istadeblur.files.picture import Format, Header, Metadata, Picture, Reader
from istadeblur.files.samples import stretch, to_picture, unpremultiply

SIGNATURE = rb"....ftyp(hei[cmsx]|hev[cmsx]|mif1|msf1)"
SUFFIXES = (".heic", ".heif", ".hif")


def _open(path: Path) -> Any:
    import pillow_heif

    # Its own widening to 16 bits is a shift, which would leave white below full scale.
    return pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)


def read_header(path: Path) -> Header:
    heif = _open(path)
    width, height = heif.size
    dtype = np.dtype(np.uint16 if heif.info["bit_depth"] > 8 else np.uint8)
    return Header(1, height, width, len(heif.mode.partition(";")[0]), dtype)


def read(path: Path, memory: int | None = None) -> Picture:
    heif = _open(path)
    samples = stretch(np.atleast_3d(np.asarray(heif)), 2 ** heif.info["bit_depth"] - 1)
    if heif.premultiplied_alpha:
        samples = unpremultiply(samples)
    metadata = Metadata(
        icc=profile_for(heif.info.get("icc_profile"), samples.shape[-1]),
        exif=heif.info.get("exif"),
        xmp=heif.info.get("xmp"),
    )
    if nclx := heif.info.get("nclx_profile"):
        codes = nclx["color_primaries"], nclx["transfer_characteristics"]
        metadata = profiles.with_nclx(metadata, samples.shape[-1], *codes)
    beside = ["gain map" if "gainmap" in kind else "mattes" for kind in heif.info.get("aux", ())]
    metadata = metadata.leaving_out(*beside, *["depth map"] * bool(heif.info.get("depth_images")))
    if has_gain_map(boxes := read_boxes(path)):
        metadata = metadata.leaving_out("gain map")
    if turns(boxes):  # the decoder has done so, and EXIF repeats how
        metadata = replace(metadata, turned=stated_orientation(metadata))
    picture = to_picture(samples, "", metadata)
    warning = f"{path} holds {len(heif)} pictures; only the primary one is used."
    return replace(picture, warnings=(warning,) * (len(heif) > 1))


HEIC = Format("HEIC", Reader(SIGNATURE, read_header, read, SUFFIXES), extra=("heic", "pillow_heif"))
