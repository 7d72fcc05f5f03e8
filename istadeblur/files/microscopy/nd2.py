"""Nikon's ND2, through the optional nd2. Read only."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from istadeblur.files.microscopy import ome
from istadeblur.files.microscopy.acquisition import Acquisition, Piece, Series, described, reader
from istadeblur.files.picture import Format, Metadata

Frames = list[tuple[int, dict[str, int]]]  # each one's number, and its place in T and Z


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
            loops = {axis: length for axis, length in file.sizes.items() if axis not in "CYXS"}
            positions = _recorded(file, loops)
            if not positions:
                raise ValueError("no frame was recorded")
            points = [dict(position).get("P", 0) for position in positions]
            series = list(map(partial(_series, file), points, positions.values()))
            whole = cache(lambda: _whole_ome(file))

            def describe(numbers: list[int]) -> Metadata:
                root = ome.with_images(whole(), [points[number] for number in numbers])
                recorded = {axis: range(n) for axis, n in series[numbers[0]].planes.items()}
                for pixels in root.findall("{*}Image/{*}Pixels"):
                    ome.shrink(pixels, recorded)
                return described(ElementTree.tostring(root, "unicode"))

            found, planned = sum(map(len, positions.values())), math.prod(loops.values())
            warning = (
                f"{path} lacks {planned - found} of its {planned} frames, as when a recording is "
                "interrupted; only those that were recorded are used."
            )
            yield Acquisition(series, describe, (warning,) if found < planned else ())


def _recorded(file: Any, loops: dict[str, int]) -> dict[tuple[tuple[str, int], ...], Frames]:
    """By position. For a frame that is not in the file, nd2 would give zeros without a word."""
    present, positions = file._rdr._frame_offsets, dict[tuple[tuple[str, int], ...], Frames]()
    for number in sorted(n for n in present if n < math.prod(loops.values())):
        where = dict(zip(loops, map(int, np.unravel_index(number, [*loops.values()])), strict=True))
        position = tuple((axis, where.pop(axis)) for axis in loops if axis not in "TZ")
        positions.setdefault(position, []).append((number, where))
    return positions


def _series(file: Any, point: int, frames: Frames) -> Series:
    """It ends with the last frame that was recorded."""
    height, width, colours, channels = (file.sizes.get(axis, 1) for axis in "YXSC")
    loops = {axis: 1 + max(where[axis] for _, where in frames) for axis in frames[0][1]}

    def pieces() -> Iterator[Piece]:
        for number, where in frames:
            frame = file.read_frame(number).reshape(-1, height, width, colours)
            for channel, plane in enumerate(frame):
                yield {**where, "C": channel}, plane[..., ::-1]  # colour is stored as BGR

    stages = [loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"]
    names = ((stages[0][point].name if stages else None) or "",)
    planes, has_gaps = loops | {"C": channels}, len(frames) < math.prod(loops.values())
    return Series(names, planes, height, width, colours, file.dtype, pieces, has_gaps=has_gaps)


def _whole_ome(file: Any) -> ElementTree.Element:
    # nd2 would look up the time of each frame that was planned, and fail.
    file._rdr._loop_indices = file.loop_indices[: len(file._rdr._cached_frame_times())]
    model = file.ome_metadata()
    # A side that nobody calibrated is given as 1 micrometre.
    calibrated = [channel.volume.axesCalibrated for channel in file.metadata.channels or ()]
    for axis, is_known in zip("xyz", calibrated[0] if calibrated else [False] * 3, strict=True):
        for image in [] if is_known else model.images:
            setattr(image.pixels, f"physical_size_{axis}", None)
    return ElementTree.fromstring(model.to_xml())


ND2 = Format(
    "ND2",
    reader(rb"\xda\xce\xbe\x0a", (".nd2",), _opened),
    extra=("microscopy", "nd2"),
    streams_in=True,
    written_as=".ome.tif",
)
