"""Between stored values and those that a solver works on."""

from dataclasses import dataclass

import numpy as np

from istadeblur.arrays import Array

LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # the part of a colour that JPEG keeps best
SURELY_CLIPPED = 0.96  # of a photo's white; the judge was fitted with this
NEARLY_CLIPPED = 0.92  # of white; JPEG and a tone curve leave clipped pixels as low as this


@dataclass(frozen=True)
class Units:
    """working = (light - offset) / scale, where light = stored / full, with sRGB undone if linear.

    Working values are of order 1 whatever the data's units, which is what float32 needs.
    """

    full: float
    linear: bool = False
    offset: float = 0.0
    scale: float = 1.0

    @property
    def black(self) -> float:
        """No light, in working units."""
        return -self.offset / self.scale

    def level(self, stored: float) -> float:
        """The working value of one stored value."""
        return float(self.to_working(np.array([[stored]]))[0, 0])

    def dimmed(self, level: float, share: float) -> float:
        """The working value with this share of the light of `level`."""
        return self.black + share * (level - self.black)

    def to_working(self, stored: Array) -> Array:
        """(*space, channels) as stored -> (channels, *space) in float32."""
        exact = np.result_type(stored.dtype, np.float32)
        values, full = np.moveaxis(stored, -1, 0).astype(exact, order="C"), self.full
        if self.linear:
            values, full = srgb_to_light(values / full), 1.0
        values -= self.offset * full
        values /= self.scale * full
        return values.astype(np.float32, copy=False)

    def to_values(self, x: Array, full: float) -> Array:
        """Working values -> floats in which `full` stands for 1."""
        if self.linear:
            return light_to_srgb(x * self.scale + self.offset) * full
        values = x * (self.scale * full)
        values += self.offset * full
        return values


def srgb_to_light(values: Array) -> Array:
    curved = ((np.maximum(values, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(values > 0.04045, curved, values / 12.92)


def light_to_srgb(light: Array) -> Array:
    curved = 1.055 * np.maximum(light, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(light > 0.0031308, curved, 12.92 * light)
