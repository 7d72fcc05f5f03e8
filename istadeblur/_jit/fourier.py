"""The FFT of real planes, on many rows or columns at once. Each side is 2^a 3^b 5^c.

A line is a run of vectors in `work`. Each holds complex numbers as (real, imaginary) pairs: one
from each of eight columns of a spectrum, or one from each of eight pairs of real rows. Between its
two axes, a plane lies in `work` as strips, each of which is such a line of columns.
"""

import numpy as np

from istadeblur._jit import kernel, uncounted
from istadeblur._jit.lanes import load, repeat, store, swapped, transpose
from istadeblur.arrays import Array

WIDTH = 16  # floats in a vector
_SIGNS = np.tile(np.array([1, -1], np.float32), WIDTH // 2)
_SIN_3 = np.sin(2 * np.pi / 3)
_COS_5, _COS_25 = np.cos(2 * np.pi / 5), np.cos(4 * np.pi / 5)
_SIN_5, _SIN_25 = np.sin(2 * np.pi / 5), np.sin(4 * np.pi / 5)


@uncounted
def _put(work: Array, to: int, z: Array, roots: Array, turn: int) -> None:
    """Store z times a root of unity."""
    if turn:
        cosine, sine = roots[np.uintp(turn), 0], roots[np.uintp(turn), 1]
        z = z * repeat(cosine, WIDTH) + swapped(z) * (repeat(sine, WIDTH) * load(_SIGNS, 0, WIDTH))
    store(work, to, z)


@kernel
def _line(work: Array, source: int, spare: int, roots: Array) -> int:
    """Stockham's passes, which need no reordering. Returns where the result lies."""
    left, done, signs = len(roots), 1, load(_SIGNS, 0, WIDTH)
    while left > 1:
        radix = 4 if left % 4 == 0 else 2 if left % 2 == 0 else 3 if left % 3 == 0 else 5
        left //= radix
        run, apart = done * WIDTH, done * left * WIDTH
        for group in range(left):
            turn, at, to = group * done, source + group * run, spare + group * radix * run
            end = at + run
            while at < end:
                a, b = load(work, at, WIDTH), load(work, at + apart, WIDTH)
                if radix == 4:
                    c, d = load(work, at + 2 * apart, WIDTH), load(work, at + 3 * apart, WIDTH)
                    even, odd, along, across = a + c, b + d, a - c, swapped(b - d) * signs
                    store(work, to, even + odd)
                    _put(work, to + run, along + across, roots, turn)
                    _put(work, to + 2 * run, even - odd, roots, 2 * turn)
                    _put(work, to + 3 * run, along - across, roots, 3 * turn)
                elif radix == 2:
                    store(work, to, a + b)
                    _put(work, to + run, a - b, roots, turn)
                elif radix == 3:
                    c = load(work, at + 2 * apart, WIDTH)
                    b, across = b + c, swapped(b - c) * (signs * repeat(_SIN_3, WIDTH))
                    along = a - repeat(0.5, WIDTH) * b
                    store(work, to, a + b)
                    _put(work, to + run, along + across, roots, turn)
                    _put(work, to + 2 * run, along - across, roots, 2 * turn)
                else:
                    c, d = load(work, at + 2 * apart, WIDTH), load(work, at + 3 * apart, WIDTH)
                    e = load(work, at + 4 * apart, WIDTH)
                    b, e, c, d = b + e, swapped(b - e) * signs, c + d, swapped(c - d) * signs
                    store(work, to, a + b + c)
                    along = a + repeat(_COS_5, WIDTH) * b + repeat(_COS_25, WIDTH) * c
                    across = repeat(_SIN_5, WIDTH) * e + repeat(_SIN_25, WIDTH) * d
                    _put(work, to + run, along + across, roots, turn)
                    _put(work, to + 4 * run, along - across, roots, 4 * turn)
                    along = a + repeat(_COS_25, WIDTH) * b + repeat(_COS_5, WIDTH) * c
                    across = repeat(_SIN_25, WIDTH) * e - repeat(_SIN_5, WIDTH) * d
                    _put(work, to + 2 * run, along + across, roots, 2 * turn)
                    _put(work, to + 3 * run, along - across, roots, 3 * turn)
                at, to = at + WIDTH, to + WIDTH
        source, spare, done = spare, source, done * radix
    return source


@uncounted
def _layout(work: Array, height: int, width: int) -> tuple[int, int, int, int]:
    """The floats in a spectrum's row; and where two lines and the strips start in `work`."""
    first = -int(np.intp(work.ctypes.data)) // 4 % WIDTH  # on a cache line
    line = (max(height, width) + 3) * WIDTH
    return width // 2 * 2 + 2, first, first + line, first + 2 * line


def room(height: int, width: int) -> int:
    """The floats that `work` must hold."""
    return (2 * max(height, width) + 7) * WIDTH + (height + 1) * (width + 2 + WIDTH)


@kernel
def forward(
    planes: Array, spectra: Array, down: Array, across: Array, work: Array, scale: float
) -> None:
    """Arrays are flat floats. `down` and `across` hold each axis's roots of unity."""
    height, width = len(down), len(across)
    floats, first, second, strips = _layout(work, height, width)
    half, signs = repeat(scale / 2, WIDTH), load(_SIGNS, 0, WIDTH)
    for plane in range(len(planes) // (height * width)):
        # The last rows, and the last columns, overlap those before.
        for row in range(0, height, WIDTH):
            row = min(row, height - WIDTH)
            for column in range(0, width, WIDTH):
                column = min(column, width - WIDTH)
                at = (plane * height + row) * width + column
                transpose(planes, at, width, work, first + column * WIDTH, WIDTH)
            mixed = _line(work, first, second, across)
            parted = first + second - mixed
            for k in range(floats // 2):  # a real row's spectrum is symmetric, which parts a pair
                z = load(work, mixed + k * WIDTH, WIDTH)
                mirrored = load(work, mixed + (width - k if k else 0) * WIDTH, WIDTH)
                store(work, parted + 2 * k * WIDTH, (z + mirrored) * half)
                store(work, parted + (2 * k + 1) * WIDTH, swapped(z - mirrored) * (signs * half))
            for column in range(0, floats, WIDTH):
                at = parted + min(column, floats - WIDTH) * WIDTH
                to = strips + column * (height + 1) + row * WIDTH
                transpose(work, at, WIDTH, work, to, WIDTH)
        for column in range(0, floats, WIDTH):
            at = _line(work, strips + column * (height + 1), first, down)
            to = plane * height * floats + min(column, floats - WIDTH)
            for row in range(height):
                store(spectra, to + row * floats, load(work, at + row * WIDTH, WIDTH))


@kernel
def inverse(
    spectra: Array, planes: Array, down: Array, across: Array, work: Array, scale: float
) -> None:
    """The same passes, on frequencies in the opposite order."""
    height, width = len(down), len(across)
    floats, first, second, strips = _layout(work, height, width)
    whole = repeat(scale, WIDTH)
    turned = whole * load(_SIGNS, 0, WIDTH)
    for plane in range(len(planes) // (height * width)):
        for column in range(0, floats, WIDTH):
            at = plane * height * floats + min(column, floats - WIDTH)
            strip = strips + column * (height + 1)
            for row in range(height):
                to = strip + (height - row if row else 0) * WIDTH
                store(work, to, load(spectra, at + row * floats, WIDTH))
            if _line(work, strip, first, down) != strip:
                for at in range(0, height * WIDTH, WIDTH):
                    store(work, strip + at, load(work, first + at, WIDTH))
        for row in range(0, height, WIDTH):
            row = min(row, height - WIDTH)
            for column in range(0, floats, WIDTH):
                to = second + min(column, floats - WIDTH) * WIDTH
                at = strips + column * (height + 1) + row * WIDTH
                transpose(work, at, WIDTH, work, to, WIDTH)
            for k in range(floats // 2):
                real = load(work, second + 2 * k * WIDTH, WIDTH) * whole
                if k == 0 or 2 * k == width:
                    store(work, first + k * WIDTH, real)
                else:
                    other = swapped(load(work, second + (2 * k + 1) * WIDTH, WIDTH)) * turned
                    store(work, first + k * WIDTH, real + other)
                    store(work, first + (width - k) * WIDTH, real - other)
            at = _line(work, first, second, across)
            for column in range(0, width, WIDTH):
                column = min(column, width - WIDTH)
                to = (plane * height + row) * width + column
                transpose(work, at + column * WIDTH, WIDTH, planes, to, width)
