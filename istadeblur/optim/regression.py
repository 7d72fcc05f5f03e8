"""Sparse regression on a matrix: one lambda, a path of them, or the one that cross-validates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from istadeblur.arrays import Array
from istadeblur.errors import InputError, UsageError
from istadeblur.optim.design import ROUGH, Design
from istadeblur.optim.history import History
from istadeblur.optim.solvers import driver
from istadeblur.settings import Solving
from istadeblur.settings.regression import Regression
from istadeblur.specs import as_printed

_FOLDS = 5
_CANDIDATES = 41
_PAST_THE_BEST = 6  # candidates in a row that predict worse, before the search gives up
_EVIDENCE = 3  # the log of a likelihood ratio: one in 70 by chance, for one more parameter

OnProgress = Callable[[str, float], None]


@dataclass(frozen=True)
class Fit:
    """What `lasso` found."""

    x: Array  # a row for each column of A, and a column for each signal if there are several
    lam: float  # 0 with `nonzeros`
    intercept: Array  # one for each signal
    history: History
    stop_reason: str
    warnings: list[str]
    path: tuple[Array, Array] | None  # lambdas, and the coefficients at each
    validation: tuple[Array, Array] | None  # lambdas, and the error on held-out rows at each
    race: dict[str, History] | None  # by solver


def paired(matrix: Array, y: Array, names: tuple[str, str]) -> tuple[Array, Array]:
    """A matrix, and one signal or one in each column, however a single one was laid out."""
    for name, array in zip(names, (matrix, y), strict=True):
        if array.dtype.kind not in "biufc" or not array.size or not np.isfinite(array).all():
            raise InputError(f"{name} must be a dense array of finite numbers.")
    matrix, y = matrix[:, None] if matrix.ndim == 1 else np.atleast_2d(matrix), np.atleast_1d(y)
    signals = y.ravel() if y.size == max(y.shape) and y.size == len(matrix) else y
    if matrix.ndim != 2 or signals.ndim > 2 or len(signals) != len(matrix):
        shapes = [" x ".join(map(str, array.shape)) for array in (matrix, y)]
        raise InputError(
            f"{names[0]} is {shapes[0]} but {names[1]} is {shapes[1]}; "
            "the matrix needs one row for each observation."
        )
    return matrix, signals


def fit(
    matrix: Array,
    y: Array,
    options: Regression,
    solving: Solving,
    init: Array | str | None = None,
    on_progress: OnProgress = lambda stage, share: None,
) -> Fit:
    """`y` is one signal, or one in each column. `init` is an array or an --init word."""
    if solving.algorithm == "admm" and not options.is_convex:
        raise UsageError("ADMM need not converge with hard thresholding; use --algorithm fista.")
    if options.nonzeros and options.nonzeros > matrix.shape[1]:
        raise InputError(f"--nonzeros is more than the matrix's {matrix.shape[1]} columns.")
    y = y.astype(np.result_type(matrix, y, np.float64))
    lam, validation, is_asked = options.lam, None, options.intercept
    if lam is None and not (options.nonzeros and (is_asked is not None or len(y) < _FOLDS)):
        options, validation = _validated(matrix, y, options, on_progress)
        lam = as_printed(validation[0][np.argmin(validation[1])])
    if lam is None or options.nonzeros:
        lam, validation = 0.0, None
    design = Design(matrix, y, options, solving)
    on_progress("solving", 0)
    found = design.solve(lam, None if init is None else design.start(init))
    reason = found.stop_reason
    if reason == "diverged":
        is_constant = solving.eta == 1
        advice = f"a constant step needs a --lip of about {design.lip:.3g} here"
        raise InputError(
            f"The solver diverged; {advice if is_constant else solving.against_divergence()}."
        )
    warnings = []
    if reason in driver.UNFINISHED and solving.stop != "never" and solving.tol != 0:
        is_slow = solving.algorithm != "auto" and solving.iterations is None
        way = "leave out --algorithm" if is_slow else "raise --iterations"
        warnings.append(f"The solver did not finish ({reason}); {way}.")
    path = race = None
    if options.path:
        lambdas = design.lambdas(options.path)
        path = lambdas, np.array(list(design.follow(lambdas)))
    if options.compare:
        start = design.start("zero" if init is None else init)
        race = _race(matrix, y, options, solving, lam, start, on_progress)
    intercept = design.intercept(found.x)
    constant = np.flatnonzero((matrix == matrix[0]).all(0) & (matrix[0] != 0))
    if options.intercept and not is_asked and constant.size and not options.nonzeros:
        found.x[constant[0]] = intercept / matrix[0, constant[0]]  # that column is there for it
        intercept = np.zeros_like(intercept)
    return Fit(found.x, lam, intercept, found.history, reason, warnings, path, validation, race)


def _race(
    matrix: Array,
    y: Array,
    options: Regression,
    solving: Solving,
    lam: float,
    start: Array,
    on_progress: OnProgress,
) -> dict[str, History]:
    names = [name for name in driver.RIVALS if options.is_convex or name != "admm"]
    rule = "never" if solving.stop == "auto" and solving.tol is None else solving.stop
    most = max(driver.RACE_ITERATIONS, solving.min_iterations)
    most = most if solving.iterations is None else solving.iterations
    histories = {}
    for number, name in enumerate(names):
        on_progress(f"racing {name}", number / len(names))
        rival = replace(solving, algorithm=name, stop=rule, iterations=most)
        histories[name] = Design(matrix, y, options, rival).solve(lam, start).history
    return histories


def _validated(
    matrix: Array, y: Array, options: Regression, on_progress: OnProgress
) -> tuple[Regression, tuple[Array, Array]]:
    """With an intercept if that was left open and clearly predicts better; and the errors."""
    if len(y) < 3:
        raise InputError("Cross-validation needs at least 3 observations; give --lambda.")
    errors = _cross_validate(matrix, y, options, on_progress)
    if options.intercept is None:
        other = replace(options, intercept=True)
        others = _cross_validate(matrix, y, other, on_progress)
        if others[1].min() * np.exp(_EVIDENCE / len(y)) < errors[1].min():
            return other, others
    return options, errors


def _cross_validate(
    matrix: Array, y: Array, options: Regression, on_progress: OnProgress
) -> tuple[Array, Array]:
    """Lambdas, and the error on held-out rows at each."""
    lambdas = Design(matrix, y, options, ROUGH).lambdas(1 if options.nonzeros else _CANDIDATES)
    folds = np.random.default_rng(0).permutation(len(y)) % _FOLDS
    tests = [folds == fold for fold in np.unique(folds)]
    designs = [Design(matrix[~test], y[~test], options, ROUGH) for test in tests]
    # A summed data term is smaller on fewer rows, so lambda shrinks with it.
    paths = [
        design.follow(lambdas * (1 if options.per_sample else len(design.y) / len(y)))
        for design in designs
    ]
    errors: list[float] = []
    for solutions in zip(*paths, strict=True):
        misses = [
            matrix[test] @ x + design.intercept(x) - y[test]
            for test, design, x in zip(tests, designs, solutions, strict=True)
        ]
        errors.append(float(np.linalg.norm(np.concatenate(misses))))
        on_progress("cross-validating", len(errors) / len(lambdas))
        if min(errors[-_PAST_THE_BEST:]) > 1.05 * min(errors):
            break
    return lambdas[: len(errors)], np.array(errors)
