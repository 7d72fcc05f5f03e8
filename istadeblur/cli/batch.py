"""Run the jobs of a command, so that one bad file stops no other."""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from istadeblur import _jit
from istadeblur.budget import OnProgress
from istadeblur.cli.options import Outputs
from istadeblur.cli.ownership import check_writable, earlier_result, note_written
from istadeblur.cli.paths import Batch, Job
from istadeblur.cli.terminal import Terminal
from istadeblur.errors import UsageError
from istadeblur.files.ledger import Ledger
from istadeblur.files.tables.history_csv import write_history
from istadeblur.optim.history import History
from istadeblur.report.faults import sentence

_KEYS = ("psf", "noise", "lambda", "algorithm", "prior", "iterations", "J", "stop_reason")
_COMPILING = "Compiling the solver for this processor, which takes some seconds, and only once."


@dataclass(frozen=True)
class Done:
    summary: list[str]
    facts: dict[str, Any] = field(default_factory=dict)  # for --json
    warnings: list[str] = field(default_factory=list)


# Takes a job, whether it shares the cores with others, and where to tell its progress.
Work = Callable[[Job, bool, OnProgress], Done]


def attempt(
    job: Job, work: Work, tell: OnProgress, *, is_sharing: bool = False, is_resumed: bool = False
) -> tuple[dict[str, Any], list[str]]:
    """Its line of JSON and its summary. Only bad usage and an interruption pass through."""
    started, error, ledger = time.perf_counter(), None, Ledger()
    try:
        if is_resumed and (earlier := earlier_result(job, ledger)):
            job.output = earlier
            done = Done([f"{job.source}: skipped, as {earlier} exists"], {"status": "skipped"})
        else:
            check_writable(job, ledger)
            done = work(job, is_sharing, tell)
            done.warnings.extend(job.warnings)
    except UsageError:
        raise
    except Exception as fault:
        error, done = sentence(fault), Done([], {"status": "failed", "output": None})
    finally:
        note_written(job)
    record = {"input": job.source, "output": str(job.output), "status": "ok", "error": error}
    record |= dict.fromkeys(_KEYS) | done.facts
    seconds = round(time.perf_counter() - started, 3)
    return {**record, "seconds": seconds, "warnings": done.warnings}, done.summary


def run_batch(
    batch: Batch,
    work: Work,
    outputs: Outputs,
    *,
    side_by_side: Callable[[Job], int] = lambda job: 1,
    seconds: Callable[[Job], float] = lambda job: 2.0,
) -> int:
    """Returns the exit code.

    `side_by_side` says how many jobs like one may run at once, and `seconds` how long it takes.
    """
    jobs, passed_over, notes = batch
    terminal = Terminal(as_json=outputs.json, quiet=outputs.quiet)
    _jit.on_compile(lambda: terminal.note(_COMPILING))

    def shown(job: Job, is_sharing: bool) -> tuple[dict[str, Any], list[str]]:
        with terminal.bar(job.source, seconds(job)) as tell:
            return attempt(job, work, tell, is_sharing=is_sharing, is_resumed=outputs.skip_existing)

    def results() -> Iterator[tuple[dict[str, Any], list[str]]]:
        for width, run in itertools.groupby(jobs, side_by_side):
            alike = list(run)
            if width == 1 or len(alike) == 1:
                yield from (shown(job, False) for job in alike)
                continue
            with ThreadPoolExecutor(width) as pool:
                try:
                    yield from pool.map(shown, alike, itertools.repeat(True))
                except BaseException:
                    terminal.cancelled.set()
                    raise

    counts: Counter[str] = Counter()
    try:
        with terminal.showing(len(jobs)):
            for record, summary in results():
                terminal.show(record, summary)
                counts[record["status"]] += 1
    except KeyboardInterrupt:
        terminal.cancelled.set()
        terminal.note("Interrupted. Finished files are whole; --skip-existing resumes.")
        return 130
    if len(jobs) > 1 or passed_over:
        tally = f"{counts['ok']} done, {counts['skipped']} skipped, {counts['failed']} failed"
        earlier = f"; {passed_over} earlier output{'s' * (passed_over > 1)} left out"
        terminal.note(tally + earlier * bool(passed_over) + ".")
    for note in notes:
        terminal.note(note)
    return 1 if counts["failed"] or terminal.lost_json else 0


def save_history(job: Job, runs: History | dict[str, History]) -> None:
    if "csv" in job.sides:
        write_history(job.sides["csv"], runs)


def wrote(job: Job) -> str:
    return f"{job.source} -> {', '.join(map(str, job.written))}"
