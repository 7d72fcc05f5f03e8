"""Zeiss's CZI, through the optional czifile. Read only. A scene's tiles are pasted together."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from istadeblur.errors import InputError
from istadeblur.files.microscopy.acquisition import Acquisition, Piece, described, reader
from istadeblur.files.microscopy.czi_blocks import SCENE, Block, read_blocks
from istadeblur.files.microscopy.ome_new import Channel, Objective, Position, new_ome, positive
from istadeblur.files.picture import Format, Metadata

# Zeiss took these names from OME.
MODES = ("WideField", "LaserScanningConfocalMicroscopy", "SpinningDiskConfocal")


@contextmanager
def _opened(path: Path) -> Iterator[Acquisition]:
    import czifile

    with path.open("rb") as handle, czifile.CziFile(handle) as file:
        blocks = read_blocks(file)
        if any(block.is_elsewhere for block in blocks):
            raise InputError(f"{path} is one of a set of CZI files; save the set as one file.")
        if len({(block.colours, block.dtype.kind) for block in blocks}) > 1:
            raise InputError(f"{path} mixes kinds of pixel; export each channel by itself.")
        used = {
            axis: sorted({n for block in blocks for n in block.along(axis)})
            for axis in dict.fromkeys(axis for block in blocks for axis in block.spans)
            if axis not in ("Y", "X")
        }
        planes = {axis: len(numbers) for axis, numbers in used.items()}
        ranks = {axis: {n: rank for rank, n in enumerate(used[axis])} for axis in used}
        corners, height, width = _lay_out(blocks)

        def pieces() -> Iterator[Piece]:
            for block in blocks:
                values, where = block.read(), dict[str, int | slice]()
                for axis, start in zip("YX", corners[block.along(SCENE)[0]], strict=True):
                    where[axis] = slice(
                        block.spans[axis].start - start, block.spans[axis].stop - start
                    )
                for place in np.ndindex(values.shape[:-3]):
                    steps = dict(zip(block.spans, place, strict=False))
                    plane = {a: ranks[a][block.along(a)[steps.get(a, 0)]] for a in planes}
                    yield where | plane, values[place]

        whole = sum((len(b.spans["Y"]), len(b.spans["X"])) == (height, width) for b in blocks)
        yield Acquisition(
            planes,
            height,
            width,
            blocks[0].colours,
            np.result_type(*{block.dtype for block in blocks}),
            pieces(),
            lambda: _describe(file, planes, used),
            has_gaps=whole < math.prod(planes.values()),
        )


def _lay_out(blocks: list[Block]) -> tuple[dict[int, list[int]], int, int]:
    """Each scene's top and left on the stage, and the height and width that hold any scene."""
    scenes: dict[int, list[tuple[int, ...]]] = {}
    for block in blocks:
        rows, columns = block.spans["Y"], block.spans["X"]
        sides = rows.start, columns.start, rows.stop, columns.stop
        scenes.setdefault(block.along(SCENE)[0], []).append(sides)
    corners = {scene: np.min(sides, 0)[:2].tolist() for scene, sides in scenes.items()}
    sizes = [np.max(sides, 0)[2:] - corners[scene] for scene, sides in scenes.items()]
    height, width = np.max(sizes, 0).tolist()
    return corners, height, width


def _describe(file: Any, planes: dict[str, int], used: dict[str, list[int]]) -> Metadata:
    xml = file.metadata() or ""
    root = ElementTree.fromstring(xml or "<none/>")
    image = "Metadata/Information/Image"
    voxel = {
        each.get("Id", ""): 1e6 * metres
        for each in root.findall("Metadata/Scaling/Items/Distance")
        if (metres := positive(each.findtext("Value")))
    }
    channels = [_channel(each) for each in root.findall(f"{image}/Dimensions/Channels/Channel")]
    scenes = {}
    for each in root.findall(f"{image}/Dimensions/S/Scenes/Scene"):
        centre = map(float, filter(None, each.findtext("CenterPosition", "").split(",")))
        scenes[each.get("Index")] = Position(
            each.get("Name"), dict(zip("XY", centre, strict=False))
        )
    positions = [scenes.get(str(number), Position()) for number in used.get(SCENE, [0])]
    # Views, phases and the like are positions too, and each takes the name of its scene.
    others = [axis for axis in planes if axis not in ("T", "C", "Z")]
    positions = [
        positions[dict(zip(others, place, strict=True)).get(SCENE, 0)]
        for place in np.ndindex(*(planes[axis] for axis in others))
    ]
    interval = positive(root.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment"))
    seconds = _time_stamps(file) or [interval * n for n in used.get("T", []) if interval]
    channels = [channels[n] for n in used.get("C", [0]) if n < len(channels)]
    return described(new_ome(planes, voxel, channels, positions, seconds, _objective(root), xml))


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
