"""TIFF. The modules beside this do the work; they load tifffile, so they wait until needed."""

from importlib import import_module

from istadeblur.files.picture import NUMBERS, PHOTO, Format, Reader, Writer

SCIENCE = ("voxel size", "ImageJ settings", "OME description", "map position", "nodata value")
TIFF = Format(
    "TIFF",
    Reader(
        rb"II[*+]\0|MM\0[*+]",
        lambda *given: import_module("istadeblur.files.tiff.read").read_header(*given),
        lambda *given: import_module("istadeblur.files.tiff.read").read(*given),
        read_series=lambda *given: import_module("istadeblur.files.tiff.read").read(*given),
    ),
    Writer(
        (".tif", ".tiff", ".btf", ".tf8"),
        lambda *given: import_module("istadeblur.files.tiff.write").write(*given),
        dtypes=("f2", *NUMBERS),
        metadata=(*PHOTO, "IPTC", "comment", "DPI", *SCIENCE),
        planes=True,
        others=True,
        leaves_out=lambda *given: import_module("istadeblur.files.tiff.write").leaves_out(*given),
    ),
    streams_in=True,
    streams_out=True,
)
