"""Everything that is decided once for a picture, so that its tiles and planes agree."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from istadeblur.imaging.blur import OPEN, Blur, Boundary
from istadeblur.imaging.dense import Dense
from istadeblur.imaging.noise import Noise
from istadeblur.imaging.sky import Sky
from istadeblur.imaging.units import Units
from istadeblur.methods.method import Method
from istadeblur.observe.kind import Kind
from istadeblur.optim.problem import UNBOUNDED, Bounds

if TYPE_CHECKING:
    from istadeblur.observe.blur_map import BlurMap
    from istadeblur.render.stages import Work
    from istadeblur.render.tiling import Tile


class Choice(NamedTuple):
    """An option that the user left open, and what it was set to."""

    option: str
    value: Any
    reason: str = ""  # for the summary; empty where that shows the choice anyway


@dataclass(frozen=True)
class Reasons:
    """How a plan came about. It changes no pixel."""

    kind: Kind = Kind("data")
    choices: tuple[Choice, ...] = ()
    turned_off: tuple[Choice, ...] = ()  # by pinning
    is_blind: bool = False  # the PSF was estimated
    unblurred: str = ""  # why none was found
    is_judged: bool = False  # lambda allows for the PSF's error, so the residual will show that
    share: float = 1.0  # of the true blur's gain, as the judge expects
    blur_map: "BlurMap | None" = None
    usual_lams: tuple[float, float] | None = None  # that might have been chosen, if one was given
    warnings: tuple[str, ...] = ()


class Stage:
    """What wraps the solve of each tile."""

    needs_solver: ClassVar[bool] = True

    def within(self, tile: "Tile") -> "Stage":
        """With no more than that tile needs, since it may be sent to another machine."""
        return self

    @property
    def halo(self) -> int:
        """Pixels, by which tiles overlap at least."""
        return 0

    @property
    def bytes_per_pixel(self) -> int:
        """If that is more than a solve takes."""
        return 0

    def around(self, work: "Work") -> AbstractContextManager[None]:
        """On entry it may change what the solver gets, and on exit what that gave."""
        raise NotImplementedError


@dataclass(frozen=True)
class Plan:
    blur: Blur
    noise: Noise
    method: Method
    units: Units
    lam: float = 0.0  # in the user's units
    noise_per_lam: float | None = 0.0  # working noise; None if the pixels are taken as they are
    boundary: Boundary = OPEN
    bounds: Bounds = UNBOUNDED  # in working units
    axis_weights: tuple[float, ...] | None = None  # from the voxel size
    fill: bool = False  # missing pixels are filled, not given back
    sky: Sky | None = None
    stages: tuple[Stage, ...] = ()
    step: int = 1  # it is solved on a copy that is so many times smaller
    reasons: Reasons = Reasons()

    def has(self, kind: type[Stage]) -> bool:
        return any(isinstance(stage, kind) for stage in self.stages)

    @property
    def has_gaps(self) -> bool:
        return self.fill or self.blur.factor > 1

    @property
    def is_tight(self) -> bool:
        """Margins and overlaps are most of a volume's work, and a few steps need little of them."""
        return self.blur.psf.weights.ndim == 3 and self.method.algorithm == "emtv"

    @property
    def is_exact(self) -> bool:
        return self.noise_per_lam is None

    @property
    def is_dense(self) -> bool:
        return isinstance(self.blur, Dense)

    @property
    def runs_solver(self) -> bool:
        return all(stage.needs_solver for stage in self.stages)

    @property
    def changes_nothing(self) -> bool:
        is_free = self.bounds == UNBOUNDED and not self.has_gaps and not self.is_dense
        return self.blur.psf.is_identity and self.lam == 0 and is_free

    @property
    def objective_scale(self) -> float:
        """The user's J over the working J."""
        return self.noise.objective_scale(self.units)

    @property
    def lam_scale(self) -> float:
        """The user's lambda over the working lambda."""
        return self.objective_scale / self.units.scale**self.method.degree

    @property
    def working_lam(self) -> float:
        return self.lam / self.lam_scale
