"""Total variation of an array of (channels, *space), whose channels share their edges."""

import math
from dataclasses import dataclass, replace

import numpy as np

from istadeblur._jit import variation, vectors
from istadeblur.arrays import Array, Shape, Window
from istadeblur.optim.problem import Bounds, Relaxation, combine, flat

_WARM_ITERATIONS = 1
_MOST_WARM_ITERATIONS = 24


@dataclass(frozen=True)
class TotalVariation:
    shape: Shape
    lattice: variation.Lattice
    iterations: int | None  # cold-started, per prox; None for a few, warm-started

    @classmethod
    def on(
        cls,
        shape: Shape,
        isotropic: bool = True,
        *,
        weights: tuple[float, ...] | None = None,
        chroma: float = 1.0,
        iterations: int | None = None,
    ) -> "TotalVariation":
        """TV on a space of `shape`, with `weights` by axis and `chroma` for three channels."""
        edges = np.ones((len(shape), *shape), np.uint8)
        for axis, plane in enumerate(edges):
            np.moveaxis(plane, axis, 0)[-1] = 0
        lattice = variation.Lattice(
            edges.reshape(len(shape), -1),
            np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))]),
            np.array(weights or (1,) * len(shape), np.float64),
            float(chroma),
            isotropic,
        )
        return cls(shape, lattice, iterations)

    def value(self, x: Array) -> float:
        return variation.total(_rows(x), self.lattice)

    def make_prox(self, bounds: Bounds) -> "DualProx":
        return DualProx(self, bounds)

    def within(self, window: Window) -> "TotalVariation":
        edges = np.zeros((len(self.shape), *self.shape), np.uint8)
        edges[:, *window] = self.lattice.edges.reshape(edges.shape)[:, *window]
        return self._with_edges(edges)

    def cut(self, places: list[list[int]]) -> "TotalVariation":
        """No penalty on the step that arrives at each place, listed by axis."""
        edges = self.lattice.edges.reshape(-1, *self.shape).copy()
        for axis, arrivals in enumerate(places):
            np.moveaxis(edges[axis], axis, 0)[[place - 1 for place in arrivals]] = 0
        return self._with_edges(edges)

    def embedded(self, grid: Shape) -> "TotalVariation":
        """The same penalty on a picture that sits at the origin of a larger grid."""
        edges = self.lattice.edges.reshape(-1, *self.shape)
        rest = [(0, size - n) for size, n in zip(grid, self.shape, strict=True)]
        return self._with_edges(np.pad(edges, [(0, 0), *rest]))

    def _with_edges(self, edges: Array) -> "TotalVariation":
        strides = np.array([math.prod(edges.shape[axis + 2 :]) for axis in range(len(edges))])
        lattice = self.lattice._replace(edges=edges.reshape(len(edges), -1), strides=strides)
        return replace(self, shape=edges.shape[1:], lattice=lattice)

    def new_dual(self, x: Array) -> Array:
        return np.zeros((len(self.shape), *_rows(x).shape), x.dtype)

    def split(
        self, x: Array, threshold: float, relax: Relaxation, state: Array, scale: float, pull: Array
    ) -> None:
        """`split_step` on the differences of x; adds `scale` times its pull to `pull`."""
        mix = relax[0], 1 - relax[1], relax[2] + relax[1] - 1, 1.0, -2.0, -1.0
        variation.project(_rows(x), self.lattice, threshold, mix, state, scale, _rows(pull))

    def laplacian(self) -> Array:
        """The real-FFT spectrum of D^T D for one channel, were the differences periodic."""
        spectrum = np.zeros(())
        for axis, (n, weight) in enumerate(zip(self.shape, self.lattice.weights, strict=True)):
            count = n // 2 + 1 if axis == len(self.shape) - 1 else n
            line = (2 * weight * np.sin(np.pi * np.arange(count) / n)) ** 2
            spectrum = np.add.outer(spectrum, line)
        return spectrum


class DualProx:
    """The TV prox by fast gradient projection on its dual (Beck & Teboulle 2009)."""

    def __init__(self, prior: TotalVariation, bounds: Bounds) -> None:
        self._prior, self._bounds = prior, (float(bounds[0]), float(bounds[1]))
        self._iterations = prior.iterations or _WARM_ITERATIONS
        lattice = prior.lattice
        self._norm = float(4 * np.sum(lattice.weights**2) * lattice.chroma**2)  # of D^T D
        self._state: tuple[Array, Array] | None = None  # the dual, and D^T of it

    def refine(self) -> bool:
        """Work harder from now on, if that is allowed."""
        if self._prior.iterations or self._iterations >= _MOST_WARM_ITERATIONS:
            return False
        self._iterations += 1
        return True

    def __call__(self, v: Array, step: float) -> Array:
        if self._state is None or self._prior.iterations:
            self._state = self._prior.new_dual(v), np.zeros_like(_rows(v))
        x = np.empty(v.shape, v.dtype)

        def primal(shift: Array) -> Array:
            vectors.subtract_and_clip(flat(v), float(step), flat(shift), *self._bounds, flat(x))
            return x

        # A smaller step changes nothing in this precision, and its inverse would overflow.
        count = self._iterations if step > np.finfo(v.dtype).tiny ** 0.4 else 0
        (dual, shift), behind, t = self._state, self._state, 1.0
        for iteration in range(count):
            ascent = 1 / float(step * self._norm), 0.0, 1.0, 0.0, 1.0, 0.0
            rows = _rows(primal(shift))
            shift.fill(0)
            variation.project(rows, self._prior.lattice, 1.0, ascent, dual, 1.0, shift)
            self._state = dual, shift
            if iteration + 1 < count:
                earlier, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
                share = (earlier - 1) / t
                dual = combine(1 + share, dual, -share, behind[0])
                shift = combine(1 + share, shift, -share, behind[1])
                behind = self._state
        return primal(self._state[1])


def _rows(x: Array) -> Array:
    return np.ascontiguousarray(x).reshape(x.shape[0], -1)
