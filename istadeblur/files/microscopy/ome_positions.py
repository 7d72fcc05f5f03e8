"""OME has no axis for stage positions: each is an Image of its own, and they share one file."""

from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from istadeblur.files.microscopy import ome
from istadeblur.files.picture import Picture


def can_describe(picture: Picture) -> bool:
    return ome.can_describe(_one_position(picture))


def describe(picture: Picture, *, is_in_tiff: bool = True) -> bytes:
    """The XML for a picture that it `can_describe`."""
    one = _one_position(picture)
    if one is picture and is_in_tiff:
        return ome.describe(picture)
    root = ElementTree.fromstring(ome.describe(one))
    images = root.findall("{*}Image")
    if one is not picture:
        own = ElementTree.fromstring(picture.metadata.ome or "").findall("{*}Image")
        others = [_image(own[n % len(own)], one) for n in range(1, picture.pixels.shape[0])]
        place = list(root).index(images[0]) + 1
        root[place:place] = others
        images += others
    for number, image in enumerate(images):
        [pixels] = image.findall("{*}Pixels")
        if number:
            image.set("ID", f"Image:{number}")
            pixels.set("ID", f"Pixels:{number}")
            for index, channel in enumerate(pixels.findall("{*}Channel")):
                channel.set("ID", f"Channel:{number}:{index}")
        [stored] = pixels.findall("{*}TiffData")
        stored.set("IFD", str(number * one.header.planes))
        if not is_in_tiff:
            stored.tag, stored.attrib = "MetadataOnly", {}
    namespace = root.tag.removesuffix("OME")
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace.strip("{}"))
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def _one_position(picture: Picture) -> Picture:
    """Without the memory for its pixels. A picture that has no positions is given back."""
    if not (picture.axes.startswith("P") and picture.metadata.ome) or ome.can_describe(picture):
        return picture
    pixels = np.broadcast_to(picture.pixels.dtype.type(0), picture.pixels.shape[1:])
    return replace(picture, pixels=pixels, axes=picture.axes[1:])


def _image(own: Element, one: Picture) -> Element:
    """`own`, made true of the pixels."""
    alone = ElementTree.fromstring(ome.BLANK)
    alone[:] = [own]
    metadata = replace(one.metadata, ome=ElementTree.tostring(alone, "unicode"))
    described = ElementTree.fromstring(ome.describe(replace(one, metadata=metadata)))
    return described.findall("{*}Image")[0]
