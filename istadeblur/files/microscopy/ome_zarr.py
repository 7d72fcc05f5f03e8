"""OME-Zarr, through the optional zarr. The work is in the zarr_ modules, which load it."""

from importlib import import_module
from typing import Any

from istadeblur.files.microscopy.acquisition import reader
from istadeblur.files.picture import NUMBERS, Format, Writer


def _write(*given: Any) -> None:
    """zarr writes on a thread of its own, which after Ctrl-C would refill the deleted folder."""
    import asyncio

    from zarr.core.sync import sync

    async def finish() -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*others, return_exceptions=True)

    try:
        import_module("istadeblur.files.microscopy.zarr_write").write(*given)
    except BaseException:
        sync(finish())
        raise


OME_ZARR = Format(
    "OME-Zarr",
    reader(
        b"(?!)",
        (),
        lambda path: import_module("istadeblur.files.microscopy.zarr_read").opened(path),
    ),
    Writer(
        (".zarr",),
        _write,
        dtypes=(*NUMBERS[:-2], "f8", "f4"),
        metadata=("voxel size", "OME description"),
        samples=(1, 3),
        planes=True,
        others=True,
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
