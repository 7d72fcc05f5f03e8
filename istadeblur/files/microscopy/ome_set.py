"""One file of an OME-TIFF set, whose description also covers the planes of the other files."""

import math
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from istadeblur.files.microscopy import ome


def keep_own_planes(root: Element, name: str, uuid: str | None, pages: int) -> bool:
    """Leave only what is in the file of this name, UUID and length; return if that is all."""
    files = {each.text: each.get("FileName") for each in root.findall(".//{*}TiffData/{*}UUID")}
    if uuid not in files:  # Micro-Manager gives none, and a file may have been renamed
        named = (own for own, stated in files.items() if stated == name or len(files) == 1)
        uuid = next(named, uuid)
    is_whole = True
    for image in root.findall("{*}Image"):
        [pixels] = image.findall("{*}Pixels")
        axes = pixels.attrib["DimensionOrder"][:1:-1]
        shape = [ome.length(pixels, axis) for axis in axes]
        found = _pages(pixels, axes, shape, uuid, pages)
        is_whole &= len(found) == math.prod(shape) or pixels.find("{*}TiffData") is None
        if not found:
            root.remove(image)
            continue
        used = dict(zip(axes, map(set, zip(*found, strict=True)), strict=True))
        # Planes and times must stay evenly spaced.
        kept = {a: sorted(n) if a == "C" else range(min(n), max(n) + 1) for a, n in used.items()}
        if list(map(len, kept.values())) != shape:
            ome.remove(root, "Modulo")
        ome.shrink(pixels, kept)
        ome.remove(pixels, "TiffData")
        for place, page in found.items():
            first = {f"First{a}": str(kept[a].index(n)) for a, n in zip(axes, place, strict=True)}
            SubElement(pixels, "TiffData", first, IFD=str(page))
    return is_whole


def _pages(
    pixels: Element, axes: str, shape: list[int], uuid: str | None, pages: int
) -> dict[tuple[int, ...], int]:
    """The page of each plane that this file holds, by its place along the axes."""
    found = {}
    for data in pixels.findall("{*}TiffData"):
        place = [int(data.get(f"First{axis}", 0)) for axis in axes]
        if data.findtext("{*}UUID", uuid) != uuid or np.any(np.greater_equal(place, shape)):
            continue
        start, first = int(np.ravel_multi_index(place, shape)), int(data.get("IFD", 0))
        count = int(data.get("PlaneCount", data.get("NumPlanes", "IFD" in data.attrib))) or pages
        for step in range(min(count, pages - first, math.prod(shape) - start)):
            found[tuple(map(int, np.unravel_index(start + step, shape)))] = first + step
    return found
