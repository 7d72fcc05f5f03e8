"""`lasso`."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.arrays import Array
from istadeblur.cli import batch, paths
from istadeblur.cli.options import Outputs
from istadeblur.cli.ownership import is_tagged
from istadeblur.cli.paths import Job
from istadeblur.errors import InputError
from istadeblur.files.tables import check_array_suffix, read_array, write_array
from istadeblur.optim import regression
from istadeblur.optim.solvers.driver import UNFINISHED
from istadeblur.settings import STARTS, Solving
from istadeblur.settings.group import take
from istadeblur.settings.regression import Regression


def run(matrix: str, observed: str, options: dict[str, Any]) -> int:
    outputs, solving = take(Outputs, options), take(Solving, options)
    fitting = take(Regression, options)
    job = paths.name_job(observed, outputs, "lasso", ".csv", with_csv=False)
    check_array_suffix(job.output)
    if fitting.path and "plot" not in job.sides:
        plot = job.output.with_suffix(".png")
        guessed = job.guessed if is_tagged(plot, job.role) else job.guessed | {plot}
        job = replace(job, sides={**job.sides, "plot": plot}, guessed=guessed)
    paths.check_nothing_is_lost([job], [matrix, observed, solving.init])
    return batch.run_batch([job], functools.partial(_lasso, matrix, fitting, solving), outputs)


def _lasso(
    matrix_name: str,
    fitting: Regression,
    solving: Solving,
    job: Job,
    is_sharing: bool,
    tell: Callable[[str, float], None],
) -> batch.Done:
    matrix, y = _read_pair(matrix_name, job.source)
    start = solving.init if solving.init in (None, *STARTS) else read_array(Path(solving.init))
    fit = regression.fit(matrix, y, fitting, solving, start, tell)
    x, history, reason = fit.solution.x, fit.solution.history, fit.solution.stop_reason
    if reason == "diverged":
        raise InputError(f"The solver diverged; {solving.against_divergence()}.")
    write_array(job.output, x)
    batch.save_history(job, history)
    if "plot" in job.sides:
        from istadeblur.report.figures import plot_regression

        plot_regression(job.sides["plot"], fit)
    facts = {
        "lambda": fit.lam,
        "algorithm": solving.implied() or "fista",
        "prior": fitting.prior,
        "iterations": history.iterations,
        "J": float(history.objective[-1]),
        "stop_reason": reason,
        "nonzero": int(np.count_nonzero(x)),
    }
    lines = [
        f"{facts['nonzero']} of {x.size} coefficients are not zero; lambda {fit.lam:g}"
        + " by cross-validation" * (fitting.lam is None),
        f"{facts['algorithm']}: {history.iterations} iterations, J {facts['J']:.6g}, {reason}",
    ]
    if fitting.intercept:
        is_real = fit.intercept.dtype.kind == "f"
        facts["intercept"] = (fit.intercept if is_real else fit.intercept.astype(str)).tolist()
        lines.append(f"intercept {facts['intercept']}")
    is_short = reason in UNFINISHED and solving.stop != "never" and solving.tol != 0
    warnings = [f"The solver did not finish ({reason}); raise --iterations."] * is_short
    return batch.Done([batch.wrote(job), *(f"  {line}" for line in lines)], facts, warnings)


def _read_pair(matrix_name: str, observed_name: str) -> tuple[Array, Array]:
    matrix, y = read_array(Path(matrix_name)), np.atleast_1d(read_array(Path(observed_name)))
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    signals = y.ravel() if y.size == max(y.shape) and y.size == len(matrix) else y
    if matrix.ndim != 2 or signals.ndim > 2 or len(signals) != len(matrix):
        shapes = [" x ".join(map(str, array.shape)) for array in (matrix, y)]
        raise InputError(
            f"{matrix_name} is {shapes[0]} but {observed_name} is {shapes[1]}; "
            "the matrix needs one row for each observation."
        )
    return matrix, signals
