"""Name every output before any work, and refuse a plan that would lose a file."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from istadeblur.cli.options import Outputs
from istadeblur.cli.ownership import ASIDE, is_ours, is_tagged
from istadeblur.errors import InputError, UsageError
from istadeblur.files.atomic import check_replaceable, is_protected, is_store, is_written
from istadeblur.files.formats import format_for, is_named_as_picture
from istadeblur.files.ledger import Ledger, record
from istadeblur.settings.group import flag_of

_SIDE_FILES = ("csv", "save_psf", "save_mask", "plot", "report")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_SIDE_SUFFIXES = {"plot": FIGURE_SUFFIXES, "report": (".html", ".htm")}


@dataclass(frozen=True)
class Job:
    source: str  # as typed
    output: Path
    sides: dict[str, Path]  # the other files, by the option that names them
    role: str  # of the output, in the ledger
    guessed: frozenset[Path]  # nobody typed these names, so only files of ours there are replaced
    default_csv: bool = False  # nobody named the history, so a stranger's file there is spared

    @property
    def written(self) -> list[Path]:
        return [self.output, *self.sides.values()]

    def role_of(self, path: Path) -> str:
        return self.role if path == self.output else ASIDE


def name_job(source: str, outputs: Outputs, tag: str, suffix: str, *, with_csv: bool) -> Job:
    """The default name is STEM_tag + suffix, beside the source or in the folder given by -o."""
    stem = Path(source).stem
    base, inner = os.path.splitext(stem)  # a stem may be empty
    if inner.lower() == ".ome" and suffix.lower().endswith((".tif", ".tiff", ".zarr")):
        default = f"{base}_{tag}{inner}{suffix.removeprefix('.ome')}"
    else:
        default = f"{base if inner.lower() == suffix else stem}_{tag}{suffix}"

    def place(template: str, name: str) -> Path:
        path = _reachable(Path(os.path.expanduser(template.replace("{name}", stem))))
        is_folder = template.endswith(("/", os.sep)) or os.path.isdir(path)
        is_folder = is_folder and not _is_a_store_by_name(path)
        if "{name}" in template and not is_folder:
            guessed.add(path)
        return _reachable(path / name) if is_folder else path

    guessed: set[Path] = set()
    output = place(outputs.output, default) if outputs.output else Path(source).parent / default
    names = {
        "csv": f"{output.stem}.csv",
        "save_psf": f"{stem}_psf.csv",
        "save_mask": f"{stem}_mask.png",
        "plot": f"{output.stem}_plot.png",
        "report": f"{output.stem}.html",
    }
    sides = {
        key: place(given, names[key]) for key in _SIDE_FILES if (given := getattr(outputs, key))
    }
    for key, allowed in _SIDE_SUFFIXES.items():
        if key in sides:
            check_ending(sides[key], allowed, flag_of(key))
    if outputs.csv and outputs.no_csv:
        raise UsageError("--csv and --no-csv contradict each other; give only one.")
    job = Job(source, output, sides, tag.removeprefix("crop_"), frozenset(guessed))
    if not with_csv or outputs.csv or outputs.no_csv:
        return job
    return replace(job, sides={"csv": output.with_suffix(".csv"), **sides}, default_csv=True)


def _is_a_store_by_name(path: Path) -> bool:
    kind = format_for(path)
    return kind is not None and kind.is_folder


def _reachable(path: Path) -> Path:
    """A write to missing/../a.png replaces a.png, so every check must be able to see that file."""
    folder = os.path.realpath(path.parent)
    is_hidden = os.path.isdir(folder) and not os.path.isdir(path.parent)
    return Path(folder, path.name) if is_hidden else path


def check_ending(path: Path, allowed: tuple[str, ...], flag: str) -> None:
    if path.suffix.lower() not in allowed:
        raise UsageError(f"{flag} cannot write {path}; end its name with {' or '.join(allowed)}.")


def plan_batch(
    typed: list[str], tag: str, name: Callable[[str], Job], given: Iterable[Any]
) -> tuple[list[Job], int]:
    """The jobs, and how many files in folders were passed over as our own outputs.

    `given` are the values of options that may name files to read.
    """
    kept = [path for path in given if isinstance(path, str) and os.path.lexists(path)]
    sources: dict[str, tuple[str, bool]] = {}
    for entry in typed:
        # Path's own tests raise on an overlong name.
        is_folder = os.path.isdir(entry) and not is_store(Path(entry))
        for source in _pictures_in(entry) if is_folder else [entry]:
            if not (is_folder and _identity(source) in map(_identity, kept)):
                sources.setdefault(os.path.abspath(source), (source, is_folder))
    if not sources:
        raise InputError(f"{typed[0]} holds no pictures; name a folder that does, or a file.")
    named = [(name(source), is_listed) for source, is_listed in sources.values()]
    ledger = Ledger()
    results = {
        _identity(job.output)
        for job, _ in named
        if _identity(job.output) != _identity(job.source) and is_ours(job.output, tag, ledger)
    }

    def is_earlier(path: Path) -> bool:
        return is_tagged(path, tag) or _identity(path) in results or is_ours(path, ASIDE, ledger)

    jobs = _part_histories(
        [job for job, is_listed in named if not (is_listed and is_earlier(Path(job.source)))]
    )
    check_nothing_is_lost(jobs, [*kept, *(job.source for job in jobs)])
    return jobs, len(named) - len(jobs)


def _pictures_in(folder: str) -> list[str]:
    try:
        paths = sorted(Path(folder).iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}).") from None
    return [
        str(path)
        for path in paths
        if not path.name.startswith(".")
        and (is_store(path) or not path.is_dir())
        and is_named_as_picture(path)
    ]


def _part_histories(jobs: list[Job]) -> list[Job]:
    """a.jpg and a.png would share a CSV, so theirs keep the picture's extension."""
    counts = Counter(_identity(job.sides["csv"]) for job in jobs if job.default_csv)
    return [
        replace(job, sides={**job.sides, "csv": Path(f"{job.output}.csv")})
        if job.default_csv and counts[_identity(job.sides["csv"])] > 1
        else job
        for job in jobs
    ]


