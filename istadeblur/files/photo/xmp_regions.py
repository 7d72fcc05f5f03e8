"""Faces and other regions in XMP follow the pixels, and go when they are cropped away.

Each schema counts in the stored pixels, before any turn: the Metadata Working Group's (which
ACDSee copies), Microsoft's, IPTC's, and EXIF's subject area.
"""

import re
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from istadeblur.files.photo.placement import Pair, Placement

MARKS = rb"sType/Area#|/t/Region#|:rbX|:Subject(Area|Location)"
MICROSOFT = "/photo/1.2/t/Region#"
Fields = dict[str, Any]  # the node that holds each value, by its name without a prefix


def moved(xmp: bytes, placement: Placement) -> bytes:
    if placement.moves_nothing or not re.search(MARKS, xmp):
        return xmp
    try:
        document = minidom.parseString(xmp.strip(b"\0 \r\n"))
    except (ExpatError, LookupError, ValueError):  # then no other program finds its regions either
        return xmp
    for element in document.getElementsByTagName("*"):
        try:
            is_left = _move(element, placement)
        except (ArithmeticError, KeyError, ValueError):  # what it frames cannot be told
            is_left = False
        if not is_left:
            _remove(element)
    return "".join(node.toxml() for node in document.childNodes).encode()


def _move(element: Any, placement: Placement) -> bool:
    """Whether any of it is left."""
    name, fields = element.localName, _fields(element)
    if name in ("Area", "ALGArea", "DLYArea") and "x" in fields:
        return _area(fields, placement)
    if name == "RegionBoundary":
        return _boundary(element, fields, placement)
    if name in ("SubjectArea", "SubjectLocation"):
        items = [item.firstChild for item in _items(element) if item.firstChild]
        numbers = placement.subject([int(item.nodeValue or "") for item in items])
        for item, number in zip(items, numbers, strict=False):
            item.nodeValue = str(number)
        return bool(numbers)
    if name == "AppliedToDimensions" and {"w", "h"} <= fields.keys():
        fields["w"].nodeValue, fields["h"].nodeValue = map(str, placement.size)
    if name == "li" and MICROSOFT in _namespace(fields.get("Rectangle")):
        left, top, width, height = map(float, fields["Rectangle"].nodeValue.split(","))
        box = _cornered([left, top, width, height], placement, placement.stored, placement.size)
        fields["Rectangle"].nodeValue = ", ".join(map(_text, box))
        return bool(box)
    return True


def _area(fields: Fields, placement: Placement) -> bool:
    """A point, a circle or a rectangle about its centre. A diameter counts the shorter side."""
    old, new = _units(fields.get("unit"), placement)
    names = "xywh" if "w" in fields else "xy"
    numbers = [float(fields[name].nodeValue) * old[n % 2] for n, name in enumerate(names)]
    if not (box := placement.box(*[*numbers, 0, 0][:4])):
        return False
    for n, name in enumerate(names):
        fields[name].nodeValue = _text(box[n] / new[n % 2])
    if "d" in fields:
        _scale(fields["d"], placement.factor * min(old) / min(new))
    return True


def _boundary(element: Any, fields: Fields, placement: Placement) -> bool:
    """IPTC's rectangle from its corner, circle about its centre, or polygon."""
    old, new = _units(fields.get("rbUnit"), placement)
    if "rbW" in fields:
        nodes = [fields[name] for name in ("rbX", "rbY", "rbW", "rbH")]
        box = _cornered([float(node.nodeValue) for node in nodes], placement, old, new)
        for node, value in zip(nodes, box, strict=False):
            node.nodeValue = _text(value)
        return bool(box)
    if "rbRx" in fields:
        _scale(fields["rbRx"], placement.factor * old[0] / new[0])
    places = [(each["rbX"], each["rbY"]) for each in [*map(_fields, _items(element))] or [fields]]
    points = [(float(x.nodeValue) * old[0], float(y.nodeValue) * old[1]) for x, y in places]
    for nodes_of_point, point in zip(places, points, strict=True):
        for node, value, unit in zip(nodes_of_point, placement.inside(*point), new, strict=True):
            node.nodeValue = _text(value / unit)
    (left, right), (top, bottom) = ((min(axis), max(axis)) for axis in zip(*points, strict=True))
    return bool(placement.box((left + right) / 2, (top + bottom) / 2, right - left, bottom - top))


def _cornered(numbers: list[float], placement: Placement, old: Pair, new: Pair) -> list[float]:
    """A rectangle as its top left corner and its size. Empty if it was cropped away."""
    left, top, width, height = (value * old[n % 2] for n, value in enumerate(numbers))
    if not (box := placement.box(left + width / 2, top + height / 2, width, height)):
        return []
    x, y, width, height = box
    numbers = [x - width / 2, y - height / 2, width, height]
    return [value / new[n % 2] for n, value in enumerate(numbers)]


def _units(unit: Any, placement: Placement) -> tuple[Pair, Pair]:
    """In pixels, before and after."""
    if unit is not None and unit.nodeValue.strip() == "pixel":
        return (1, 1), (1, 1)
    return placement.stored, placement.size


def _fields(element: Any) -> Fields:
    """A structure's values are attributes or elements, of itself or of a Description in it."""
    fields = {
        each.localName: each for each in element.attributes.values() if each.prefix != "xmlns"
    }
    for child in element.childNodes:
        if child.localName == "Description" and child.prefix == "rdf":
            fields |= _fields(child)
        elif child.firstChild and child.firstChild.nodeType == child.TEXT_NODE:
            fields[child.localName] = child.firstChild
    return fields


def _namespace(node: Any) -> str:
    return "" if node is None else str(node.namespaceURI or node.parentNode.namespaceURI)


def _items(element: Any) -> list[Any]:
    return list(element.getElementsByTagNameNS("*", "li"))


def _scale(node: Any, factor: float) -> None:
    node.nodeValue = _text(float(node.nodeValue) * factor)


def _text(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _remove(element: Any) -> None:
    """With the item of the list that it belongs to, and so with the person's name."""
    item = element
    while item.localName != "li" and item.parentNode:
        item = item.parentNode
    item = item if item.localName == "li" else element
    if item.parentNode:
        item.parentNode.removeChild(item)
