"""A camera's raw file, developed by LibRaw through the optional rawpy. Read only."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.arrays import Array, quantise
from istadeblur.errors import InputError
from istadeblur.files.disk import bands
from istadeblur.files.photo import profiles
from istadeblur.files.photo.raw_metadata import read_metadata
from istadeblur.files.picture import Format, Header, Picture, Reader
from istadeblur.files.tiff import ifd
from istadeblur.imaging.units import light_to_srgb

SUFFIXES = (
    *(".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".raf", ".orf", ".rw2"),
    *(".rwl", ".pef", ".srw", ".mrw", ".3fr", ".iiq"),
)
# TIFF, which most makers build on; Olympus, Panasonic, Fujifilm, Canon twice, and Minolta.
SIGNATURE = rb"II\*\0|MM\0\*|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II....HEAPCCDR|\0MRM"
PHOTOMETRIC, MAKE, SUB_DIRECTORIES = 262, 271, 330
SENSOR_DATA = {32803, 34892}  # behind colour filters, and "linear raw"
MOST_DIRECTORIES = 8  # a raw file has a few; a TIFF stack may have thousands
TRANSPOSED = 4  # a bit of LibRaw's `flip`
SMOOTH = 0.295  # a mosaic's `crispness`; training/fit_demosaic.py fits it


def is_raw(path: Path) -> bool:
    """A raw file's first directory is often a thumbnail, which would pass for a small TIFF."""
    with path.open("rb") as file:
        start = file.read(12)
        if not start.startswith((b"II*", b"MM\0*")) or start[8:] in (b"CR\2\0", b"IIII"):
            return True
        tiff = ifd.Directories(file)
        places = [tiff.first]
        for number, place in enumerate(places):
            entries = tiff.entries(place)
            if SENSOR_DATA.intersection(tiff.numbers(entries.get(PHOTOMETRIC))):
                return True
            if entries and number < MOST_DIRECTORIES:
                places += tiff.numbers(entries.get(SUB_DIRECTORIES))[:MOST_DIRECTORIES]
                places.append(tiff.integer(tiff.table(place).stop, 4))
        # Some makers hide the sensor's data, and a file that is cut short has lost it.
        return MAKE in tiff.entries(tiff.first) and path.suffix.lower() in SUFFIXES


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
    with _opened(path, path.read_bytes()) as raw:
        sides = raw.sizes.height, raw.sizes.width
        height, width = sides[::-1] if raw.sizes.flip & TRANSPOSED else sides
        return Header(1, height, width, 1 if raw.num_colors == 1 else 3, np.dtype(np.uint16))


def read(path: Path, memory: int | None = None) -> Picture:
    content = path.read_bytes()
    with _opened(path, content) as raw:
        flip = raw.sizes.flip
        # Left to itself, LibRaw would brighten the picture, and take its brightest pixel for white.
        pixels = raw.postprocess(
            demosaic_algorithm=_demosaicing(raw),
            use_camera_wb=True,
            no_auto_bright=True,
            adjust_maximum_thr=0,
            gamma=(1, 1),
            output_bps=16,
        )
    # LibRaw's own curve is only near sRGB's, and the solver must be able to undo it exactly.
    curve = quantise(65535 * light_to_srgb(np.linspace(0, 1, 65536)), pixels.dtype)
    for rows in bands(len(pixels), pixels[0].nbytes):
        pixels[rows] = curve[pixels[rows]]
    metadata = read_metadata(content, orientation=6 if flip & TRANSPOSED else 3 if flip else 1)
    metadata = replace(metadata, icc=profiles.srgb(pixels.shape[-1]))
    return Picture(pixels, "", metadata=metadata, is_raw=True)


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
