"""Leica's LIF, through the optional liffile. Read only.

A LIF is a project that holds any number of images. Each image, or each of its tiles, is a series.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError
from istadeblur.files.microscopy.acquisition import Acquisition, Piece, Series, described, reader
from istadeblur.files.microscopy.ome_new import Channel, Objective, Position, new_ome, positive
from istadeblur.files.microscopy.processing import named_in
from istadeblur.files.picture import Format, Metadata

HARDWARE = "Data/Image/Attachment[@Name='HardwareSetting']"
IMMERSIONS = {"DRY": "Air", "OIL": "Oil", "WATER": "Water", "GLYC": "Glycerol", "IMM": "Multi"}
EMISSION, EXCITATION = "λΛ"  # the axes of a sweep over wavelengths, whose steps become channels
COLOUR_AXES = "C", EMISSION, EXCITATION
MOST_NAMED = 5


class _Tile(NamedTuple):
    image: Any
    place: dict[str, int]  # along each axis that OME lacks
    stage: dict[str, float]


@contextmanager
def _opened(path: Path) -> Iterator[Acquisition]:
    import liffile

    with path.open("rb") as handle, liffile.LifFile(handle) as file:
        images, unread = [], []
        for name, element in _elements(file.xml_element.findall("Element/Children/Element")):
            image = liffile.LifImage(file, element, name)
            is_flat = element.find("Data/SingleMoleculeDetection") is None
            if is_flat and {"Y", "X"} <= image.sizes.keys() and image.sizes.get("S", 3) == 3:
                images.append(image)
            else:
                unread.append(name)
        if not images:
            raise InputError(f"{path} holds no image with X and Y axes; export one as TIFF.")
        names = ", ".join(unread[:MOST_NAMED] + (["..."] if unread[MOST_NAMED:] else []))
        warning = f"{path} also holds data that is no picture ({names}); it is left out."
        whole, tiles, series = lru_cache(1)(lambda image: image.asarray()), [], []
        for image in images:
            voxel = {axis: f"{side:.4g}" for axis, side in _voxel(image).items()}
            settings = voxel, _objective(image), _channels(image), named_in(image.path)
            height, width, colours = (image.sizes.get(axis, 1) for axis in "YXS")
            facts = (image.path, image.name), _planes(image), height, width, colours, image.dtype
            for tile in _tiles(image):
                tiles.append(tile)
                series.append(Series(*facts, partial(_pieces, tile, whole), settings))
        yield Acquisition(series, partial(_describe, tiles), (warning,) if unread else ())


def _elements(elements: list[Element], folder: str = "") -> Iterator[tuple[str, Element]]:
    """Those with pixels, by their paths. liffile's own list keeps only one of each name."""
    for element in elements:
        name = folder + element.attrib["Name"]
        kinds = "Data/Image", "Data/SingleMoleculeDetection[@IsImage='true']"
        if any(element.find(kind) is not None for kind in kinds):
            yield name, element
        yield from _elements(element.findall("Children/Element"), f"{name}/")


def _tiles(image: Any) -> Iterator[_Tile]:
    sizes = {a: n for a, n in image.sizes.items() if a not in (*"TZYXS", *COLOUR_AXES)}
    stated = image.xml_element.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
    for place in np.ndindex(*sizes.values()):
        where = dict(zip(sizes, place, strict=True))
        tile = stated[where.get("M", 0)].attrib if len(stated) == sizes.get("M", 1) else {}
        yield _Tile(
            image, where, {a: 1e6 * float(at) for a in "XYZ" if (at := tile.get(f"Pos{a}"))}
        )


def _colour_sizes(image: Any) -> dict[str, int]:
    return {axis: image.sizes[axis] for axis in COLOUR_AXES if axis in image.sizes}


def _planes(image: Any) -> dict[str, int]:
    channels = math.prod(_colour_sizes(image).values())
    return {
        "C" if axis in COLOUR_AXES else axis: channels if axis in COLOUR_AXES else length
        for axis, length in image.sizes.items()
        if axis in ("T", "Z", *COLOUR_AXES)
    }


def _pieces(tile: _Tile, whole: Any) -> Iterator[Piece]:
    image, colours = tile.image, _colour_sizes(tile.image)
    frame = [axis for axis in "YXS" if axis in image.sizes]
    planes = {axis: image.sizes[axis] for axis in "TZ" if axis in image.sizes}
    # liffile reads a single frame only where its rows lie together, without padding.
    is_packed = list(image.frames.frame_dims) == frame and image.memory_block.size == image.nbytes

    def read(at: dict[str, int]) -> Array:
        if is_packed:
            return np.asarray(image.frame(**at))
        order = [image.dims.index(axis) for axis in (*at, *frame)]
        return np.asarray(whole(image).transpose(order)[tuple(at.values())])

    for place in np.ndindex(*planes.values()):
        where = dict(zip(planes, place, strict=True))
        for channel, steps in enumerate(np.ndindex(*colours.values())):
            at = tile.place | where | dict(zip(colours, steps, strict=True))
            yield {**where, "C": channel}, np.atleast_3d(read(at))


