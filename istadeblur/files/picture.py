"""A Picture as every reader returns it and every writer takes it, and a Format that has both."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from istadeblur.arrays import Array, Pixels

NUMBERS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
PHOTO = ("ICC profile", "colour description", "EXIF", "XMP")


class Header(NamedTuple):
    """What a file will decode to, known without decoding it."""

    planes: int
    height: int
    width: int
    samples: int  # 1 grey, 2 grey and alpha, 3 RGB, 4 RGB and alpha
    dtype: np.dtype[Any]

    @property
    def pixels(self) -> int:
        return self.planes * self.height * self.width

    @property
    def row_bytes(self) -> int:
        return self.width * self.samples * self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return self.planes * self.height * self.row_bytes


@dataclass(frozen=True, eq=False)
class Metadata:
    """What a file carries besides pixels. A writer keeps all that its format can hold."""

    format: str = ""  # of the file that was read
    dtype: np.dtype[Any] | None = None  # what a TIFF's display settings were made for
    icc: bytes | None = None
    icc_is_derived: bool = False  # the file described its colours in another way
    cicp: bytes | None = None  # PNG's four codes, for colours that no profile can describe
    exif: bytes | None = None  # a TIFF structure, already upright and without a thumbnail
    xmp: bytes | None = None
    iptc: bytes | None = None
    comment: bytes | None = None  # a JPEG's comment, a TIFF's description
    dpi: tuple[float, float] | None = None  # y, x
    pixel_size: tuple[float, float] | None = None  # y, x, in `unit`
    slice_spacing: float | None = None  # in `unit`
    unit: str = ""
    dpi_in_cm: bool = False  # a TIFF may count its dots per centimetre
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()  # gamma, chromaticities, text
    imagej: dict[str, Any] | None = None  # as tifffile reads and writes it
    imagej_colormap: Array | None = None
    ome: str | None = None  # the XML
    zarr: dict[str, dict[str, Any]] | None = None  # the attributes of each group, by its path
    series: dict[int, str] | None = None  # the number and name of each, along P, in their file
    geotiff: tuple[tuple[Any, ...], ...] = ()  # tags, as tifffile writes them
    tiff_compressed: bool = False
    fits: bytes | None = None  # the picture's header
    fits_around: tuple[bytes, bytes] = (b"", b"")  # the file before and after the picture's HDU
    fits_shape: tuple[int, ...] = ()  # with its axes of length 1
    rows_run_upward: bool = False  # the first row is the bottom one
    left_out: tuple[str, ...] = ()  # names for what the file held and no writer can keep
    turned: int = 1  # the orientation that was undone, in which EXIF's and XMP's regions count
    size: tuple[int, int] | None = None  # y, x, as it was read and upright
    # A point at p in the file that was read now lies at (p - origin) * factor.
    origin: tuple[float, float] = (0, 0)
    factor: float = 1

    @property
    def is_resampled(self) -> bool:
        return self.origin != (0, 0) or self.factor != 1

    @property
    def has_imagej_settings(self) -> bool:
        """More than a scale, which has its own fields, and how the window last looked."""
        trivial = {"unit", "yunit", "zunit", "spacing", "mode", "loop", "min", "max", "Ranges"}
        return bool((self.imagej or {}).keys() - trivial)

    def leaving_out(self, *names: str) -> Self:
        return replace(self, left_out=tuple(dict.fromkeys(self.left_out + names)))


# "transmitted" is any light but fluorescence, and "other" a mode such as a light sheet.
Mode = Literal["widefield", "confocal", "transmitted", "other"]


class ChannelOptics(NamedTuple):
    mode: Mode | None = None
    emission: float | None = None  # nm
    excitation: float | None = None
    pinhole: float | None = None  # its diameter, in Airy units of the emitted light


class Optics(NamedTuple):
    """What a microscope's file says of how it was taken. None stands for what it leaves out."""

    aperture: float | None = None  # the objective's NA
    immersion: float | None = None  # the refractive index
    channels: tuple[ChannelOptics, ...] = ()


