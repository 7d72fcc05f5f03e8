"""Parsers for option values. Each takes typed text or a Python value, or says what it expected."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from numbers import Number
from typing import Any

Parser = Callable[[Any], Any]

LARGEST_PSF = 2048  # pixels across
_LARGEST_NUMBER = 1e100
_SHAPES = {  # the counts of numbers that each takes, and how to write it
    "gaussian": ((1, 2, 3), "gaussian:SIGMA, gaussian:SY,SX or gaussian:SZ,SY,SX"),
    "disk": ((1,), "disk:RADIUS"),
    "motion": ((2,), "motion:LENGTH,DEGREES"),
    "shake": ((1,), "shake:LENGTH"),
    "moffat": ((2,), "moffat:FWHM,BETA"),
}
MICROSCOPES = ("widefield", "confocal")
PSF_WORDS = ("auto", "none", "gaussian", "disk", "motion", "shake", "stars", *MICROSCOPES)


class Expected(ValueError):
    """Completes the sentence "--flag takes ..."."""


def _float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _parts(value: Any) -> list[Any]:
    if isinstance(value, str):
        return value.split(",")
    return list(value) if isinstance(value, Iterable) else [value]


def listed(value: Any) -> list[Any]:
    """The values between commas, with None for an empty one."""
    is_single = getattr(value, "ndim", 1) == 0
    return [value] if is_single else [None if each == "" else each for each in _parts(value)]


def number(
    low: float = -_LARGEST_NUMBER, high: float = _LARGEST_NUMBER, *, above: bool = False
) -> Parser:
    """A finite number from `low` (or `above` it) up to `high`."""
    wanted = "a number"
    if low > -_LARGEST_NUMBER:
        wanted += f" above {low:g}" if above else f" of {low:g} or more"
    if high < _LARGEST_NUMBER:
        wanted += f", up to {high:g}"

    def parse(value: Any) -> float:
        parsed = _float(value)
        if not low <= parsed <= high or (above and parsed == low):
            raise Expected(wanted)
        return parsed

    return parse


def as_printed(value: float) -> float:
    """Round an estimate to the digits that are printed, so that printed flags repeat the run."""
    return float(f"{value:.3g}")


def whole(low: int, high: int = 2**63) -> Parser:
    def parse(value: Any) -> int:
        parsed = _float(value)
        if not (low <= parsed <= high and parsed.is_integer()):
            limit = f"from {low} to {high}" if high < 2**63 else f"of {low} or more"
            raise Expected(f"a whole number {limit}")
        return int(parsed)

    return parse


def or_auto(parse: Parser) -> Parser:
    """`auto` becomes None."""

    def parse_or_auto(value: Any) -> Any:
        try:
            return None if isinstance(value, str) and value.lower() == "auto" else parse(value)
        except Expected as wanted:
            raise Expected(f"auto or {wanted}") from None

    return parse_or_auto


def or_word(words: Collection[str], parse: Parser) -> Parser:
    def parse_or_word(value: Any) -> Any:
        try:
            return str(value).lower() if str(value).lower() in words else parse(value)
        except Expected as wanted:
            raise Expected(f"{', '.join(words)} or {wanted}") from None

    return parse_or_word


def several(parse: Parser, counts: Collection[int], form: str) -> Parser:
    """Values with commas between them. `form` says how to write them."""

    def parse_each(value: Any) -> tuple[Any, ...]:
        try:
            if len(parts := _parts(value)) in counts:
                return tuple(map(parse, parts))
        except Expected:
            pass
        raise Expected(form)

    return parse_each


def choice(words: Collection[str]) -> Parser:
    def parse(value: Any) -> str:
        if str(value).lower() not in words:
            raise Expected(" or ".join(", ".join(words).rsplit(", ", 1)))
        return str(value).lower()

    return parse


def bounds(value: Any) -> tuple[float, float]:
    sides = [_float(part) for part in _parts(value)]
    if len(sides) != 2 or not sides[0] < sides[1]:
        raise Expected("LOW,HIGH with LOW below HIGH, such as 0,1 or 0,inf")
    return sides[0], sides[1]


def rectangle(value: Any) -> tuple[int, ...]:
    sides = [_float(part) for part in _parts(value)]
    is_whole = len(sides) == 4 and all(side.is_integer() for side in sides)
    if not is_whole or min(sides[:2]) < 0 or min(sides[2:]) < 1:
        raise Expected("X,Y,WIDTH,HEIGHT in whole pixels, such as 100,50,400,300")
    return tuple(int(side) for side in sides)


def regions(value: Any) -> tuple[Any, ...] | None:
    """Each is a box, a path or an array."""
    is_several = isinstance(value, list | tuple) and not any(isinstance(v, Number) for v in value)

    def region(one: Any) -> Any:
        is_file = isinstance(one, str | os.PathLike) and os.path.lexists(one)
        try:
            return one if is_file or getattr(one, "ndim", 0) > 1 else rectangle(one)
        except Expected as wanted:
            raise Expected(f"a mask file that exists, or {wanted}") from None

    return tuple(map(region, value if is_several else [value])) or None


def cells(value: Any) -> tuple[int, int] | str | None:
    """`auto` becomes None."""
    text = "x".join(map(str, value)) if isinstance(value, tuple | list) else str(value).lower()
    if match := re.fullmatch(r"([1-9]\d?)x([1-9]\d?)", text):
        return "uniform" if text == "1x1" else (int(match[1]), int(match[2]))
    if text not in ("auto", "uniform", "dense"):
        raise Expected("auto, uniform, dense, or ROWSxCOLUMNS up to 99, such as 3x5")
    return None if text == "auto" else text


def size(value: Any) -> int:
    """Bytes, from 512M, 2G, 1.5GiB and the like. The units are powers of 1024."""
    match = re.fullmatch(r"\s*([\d.e+]+)\s*(?:([kmgt])i?)?b?\s*", str(value).lower())
    count = _float(match[1]) * 1024 ** " kmgt".index(match[2] or " ") if match else math.nan
    if not 1 <= count < 2**70:
        raise Expected("a size such as 800M or 2G")
    return int(count)


def axes(value: Any) -> str:
    letters = str(value).upper()
    if not re.fullmatch("[A-RT-WZ]*YXS?", letters) or len(set(letters)) < len(letters):
        raise Expected("one letter for each axis, ending in YX, such as ZYX, TYX or TZCYX")
    return letters


@dataclass(frozen=True)
class PsfSpec:
    family: str  # one of PSF_WORDS, moffat or beads
    numbers: tuple[float, ...] = ()  # none, for one that is to be estimated
    cut: int | None = None
    seed: int = 0  # of a random shake
    path: str | None = None  # of the beads


def psf(value: Any) -> Any:
    """A `PsfSpec`; a path or an array is passed on as it is."""
    if isinstance(value, Number) or getattr(value, "ndim", None) == 0:
        raise Expected("a name, a file or an array (for a Gaussian's width, pass sigma=)")
    if not isinstance(value, str):
        return value
    if math.isfinite(_float(value)) and not os.path.lexists(value):
        raise Expected("a name or a file (for a Gaussian's width, give --sigma)")
    family, colon, rest = value.strip().lower().partition(":")
    if family in PSF_WORDS and not colon:
        return PsfSpec(family)
    if family == "beads" and not os.path.lexists(value):
        if not os.path.lexists(path := os.path.expanduser(value.partition(":")[2])):
            raise Expected("beads:FILE, with a file that exists")
        return PsfSpec(family, path=path)
    if family not in _SHAPES:
        if not os.path.lexists(value):
            raise Expected(
                "auto, none, shake, gaussian:SIGMA, disk:RADIUS, motion:LENGTH,DEGREES, "
                "moffat:FWHM,BETA, stars, widefield, confocal, beads:FILE or a file that exists"
            )
        return value
    counts, form = _SHAPES[family]
    text, colon, cut = rest.partition(":") if family == "gaussian" else (rest, "", "")
    numbers = tuple(_float(part) for part in text.split(","))
    sizes = numbers[:1] if family == "motion" else numbers
    largest = (
        LARGEST_PSF / {"gaussian": 8, "disk": 2, "motion": 1, "shake": 2, "moffat": 16}[family]
    )
    is_sensible = all(map(math.isfinite, numbers)) and all(0 < each <= largest for each in sizes)
    if len(numbers) not in counts or not is_sensible:
        raise Expected(f"{form}, with sizes above 0 and up to {largest:g}")
    return PsfSpec(family, numbers, whole(1, LARGEST_PSF)(cut) if colon else None)
