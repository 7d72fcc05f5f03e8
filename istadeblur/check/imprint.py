"""What a blur of the whole frame leaves in its spectrum.

A thin shake leaves every edge crisp, and only repeats it. But it dents the spectrum in the same way
all over the frame, where a scene's own dents differ from place to place.
"""

import numpy as np
from scipy import fft, ndimage

from istadeblur.arrays import Array

_SIDE, _PATCHES = 96, 24  # pixels; how many of the liveliest
_BANDS = ((0.02, 0.1), (0.1, 0.22), (0.22, 0.4))  # cycles a pixel


def imprint(grey: Array) -> list[float]:
    """For each band, the large and small dents that two halves share, and its power; echoes."""
    grey = np.pad(grey, [(0, max(_SIDE + 1 - n, 0)) for n in grey.shape], "symmetric")
    starts = [np.linspace(0, n - _SIDE, max(n // _SIDE, 4)).astype(int) for n in grey.shape]
    patches = np.stack([grey[y : y + _SIDE, x : x + _SIDE] for y in starts[0] for x in starts[1]])
    liveliness = np.abs(np.diff(patches[:, ::4, ::4])).mean((1, 2))
    patches = patches[np.sort(np.argsort(-liveliness)[: min(_PATCHES, len(patches) * 3 // 4)])]
    taper = np.float32(np.outer(np.hanning(_SIDE), np.hanning(_SIDE)))
    centred = (patches - patches.mean((1, 2), keepdims=True)) * taper
    logs = np.log(np.abs(fft.fft2(centred)) ** 2 + 1e-6)
    frequency = np.hypot(*np.meshgrid(*[fft.fftfreq(_SIDE)] * 2))
    rings = np.rint(frequency * _SIDE).astype(int)
    halves = np.stack([half.mean(0) for half in np.array_split(logs, 2)])
    whole = halves.mean(0)
    halves -= np.stack([ndimage.mean(h, rings, np.arange(rings.max() + 1))[rings] for h in halves])
    large = ndimage.gaussian_filter(halves, 4, mode="wrap", axes=(1, 2))
    found = []
    for low, high in _BANDS:
        band = (low < frequency) & (frequency <= high)
        shared = [np.mean(one[band] * other[band]) for one, other in (large, halves - large)]
        found += [
            *np.arcsinh(np.multiply(shared, 20)),
            whole[band].mean() - whole[rings == 2].mean(),
        ]
    cepstra = fft.ifft2((halves - large) * (frequency < _BANDS[-1][1])).real[:, rings > 2]
    found += [20 * cepstra.min(0).max(), 20 * cepstra.max(0).min()]
    return [float(each) for each in found]
