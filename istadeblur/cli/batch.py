"""Run the jobs of a command, so that one bad file stops no other."""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from istadeblur import _jit
from istadeblur.cli.options import Outputs
from istadeblur.cli.ownership import check_writable, is_done, note_written
from istadeblur.cli.paths import Job
from istadeblur.cli.terminal import Terminal
from istadeblur.errors import InputError, UsageError
from istadeblur.files.ledger import Ledger
from istadeblur.files.tables.history_csv import write_history
from istadeblur.optim.history import History

_KEYS = ("psf", "noise", "lambda", "algorithm", "prior", "iterations", "J", "stop_reason")
_COMPILING = "Compiling the solver for this processor, which takes some seconds, and only once."


@dataclass(frozen=True)
class Done:
    summary: list[str]
    facts: dict[str, Any] = field(default_factory=dict)  # for --json
    warnings: list[str] = field(default_factory=list)


# Takes a job, whether it shares the cores with others, and where to tell its progress.
Work = Callable[[Job, bool, Callable[[str, float], None]], Done]


def run_batch(
    jobs: list[Job],
    work: Work,
    outputs: Outputs,
    *,
    passed_over: int = 0,
    side_by_side: Callable[[Job], int] = lambda job: 1,
) -> int:
    """Returns the exit code. `side_by_side` says how many jobs like this one may run at once."""
    terminal = Terminal(as_json=outputs.json, quiet=outputs.quiet)
    ledger = Ledger()
    _jit.on_compile(lambda: terminal.note(_COMPILING))

    def attempt(job: Job, is_sharing: bool) -> tuple[dict[str, Any], list[str]]:
        started, status, error = time.perf_counter(), "ok", None
        try:
            if outputs.skip_existing and is_done(job, ledger):
                if job.wider and not job.output.exists():
                    job.output = job.wider
                status, done = "skipped", Done([f"{job.source}: skipped, as {job.output} exists"])
            else:
                check_writable(job, ledger)
                with terminal.bar(job.source) as on_progress:
                    done = work(job, is_sharing, on_progress)
                done.warnings.extend(job.warnings)
        except UsageError:
            raise
        except Exception as fault:
            status, error, done = "failed", _sentence(fault), Done([])
        finally:
            note_written(job)
        record = {"input": job.source, "output": None if error else str(job.output)}
        facts = {"status": status, "error": error, **dict.fromkeys(_KEYS), **done.facts}
        seconds = round(time.perf_counter() - started, 3)
        return {**record, **facts, "seconds": seconds, "warnings": done.warnings}, done.summary

    def results() -> Iterator[tuple[dict[str, Any], list[str]]]:
        for width, run in itertools.groupby(jobs, side_by_side):
            alike = list(run)
            if width == 1 or len(alike) == 1:
                yield from (attempt(job, False) for job in alike)
                continue
            with ThreadPoolExecutor(width) as pool:
                try:
                    yield from pool.map(attempt, alike, itertools.repeat(True))
                except BaseException:
                    terminal.cancelled.set()
                    raise

    counts: Counter[str] = Counter()
    try:
        with terminal.showing(len(jobs)) as advance:
            for record, summary in results():
                terminal.show(record, summary)
                counts[record["status"]] += 1
                advance()
    except KeyboardInterrupt:
        terminal.cancelled.set()
        terminal.note("Interrupted. Finished files are whole; --skip-existing resumes.")
        return 130
    if len(jobs) > 1 or passed_over:
        tally = f"{counts['ok']} done, {counts['skipped']} skipped, {counts['failed']} failed"
        earlier = f"; {passed_over} earlier output{'s' * (passed_over > 1)} left out"
        terminal.note(tally + earlier * bool(passed_over) + ".")
    return 1 if counts["failed"] or terminal.lost_json else 0


def _sentence(fault: Exception) -> str:
    if isinstance(fault, InputError):
        return str(fault)
    if isinstance(fault, MemoryError):
        return "Out of memory; give a smaller --max-memory, or close other programs."
    if isinstance(fault, OSError):
        return f"The system refused ({fault.strerror or fault}); check the disk and try again."
    return f"An internal fault ({type(fault).__name__}: {fault}); please report it."


def save_history(job: Job, runs: History | dict[str, History]) -> None:
    if "csv" in job.sides:
        write_history(job.sides["csv"], runs)


def wrote(job: Job) -> str:
    return f"{job.source} -> {', '.join(map(str, job.written))}"
