"""Everything that is decided once for a picture, so that its tiles and planes agree."""

from dataclasses import dataclass

from istadeblur.imaging.blur import OPEN, Blur, Boundary
from istadeblur.imaging.noise import Noise
from istadeblur.imaging.sky import Sky
from istadeblur.imaging.units import Units
from istadeblur.methods.method import Finish, Method
from istadeblur.optim.problem import UNBOUNDED, Bounds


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
    is_blind: bool = False  # the PSF was estimated
    is_doubtful: bool = False  # the judge doubts the PSF
    finish: Finish | None = None  # follows the solver
    keeps_sharp: bool = False  # parts that are sharp already stay as they are
    amount: float = 1.0  # of the change that is kept
    # The lambdas that might have been chosen, where the user gave one.
    usual_lams: tuple[float, float] | None = None
    is_judged: bool = False  # lambda allows for the PSF's error, so the residual will show that
    group: str = "channel"  # what each of a picture's several plans is for
    warnings: tuple[str, ...] = ()
    sky: Sky | None = None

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
    def changes_nothing(self) -> bool:
        is_free = self.bounds == UNBOUNDED and not self.has_gaps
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
