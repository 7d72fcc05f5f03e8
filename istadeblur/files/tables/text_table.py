"""A table of numbers as people type it and as spreadsheets export it."""

import csv
import math
import re
from typing import NamedTuple

import numpy as np

from istadeblur.arrays import Array
from istadeblur.files.tables.cells import NUMBER, Lines, TableError, joined_complex, to_number
from istadeblur.files.tables.literal import parse_literal

# A cell that was meant as a number, even if it is none: "4o", "1..2", "NaN", "#DIV/0!".
MEANT_AS_NUMBER = re.compile(
    r"[\[({]*+[-+]?[.,]?\d(?!.*[^\W\d]{3})|[-+]?(nan|inf|n/?a)$|#.*[!?A]$", re.I
)
COMMENT = re.compile(r"(^\s*+(#(?!N/A|[A-Z/0]+[!?])|%|//|```|sep=.$)|\s#\s|\s(%|//) [^\W\d]).*")
LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(0xFEE0 + code): chr(code) for code in range(33, 127)}  # full-width forms
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
# MATLAB prints a common factor above its numbers.
COMMON_FACTOR = re.compile(r"\s*+(1\.0e[-+]\d{2,3}) \*\s*+")
R_COLUMNS = re.compile(r"\s*+\[,\d")  # [,1] [,2]
# What programs call a column that only counts the rows.
COUNTER = re.compile(r"unnamed: 0|\.\.\.1|index|id|row|row[._ ]?names?", re.IGNORECASE)
GROUPED = r"[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+"


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str = ""  # as typed


def parse_table(content: bytes) -> Array:
    """The numbers, float64 or complex128, in two dimensions or as many as brackets give."""
    lines = _lines(_decode(content))
    with np.errstate(all="ignore"):
        table = parse_literal(lines)
        table = _plain_table(lines) if table is None else table
    if not (table.size and np.isfinite(table).all()):
        raise TableError("holds no finite numbers; save a table of them as CSV")
    return table


def _plain_table(lines: Lines) -> Array:
    """Without titles, a header row or row names."""
    factors = {n: found[1] for n, line in lines[:9] if (found := COMMON_FACTOR.fullmatch(line))}
    lines = [(n, line) for n, line in lines if n not in factors and not R_COLUMNS.match(line)]
    separator = _separator([line for _, line in lines[-50:]])
    rows = (Row(number, _split(line, separator), line) for number, line in lines)
    body = _body([row for row in rows if row.cells])
    mark = _decimal_mark(body, separator)
    is_complex = any(cell.endswith(("i", "j")) for row in body for cell in row.cells)
    table = np.empty((len(body), len(body[0].cells)), complex if is_complex else float)
    for index, row in enumerate(body):
        numbers = _plain_numbers(row, mark) or _spelled_numbers(row, mark)
        if len(numbers) != table.shape[1]:
            raise TableError(
                f"has {len(numbers)} values on line {row.line} but {table.shape[1]} on line "
                f"{body[0].line}; give every row the same number, with a point for decimals"
            )
        table[index] = numbers
    return table * math.prod(map(float, factors.values()))


