"""What the microscopes' formats share: planes that come piece by piece, described in OME-XML."""

import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.files import series
from istadeblur.files.disk import DiskArray, GappedArray
from istadeblur.files.microscopy.ome import with_ome
from istadeblur.files.microscopy.ome_optics import read_optics
from istadeblur.files.microscopy.processing import deconvolved_by
from istadeblur.files.picture import Header, Metadata, Picture, Reader

# Where it lies along each axis (all of one that is not named), and its values, ending in Y, X, S.
Piece = tuple[dict[str, int | slice], Array]


class Series(NamedTuple):
    """One position, well, scene or tile."""

    names: tuple[str, ...]  # its own comes first
    planes: dict[str, int]  # the lengths of T, C and Z
    height: int
    width: int
    colours: int
    dtype: np.dtype[Any]
    pieces: Callable[[], Iterable[Piece]]
    settings: object = None  # what else it must share with another, for one PSF to serve both
    has_gaps: bool = False  # the pieces may not cover it

    @property
    def header(self) -> Header:
        count = math.prod(self.planes.values())
        return Header(count, self.height, self.width, self.colours, self.dtype.newbyteorder("="))


class Acquisition(NamedTuple):
    """An open file. Only `describe` and the series' pieces read much."""

    series: list[Series]
    describe: Callable[[list[int]], Metadata]  # the series of these numbers, which are alike
    warnings: tuple[str, ...] = ()

    def groups(self, numbers: Iterable[int]) -> list[list[int]]:
        """The largest comes first, since the others are often its previews."""
        listed = self.series
        alike = {n: (listed[n].planes, listed[n].header, listed[n].settings) for n in numbers}
        return sorted(series.group(alike), key=lambda group: -listed[group[0]].header.nbytes)

    def header(self, group: list[int]) -> Header:
        first = self.series[group[0]].header
        return first._replace(planes=first.planes * len(group))


def described(xml: str) -> Metadata:
    return with_ome(Metadata(), xml)


def reader(
    signature: bytes,
    suffixes: tuple[str, ...],
    opened: Callable[[Path], AbstractContextManager[Acquisition]],
) -> Reader:
    def read_header(path: Path) -> Header:
        with opened(path) as file:
            if odd := [each.dtype for each in file.series if each.dtype.kind not in "uif"]:
                raise InputError(f"{path} holds {odd[0]} values; export real numbers.")
            return file.header(file.groups(range(len(file.series)))[0])

    def read(path: Path, memory: int | None = None, asked: str | None = None) -> Picture:
        with opened(path) as file:
            groups = file.groups(series.choose(path, [each.names for each in file.series], asked))
            on_disk = series.stay_on_disk(path, list(map(file.header, groups)), memory)
            return series.joined([_assemble(file, each, on_disk) for each in groups], file.warnings)

    return Reader(signature, read_header, read, suffixes, read_series=read)


def _assemble(file: Acquisition, group: list[int], on_disk: bool) -> Picture:
    first, header = file.series[group[0]], file.header(group)
    planes = {axis: n for axis, n in ({"P": len(group)} | first.planes).items() if n > 1}
    sizes = planes | {"Y": header.height, "X": header.width, "S": header.samples}
    pixels = series.allocator(on_disk)(tuple(sizes.values()), header.dtype)
    places, has_zeros = [], False
    for position, number in enumerate(group):
        for where, values in file.series[number].pieces():
            at = where | {"P": position}
            places.append(tuple(at.get(axis, slice(None)) for axis in sizes))
            pixels[places[-1]] = _without_single_axes(values, at, first.planes)
            has_zeros = has_zeros or not values.all()
    has_gaps = any(file.series[number].has_gaps for number in group)
    if has_gaps and has_zeros:  # so that no value can stand for a gap
        is_recorded = DiskArray.temporary(pixels.shape, bool)
        for place in places:
            is_recorded[place] = True
        pixels = GappedArray(pixels, is_recorded)
    names = {number: file.series[number].names[0] for number in group}
    metadata = replace(file.describe(group), dtype=header.dtype, series=names)
    return Picture(
        pixels,
        "".join(planes),
        metadata=metadata,
        counts=True,
        nodata=0 if has_gaps and not has_zeros else None,
        optics=read_optics(metadata.ome) if metadata.ome else None,
        deconvolved_by=deconvolved_by(metadata),
    )


def _without_single_axes(values: Array, at: dict[str, Any], planes: dict[str, int]) -> Array:
    spanned = [axis for axis in planes if isinstance(at.get(axis, slice(None)), slice)]
    return values[tuple(0 if planes[axis] == 1 else slice(None) for axis in spanned)]
