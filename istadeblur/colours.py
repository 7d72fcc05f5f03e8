"""A colour picture as three channels, each with its own PSF, camera and lambda.

A telescope's filters are exposed apart, and the air and the glass treat each colour differently.
"""

import math
from dataclasses import replace

import numpy as np

from istadeblur.arrays import Array, Pixels
from istadeblur.files.disk import DiskArray
from istadeblur.observe.observation import Layer, Observation


def can_part(observation: Observation) -> bool:
    return observation.channels == 3 and "C" not in observation.axes


def cost(observation: Observation) -> int:
    """In bytes. The result is joined in memory, and a picture on disk comes there too."""
    pixels = observation.image.pixels
    return (1 + isinstance(pixels, DiskArray)) * math.prod(pixels.shape) * pixels.dtype.itemsize


def parted(observation: Observation) -> Observation:
    """With the colours along a last plane axis. Of a picture in memory, nothing is copied."""

    def layer(old: Layer | None) -> Layer | None:
        return old and Layer(_in_planes(old.pixels[...], planes), old.full)

    planes, alpha = observation.image.pixels.shape[:-3], observation.alpha
    mask = observation.mask and Layer(np.asarray(observation.mask.pixels[...].any(-1))[..., None])
    return replace(
        observation,
        image=layer(observation.image) or observation.image,
        axes=observation.axes + "C",
        alpha=None if alpha is None else _in_planes(alpha[...][..., None], planes)[..., 0],
        mask=layer(mask),
        start=layer(observation.start),
        reference=layer(observation.reference),
    )


def _in_planes(pixels: Array, planes: tuple[int, ...]) -> Array:
    moved, shape = np.moveaxis(pixels, -1, -3)[..., None], (*planes, 3, *pixels.shape[-3:-1], 1)
    return moved if moved.shape == shape else np.broadcast_to(moved, shape)


def joined(planes: Pixels) -> Array:
    return np.ascontiguousarray(np.moveaxis(planes[...][..., 0], -3, -1))
