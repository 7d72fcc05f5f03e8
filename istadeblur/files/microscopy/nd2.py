"""Nikon's ND2, through the optional nd2. Read only."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from istadeblur.files.microscopy.acquisition import Acquisition, Piece, described, reader
from istadeblur.files.picture import Format, Metadata


class _Unmapped:
    """nd2 maps a file that it knows for one, and mapped pages count as resident memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


@contextmanager
def _opened(path: Path) -> Iterator[Acquisition]:
    import nd2

    with path.open("rb") as handle:
        unmapped: Any = _Unmapped(handle)
        with nd2.ND2File(unmapped) as file:
            sizes = dict(file.sizes)
            height, width, colours = (sizes.pop(axis, 1) for axis in "YXS")
            loops = {axis: length for axis, length in sizes.items() if axis != "C"}

            def pieces() -> Iterator[Piece]:
                for number, place in enumerate(np.ndindex(*loops.values())):
                    frame = file.read_frame(number).reshape(-1, height, width, colours)
                    for channel, plane in enumerate(frame):
                        where = dict(zip(loops, place, strict=True)) | {"C": channel}
                        yield {**where}, plane[..., ::-1]  # colour is stored as BGR

            yield Acquisition(
                sizes, height, width, colours, file.dtype, pieces(), lambda: _describe(file)
            )


def _describe(file: Any) -> Metadata:
    ome = file.ome_metadata()
    # A side that nobody calibrated is given as 1 micrometre.
    calibrated = [channel.volume.axesCalibrated for channel in file.metadata.channels or ()]
    for axis, is_known in zip("xyz", calibrated[0] if calibrated else [False] * 3, strict=True):
        for image in [] if is_known else ome.images:
            setattr(image.pixels, f"physical_size_{axis}", None)
    return described(ome.to_xml())


ND2 = Format(
    "ND2",
    reader(rb"\xda\xce\xbe\x0a", (".nd2",), _opened),
    extra=("microscopy", "nd2"),
    streams_in=True,
    written_as=".ome.tif",
)
