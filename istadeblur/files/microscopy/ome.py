"""OME-XML. It is edited, not written anew, so the instrument and the annotations survive."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from istadeblur.files.microscopy.units import microns
from istadeblur.files.picture import Metadata
from istadeblur.files.samples import positive_pair

BLANK = (
    '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    '<Image ID="Image:0"><Pixels ID="Pixels:0"/></Image></OME>'
)


def with_ome(metadata: Metadata, xml: str) -> Metadata:
    """Add the XML and the voxel size that it states, unless it is broken."""
    try:
        pixels = first_pixels(ElementTree.fromstring(xml))
        z, y, x = (
            float(pixels.get(f"PhysicalSize{axis}", 0))
            * microns(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "ZYX"
        )
    except (ElementTree.ParseError, ValueError):
        return metadata.leaving_out("damaged OME description")
    size, spacing = positive_pair(y, x), z if z > 0 else None
    return replace(metadata, ome=xml, pixel_size=size, slice_spacing=spacing, unit="µm")


def first_pixels(root: Element) -> Element:
    pixels = root.find("{*}Image/{*}Pixels")
    if pixels is None:
        raise ValueError("no Pixels element")
    return pixels


def name_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def remove(root: Element, name: str) -> None:
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if name_of(child) != name]


def serialised(root: Element) -> bytes:
    """Readers look for a plain <OME>, where ElementTree would invent a prefix. Changes `root`."""
    if namespace := root.tag.removesuffix("OME"):
        for element in root.iter():
            element.tag = element.tag.removeprefix(namespace)
        root.set("xmlns", namespace.strip("{}"))
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def with_note(xml: str, line: str) -> str:
    """The line goes at the end of each image's description, which every viewer shows."""
    root = ElementTree.fromstring(xml)
    for image in root.findall("{*}Image"):
        description = image.find("{*}Description")
        if description is None:
            description = Element(image.tag.removesuffix("Image") + "Description")
            earlier = "AcquisitionDate", "AcquiredDate", "ExperimenterRef"  # in the schema's order
            image.insert(sum(child.tag.endswith(earlier) for child in image), description)
        description.text = f"{description.text or ''}\n{line}".lstrip()
    return ElementTree.tostring(root, "unicode")


def with_images(root: Element, numbers: Sequence[int]) -> Element:
    """A new root with copies of just these images. It shares its other children."""
    images, new = root.findall("{*}Image"), Element(root.tag, root.attrib)
    place = list(root).index(images[0])
    later = [child for child in root[place:] if name_of(child) != "Image"]
    new[:] = [*root[:place], *(copy.deepcopy(images[number]) for number in numbers), *later]
    return new


def wells(root: Element) -> dict[str | None, tuple[int, int, int]]:
    """The row, the column and the field of each image of a plate, by its ID."""
    return {
        reference.get("ID"): (int(well.get("Row", 0)), int(well.get("Column", 0)), field)
        for well in root.findall("{*}Plate/{*}Well")
        for field, reference in enumerate(well.findall("{*}WellSample/{*}ImageRef"))
    }


def image_names(root: Element) -> list[tuple[str, ...]]:
    """Each image's own, and that of its well, such as B2."""
    labels = {key: f"{chr(65 + row)}{column + 1}" for key, (row, column, _) in wells(root).items()}
    images = root.findall("{*}Image")
    return [(each.get("Name", ""), labels.get(each.get("ID"), "")) for each in images]


def length(pixels: Element, axis: str) -> int:
    """In planes. SizeC counts samples, of which a colour plane has three."""
    samples = [int(each.get("SamplesPerPixel", 1)) for each in pixels.findall("{*}Channel")]
    return int(pixels.attrib[f"Size{axis}"]) // (max([1, *samples]) if axis == "C" else 1)


def shrink(pixels: Element, kept: Mapping[str, Sequence[int]]) -> None:
    """To these places along T, C and Z."""
    channels, planes = pixels.findall("{*}Channel"), pixels.findall("{*}Plane")
    for axis, places in kept.items():
        if len(places) >= (old := length(pixels, axis)):
            continue
        pixels.set(f"Size{axis}", str(int(pixels.attrib[f"Size{axis}"]) // old * len(places)))
        ranks = {str(place): str(rank) for rank, place in enumerate(places)}
        planes = [plane for plane in planes if plane.get(f"The{axis}") in ranks]
        for plane in planes:
            plane.set(f"The{axis}", ranks[plane.attrib[f"The{axis}"]])
        if axis == "C" and len(channels) == old:
            channels = [channels[place] for place in places]
    others = [child for child in pixels if name_of(child) not in ("Channel", "Plane")]
    pixels[:] = [*channels, *others, *planes]