def check_nothing_is_lost(jobs: list[Job], read: Iterable[Any]) -> None:
    names = [path for path in read if isinstance(path, str)]
    inputs = set(map(_identity, names))
    holders = {_identity(folder) for name in names for folder in _stores_above(name)}
    writers: dict[object, Job] = {}
    for job in jobs:
        for path in job.written:
            identity = _identity(path)
            if identity in inputs and not (job.default_csv and path == job.sides["csv"]):
                raise UsageError(f"{path} is an input and is never overwritten; write elsewhere.")
            is_inside = not inputs.isdisjoint(map(_identity, _stores_above(path)))
            if is_inside or identity in holders:  # a store is a folder, and is replaced whole
                raise UsageError(f"{path} holds or lies in an input; write elsewhere.")
            if writers.get(identity) is job:
                raise UsageError(f"{path} is named for two outputs; give each its own name.")
            if other := writers.get(identity):
                is_alike = path in job.guessed or Path(other.source).stem == Path(job.source).stem
                advice = "rename one of them" if is_alike else "put {name} in the path"
                raise UsageError(
                    f"{other.source} and {job.source} would both write {path}; "
                    f"{advice}, or run them apart with different outputs."
                )
            writers[identity] = job


def _stores_above(path: str | Path) -> list[Path]:
    return [folder for folder in Path(os.path.realpath(path)).parents if is_store(folder)]


def check_writable(job: Job, ledger: Ledger) -> None:
    """Fail before the work, not after it."""
    for path in job.written:
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not (folder.is_dir() and os.access(folder, os.W_OK)) and not path.is_char_device():
            raise InputError(f"{path} cannot be written in {folder}; choose another place.")
        if _is_a_store_by_name(path):
            check_replaceable(path)
        if not is_written(path) or (job.default_csv and path == job.sides["csv"]):
            continue
        if is_protected(path):
            raise InputError(f"{path} is write-protected; allow writing to it, or write elsewhere.")
        if path in job.guessed and not is_ours(path, job.role_of(path), ledger):
            raise InputError(
                f"{path} exists and is not known as an output of ours, so it is left alone; "
                "delete it, or write elsewhere."
            )


def note_written(job: Job) -> None:
    """So that a later run may replace these files, and takes no figure or PSF for an input."""
    for path in job.written:
        role = job.role_of(path)
        if path in job.guessed or (role == ASIDE and is_named_as_picture(path)):
            record(path, role)


def _identity(path: str | Path) -> object:
    """The same for two names of one file, through links and a disk that ignores case."""
    resolved = os.path.realpath(path)  # as a write resolves it: past folders that are missing
    try:
        status = os.stat(resolved)
    except OSError:
        return os.path.normcase(resolved)
    return status.st_dev, status.st_ino
