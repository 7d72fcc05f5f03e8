"""Block matching, and low-rank filtering of each group of matches. All arrays are float32.

A patch is named by the flat index of its top left pixel. A group is a matrix with a row for each
pixel of a patch and a column for each member, so that a row is one vector of lanes.
"""

import numpy as np

from istadeblur._jit import inline, kernel
from istadeblur._jit.lanes import load, repeat, store
from istadeblur.arrays import Array

SIDE = 5  # of a patch
WINDOW = 32  # side of the square of corners that is searched
LUMA_GROUP = 32
CHROMA_GROUP = 16
_AREA = SIDE * SIDE
_PLACES = WINDOW * WINDOW
_HEATS = 128  # as in a race: only the best place of each heat is ranked
# Uneven, so that the places along a straight edge fall into different heats.
_TURNS = tuple(row * (row + 1) // 2 * 7 % _HEATS for row in range(_PLACES // _HEATS))
_LEAST_THRESHOLD = 1e-5  # of the Gram matrix's norm; float32 cannot invert it with less
_NEGLIGIBLE = 0.6  # of the threshold; a group with no more than this is just its mean


@inline
def _at(array: Array, index: int) -> np.float32:
    """An unsigned index spares the test for a negative one."""
    return array[np.uint64(index)]  # type: ignore[no-any-return]


@kernel
def match(plane: Array, rows: Array, columns: Array, members: Array) -> None:
    """For each patch on a grid, the most similar ones near it: itself, then the best first."""
    height, width = plane.shape
    pixels = plane.ravel()
    distances = np.empty(_PLACES, np.float32)
    # Positive floats sort as their bits do. A place's number in the last bits breaks ties.
    keys = distances.view(np.int32)
    winners, ranked = np.empty(_HEATS, np.int32), np.empty(_HEATS, np.int32)
    for i in range(rows.size):
        top = min(max(rows[i] - WINDOW // 2, 0), height - SIDE + 1 - WINDOW)
        for j in range(columns.size):
            left = min(max(columns[j] - WINDOW // 2, 0), width - SIDE + 1 - WINDOW)
            _measure(pixels, width, rows[i] * width + columns[j], top * width + left, distances)
            for place in range(_PLACES):
                keys[place] = keys[place] & -_PLACES | place
            keys[(rows[i] - top) * WINDOW + columns[j] - left] -= _PLACES  # it wins any tie
            _run_heats(keys, winners)
            _sort(winners, ranked)
            for k in range(LUMA_GROUP):
                down, across = ranked[k] % _PLACES // WINDOW, ranked[k] % WINDOW
                members[i * columns.size + j, k] = (top + down) * width + left + across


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
    """Keep the least key of each heat of eight places. Few of the best meet in the same heat."""
    for heat in range(_HEATS):
        winners[heat] = keys[heat]
    for lap in range(1, _PLACES // _HEATS):
        turn, start = np.uint64(_TURNS[lap]), np.uint64(lap * _HEATS)
        rest = np.uint64(_HEATS) - turn
        for heat in range(rest):
            winners[heat] = min(winners[heat], keys[start + turn + heat])
        for heat in range(turn):
            winners[rest + heat] = min(winners[rest + heat], keys[start + heat])


@inline
def _sort(keys: Array, ranked: Array) -> None:
    """Counting the smaller keys takes no branch, which beats a real sort on so few."""
    for key in keys:
        rank = np.int32(0)
        for other in range(_HEATS):
            rank = np.int32(rank + np.int32(keys[other] < key))
        ranked[np.uint32(rank)] = key


@kernel
def filter_luma(
    planes: Array, members: Array, threshold: float, sums: Array, weights: Array
) -> None:
    _filter(planes, members, threshold, sums, weights, 1, LUMA_GROUP)


@kernel
def filter_chroma(
    planes: Array, members: Array, threshold: float, sums: Array, weights: Array
) -> None:
    _filter(planes, members, threshold, sums, weights, 2, CHROMA_GROUP)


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
    """Add each filtered patch, weighted, to `sums`, and its weight at its corner to `weights`.

    A group keeps its mean, and those principal components whose energy passes `threshold`.
    """
    _, height, width = planes.shape
    pixels, totals, shares = planes.ravel(), sums.ravel(), weights.ravel()
    length = channels * _AREA
    room = max(size, length + 3) * size  # products are taken four rows at a time
    group, filtered, keep, spare = _aligned(room), _aligned(room), _aligned(room), _aligned(room)
    means, trust = np.empty(length, np.float32), np.empty(size, np.float32)
    for g in range(len(members)):
        for k in range(size):
            for line in range(channels * SIDE):
                start = members[g, k] + (line // SIDE * height + line % SIDE) * width
                for x in range(SIDE):
                    group[np.uint64((line * SIDE + x) * size + k)] = _at(pixels, start + x)
        _centre(group, means, length, size)
        _multiply(group, 1, size, group, keep, size, length, size)
        norm = _norm(keep, size)
        if norm > _NEGLIGIBLE * threshold:
            least = np.float32(max(threshold, _LEAST_THRESHOLD * float(norm)))
            _shrinker(keep, least, norm, spare, filtered, size)
            _multiply(group, size, 1, keep, filtered, length, size, size)
        else:
            for i in range(room):
                keep[i] = filtered[i] = 0
        # A patch that the others explain keeps little of its own noise, so it counts more.
        for k in range(size):
            trust[k] = np.float32(1) / np.sqrt(abs(keep[k * size + k]) + np.float32(1 / size))
        for p in range(length):
            row = load(filtered, p * size, size) + repeat(means[p], size)
            store(filtered, p * size, row * load(trust, 0, size))
        for k in range(size):
            corner = members[g, k]
            shares[corner] += trust[k]
            for line in range(channels * SIDE):
                start = corner + (line // SIDE * height + line % SIDE) * width
                for x in range(SIDE):
                    totals[np.uint64(start + x)] += _at(filtered, (line * SIDE + x) * size + k)


@kernel
def _aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    zeros = np.zeros(size + 16, np.float32)
    start = -np.int64(zeros.ctypes.data // 4) % 16
    return zeros[start : start + size]


@inline
def _centre(group: Array, means: Array, length: int, size: int) -> None:
    """Move the mean patch from `group` to `means`."""
    for p in range(length):
        total = np.float32(0)
        for k in range(size):
            total += _at(group, p * size + k)
        means[p] = total / np.float32(size)
        store(group, p * size, load(group, p * size, size) - repeat(means[p], size))


@inline
def _norm(matrix: Array, size: int) -> np.float32:
    """The Frobenius norm, which no eigenvalue exceeds."""
    total = np.float32(0)
    for i in range(size * size):
        total += matrix[i] * matrix[i]
    return np.float32(np.sqrt(total))


@inline
def _shrinker(
    gram: Array, threshold: np.float32, norm: np.float32, a: Array, b: Array, size: int
) -> None:
    """Turn each eigenvalue e of `gram` into 3 s^2 - 2 s^3, with s = (e / (e + threshold))^2.

    That is a soft step from 0 to 1. A rational function needs no eigenvectors: only an inverse
    and three products. `a` and `b` are scratch.
    """
    scale = np.float32(1) / (norm + threshold)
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
