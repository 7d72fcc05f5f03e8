"""OME-XML for a file that has none, from what its own metadata says."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
IMMERSIONS = ("Oil", "Water", "WaterDipping", "Air", "Multi", "Glycerol")
AIRY_UNITS = "PinholeAiryUnits"  # the key of an annotation, since OME has no such attribute


class Channel(NamedTuple):
    name: str | None = None
    emission: float | None = None  # nm
    mode: str | None = None  # one of OME's AcquisitionModes
    excitation: float | None = None
    pinhole: float | None = None  # Airy units
    is_transmitted: bool = False


class Objective(NamedTuple):
    model: str | None = None
    aperture: float | None = None
    immersion: str | None = None  # the medium that it is made for
    refraction: float | None = None  # the index of the medium that was used


class Position(NamedTuple):
    number: int  # among the file's series
    name: str | None = None
    stage: Mapping[str, float] = {}  # X, Y and Z, in micrometres
    seconds: Sequence[float] = ()  # of each T
    description: str = ""


def positive(text: str | float | None) -> float | None:
    """Vendors write nothing, 0 or -1 for what they do not know."""
    try:
        number = float(text or "")
    except ValueError:
        return None
    return number if 0 < number < math.inf else None


def new_ome(
    planes: Mapping[str, int],
    voxel: Mapping[str, float | None],
    channels: Sequence[Channel],
    positions: Sequence[Position],
    objective: Objective = Objective(),  # noqa: B008
    original: str = "",
) -> str:
    """One Image for each position. `voxel` is in micrometres.

    The vendor's `original` metadata goes along whole, as an annotation.
    """
    root = Element("OME", xmlns=NAMESPACE)
    first = positions[0].number  # so that the IDs of a file's several parts differ
    instrument_id, objective_id = f"Instrument:{first}", f"Objective:{first}"
    if any(objective):
        immersion = objective.immersion if objective.immersion in IMMERSIONS else None
        lens = {"Model": objective.model, "LensNA": objective.aperture, "Immersion": immersion}
        _add(_add(root, "Instrument", ID=instrument_id), "Objective", ID=objective_id, **lens)
    sizes = {f"Size{axis}": planes.get(axis, 1) for axis in "ZCT"}
    scale = {f"PhysicalSize{axis}": voxel.get(axis) for axis in "XYZ"}
    for position in positions:
        number = position.number
        seconds = position.seconds if 1 < len(position.seconds) == sizes["SizeT"] else ()
        interval = (seconds[-1] - seconds[0]) / (len(seconds) - 1) if seconds else None
        image = _add(root, "Image", ID=f"Image:{number}", Name=position.name)
        if position.description:
            _add(image, "Description").text = position.description
        if any(objective):
            _add(image, "InstrumentRef", ID=instrument_id)
            _add(image, "ObjectiveSettings", ID=objective_id, RefractiveIndex=objective.refraction)
        if position.stage:
            units = {f"{axis}Unit": "µm" for axis in position.stage}
            _add(image, "StageLabel", Name=position.name or str(number), **position.stage, **units)
        pixels = _add(
            image, "Pixels", ID=f"Pixels:{number}", **sizes, **scale, TimeIncrement=interval
        )
        for index, channel in enumerate(channels):
            light = {
                "Name": channel.name,
                "EmissionWavelength": channel.emission,
                "ExcitationWavelength": channel.excitation,
                "AcquisitionMode": channel.mode,
                "IlluminationType": "Transmitted" if channel.is_transmitted else None,
            }
            element = _add(pixels, "Channel", ID=f"Channel:{number}:{index}", **light)
            if channel.pinhole:
                _add(element, "AnnotationRef", ID=f"Annotation:Pinhole:{first}:{index}")
        for index, second in enumerate(seconds):
            _add(pixels, "Plane", TheZ=0, TheC=0, TheT=index, DeltaT=second - seconds[0])
    notes = Element("StructuredAnnotations")
    for index, channel in enumerate(channels):
        if channel.pinhole:
            note = _add(notes, "MapAnnotation", ID=f"Annotation:Pinhole:{first}:{index}")
            _add(_add(note, "Value"), "M", K=AIRY_UNITS).text = f"{channel.pinhole:.4g}"
    if original:
        key = f"Annotation:Original:{zlib.crc32(original.encode()):x}"  # parts may share it
        _add(_add(notes, "CommentAnnotation", ID=key), "Value").text = original
    if len(notes):
        root.append(notes)
    return ElementTree.tostring(root, "unicode")


def _add(parent: Element, tag: str, /, **attributes: object) -> Element:
    stated = {
        name: f"{value:.12g}" if isinstance(value, float) else str(value)
        for name, value in attributes.items()
        if value is not None
    }
    return SubElement(parent, tag, stated)
