"""The options of `lasso`."""

from dataclasses import dataclass

from istadeblur.errors import UsageError
from istadeblur.settings.group import Options, option
from istadeblur.specs import number, or_auto, whole


@dataclass(frozen=True)
class Regression(Options):
    lam: float | None = option(
        None, "auto|X", "Weight of the prior; auto cross-validates.", or_auto(number(0))
    )
    prior: str = option("l1", ("l1", "ridge", "l0"), "l0 is hard thresholding.")
    per_sample: bool = option(False, "", "Divide the data term by N, as scikit-learn does.")
    intercept: bool | None = option(
        None,
        "",
        "Fit an unpenalised constant too. Without --lambda, cross-validation decides.",
        flags=("--intercept/--no-intercept",),
    )
    path: int | None = option(
        None, "N", "Draw the coefficients against N lambdas.", whole(2, 10_000)
    )
    nonzeros: int | None = option(
        None, "K", "Keep the K largest coefficients at each step, in place of a prior.", whole(1)
    )
    compare: bool = option(False, "", "Also race the solvers, into --csv and --plot.")

    def __post_init__(self) -> None:
        super().__post_init__()
        clashes = self.given("lam", "path") + ["--prior ridge"] * (self.prior == "ridge")
        if self.nonzeros and clashes:
            raise UsageError(f"--nonzeros takes the place of a prior; leave out {clashes[0]}.")

    @property
    def is_convex(self) -> bool:
        return self.prior != "l0" and not self.nonzeros
