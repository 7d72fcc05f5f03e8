"""A camera's raw file, developed by LibRaw through the optional rawpy. Read only."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Window, quantise
from istadeblur.errors import InputError
from istadeblur.files.disk import bands
from istadeblur.files.photo import dng, profiles
from istadeblur.files.photo.placement import TRANSPOSE
from istadeblur.files.photo.raw_metadata import read_metadata
from istadeblur.files.picture import Format, Header, Picture, Reader
from istadeblur.files.samples import upright
from istadeblur.files.tiff import ifd
from istadeblur.imaging.units import light_to_srgb

SUFFIXES = (
    *(".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".raf", ".orf", ".rw2"),
    *(".rwl", ".pef", ".srw", ".mrw", ".3fr", ".iiq"),
)
# TIFF, which most makers build on; Olympus, Panasonic, Fujifilm, Canon twice, and Minolta.
SIGNATURE = rb"II\*\0|MM\0\*|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II....HEAPCCDR|\0MRM"
MAKE = 271
ORIENTATION_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, for LibRaw's
# Shares of the white level. No sensor saturates under the first. Full pixels lie within the second,
# which is narrower than photon noise, and are compared with those within the third.
LOWEST_SATURATION, FULL_BAND, NEAR_BAND = 0.6, 0.003, 0.06
FEWEST_FULL, HOT_SHARE = 8, 1e-5  # pixels, and their share; so few may be hot ones
SMOOTH = 0.295  # a mosaic's `crispness`; training/fit_demosaic.py fits it


def is_raw(path: Path) -> bool:
    """A raw file's first directory is often a thumbnail, which would pass for a small TIFF."""
    with path.open("rb") as file:
        start = file.read(12)
        if not start.startswith((b"II*", b"MM\0*")) or start[8:] in (b"CR\2\0", b"IIII"):
            return True
        tiff = ifd.Directories(file)
        if any(dng.holds_sensor_data(tiff, entries) for entries in dng.directories(tiff)):
            return True
        # Some makers hide the sensor's data, and a file that is cut short has lost it.
        return MAKE in tiff.entries(tiff.first) and path.suffix.lower() in SUFFIXES


def _content(path: Path) -> tuple[bytes, dng.Blocks | None]:
    try:
        return dng.as_bayer(path.read_bytes())
    except ValueError as error:
        raise InputError(
            f"{path} has a mosaic that LibRaw cannot develop ({error}); "
            "develop it to an RGB TIFF first."
        ) from error


@contextmanager
def _opened(path: Path, content: bytes) -> Iterator[Any]:
    import rawpy

    try:
        with rawpy.imread(io.BytesIO(content)) as raw:
            yield raw
    except rawpy.LibRawError as error:
        raise InputError(
            f"{path} is a raw file that is damaged, or of a kind that LibRaw does not know; "
            "update rawpy, or develop it to an RGB TIFF first."
        ) from error


def read_header(path: Path) -> Header:
    content, _ = _content(path)
    with _opened(path, content) as raw:
        height, width = (part.stop - part.start for part in _default_crop(content, raw.sizes))
        if _orientation(raw) in TRANSPOSE:
            height, width = width, height
        return Header(1, height, width, 1 if raw.num_colors == 1 else 3, np.dtype(np.uint16))


def read(path: Path, memory: int | None = None) -> Picture:
    content, blocks = _content(path)
    with _opened(path, content) as raw:
        orientation, sizes, saturation = _orientation(raw), raw.sizes, _saturation(raw)
        if blocks:
            blocks.to_bayer(raw.raw_image)
        # Left to itself, LibRaw would brighten the picture, and take its brightest pixel for white.
        # Without the camera's multipliers it would also take the mean colour for grey, although
        # what it calls daylight then follows a DNG's AsShotWhiteXY.
        pixels = raw.postprocess(
            demosaic_algorithm=_demosaicing(raw),
            use_camera_wb=raw.camera_whitebalance[0] != 0,
            no_auto_bright=True,
            adjust_maximum_thr=0,
            user_sat=saturation,
            user_flip=0,
            gamma=(1, 1),
            output_bps=16,
        )
    if pixels.shape[:2] == (sizes.height, sizes.width):  # not stretched to square pixels
        pixels = pixels[_default_crop(content, sizes)]
    pixels = np.ascontiguousarray(upright(pixels, orientation))
    # LibRaw's own curve is only near sRGB's, and the solver must be able to undo it exactly.
    curve = quantise(65535 * light_to_srgb(np.linspace(0, 1, 65536)), pixels.dtype)
    for rows in bands(len(pixels), pixels[0].nbytes):
        pixels[rows] = curve[pixels[rows]]
    metadata = read_metadata(content, orientation).leaving_out(*dng.companions(content))
    metadata = replace(metadata, icc=profiles.srgb(pixels.shape[-1]))
    return Picture(pixels, "", metadata=metadata, is_raw=True)


