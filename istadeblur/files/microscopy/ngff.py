"""The attributes by which a Zarr group is an image (OME-NGFF, versions 0.1 to 0.5)."""

import math
from typing import Any

Attributes = dict[str, Any]

OME_XML = "OME/METADATA.ome.xml"
LETTERS = {"time": "T", "channel": "C"}
MICRONS = {"angstrom": 1e-4, "picometer": 1e-6, "nanometer": 1e-3, "micrometer": 1.0}
MICRONS |= {"micron": 1.0, "millimeter": 1e3, "centimeter": 1e4, "meter": 1e6}
SECONDS = {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}


def own_part(attributes: Attributes) -> Attributes:
    """Version 0.5 keeps its keys under one of its own."""
    part: Attributes = attributes.get("ome", attributes)
    return part


def axes_of(multiscale: Attributes) -> list[Attributes]:
    """Before 0.4 an axis is just a name, and before 0.3 there are always five."""
    axes = multiscale.get("axes", "tczyx")
    return [new_axis(axis.upper()) if isinstance(axis, str) else axis for axis in axes]


def new_axis(letter: str, unit: str | None = None) -> Attributes:
    kind = {"T": "time", "C": "channel"}.get(letter, "space")
    return {"name": letter.lower(), "type": kind} | ({"unit": unit} if unit else {})


def letters_of(multiscale: Attributes) -> str:
    """The axes of space come last, whatever their names; an axis of no known type is a channel."""
    axes = axes_of(multiscale)
    kinds = [axis.get("type") or new_axis(axis["name"].upper())["type"] for axis in axes]
    space = kinds.count("space")
    letters = "".join(LETTERS.get(kind, "C") for kind in kinds[:-space]) + "ZYX"[-space:]
    if space < 2 or len(set(letters)) != len(axes):
        raise ValueError("its axes are not time, channel and two or three of space")
    return letters


def transform(owner: Attributes, kind: str, count: int) -> list[float]:
    """The scale or the translation of a level, or of all levels."""
    stated = (each.get(kind) for each in owner.get("coordinateTransformations", ()))
    return list(next(filter(None, stated), [float(kind == "scale")] * count))


def steps_of(multiscale: Attributes) -> dict[str, tuple[float, str]]:
    """Between neighbours along each axis of the largest level, with the unit."""
    axes = axes_of(multiscale)
    scales = [
        transform(each, "scale", len(axes)) for each in (multiscale, multiscale["datasets"][0])
    ]
    return {
        letter: (abs(math.prod(factors)), axis.get("unit", ""))
        for letter, axis, *factors in zip(letters_of(multiscale), axes, *scales, strict=True)
    }
