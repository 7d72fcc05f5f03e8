"""Where a place in the file that was read lies in the result, after a turn, a crop and a zoom."""

from typing import NamedTuple

# EXIF orientations that need each step; the flips come before the transposition.
FLIP_ROWS, FLIP_COLUMNS, TRANSPOSE = (3, 4, 6, 7), (2, 3, 7, 8), (5, 6, 7, 8)

Pair = tuple[float, float]  # x, y


class Placement(NamedTuple):
    """Places count pixels from the top left edge."""

    orientation: int
    upright: Pair  # the size before the crop
    origin: Pair
    factor: float
    size: Pair  # of the result

    @property
    def stored(self) -> Pair:
        return self.upright[::-1] if self.orientation in TRANSPOSE else self.upright

    @property
    def moves_nothing(self) -> bool:
        return self.orientation == 1 and self.origin == (0, 0) and self.size == self.upright

    def point(self, x: float, y: float) -> Pair:
        """It may lie outside the result."""
        x = self.stored[0] - x if self.orientation in FLIP_COLUMNS else x
        y = self.stored[1] - y if self.orientation in FLIP_ROWS else y
        x, y = (y, x) if self.orientation in TRANSPOSE else (x, y)
        return (x - self.origin[0]) * self.factor, (y - self.origin[1]) * self.factor

    def inside(self, x: float, y: float) -> Pair:
        """The nearest point that does not."""
        x, y = self.point(x, y)
        return min(max(x, 0), self.size[0]), min(max(y, 0), self.size[1])

    def box(self, x: float, y: float, width: float, height: float) -> tuple[float, ...] | None:
        """What is left of one about the centre (x, y): its new centre and size."""
        corners = [(x + side * width / 2, y + side * height / 2) for side in (-1, 1)]
        (left, top), (right, bottom) = (self.inside(*corner) for corner in corners)
        size = abs(right - left), abs(bottom - top)
        if not all(size) and self.point(x, y) != self.inside(x, y):
            return None
        return (left + right) / 2, (top + bottom) / 2, *size

    def subject(self, numbers: list[int]) -> list[int]:
        """EXIF's point, circle or rectangle. Empty if it was cropped away."""
        if not 2 <= len(numbers) <= 4:
            return []
        x, y, *sides = numbers
        box = self.box(x, y, *sides) if len(sides) == 2 else self.box(x, y, 0, 0)
        if box and len(sides) == 1:
            box = *box[:2], sides[0] * self.factor
        return [round(value) for value in box[: len(numbers)]] if box else []
