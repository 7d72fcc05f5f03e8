"""A GeoTIFF's place on the map, which follows a crop or a change of scale."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from istadeblur.files.picture import Metadata

SCALE, TIEPOINTS, MATRIX, KEYS = 33550, 33922, 34264, 34735
TAGS = (SCALE, TIEPOINTS, MATRIX, KEYS, 34736, 34737, 42112)  # the last is GDAL's metadata
PIXEL_IS_POINT = [1025, 0, 1, 2]  # a key: whole coordinates are pixels' centres, not their corners


def moved_tags(metadata: Metadata) -> Iterator[tuple[Any, ...]]:
    """As tifffile writes them."""
    values = {code: value for code, _, _, value, _ in metadata.geotiff}
    keys, factor = values.get(KEYS, []), metadata.factor
    half = 0.5 * any(keys[n : n + 4] == PIXEL_IS_POINT for n in range(4, len(keys), 4))
    start = np.array(metadata.origin[::-1]) + half / factor - half  # the old x, y of the new 0, 0
    scale, points, matrix = (
        np.array(values.get(code, ()), float) for code in (SCALE, TIEPOINTS, MATRIX)
    )
    if scale.size > 1 and points.size == 6:  # many readers expect this one point at the corner
        points[3:5] += (start - points[:2]) * scale[:2] * (1, -1)
        points[:2] = 0
    else:
        for axis in (0, 1):
            points[axis::6] = (points[axis::6] - start[axis]) * factor
    scale[:2] /= factor
    if matrix.size == 16:
        rows = matrix.reshape(4, 4)
        rows[:, 3] += rows[:, :2] @ start
        rows[:, :2] /= factor
    moved = {SCALE: scale, TIEPOINTS: points, MATRIX: matrix} if metadata.is_resampled else {}
    for tag in metadata.geotiff:
        yield (tag[0], "d", tag[2], moved[tag[0]].tolist(), True) if tag[0] in moved else tag
