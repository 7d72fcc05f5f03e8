"""Whether a microscope's file says that it is deconvolved already."""

import re
from xml.etree import ElementTree

from istadeblur.files.picture import Metadata

# What each program appends to an image's name, or writes in its description.
_MARKS = {
    "Airyscan processing": r"airyscan[ _]processing|airyscan[ _]joint[ _]deconvolution",
    "Huygens": r"(?<![a-z])[cqg]mle(?![a-z])|deconvolved (with|by|in) huygens",
    "ZEN": r"-deconvolution( \(defaults\))?-\d+|deconvolved in zen",
    "Leica's Lightning or Thunder": r"_(lng|lvcc|svcc)(?![a-z])",
    "softWoRx": r"_d3d(?![a-z])",
    "another program": r"_decon(?![a-z])|(?<![a-z])deconvolved",
}
_DENIAL = re.compile(r"\b(not|non|never|be)[ _-](yet )?deconvolved", re.IGNORECASE)


def named_in(text: str) -> str:
    """The program that the text says has deconvolved it, or nothing."""
    text = _DENIAL.sub("", text)
    return next((name for name, mark in _MARKS.items() if re.search(mark, text, re.IGNORECASE)), "")


def of_image(image: ElementTree.Element) -> str:
    return named_in(f"{image.get('Name', '')}\n{image.findtext('{*}Description', '')}")


def deconvolved_by(metadata: Metadata) -> str:
    if metadata.ome:
        return of_image(ElementTree.fromstring(metadata.ome).findall("{*}Image")[0])
    return named_in((metadata.comment or b"").decode(errors="replace"))
