"""Write an OME-Zarr block by block: in the layout of the store that was read, or else as 0.4."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import zarr
from zarr.storage import LocalStore

from istadeblur.arrays import Array, block_means, quantise
from istadeblur.errors import InputError
from istadeblur.files.microscopy import ngff, ome, ome_write
from istadeblur.files.microscopy.units import microns
from istadeblur.files.picture import Picture

CHUNK = 512  # pixels a side, in one plane
BLOCK = 2 * CHUNK
COLOURS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")


def leaves_out(picture: Picture, name: str) -> Iterator[str]:
    """Refuses axes that OME-Zarr does not have."""
    _letters(picture)
    if picture.metadata.zarr and not _keeps_its_layout(picture):
        yield "Zarr attributes"
    if ome_write.loses_regions(picture.metadata):
        yield "regions of interest"


def write(folder: Path, picture: Picture, name: str, jobs: int) -> None:
    is_kept = all(map(_keeps_its_layout, picture.parts))
    series = [
        (number, part, position)
        for part in picture.parts
        for position, number in enumerate(part.series_numbers(_lengths(part).get("P", 1)))
    ]
    series.sort(key=lambda each: each[0])
    old = _images(picture)
    images = [
        copy.deepcopy(list(old.values())[number]) if is_kept else _new_image(part)
        for number, part, _ in series
    ]
    if is_kept and len(images) == len(old):
        paths, groups = list(old), copy.deepcopy(picture.metadata.zarr or {})
    elif images[1:]:
        paths = [str(number) for number in range(len(images))]
        groups = {"": ngff.like(images[0], {"bioformats2raw.layout": 3})}
    else:
        paths, groups = [""], {}
    has_xml = bool(picture.metadata.ome) and ome_write.can_describe(picture)
    has_xml &= all(part.header.samples == 1 for part in picture.parts)
    if paths != [""]:  # it tells which Image of the XML each is
        groups["OME"] = ngff.like(images[0], {"series": paths})
    version: Any = 3 if "ome" in images[0] else 2
    root = zarr.open_group(LocalStore(folder), mode="w-", zarr_format=version)
    for path, attributes in groups.items():
        if path not in paths:
            (root.require_group(path) if path else root).attrs.update(attributes)
    for path, attributes, (_, part, position) in zip(paths, images, series, strict=True):
        _write_image(
            root.require_group(path) if path else root, attributes, part, position, is_kept
        )
    if has_xml:
        root.require_group("OME")
        (folder / ngff.OME_XML).write_bytes(ome_write.describe(picture, is_in_tiff=False))


def _write_image(
    group: Any, attributes: ngff.Attributes, picture: Picture, position: int, is_kept: bool
) -> None:
    own = ngff.own_part(attributes)
    own["multiscales"] = [multiscale := ngff.in_order(own["multiscales"][0])]
    limits = _write_levels(group, multiscale, picture, position)
    _describe_levels(multiscale, picture, is_kept)
    if not is_kept or ("omero" in own and picture.pixels.dtype != picture.metadata.dtype):
        own["omero"] = _display(picture, own.get("omero", {}), limits)
    names = list((picture.metadata.series or {}).values())
    if not is_kept and position < len(names) and names[position]:
        multiscale["name"] = names[position]
    group.attrs.update(attributes)


def _letters(picture: Picture) -> str:
    """Of the planes and the colours. A stack that does not name its one axis is taken as Z."""
    planes = "Z" if picture.axes in ("Q", "I") else picture.axes
    letters = planes + "C" * (picture.pixels.shape[-1] > 1)
    if not set(letters) <= set("PTCZ") or len(set(letters)) < len(letters) or "P" in letters[1:]:
        raise InputError(
            f"OME-Zarr has no place for the axes {letters}YX; name them from P, T, C and Z "
            "with --axes, or write a .tif."
        )
    return letters


def _lengths(picture: Picture) -> dict[str, int]:
    *planes, _, _, colours = picture.pixels.shape
    return dict(zip(_letters(picture), (*planes, colours), strict=False))


def _images(picture: Picture) -> dict[str, ngff.Attributes]:
    """Of the store that was read, in the order of its series."""
    groups = picture.metadata.zarr or {}
    return {path: each for path, each in groups.items() if "multiscales" in ngff.own_part(each)}


def _keeps_its_layout(picture: Picture) -> bool:
    """--axes may have renamed what the store's attributes describe."""
    images, numbers = list(_images(picture).values()), list(picture.metadata.series or ())
    if not images or len(numbers) != _lengths(picture).get("P", 1):
        return False
    stated = ngff.letters_of(ngff.own_part(images[numbers[0]])["multiscales"][0])
    return set(_letters(picture)) <= {"P", *stated}


