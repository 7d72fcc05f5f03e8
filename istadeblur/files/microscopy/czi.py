"""Zeiss's CZI, through the optional czifile. Read only. A scene's tiles are pasted together."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from istadeblur.errors import InputError
from istadeblur.files.microscopy.acquisition import Acquisition, Piece, Series, described, reader
from istadeblur.files.microscopy.czi_blocks import Block, read_blocks
from istadeblur.files.microscopy.ome_new import Channel, Objective, Position, new_ome, positive
from istadeblur.files.picture import Format, Metadata

# Zeiss took these names from OME.
MODES = ("WideField", "LaserScanningConfocalMicroscopy", "SpinningDiskConfocal")
IMAGE = "Metadata/Information/Image"


class _View(NamedTuple):
    """The blocks of one scene, view and phase that have one kind of pixel."""

    place: dict[str, int]  # along each axis but T, C, Z, Y and X
    blocks: list[Block]
    used: dict[str, list[int]]  # along T, C and Z


@contextmanager
def _opened(path: Path) -> Iterator[Acquisition]:
    import czifile

    with path.open("rb") as handle, czifile.CziFile(handle) as file:
        blocks = read_blocks(file)
        if any(block.is_elsewhere for block in blocks):
            raise InputError(f"{path} is one of a set of CZI files; save the set as one file.")
        xml, views = file.metadata() or "", _views(blocks)
        root = ElementTree.fromstring(xml or "<none/>")
        series = [_series(view, _position(root, view, 0).name or "") for view in views]
        yield Acquisition(series, partial(_describe, file, xml, views))


def _views(blocks: list[Block]) -> list[_View]:
    axes = list(dict.fromkeys(axis for block in blocks for axis in block.spans))
    others = sorted((axis for axis in axes if axis not in "TCZYX"), key=lambda axis: axis != "S")
    found: dict[tuple[Any, ...], list[Block]] = {}
    for block in blocks:
        for place in itertools.product(*map(block.along, others)):
            found.setdefault((place, block.zoom, block.colours, block.dtype.kind), []).append(block)
    views = []
    for (place, *_), own in found.items():
        used = {a: sorted({n for b in own for n in b.along(a)}) for a in axes if a in "TCZ"}
        if "Z" in used:  # planes must stay evenly spaced
            used["Z"] = list(range(used["Z"][0], used["Z"][-1] + 1))
        views.append(_View(dict(zip(others, place, strict=True)), own, used))
    return sorted(views, key=lambda view: ([*view.place.values()], view.used.get("C")))


def _series(view: _View, name: str) -> Series:
    blocks, planes = view.blocks, {axis: len(numbers) for axis, numbers in view.used.items()}
    ranks = {axis: {n: rank for rank, n in enumerate(used)} for axis, used in view.used.items()}
    corner = {axis: min(block.spans[axis].start for block in blocks) for axis in "YX"}
    height, width = (max(b.spans[axis].stop for b in blocks) - corner[axis] for axis in "YX")

    def pieces() -> Iterator[Piece]:
        for block in blocks:
            values, spans, window = block.read(), block.spans, dict[str, int | slice]()
            for axis, start in corner.items():
                window[axis] = slice(spans[axis].start - start, spans[axis].stop - start)
            for steps in np.ndindex(values.shape[:-3]):
                at = {axis: spans[axis][n] for axis, n in zip(spans, steps, strict=False)}
                if all(at.get(axis, 0) == n for axis, n in view.place.items()):
                    yield window | {a: ranks[a][at.get(a, 0)] for a in planes}, values[steps]

    whole = sum(
        math.prod(len(block.along(axis)) for axis in planes)
        for block in blocks
        if (len(block.spans["Y"]), len(block.spans["X"])) == (height, width)
    )
    dtype, first = np.result_type(*{block.dtype for block in blocks}), blocks[0]
    settings, has_gaps = (first.zoom, view.used), whole < math.prod(planes.values())
    return Series((name,), planes, height, width, first.colours, dtype, pieces, settings, has_gaps)


def _position(root: ElementTree.Element, view: _View, number: int) -> Position:
    """Views, phases and the like take the name of their scene."""
    scene = root.find(f"{IMAGE}/Dimensions/S/Scenes/Scene[@Index='{view.place.get('S', 0)}']")
    if scene is None:
        return Position(number)
    centre = map(float, filter(None, scene.findtext("CenterPosition", "").split(",")))
    return Position(number, scene.get("Name"), dict(zip("XY", centre, strict=False)))


def _describe(file: Any, xml: str, views: list[_View], numbers: list[int]) -> Metadata:
    root, first = ElementTree.fromstring(xml or "<none/>"), views[numbers[0]]
    voxel = {
        axis: 1e6 * metres / (1 if axis == "Z" else first.blocks[0].zoom)
        for each in root.findall("Metadata/Scaling/Items/Distance")
        if (metres := positive(each.findtext("Value"))) and (axis := each.get("Id"))
    }
    stated = [_channel(each) for each in root.findall(f"{IMAGE}/Dimensions/Channels/Channel")]
    # A file that was cut from another may keep its channels' old numbers.
    stored = sorted({n for view in views for n in view.used.get("C", [0])})
    known = dict(
        zip(stored, stated, strict=True) if len(stored) == len(stated) else enumerate(stated)
    )
    channels = [known.get(n, Channel()) for n in first.used.get("C", [0])]
    interval = positive(root.findtext(f"{IMAGE}/Dimensions/T/Positions/Interval/Increment"))
    times, stamps = first.used.get("T", []), _time_stamps(file)
    seconds = [interval * n for n in times if interval]
    if times and times[-1] < len(stamps):
        seconds = [stamps[n] for n in times]
    facts: dict[str, Any] = {"seconds": seconds, "description": _history(root)}
    positions = [_position(root, views[n], n)._replace(**facts) for n in numbers]
    planes = {axis: len(used) for axis, used in first.used.items()}
    return described(new_ome(planes, voxel, channels, positions, _objective(root), xml))


def _history(root: ElementTree.Element) -> str:
    """ZEN lists what it has done to the pixels, and also appends that to the title."""
    steps = " ".join(each.tag for each in root.findall("Metadata/Information/Processing/*"))
    lines = [root.findtext("Metadata/Information/Document/Title", "")]
    if "Airyscan" in steps:
        lines.append("Airyscan Processing")
    if "Deconvolution" in steps:
        lines.append("Deconvolved in ZEN")
    return "\n".join(filter(None, lines))


def _channel(stated: ElementTree.Element) -> Channel:
    mode, contrast = stated.findtext("AcquisitionMode"), stated.findtext("ContrastMethod")
    band = [positive(nm) for nm in stated.findtext("DetectionWavelength/Ranges", "").split("-")]
    middle = round((band[0] + band[1]) / 2, 1) if len(band) == 2 and band[0] and band[1] else None
    return Channel(
        stated.get("Name"),
        positive(stated.findtext("EmissionWavelength")) or middle,
        mode if mode in (None, *MODES) else "Other",
        positive(stated.findtext("ExcitationWavelength")),
        positive(stated.findtext("PinholeSizeAiry")),
        stated.findtext("IlluminationType") == "Transmitted"
        or contrast not in (None, "Fluorescence", "MultiPhotonFluorescence", "Other"),
    )


def _time_stamps(file: Any) -> list[float]:
    stamps = (each for each in file.attachments() if each.attachment_entry.name == "TimeStamps")
    return next(([float(second) for second in each.data()] for each in stamps), [])


def _objective(root: ElementTree.Element) -> Objective:
    settings = "Metadata/Information/Image/ObjectiveSettings"
    fitted = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    named = [each.get("Id") for each in root.findall(f"{settings}/ObjectiveRef")]
    fitted = [each for each in fitted if each.get("Id") in named] or fitted
    if len(fitted) != 1:
        return Objective()
    lens = fitted[0]
    index = root.findtext(f"{settings}/RefractiveIndex") or lens.findtext(
        "ImmersionRefractiveIndex"
    )
    aperture = positive(lens.findtext("LensNA"))
    return Objective(lens.get("Name"), aperture, lens.findtext("Immersion"), positive(index))


CZI = Format(
    "CZI",
    reader(b"ZISRAWFILE", (".czi",), _opened),
    extra=("microscopy", "czifile"),
    streams_in=True,
    written_as=".ome.tif",
)
