"""One number in typed text, and the error that every reader of such text raises."""

import cmath
import re

Lines = list[tuple[int, str]]  # each with its number
_REAL = r"(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"
NUMBER = re.compile(rf"[-+]?{_REAL}", re.ASCII)
_COMPLEX = re.compile(rf"(?:[-+]?{_REAL}(?=[-+]))?[-+]?{_REAL}[ij]", re.ASCII)
_SPACED_COMPLEX = rf"(?<![\w.])([-+]?{_REAL}) *+([-+]) *+({_REAL})[ij]\b"


class TableError(ValueError):
    """Completes a sentence that starts with the file's name."""


def joined_complex(line: str) -> str:
    """Makes one word of "1 + 2i" and of "(1+2j)"."""
    line = re.sub(_SPACED_COMPLEX, r"\1\2\3j", line)
    return re.sub(rf"(?<!\w)\(({_COMPLEX.pattern})\)", r"\1", line)


def to_number(cell: str) -> complex | None:
    """A finite real or complex number, or a fraction; None for anything else."""
    top, is_fraction, bottom = cell.partition("/")
    if _COMPLEX.fullmatch(cell):
        number = complex(cell.replace("i", "j"))
    elif not is_fraction and NUMBER.fullmatch(cell):
        number = float(cell)
    elif NUMBER.fullmatch(top) and NUMBER.fullmatch(bottom) and float(bottom):
        number = float(top) / float(bottom)
    else:
        return None
    return number if cmath.isfinite(number) else None
