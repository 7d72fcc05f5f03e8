"""Leica's LIF, through the optional liffile. Read only.

A LIF is a project that holds any number of images. Those that were taken like its largest one
are read together, as positions.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from istadeblur.errors import InputError
from istadeblur.files.microscopy.acquisition import Acquisition, Piece, described, reader
from istadeblur.files.microscopy.ome_new import Channel, Objective, Position, new_ome, positive
from istadeblur.files.picture import Format, Metadata

SERIES = "series"
HARDWARE = "Data/Image/Attachment[@Name='HardwareSetting']"
IMMERSIONS = {"DRY": "Air", "OIL": "Oil", "WATER": "Water", "GLYC": "Glycerol", "IMM": "Multi"}
MOST_NAMED = 5


@contextmanager
def _opened(path: Path) -> Iterator[Acquisition]:
    import liffile

    with path.open("rb") as handle, liffile.LifFile(handle) as file:
        pictures = [e for e in file.images if not e.is_flim and {"Y", "X"} <= e.sizes.keys()]
        if not pictures:
            raise InputError(f"{path} holds no image with X and Y axes; export one as TIFF.")
        largest = max(pictures, key=lambda image: image.nbytes)
        alike = [image for image in pictures if _settings(image) == _settings(largest)]
        sizes = dict(largest.sizes)
        height, width, colours = (sizes.pop(axis, 1) for axis in "YXS")
        if colours not in (1, 3):
            raise InputError(f"{path} has {colours} samples to a pixel; export it as TIFF.")
        planes = {SERIES: len(alike)} | sizes
        others = [image.path for image in file.images if image not in alike]
        names = ", ".join(others[:MOST_NAMED]) + " and more" * (len(others) > MOST_NAMED)
        warning = (
            f"{path} also holds images that were not taken like {largest.path} ({names}); "
            "they are left out, so export each by itself."
        )
        yield Acquisition(
            planes,
            height,
            width,
            colours,
            largest.dtype,
            (piece for number, image in enumerate(alike) for piece in _pieces(image, number)),
            lambda: _describe(alike, planes),
            warnings=(warning,) * bool(others),
        )


def _settings(image: Any) -> tuple[Any, ...]:
    """What images must share for one PSF to serve them."""
    voxel = {axis: f"{side:.4g}" for axis, side in _voxel(image).items()}
    return image.sizes, image.dtype, voxel, _objective(image), _channels(image)


def _pieces(image: Any, number: int) -> Iterator[Piece]:
    frame = [axis for axis in "YXS" if axis in image.sizes]
    planes = {axis: length for axis, length in image.sizes.items() if axis not in frame}
    whole = None
    # liffile reads a single frame only where its rows lie together, without padding.
    if list(image.frames.frame_dims) != frame or image.memory_block.size != image.nbytes:
        whole = image.asarray().transpose([image.dims.index(axis) for axis in (*planes, *frame)])
    for place in np.ndindex(*planes.values()):
        where = dict(zip(planes, place, strict=True))
        values = image.frame(**where) if whole is None else whole[place]
        yield {SERIES: number, **where}, np.atleast_3d(values)


def _voxel(image: Any) -> dict[str, float]:
    """A stack may run downward."""
    along = {axis: image.coords[axis] for axis in "XYZ" if axis in image.coords}
    return {axis: 1e6 * float(np.ptp(at)) / (len(at) - 1) for axis, at in along.items()}


def _describe(images: list[Any], planes: dict[str, int]) -> Metadata:
    first = images[0]
    each = math.prod(n for axis, n in planes.items() if axis not in (SERIES, "T", "C", "Z"))
    positions = []
    for image in images:
        tiles = image.xml_element.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
        for tile in tiles if len(tiles) == each else [Element("Tile")] * each:
            stage = {a: 1e6 * float(at) for a in "XYZ" if (at := tile.get(f"Pos{a}"))}
            positions.append(Position(image.path, stage))
    seconds = first.coords["T"].tolist() if "T" in first.coords else []
    original = "".join(ElementTree.tostring(image.xml_element, "unicode") for image in images)
    facts = _voxel(first), _channels(first), positions, seconds, _objective(first), original
    return described(new_ome(planes, *facts))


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