def _voxel(image: Any) -> dict[str, float]:
    """A stack may run downward."""
    along = {axis: image.coords[axis] for axis in "XYZ" if axis in image.coords}
    return {axis: 1e6 * float(np.ptp(at)) / (len(at) - 1) for axis, at in along.items()}


def _seconds(image: Any) -> list[float]:
    return list(image.coords["T"].tolist()) if "T" in image.coords else []


def _describe(tiles: list[_Tile], numbers: list[int]) -> Metadata:
    first = tiles[numbers[0]].image
    positions = [
        Position(n, tiles[n].image.path, tiles[n].stage, _seconds(tiles[n].image)) for n in numbers
    ]
    elements = dict.fromkeys(tiles[number].image.xml_element for number in numbers)
    original = "".join(ElementTree.tostring(element, "unicode") for element in elements)
    facts = _voxel(first), _channels(first), positions, _objective(first)
    return described(new_ome(_planes(first), *facts, original))


def _objective(image: Any) -> Objective:
    setting = image.xml_element.find(f"{HARDWARE}//*[@NumericalAperture]")
    stated = {} if setting is None else setting.attrib
    return Objective(
        " ".join(stated.get("ObjectiveName", "").split()) or None,
        positive(stated.get("NumericalAperture")),
        IMMERSIONS.get(stated.get("Immersion", "").strip()),
        positive(stated.get("RefractionIndex")),
    )


def _channels(image: Any) -> list[Channel]:
    """Each step of a sweep has its own wavelength, which the file states in metres."""
    channels = _detectors(image)
    for axis, field in ((EMISSION, "emission"), (EXCITATION, "excitation")):
        if axis in image.sizes:
            stated = image.coords.get(axis, [0] * image.sizes[axis])
            steps: list[Any] = [positive(round(1e9 * metres, 1)) for metres in stated]
            channels = [
                each._replace(name=f"{nm:g} nm" if nm else None, **{field: nm})
                for each in channels
                for nm in steps
            ]
    return channels


def _detectors(image: Any) -> list[Channel]:
    """A wavelength is given only where the settings account for exactly the stored channels."""
    root, count = image.xml_element, image.sizes.get("C", 1)
    scans = root.findall(f"{HARDWARE}//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    main = root.findall(f"{HARDWARE}/ATLConfocalSettingDefinition")
    if main or scans:
        shared = next(iter(main), Element("none"))
        scans = [scan for scan in scans if scan.get("IsEnabledForScanning") != "0"]
        found = [channel for scan in scans or main for channel in _detected(scan, shared)]
        unknown = Channel(mode="LaserScanningConfocalMicroscopy")
    else:
        cubes = root.findall(f"{HARDWARE}/ATLCameraSettingDefinition//WideFieldChannelInfo")
        found = list(map(_filmed, cubes))
        unknown = Channel()
    return found if len(found) == count else [unknown] * count


def _filmed(cube: Element) -> Channel:
    """Leica's methods are FLUO, TIRF, TL-BF, IL-DIC and so on."""
    method = cube.get("ContrastingMethodName", "")
    return Channel(
        cube.get("UserDefName") or cube.get("FluoCubeName"),
        positive(cube.get("EmissionWavelength")),
        "WideField" if method.startswith("FLUO") else "Other" if method else None,
        is_transmitted=method.startswith(("TL", "IL")),
    )


def _detected(scan: Element, shared: Element) -> Iterator[Channel]:
    """A detector's wavelength is taken as the middle of its band, and its laser as the nearest."""
    bands = {b.get("Channel"): b for each in (shared, scan) for b in each.iter("MultiBand")}
    lines = (line for line in scan.iter("LaserLineSetting") if positive(line.get("IntensityDev")))
    lasers = [nm for line in lines if (nm := positive(line.get("LaserLine")))]
    settings = shared.attrib | scan.attrib
    airy = positive(settings.get("PinholeAiry"))
    reckoned_for = positive(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    for detector in scan.findall(".//Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), Element("MultiBand"))
        low, high = positive(band.get("LeftWorld")), positive(band.get("RightWorld"))
        middle = round((low + high) / 2, 1) if low and high else None
        yield Channel(
            band.get("DyeName", "").removeprefix("Leica/") or detector.get("Name"),
            middle,
            "Other" if settings.get("IsSTEDActive") == "1" else "LaserScanningConfocalMicroscopy",
            max((nm for nm in lasers if low and nm <= low), default=None),
            airy * reckoned_for / middle if airy and reckoned_for and middle else airy,
            is_transmitted=detector.get("ScanType") == "TLD",
        )


LIF = Format(
    "LIF",
    reader(rb"\x70\0\0\0....\x2a....<\0", (".lif",), _opened),
    extra=("microscopy", "liffile"),
    streams_in=True,
    written_as=".ome.tif",
)
