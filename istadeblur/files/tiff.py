"""TIFF. The work is in the tiff_ modules, which load tifffile and so wait until they are needed."""

from importlib import import_module

from istadeblur.files.picture import NUMBERS, PHOTO, Format, Reader, Writer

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
        metadata=(*PHOTO, "DPI", "voxel size", "map position"),
        planes=True,
    ),
    streams_in=True,
    streams_out=True,
)
