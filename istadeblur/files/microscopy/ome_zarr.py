"""OME-Zarr, through the optional zarr. The work is in the zarr_ modules, which load it."""

from importlib import import_module

from istadeblur.files.microscopy.acquisition import reader
from istadeblur.files.picture import NUMBERS, Format, Writer

OME_ZARR = Format(
    "OME-Zarr",
    reader(
        b"(?!)",
        (),
        lambda path: import_module("istadeblur.files.microscopy.zarr_read").opened(path),
    ),
    Writer(
        (".zarr",),
        lambda *given: import_module("istadeblur.files.microscopy.zarr_write").write(*given),
        dtypes=(*NUMBERS[:-2], "f8", "f4"),
        metadata=("voxel size", "OME description"),
        samples=(1, 3),
        planes=True,
        leaves_out=lambda *given: import_module(
            "istadeblur.files.microscopy.zarr_write"
        ).leaves_out(*given),
    ),
    extra=("microscopy", "zarr"),
    streams_in=True,
    streams_out=True,
    written_as=".ome.zarr",
    is_folder=True,
)
