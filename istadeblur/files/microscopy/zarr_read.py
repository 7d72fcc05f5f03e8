"""Read an OME-Zarr block by block. Each image of a plate or a collection is a series."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import zarr
from zarr.storage import LocalStore

from istadeblur.errors import InputError
from istadeblur.files.atomic import is_store
from istadeblur.files.microscopy import ngff, ome
from istadeblur.files.microscopy.acquisition import Acquisition, Piece, Series, described
from istadeblur.files.microscopy.ome_new import Channel, Position, new_ome
from istadeblur.files.microscopy.ome_optics import settings_of
from istadeblur.files.microscopy.processing import named_in
from istadeblur.files.picture import Metadata

BLOCK_BYTES = 2**23
DEEPEST = 3  # a plate's row, well and field


@contextmanager
def opened(path: Path) -> Iterator[Acquisition]:
    groups = dict(_groups(path, ""))
    parts = {name: ngff.own_part(attributes) for name, attributes in groups.items()}
    found = [name for name, part in parts.items() if "multiscales" in part]
    found = [name for name in found if "image-label" not in parts[name]] or found
    if not found:
        raise InputError(f"{path} is a Zarr without OME's multiscales; convert it to OME-Zarr.")
    if (version := max(ngff.version_of(parts[name]) for name in found)) > ngff.NEWEST:
        raise InputError(
            f"{path} is of OME-Zarr version {version[0]}.{version[1]}; save it as 0.6 or older."
        )
    images, root = _in_order_of_xml(path, parts, found)
    above = {name for image in images for name in _paths_down_to(image)} | {"OME"}
    beside = [f"group '{name}'" for name in groups if name not in (*above, *images)]
    beside += [name for image in images for name in _beside(path / image, parts[image])]
    if root is None and (path / ngff.OME_XML).is_file():
        beside.append("OME description, which does not match its images")
    kept = {name: groups[name] for name in groups if name in above} | {n: groups[n] for n in images}
    series = [_series(path, name, parts[name]) for name in images]
    if root is not None:
        stated = zip(series, ome.image_names(root), root.findall("{*}Image"), strict=True)
        series = [
            each._replace(
                names=names + each.names, settings=(each.settings, settings_of(root, image))
            )
            for each, names, image in stated
        ]

    def describe(numbers: list[int]) -> Metadata:
        first, planes = parts[images[numbers[0]]], series[numbers[0]].planes
        names = {number: series[number].names[0] for number in numbers}
        return replace(_describe(root, names, first, planes), zarr=kept).leaving_out(*beside)

    yield Acquisition(series, describe)


def _paths_down_to(image: str) -> list[str]:
    steps = image.split("/") if image else []
    return ["/".join(steps[:count]) for count in range(len(steps))]


def _in_order_of_xml(
    path: Path, parts: dict[str, ngff.Attributes], found: list[str]
) -> tuple[list[str], Element | None]:
    """The images, and the XML if it can be matched with them: by its list, or by its wells."""
    with suppress(OSError, ElementTree.ParseError, LookupError, ValueError):
        root = ElementTree.fromstring((path / ngff.OME_XML).read_bytes())
        listed, plate = parts.get("OME", {}).get("series"), parts[""].get("plate")
        if not listed and plate:
            listed, wells = [], ome.wells(root)
            for image in root.findall("{*}Image"):
                row, column, field = wells[image.get("ID")]
                well = f"{plate['rows'][row]['name']}/{plate['columns'][column]['name']}"
                listed.append(f"{well}/{parts[well]['well']['images'][field]['path']}")
        listed = listed or found
        if len(listed) == len(root.findall("{*}Image")) and set(found) <= set(listed):
            present = [number for number, name in enumerate(listed) if name in found]
            return [listed[number] for number in present], ome.with_images(root, present)
    return found, None


def _series(path: Path, name: str, part: ngff.Attributes) -> Series:
    multiscale = part["multiscales"][0]
    array, steps = _node(path / name)[multiscale["datasets"][0]["path"]], ngff.steps_of(multiscale)
    sizes = dict(zip(steps, array.shape, strict=True))
    planes = {axis: sizes[axis] for axis in "TCZ" if axis in sizes}
    well = "".join(name.split("/")[:2]) if name.count("/") == DEEPEST - 1 else ""
    own = name or multiscale.get("name") or ""
    labels = [each.get("label") for each in part.get("omero", {}).get("channels", ())]
    return Series(
        (own, well),
        planes,
        sizes["Y"],
        sizes["X"],
        1,
        array.dtype,
        partial(_pieces, array, "".join(steps)),
        (steps, labels, named_in(own)),
    )


def _pieces(array: Any, letters: str) -> Iterator[Piece]:
    order = [letters.index(letter) for letter in "TCZYX" if letter in letters]
    for block in _blocks(array):
        yield dict(zip(letters, block, strict=True)), array[block].transpose(order)[..., None]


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
    root: Element | None, names: dict[int, str], first: ngff.Attributes, planes: dict[str, int]
) -> Metadata:
    steps = ngff.steps_of(first["multiscales"][0])
    voxel = {axis: step * ngff.MICRONS.get(unit, 0) or None for axis, (step, unit) in steps.items()}
    if root is not None:
        metadata = described(ElementTree.tostring(ome.with_images(root, list(names)), "unicode"))
    else:
        channels = [
            Channel(each.get("label")) for each in first.get("omero", {}).get("channels", ())
        ]
        step, unit = steps.get("T", (0, ""))
        seconds = [
            n * step * ngff.SECONDS[unit] for n in range(planes.get("T", 0)) if unit in ngff.SECONDS
        ]
        positions = [Position(n, name or None, seconds=seconds) for n, name in names.items()]
        metadata = described(new_ome(planes, voxel, channels, positions))
    z, y, x = (voxel.get(axis) for axis in "ZYX")
    # The store's own scale counts before that of any XML beside it.
    return replace(metadata, pixel_size=(y, x), slice_spacing=z, unit="µm") if y and x else metadata
