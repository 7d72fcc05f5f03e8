"""Whether a file says that it is deconvolved already."""

import re
from xml.etree import ElementTree

from istadeblur.files.picture import Metadata

OURSELVES = "istadeblur"
# What each program appends to an image's name, or writes in its description or its history.
_MARKS = {
    OURSELVES: r"(?m)^istadeblur restore ",
    "Airyscan processing": r"airyscan[ _]processing|airyscan[ _]joint[ _]deconvolution",
    "Huygens": r"(?<![a-z])[cqg]mle(?![a-z])|deconvolved (with|by|in) huygens",
    "ZEN": r"-deconvolution( \(defaults\))?-\d+|deconvolved in zen",
    "Leica's Lightning or Thunder": r"_(lng|lvcc|svcc)(?![a-z])",
    "softWoRx": r"_d3d(?![a-z])",
    "BlurXTerminator": r"blurxterminator",
    "another program": r"(?m)_decon(?![a-z])|(?<![a-z])deconvolved|^deconvolution$",
}
_DENIAL = re.compile(r"\b(not|non|never|be)[ _-](yet )?deconvolved", re.IGNORECASE)


def named_in(text: str) -> str:
    """The program that the text says has deconvolved it, or nothing."""
    text = _DENIAL.sub("", text)
    return next((name for name, mark in _MARKS.items() if re.search(mark, text, re.IGNORECASE)), "")


def of_image(image: ElementTree.Element) -> str:
    return named_in(f"{image.get('Name', '')}\n{image.findtext('{*}Description', '')}")


def deconvolved_by(metadata: Metadata) -> str:
    if metadata.fits:
        cards = re.findall(".{80}", metadata.fits.decode(errors="replace"))
        return named_in("\n".join(c[8:].strip() for c in cards if c.startswith("HISTORY")))
    if metadata.ome:
        return of_image(ElementTree.fromstring(metadata.ome).findall("{*}Image")[0])
    return named_in((metadata.comment or b"").decode(errors="replace"))
