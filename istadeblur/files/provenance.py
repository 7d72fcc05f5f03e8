"""The command that made a file, in the formats whose users look for it; and knowing it again."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from istadeblur.files.fits import image as fits
from istadeblur.files.formats import format_for
from istadeblur.files.ledger import Ledger
from istadeblur.files.microscopy import ome
from istadeblur.files.microscopy.processing import OURSELVES, deconvolved_by
from istadeblur.files.picture import Picture
from istadeblur.files.tiff import TIFF


def without_folders(text: str, paths: Iterable[str | Path]) -> str:
    """For what goes into a file: that is passed on, and a folder may bear a patient's name."""
    spellings = {os.fspath(each) for path in paths for each in (path, Path(path))}
    for spelling in sorted(filter(os.path.dirname, spellings), key=len, reverse=True):
        text = text.replace(spelling, os.path.basename(os.path.abspath(spelling)))
    return text


def with_restorer(picture: Picture, source: Path) -> Picture:
    """Most formats hold no command, but the ledger knows our unchanged results in any."""
    is_ours = Ledger().holds(source, "restored")

    def marked(part: Picture) -> Picture:
        stated = part.deconvolved_by or deconvolved_by(part.metadata)
        return replace(part, deconvolved_by=stated or (OURSELVES if is_ours else ""))

    return replace(marked(picture), others=tuple(map(marked, picture.others)))


def with_command(picture: Picture, command: str, destination: Path) -> Picture:
    kind, metadata = format_for(destination), picture.metadata
    line = "".join(letter if letter.isprintable() else "?" for letter in command)
    if kind is fits.FITS:
        metadata = replace(metadata, fits=fits.with_history(picture, line))
    elif metadata.ome or (kind is TIFF and ".ome." in destination.name.lower()):
        metadata = replace(metadata, ome=ome.with_note(metadata.ome or ome.BLANK, line))
    return replace(picture, metadata=metadata)
