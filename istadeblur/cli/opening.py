"""Name the result of one input, open it, and make room within the memory budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur import inputs
from istadeblur.arrays import Pixels, Shape
from istadeblur.cli.options import Outputs
from istadeblur.cli.paths import Job, name_job
from istadeblur.errors import InputError, UsageError
from istadeblur.files.disk import DiskArray
from istadeblur.files.formats import format_for, format_of
from istadeblur.files.picture import Picture
from istadeblur.files.psf_file import check_psf_suffix
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.write import check_suffix, default_suffix
from istadeblur.pipeline.restore import MEBIBYTE, Means
from istadeblur.pipeline.scene import Scene
from istadeblur.settings import Request

_CODEC_COPIES = 1.5  # of the pixels, while a compressed format is decoded or encoded
_SMALL_PIXELS = 700_000  # about the most that is solved as one tile, on one core
_SMALL_BYTES = 400 * MEBIBYTE  # what such a picture may take


def name_picture_job(
    source: str, outputs: Outputs, tag: str, depth: str | None, *, with_csv: bool
) -> Job:
    """A job whose result is a picture, with the suffixes that it will write checked."""
    job = name_job(source, outputs, tag, default_suffix(Path(source), depth), with_csv=with_csv)
    check_suffix(job.output)
    if "save_psf" in job.sides:
        check_psf_suffix(job.sides["save_psf"])
    return job


def side_by_side(means: Means) -> Callable[[Job], int]:
    """Small files share the cores; a large one fills them with its tiles."""

    def count(job: Job) -> int:
        try:
            is_small = read_header(Path(job.source)).pixels <= _SMALL_PIXELS
        except InputError:
            is_small = True
        return max(min(means.jobs, means.free // _SMALL_BYTES), 1) if is_small else 1

    return count


def read_once(reader: Callable[[Any], Any], value: Any) -> Any:
    """A file that every input needs: if it is bad, so is the command."""
    try:
        return reader(value)
    except InputError as error:
        raise UsageError(str(error)) from None


@dataclass(frozen=True)
class Opened:
    picture: Picture
    scene: Scene
    means: Means  # with the pictures counted
    largest_in_memory: int

    def blank(self, shape: Shape, dtype: np.dtype[Any], path: Path) -> tuple[Pixels, Means]:
        """Room for a result that will be written to `path`, and the means that are then left."""
        size = math.prod(shape) * dtype.itemsize
        is_streamed = (kind := format_for(path)) is not None and kind.streams_out
        if is_streamed and size > self.largest_in_memory:
            folder = next(parent for parent in path.absolute().parents if parent.is_dir())
            return DiskArray.temporary(shape, dtype, folder), self.means
        held = self.means.held + int(size * (1 if is_streamed else 1 + _CODEC_COPIES))
        return np.empty(shape, dtype), replace(self.means, held=held)


def open_input(job: Job, request: Request, means: Means) -> Opened:
    source = Path(job.source)
    size, kind = read_header(source).nbytes, format_of(source)
    if kind and not kind.streams_in and size * (1 + _CODEC_COPIES) > max(means.free, MEBIBYTE):
        # Refuse before decoding, with a figure that also covers the result and the tiles.
        means.require(24 * MEBIBYTE, int(size * (1 + request.factor**2 * (1 + _CODEC_COPIES))))
    largest = max(means.free, 0) // 8
    held = 0

    def load(path: Any) -> Picture:
        nonlocal held
        picture = read_picture(Path(path), largest)
        held += picture.header.nbytes * isinstance(picture.pixels, np.ndarray)
        return picture

    whole = inputs.with_axes(load(source), request.region.axes)
    picture, scene = inputs.make_scene(whole, request, load)
    held += picture.header.nbytes * (isinstance(whole.pixels, DiskArray) and picture is not whole)
    return Opened(picture, scene, replace(means, held=held), largest)
