"""Make test data: blur, shrink, add noise and drop pixels, in that order."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from istadeblur.arrays import Array, Shape, Window, block_means, quantise
from istadeblur.errors import InputError, UsageError
from istadeblur.estimate.sample import filled
from istadeblur.files.picture import Picture
from istadeblur.imaging.blur import BOUNDARIES, Blur
from istadeblur.imaging.units import Units
from istadeblur.pipeline import inputs
from istadeblur.pipeline.given_blur import given_blur
from istadeblur.pipeline.means import OnProgress
from istadeblur.pipeline.planning import check_size
from istadeblur.pipeline.scene import HIDDEN, NODATA, Layer, Scene, index
from istadeblur.settings import Blurring, Damage


@dataclass(frozen=True)
class Degradation:
    blur: Blur
    damage: Damage
    linear: bool
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, blurring: Blurring, damage: Damage) -> "Degradation":
        blur, warnings = given_blur(blurring.chosen("gaussian:2"), damage.downsample)
        if blur is None:
            raise UsageError("blur cannot estimate a --psf; give it in full, such as disk:4.")
        return cls(blur, damage, blurring.linear, warnings)

    def apply(
        self, picture: Picture, destination: Path | None, tell: OnProgress
    ) -> tuple[Picture, Array]:
        """The result, and where pixels were dropped; that is the same in every plane."""
        image = Layer(picture.pixels, inputs.full_of(picture))
        scene = Scene(image, picture.axes, picture.alpha, nodata=picture.nodata)
        blur, damage, factor = self.blur, self.damage, self.blur.factor
        sheets = [sheet for group in scene.groups(blur.psf.weights.ndim == 3) for sheet in group]
        shape = scene.shape(sheets[0])
        whole, kept = tuple(slice(0, n) for n in shape), self._kept(shape)
        axes = zip(sheets[0], picture.pixels.shape, strict=False)
        planes = [kept[0] if plane is None else slice(0, n) for plane, n in axes]
        size = [(part.stop - part.start) // factor for part in kept[-2:]]

        picture = picture.resampled((kept[-2].start, kept[-1].start), 1 / factor)
        dtype, full, losses = inputs.storage(picture, damage.depth, destination)
        pixels = np.empty([*(p.stop - p.start for p in planes), *size, scene.channels], dtype)
        if isinstance(picture.pixels, np.ma.MaskedArray):
            pixels = np.ma.MaskedArray(pixels, False)
        rng, units = np.random.default_rng(damage.seed), Units(scene.image.full, self.linear)
        dropped: Array = rng.random(size, np.float32) < damage.drop
        for number, sheet in enumerate(sheets):
            tell("blurring", number / len(sheets))
            stored, status = scene.image.read(sheet, whole), scene.status(sheet, whole)
            is_hidden = block_means(status[kept] == HIDDEN, factor) == 1
            # A block that holds any nodata becomes nodata.
            is_absent = block_means(status[kept] == NODATA, factor) > 0
            for channel, light in enumerate(scene.read(sheet, whole, units)):
                sharp, boundary = filled(light[None]), BOUNDARIES[damage.boundary]
                seen = blur.apply(sharp, boundary, (0,) * len(shape))[0][kept][blur.observed]
                # What is hidden or not finite stays as it was.
                given = block_means(units.to_working(stored[*kept, [channel]])[0], factor)
                seen = np.where(is_hidden | ~np.isfinite(given), given, self._noisy(seen, rng))
                values = units.to_values(seen, full)
                values[is_absent] = (picture.nodata or 0) * (full / image.full)
                values[..., dropped] = 0
                values = values if dtype.kind == "f" else np.nan_to_num(values)
                pixels[*index(sheet, (slice(None),) * len(shape)), channel] = quantise(
                    values, dtype
                )
            if isinstance(pixels, np.ma.MaskedArray):
                pixels[index(sheet, (slice(None),) * len(shape))][is_absent] = np.ma.masked
        if (alpha := picture.alpha) is not None:
            alpha = quantise(block_means(1.0 * alpha[*planes, *kept[-2:]], factor), alpha.dtype)
        warnings = (*picture.warnings, *self.warnings, *losses)
        return replace(picture, pixels=pixels, alpha=alpha, warnings=warnings), dropped

    def _kept(self, shape: Shape) -> Window:
        """The part of a sheet that the result shows: all of it, unless `valid` or blocks cut it."""
        check_size(self.blur.psf, shape)
        is_valid, window = self.damage.boundary == "valid", []
        for n, m, k in zip(shape, self.blur.psf.weights.shape, self.blur.factors, strict=True):
            start, length = (m - 1) // 2 * is_valid, (n - (m - 1) * is_valid) // k * k
            if length < 1:
                raise InputError(
                    "Nothing is left of the picture; use a smaller PSF or --downsample."
                )
            window.append(slice(start, start + length))
        return tuple(window)

    def _noisy(self, light: Array, rng: np.random.Generator) -> Array:
        if photons := self.damage.photons:
            light = rng.poisson(np.clip(light.astype(np.float64) * photons, 0, 1e18)) / photons
        if self.damage.noise:
            light = light + self.damage.noise * rng.standard_normal(light.shape, np.float32)
        return light
