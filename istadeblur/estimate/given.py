"""A --psf value, a file or an array -> a Blur for each of a picture's channels."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur import psf as psfs
from istadeblur.arrays import Array
from istadeblur.budget import MEBIBYTE
from istadeblur.errors import InputError, UsageError
from istadeblur.files.tables.field_file import StoredField, read_field
from istadeblur.files.tables.psf_file import NO_VOXEL, Voxel, read_psfs
from istadeblur.imaging import measured
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.field import Field
from istadeblur.observe.observation import Observation
from istadeblur.psf import Psf
from istadeblur.specs import LARGEST_PSF, PsfSpec

_SHAPES: dict[str, Callable[[PsfSpec], Psf]] = {
    "none": lambda spec: psfs.identity(),
    "gaussian": lambda spec: psfs.gaussian(spec.numbers, spec.cut),
    "disk": lambda spec: psfs.disk(*spec.numbers),
    "motion": lambda spec: psfs.motion(*spec.numbers),
    "moffat": lambda spec: psfs.moffat(*spec.numbers),
    "shake": lambda spec: psfs.shake(spec.numbers[0], spec.seed),
}
_BYTES_PER_WEIGHT = 32  # to build a PSF and lay it on a grid; a solve takes several times that
_SAME_SIZE = 0.02  # files round their voxel sizes, and so little does not show
_MOST_RESAMPLING = 16  # past this, one of the two files has its unit wrong


@dataclass(frozen=True)
class GivenBlur:
    blurs: tuple[Blur, ...]  # one for all channels, or one for each; they have one shape
    warnings: tuple[str, ...] = ()
    voxel: Voxel = NO_VOXEL

    def on(self, observation: Observation) -> list[Blur]:
        """One for each of the scene's groups, at its voxel size."""
        first, count = self.blurs[0], len(self.blurs)
        channels = (
            observation.image.pixels.shape[observation.axes.index("C")]
            if "C" in observation.axes
            else 1
        )
        if count not in (1, channels):
            is_unnamed = count in observation.image.pixels.shape and "C" not in observation.axes
            advice = f"name them with --axes, such as {'Z' * bool(observation.axes[1:])}CYX"
            raise InputError(
                f"{first.psf.spec} holds a PSF for each of {count} channels, and this picture has "
                f"{channels}; {advice if is_unnamed else 'save only the PSFs that it needs'}."
            )
        steps = self._steps(observation.voxel)
        height, width = observation.image.pixels.shape[-3:-1]
        across = max(np.divide(first.psf.weights.shape, steps)[-2:].round().astype(int))
        if across > max(3 * max(height, width) * first.factor, 128):
            raise InputError(
                f"The PSF ({first.psf.description}) is {across} pixels across, far more than the "
                f"picture's {width} x {height}; give a smaller --sigma or --psf."
            )
        blurs = [replace(blur, psf=_resampled(blur.psf, steps)) for blur in self.blurs]
        return blurs * (channels // count)

    def _steps(self, voxel: Voxel) -> list[float]:
        """A voxel of the result, in the PSF's voxels. 1 where either file does not say."""
        first, steps = self.blurs[0], list[float]()
        axes = zip(self.voxel[::-1], voxel[::-1], first.factors[::-1], strict=False)
        for own, theirs, factor in axes:
            step = theirs / factor / own if own and theirs else 1.0
            if not 1 / _MOST_RESAMPLING <= step <= _MOST_RESAMPLING:
                raise InputError(
                    f"{first.psf.spec} states a voxel size of {own:g} µm, and this picture one of "
                    f"{theirs:g} µm; correct the wrong one, or save the PSF as .npy to ignore it."
                )
            steps.insert(0, 1.0 if abs(step - 1) < _SAME_SIZE else step)
        return steps


class _Beads(GivenBlur):
    def on(self, observation: Observation) -> list[Blur]:
        """A picture with no depth takes the plane in focus."""
        blurs = self.blurs
        if observation.depth_axis is None and blurs[0].psf.weights.ndim == 3:
            blurs = tuple(replace(blur, psf=_in_focus(blur.psf)) for blur in blurs)
        return GivenBlur(blurs, (), self.voxel).on(observation)


@dataclass(frozen=True)
class _StoredField(GivenBlur):
    """Its one blur has the size that the file states, if it does."""

    has_size: bool = False
    memory: int = 0

    def on(self, observation: Observation) -> list[Blur]:
        [field], frame = self.blurs, observation.frame
        assert isinstance(field, Field)
        grid, own = field.psfs, field.frame if self.has_size else frame
        if (own[0] - own[1]) * (frame[0] - frame[1]) < 0:  # turned upright
            grid, own = np.rot90(np.rot90(grid, axes=(2, 3))), (own[1], own[0])
        zoom = max(frame) / max(own)  # a camera crops its other formats from the short side
        if grid.size * zoom**2 * _BYTES_PER_WEIGHT > self.memory:
            raise InputError(
                f"At this picture's size, the {field.name} is too large for "
                f"{self.memory // MEBIBYTE}M of memory; raise --max-memory, or give fewer PSFs."
            )
        if abs(zoom - 1) > _SAME_SIZE:
            grid = measured.resampled(grid, [1, 1, 1 / zoom, 1 / zoom])
        height, width = (round(n * zoom) for n in own)
        fitted = Field.of(grid, (height, width), field.name, field.fringes)
        fitted = fitted.cut((height - frame[0]) // 2, (width - frame[1]) // 2).cut(
            *observation.corner
        )
        return GivenBlur((fitted,)).on(observation)


def _field(stored: StoredField, name: str, factor: int, memory: int) -> GivenBlur:
    grid = stored.psfs
    if grid.shape[:2] == (1, 1) and not any(stored.fringes):
        return _measured(grid[0, 0], factor, name, stored.exact)
    if factor > 1:
        raise UsageError(f"{name} is a field, which cannot go with a change of size; give one PSF.")
    if not np.isfinite(grid).all() or np.any(grid.sum((2, 3)) <= 1e-9 * np.abs(grid).sum((2, 3))):
        raise UsageError(f"Each PSF in {name} must be finite, and sum to more than 0.")
    stack = grid.reshape(-1, *grid.shape[2:])
    stack, warnings = (stack, ()) if stored.exact else _mended(stack, name, is_field=True)
    grid = stack.reshape(*grid.shape[:2], *stack.shape[1:])
    grid = np.pad(grid, [(0, 0), (0, 0), *((0, 1 - n % 2) for n in grid.shape[2:])])
    field = Field.of(grid, stored.frame or (1, 1), f"field from {name}", stored.fringes)
    return _StoredField((field,), warnings, has_size=stored.frame is not None, memory=memory)


def _in_focus(psf: Psf) -> Psf:
    plane = psf.weights[len(psf.weights) // 2]
    return replace(psf, weights=plane / plane.sum())


def _resampled(psf: Psf, steps: list[float]) -> Psf:
    if set(steps) == {1}:
        return psf
    weights = measured.resampled(psf.weights, steps)
    words = f"{psf.description}, resampled to {_size(weights)} for the picture's voxel size"
    return replace(psf, weights=weights, description=words)


def given_blur(asked: Any, factor: int, memory: int) -> GivenBlur | None:
    """None if it is to be estimated."""
    if isinstance(asked, Blur):
        return GivenBlur((replace(asked, factor=factor),))
    if isinstance(asked, str | os.PathLike) and (stored := read_field(Path(asked))):
        return _field(stored, os.fspath(asked), factor, memory)
    if getattr(asked, "ndim", 0) == 4:
        return _field(StoredField(np.asarray(asked, float)), "the array", factor, memory)
    if not isinstance(asked, PsfSpec):
        return _measured(asked, factor)
    if asked.path:
        from istadeblur.estimate.beads import measure_beads  # slow to import

        found, voxel = measure_beads(asked.path, memory)
        return _Beads(tuple(Blur(each, factor) for each in found), (), voxel)
    if not asked.numbers and asked.family != "none":
        return None
    if len(asked.numbers) == 3:  # a flat PSF is small enough to build first
        sides = [asked.cut or 2 * math.ceil(psfs.GAUSSIAN_REACH * s) + 1 for s in asked.numbers]
        if math.prod(sides) > max(memory // _BYTES_PER_WEIGHT, LARGEST_PSF**2):
            raise UsageError(
                f"This --psf would be {' x '.join(map(str, sides))} voxels, too large for "
                f"{memory // MEBIBYTE}M; give smaller sigmas (in pixels), or a --kernel-size."
            )
    return GivenBlur((Blur(_SHAPES[asked.family](asked), factor),))


def _measured(
    asked: Any, factor: int, name: str = "the array", is_exact: bool = False
) -> GivenBlur:
    if isinstance(asked, str | os.PathLike):
        name, (channels, voxel) = os.fspath(asked), read_psfs(Path(asked))
    else:
        voxel = NO_VOXEL
        channels = np.atleast_2d(np.asarray(asked, np.float64))[None]
    if channels.ndim > 4 or not np.isfinite(channels).all():
        raise UsageError(f"The PSF in {name} must be 2-D or 3-D, and finite.")
    if not all(each.sum() > 1e-9 * np.abs(each).sum() for each in channels):
        raise UsageError(f"The PSF in {name} holds no light; its values must sum to more than 0.")
    channels = channels[:, 0] if channels.ndim == 4 and channels.shape[1] == 1 else channels
    channels, warnings = (channels, ()) if is_exact else _mended(channels, name)
    channels = psfs.trim(np.stack([each / each.sum() for each in channels]))
    channels = channels[:, 0] if channels.ndim == 4 and channels.shape[1] == 1 else channels
    words = f"PSF from {name}, {_size(channels[0])}"
    blurs = tuple(Blur(Psf(weights, name, words), factor) for weights in channels)
    return GivenBlur(blurs, warnings, voxel)


def _mended(stack: Array, name: str, is_field: bool = False) -> tuple[Array, tuple[str, ...]]:
    stack, done = measured.mended(stack, is_field)
    return stack, tuple(f"The PSF in {name} {each}." for each in done)


def _size(weights: Array) -> str:
    return " x ".join(map(str, weights.shape))
