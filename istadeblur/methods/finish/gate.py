"""Where the PSF does not fit, the result gives way to the input: a network gates the change.

It reads the solver's draft, whose stripes are plain to see, at a scale that suits the PSF.
"""

import math
from pathlib import Path

import numpy as np

from istadeblur.arrays import Array, Window, block_means, enlarged
from istadeblur.estimate import support
from istadeblur.fourier import irfft2, rfft2
from istadeblur.methods.finish.draft import Draft, from_opponent
from istadeblur.methods.method import Subproblem
from istadeblur.networks.runtime import session
from istadeblur.optim.operators import roughness

SHIPPED = Path(__file__).with_name("gate.onnx")
LONGEST = 28  # pixels, of the PSF in the picture that the network sees
BLOCK, CELL = 16, 4  # of those pixels: to one of the network's coarsest, and to one of its gates
BANDS = 1.0, 3.0  # the Gaussians that part the change into three bands, each with its own gates


def gated(finished: Array, draft: Draft, sub: Subproblem) -> Array:
    """`finished` is as the draft's x, but in red, green and blue."""
    step, frame = step_for(sub.blur.psf.weights), sub.forward.frame
    beyond = sub.forward.to_blocks(frame, BLOCK * step)
    feeds = {"clues": clues(draft, frame, beyond, step)[None], "traits": draft.traits[None]}
    [[gates]] = session(SHIPPED).run(None, feeds)
    if gates.min() == 1:
        return finished
    within = [slice(a, a + s.stop - s.start) for (a, _), s in zip(beyond, frame, strict=True)]
    result, change = finished.copy(), finished - from_opponent(draft.seen)
    for gate, band in zip(gates, bands(change, step), strict=True):
        result[:, *frame] -= enlarged(1 - gate, CELL * step)[*within] * band[:, *frame]
    return result


def step_for(psf: Array) -> int:
    return math.ceil(support.length(psf) / LONGEST)


def clues(draft: Draft, frame: Window, beyond: list[tuple[int, int]], step: int) -> Array:
    """The input, the change, the residual, the trust, and the change that reducing would hide."""

    def small(image: Array, depth: int) -> Array:
        means = block_means(np.pad(image[:, *frame], [(0, 0), *beyond], "symmetric"), step)
        return np.pad(means, [(0, depth - len(means)), (0, 0), (0, 0)])  # grey has no chroma

    change = draft.x - draft.seen
    parts = [small(draft.seen, 3), small(change, 3), small(draft.seen[:1] - draft.calm[:1], 1)]
    hidden = np.sqrt(np.maximum(small(change[:1] ** 2, 1) - parts[1][:1] ** 2, 0))
    return np.concatenate([*parts, small(draft.maps[:1], 1), hidden], dtype=np.float32)


def bands(change: Array, step: int) -> list[Array]:
    """From fine to coarse. They add up to the change."""
    spectrum, rough = rfft2(change), roughness(change.shape[1:])
    responses = (np.exp(-((sigma * step) ** 2) / 2 * rough) for sigma in BANDS)
    middle, coarse = (irfft2(spectrum * each, change.shape[1:]) for each in responses)
    return [change - middle, middle - coarse, coarse]
