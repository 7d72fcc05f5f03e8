"""TIFF. The work is in the tiff_ modules, which load tifffile and so wait until they are needed."""

from importlib import import_module

from istadeblur.files.picture import NUMBERS, PHOTO, Format, Reader, Writer

SCIENCE = ("voxel size", "ImageJ settings", "OME description", "map position", "nodata value")
TIFF = Format(
    "TIFF",
    Reader(
        rb"II[*+]\0|MM\0[*+]",
        lambda *given: import_module("istadeblur.files.tiff_read").read_header(*given),
        lambda *given: import_module("istadeblur.files.tiff_read").read(*given),
    ),
    Writer(
        (".tif", ".tiff", ".btf", ".tf8"),
        lambda *given: import_module("istadeblur.files.tiff_write").write(*given),
        dtypes=("f2", *NUMBERS),
        metadata=(*PHOTO, "IPTC", "comment", "DPI", *SCIENCE),
        planes=True,
        leaves_out=lambda *given: import_module("istadeblur.files.tiff_write").leaves_out(*given),
    ),
    streams_in=True,
    streams_out=True,
)
