"""The options of `lasso`."""

from dataclasses import dataclass

from istadeblur.settings.group import Options, option
from istadeblur.specs import number, or_auto, whole


@dataclass(frozen=True)
class Regression(Options):
    lam: float | None = option(
        None, "auto|X", "Weight of the prior; auto cross-validates.", or_auto(number(0))
    )
    prior: str = option("l1", ("l1", "ridge", "l0"), "l0 is hard thresholding.")
    per_sample: bool = option(False, "", "Divide the data term by N, as scikit-learn does.")
    intercept: bool = option(False, "", "Fit an unpenalised constant too.")
    path: int | None = option(
        None, "N", "Draw the coefficients against N lambdas.", whole(2, 10_000)
    )
