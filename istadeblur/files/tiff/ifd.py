"""The directories of tags that TIFF and EXIF are made of, with their values left as bytes.

Libraries decode a value and encode it again, which changes its type or spoils its letters.
"""

import io
import struct
from collections.abc import Container, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

EXIF, GPS, INTEROP = 34665, 34853, 40965  # tags that point to further directories
ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8, UTF8 = 2, 3, 4, 5, 7, 16, 129
MAKER_NOTE, USER_COMMENT = 37500, 37510
NOTE_HEADS = (0, 6, 8, 12, 14)  # bytes of the maker's name, before the note's directory
# What one value of each type is made of. A rational is two numbers.
NUMBERS_OF_TYPE = {
    **dict.fromkeys((1, ASCII, UNDEFINED, UTF8), "B"),
    **{SHORT: "H", LONG: "I", RATIONAL: "II", 6: "b", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d"},
    **{13: "I", LONG8: "Q", 17: "q", 18: "Q"},
}


class Entry(NamedTuple):
    type: int
    position: int  # of the entry itself
    value: range  # where its bytes lie


class Links(NamedTuple):
    """Offsets in a maker note that count from the start of the file, and so must move with it."""

    order: str
    start: int  # of the note
    places: list[int]  # within it

    def moved(self, note: bytes, start: int) -> bytes:
        data = bytearray(note)
        for place in self.places:
            [old] = struct.unpack_from(self.order + "I", note, place)
            struct.pack_into(self.order + "I", data, place, (old - self.start + start) % 2**32)
        return bytes(data)


class Field(NamedTuple):
    type: int
    data: bytes
    links: Links | None = None

    @property
    def length(self) -> int:
        return len(self.data) // struct.calcsize(NUMBERS_OF_TYPE[self.type])


Fields = dict[int, "Field | Fields"]


class Directories:
    """A TIFF structure in a file. What points outside it is passed over, and spoils no more."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file.seek(0, io.SEEK_END)
        start = self.read(range(4))
        if start not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise ValueError("no TIFF header")
        self.order = "<" if start.startswith(b"II") else ">"
        # BigTIFF widens offsets, and the number of entries.
        self.word, self.tally = (8, 8) if b"+" in start else (4, 2)
        self.entry_bytes = 4 + 2 * self.word
        self.first = self.integer(self.word, self.word)

    def read(self, span: range) -> bytes:
        self.file.seek(min(span.start, self.size))
        return self.file.read(len(span))

    def integer(self, position: int, size: int) -> int:
        data = self.read(range(position, position + size))
        return int.from_bytes(data, "little" if self.order == "<" else "big")

    def table(self, position: int) -> range:
        """Where each entry of a directory starts. The next directory's offset follows them."""
        start = position + self.tally
        room = (self.size - start) // self.entry_bytes if position >= 8 else 0
        count = max(min(self.integer(position, self.tally), room, 2**16), 0)
        return range(start, start + count * self.entry_bytes, self.entry_bytes)

    def entries(self, position: int) -> dict[int, Entry]:
        found = {}
        for place in self.table(position):
            tag, kind = self.integer(place, 2), self.integer(place + 2, 2)
            size = self.integer(place + 4, self.word) * struct.calcsize(
                NUMBERS_OF_TYPE.get(kind, "")
            )
            start = place + 4 + self.word
            start = start if size <= self.word else self.integer(start, self.word)
            if size and start + size <= self.size:
                found[tag] = Entry(kind, place, range(start, start + size))
        return found

    def numbers(self, entry: Entry | None) -> list[int]:
        """Empty unless the entry holds whole numbers."""
        if not entry or entry.type in (ASCII, UTF8, 11, 12):
            return []
        dtype = self.order + NUMBERS_OF_TYPE[entry.type][0]
        return list(np.frombuffer(self.read(entry.value), dtype).tolist())

    def children(self, entries: dict[int, Entry], *tags: int) -> Iterator[tuple[int, int]]:
        """Each of these pointers that is there, and where it leads."""
        for tag in tags:
            yield from ((tag, place) for place in self.numbers(entries.get(tag))[:1] if place > 0)

    def fields(self, tags: Container[int], order: str) -> Fields:
        """These tags of the first directory, and all below it, in the byte order `order`."""
        room = 2 * self.size  # entries that share their bytes must not multiply them without end

        def gather(position: int, wanted: Container[int], *pointers: int) -> Fields:
            nonlocal room
            entries = self.entries(position)
            found: Fields = {}
            for tag, entry in entries.items():
                if tag in wanted and tag not in (EXIF, GPS, INTEROP) and len(entry.value) <= room:
                    room -= len(entry.value)
                    links = self._links(entry.value) if tag == MAKER_NOTE else None
                    field = Field(entry.type, self.read(entry.value), links)
                    found[tag] = field if order == self.order else _swapped(tag, field)
            for tag, place in self.children(entries, *pointers):
                if below := gather(place, range(2**16), *[INTEROP] * (tag == EXIF)):
                    found[tag] = below
            return found

        return gather(self.first, tags, EXIF, GPS)

    def _links(self, note: range) -> Links | None:
        """None unless the note is a directory whose values all lie within it."""
        for head in NOTE_HEADS if self.word == 4 else ():
            table = self.table(note.start + head)
            if not table or table.stop > note.stop:
                continue
            entries = self.entries(note.start + head).values()
            far = [entry for entry in entries if len(entry.value) > 4]
            is_inside = all(table.stop <= e.value.start < e.value.stop <= note.stop for e in far)
            if far and is_inside and 2 * len(entries) > len(table):
                places = [entry.position + 8 - note.start for entry in far]
                if self.integer(note.stop - 4, 4) == note.start:  # Canon ends with its own place
                    places.append(len(note) - 4)
                return Links(self.order, note.start, places)
        return None


def _swapped(tag: int, field: Field) -> Field:
    kind, data, links = field
    if tag == USER_COMMENT and data.startswith(b"UNICODE\0"):  # UTF-16, in the file's byte order
        return Field(kind, data[:8] + np.frombuffer(data, "u2", len(data) // 2)[4:].byteswap().data)
    return Field(kind, np.frombuffer(data, NUMBERS_OF_TYPE[kind][0]).byteswap().tobytes(), links)


def pack(fields: Fields, position: int, order: str, *, is_big: bool = False) -> bytes:
    """A directory that will stand at the even `position`, followed by all that it points to."""
    tally, offset, word = ("Q", "Q", 8) if is_big else ("H", "I", 4)
    table, rest = bytearray(struct.pack(order + tally, len(fields))), bytearray()
    end = position + len(table) + len(fields) * (4 + 2 * word) + word
    for tag, field in sorted(fields.items()):
        pointer = struct.pack(order + offset, end + len(rest))
        if isinstance(field, dict):
            rest += pack(field, end + len(rest), order, is_big=is_big)
            field = Field(LONG8 if is_big else LONG, pointer)
        table += struct.pack(f"{order}HH{offset}", tag, field.type, field.length)
        if len(field.data) <= word:
            table += field.data.ljust(word, b"\0")
        else:
            table += pointer
            data = field.links.moved(field.data, end + len(rest)) if field.links else field.data
            rest += data + bytes(len(data) % 2)
    return bytes(table + bytes(word) + rest)
