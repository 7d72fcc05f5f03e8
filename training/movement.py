"""How cameras and things move while the shutter is open, and the smear that this leaves."""

from dataclasses import dataclass

import numpy as np
import torch
from torch.nn import functional
from views import between

from istadeblur import psf

# Of the shakes: the hand is still for a while; the exposure is long; there is a quick tremor.
RESTS, WANDERS, TREMBLES = 0.3, 0.12, 0.25
MOST_MOMENTS = 56


def any_path(length: float, rng: np.random.Generator) -> np.ndarray:
    """A hand's places (down, across), at equal times."""
    path = psf.hand_path(length, rng)
    for _ in range(rng.integers(1, 3) * (rng.random() < WANDERS)):
        more = psf.hand_path(length * rng.uniform(0.4, 1), rng)
        path = np.vstack([path, more - more[0] + path[-1]])
    if rng.random() < TREMBLES:  # its pace swings, which strings the trail with beads
        beats = np.linspace(0, 2 * np.pi * rng.uniform(2, 9), len(path)) + rng.uniform(0, 7)
        path = path + np.outer(np.sin(beats), rng.normal(0, length / beats[-1], 2))
    if rng.random() < RESTS:  # this leaves a sharp picture with a ghost
        at = rng.choice([0, rng.integers(len(path))], p=[0.7, 0.3])
        rest = psf.hand_path(between(0.5, 3, rng), rng)
        rest = rest[rng.integers(len(rest), size=round(len(path) * between(0.15, 1.2, rng)))]
        path = np.insert(path, at, path[at] + rest, 0)
    return (path - path.mean(0)) * length / np.ptp(path, axis=0).max()


@dataclass(frozen=True)
class Movement:
    """Places are complex: across, and down. Each part of a layer follows the path its own way."""

    path: np.ndarray  # at equal times, about its mean
    gain: torch.Tensor  # (Y, X): how much larger the path is there, and how it is turned
    roll: float = 0  # radians about the middle

    @classmethod
    def of_thing(cls, side: int, rng: np.random.Generator) -> "Movement":
        """Mostly straight and steady. But limbs swing, and a thing may turn or come nearer."""
        times = np.linspace(-0.5, 0.5, 400)
        bend = complex(*rng.normal(0, between(0.03, 0.5, rng), 2))
        angle = rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.normal(0, 0.2)
        path = between(3.5, 38, rng) * np.exp(1j * angle) * (times + bend * (times**2 - 1 / 12))
        return cls(path, _uneven(side, between(0.03, 0.55, rng), rng.integers(3, 9), rng))

    @classmethod
    def of_camera(cls, side: int, rng: np.random.Generator) -> "Movement":
        length = between(3.5, 32, rng)
        is_steady = rng.random() < 0.3
        path = cls.of_thing(side, rng).path if is_steady else any_path(length, rng) @ [1j, 1]
        roll = rng.normal(0, between(0.03, 0.6, rng) * length / side)
        return cls(path, _uneven(side, between(0.02, 0.25, rng), 2, rng), roll)

    def smeared(self, layer: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Also the mean of each place's squared offset: its size, and its two complex parts."""
        side = layer.shape[-1]
        trail = np.abs(np.diff(self.path)).sum() * float(self.gain.abs().max())
        count = int(np.clip(1.2 * (trail + abs(self.roll) * side), 6, MOST_MOMENTS))
        path = np.array([part.mean() for part in np.array_split(self.path, count)])
        line = torch.arange(side) - (side - 1) / 2
        places = line + 1j * line[:, None]
        total, size, square = torch.zeros_like(layer), 0, 0
        for step, time in zip(path - path.mean(), np.linspace(-0.5, 0.5, count), strict=True):
            offset = complex(step) * self.gain + complex(1j * self.roll * time) * places
            grid = torch.view_as_real(places - offset)[None] * (2 / side)
            total += functional.grid_sample(layer[None], grid, "bilinear", "reflection", False)[0]
            few = offset[::4, ::4]
            size, square = size + few.real**2 + few.imag**2, square + few * few
        moments = torch.stack([size, square.real, square.imag])[None] / count
        return total / count, functional.interpolate(moments, (side, side))[0]


def _uneven(side: int, spread: float, cells: int, rng: np.random.Generator) -> torch.Tensor:
    coarse = np.float32(rng.normal(0, spread, (1, 2, cells, cells)))
    along, aside = functional.interpolate(torch.as_tensor(coarse), side, mode="bicubic")[0]
    return torch.complex((1 + along).clamp(0, 1.8), 0.6 * aside)
