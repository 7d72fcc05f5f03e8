"""All that is printed. A progress bar appears only on a terminal, and a name is never markup."""

import contextlib
import json
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from istadeblur.cli import pipes
from istadeblur.cli.pace import OnProgress, Pace
from istadeblur.errors import printable


def _print(text: str, stream: TextIO) -> bool:
    """False if the text is lost, as on a full disk; not if its reader has left, as `head` does."""
    text, encoding = pipes.shown(text), stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        silence(stream)
        if isinstance(error, BrokenPipeError):
            return True
        if stream is sys.stdout:
            complain("warning", f"stdout cannot be written ({error.strerror}); the work goes on.")
        return False
    return True


def silence(stream: TextIO) -> None:
    """What is left in a failed stream's buffer would fail again when Python exits."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def complain(kind: str, message: str) -> None:
    _print(f"{kind}: {printable(message)}", sys.stderr)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Terminal:
    """Shared by the threads of a batch."""

    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        self._as_json, self._quiet = as_json, quiet
        self._lock = threading.RLock()
        self._bars: Any = None
        self._draw: Callable[[], Callable[[], None]]  # shows the bars, and returns their eraser
        self._erase: Callable[[], None]
        self._said: set[str] = set()
        self._finished = 0
        self.cancelled = threading.Event()
        self.lost_json = False

    @contextlib.contextmanager
    def showing(self, files: int) -> Iterator[None]:
        """Show progress while the block runs."""
        if self._quiet or not sys.stderr.isatty():
            yield
            return
        from rich import progress
        from rich.console import Console
        from rich.live import Live
        from rich.table import Column

        self._bars = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn(
                "{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)
            ),
            progress.BarColumn(20),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]} left"),
            console=Console(stderr=True),
            expand=True,
        )

        def draw() -> Callable[[], None]:
            # A new display each time: one that is started again erases the lines above it.
            live = Live(
                self._bars,
                console=self._bars.console,
                transient=True,
                refresh_per_second=10,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            live.start(refresh=True)
            return live.stop

        self._files, self._whole = files, Pace(0)
        self._overall = self._bars.add_task(
            f"0 of {files} files", total=1, visible=files > 1, left=self._whole
        )
        self._draw, self._erase = draw, draw()
        try:
            yield
        finally:
            with self._lock:
                self._erase()
                self._bars = None

    @contextlib.contextmanager
    def bar(self, name: str, seconds: float = 2.0) -> Iterator[OnProgress]:
        """The bar of a file that should take so long. Ctrl-C lands in what it yields."""
        bars, pace, name = self._bars, Pace(seconds), pipes.shown(name)
        label = printable(name if len(name) <= 28 else f"{name[:12]}...{name[-13:]}")
        task = bars and bars.add_task(label, total=1, left=pace)

        def reach(fraction: float) -> None:
            with self._lock:
                self._whole.expected = self._whole.expected or seconds * self._files
                self._whole.done += max(fraction - pace.done, 0) / self._files
                pace.reach(fraction)
            words = f"{self._finished} of {self._files} files"
            bars.update(self._overall, description=words, completed=self._whole.done)

        def update(stage: str, fraction: float) -> None:
            if self.cancelled.is_set():
                raise KeyboardInterrupt
            if bars and task in bars.task_ids:
                reach(fraction)
                bars.update(task, description=f"{label}: {stage}", completed=pace.done)

        try:
            yield update
        finally:
            if bars:
                self._finished += 1
                reach(1)
                bars.remove_task(task)

    @contextlib.contextmanager
    def _above_the_bars(self) -> Iterator[None]:
        with self._lock:
            if self._bars:
                self._erase()
            yield
            if self._bars:
                self._erase = self._draw()

    def note(self, message: str) -> None:
        """Say something on stderr, once."""
        with self._lock:
            if not self._quiet and message not in self._said:
                self._said.add(message)
                with self._above_the_bars():
                    _print(printable(message), sys.stderr)

    def show(self, record: dict[str, Any], summary: list[str]) -> None:
        """One input's result."""
        name = record["input"]
        with self._above_the_bars():
            for line in [] if self._quiet else summary:
                _print(printable(line), sys.stderr if self._as_json else sys.stdout)
            messages = [("warning", warning) for warning in record["warnings"]]
            for kind, text in [("error", record["error"])] if record["error"] else messages:
                complain(kind, text if name in text else f"{name}: {text}")
            if self._as_json:
                line = json.dumps(_strict(record), allow_nan=False)
                self.lost_json |= not _print(line, sys.stdout)
