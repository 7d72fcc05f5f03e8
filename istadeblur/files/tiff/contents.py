"""Which series a TIFF holds, and what OME says of each."""

from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tifffile import TiffFile, TiffPageSeries, tiffcomment

from istadeblur.files.microscopy import ome
from istadeblur.files.microscopy.ome_set import keep_own_planes


class Contents(NamedTuple):
    tiff: TiffFile
    series: list[TiffPageSeries]  # without thumbnails
    ome: Element | None = None  # with an Image for each series
    is_whole: bool = True  # it holds all the planes that OME describes


def read_contents(file: BinaryIO, path: Path) -> Contents:
    tiff = _open(file)
    if tiff.is_ome:
        return _by_ome(file, path, tiff.pages.first.description)
    if tiff.is_shaped and len(tiff.series) > 1 and len({each.shape for each in tiff.series}) == 1:
        tiff = _open(file, is_shaped=False)  # a stack that was written page by page
    return _by_pages(tiff)


def _open(file: BinaryIO, **flags: Any) -> TiffFile:
    file.seek(0)
    return TiffFile(file, _multifile=False, is_mmstack=False, is_ndtiff=False, **flags)


def _by_pages(tiff: TiffFile) -> Contents:
    if not tiff.series:
        raise ValueError("no pages")
    found = [each for each in tiff.series if not each.keyframe.is_reduced] or tiff.series[:1]
    if found[1:] and found[0].kind == "generic":  # tifffile sorts these pages by their shape
        pages = [page for each in found for page in each if page is not None]
        if pages != (in_order := sorted(pages, key=lambda page: page.index)):
            found = [TiffPageSeries([page], parent=tiff, kind="generic") for page in in_order]
    return Contents(tiff, found)


def _by_ome(file: BinaryIO, path: Path, xml: str) -> Contents:
    """Micro-Manager adds a description for ImageJ, which is true of the set and not of a file."""
    flags = {"is_imagej": False, "is_shaped": False}
    try:
        root = ElementTree.fromstring(xml)
        uuid, tiff = root.get("UUID"), _open(file, **flags)
        for pointer in root.findall("{*}BinaryOnly"):
            root = _companion(path.with_name(Path(pointer.attrib["MetadataFile"]).name))
        images = root.findall("{*}Image")
        stored = [n for n, each in enumerate(images) if each.find("*/{*}TiffData") is not None]
        if _has_images(tiff, len(stored)) and all(None not in each for each in tiff.series):
            return Contents(tiff, list(tiff.series), ome.with_images(root, stored))
        is_whole = keep_own_planes(root, path.name, uuid, len(tiff.pages))
        tiff = _open(file, omexml=ome.serialised(root).decode(), **flags)
        if _has_images(tiff, len(root.findall("{*}Image"))):
            return Contents(tiff, list(tiff.series), root, is_whole)
    except (ElementTree.ParseError, KeyError, OSError, ValueError):
        pass  # the pages can be read without it
    return _by_pages(_open(file, is_ome=False, **flags))._replace(is_whole=False)


def _has_images(tiff: TiffFile, count: int) -> bool:
    return [each.kind for each in tiff.series] == ["ome"] * count


def _companion(path: Path) -> Element:
    if not path.is_file():
        raise FileNotFoundError(path)
    text = path.read_bytes() if path.suffix.lower() == ".ome" else tiffcomment(path)
    return ElementTree.fromstring(text or "")
