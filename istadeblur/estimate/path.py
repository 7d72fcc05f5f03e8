"""The path of a rolling camera, fitted to PSFs that were traced in several places.

Many of those traces are wrong, but the right ones agree on one path. So each trace in turn proposes
paths, and the one that most traces resemble is kept.
"""

import numpy as np
from scipy import fft, ndimage

from istadeblur.arrays import Array
from istadeblur.fourier import irfft2, rfft2

POINTS, SIDE = 48, 64  # equal spans of time; and pixels, of the grid on which PSFs are compared
TURNS = np.linspace(-16, 16, 17)  # pixels that a corner moves to each side, in a proposal
PROPOSALS, STEPS, PACE = 4, 30, 0.35
FLATTENED, SOFTNESS = 0.6, 1.0  # a power, since a trace heaps its light; and a sigma, in pixels
CHOOSY = 5  # the power of each likeness, so that a few clear traces outweigh many vague ones
_GRID, _SQUARE = (SIDE, SIDE), np.reshape([*np.ndindex(2, 2)], (4, 1, 1, 2))
_MOST_PIXELS, _NEAR = 150, 1.8  # of a trace, to put in order; and the sigma of their links


def fitted_path(traces: list[Array], places: Array) -> Array:
    """(POINTS, 3): how far a corner has turned, and the shift down and across."""
    compared, even = _Traces(traces, places), np.linspace(-1, 1, POINTS)[:, None]
    proposals = []
    for curve, way in zip(map(_in_order, traces), ways(places), strict=True):
        paths = [np.hstack([turn * even, curve - turn * even * way]) for turn in TURNS]
        proposals.append(max(paths, key=compared.merit))
    best = sorted(proposals, key=compared.merit)[-PROPOSALS:]
    return max(map(compared.improved, best), key=compared.merit)


def ways(places: Array) -> Array:
    """How a turn moves each place. Those are in half diagonals from the centre."""
    return np.asarray(places[:, ::-1] * [1, -1])


def spots(path: Array, places: Array) -> Array:
    """(place, time, 2): where the light of a point falls."""
    return np.asarray(path[:, 1:] + path[:, :1] * ways(places)[:, None])


def _in_order(trace: Array) -> Array:
    """Points along it that share its light equally. Its graph's slowest mode runs end to end."""
    light = ndimage.gaussian_filter(np.pad(trace**FLATTENED, 2), 0.7)
    brightest = np.argsort(-light, axis=None)[:_MOST_PIXELS]
    brightest = brightest[light.flat[brightest] > 0.15 * light.max()]
    pixels, masses = np.c_[np.unravel_index(brightest, light.shape)], light.flat[brightest]
    distances = np.square(pixels[:, None] - pixels).sum(2) / _NEAR**2
    links = np.outer(masses, masses) / (1 + distances) ** 3
    evened = links.sum(1) ** -0.5
    _, modes = np.linalg.eigh(links * np.outer(evened, evened))
    order = np.argsort(modes[:, -2] * evened)
    times = (masses[order].cumsum() - masses[order] / 2) / masses.sum()
    nearness = np.exp(-(((np.arange(POINTS)[:, None] + 0.5) / POINTS - times) ** 2) / 0.003) + 1e-30
    curve = (nearness * masses[order]) @ pixels[order] / (nearness @ masses[order])[:, None]
    return np.asarray(curve - curve.mean(0))


class _Traces:
    def __init__(self, traces: list[Array], places: Array) -> None:
        self._places = places
        down, across = fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)
        self._soft = np.float32(np.exp(-2 * (np.pi * SOFTNESS) ** 2 * (down**2 + across**2)))
        spectra = [rfft2(np.asarray(each**FLATTENED, np.float32), _GRID) for each in traces]
        images = irfft2(np.array(spectra) * self._soft, _GRID)
        self._images = images / np.linalg.norm(images, axis=(1, 2), keepdims=True)
        self._spectra = rfft2(self._images)

    def merit(self, path: Array) -> float:
        likeness, *_ = self._matched(path)
        return float(np.mean(likeness**CHOOSY) ** (1 / CHOOSY))

    def improved(self, path: Array) -> Array:
        """Each point is drawn to the light that the path leaves unexplained."""
        design = np.array([np.c_[way, np.eye(2)] for way in ways(self._places)])
        for step in range(STEPS):
            likeness, shifts, drawn = self._matched(path)
            aligned = [np.roll(i, -by, (0, 1)) for i, by in zip(self._images, shifts, strict=True)]
            left = aligned - likeness[:, None, None] * drawn
            pixels, shares = _nearest(spots(path, self._places))
            slopes = (np.roll(left, -1, axis) - np.roll(left, 1, axis) for axis in (1, 2))
            pulls = np.stack([np.sum(each.take(pixels) * shares, 0) for each in slopes], 1)
            says = likeness ** (CHOOSY - 1) / np.sum(likeness ** (CHOOSY - 1))
            normal = np.einsum("p,pai,paj->ij", says, design, design) + 0.01 * np.eye(3)
            moves = np.linalg.solve(normal, np.einsum("p,pai,pat->it", says, design, pulls)).T
            moves = ndimage.gaussian_filter1d(moves, 1.5, 0, mode="nearest")
            moves *= PACE * (1 - step / STEPS) / (np.sqrt(np.mean(moves**2)) + 1e-12)
            path = path + moves - moves.mean(0)
            path[1:-1] += 0.1 * np.diff(path, 2, axis=0)  # a hand has inertia
        return path

    def _matched(self, path: Array) -> tuple[Array, Array, Array]:
        """For each place: the likeness at the best shift, that shift, and the path's own PSF."""
        spectra = rfft2(_drawn(spots(path, self._places))) * self._soft
        drawn = irfft2(spectra, _GRID)
        norms = np.linalg.norm(drawn, axis=(1, 2), keepdims=True)
        cross = (irfft2(self._spectra * spectra.conj(), _GRID) / norms).reshape(len(drawn), -1)
        return cross.max(1), np.c_[np.divmod(cross.argmax(1), SIDE)], drawn / norms


def _drawn(points: Array) -> Array:
    """Around the origin of a periodic grid."""
    pixels, shares = _nearest(points)
    light = np.bincount(pixels.ravel(), shares.ravel(), len(points) * SIDE**2)
    return light.astype(np.float32).reshape(-1, *_GRID)


def _nearest(points: Array) -> tuple[Array, Array]:
    """The four pixels around each spot, in a flat stack of such grids; and their shares of it."""
    corners = np.floor(points) + _SQUARE
    down, across = np.moveaxis(corners.astype(int) % SIDE, -1, 0)
    pixels = (np.arange(len(points))[:, None] * SIDE + down) * SIDE + across
    return pixels, np.prod(1 - np.abs(corners - points), -1)
