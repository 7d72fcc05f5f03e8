"""What a user's type checker sees. mypy reads this file, and fails on an ignore that is unused."""

from typing import assert_type

import numpy as np

import istadeblur
from istadeblur import Fit, History, Result, Solved, admm, blur, lasso, restore

picture = np.ones((3, 3))

assert_type(restore(picture, "disk:2", 0.1, -1, prior="tv", bounds=(0, 1), jobs=2), Result)
assert_type(restore(image=picture, lam="auto", noise="auto", max_memory="2G").history, History)
assert_type(restore(picture, fill=True, factor=2, mask=picture, eta=1, lip=4).lam, float)
assert_type(blur(picture, "disk:2", None, noise=0.01, seed=1, axes="YX").ndim, int)
assert_type(restore(picture, "widefield", na=1.4, wavelength=520, sky="auto"), Result)
assert_type(lasso(picture, picture, 0.1, intercept=True, algorithm="admm"), Fit)
assert_type(admm(picture, picture, picture, callback=lambda iteration, x: iteration > 3), Solved)

restore(picture, iteration=3)  # type: ignore[call-arg]
restore(picture, iterations=[3])  # type: ignore[arg-type]
restore(picture, photons=100)  # type: ignore[call-arg]
blur(picture, prior="tv")  # type: ignore[call-arg]
lasso(picture, picture, nonzeros=0.5)  # type: ignore[arg-type]
istadeblur.restor(picture)  # type: ignore[attr-defined]
