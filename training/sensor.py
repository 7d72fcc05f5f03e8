"""From light to a stored picture, as (3, Y, X) tensors."""

import io
from dataclasses import dataclass

import numpy as np
import torch
from PIL import Image
from views import between


def to_light(values: torch.Tensor) -> torch.Tensor:
    return torch.where(values > 0.04045, _power((values + 0.055) / 1.055, 2.4), values / 12.92)


def _power(base: torch.Tensor, exponent: float) -> torch.Tensor:
    return (base.clamp(min=1e-6).log() * exponent).exp()  # several times faster than pow


def softened(image: torch.Tensor, sigma: float) -> torch.Tensor:
    """Through a Gaussian, with the ends joined."""
    down, across = torch.fft.fftfreq(image.shape[-2]), torch.fft.rfftfreq(image.shape[-1])
    down, across = (torch.exp(-2 * (np.pi * sigma * f) ** 2) for f in (down, across))
    return torch.fft.irfft2(torch.fft.rfft2(image) * (down[:, None] * across), image.shape[-2:])


@dataclass(frozen=True)
class Sensor:
    """A camera's habits, drawn once for each shot."""

    is_linear: bool  # light is mixed, as in a camera; not stored values, as in many test sets
    contrast: float  # some of the S that cameras add to sRGB's curve
    photons: float  # at white
    clumping: float  # demosaicing ties each pixel's noise to its neighbours'
    smoothing: tuple[float, float, float] | None  # widths for colour and grain; the most removed
    sharpening: tuple[float, float] | None  # width and amount
    jpeg: dict[str, int] | None
    shoulder: float = 0  # how far bright light is pressed together, before the curve

    @classmethod
    def any(cls, rng: np.random.Generator, is_linear: bool, photons: float, finished: float):
        """`finished` is the share of shots that a phone has worked on, or saved as a JPEG."""
        is_phone = is_linear and rng.random() < 0.8 * finished
        smoothing = rng.uniform(0.5, 2.5), rng.uniform(0.6, 1.5), rng.uniform(0, 0.015)
        sharpening = rng.uniform(0.7, 1.6), rng.uniform(0, 1.3)
        jpeg = {"quality": int(rng.integers(75, 98)), "subsampling": int(rng.choice([0, 2]))}
        return cls(
            is_linear,
            rng.uniform(0, 0.7) * (rng.random() < 0.7),
            photons,
            between(0.2, 0.9, rng) * (is_linear and rng.random() < 0.6),
            smoothing if is_phone else None,
            sharpening if is_phone else None,
            jpeg if rng.random() < finished else None,
        )

    def toned(self, light: torch.Tensor) -> torch.Tensor:
        light = light.clamp(0, 1)
        light = light * (1 + self.shoulder) / (1 + self.shoulder * light)
        values = torch.where(
            light > 0.0031308, 1.055 * _power(light, 1 / 2.4) - 0.055, 12.92 * light
        )
        return values.lerp(values * values * (3 - 2 * values), self.contrast)

    def unbent(self, light: torch.Tensor) -> torch.Tensor:
        """What the shoulder turns into this."""
        return light / (1 + self.shoulder * (1 - light).clamp(min=0))

    def mixable(self, light: torch.Tensor) -> torch.Tensor:
        """What the blur acts on."""
        return light if self.is_linear else self.toned(light)

    def ideal(self, seen: torch.Tensor) -> torch.Tensor:
        """With no noise."""
        return self.toned(seen) if self.is_linear else seen.clamp(0, 1)

    def sharpened(self, image: torch.Tensor) -> torch.Tensor:
        if self.sharpening is None:
            return image
        (width, amount), luma = self.sharpening, image.mean(0)
        return (image + amount * (luma - softened(luma, width))).clamp(0, 1)

    def stored(self, seen: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
        """Counted, clipped and toned; smoothed and sharpened; then in 8 bits, perhaps of a JPEG."""
        seeded = torch.Generator().manual_seed(int(rng.integers(2**62)))
        grain = torch.randn(seen.shape, generator=seeded)
        grain = grain.lerp(grain[1:2], rng.uniform(0, 0.7))
        grain = softened(grain, self.clumping) if self.clumping else grain
        level = seen.clamp(min=0) if self.is_linear else 0.25
        spread = (level / self.photons + (2 / self.photons) ** 2) ** 0.5
        image = self.ideal(seen + spread / grain.std() * grain)
        if self.smoothing:
            (colour, width, most), luma = self.smoothing, image.mean(0)
            detail = (luma - softened(luma, width)).clamp(-most, most)
            image = luma - detail + softened(image - luma, colour)
        stored = (self.sharpened(image).clamp(0, 1) * 255).round().byte()
        if self.jpeg:
            file = io.BytesIO()
            Image.fromarray(stored.permute(1, 2, 0).numpy()).save(file, "JPEG", **self.jpeg)
            stored = torch.as_tensor(np.array(Image.open(file))).permute(2, 0, 1).contiguous()
        return stored
