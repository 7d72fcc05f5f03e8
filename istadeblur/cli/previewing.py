"""`preview`: it starts the page's server, and saves by the rules of `restore`."""

import contextlib
import copy
import os
import shlex
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from istadeblur.budget import OnProgress
from istadeblur.cli import batch, ownership, paths, pipes, restoring
from istadeblur.cli.options import Outputs, Serving, as_typed
from istadeblur.cli.paths import Job
from istadeblur.cli.repeat import said
from istadeblur.cli.terminal import Terminal
from istadeblur.errors import InputError, UsageError, printable
from istadeblur.files.atomic import atomic_write
from istadeblur.files.ledger import Ledger
from istadeblur.files.read import read_header
from istadeblur.preview.server import Server
from istadeblur.preview.session import Json, Session
from istadeblur.preview.tuning import Flags
from istadeblur.settings.group import take


def run(sources: list[str], options: dict[str, Any]) -> int:
    asked = take(Serving, options)
    with contextlib.suppress(KeyboardInterrupt), serving(sources, options, asked.port) as server:
        print(f"The preview is at {server.url} until Ctrl-C ends it.", flush=True)
        if not asked.no_browser:  # opening one may wait for it to end
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
    return 0


@contextlib.contextmanager
def serving(sources: list[str], options: dict[str, Any], port: int = 0) -> Iterator[Server]:
    outputs = take(Outputs, options)
    if pipes.PIPE in (*sources, outputs.output):
        raise UsageError("preview works on files, and not in a pipe; name them.")
    setup, _ = restoring.prepare("restore", outputs, dict(options))
    jobs, _, notes = restoring.name_jobs("restore", sources, outputs, setup.request)
    if not jobs:
        raise InputError(f"{sources[0]} holds only earlier results; name a picture.")
    if not jobs[1:]:  # among several, a bad one is told of on the page
        read_header(Path(jobs[0].source))
    flags = {name: value for name, value in options.items() if value is not None}
    flags |= {"psf": flags["psf"][-1]} if "psf" in flags else {}
    terminal = Terminal(as_json=False, quiet=False)
    with tempfile.TemporaryDirectory(prefix="istadeblur-") as folder:
        saver = _Saver(jobs, outputs, terminal)
        with Server(
            Session([job.source for job in jobs], flags, saver, Path(folder)), port
        ) as server:
            for note in notes:
                terminal.note(note)
            yield server


@dataclass(frozen=True)
class _Saver:
    jobs: list[Job]
    outputs: Outputs
    terminal: Terminal

    def command(self, number: int, flags: Flags) -> Json:
        job = self.jobs[number]
        psf = _place_of_psf(job, flags)
        flags = said(flags) | ({"psf": psf} if psf else {})
        flags |= {"output": job.output} if self.outputs.output else {}
        source = os.path.join(".", job.source) if job.source.startswith("-") else job.source
        line = f"istadeblur restore {shlex.quote(source)} {as_typed(flags)}".strip()
        return {"command": printable(line), "needs": psf and printable(psf.name)}

    def save(self, number: int, flags: Flags, tell: OnProgress) -> Json:
        job = copy.deepcopy(self.jobs[number])
        if psf := _place_of_psf(job, flags):
            ownership.check_writable(copy.deepcopy(job), Ledger())
            _keep(flags["psf"], Job(job.source, psf, {}, paths.ASIDE, set(), job.overwrite))
        options = flags | {"psf": [str(psf or flags["psf"])] if "psf" in flags else None}
        _, work = restoring.prepare("restore", self.outputs, options)
        record, summary = batch.attempt(job, work, tell)
        self.terminal.show(record, summary)
        if record["error"]:
            raise InputError(record["error"])
        warnings = list(map(printable, record["warnings"]))
        return {"output": printable(record["output"]), "warnings": warnings}


def _place_of_psf(job: Job, flags: Flags) -> Path | None:
    """One of free form is saved beside the result, since the command needs it."""
    if not isinstance(psf := flags.get("psf"), Path):
        return None
    return job.output.with_name(f"{Path(job.source).stem}_psf_{psf.name}")


def _keep(psf: Path, job: Job) -> None:
    content = psf.read_bytes()
    if not job.output.is_file() or job.output.read_bytes() != content:
        ownership.claim(job)
        with atomic_write(job.output) as file:
            file.write(content)
        ownership.note_written(job)
