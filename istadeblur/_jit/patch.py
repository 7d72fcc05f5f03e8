"""Block matching, and low-rank filtering of each group of matches. All arrays are float32.

A patch is named by the flat index of its top left pixel. A group is a matrix with a row for each
pixel of a patch and a column for each member, so that a row is one vector of lanes.
"""

import numpy as np

from istadeblur._jit import inline, kernel
from istadeblur._jit.patch_lanes import load, repeat, store
from istadeblur.arrays import Array

SIDE = 5  # of a patch
WINDOW = 32  # side of the square of corners that is searched
LUMA_GROUP = 32
CHROMA_GROUP = 16
_AREA = SIDE * SIDE
_PLACES = WINDOW * WINDOW
_HEATS = 128
# Squares, so that places along one edge in the picture fall into different heats.
_TURNS = tuple(row * (row + 1) // 2 * 7 % _HEATS for row in range(_PLACES // _HEATS))
_LEAST_THRESHOLD = 1e-5  # of a group's energy; float32 cannot invert a matrix with less
_NEGLIGIBLE = 0.4


@inline
def _at(array: Array, index: int) -> np.float32:
    """An unsigned index spares the test for a negative one."""
    return array[np.uint64(index)]  # type: ignore[no-any-return]


@kernel
def match(plane: Array, rows: Array, columns: Array, members: Array) -> None:
    """For each reference patch on a grid, the most similar ones near it: itself, then best first."""
    height, width = plane.shape
    pixels = plane.ravel()
    distances = np.empty(_PLACES, np.float32)
    # Positive floats sort as their bits do. A place's number in the last bits breaks ties.
    keys, winners = distances.view(np.int32), np.empty(_HEATS, np.int32)
    for i in range(rows.size):
        top = min(max(rows[i] - WINDOW // 2, 0), height - SIDE + 1 - WINDOW)
        for j in range(columns.size):
            left = min(max(columns[j] - WINDOW // 2, 0), width - SIDE + 1 - WINDOW)
            _measure(pixels, width, rows[i] * width + columns[j], top * width + left, distances)
            for place in range(_PLACES):
                keys[place] = keys[place] & -_PLACES | place
            keys[(rows[i] - top) * WINDOW + columns[j] - left] -= _PLACES  # it wins any tie
            _run_heats(keys, winners)
            for key in winners:
                rank = np.int32(0)
                for other in range(_HEATS):
                    rank = np.int32(rank + (winners[other] < key))
                if rank < LUMA_GROUP:
                    down, across = divmod(key % _PLACES, WINDOW)
                    members[i * columns.size + j, rank] = (top + down) * width + left + across


@inline
def _measure(pixels: Array, width: int, reference: int, corner: int, distances: Array) -> None:
    """The squared distance from the reference to each patch of a window, four rows at a time."""
    for row in range(0, WINDOW, 4):
        a = b = c = d = repeat(0, WINDOW)
        for across in range(SIDE):
            for down in range(SIDE):
                own = repeat(_at(pixels, reference + down * width + across), WINDOW)
                start = corner + (row + down) * width + across
                a += _squared(load(pixels, start, WINDOW) - own)
                b += _squared(load(pixels, start + width, WINDOW) - own)
                c += _squared(load(pixels, start + 2 * width, WINDOW) - own)
                d += _squared(load(pixels, start + 3 * width, WINDOW) - own)
        store(distances, row * WINDOW, a)
        store(distances, (row + 1) * WINDOW, b)
        store(distances, (row + 2) * WINDOW, c)
        store(distances, (row + 3) * WINDOW, d)


@inline
def _squared(lanes: Array) -> Array:
    return lanes * lanes


@inline
def _run_heats(keys: Array, winners: Array) -> None:
    """Keep the least key of each heat."""
    for heat in range(_HEATS):
        winners[heat] = keys[heat]
    for lap in range(1, _PLACES // _HEATS):
        turn, start = np.uint64(_TURNS[lap]), np.uint64(lap * _HEATS)
        rest = np.uint64(_HEATS) - turn
        for heat in range(rest):
            winners[heat] = min(winners[heat], keys[start + turn + heat])
        for heat in range(turn):
            winners[rest + heat] = min(winners[rest + heat], keys[start + heat])


@kernel
def filter_luma(planes: Array, members: Array, variance: float, sums: Array, weights: Array) -> None:
    _filter(planes, members, variance, sums, weights, 1, LUMA_GROUP)


@kernel
def filter_chroma(
    planes: Array, members: Array, variance: float, sums: Array, weights: Array
) -> None:
    _filter(planes, members, variance, sums, weights, 2, CHROMA_GROUP)


@inline
def _filter(
    planes: Array,
    members: Array,
    threshold: float,
    sums: Array,
    weights: Array,
    channels: int,
    size: int,
) -> None:
    """Add each filtered patch, weighted, to `sums`, and its weight at its corner to `weights`."""
    _, height, width = planes.shape
    pixels, totals, shares = planes.ravel(), sums.ravel(), weights.ravel()
    length = channels * _AREA
    offsets = np.empty(length, np.int64)
    for p in range(length):
        offsets[p] = (p // _AREA * height + p % _AREA // SIDE) * width + p % SIDE
    room = max(size, length + 3) * size
    group, filtered, keep, spare = _aligned(room), _aligned(room), _aligned(room), _aligned(room)
    means = np.empty(length, np.float32)
    for g in range(len(members)):
        for k in range(size):
            for p in range(length):
                group[p * size + k] = _at(pixels, members[g, k] + offsets[p])
        energy = _centre(group, means, length, size)
        if energy <= _NEGLIGIBLE * threshold:
            keep[:] = 0
            filtered[:] = 0
        else:
            _multiply(group, 1, size, group, keep, size, length, size)
            least = np.float32(max(threshold, _LEAST_THRESHOLD * energy))
            _shrinker(keep, least, energy, spare, filtered, size)
            _multiply(group, size, 1, keep, filtered, length, size, size)
        for k in range(size):
            # A patch that the others explain keeps little of its own noise, so it counts more.
            weight = np.float32(1) / np.sqrt(abs(keep[k * size + k]) + np.float32(1 / size))
            corner = members[g, k]
            shares[corner] += weight
            for p in range(length):
                totals[np.uint64(corner + offsets[p])] += weight * (filtered[p * size + k] + means[p])


@kernel
def _aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    zeros = np.zeros(size + 16, np.float32)
    start = -np.int64(zeros.ctypes.data // 4) % 16
    return zeros[start : start + size]


@inline
def _centre(group: Array, means: Array, length: int, size: int) -> np.float32:
    """Move the mean patch from `group` to `means`. Returns the sum of the squares that are left."""
    for p in range(length):
        total = np.float32(0)
        for k in range(size):
            total += _at(group, p * size + k)
        means[p] = total / np.float32(size)
        store(group, p * size, load(group, p * size, size) - repeat(means[p], size))
    energy = np.float32(0)
    for i in range(length * size):
        energy += group[i] * group[i]
    return energy


@inline
def _shrinker(
    gram: Array, threshold: np.float32, energy: np.float32, a: Array, b: Array, size: int
) -> None:
    """Turn each eigenvalue e of `gram` into 3 s^2 - 2 s^3, with s = (e / (e + threshold))^2.

    That is a soft step from 0 to 1. A rational function needs no eigenvectors: only an inverse
    and three products. `a` and `b` are scratch.
    """
    scale = np.float32(1) / (energy + threshold)
    for i in range(size * size):
        gram[i] *= scale
    for k in range(size):
        gram[k * size + k] += threshold * scale
    _invert(gram, size)
    for i in range(size * size):
        gram[i] *= -threshold * scale
    for k in range(size):
        gram[k * size + k] += np.float32(1)
    _multiply(gram, size, 1, gram, a, size, size, size)
    _multiply(a, size, 1, a, b, size, size, size)
    for i in range(size * size):
        a[i] *= np.float32(-2)
    for k in range(size):
        a[k * size + k] += np.float32(3)
    _multiply(a, size, 1, b, gram, size, size, size)


@inline
def _invert(matrix: Array, size: int) -> None:
    """Gauss-Jordan in place, for a positive definite matrix with no eigenvalue above 1."""
    one = np.float32(1)
    for k in range(size):
        pivot = one / matrix[k * size + k]
        # With this entry, the update of whole rows also leaves the inverse's column in place.
        matrix[k * size + k] += one
        row = load(matrix, k * size, size) * repeat(pivot, size)
        for i in range(size):
            factor = repeat(_at(matrix, i * size + k), size)
            store(matrix, i * size, load(matrix, i * size, size) - factor * row)
        store(matrix, k * size, row)
        matrix[k * size + k] = pivot


@inline
def _multiply(
    left: Array, down: int, across: int, right: Array, out: Array, rows: int, inner: int, size: int
) -> None:
    """out = left @ right, four rows at a time. `down` and `across` are the strides of `left`."""
    for i in range(0, rows, 4):
        a = b = c = d = repeat(0, size)
        for k in range(inner):
            row, start = load(right, k * size, size), i * down + k * across
            a += repeat(_at(left, start), size) * row
            b += repeat(_at(left, start + down), size) * row
            c += repeat(_at(left, start + 2 * down), size) * row
            d += repeat(_at(left, start + 3 * down), size) * row
        store(out, i * size, a)
        store(out, (i + 1) * size, b)
        store(out, (i + 2) * size, c)
        store(out, (i + 3) * size, d)
