"""The attributes by which a Zarr group is an image (OME-NGFF, versions 0.1 to 0.6)."""

import copy
import json
import math
import re
from typing import Any

Attributes = dict[str, Any]

NEWEST = 0, 6
OME_XML = "OME/METADATA.ome.xml"
LETTERS = {"time": "T", "channel": "C"}
MICRONS = {"angstrom": 1e-4, "picometer": 1e-6, "nanometer": 1e-3, "micrometer": 1.0}
MICRONS |= {"micron": 1.0, "millimeter": 1e3, "centimeter": 1e4, "meter": 1e6}
SECONDS = {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}


def own_part(attributes: Attributes) -> Attributes:
    """From version 0.5 on, it keeps its keys under one of its own."""
    part: Attributes = attributes.get("ome", attributes)
    return part


def like(image: Attributes, part: Attributes) -> Attributes:
    """The attributes of a group in the same store as that image."""
    return {"ome": {"version": image["ome"].get("version")} | part} if "ome" in image else part


def version_of(part: Attributes) -> tuple[int, ...]:
    stated = part.get("version") or part["multiscales"][0].get("version", "0.4")
    return tuple(map(int, re.findall(r"\d+", str(stated))[:2]))


def axes_of(multiscale: Attributes) -> list[Attributes]:
    """Before 0.3 there are always five, and in 0.3 each is just a name."""
    axes = multiscale.get("axes", "tczyx")
    if "coordinateSystems" in multiscale:
        axes = _own_system(multiscale)["axes"]
    return [new_axis(axis.upper()) if isinstance(axis, str) else axis for axis in axes]


def _own_system(multiscale: Attributes) -> Attributes:
    """Version 0.6 has several coordinate systems, and the levels lead to one of them."""
    output = multiscale["datasets"][0]["coordinateTransformations"][0]["output"]
    name = output["name"] if isinstance(output, dict) else output
    systems: list[Attributes] = multiscale["coordinateSystems"]
    return {each["name"]: each for each in systems}[name]


def new_axis(letter: str, unit: str | None = None) -> Attributes:
    kind = {"T": "time", "C": "channel"}.get(letter, "space")
    return {"name": letter.lower(), "type": kind} | ({"unit": unit} if unit else {})


def letters_of(multiscale: Attributes) -> str:
    """Space goes by its names, or else by its order. An axis of no known type is a channel."""
    axes = axes_of(multiscale)
    kinds = [axis.get("type") or new_axis(axis["name"].upper())["type"] for axis in axes]
    space = [axis["name"].upper() for axis, k in zip(axes, kinds, strict=True) if k == "space"]
    usual = list("ZYX"[-len(space) :])
    names = iter(space if sorted(space) == sorted(usual) else usual)
    letters = "".join(next(names, "Z") if k == "space" else LETTERS.get(k, "C") for k in kinds)
    if len(space) < 2 or len(set(letters)) != len(axes):
        raise ValueError("its axes are not time, channel and two or three of space")
    return letters


def transform(owner: Attributes, kind: str, count: int) -> list[float]:
    """The scale or the translation of a level, or of all levels."""
    moves = owner.get("coordinateTransformations", ())
    moves = [step for move in moves for step in move.get("transformations", [move])]
    if any(move["type"] != "identity" and move["type"] not in move for move in moves):
        raise ValueError("its scale is not stated in numbers")
    stated = (each.get(kind) for each in moves)
    return list(next(filter(None, stated), [float(kind == "scale")] * count))


def steps_of(multiscale: Attributes) -> dict[str, tuple[float, str]]:
    """Between neighbours along each axis of the largest level, with the unit."""
    axes, owners = axes_of(multiscale), [multiscale["datasets"][0]]
    if "coordinateSystems" not in multiscale:  # from 0.6 on, its own lead to other systems
        owners.append(multiscale)
    scales = [transform(each, "scale", len(axes)) for each in owners]
    return {
        letter: (abs(math.prod(factors)), axis.get("unit", ""))
        for letter, axis, *factors in zip(letters_of(multiscale), axes, *scales, strict=True)
    }


def level(multiscale: Attributes, path: str, scale: list[float], shift: list[float]) -> Attributes:
    """An entry for its datasets, in its own version's form."""
    moves: list[Attributes] = [{"type": "scale", "scale": scale}]
    if any(shift):
        moves.append({"type": "translation", "translation": shift})
    if "coordinateSystems" in multiscale:
        old = multiscale["datasets"][0]["coordinateTransformations"][0]
        move = {"type": "sequence", "transformations": moves} if moves[1:] else moves[0]
        source = path if isinstance(old.get("input"), str) else {"path": path}
        moves = [move | {"input": source, "output": old["output"]}]
    return {"path": path, "coordinateTransformations": moves}


def in_order(multiscale: Attributes) -> Attributes:
    """With time, channel and space in the order that 0.4 requires, and just the largest level."""
    letters, axes, new = letters_of(multiscale), axes_of(multiscale), copy.deepcopy(multiscale)
    order = [letters.index(letter) for letter in "TCZYX" if letter in letters]

    def moved(owner: Attributes) -> Attributes:
        stated = (transform(owner, kind, len(axes)) for kind in ("scale", "translation"))
        return level(multiscale, "0", *([values[n] for n in order] for values in stated))

    new["datasets"] = [moved(multiscale["datasets"][0])]
    own = new.pop("coordinateTransformations", [])
    if "coordinateSystems" in new:
        _own_system(new)["axes"] = [axes[n] for n in order]
        # Those to other systems hold unless the axes have moved, or they need another array.
        own = [each for each in own if order == sorted(order) and '"path"' not in json.dumps(each)]
    else:
        new["axes"] = [axes[n] for n in order]
        own = own and moved(multiscale)["coordinateTransformations"]
    if new.get("version", "0.4") < "0.4":
        new["version"] = "0.4"
    return new | {"coordinateTransformations": own} if own else new
