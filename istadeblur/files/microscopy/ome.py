"""OME-XML. It is edited, not written anew, so the instrument and the annotations survive."""

import math
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from istadeblur.files.microscopy.units import microns
from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.samples import positive_pair

BLANK = (
    '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    '<Image ID="Image:0"><Pixels ID="Pixels:0"/></Image></OME>'
)
# From ImageJ's spelling.
TIME_UNITS = {"sec": "s", "s": "s", "ms": "ms", "msec": "ms", "min": "min", "h": "h", "hour": "h"}
TYPE_NAMES = {"float32": "float", "float64": "double"}


def with_ome(metadata: Metadata, xml: str) -> Metadata:
    """Add the XML and the voxel size that it states, unless it is broken."""
    try:
        pixels = _first_pixels(ElementTree.fromstring(xml))
        z, y, x = (
            float(pixels.get(f"PhysicalSize{axis}", 0))
            * microns(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "ZYX"
        )
    except (ElementTree.ParseError, ValueError):
        return metadata.leaving_out("damaged OME description")
    size, spacing = positive_pair(y, x), z if z > 0 else None
    return replace(metadata, ome=xml, pixel_size=size, slice_spacing=spacing, unit="µm")


def _first_pixels(root: Element) -> Element:
    pixels = root.find("{*}Image/{*}Pixels")
    if pixels is None:
        raise ValueError("no Pixels element")
    return pixels


def with_note(xml: str, line: str) -> str:
    """The line goes at the end of the first image's description, which every viewer shows."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[0]
    description = image.find("{*}Description")
    if description is None:
        description = Element(image.tag.removesuffix("Image") + "Description")
        earlier = "AcquisitionDate", "AcquiredDate", "ExperimenterRef"  # as the schema orders them
        image.insert(sum(child.tag.endswith(earlier) for child in image), description)
    description.text = f"{description.text or ''}\n{line}".lstrip()
    return ElementTree.tostring(root, "unicode")


def can_describe(picture: Picture) -> bool:
    return _has_plain_axes(picture.axes) or _has_folded_axes(picture)


def _has_plain_axes(axes: str) -> bool:
    return set(axes) <= set("TZC") and len(set(axes)) == len(axes)


def _has_folded_axes(picture: Picture) -> bool:
    """A lifetime, an angle or a tile is folded into T, Z or C, as an annotation says ("modulo")."""
    if not picture.metadata.ome or _has_plain_axes(picture.axes):
        return False
    root = ElementTree.fromstring(picture.metadata.ome)
    sizes = [_first_pixels(root).get(f"Size{axis}", "") for axis in "CZT"]
    count = math.prod(int(size) if size.isdecimal() else 0 for size in sizes)
    is_whole = count == picture.header.planes * picture.header.samples
    return is_whole and root.find(".//{*}Modulo") is not None


def loses_regions(metadata: Metadata) -> bool:
    """They are drawn in pixels."""
    root = ElementTree.fromstring(metadata.ome or BLANK)
    return metadata.is_resampled and root.find("{*}ROI") is not None


def _remove(root: Element, *names: str) -> None:
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag.rpartition("}")[2] not in names]


def describe(picture: Picture) -> bytes:
    """The XML for a picture that it `can_describe`."""
    metadata, header = picture.metadata, picture.header
    root = ElementTree.fromstring(metadata.ome or BLANK)
    root.attrib.pop("UUID", None)  # it names the old file
    for other in root.findall("{*}Image")[1:]:
        root.remove(other)
    pixels = _first_pixels(root)
    if not _has_folded_axes(picture):
        _remove(root, "Modulo")
        _set_axes(pixels, picture)
    # The planes lie in order in this file.
    stored = Element("TiffData", IFD="0", PlaneCount=str(header.planes))
    pixels[:] = [*pixels.findall("{*}Channel"), stored, *pixels.findall("{*}Plane")]
    if loses_regions(metadata):
        _remove(root, "ROI", "ROIRef")
    for stale in ("SignificantBits", "BigEndian"):
        pixels.attrib.pop(stale, None)
    pixels.attrib |= {
        "SizeX": str(header.width),
        "SizeY": str(header.height),
        "Type": TYPE_NAMES.get(header.dtype.name, header.dtype.name),
        "Interleaved": str(header.samples > 1).lower(),
    }
    _set_scale(pixels, metadata)
    # Readers look for a plain <OME>, where ElementTree would invent a prefix.
    namespace = root.tag.removesuffix("OME")
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace.strip("{}"))
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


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
