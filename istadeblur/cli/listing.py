"""The pictures that the typed files and folders stand for."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from istadeblur.errors import InputError
from istadeblur.files.atomic import is_store
from istadeblur.files.formats import is_named_as_picture

_DEEPER = "Subfolders with pictures were passed over; --recursive takes them too."


class Source(NamedTuple):
    path: str
    subfolder: Path | None = None  # within the folder that was typed; None if this was typed


class Listing(NamedTuple):
    sources: list[Source]
    notes: list[str]


def list_inputs(typed: list[str], is_recursive: bool, output: str | None = None) -> Listing:
    """That the `output` folder is passed over needs no note."""
    sources: dict[str, Source] = {}
    notes, seen = list[str](), set[str]()
    if output and not is_recursive:
        seen.add(os.path.realpath(output.partition("{name}")[0]))
    for entry in typed:
        # Path's own tests raise on an overlong name.
        if not os.path.isdir(entry) or is_store(Path(entry)):
            sources.setdefault(os.path.abspath(entry), Source(entry))
            continue
        for path in _pictures_in(Path(entry), seen, notes if is_recursive else []):
            subfolder = path.parent.relative_to(entry)
            if subfolder.parts and not is_recursive:
                notes[:] = [_DEEPER]
                break
            sources.setdefault(os.path.abspath(path), Source(str(path), subfolder))
    if not sources:
        advice = "name a folder that does, or a file"
        advice = "--recursive takes those in its subfolders" if _DEEPER in notes else advice
        raise InputError(f"{typed[0]} holds no pictures; {advice}.")
    return Listing(list(sources.values()), notes)


def _pictures_in(folder: Path, seen: set[str], notes: list[str]) -> Iterator[Path]:
    """Its own come first. A link that leads back to a folder is not followed."""
    seen.add(os.path.realpath(folder))
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}).") from None
    folders = dict.fromkeys(path for path in paths if os.path.isdir(path) and not is_store(path))
    yield from (path for path in paths if path not in folders and is_named_as_picture(path))
    for inner in folders:
        if os.path.realpath(inner) not in seen:
            try:
                yield from _pictures_in(inner, seen, notes)
            except InputError as error:
                notes.append(str(error))
