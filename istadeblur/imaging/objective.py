"""A microscope's PSF: the scalar Debye integral, with an index mismatch (Gibson & Lanni 1991).

Lengths are in micrometres.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from istadeblur.arrays import Array, Shape

_EXCITATION = 0.93  # of the emitted wavelength: the shift of the usual dyes
# How far the PSF is kept, in distances from its peak to its first zero. Widefield light goes on in
# a cone, which haze.py takes up.
_WIDEFIELD_REACH, _CONFOCAL_REACH = (6, 10), (3, 4)  # in depth, and across
_LEAST_REACH = 2, 4  # voxels
_MOST_REACH = 48, 64  # voxels; past this a stack is sampled far more finely than it need be
_SAMPLES_PER_RADIUS = 6  # of the Airy disk, to average the light over a pixel
_SAMPLES_PER_STEP = 5  # of a coarse pixel, on which only smooth light is wanted
_RAYS_PER_TURN = 6  # of the phase across the pupil


@dataclass(frozen=True)
class Objective:
    aperture: float  # NA
    wavelength: float  # emitted
    immersion: float  # these two are refractive indices
    sample_index: float
    depth: float = 0.0  # of the specimen under the coverslip; negative if z runs towards it
    pinhole: float | None = None  # a confocal's diameter, in Airy units
    excitation: float | None = None  # a confocal's laser

    @property
    def _widest(self) -> float:
        """The aperture that is used: no steeper ray leaves the specimen."""
        return min(self.aperture, self.sample_index) if self.depth else self.aperture

    @property
    def first_zeros(self) -> tuple[float, float]:
        """From the peak, in depth and across."""
        sag = self.immersion - math.sqrt(self.immersion**2 - self._widest**2)
        return self.wavelength / sag, 0.61 * self.wavelength / self._widest

    def weights(self, voxel: tuple[float, float, float], planes: int) -> Array:
        """(z, y, x), for a stack of so many planes. It peaks in its middle plane and sums to 1."""
        (dz, dy, dx), (deep, wide) = voxel, self.first_zeros
        reach = _CONFOCAL_REACH if self.pinhole else _WIDEFIELD_REACH
        spread = self._focus()[1]
        half, radius = 0, reach[1] * wide
        if planes > 1:
            half = max(math.ceil((reach[0] * deep + spread) / dz), _LEAST_REACH[0])
            half = min(half, _MOST_REACH[0], planes - 1)
            if not self.pinhole:  # with planes far apart, the next ones' disks must still fit
                radius = max(radius, dz * self._widest / self.immersion * _LEAST_REACH[0])
        sides = [min(max(math.ceil(radius / d), _LEAST_REACH[1]), _MOST_REACH[1]) for d in (dy, dx)]
        weights = self.light(voxel, (half, *sides))
        return np.asarray(weights / weights.sum())

    def cone_radius(self, defocus: float) -> float:
        return defocus * math.tan(math.asin(self._widest / self.immersion))

    def light(
        self,
        voxel: tuple[float, float, float],
        half: Shape,
        step: int = 1,
        kept: Callable[[Array, Array, Array], Array] | None = None,
    ) -> Array:
        """A point's, on pixels `step` times as wide and out to `half` of them each way.

        `kept` gives the share of it that counts at (z, y, x), in voxels from the centre.
        """
        (dz, dy, dx), wide = voxel, self.first_zeros[1]
        parts = [math.ceil(_SAMPLES_PER_RADIUS * min(d / wide, 2)) | 1 for d in (dy, dx)]
        parts = parts if step == 1 else [_SAMPLES_PER_STEP] * 2
        y, x = (
            (np.arange((2 * n + 1) * k) - (2 * n + 1) * k // 2) * step / k
            for n, k in zip(half[1:], parts, strict=True)
        )
        distances, planes = np.hypot(dy * y[:, None], dx * x), np.arange(-half[0], half[0] + 1)
        radii = np.arange(0, distances.max() + 2 * wide, wide / (24 if step == 1 else 6))
        profiles = self._profiles(self._focus()[0] + dz * planes, radii)
        blocks = 2 * half[1] + 1, parts[0], 2 * half[2] + 1, parts[1]

        def plane(z: Any, profile: Array) -> Array:
            samples = np.interp(distances, radii, profile) * (kept(z, y[:, None], x) if kept else 1)
            return np.asarray(step**2 * samples.reshape(blocks).mean((1, 3)))

        return np.array([plane(z, each) for z, each in zip(planes, profiles, strict=True)])

    def _focus(self) -> tuple[float, float]:
        """Where the stage stands when the point is brightest, and how far the rays' foci part."""
        if not self.depth or self.sample_index == self.immersion:
            return self.depth, 0.0
        paraxial, deep = self.depth * self.immersion / self.sample_index, self.first_zeros[0]
        places = paraxial + np.linspace(-1, 1, 801) * (abs(self.depth) + deep)
        on_axis = self._intensity(self.wavelength, places, np.zeros(1))[:, 0]
        focus = float(places[on_axis.argmax()])
        return focus, abs(focus - paraxial)

    def _profiles(self, places: Array, radii: Array) -> Array:
        """The light recorded from a point, at each place of the stage and each radius."""
        emitted = self._intensity(self.wavelength, places, radii)
        if not self.pinhole:
            return emitted
        # The share of each ring of emitted light that falls in a pinhole at each radius.
        hole, ring, away = self.pinhole * self.first_zeros[1], radii + 1e-9, radii[:, None] + 1e-9
        inside = np.arccos(np.clip((ring**2 + away**2 - hole**2) / (2 * ring * away), -1, 1))
        passed = emitted @ (inside * np.maximum(ring, radii[1] / 8)).T
        laser = self.excitation or _EXCITATION * self.wavelength
        return np.asarray(passed * self._intensity(laser, places, radii))

    def _intensity(self, wavelength: float, places: Array, radii: Array) -> Array:
        from scipy import special

        turns = (np.abs(places).max() + abs(self.depth) + radii[-1]) * self.immersion / wavelength
        count = 32 + math.ceil(_RAYS_PER_TURN * turns)
        angles = (np.arange(count) + 0.5) / count * math.asin(self._widest / self.immersion)
        across, along = self.immersion * np.sin(angles), self.immersion * np.cos(angles)
        in_sample = np.sqrt(np.maximum(self.sample_index**2 - across**2, 0))
        paths, wavenumber = self.depth * in_sample - places[:, None] * along, 2 * np.pi / wavelength
        pupil = np.sqrt(along) * across * np.exp(1j * wavenumber * paths)
        rings = special.j0(wavenumber * np.outer(across, radii))
        return np.asarray(np.abs(pupil @ rings / count) ** 2)
