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
from istadeblur.files.microscopy import ngff, ome, ome_positions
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
    if ome.loses_regions(picture.metadata):
        yield "regions of interest"


def write(folder: Path, picture: Picture, name: str, jobs: int) -> None:
    is_kept = _keeps_its_layout(picture)
    groups = copy.deepcopy(picture.metadata.zarr or {}) if is_kept else _new_groups(picture)
    version: Any = 3 if any("ome" in attributes for attributes in groups.values()) else 2
    root = zarr.open_group(LocalStore(folder), mode="w-", zarr_format=version)
    positions = itertools.count()
    for path, attributes in groups.items():
        group, own = root.require_group(path) if path else root, ngff.own_part(attributes)
        if "multiscales" in own:
            multiscale = own["multiscales"][0]
            own["multiscales"] = [multiscale]
            limits = _write_levels(group, multiscale, picture, next(positions))
            _describe_levels(multiscale, picture, is_kept)
            if not is_kept or ("omero" in own and picture.pixels.dtype != picture.metadata.dtype):
                own["omero"] = _display(picture, own.get("omero", {}), limits)
        group.attrs.update(attributes)
    if picture.metadata.ome and ome_positions.can_describe(picture) and picture.header.samples == 1:
        root.require_group("OME")
        (folder / ngff.OME_XML).write_bytes(ome_positions.describe(picture, is_in_tiff=False))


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


def _keeps_its_layout(picture: Picture) -> bool:
    """--axes may have renamed what the store's attributes describe."""
    parts = map(ngff.own_part, (picture.metadata.zarr or {}).values())
    images = [part["multiscales"][0] for part in parts if "multiscales" in part]
    if len(images) != _lengths(picture).get("P", 1):
        return False
    return set(_letters(picture)) <= {"P", *ngff.letters_of(images[0])}


def _new_groups(picture: Picture) -> dict[str, ngff.Attributes]:
    metadata, lengths = picture.metadata, _lengths(picture)
    y, x = metadata.pixel_size or (0, 0)
    sides = {"Z": metadata.slice_spacing or 0, "Y": y, "X": x}
    steps = {axis: (side * microns(metadata.unit), "micrometer") for axis, side in sides.items()}
    steps |= {"T": (_interval(picture), "second"), "C": (0, "")}
    letters = [axis for axis in "TCZYX" if axis in (*lengths, "Y", "X")]
    scale = {"type": "scale", "scale": [steps[axis][0] or 1.0 for axis in letters]}
    axes = [ngff.new_axis(axis, steps[axis][1] if steps[axis][0] else None) for axis in letters]
    level = {"coordinateTransformations": [scale]}
    image = {"multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}]}
    if "P" not in lengths:
        return {"": image}
    series = {str(number): copy.deepcopy(image) for number in range(lengths["P"])}
    return {"": {"bioformats2raw.layout": 3}, "OME": {"series": list(series)}, **series}


def _described(picture: Picture) -> ElementTree.Element:
    """The Pixels element, which holds what is known of the times and the channels."""
    xml = picture.metadata.ome or ome.BLANK
    if not picture.metadata.ome and ome.can_describe(picture):  # ImageJ may know the interval
        xml = ome.describe(replace(picture, alpha=None)).decode()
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
    multiscale["axes"] = axes = ngff.axes_of(multiscale)
    if multiscale.get("version", "0.4") < "0.4":
        multiscale["version"] = "0.4"
    scale, shift = (
        np.array(ngff.transform(first, k, len(axes)), float) for k in ("scale", "translation")
    )
    origin, factor = (metadata.origin, metadata.factor) if is_kept else ((0, 0), 1)
    multiscale["datasets"], multiscale["type"] = [], "local_mean"
    multiscale.pop("metadata", None)  # of how the old levels were made
    for number, _ in enumerate(_sizes(picture)):
        steps, start, wider = scale.copy(), shift.copy(), 2**number / factor
        steps[-2:] *= wider
        start[-2:] += scale[-2:] * (np.array(origin) + (wider - 1) / 2)  # to a pixel's centre
        moves = [{"type": "scale", "scale": steps.tolist()}]
        moves += [{"type": "translation", "translation": start.tolist()}] * bool(start.any())
        multiscale["datasets"].append({"path": str(number), "coordinateTransformations": moves})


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
