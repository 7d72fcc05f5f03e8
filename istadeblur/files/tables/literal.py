"""An array in brackets, as NumPy, MATLAB, JSON or C write it, or a matrix as R prints it."""

import json
import re
from typing import Any

import numpy as np

from istadeblur.arrays import Array
from istadeblur.files.tables.cells import NUMBER, Lines, TableError, to_number

WRAPPER = r"(?:\w++\.)*+(?:(?:as)?array|(?:float|u?int|complex)\d*)(?=\()"
FACTOR = r"\(?[\d.]++(?: *+/ *+[\d.]++)?\)?"
# At the start of a line, or after a name: any factor, and the brackets before a first number.
START = re.compile(
    rf"(?:^|[=:]) *+(?:(?P<factor>{FACTOR}) *+\.?\* *+)?"
    rf"(?=(?:(?:{WRAPPER})?[\[({{]\s*+){{1,12}}[-+]?\.?\d)",
    re.MULTILINE,
)
# dtype=float and its kin. One that gives a shape has digits, and must not be passed over.
KEYWORD = r", *+\n? *+(?:dtype *+= *+[\w.:'\"<]++|np\.\w++) *+(?=\))"
TOKEN = re.compile(rf"{WRAPPER}|{KEYWORD}|([\[\](){{}};\n]|[^\s\[\](){{}};,]++)")
ENDING = re.compile(rf"(?P<turn>\.T|')?(?: *+\.?(?P<sign>[*/]) *+(?P<factor>{FACTOR}))?[\s;,]*+")
R_ROW = re.compile(r"\s*+\[(\d++)(,?)\]\s++(?![\[,])(?=\S)")
JSON_OBJECT = re.compile(r'\s*+{\s*+"')
CLOSER = {"[": "]", "(": ")", "{": "}"}
MOST_NESTED = 12
HEAD_LINES = 50  # an array starts within these, so a long table is not searched
WRAPPED_LETTERS = 45  # NumPy breaks a long vector before the number that would pass column 75


def parse_literal(lines: Lines) -> Array | None:
    """None if the lines are a plain table."""
    head = [line for _, line in lines[:HEAD_LINES]]
    if any(map(R_ROW.match, head)):
        return _printed_by_r(lines)
    if not (START.search(opening := "\n".join(head)) or JSON_OBJECT.match(opening)):
        return None
    numbered = dict(lines)  # blank lines are put back, so that messages can count them
    text = _out_of_json("\n".join(numbered.get(n, "") for n in range(1, lines[-1][0] + 1)))
    start = START.search(text)
    if not start or _has_rows(text[: start.start()]):
        return None
    groups, end = _groups(text, start.end())
    # Numbers in parentheses, one to a line, are how accountants write negative ones.
    if _has_rows(text[end:].partition("\n")[2]) or all(
        not isinstance(group, list) for group in groups
    ):
        return None
    if not (ending := ENDING.fullmatch(text, end)):
        raise TableError(
            f"has '{' '.join(text[end:].split())[:40]}' after its array, which is not worked out; "
            "leave only the array, or save it as .npy"
        )
    try:
        array = np.array(groups[0] if len(groups) == 1 else groups)
    except ValueError:
        raise TableError("has rows of different lengths; give every row the same number") from None
    array = np.atleast_2d(array) * _factor(start["factor"])
    array = array.T if ending["turn"] else array
    scale = _factor(ending["factor"])
    return np.asarray(array / scale if ending["sign"] == "/" else array * scale)


def _has_rows(text: str) -> bool:
    return bool(re.search(r"^[ \t,;]*+[-+]?[.,]?\d", text, re.MULTILINE))


def _factor(text: str | None) -> complex:
    if factor := to_number(re.sub("[() ]", "", text or "1")):
        return factor
    raise TableError(f"is scaled by '{text}'; put a number other than 0 there")


def _out_of_json(text: str) -> str:
    """An object's one array. Single values beside it are taken for notes."""
    if not JSON_OBJECT.match(text):
        return text
    try:
        arrays = [value for value in json.loads(text).values() if isinstance(value, list)]
    except (RecursionError, ValueError):
        arrays = []
    if len(arrays) != 1:
        raise TableError("is not JSON with exactly one array; save only the one that you mean")
    return json.dumps(arrays[0])


def _groups(text: str, start: int) -> tuple[list[Any], int]:
    """The bracketed groups that follow one another from `start`, and where the last one ends."""
    line, end = text.count("\n", 0, start) + 1, start
    groups: list[Any] = []
    unclosed: list[tuple[str, int, list[Any]]] = []  # the bracket, its place, and what it holds
    for found in TOKEN.finditer(text, start):
        token = found[1]
        line += found[0].count("\n")
        if token in CLOSER and len(unclosed) < MOST_NESTED:
            unclosed.append((token, found.start(), []))
        elif not token or (not unclosed and token in ";\n"):
            continue
        elif not unclosed:
            break
        elif token == CLOSER[unclosed[-1][0]]:
            bracket, opened, items = unclosed.pop()
            opening = text[opened : opened + WRAPPED_LETTERS]
            group = _closed(bracket, items, opening, is_inner=bool(unclosed))
            (unclosed[-1][2] if unclosed else groups).append(group)
            end = found.end()
        elif token in ";\n":
            unclosed[-1][2].append(token)
        elif (number := to_number(token)) is not None:
            unclosed[-1][2].append(number)
        elif not groups and _is_a_title(text, start, found.start()):
            return [], start
        elif token == "...":
            raise TableError(f"has '{token}' on line {line}; print it in full, or save it as .npy")
        else:
            raise TableError(f"has {token[:40]!r} on line {line}; put a number there")
    if unclosed:
        raise TableError(f"ends before its '{unclosed[-1][0]}' is closed; copy all of the array")
    return groups, end


def _is_a_title(text: str, start: int, fault: int) -> bool:
    """Such as "(3 x 3 pixels)", above a table that does not end in a bracket."""
    return "\n" not in text[start:fault] and not re.search(r"[\])}]", text[text.rfind("\n") + 1 :])


def _closed(bracket: str, items: list[Any], opening: str, *, is_inner: bool) -> Any:
    """What a pair of brackets stands for. Unless they are one row of many, lines are rows."""
    values = [item for item in items if not isinstance(item, str)]
    if bracket == "(" and len(values) == 1:
        return values[0]
    if any(isinstance(value, list) for value in values) or (is_inner and ";" not in items):
        return values
    rows: list[list[Any]] = [[]]
    for item in items:
        if isinstance(item, str):
            rows.append([])
        else:
            rows[-1].append(item)
    rows = [row for row in rows if row]
    is_wrapped = "\n" not in opening and ";" not in items
    return values if len(rows) < 2 or (is_wrapped and len(rows[-1]) < len(rows[0])) else rows


def _printed_by_r(lines: Lines) -> Array:
    """[1] starts each line of a vector, and [1,] a row, which a wide matrix takes up again."""
    rows: dict[str, list[complex]] = {}
    for number, line in lines:
        if label := R_ROW.match(line):
            for cell in line[label.end() :].split():
                if (value := to_number(cell)) is None:
                    raise TableError(f"has {cell[:40]!r} on line {number}; put a number there")
                rows.setdefault(label[1] if label[2] else "", []).append(value)
        elif rows and any(map(NUMBER.fullmatch, line.split())):
            raise TableError(f"is more than one matrix at line {number}; save it with write.csv")
    if len({len(row) for row in rows.values()}) > 1:
        raise TableError("has rows of different lengths; give every row the same number")
    return np.array(rows[""])[:, None] if [*rows] == [""] else np.array(list(rows.values()))
