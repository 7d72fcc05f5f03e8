"""Name every output before any work, and refuse a plan that would lose a file."""

import os
import re
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from istadeblur.cli.listing import Source, list_inputs
from istadeblur.cli.options import Outputs
from istadeblur.errors import UsageError
from istadeblur.files.atomic import is_store
from istadeblur.files.formats import format_for
from istadeblur.files.ledger import Ledger
from istadeblur.files.tables.history_csv import is_history
from istadeblur.settings.group import flag_of
from istadeblur.specs import PsfSpec

ASIDE = "aside"  # the role of a figure, a PSF or a mask; a result's role is its command's tag
_FIGURE = re.compile(r".*_(restored|inpainted|upscaled)_plot")
_SIDE_FILES = ("csv", "save_psf", "save_mask", "plot", "report")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_SIDE_SUFFIXES = {"plot": FIGURE_SUFFIXES, "report": (".html", ".htm")}


@dataclass
class Job:
    source: str  # as typed
    output: Path
    sides: dict[str, Path]  # the other files, by the option that names them
    role: str  # of the output, in the ledger
    typed: set[Path]  # out in full, rather than made from a folder or a pattern
    overwrite: bool
    default_csv: bool = False  # nobody asked for the history
    wider: Path | None = None  # takes the output's place, if the result needs floats that it lacks
    copy: Path | None = None  # takes its place, if the input needs nothing
    inputs: set[object] = field(default_factory=set)  # the identities of all that the batch reads
    warnings: list[str] = field(default_factory=list)
    claimed: dict[Path, object] = field(default_factory=dict)  # what stood there before the write

    @property
    def written(self) -> list[Path]:
        return [self.output, *self.sides.values()]

    def role_of(self, path: Path) -> str:
        return self.role if path == self.output else ASIDE

    def is_default_csv(self, path: Path) -> bool:
        return self.default_csv and path == self.sides["csv"]

    def is_input(self, path: Path) -> bool:
        return _identity(path) in self.inputs

    def drop_history(self, cause: str) -> None:
        del self.sides["csv"]
        self.default_csv = False
        self.warnings.append(f"No history is written. {cause}")


def name_job(listed: Source, outputs: Outputs, tag: str, suffix: str, *, with_csv: bool) -> Job:
    """The default name is STEM_tag + suffix, beside the source or in the folder given by -o."""
    source, subfolder, stem = listed.path, listed.subfolder or Path(), Path(listed.path).stem
    base, inner = os.path.splitext(stem)  # a stem may be empty
    if inner.lower() == ".ome" and suffix.lower().endswith((".tif", ".tiff", ".zarr")):
        default = f"{base}_{tag}{inner}{suffix.removeprefix('.ome')}"
    else:
        default = f"{base if inner.lower() == suffix else stem}_{tag}{suffix}"

    def place(template: str, name: str) -> Path:
        fixed, mark, rest = os.path.expanduser(template).partition("{name}")
        if mark:  # subfolders are mirrored above the first name that differs between inputs
            fixed = os.path.join(os.path.dirname(fixed), subfolder, os.path.basename(fixed))
        path = _reachable(Path(fixed + (mark + rest).replace("{name}", stem)))
        is_folder = template.endswith(("/", os.sep)) or os.path.isdir(path)
        is_folder = is_folder and not _is_a_store_by_name(path)
        if not mark and not is_folder:
            typed.add(path)
        return _reachable(path / ("" if mark else subfolder) / name) if is_folder else path

    typed: set[Path] = set()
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
    default_csv = with_csv and not outputs.csv and not outputs.no_csv
    if default_csv:
        sides = {"csv": output.with_suffix(".csv"), **sides}
    job = Job(
        source, output, sides, tag.removeprefix("crop_"), typed, outputs.overwrite, default_csv
    )
    if output.name == default and output not in typed:
        job.wider = output.with_suffix(".tif")
        job.copy = output.with_name(default.removesuffix(suffix) + own_suffix(source))
    return job


def own_suffix(source: str) -> str:
    suffixes = Path(source).suffixes
    return "".join(suffixes[-2:] if source.lower().endswith(".gz") else suffixes[-1:])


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


def files_named(*values: Any) -> list[str]:
    """Of the values of options, those that name a file to read."""
    names = (value.path if isinstance(value, PsfSpec) else value for value in values)
    return [name for name in names if isinstance(name, str) and os.path.lexists(name)]


class Batch(NamedTuple):
    jobs: list[Job]
    passed_over: int = 0  # files in folders, as our own outputs
    notes: Sequence[str] = ()