@dataclass(frozen=True, eq=False)
class Picture:
    pixels: Pixels  # (*planes, Y, X, 1 or 3): as EXIF turns them, stored values, native byte order
    axes: str  # a letter for each plane axis; Q or I where the file does not say
    alpha: Pixels | None = None  # (*planes, Y, X), not premultiplied
    metadata: Metadata = Metadata()
    warnings: tuple[str, ...] = ()
    counts: bool = False  # integers are measurements, which stay as they are when saved as floats
    own_units: bool = False  # even unsigned integers are not to be taken as 0..1
    nodata: float | None = None  # the value in `pixels` that the file says stands for no data
    mosaic_side: int = 0  # of the pattern of colour filters that the file states over grey pixels
    is_raw: bool = False  # a photo from a raw file: linear light with white at 1, stored as sRGB
    optics: Optics | None = None  # every microscope's file has one, however little it says
    deconvolved_by: str = ""  # the program, where the file says that one has been at it
    others: tuple["Picture", ...] = ()  # the file's series of another size, or with other optics

    @property
    def parts(self) -> tuple["Picture", ...]:
        return replace(self, others=()), *self.others

    def series_numbers(self, count: int) -> list[int]:
        """In the file that was read, for so many positions; --axes may have changed the count."""
        numbers = list(self.metadata.series or [0])
        return numbers if len(numbers) == count else numbers[:1] * count

    @property
    def header(self) -> Header:
        *planes, height, width, colours = self.pixels.shape
        samples = colours + (self.alpha is not None)
        return Header(math.prod(planes), height, width, samples, self.pixels.dtype)

    @property
    def voxel_size(self) -> tuple[float, float, float] | None:
        """(z, y, x) in one unit."""
        size, spacing = self.metadata.pixel_size, self.metadata.slice_spacing
        return (spacing, *size) if size and spacing else None

    def resampled(self, origin: tuple[float, float] = (0, 0), factor: float = 1) -> Self:
        """Adjust the metadata for a crop at `origin` (y, x), then `factor` times the pixels a side.

        An upscale has a factor above 1 and a downsample one below. The pixels are left alone.
        """
        old = self.metadata
        new = replace(
            old,
            dpi=old.dpi and (old.dpi[0] * factor, old.dpi[1] * factor),
            pixel_size=old.pixel_size and (old.pixel_size[0] / factor, old.pixel_size[1] / factor),
            origin=(old.origin[0] + origin[0] / old.factor, old.origin[1] + origin[1] / old.factor),
            factor=old.factor * factor,
        )
        return replace(self, metadata=new)


class Reader(NamedTuple):
    signature: bytes  # a pattern for the first 64 bytes
    read_header: Callable[[Path], Header]
    read: Callable[[Path, int | None], Picture]  # given the most bytes to hold in memory
    suffixes: tuple[str, ...] = ()  # besides those that are written
    confirms: Callable[[Path], bool] = lambda path: True  # where formats share a signature
    read_series: Callable[[Path, int | None, str], Picture] | None = None  # by --series


class Writer(NamedTuple):
    suffixes: tuple[str, ...]  # in lower case; the first is the usual one
    # Given an open file, or the path of an empty folder; and the output's name and the cores.
    write: Callable[[Any, Picture, str, int], None]
    dtypes: tuple[str, ...] = ("u1",)  # the last one stands in for any other
    metadata: tuple[str, ...] = ()
    samples: tuple[int, ...] = (1, 2, 3, 4)  # as a Header counts them
    planes: bool = False  # such a format is for data, and keeps the order of the rows
    others: bool = False  # it holds a picture's other series too
    side: int = 2**31 - 1
    # Names for what it holds as a rule, but not for this picture under this file name.
    leaves_out: Callable[[Picture, str], Iterable[str]] = lambda picture, name: ()


class Format(NamedTuple):
    name: str
    reader: Reader
    writer: Writer | None = None
    extra: tuple[str, str] | None = None  # our name for an optional package, and its module
    streams_in: bool = False  # in bounded memory
    streams_out: bool = False
    is_lossy: bool = False  # a file of this format may be
    written_as: str = ".png"  # the result's suffix, where the input's own will not do
    is_folder: bool = False  # a Zarr store
    codec_copies: float = 1.5  # of the pixels, while one that does not stream is read or written
