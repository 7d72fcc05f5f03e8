"""ADMM (Boyd et al. 2011): minimise a sum of terms g(C x), each split off as z = C x."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from istadeblur.arrays import Array
from istadeblur.optim.problem import Relaxation

RELAXATION = 1.7  # Boyd et al. advise 1.5 to 1.8


@dataclass
class Pair:
    """An x and its A x, or the pulls on the two. Kept apart, they spare applications of A."""

    x: Array
    prediction: Array


class Split(Protocol):
    @property
    def rho(self) -> Callable[[int], float]:
        """Its weight at each iteration. That sets the pace, not the optimum, and must settle."""

    def advance(self, at: Pair, rho: float, relax: Relaxation, share: float, pulls: Pair) -> None:
        """Update z and the multiplier u, and add `share` times C^T (z - u - C x) to `pulls`."""


def admm(
    splits: Sequence[Split],
    solve: Callable[[Pair, Pair, list[float]], Pair],
    at: Pair,
    relaxation: float = RELAXATION,
) -> Iterator[Pair]:
    """With the `relaxation` a, each split has its own rho, z and u:

        v = a C x_(k-1) + (1 - a) z_(k-1) + u_(k-1)
        z_k = prox_(g / rho)(v)
        u_k = v - z_k
        x_k = argmin_x of the sum over the splits of rho |C x - z_k + u_k|^2

    `solve(at, pulls, shares)` is the last line: it moves x by the pulls over the sum of
    share C^T C, where a share is a rho over the first split's.
    """
    for k in itertools.count():
        pulls = Pair(np.zeros_like(at.x), at.prediction[:0])
        shares = [split.rho(k) / splits[0].rho(k) for split in splits]
        for split, share in zip(splits, shares, strict=True):
            relax = relaxation if k else 1.0, relaxation, split.rho(k) / split.rho(k + 1)
            split.advance(at, split.rho(k), relax, share, pulls)
        yield at
        at = solve(at, pulls, shares)
