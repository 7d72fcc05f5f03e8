"""Read an OME-Zarr block by block. The images of a plate or a series are its positions."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from istadeblur.errors import InputError
from istadeblur.files.atomic import is_store
from istadeblur.files.microscopy import ngff
from istadeblur.files.microscopy.acquisition import Acquisition, Piece, described
from istadeblur.files.microscopy.ome_new import Channel, Position, new_ome
from istadeblur.files.picture import Metadata

BLOCK_BYTES = 2**23
DEEPEST = 3  # a plate's row, well and field


@contextmanager
def opened(path: Path) -> Iterator[Acquisition]:
    groups = dict(_groups(path, ""))
    parts = {name: ngff.own_part(attributes) for name, attributes in groups.items()}
    images = {name: part["multiscales"][0] for name, part in parts.items() if "multiscales" in part}
    if not images:
        raise InputError(f"{path} is a Zarr without OME's multiscales; convert it to OME-Zarr.")
    arrays = [_node(path / name)[each["datasets"][0]["path"]] for name, each in images.items()]
    steps = [ngff.steps_of(each) for each in images.values()]
    if len({(a.shape, a.dtype, str(step)) for a, step in zip(arrays, steps, strict=True)}) > 1:
        first = path / next(iter(images))
        raise InputError(f"{path} holds images of different sizes; name one, such as {first}.")
    planes = {"P": len(arrays)} | dict(zip(steps[0], arrays[0].shape, strict=True))
    height, width = planes.pop("Y"), planes.pop("X")

    def pieces() -> Iterator[Piece]:
        for number, array in enumerate(arrays):
            for block in _blocks(array):
                where = dict(zip(steps[0], block, strict=True))
                yield {"P": number, **where}, array[block][..., None]

    def describe() -> Metadata:
        metadata = _describe(path, list(images), parts[next(iter(images))], planes, steps[0])
        beside = (name for image in images for name in _beside(path / image, parts[image]))
        return replace(metadata, zarr=groups).leaving_out(*beside)

    yield Acquisition(planes, height, width, 1, arrays[0].dtype, pieces(), describe)


def _node(folder: Path) -> Any:
    """A store of our choosing, so that no name is taken for a URL."""
    return zarr.open(LocalStore(folder, read_only=True), mode="r")


def _groups(root: Path, name: str) -> Iterator[tuple[str, ngff.Attributes]]:
    """Each group down to the images, by its path in the store."""
    node = _node(root / name)
    if not isinstance(node, zarr.Group):
        return
    attributes: ngff.Attributes = node.attrs.asdict()
    yield name, attributes
    if "multiscales" not in ngff.own_part(attributes) and len(Path(name).parts) < DEEPEST:
        children = [child.name for child in (root / name).iterdir() if is_store(child)]
        for child in sorted(
            children, key=lambda text: re.sub(r"\d+", lambda n: n[0].zfill(9), text)
        ):
            yield from _groups(root, f"{name}/{child}".lstrip("/"))


def _beside(image: Path, attributes: ngff.Attributes) -> Iterator[str]:
    """Such as labels and tables."""
    known = {Path(level["path"]).parts[0] for level in attributes["multiscales"][0]["datasets"]}
    for child in sorted(image.iterdir()):
        if is_store(child) and child.name not in (*known, "OME"):
            yield f"group '{child.name}'"


def _blocks(array: Any) -> Iterator[tuple[slice, ...]]:
    """Whole chunks, so that each is decoded once, joined along the rows while they are small."""
    sides = list(array.chunks)
    for axis in reversed(range(array.ndim)):
        room = BLOCK_BYTES // (math.prod(sides) * array.dtype.itemsize)
        sides[axis] = min(sides[axis] * max(room, 1), array.shape[axis])
    cuts = [
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for side, length in zip(sides, array.shape, strict=True)
    ]
    return itertools.product(*cuts)


def _describe(
    path: Path,
    names: list[str],
    first: ngff.Attributes,
    planes: dict[str, int],
    steps: dict[str, tuple[float, str]],
) -> Metadata:
    voxel = {axis: step * ngff.MICRONS.get(unit, 0) or None for axis, (step, unit) in steps.items()}
    if (path / ngff.OME_XML).is_file():
        metadata = described((path / ngff.OME_XML).read_text("utf-8"))
    else:
        channels = [
            Channel(each.get("label")) for each in first.get("omero", {}).get("channels", ())
        ]
        step, unit = steps.get("T", (0, ""))
        seconds = [
            n * step * ngff.SECONDS[unit] for n in range(planes.get("T", 0)) if unit in ngff.SECONDS
        ]
        positions = [Position(name or first["multiscales"][0].get("name")) for name in names]
        metadata = described(new_ome(planes, voxel, channels, positions, seconds))
    z, y, x = (voxel.get(axis) for axis in "ZYX")
    # The store's own scale counts before that of any XML beside it.
    return replace(metadata, pixel_size=(y, x), slice_spacing=z, unit="µm") if y and x else metadata