def _orientation(raw: Any) -> int:
    return ORIENTATION_OF_FLIP[int(raw.sizes.flip) & 7]


def _default_crop(content: bytes, sizes: Any) -> Window:
    """The part that the camera shows. The rim around it is only there to demosaic with."""
    stated = sizes.crop_top_margin, sizes.crop_left_margin, sizes.crop_height, sizes.crop_width
    top, left, height, width = dng.default_crop(content) or stated
    top, left = top - sizes.top_margin, left - sizes.left_margin
    rows = slice(max(top, 0), min(top + height, sizes.height))
    columns = slice(max(left, 0), min(left + width, sizes.width))
    is_stated = rows.start < rows.stop and columns.start < columns.stop
    return (rows, columns) if is_stated else (slice(0, sizes.height), slice(0, sizes.width))


def _saturation(raw: Any) -> int | None:
    """The counts over black at which pixels pile up, if that is under the stated white.

    Green would stop there while the white balance lifts red and blue, and highlights turn pink.
    """
    sensor, black = raw.raw_image_visible, min(raw.black_level_per_channel)
    span = raw.white_level - black
    is_bright = sensor > black + LOWEST_SATURATION * span
    colours = raw.raw_colors_visible if sensor.ndim == 2 else np.arange(sensor.shape[-1])
    hot, levels = max(FEWEST_FULL, round(HOT_SHARE * sensor.size)), []
    for colour in range(4):
        values = sensor[is_bright & (colours == colour)]
        if len(values) > hot:
            top = float(np.partition(values, -hot)[-hot])
            full = values[values > top - FULL_BAND * span]
            near = np.count_nonzero(values > top - NEAR_BAND * span) - len(full)
            if len(full) > near / 4 + 4 * hot and top < raw.white_level:
                levels.append(int(full.min()) - black)
    return min(levels, default=None)


def _demosaicing(raw: Any) -> Any:
    """A blurred picture has no edges for AHD to follow, and its guesses would pass for noise."""
    from rawpy import DemosaicAlgorithm

    is_bayer, black = np.shape(raw.raw_pattern) == (2, 2), min(raw.black_level_per_channel)
    is_smooth = is_bayer and crispness(raw.raw_image_visible, black) < SMOOTH
    return DemosaicAlgorithm.LINEAR if is_smooth else DemosaicAlgorithm.AHD


def crispness(mosaic: Array, black: float) -> float:
    """How much steps grow from 2 pixels to 4, over from 4 to 8: 1/4 if smooth, 1/2 at edges.

    Noise adds as much to each, and so drops out.
    """

    def moved(down: int, across: int) -> Array:
        """An odd stride meets every colour, and the root makes photon noise even."""
        rows, columns = (n - 8 for n in mosaic.shape)
        part = mosaic[8 + down : rows + down : 5, 8 + across : columns + across : 5]
        roots: Array = np.sqrt(np.maximum(part - np.float32(black), 0))
        return roots

    def steps(length: int) -> float:
        ways = np.array([(0, 1), (1, 0), (1, 1), (1, -1)]) * length
        return float(sum(np.sum((moved(*way) - here) ** 2, dtype=np.float64) for way in ways))

    here = moved(0, 0)
    short, middle, long = map(steps, (2, 4, 8))
    return (middle - short) / (long - middle) if long > middle else np.inf


RAW = Format(
    "camera raw",
    Reader(SIGNATURE, read_header, read, SUFFIXES, confirms=is_raw),
    extra=("raw", "rawpy"),
    written_as=".tif",
    codec_copies=3.5,
)