def _decode(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Its threshold suits prose: a table, with all its punctuation, would count as garbled.
    matches = from_bytes(content, threshold=100)
    # So does its ranking, which would read a table's typographic minus as three letters.
    utf8 = (each for each in matches if "utf_8" in each.could_be_from_charset and 0 not in content)
    match = next(utf8, matches.best())
    if match is None or "\0" in (text := str(match)):
        raise TableError("is not a table of numbers; save it as CSV, .npy or .mat")
    return text


def _lines(text: str) -> Lines:
    """The lines that hold something, with their numbers."""
    lines = (line.translate(LOOKALIKES) for line in text.splitlines())
    lines = (COMMENT.sub("", line) if re.search("[#%/=`]", line) else line for line in lines)
    lines = (joined_complex(line) if re.search(r"[\d.][ij]", line) else line for line in lines)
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
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*+"(?!\S)|\S+', line)]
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
    if below and first in (["", *counting[:-1]], counting[:-1]) and below[0].cells[0] == "0":
        header, body = ["", *counting[:-1]], below  # pandas numbers both the rows and the columns
    elif start and _names_all_but_the_rows(rows[start - 1], body):
        header = ["", *header]
    elif len(header) > width > 1 and all(map(NUMBER.fullmatch, header[-width:])):
        raise TableError(
            f"has words before the numbers on line {rows[start - 1].line}, which may be a title or "
            "a row; delete that line, or leave only the numbers"
        )
    elif width > 2 and first == counting and below and "." in "".join(below[0].cells):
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


def _counts_rows(body: list[Row]) -> bool:
    start = body[0].cells[0] != "0"
    return len(body) > 1 and all(row.cells[0] == str(n) for n, row in enumerate(body, start))


def _names_all_but_the_rows(header: Row, body: list[Row]) -> bool:
    """R and pandas put no name above the row numbers. But a title may have as many words."""
    column = {row.cells[0] for row in body}
    is_numbered = len(column) == len(body) and all(map(str.isdecimal, column))
    if not is_numbered or len(header.cells) != len(body[0].cells) - 1:
        return False
    are_names = len(header.cells) > 1 and all(
        re.fullmatch(r"\D+\d+", name) for name in header.cells
    )
    has_decimals = any("." in cell for cell in body[0].cells)
    if are_names or header.text[0] in '" \t':
        return _counts_rows(body) or has_decimals
    if len(body) > 2 and _counts_rows(body):
        raise TableError(
            f"has one word fewer on line {header.line} than values below, so its first column may "
            "be row numbers or values; delete that line, or that column"
        )
    return False


def _has_labels(body: list[Row], header: list[str]) -> bool:
    """Whether the first column is a margin, or names or numbers the rows."""
    column, width = [row.cells[0] for row in body], len(body[0].cells)
    if any(len(row.cells) < 2 for row in body):
        return False
    if not any(column) or (len(header) == width and not header[0]):
        return True
    if len(header) == width and COUNTER.fullmatch(header[0]) and _counts_rows(body):
        return True
    # R quotes its row names, even when they are numbers.
    is_quoted = all(row.text.startswith('"') and row.text.count('"') == 2 for row in body)
    if is_quoted and len(set(column)) == len(column) and all(map(str.isdecimal, column)):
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


def _decimal_mark(rows: list[Row], separator: str) -> str:
    """Point or comma, from the first cell that can only be read one way."""
    marked = [row for row in rows if re.search("[.,]", "".join(row.cells))]
    cells = ((row.line, cell) for row in marked for cell in row.cells)
    doubtful, has_points = None, False
    for line, cell in cells:
        if marks := re.findall("[.,]", cell):
            mark: str = marks[-1]
            if not re.fullmatch(GROUPED.format(mark=re.escape(mark)), cell):
                return mark
            if len(marks) > 1:
                return "." if mark == "," else ","
            if mark == ",":
                doubtful = doubtful or (line, cell)
            has_points |= mark == "."
    if doubtful and (separator != ";" or has_points):
        line, cell = doubtful
        raise TableError(
            f"has '{cell}' on line {line}, where the comma may mark decimals or thousands; "
            f"write {cell.replace(',', '.')} or {cell.replace(',', '')}"
        )
    return "," if doubtful else "."


def _plain_numbers(row: Row, mark: str) -> list[float] | None:
    """The quick way, which serves nearly every row."""
    joined = " ".join(row.cells)
    if re.search(f"[^-+0-9eE {mark}]", joined):
        return None
    try:
        numbers = [float(cell.replace(",", ".")) for cell in row.cells]
    except ValueError:
        return None
    return numbers if math.isfinite(sum(numbers)) else None


def _spelled_numbers(row: Row, mark: str) -> list[complex]:
    """Also takes thousands marks, Fortran's exponents and i, and names a cell that is no number."""
    thousands = "[, ']" if mark == "." else "[. ']"
    grouped = re.compile(GROUPED.format(mark=thousands) + f"(?=[{mark}]|$)")
    numbers = []
    for column, cell in enumerate(row.cells, 1):
        whole = grouped.match(cell)
        plain = re.sub(thousands, "", whole[0]) + cell[whole.end() :] if whole else cell
        if mark == ",":
            plain = plain.translate(str.maketrans(",.", ".,"))
        # In a spreadsheet, 1/2 is as likely to be a date.
        number = None if "/" in plain else to_number(plain.lower().replace("d", "e"))
        if number is None:
            found = repr(cell[:40]) if cell else "an empty cell"
            raise TableError(f"has {found} on line {row.line}, column {column}; put a number there")
        numbers.append(number)
    return numbers
