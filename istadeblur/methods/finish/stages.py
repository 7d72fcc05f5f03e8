"""Unrolled and learned, after LISTA: each stage is an exact data step, and then a small network."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from istadeblur.arrays import Array, Window
from istadeblur.cores import in_bands
from istadeblur.imaging.units import Units
from istadeblur.methods.finish.draft import Draft, from_opponent
from istadeblur.methods.finish.gate import gated
from istadeblur.methods.method import Subproblem
from istadeblur.networks.runtime import session
from istadeblur.optim.operators import Convolution, roughness
from istadeblur.psf import centroid_offset

SHIPPED = Path(__file__).parent
STAGES, CARRIED = 4, 16  # and the features that go from each to the next, at half size
SMOOTHEST = 0.02  # added to the roughness, so that the restraint has a value at the mean
_BLOCK = 8  # pixels, to one of the networks' coarsest
_AT_ONCE, _LAP = 66_000, 12  # folded pixels: in a band; and rows that it sees past each end
_NEARLY_WHITE = 0.99  # of the clipping level


@dataclass(frozen=True)
class Learned:
    is_gated: bool = False  # the result gives way to the input where the PSF does not fit
    folder: Path | None = None  # SHIPPED, which each worker of a cluster has at its own path
    halo: ClassVar[int] = 16

    def __call__(self, sub: Subproblem, x: Array, units: Units, core: Window) -> Array:
        draft, forward = Draft.of(sub, x, units, self.is_gated), sub.forward
        # A PSF that is off centre moves the result, so the input follows, or edges would double.
        draft = draft.with_input_moved(-centroid_offset(sub.blur.psf.weights))
        margins = zip(core, forward.to_blocks(core, _BLOCK, self.halo), strict=True)
        reach = [range(part.start - before, part.stop + after) for part, (before, after) in margins]
        # Luma and chroma mix the colours, whose fringes the solver has already dealt with.
        blur = sub.blur.in_channel(1, 3).operator(forward.grid, forward.origin)
        assert isinstance(blur, Convolution)
        even = from_opponent(self.improved(draft, blur, reach))
        is_white = forward.on_grid(x) >= units.dimmed(sub.noise.ceiling, _NEARLY_WHITE)
        if is_white.any():  # highlights stay white
            np.maximum(even, from_opponent(draft.x), out=even, where=is_white)
        even = gated(even, draft, sub) if self.is_gated else even
        finished = sub.noise.unstabilised(even, units)[:, *map(slice, x.shape[1:])]
        return np.clip(finished, *sub.bounds) if np.isfinite(sub.bounds).any() else finished

    def improved(self, draft: Draft, blur: Convolution, reach: list[range]) -> Array:
        """The draft's x, of which the networks see `reach`. That may pass the ends of the grid."""
        grid, channels = draft.x.shape[1:], len(draft.x)
        inside = [slice(max(r.start, 0), min(r.stop, n)) for r, n in zip(reach, grid, strict=True)]
        beyond = [(s.start - r.start, r.stop - s.stop) for r, s in zip(reach, inside, strict=True)]
        kept = [slice(a, a + s.stop - s.start) for (a, _), s in zip(beyond, inside, strict=True)]

        def shown(image: Array, unit: float = draft.unit) -> Array:
            part = image[:, *inside] / np.float32(unit)
            return _folded(np.pad(part, [(0, 0), *beyond], "symmetric") if np.any(beyond) else part)

        names = ["hypernetwork", *(f"stage{number}" for number in range(1, STAGES + 1))]
        hypernetwork, *networks = (session((self.folder or SHIPPED) / f"{n}.onnx") for n in names)
        [restraints], [biases] = hypernetwork.run(None, {"traits": draft.traits[None]})
        step, change = DataStep(draft, blur), np.zeros_like(draft.x)
        feeds = {"before": shown(draft.x), "calm": shown(draft.calm)}
        feeds["maps"] = shown(draft.maps, 1)[:, :8].reshape(1, 2, 4, -1, len(reach[1]) // 2).mean(2)
        feeds["state"] = np.zeros((1, CARRIED, *(len(r) // 2 for r in reach)), np.float32)
        for network, restraint, bias in zip(networks, restraints, biases, strict=True):
            feeds["x"] = shown(draft.x + step(change, restraint))
            feeds["state"] += bias
            feeds["before"], feeds["state"] = _run(network, feeds)
            part = change[:, *inside]
            np.multiply(_unfolded(feeds["before"], channels)[:, *kept], draft.unit, out=part)
            part -= draft.x[:, *inside]
        return draft.x + change


class DataStep:
    """The change of x that best explains the residual, while it stays near a given change."""

    def __init__(self, draft: Draft, blur: Convolution) -> None:
        self._blur, self._pull = blur, blur.pulled(draft.residual)
        self._squared_mtf, rough = blur.squared_mtf, roughness(blur.grid)
        self._terms = np.stack([np.ones_like(rough), np.log(rough + SMOOTHEST), rough / 4])
        self._scale = np.float32(draft.level / draft.unit) ** 2

    def __call__(self, near: Array, shares: Array) -> Array:
        """`shares` mix the terms of the restraint's logarithm, for luma and for chroma."""
        restraints = self._scale * np.exp(np.einsum("ct,tyx->cyx", shares, self._terms))
        spectra = self._blur.transform(near) if near.any() else np.zeros_like(self._pull)
        pull = self._pull - self._blur.normal(spectra)
        for part, restraint in zip((slice(1), slice(1, None)), restraints, strict=True):
            spectra[part] += pull[part] * (1 / (self._squared_mtf + restraint))
        return self._blur.invert(spectra)


def _run(network: Any, feeds: dict[str, Array]) -> list[Array]:
    """In bands of rows, since a long PSF needs large tiles, and the features take much memory."""
    *_, height, width = feeds["x"].shape
    answers = [np.empty_like(feeds[name]) for name in ("x", "state")]

    def run(rows: slice, kept: slice) -> None:
        taken = {each.name: feeds[each.name][:, :, rows] for each in network.get_inputs()}
        for whole, part in zip(answers, network.run(None, taken), strict=True):
            whole[:, :, rows][:, :, kept] = part[:, :, kept]

    in_bands(run, height, height * width / _AT_ONCE, _BLOCK // 2, _LAP)
    return answers


def _folded(image: Array) -> Array:
    """At half size, with each 2 x 2 pixels as four channels. Grey has chromas of zero."""
    folded = np.zeros((1, 12, image.shape[1] // 2, image.shape[2] // 2), np.float32)
    for place, (row, column) in enumerate(np.ndindex(2, 2)):
        folded[0, place::4][: len(image)] = image[:, row::2, column::2]
    return folded


def _unfolded(folded: Array, channels: int) -> Array:
    image = np.empty((channels, 2 * folded.shape[2], 2 * folded.shape[3]), np.float32)
    for place, (row, column) in enumerate(np.ndindex(2, 2)):
        image[:, row::2, column::2] = folded[0, place::4][:channels]
    return image
