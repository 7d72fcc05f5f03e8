"""What a way to restore is given, and what it must say about itself."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from istadeblur.arrays import Array
from istadeblur.estimate.noise import Powers
from istadeblur.imaging.blur import Blur, Boundary, Forward
from istadeblur.imaging.noise import Noise
from istadeblur.optim.problem import Bounds, Step
from istadeblur.optim.solvers.driver import Stopping
from istadeblur.settings import FOR_PHOTONS, METHODS, STARTS, Model, Solving
from istadeblur.settings.request import Request


@dataclass(frozen=True)
class Subproblem:
    """One tile's problem, less its prior. All is in working units."""

    forward: Forward
    y: Array  # these two lie on the grid of A x
    weights: Array
    observed: Array  # in the shape of x, with its holes and margins filled
    blur: Blur
    noise: Noise
    boundary: Boundary
    lam: float
    implied_noise: float | None  # for which `lam` is the automatic choice; None for exact pixels
    bounds: Bounds
    has_gaps: bool  # much is unobserved, as in inpainting and upscaling
    axis_weights: tuple[float, ...] | None  # from the voxel size
    seams: list[list[int]]  # by axis, where in x a periodic picture starts again
    is_tiled: bool
    is_large: bool  # the picture has several tiles whatever the budget, so its rim hardly counts
    threads: int
    noise_level: float = 0.0
    sky: Array | None = None  # in the shape of x, which stays above it
    is_draft: bool = False  # a finish follows
    keeps_sharp: bool = False  # parts stay as they were, so the result is no minimiser anyway


@dataclass(frozen=True)
class Method(ABC):
    model: Model
    solving: Solving
    is_convolution: bool = True  # whether the blur is
    degree: ClassVar[int] = 1  # the prior grows as this power of x
    ignores_offset: ClassVar[bool] = False  # the prior does not change when a constant is added
    halo: ClassVar[int] = 12  # pixels; tiles overlap by at least this
    takes_lamps: ClassVar[bool] = False  # they are found apart, as the prior would spread them
    is_slow: ClassVar[bool] = False
    has_objective: ClassVar[bool] = True

    def __post_init__(self) -> None:  # noqa: B027
        """Raise UsageError for options that this method cannot take."""

    @property
    @abstractmethod
    def algorithm(self) -> str:
        """The solver's name, as it is reported."""

    @abstractmethod
    def choose_lambda(self, powers: Powers, mean_square: float, channels: int) -> float:
        """In working units, from the spectrum and the mean square of the picture in grey."""

    @abstractmethod
    def solve(self, sub: Subproblem, x0: Array) -> tuple[Iterator[Step], Stopping]:
        """The steps, the first of which is the start, and when to stop them."""

    @property
    def length(self) -> int | None:
        """Its iterations, if they are known beforehand."""
        return None

    @property
    def multiplies(self) -> bool:
        """Whether its steps do. Such steps gather bright points by themselves."""
        return self.algorithm in FOR_PHOTONS

    def polished(self, sub: Subproblem, x: Array) -> Array:
        """The picture to keep, given the last step's."""
        return x

    def limited(self, iterations: int) -> Self:
        own = self.length or self.solving.iterations
        most = iterations if own is None else min(iterations, own)
        least = min(self.solving.min_iterations, most)
        return replace(self, solving=replace(self.solving, iterations=most, min_iterations=least))


def method_for(request: Request, is_convolution: bool) -> Method:
    init = request.solving.init  # a picture to start from goes with the observation instead
    solving = replace(
        request.solving, init=init if isinstance(init, str) and init in STARTS else None
    )
    kind: type[Method] = pkgutil.resolve_name(METHODS[request.model.prior])
    return kind(request.model, solving, is_convolution)
