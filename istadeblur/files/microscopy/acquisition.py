"""What the microscopes' formats share: planes that come piece by piece, described in OME-XML."""

import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.files.disk import DiskArray
from istadeblur.files.microscopy.ome import with_ome
from istadeblur.files.microscopy.ome_optics import read_optics
from istadeblur.files.picture import Header, Metadata, Picture, Reader

# Where it lies along each axis (all of one that is not named), and its values, ending in Y, X, S.
Piece = tuple[dict[str, int | slice], Array]


@dataclass(frozen=True)
class Acquisition:
    """An open file. Only `pieces` and `describe` read much."""

    planes: dict[str, int]  # the length of each axis; any but T, C and Z count as positions
    height: int
    width: int
    colours: int
    dtype: np.dtype[Any]
    pieces: Iterable[Piece]
    describe: Callable[[], Metadata]
    warnings: tuple[str, ...] = ()
    has_gaps: bool = False  # the pieces may not cover it

    @property
    def header(self) -> Header:
        count = math.prod(self.planes.values())
        return Header(count, self.height, self.width, self.colours, self.dtype.newbyteorder("="))


def described(xml: str) -> Metadata:
    return with_ome(Metadata(), xml)


def reader(
    signature: bytes,
    suffixes: tuple[str, ...],
    opened: Callable[[Path], AbstractContextManager[Acquisition]],
) -> Reader:
    def read_header(path: Path) -> Header:
        with opened(path) as acquisition:
            if acquisition.dtype.kind not in "uif":
                raise InputError(f"{path} holds {acquisition.dtype} values; export real numbers.")
            return acquisition.header

    def read(path: Path, memory: int | None = None) -> Picture:
        with opened(path) as acquisition:
            return _assemble(acquisition, memory)

    return Reader(signature, read_header, read, suffixes)


def _assemble(acquisition: Acquisition, memory: int | None) -> Picture:
    header, planes = acquisition.header, acquisition.planes
    named = {axis: length for axis, length in planes.items() if axis in ("T", "C", "Z")}
    others = {axis: length for axis, length in planes.items() if axis not in named}
    frame = {"Y": header.height, "X": header.width, "S": header.samples}
    stored = others | named | frame
    on_disk = memory is not None and header.nbytes > memory
    allocate: Any = DiskArray.temporary if on_disk else np.zeros
    pixels, has_zeros = allocate(tuple(stored.values()), header.dtype), False
    for where, values in acquisition.pieces:
        pixels[tuple(where.get(axis, slice(None)) for axis in stored)] = values
        has_zeros = has_zeros or not values.all()
    kept = {axis: n for axis, n in ({"P": math.prod(others.values())} | named).items() if n > 1}
    metadata = replace(acquisition.describe(), dtype=header.dtype)
    return Picture(
        pixels.reshape((*kept.values(), *frame.values())),
        "".join(kept),
        metadata=metadata,
        warnings=acquisition.warnings,
        counts=True,
        nodata=0 if acquisition.has_gaps and not has_zeros else None,
        optics=read_optics(metadata.ome) if metadata.ome else None,
    )
