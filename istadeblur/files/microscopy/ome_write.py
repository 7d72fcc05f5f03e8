"""The OME-XML of a result: the input's, made true of the new pixels. Each series is an Image."""

import copy
import math
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from istadeblur.files.microscopy import ome
from istadeblur.files.microscopy.units import microns
from istadeblur.files.picture import Metadata, Picture

# From ImageJ's spelling.
TIME_UNITS = {"sec": "s", "s": "s", "ms": "ms", "msec": "ms", "min": "min", "h": "h", "hour": "h"}
TYPE_NAMES = {"float32": "float", "float64": "double"}


def can_describe(picture: Picture) -> bool:
    ones = map(_one_position, picture.parts)
    return all(_has_plain_axes(one.axes) or _has_folded_axes(one) for one in ones)


def loses_regions(metadata: Metadata) -> bool:
    """They are drawn in pixels."""
    root = ElementTree.fromstring(metadata.ome or ome.BLANK)
    return metadata.is_resampled and root.find("{*}ROI") is not None


def describe(picture: Picture, *, is_in_tiff: bool = True) -> bytes:
    """For a picture that it `can_describe`. In a TIFF, the planes of its parts lie in order."""
    roots = [ElementTree.fromstring(part.metadata.ome or ome.BLANK) for part in picture.parts]
    images, first_page = [], 0
    for part, own in zip(picture.parts, roots, strict=True):
        one = _one_position(part)
        count, stated = part.header.planes // one.header.planes, own.findall("{*}Image")
        if len(stated) != count:  # --axes has renamed them
            stated = [copy.deepcopy(stated[0]) for _ in range(count)]
        if not (is_folded := _has_folded_axes(one)):
            ome.remove(own, "Modulo")
        for number, image in zip(part.series_numbers(count), stated, strict=True):
            data = Element("TiffData", IFD=str(first_page), PlaneCount=str(one.header.planes))
            _set_pixels(image, one, data if is_in_tiff else Element("MetadataOnly"), is_folded)
            images.append((number, image))
            first_page += one.header.planes
    root = _merged(roots, [image for _, image in sorted(images, key=lambda pair: pair[0])])
    root.attrib.pop("UUID", None)  # it names the old file
    if loses_regions(picture.metadata):
        ome.remove(root, "ROI")
    _drop_dangling_references(root)
    return ome.serialised(root)


def _has_plain_axes(axes: str) -> bool:
    return set(axes) <= set("TZC") and len(set(axes)) == len(axes)


def _has_folded_axes(picture: Picture) -> bool:
    """A lifetime, an angle or a tile is folded into T, Z or C, as an annotation says ("modulo")."""
    if not picture.metadata.ome or _has_plain_axes(picture.axes):
        return False
    root = ElementTree.fromstring(picture.metadata.ome)
    sizes = [ome.first_pixels(root).get(f"Size{axis}", "") for axis in "CZT"]
    count = math.prod(int(size) if size.isdecimal() else 0 for size in sizes)
    is_whole = count == picture.header.planes * picture.header.samples
    return is_whole and root.find(".//{*}Modulo") is not None


def _one_position(picture: Picture) -> Picture:
    """Without the memory for its pixels. A picture that has no positions is given back."""
    if not (picture.axes.startswith("P") and picture.metadata.ome) or _has_folded_axes(picture):
        return picture
    pixels = np.broadcast_to(picture.pixels.dtype.type(0), picture.pixels.shape[1:])
    return replace(picture, pixels=pixels, axes=picture.axes[1:])


