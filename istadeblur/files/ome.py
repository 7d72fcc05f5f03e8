"""OME-XML. It is edited, not written anew, so the instrument and the annotations survive."""

from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from istadeblur.files.picture import Metadata, Picture
from istadeblur.files.samples import positive_pair
from istadeblur.files.units import microns

BLANK = (
    '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    '<Image ID="Image:0"><Pixels ID="Pixels:0"/></Image></OME>'
)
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
        return metadata
    size, spacing = positive_pair(y, x), z if z > 0 else None
    return replace(metadata, ome=xml, pixel_size=size, slice_spacing=spacing, unit="µm")


def _first_pixels(root: Element) -> Element:
    pixels = root.find("{*}Image/{*}Pixels")
    if pixels is None:
        raise ValueError("no Pixels element")
    return pixels


def describe(picture: Picture) -> bytes:
    """The XML for a picture whose axes are among T, Z and C."""
    metadata, header = picture.metadata, picture.header
    root = ElementTree.fromstring(metadata.ome or BLANK)
    root.attrib.pop("UUID", None)  # it names the old file
    for other in root.findall("{*}Image")[1:]:
        root.remove(other)
    pixels = _first_pixels(root)
    _place_planes(pixels, picture)
    for stale in ("SignificantBits", "BigEndian"):
        pixels.attrib.pop(stale, None)
    pixels.attrib |= {
        "SizeX": str(header.width),
        "SizeY": str(header.height),
        "Type": TYPE_NAMES.get(header.dtype.name, header.dtype.name),
        "Interleaved": str(header.samples > 1).lower(),
    }
    sizes = (metadata.slice_spacing, *(metadata.pixel_size or (None, None)))
    for axis, size in zip("ZYX", sizes, strict=True):
        if size and microns(metadata.unit):
            pixels.set(f"PhysicalSize{axis}", str(size * microns(metadata.unit)))
            pixels.attrib.pop(f"PhysicalSize{axis}Unit", None)  # µm is the default
    # Readers look for a plain <OME>, where ElementTree would invent a prefix.
    namespace = root.tag.removesuffix("OME")
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace.strip("{}"))
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def _place_planes(pixels: Element, picture: Picture) -> None:
    """Say that the planes lie in order in this file. Their notes stay if the axes have."""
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
    pixels[:] = [*channels, Element("TiffData", IFD="0", PlaneCount=str(header.planes)), *planes]
    absent = "".join(axis for axis in "CZT" if axis not in axes)
    pixels.attrib |= sizes | {"DimensionOrder": "XY" + absent + axes[::-1]}
