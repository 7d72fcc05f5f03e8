"""A table of numbers as people type it and as spreadsheets export it."""

import codecs
import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from istadeblur.arrays import Array

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
# A cell that was meant as a number, even if it is none: "4o", "1..2", "NaN", "#DIV/0!".
MEANT_AS_NUMBER = re.compile(r"[-+]?[.,]?\d(?!.*[^\W\d]{3})|[-+]?(nan|inf|n/?a)$|#.*[!?A]$", re.I)
COMMENT = re.compile(r"(^\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```|sep=.$)|\s#\s).*")
LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(0xFEE0 + code): chr(code) for code in range(33, 127)}  # full-width forms
    | dict.fromkeys("\ufeff\u200b\x1a[]", "")
)
GROUPED = r"[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+"


class TableError(ValueError):
    """Completes a sentence that starts with the file's name."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def parse_table(content: bytes) -> Array:
    """The numbers as a 2-D float64 array, without titles, a header row or row names."""
    lines = _lines(_decode(content))
    separator = _separator([line for _, line in lines[-50:]])
    rows = (Row(number, _split(line, separator)) for number, line in lines)
    body = _body([row for row in rows if row.cells])
    with suppress(ValueError):  # most files are clean
        values = np.array([row.cells for row in body], np.float64)
        if np.isfinite(values).all() and not any("_" in line for _, line in lines[-len(body) :]):
            return values
    mark = _decimal_mark(body, separator)
    return np.array([_numbers(row, body[0], mark) for row in body], np.float64)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    if "\0" in text:
        raise TableError("is not a table of numbers; save it as CSV, .npy or .mat")
    return text


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold something, with their numbers."""
    if text.lstrip().startswith("["):  # pasted from Python or MATLAB
        text = re.sub(r"\][ ,]*\[|;(?! *[\r\n])", "\n", text).replace(";", "")
    lines = (line.translate(LOOKALIKES) for line in text.splitlines())
    lines = (COMMENT.sub("", line) if re.search("[#%/=`]", line) else line for line in lines)
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def _separator(lines: list[str]) -> str:
    """Judged on lines of numbers, since a title may hold any character. Space means any."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)]
    lines = [line for line in lines if not re.search(r"[^\W\d]{2}", line)] or lines[-1:]
    for separator in ";|\t":
        is_padding = separator == "\t" and any(re.search(r",\s", line) for line in lines)
        if any(separator in line.strip() for line in lines) and not is_padding:
            return separator
    if not any("," in line for line in lines):
        return " "
    # Commas are decimal marks if spaces already part the numbers, or in a column such as "0,05".
    words = [line.split() for line in lines]
    if all(NUMBER.fullmatch(word.replace(",", ".")) for line in words for word in line) and (
        any(len(line) > 1 for line in words) or any(re.search(r",0\d|^-0,", line) for line in lines)
    ):
        return " "
    return ","


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [cell.strip('"') for cell in line.split()]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _body(rows: list[Row]) -> list[Row]:
    """Drop the titles and the header above the numbers, and the labels to their left."""
    width = len(rows[-1].cells) if rows else 0
    start = next((n for n, row in enumerate(rows) if not _is_heading(row.cells, width)), None)
    if start is None:
        raise TableError("holds no numbers; save a table of them as CSV")
    header, body = rows[start - 1].cells if start else [], rows[start:]
    first, below = body[0].cells, body[1:]
    counting = [str(n) for n in range(width)]
    if below and first == ["", *counting[:-1]] and all(row.cells[0] for row in below):
        header, body = first, below  # pandas numbers both the rows and the columns
    elif width > 2 and first == counting and below and all("." in c for c in below[0].cells):
        raise TableError(
            f"starts with 0, 1, 2 on line {body[0].line}, which may be column numbers or values; "
            "delete that line, or write its 0 as 0.0"
        )
    if width == 1 and start > 1 and any(map(NUMBER.fullmatch, header)):
        raise TableError(
            f"has '{' '.join(header)[:40]}' on line {rows[start - 1].line}, which may be a title "
            "or a value; delete that line, or leave only the number"
        )
    while _has_labels(body, header):
        header, body = [], [Row(row.line, row.cells[1:]) for row in body]
    return body


def _has_labels(body: list[Row], header: list[str]) -> bool:
    """Whether the first column is a margin, or names or numbers the rows."""
    column, width = [row.cells[0] for row in body], len(body[0].cells)
    if any(len(row.cells) < 2 for row in body):
        return False
    if not any(column) or (len(header) == width and not header[0]):
        return True
    # Words that repeat are data, such as a category, and must not vanish.
    return len(set(column)) == len(column) > 1 and not any(map(_is_numeric, column))


def _is_numeric(cell: str) -> bool:
    return bool(MEANT_AS_NUMBER.match(cell))


def _is_heading(cells: list[str], width: int) -> bool:
    """A row of numbers with a mistyped cell must not pass for a heading and vanish."""
    numeric = [_is_numeric(cell) for cell in cells if cell]
    if len(cells) == width:
        return 2 * sum(numeric) < len(numeric)
    return not all(numeric) and (not numeric[0] or 2 * sum(numeric) <= len(numeric))


def _cells(rows: list[Row]) -> Iterable[tuple[int, str]]:
    return ((row.line, cell) for row in rows for cell in row.cells)


def _decimal_mark(rows: list[Row], separator: str) -> str:
    """Point or comma, from the first cell that can only be read one way."""
    doubtful = None
    for line, cell in _cells(rows):
        if marks := re.findall("[.,]", cell):
            mark: str = marks[-1]
            if not re.fullmatch(GROUPED.format(mark=re.escape(mark)), cell):
                return mark
            if len(marks) > 1:
                return "." if mark == "," else ","
            if mark == ",":
                doubtful = doubtful or (line, cell)
    if doubtful and (separator != ";" or any("." in cell for _, cell in _cells(rows))):
        line, cell = doubtful
        raise TableError(
            f"has '{cell}' on line {line}, where the comma may mark decimals or thousands; "
            f"write {cell.replace(',', '.')} or {cell.replace(',', '')}"
        )
    return "," if doubtful else "."


def _numbers(row: Row, first: Row, mark: str) -> list[float]:
    thousands = "[, ']" if mark == "." else "[. ']"
    grouped = re.compile(GROUPED.format(mark=thousands) + rf"(?=[{mark}]|$)")
    numbers = []
    for column, cell in enumerate(row.cells, 1):
        plain = (
            grouped.sub(lambda whole: re.sub(thousands, "", whole[0]), cell, 1)
            if grouped.match(cell)
            else cell
        )
        if mark == ",":
            plain = plain.translate({ord(","): ".", ord("."): ","})
        plain = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", plain)  # Fortran's exponent
        if not NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
            found = f"'{cell[:40]}'" if cell else "an empty cell"
            raise TableError(f"has {found} on line {row.line}, column {column}; put a number there")
        numbers.append(float(plain))
    if len(numbers) != len(first.cells):
        raise TableError(
            f"has {len(numbers)} values on line {row.line} but {len(first.cells)} on line "
            f"{first.line}; give every row the same number, with a point for decimals"
        )
    return numbers