def plan_batch(
    typed: list[str], asked: Outputs, tag: str, name: Callable[[Source], Job], kept: list[str]
) -> Batch:
    """`kept` are the other files that are read."""
    sources, notes = list_inputs(typed, asked.recursive, asked.output)
    others = set(map(_identity, kept))
    named = [
        (name(source), source.subfolder is not None)
        for source in sources
        if source.subfolder is None or _identity(source.path) not in others
    ]
    ledger = Ledger()
    outputs = {
        _identity(job.output) for job, _ in named if _identity(job.output) != _identity(job.source)
    }

    def is_earlier(path: Path) -> bool:
        """Passing a file over loses nothing, so here a name or a history is proof enough."""
        if _is_tagged(path, tag) or _FIGURE.fullmatch(path.stem) or ledger.holds(path, ASIDE):
            return True
        if _identity(path) in outputs or _is_tagged(Path(path.stem), tag):
            return ledger.holds(path, tag) or _has_a_history(path)
        return _is_tagged(path, "compare") and _has_a_history(path)

    jobs = [job for job, is_listed in named if not (is_listed and is_earlier(Path(job.source)))]
    _part_names(jobs)
    check_nothing_is_lost(jobs, [*kept, *(job.source for job in jobs)])
    return Batch(jobs, len(named) - len(jobs), notes)


def _is_tagged(path: Path, tag: str) -> bool:
    return path.stem.removesuffix(".ome").endswith(f"_{tag}")


def _has_a_history(path: Path) -> bool:
    return is_history(path.with_suffix(".csv")) or is_history(Path(f"{path}.csv"))


def _part_names(jobs: list[Job]) -> None:
    """a.jpg and a.png would share a CSV or a TIFF, so theirs keep the picture's extension."""
    counts = Counter(_folded(job.output.with_suffix("")) for job in jobs)
    for job in jobs:
        if counts[_folded(job.output.with_suffix(""))] > 1:
            job.wider = job.wider and Path(f"{job.output}.tif")
            if job.default_csv:
                job.sides["csv"] = Path(f"{job.output}.csv")


def check_nothing_is_lost(jobs: list[Job], names: list[str]) -> None:
    """`names` are all the files that are read."""
    inputs = set(map(_identity, names))
    holders = {_identity(folder) for name in names for folder in _stores_above(name)}
    writers: dict[object, Job] = {}
    spellings = Counter(_folded(path) for job in jobs for path in job.written)
    for job in jobs:
        job.inputs = inputs
        for path in job.written:
            identity = _identity(path)
            if identity in inputs and not job.is_default_csv(path):
                raise UsageError(f"{path} is an input and is never overwritten; write elsewhere.")
            is_inside = not inputs.isdisjoint(map(_identity, _stores_above(path)))
            if is_inside or identity in holders:  # a store is a folder, and is replaced whole
                raise UsageError(f"{path} holds or lies in an input; write elsewhere.")
            if spellings[_folded(path)] > 1 and _ignores_case(nearest_folder(path)):
                identity = _folded(path)
            if writers.get(identity) is job:
                raise UsageError(f"{path} is named for two outputs; give each its own name.")
            if other := writers.get(identity):
                is_alike = Path(other.source).stem == Path(job.source).stem
                advice = "rename one of them"
                if path in job.typed and not is_alike:
                    advice = "put {name} in the path"
                raise UsageError(
                    f"{other.source} and {job.source} would both write {path}; "
                    f"{advice}, or run them apart with different outputs."
                )
            writers[identity] = job


def _stores_above(path: str | Path) -> list[Path]:
    return [folder for folder in Path(os.path.realpath(path)).parents if is_store(folder)]


def nearest_folder(path: Path) -> Path:
    """Or the file that stands where a folder would have to."""
    return next(parent for parent in path.absolute().parents if os.path.lexists(parent))


def _folded(path: Path) -> str:
    """As macOS compares names: whatever their case, and however an accent is encoded."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _ignores_case(folder: Path) -> bool:
    """That depends on the disk and not on the system: a camera's card does so on Linux too."""
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".istadeblur-", dir=folder) as file:
        return os.path.exists(folder / Path(file.name).name.upper())
    return False


def _identity(path: str | Path) -> object:
    """The same for two names of one file; if it exists, also on a disk that ignores case."""
    resolved = os.path.realpath(path)  # as a write resolves it: past folders that are missing
    try:
        status = os.stat(resolved)
    except OSError:
        return resolved
    return status.st_dev, status.st_ino