def _merged(roots: list[Element], images: list[Element]) -> Element:
    """The first root with these images, and the instruments and annotations of all."""
    root, known = roots[0], {each.get("ID") for each in roots[0].findall("*")}
    known |= {each.get("ID") for each in root.findall("{*}StructuredAnnotations/*")}
    instruments = []
    for other in roots[1:]:
        instruments += [e for e in other.findall("{*}Instrument") if e.get("ID") not in known]
        notes = [e for e in other.findall("{*}StructuredAnnotations/*") if e.get("ID") not in known]
        known |= {each.get("ID") for each in instruments + notes}
        if notes and root.find("{*}StructuredAnnotations") is None:
            root.append(Element("StructuredAnnotations"))
        for holder in root.findall("{*}StructuredAnnotations"):
            holder.extend(notes)
    place = list(root).index(root.findall("{*}Image")[0])
    later = [child for child in root[place:] if ome.name_of(child) != "Image"]
    root[place:] = [*instruments, *images, *later]
    # IDs stay as they are, since a plate refers to them, unless some are repeated.
    for name, path in {"Image": ".", "Pixels": "{*}Pixels", "Channel": "*/{*}Channel"}.items():
        elements = [element for image in images for element in image.findall(path)]
        if len({element.get("ID") for element in elements}) < len(elements):
            for number, element in enumerate(elements):
                element.set("ID", f"{name}:{number}")
    return root


def _drop_dangling_references(root: Element) -> None:
    """To series that were left out, and any that the input had."""

    def dangles(element: Element) -> bool:
        if ome.name_of(element) == "WellSample":
            return element.find("{*}ImageRef") is None
        is_reference = ome.name_of(element).endswith("Ref") and "ID" in element.attrib
        return is_reference and element.get("ID") not in known

    foreign = {inner for value in root.findall(".//{*}Value") for inner in value.iter()}
    for _ in ("ImageRef", "WellSample", "WellSampleRef"):  # the loss of each strands the next
        own = [each for each in root.iter() if each not in foreign]
        known = {each.get("ID") for each in own if not ome.name_of(each).endswith("Ref")}
        for parent in own:
            parent[:] = [child for child in parent if not dangles(child)]


def _set_pixels(image: Element, one: Picture, data: Element, is_folded: bool) -> None:
    [pixels], header = image.findall("{*}Pixels"), one.header
    if not is_folded:
        _set_axes(pixels, one)
    pixels[:] = [*pixels.findall("{*}Channel"), data, *pixels.findall("{*}Plane")]
    for stale in ("SignificantBits", "BigEndian"):
        pixels.attrib.pop(stale, None)
    pixels.attrib |= {
        "SizeX": str(header.width),
        "SizeY": str(header.height),
        "Type": TYPE_NAMES.get(header.dtype.name, header.dtype.name),
        "Interleaved": str(header.samples > 1).lower(),
    }
    _set_scale(pixels, one.metadata)


def _set_scale(pixels: Element, metadata: Metadata) -> None:
    """In the units that the XML already has; µm is the default."""
    sizes = (metadata.slice_spacing, *(metadata.pixel_size or (None, None)))
    for axis, size in zip("ZYX", sizes, strict=True):
        name = f"PhysicalSize{axis}"
        unit = microns(pixels.get(f"{name}Unit", "µm"))
        if size and unit and microns(metadata.unit):
            pixels.set(name, f"{size * microns(metadata.unit) / unit:.15g}")
        elif name in pixels.attrib and axis != "Z":
            pixels.set(name, str(float(pixels.attrib[name]) / metadata.factor))
    imagej = metadata.imagej or {}
    if "finterval" in imagej and (time_unit := TIME_UNITS.get(imagej.get("tunit", "sec"))):
        pixels.attrib |= {"TimeIncrement": str(imagej["finterval"]), "TimeIncrementUnit": time_unit}


def _set_axes(pixels: Element, picture: Picture) -> None:
    """The notes on each plane stay if the axes have."""
    header, axes = picture.header, picture.axes
    lengths = dict.fromkeys("CZT", 1) | dict(zip(axes, picture.pixels.shape, strict=False))
    sizes = {f"Size{a}": str(n * header.samples if a == "C" else n) for a, n in lengths.items()}
    channels, planes = pixels.findall("{*}Channel"), pixels.findall("{*}Plane")
    if any(pixels.get(name) != size for name, size in sizes.items()):
        planes = []
    if len(channels) != lengths["C"]:
        channels = [Element("Channel", ID=f"Channel:0:{n}") for n in range(lengths["C"])]
    for channel in channels:
        channel.set("SamplesPerPixel", str(header.samples))
    pixels[:] = [*channels, *planes]
    absent = "".join(axis for axis in "CZT" if axis not in axes)
    pixels.attrib |= sizes | {"DimensionOrder": "XY" + absent + axes[::-1]}
