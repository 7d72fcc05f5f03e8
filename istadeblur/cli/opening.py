"""What the commands on pictures do before their batch starts."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from istadeblur.budget import MEBIBYTE, Budget
from istadeblur.cli import pipes
from istadeblur.cli.listing import Source
from istadeblur.cli.options import Outputs
from istadeblur.cli.paths import Job, name_job, own_suffix
from istadeblur.errors import InputError, UsageError
from istadeblur.files.read import read_header
from istadeblur.files.tables.psf_file import check_psf_suffix
from istadeblur.files.write import check_suffix, default_suffix

Shared = TypeVar("Shared")
_SMALL_PIXELS = 700_000  # about the most that is solved as one tile, on one core
_SMALL_BYTES = 400 * MEBIBYTE  # what such a picture may take


def name_picture_job(
    source: Source, outputs: Outputs, tag: str, depth: str | None, *, with_csv: bool
) -> Job:
    """A job whose result is a picture, with the suffixes that it will write checked."""
    suffix = default_suffix(Path(source.path), depth)
    if outputs.output == pipes.PIPE:
        stdout = pipes.spool() / "stdout"
        job = name_job(
            source, replace(outputs, output=f"{stdout}{suffix}"), tag, suffix, with_csv=False
        )
        job.wider, job.copy = (Path(f"{stdout}{end}") for end in (".tif", own_suffix(source.path)))
    else:
        job = name_job(source, outputs, tag, suffix, with_csv=with_csv)
    check_suffix(job.output)
    if "save_psf" in job.sides:
        check_psf_suffix(job.sides["save_psf"])
    return job


def keep_last_psf(options: dict[str, Any]) -> tuple[str, ...]:
    """Any repeated flag's last value counts, but two PSFs may be meant to add up. So, a warning."""
    *earlier, options["psf"] = options["psf"] or [None]
    warning = (
        f"Only the last --psf, {options['psf']}, is used; for a PSF in each channel, "
        "give one TIFF with a channel axis."
    )
    return (warning,) * any(each != options["psf"] for each in earlier)


def side_by_side(budget: Budget) -> Callable[[Job], int]:
    """Small files share the cores; a large one fills them with its tiles."""

    def count(job: Job) -> int:
        try:
            is_small = read_header(Path(job.source)).pixels <= _SMALL_PIXELS
        except InputError:
            is_small = True
        return max(min(budget.jobs, budget.free // _SMALL_BYTES), 1) if is_small else 1

    return count


def expected_seconds(job: Job, jobs: int, is_blind: bool) -> tuple[float, float]:
    """To plan and to solve, roughly. It only paces the progress bar."""
    try:
        megapixels = read_header(Path(job.source)).pixels / 1e6
    except InputError:
        megapixels = 0
    return (4.0 if is_blind else 1.0) + megapixels / 20, 0.3 + 2.5 * megapixels / jobs


def read_once(reader: Callable[..., Shared], *values: Any) -> Shared:
    """A file that every input needs: if it is bad, so is the command."""
    try:
        return reader(*values)
    except InputError as error:
        raise UsageError(str(error)) from None
