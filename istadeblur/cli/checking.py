"""`check`."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from istadeblur import storage
from istadeblur.budget import Budget
from istadeblur.check.grading import grade
from istadeblur.cli import pipes
from istadeblur.cli.listing import list_inputs
from istadeblur.cli.options import Outputs
from istadeblur.cli.terminal import Terminal
from istadeblur.errors import InputError, printable
from istadeblur.files.read import read_header
from istadeblur.observe.inputs import make_observation
from istadeblur.report.faults import sentence
from istadeblur.settings.group import take
from istadeblur.settings.request import Request

_COPIES = 4  # of a picture in memory, while it is decoded and measured
_KEYS = ("kind", "verdict", "sharpness", "region")


def run(typed: list[str], options: dict[str, Any]) -> int:
    outputs, request = take(Outputs, options), Request.of(options)
    listed, notes = list_inputs(typed, outputs.recursive)
    sources, budget = [source.path for source in listed], Budget.of(request.resources)
    terminal, records = Terminal(as_json=outputs.json, quiet=False), []
    width = max(len(printable(pipes.shown(source))) for source in ("Picture", *sources))

    def checked(source: str) -> dict[str, Any]:
        record = {"input": source, "status": "ok", "error": None, **dict.fromkeys(_KEYS)}
        with terminal.bar(source, 0.3) as tell:
            tell("checking", 0)
            try:
                return record | _facts(source, request) | {"warnings": []}
            except Exception as fault:
                return record | {"status": "failed", "error": sentence(fault), "warnings": []}

    at_once = min(budget.jobs, budget.free // (_COPIES * max(map(_size, sources))))
    heading = [f"{'Picture':{width}}  Sharpness  Verdict"]
    with terminal.showing(len(sources)), ThreadPoolExecutor(max(at_once, 1)) as pool:
        try:
            for record in pool.map(checked, sources):
                is_shown = not (outputs.json or record["error"])
                terminal.show(record, [*heading, _row(record, width)] if is_shown else [])
                heading = [] if is_shown else heading
                records.append(record)
        except KeyboardInterrupt:
            terminal.cancelled.set()
            return 130
    for note in (*_tally(records), *notes):
        terminal.note(note)
    return 1 if terminal.lost_json or any(record["error"] for record in records) else 0


def _size(source: str) -> int:
    try:
        return max(read_header(Path(source)).nbytes, 1)
    except InputError:
        return 1


def _facts(source: str, request: Request) -> dict[str, Any]:
    picture = storage.load(source, Budget.of(request.resources))
    _, observation = make_observation(picture, request, lambda path: picture)
    return grade(observation, request)._asdict()


def _row(record: dict[str, Any], width: int) -> str:
    region = f", in --region {','.join(map(str, record['region']))}" if record["region"] else ""
    kind = "" if record["kind"] == "photo" else f" ({record['kind']})"
    name = printable(pipes.shown(record["input"]))
    return f"{name:{width}}  {record['sharpness']:9.1f}  {record['verdict']}{region}{kind}"


def _tally(records: list[dict[str, Any]]) -> list[str]:
    verdicts = [record["verdict"] or "unreadable" for record in records]
    order = ("sharp", "partly", "blurred", "unreadable")
    counts = [f"{verdicts.count(name)} {name}" for name in order if name in verdicts]
    return [", ".join(counts).replace("partly", "partly blurred") + "."] if records[1:] else []
