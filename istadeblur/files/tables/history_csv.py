"""A run's history as CSV."""

import math
import re
from pathlib import Path

from istadeblur.files.atomic import atomic_write
from istadeblur.optim.history import History

_SIGNATURE = "iteration,J,runtime_s"
_HEADER = re.compile(_SIGNATURE.encode() + rb",data_term,penalty,step_size(,psnr)?(,algorithm)?\n")
_ROW = re.compile(rb"\d+(,[-+.\de]*){5,6}(,[a-z]+)?\n")


def is_history(path: Path) -> bool:
    """And nothing else: no column, row or note has been added to it."""
    try:
        if not path.is_file():  # opening a pipe would wait
            return False
        with path.open("rb") as file:
            return bool(_HEADER.fullmatch(file.readline(99))) and all(map(_ROW.fullmatch, file))
    except OSError:
        return False


def write_history(path: Path, runs: History | dict[str, History]) -> None:
    """One run, or several by the name of their algorithm. A value that does not exist is empty."""
    named = runs if isinstance(runs, dict) else {"": runs}
    has_psnr = any(math.isfinite(history.error[-1]) for history in named.values())
    header = [_SIGNATURE, "data_term", "penalty", "step_size"]
    lines = [header + ["psnr"] * has_psnr + ["algorithm"] * isinstance(runs, dict)]
    for name, run in named.items():
        columns = [run.objective, run.runtime, run.data_term, run.penalty, run.step_size]
        for iteration, row in enumerate(zip(*columns, *[run.psnr] * has_psnr, strict=True)):
            cells = [f"{value:.12g}" if math.isfinite(value) else "" for value in row]
            lines.append([str(iteration), *cells, *[name] * bool(name)])
    with atomic_write(path) as file:
        file.write("".join(",".join(line) + "\n" for line in lines).encode())
