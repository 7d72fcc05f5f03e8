"""Make test data: blur, shrink, add noise and drop pixels, in that order."""

import numpy as np

from istadeblur.arrays import Array, Shape, Window, block_means, quantise
from istadeblur.errors import InputError
from istadeblur.estimate.sample import filled
from istadeblur.operators import Convolution, fast_grid
from istadeblur.pipeline.planning import OnProgress, check_size
from istadeblur.pipeline.scene import HIDDEN, Layer, Scene, Units, index
from istadeblur.psf import Psf
from istadeblur.settings import Damage

_PAD_MODES = {"reflect": "symmetric", "zero": "constant", "periodic": "wrap"}


def kept_window(shape: Shape, psf: Psf, damage: Damage) -> Window:
    """The part of a sheet that the result shows: all of it, unless `valid` or blocks cut it."""
    check_size(psf, shape)
    is_valid, factors = damage.boundary == "valid", [1, *[damage.downsample] * 2][-len(shape) :]
    window = []
    for n, m, k in zip(shape, psf.weights.shape, factors, strict=True):
        start, length = (m - 1) // 2 * is_valid, (n - (m - 1) * is_valid) // k * k
        if length < 1:
            raise InputError("Nothing is left of the picture; use a smaller PSF or --downsample.")
        window.append(slice(start, start + length))
    return tuple(window)


def kept_planes(scene: Scene, psf: Psf, damage: Damage) -> Window:
    """The same on the axes of the stored picture, (*planes, Y, X)."""
    sheet = scene.groups(psf.weights.ndim == 3)[0][0]
    *depth, rows, columns = kept_window(scene.shape(sheet), psf, damage)
    planes = zip(sheet, scene.image.pixels.shape, strict=False)
    return *(depth[0] if plane is None else slice(0, n) for plane, n in planes), rows, columns


def result_shape(scene: Scene, psf: Psf, damage: Damage) -> Shape:
    *planes, height, width = (part.stop - part.start for part in kept_planes(scene, psf, damage))
    return *planes, height // damage.downsample, width // damage.downsample, scene.channels


def convolve(plane: Array, psf: Array, boundary: str = "reflect") -> Array:
    """One channel, at its own size."""
    margins = [((m - 1) // 2, m // 2) for m in psf.shape]
    padded = np.pad(plane, margins, _PAD_MODES.get(boundary, "constant"))  # type: ignore[call-overload]
    grid = fast_grid(padded.shape)
    padded = np.pad(padded, [(0, size - n) for size, n in zip(grid, padded.shape, strict=True)])
    blurred = Convolution(psf, grid, plane.dtype.type).forward(padded[None])[0]
    frame = tuple(slice(a, a + n) for (a, _), n in zip(margins, plane.shape, strict=True))
    return np.asarray(blurred[frame])


def degrade(
    scene: Scene, psf: Psf, damage: Damage, linear: bool, output: Layer, on_progress: OnProgress
) -> Array:
    """Fill `output`, and return where pixels were dropped; that is the same in every plane."""
    rng, units = np.random.default_rng(damage.seed), Units(scene.image.full, linear)
    dropped: Array = rng.random(output.pixels.shape[-3:-1], np.float32) < damage.drop
    sheets = [sheet for group in scene.groups(psf.weights.ndim == 3) for sheet in group]
    shape, dtype = scene.shape(sheets[0]), output.pixels.dtype
    whole, kept = tuple(slice(0, n) for n in shape), kept_window(shape, psf, damage)
    for number, sheet in enumerate(sheets):
        on_progress("blurring", number / len(sheets))
        stored, status = scene.image.read(sheet, whole), scene.status(sheet, whole)
        channels = []
        for channel, light in enumerate(scene.read(sheet, whole, units)):
            blurred = convolve(filled(light[None])[0], psf.weights, damage.boundary)
            blurred = np.where(
                np.isnan(light), units.to_working(stored[..., [channel]])[0], blurred
            )
            blurred = block_means(blurred[kept], damage.downsample)
            values = units.to_values(_with_noise(blurred, status[kept], damage, rng), output.full)
            values[..., dropped] = 0
            channels.append(quantise(values if dtype.kind == "f" else np.nan_to_num(values), dtype))
        output.pixels[index(sheet, (slice(None),) * len(shape))] = np.stack(channels, -1)
    return dropped


def _with_noise(light: Array, status: Array, damage: Damage, rng: np.random.Generator) -> Array:
    noisy = light
    if damage.photons:
        expected = np.clip(np.nan_to_num(light).astype(np.float64) * damage.photons, 0, 1e18)
        noisy = rng.poisson(expected) / damage.photons
    if damage.noise:
        noisy = noisy + damage.noise * rng.standard_normal(light.shape, np.float32)
    is_hidden = block_means(status == HIDDEN, damage.downsample) == 1
    return np.where(is_hidden | ~np.isfinite(light), light, noisy)
