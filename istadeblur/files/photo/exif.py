"""EXIF is patched where it lies. Nothing moves, so a maker note's own offsets still hold."""

import io
import itertools
import re
import struct
from fractions import Fraction

from istadeblur.files.photo.placement import Placement
from istadeblur.files.tiff.ifd import EXIF, GPS, INTEROP, LONG, RATIONAL, SHORT, Directories, Entry

PREFIX = b"Exif\0\0"
ORIENTATION, RESOLUTION_UNIT = 274, 296
WIDTHS, HEIGHTS = (256, 40962), (257, 40963)
RESOLUTIONS = ((282, 283), (41486, 41487))  # x and y: in print, and on the sensor
SUBJECT_PLACES = (37396, 41492)  # in pixels
THUMBNAIL_SPANS = ((513, 514), (273, 279))  # offsets and lengths: as a JPEG, and in strips
# A JPEG's scan, and its head if that is near. Minolta and Sony spoil a preview's first byte.
PREVIEW = re.compile(
    rb"(.\xd8\xff[\xc0-\xfe].{,4096}?)?\xff\xda\x00(\x08\x01|\x0c\x03).*?(\xff\xd9|\Z)", re.DOTALL
)
UNITS_PER_INCH = {2: 1, 3: 2.54}


class Exif(Directories):
    """Raises ValueError if there is not even a first directory."""

    def __init__(self, raw: bytes) -> None:
        super().__init__(io.BytesIO(raw.removeprefix(PREFIX)))
        if self.word != 4 or not 8 <= self.first <= self.size - 2:
            raise ValueError("no EXIF directory")

    def __bytes__(self) -> bytes:
        return self.read(range(self.size))

    @property
    def orientation(self) -> int | None:
        stated = self.numbers(self._find(ORIENTATION))
        return stated[0] if stated and 1 <= stated[0] <= 8 else None

    @property
    def picture_size(self) -> tuple[int, int]:
        """y, x; zeros unless it states both."""
        for pair in reversed(list(zip(HEIGHTS, WIDTHS, strict=True))):
            height, width = (self.numbers(self._find(tag)) for tag in pair)
            if height and width:
                return height[0], width[0]
        return 0, 0

    @property
    def dpi(self) -> tuple[float, float] | None:
        """y, x"""
        unit, *_ = self.numbers(self._find(RESOLUTION_UNIT)) or [2]
        x, y = (float(self._ratio(tag)) * UNITS_PER_INCH.get(unit, 0) for tag in RESOLUTIONS[0])
        return (y, x) if x and y else None

    def set_upright(self, *, was_transposed: bool) -> None:
        self._set_integer(ORIENTATION, 1)
        for x, y in RESOLUTIONS if was_transposed else ():
            self._set_ratios({x: self._ratio(y), y: self._ratio(x)})

    def set_size(self, height: int, width: int, factor: float) -> None:
        """For a picture that now has `factor` times the pixels to an inch."""
        for tags, length in ((WIDTHS, width), (HEIGHTS, height)):
            for tag in tags:
                self._set_integer(tag, length)
        for pair in RESOLUTIONS if factor != 1 else ():
            self._set_ratios({tag: self._ratio(tag) * Fraction(factor) for tag in pair})

    def remove(self, *tags: int) -> None:
        for position in self._main_directories():
            table = self.table(position)
            kept = [place for place in table if self.integer(place, 2) not in tags]
            if len(kept) < len(table):
                rows = b"".join(self.read(range(place, place + table.step)) for place in kept)
                following = self.read(range(table.stop, table.stop + 4))
                self._write(position, struct.pack(self.order + "H", len(kept)) + rows + following)

    def drop_thumbnail(self) -> None:
        """It shows the picture as it was, with whatever has been cropped away."""
        link = self.table(self.first).stop
        second = self.entries(self.integer(link, 4))
        if not second:
            return
        self._write(link, bytes(4))
        used = self._used()
        for starts, lengths in THUMBNAIL_SPANS:
            offsets, sizes = (self.numbers(second.get(tag)) for tag in (starts, lengths))
            start = min(offsets, default=self.size)
            stop = min(start + sum(sizes), self.size)
            if 8 <= start < stop and not any(
                start < span.stop and span.start < stop for span in used
            ):
                self._write(start, bytes(stop - start))
                if self.size - stop < 4 and all(span.stop <= start for span in used):
                    self.size = start

    def wipe_previews(self) -> None:
        """Each maker points to its previews in its own way, so they are known by their bytes.

        Editors leave old thumbnails that nothing points to. One that is cut short ends with the
        value or the gap that it lies in.
        """
        edges = {0, self.size, *(end for span in self._used() for end in (span.start, span.stop))}
        for start, stop in itertools.pairwise(sorted(edges)):
            for found in PREVIEW.finditer(self.read(range(start, min(stop, self.size)))):
                self._write(start + found.start(), bytes(len(found[0])))

    def move_subject(self, placement: Placement) -> None:
        for tag in SUBJECT_PLACES:
            entry = self._find(tag)
            numbers = placement.subject(self.numbers(entry))
            if entry and entry.type == SHORT and numbers and max(numbers) < 2**16:
                self._write(
                    entry.value.start, struct.pack(f"{self.order}{len(numbers)}H", *numbers)
                )
            else:
                self.remove(tag)

    def _used(self) -> list[range]:
        """The bytes of everything but the thumbnail."""
        places = self._main_directories()
        places += [
            at for each in places for _, at in self.children(self.entries(each), GPS, INTEROP)
        ]
        values = [entry.value for place in places for entry in self.entries(place).values()]
        return values + [range(place, self.table(place).stop + 4) for place in places]

    def _main_directories(self) -> list[int]:
        return [self.first, *(place for _, place in self.children(self.entries(self.first), EXIF))]

    def _find(self, tag: int) -> Entry | None:
        directories = map(self.entries, self._main_directories())
        return next((entries[tag] for entries in directories if tag in entries), None)

    def _ratio(self, tag: int) -> Fraction:
        """0 where it is absent or nonsense."""
        entry = self._find(tag)
        top, bottom, *_ = [*self.numbers(entry), 1, 1]
        return (
            Fraction(top, bottom)
            if entry and self.numbers(entry) and top > 0 < bottom
            else Fraction()
        )

    def _set_ratios(self, ratios: dict[int, Fraction]) -> None:
        """All are worked out before any is written, as x and y may share their bytes."""
        for tag, ratio in ratios.items():
            if not (entry := self._find(tag)) or not 0 < ratio < 2**31:
                continue
            if entry.type in (RATIONAL, 10):
                ratio = ratio.limit_denominator(2**31 // (int(ratio) + 1))
                self._write(
                    entry.value.start, struct.pack(self.order + "II", *ratio.as_integer_ratio())
                )
            else:
                self._set_integer(tag, round(ratio))

    def _set_integer(self, tag: int, value: int) -> None:
        if (entry := self._find(tag)) and self.numbers(entry) != [value]:
            kind, layout = (SHORT, "Hxx") if entry.type == SHORT and value < 2**16 else (LONG, "I")
            self._write(entry.position + 2, struct.pack(f"{self.order}HI{layout}", kind, 1, value))

    def _write(self, position: int, data: bytes) -> None:
        if position >= 8:  # a damaged offset must not cost the header
            self.file.seek(position)
            self.file.write(data)
