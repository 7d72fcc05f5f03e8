"""Make test data: blur, shrink, add noise and drop pixels, in that order."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from istadeblur import storage
from istadeblur.arrays import Array, Shape, Window, block_means, quantise
from istadeblur.budget import Budget
from istadeblur.errors import InputError, UsageError
from istadeblur.estimate.given import GivenBlur, given_blur
from istadeblur.estimate.optics import optical_blur
from istadeblur.files.disk import bands
from istadeblur.files.picture import Picture
from istadeblur.files.tables.psf_file import voxel_of
from istadeblur.imaging.blur import BOUNDARIES, Blur
from istadeblur.imaging.units import Units
from istadeblur.observe.observation import (
    HIDDEN,
    NODATA,
    Index,
    Layer,
    Observation,
    locate,
    read_around,
    to_working,
)
from istadeblur.observe.sample import filled
from istadeblur.settings import Blurring, Damage

_BYTES_PER_SAMPLE = 80  # of a band while it is blurred, measured with an FFT and photon noise


class Degraded(NamedTuple):
    picture: Picture
    dropped: Array  # the same in every plane
    blurs: list[Blur]  # one for each microscope channel


@dataclass(frozen=True)
class Degradation:
    given: GivenBlur
    damage: Damage
    linear: bool
    warnings: tuple[str, ...]
    voxel: tuple[float, ...] | None = None  # in place of the file's

    @classmethod
    def of(cls, blurring: Blurring, damage: Damage, memory: int) -> "Degradation":
        asked = blurring.chosen("auto" if blurring.of_lens() else "gaussian:2", damage.seed)
        factor = damage.downsample
        given = given_blur(asked, factor, memory) or optical_blur(asked, blurring, factor)
        if given is None:
            raise UsageError("blur cannot estimate a --psf; give it in full, such as disk:4.")
        return cls(given, damage, bool(blurring.linear), given.warnings, blurring.voxel_size)

    def apply(self, picture: Picture, destination: Path | None, budget: Budget) -> Degraded:
        image = Layer(picture.pixels, storage.full_of(picture))
        observation = Observation(image, picture.axes, picture.alpha, nodata=picture.nodata)
        observation = replace(
            observation, voxel=voxel_of(picture, self.voxel), optics=picture.optics
        )
        blurs, factor = self.given.on(observation), self.damage.downsample
        groups = observation.groups(blurs[0].psf.weights.ndim == 3)
        indices = [
            (blur, index) for blur, each in zip(blurs, groups, strict=True) for index in each
        ]
        shape = observation.shape(groups[0][0])
        *deep, rows, columns = self._kept(shape, blurs[0])
        axes = zip(groups[0][0], picture.pixels.shape, strict=False)
        planes = [len(deep[0]) if plane is None else n for plane, n in axes]
        size = len(rows) // factor, len(columns) // factor

        picture = picture.resampled((rows.start, columns.start), 1 / factor)
        target, losses = storage.target_for(picture, self.damage.depth, destination)
        dtype, full = target.dtype, target.full
        pixels = target.blank((*planes, *size, observation.channels), budget)
        if isinstance(picture.pixels, np.ma.MaskedArray):
            pixels = np.ma.MaskedArray(pixels[...], False)
        if (alpha := picture.alpha) is not None:
            alpha = replace(target, dtype=alpha.dtype).blank((*planes, *size), budget)
        budget.held += math.prod(size) * bool(self.damage.drop)
        cuts = _cuts(size[0], shape, blurs[0], budget)
        rng = np.random.default_rng(self.damage.seed)
        dropped = self._dropped(size, rng)
        parts = list(itertools.product(indices, range(observation.channels), cuts))
        for number, ((blur, index), channel, cut) in enumerate(parts):
            budget.tell("blurring", number / len(parts))
            kept = [*deep, rows[cut.start * factor : cut.stop * factor], columns]
            values, is_absent = self._band(observation, index, channel, kept, blur, full, rng)
            values[..., dropped[cut]] = 0
            values = quantise(values if dtype.kind == "f" else np.nan_to_num(values), dtype)
            place = locate(index, (slice(None), cut, slice(None)))
            pixels[*place, channel] = np.ma.MaskedArray(values, is_absent)
            if alpha is not None and picture.alpha is not None and channel == 0:
                cover = picture.alpha[locate(index, _window(kept))]
                alpha[place] = quantise(block_means(1.0 * cover, factor), alpha.dtype)
        warnings = (*picture.warnings, *self.warnings, *losses)
        result = replace(picture, pixels=pixels, alpha=alpha, warnings=warnings)
        return Degraded(result, dropped, blurs)

    def _band(
        self,
        observation: Observation,
        index: Index,
        channel: int,
        kept: list[range],
        blur: Blur,
        full: float,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The values that `kept` becomes, and which are nodata: any block that holds some."""
        shape, boundary = observation.shape(index), BOUNDARIES[self.damage.boundary]
        units, halo = Units(observation.image.full, self.linear), blur.footprint.shape[-2]
        rows = range(kept[-2].start - halo, kept[-2].stop + halo)
        if not boundary.wraps or (rows.start <= 0 and rows.stop >= shape[-2]):
            rows = range(max(rows.start, 0), min(rows.stop, shape[-2]))
        read = [*map(range, shape[:-2]), rows, range(shape[-1])]
        stored = read_around(functools.partial(observation.image.read, index), read, shape)[
            ..., [channel]
        ]
        status = read_around(functools.partial(observation.status, index), read, shape)
        origin = tuple(part.start for part in read)
        inner = tuple(slice(k.start - at, k.stop - at) for k, at in zip(kept, origin, strict=True))

        sharp = filled(to_working(stored, status, units))
        [blurred] = blur.in_channel(channel, observation.channels).apply(sharp, boundary, origin)
        seen = self._noisy(blurred[inner][blur.observed], rng)
        # What is hidden or not finite stays as it was.
        given = block_means(units.to_working(stored[inner])[0], blur.factor)
        is_hidden = block_means(status[inner] == HIDDEN, blur.factor) == 1
        values = units.to_values(np.where(is_hidden | ~np.isfinite(given), given, seen), full)
        is_absent = block_means(status[inner] == NODATA, blur.factor) > 0
        values[is_absent] = (observation.nodata or 0) * (full / units.full)
        return values, is_absent

    def _kept(self, shape: Shape, blur: Blur) -> list[range]:
        """What the result shows: all of it, unless `valid` or blocks cut it."""
        is_valid, kept = self.damage.boundary == "valid", []
        for n, m, k in zip(shape, blur.psf.weights.shape, blur.factors, strict=True):
            start, length = (m - 1) // 2 * is_valid, (n - (m - 1) * is_valid) // k * k
            if length < 1:
                raise InputError(
                    "Nothing is left of the picture; use a smaller PSF or --downsample."
                )
            kept.append(range(start, start + length))
        return kept

    def _dropped(self, size: tuple[int, int], rng: np.random.Generator) -> Array:
        """Drawn even if none is, so that --drop does not change a seed's noise."""
        dropped = np.zeros(size, bool)
        for rows in bands(size[0], 4 * size[1]):
            dropped[rows][rng.random(dropped[rows].shape, np.float32) < self.damage.drop] = True
        return dropped

    def _noisy(self, light: Array, rng: np.random.Generator) -> Array:
        if photons := self.damage.photons:
            light = rng.poisson(np.clip(light.astype(np.float64) * photons, 0, 1e18)) / photons
        if self.damage.noise:
            light = light + self.damage.noise * rng.standard_normal(light.shape, np.float32)
        return light


def _cuts(height: int, shape: Shape, blur: Blur, budget: Budget) -> list[slice]:
    """The result's rows, in as few bands as fit the budget. `shape` is the sharp picture's."""
    *deep, _, across = np.add(shape, blur.footprint.shape).tolist()
    row_bytes, halos = math.prod(deep) * across * _BYTES_PER_SAMPLE, 3 * blur.footprint.shape[-2]
    budget.require(row_bytes * (halos + blur.factor))
    return list(bands(height, row_bytes * blur.factor, budget.free - row_bytes * halos))


def _window(ranges: list[range]) -> Window:
    return tuple(slice(each.start, each.stop) for each in ranges)