def _new_image(picture: Picture) -> ngff.Attributes:
    metadata, lengths = picture.metadata, _lengths(picture)
    y, x = metadata.pixel_size or (0, 0)
    sides = {"Z": metadata.slice_spacing or 0, "Y": y, "X": x}
    steps = {axis: (side * microns(metadata.unit), "micrometer") for axis, side in sides.items()}
    steps |= {"T": (_interval(picture), "second"), "C": (0, "")}
    letters = [axis for axis in "TCZYX" if axis in (*lengths, "Y", "X")]
    scale = {"type": "scale", "scale": [steps[axis][0] or 1.0 for axis in letters]}
    axes = [ngff.new_axis(axis, steps[axis][1] if steps[axis][0] else None) for axis in letters]
    level = {"coordinateTransformations": [scale]}
    return {"multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}]}


def _described(picture: Picture) -> ElementTree.Element:
    """The Pixels element, which holds what is known of the times and the channels."""
    xml = picture.metadata.ome or ome.BLANK
    if not picture.metadata.ome and ome_write.can_describe(picture):  # ImageJ may know the interval
        xml = ome_write.describe(replace(picture, alpha=None)).decode()
    return ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[0]


def _interval(picture: Picture) -> float:
    """In seconds; 0 if it is not known."""
    pixels, units = _described(picture), {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
    starts = [
        float(plane.get("DeltaT", 0)) * units.get(plane.get("DeltaTUnit", "s"), 0)
        for plane in pixels.findall("{*}Plane[@TheZ='0'][@TheC='0']")
    ]
    stated = float(pixels.get("TimeIncrement", 0)) * units.get(
        pixels.get("TimeIncrementUnit", "s"), 0
    )
    return stated or (float(np.ptp(starts)) / (len(starts) - 1) if starts[1:] else 0.0)


def _sizes(picture: Picture) -> Iterator[tuple[int, int]]:
    """Of each level. Halving a plane until it is small lets a viewer show a large one at once."""
    height, width = picture.pixels.shape[-3:-1]
    yield height, width
    while max(height, width) > BLOCK and min(height, width) > 1:
        height, width = height // 2, width // 2
        yield height, width


def _write_levels(
    group: Any, multiscale: ngff.Attributes, picture: Picture, position: int
) -> Array:
    """Returns the least and the greatest value of each channel."""
    stored, lengths = ngff.letters_of(multiscale)[:-2], _lengths(picture)
    planes, dtype = [lengths.get(axis, 1) for axis in stored], picture.pixels.dtype
    names = [axis["name"] for axis in ngff.axes_of(multiscale)]
    layout: dict[str, Any] = {"dimension_names": names}
    if group.metadata.zarr_format == 2:
        layout = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    limits, finer = np.full((lengths.get("C", 1), 2), np.nan), None
    for number, size in enumerate(_sizes(picture)):
        chunks = (*[1] * len(planes), *(min(side, CHUNK) for side in size))
        level = group.create_array(
            str(number), shape=(*planes, *size), dtype=dtype, chunks=chunks, fill_value=0, **layout
        )
        cuts = [[slice(n, min(n + BLOCK, side)) for n in range(0, side, BLOCK)] for side in size]
        for plane, window in itertools.product(np.ndindex(*planes), itertools.product(*cuts)):
            if finer is None:
                at = {"P": position, "C": 0} | dict(zip(stored, plane, strict=True))
                index = [at[axis] for axis in _letters(picture)[: len(picture.axes)]]
                values = picture.pixels[*index, *window, at["C"] * (picture.pixels.shape[-1] > 1)]
                seen = np.append(values[np.isfinite(values)], limits[at["C"]])
                limits[at["C"]] = np.fmin.reduce(seen), np.fmax.reduce(seen)
            else:
                doubled = (slice(2 * cut.start, 2 * cut.stop) for cut in window)
                values = quantise(block_means(finer[*plane, *doubled], 2), dtype)
            level[*plane, *window] = values
        finer = level
    return np.where(np.isnan(limits), 0, limits)


def _describe_levels(multiscale: ngff.Attributes, picture: Picture, is_kept: bool) -> None:
    """A kept scale is still that of the input, while a new one has followed any resampling."""
    metadata, first = picture.metadata, multiscale["datasets"][0]
    axes, levels = ngff.axes_of(multiscale), []
    scale, shift = (
        np.array(ngff.transform(first, k, len(axes)), float) for k in ("scale", "translation")
    )
    origin, factor = (metadata.origin, metadata.factor) if is_kept else ((0, 0), 1)
    multiscale.pop("metadata", None)  # of how the old levels were made
    for number, _ in enumerate(_sizes(picture)):
        steps, start, wider = scale.copy(), shift.copy(), 2**number / factor
        steps[-2:] *= wider
        start[-2:] += scale[-2:] * (np.array(origin) + (wider - 1) / 2)  # to a pixel's centre
        levels.append(ngff.level(multiscale, str(number), steps.tolist(), start.tolist()))
    multiscale["datasets"], multiscale["type"] = levels, "local_mean"


def _display(picture: Picture, old: ngff.Attributes, limits: Array) -> ngff.Attributes:
    """Each channel's name and colour, and a range of values that shows it."""
    names = [channel.get("Name") for channel in _described(picture).findall("{*}Channel")]
    channels = []
    for number, (low, high) in enumerate(limits.tolist()):
        colour = COLOURS[number % len(COLOURS)] if len(limits) > 1 else "FFFFFF"
        label = names[number] if len(names) == len(limits) else None
        new = {"active": True, "color": colour} | ({"label": label} if label else {})
        [kept] = old.get("channels", [])[number : number + 1] or [{}]
        window = {"min": low, "max": high, "start": low, "end": high}
        channels.append(new | kept | {"window": window})
    return old | {"channels": channels}
