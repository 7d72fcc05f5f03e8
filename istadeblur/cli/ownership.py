"""Whether a file that is already there is one of ours."""

import re
from contextlib import suppress
from pathlib import Path

from istadeblur.files.ledger import Ledger
from istadeblur.files.tables.history_csv import is_history

ASIDE = "aside"  # the role of a figure, a PSF or a mask; a result's role is its command's tag
_FIGURE = re.compile(r".*_(restored|inpainted|upscaled)_plot")
_TOGETHER = 5  # seconds between a result and its history


def is_ours(path: Path, role: str, ledger: Ledger) -> bool:
    if ledger.holds(path, role):
        return True
    if role == ASIDE:
        is_race = path.stem.endswith("_compare") and _has_its_history(path)
        return is_race or bool(_FIGURE.fullmatch(path.stem)) or is_history(path)
    return is_tagged(path, role) or _has_its_history(path)


def is_tagged(path: Path, tag: str) -> bool:
    return path.stem.removesuffix(".ome").endswith(f"_{tag}")


def _has_its_history(path: Path) -> bool:
    for history in (path.with_suffix(".csv"), Path(f"{path}.csv")):
        with suppress(OSError):
            if abs(history.stat().st_mtime - path.stat().st_mtime) < _TOGETHER:
                return is_history(history)
    return False
