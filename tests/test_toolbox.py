"""Weighted l1, constant steps, callbacks, K-sparse fits, ADMM on a matrix, and `lasso()`."""

import csv
import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
from scenes import LOPSIDED, SMALL
from scipy.optimize import linprog
from sklearn.linear_model import Lasso

import istadeblur
from istadeblur import InputError, UsageError, admm, fista, ista, lasso, restore, twist
from istadeblur.settings.request import Request

RNG = np.random.default_rng(3)
MATRIX = RNG.normal(size=(41, 83)) / 41**0.5
SPIKES = np.zeros(83)
SPIKES[[2, 17, 40, 61, 82]] = 1.5, -1, 2, -2.5, 1.2
Y = MATRIX @ SPIKES
LIP = np.linalg.norm(MATRIX, 2) ** 2
FINISHED = {"max_iter": 3000, "tol": 1e-14}


def exact(matrix, y, lam):
    return Lasso(lam / len(y), fit_intercept=False, tol=1e-13, max_iter=10**5).fit(matrix, y).coef_


@pytest.mark.parametrize("solver", [fista, twist, admm])
def test_weighted_l1_is_l1_on_scaled_columns(solver):
    weights, signals = np.linspace(0.02, 0.2, 83), np.stack([Y, -2 * Y[::-1]], 1)
    expected = exact(MATRIX / weights, signals, 1).T / weights[:, None]
    assert solver(signals, MATRIX, weights, **FINISHED).x == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("lam", "options", "cause"),
    [
        (np.ones(82), {}, r"\(82,\), but x has \(83,\)"),
        (-np.ones(83), {}, "0 or more"),
        (np.ones(83), {"penalty": istadeblur.norm_tv}, "l1 only"),
        (0.1, {"eta": 1}, "needs --lip"),
    ],
)
def test_weights_and_steps_that_make_no_sense_are_named(lam, options, cause):
    with pytest.raises(ValueError, match=cause):
        fista(Y, MATRIX, lam, **options)


def test_a_callback_owns_the_textbook_iterates_of_a_constant_step():
    kept, lip, x = {}, LIP / 1.7, np.zeros(83)

    def keep(iteration, x):
        kept[iteration] = x.copy()
        x[:] = np.nan
        return np.bool_(True) if iteration == 7 else [iteration]

    found = ista(Y, MATRIX, 0.05, stop_criterion=3, lip=lip, eta=1, callback=keep)
    assert list(kept) == list(range(1, 8))
    for iteration in kept:
        v = x - MATRIX.T @ (MATRIX @ x - Y) / lip
        x = np.sign(v) * np.maximum(np.abs(v) - 0.05 / lip, 0)
        assert kept[iteration] == pytest.approx(x, abs=1e-12)
    assert (found.n_iters, found.x) == (7, pytest.approx(x))


@pytest.mark.parametrize("solver", [ista, fista, twist])
@pytest.mark.parametrize("most", [4, 2000])
def test_a_constant_step_that_is_too_long_diverges_aloud(solver, most):
    with pytest.warns(RuntimeWarning, match="diverged; .* raise lip"):
        solver(Y, MATRIX, 0.05, max_iter=most, lip=LIP / 5, eta=1)


def test_so_it_does_in_a_regression_and_between_a_pictures_bounds():
    with pytest.raises(InputError, match=rf"--lip of about {int(1.05 * LIP)}\.\d+ here"):
        lasso(MATRIX, Y, 0.05, lip=LIP / 5, eta=1)
    with pytest.raises(InputError, match="diverged"):
        restore(SMALL[:21, :25], LOPSIDED, 1e-3, bounds=(0, 1), lip=0.1, eta=1, iterations=30)


@pytest.mark.parametrize("share", [1.5, 0.9, 0.02])
@pytest.mark.parametrize("unit", [1e-4, 1e3])
def test_admm_finds_the_lasso_in_any_units(share, unit):
    matrix, y = unit * (MATRIX + 0.1), unit * Y
    lam = share * np.abs(matrix.T @ y).max()
    expected = exact(matrix, y, lam)
    for x in lasso(matrix, y, lam, algorithm="admm").x, admm(y, matrix, lam, **FINISHED).x:
        assert x == pytest.approx(expected, abs=1e-4)
        assert np.array_equal(x != 0, expected != 0)


def test_a_tiny_lambda_ends_at_the_optimum():
    matrix = MATRIX[:20, :50] + MATRIX[:20, 60:61]  # columns that are alike
    y = matrix[:, [3, 30]] @ [2, -1]
    sparsest = linprog(np.ones(100), A_eq=np.hstack([matrix, -matrix]), b_eq=y).x
    fit = lasso(matrix, y, 1e-8)
    assert (fit.x, fit.stop_reason) == (
        pytest.approx(sparsest[:50] - sparsest[50:], abs=1e-4),
        "converged",
    )
    assert lasso(matrix, y, 1e-8, prior="ridge").x == pytest.approx(
        np.linalg.pinv(matrix) @ y, abs=1e-5
    )
    assert np.count_nonzero(lasso(np.c_[matrix, matrix], y + Y[:20], 1e-8).x.round(9)) == 20
    assert lasso(matrix, 1j * y, 1e-8).x == pytest.approx(1j * fit.x, abs=1e-3)
    crawling = lasso(matrix, y, 1e-8, algorithm="fista", iterations=3000)
    assert crawling.stop_reason == "max-iterations"


@pytest.mark.parametrize("options", [{}, {"nonzeros": 2}])
def test_an_intercept_is_fitted_only_where_the_data_needs_one(rng, options):
    matrix, truth = rng.normal(2, 1, (40, 4)), [3, 0, -2, 0]
    y = rng.normal(matrix @ truth, 0.05)
    assert lasso(matrix, y, **options).intercept == 0
    fit = lasso(matrix, y + 500, **options)
    assert [*fit.x, fit.intercept] == pytest.approx([*truth, 500], abs=0.15)


def test_a_column_of_ones_takes_the_intercept_and_a_stated_problem_has_none(rng):
    matrix = np.c_[rng.normal(size=(30, 2)), np.ones(30)]
    y = rng.normal(matrix @ [3, -2, 1e5], 0.05)
    assert lasso(matrix, y).x == pytest.approx([3, -2, 1e5], abs=0.1)
    assert (
        lasso(matrix[:, :2], y, 0.1).intercept
        == lasso(matrix[:, :2], y, intercept=False).intercept
        == 0
    )


def test_admm_takes_complex_signals_and_functions():
    matrix, y = MATRIX + 1j * MATRIX[::-1], np.stack([Y, 1j * Y[::-1]], 1)
    expected = np.linalg.solve(matrix.conj().T @ matrix + 0.6 * np.eye(83), matrix.conj().T @ y)
    fit = lasso(matrix, y, 0.3, prior="ridge", algorithm="admm")
    assert fit.x == pytest.approx(expected, abs=1e-5)
    ridge = lambda x: np.sum(abs(x) ** 2), lambda v, gamma: v / (1 + 2 * gamma)
    found = admm(y, matrix.dot, 0.3, matrix.conj().T.dot, *ridge, monotone=True, **FINISHED)
    assert found.x == pytest.approx(expected, abs=1e-5)
    assert np.all(np.diff(found.J_vals) <= 0)


def test_nonzeros_recovers_each_signal_whatever_the_units_of_the_columns():
    units, truth = np.geomspace(0.01, 100, 83)[:, None], np.stack([SPIKES, SPIKES[::-1]], 1)
    fit = lasso(MATRIX * units.T, MATRIX @ truth + 4, nonzeros=5, intercept=True)
    assert fit.x * units == pytest.approx(truth, abs=1e-5)
    assert (np.count_nonzero(fit.x), fit.intercept) == (10, pytest.approx(4))


def test_nonzeros_with_a_named_solver_is_iterative_hard_thresholding():
    x = np.zeros(83)
    for _ in range(6):
        x = x - MATRIX.T @ (MATRIX @ x - Y) / LIP
        x[np.argsort(abs(x))[:-5]] = 0
    options = {"algorithm": "ista", "init": "zero", "lip": LIP, "eta": 1, "iterations": 6}
    assert lasso(MATRIX, Y, nonzeros=5, **options).x == pytest.approx(x)


@pytest.mark.parametrize(
    ("y", "options", "error", "cause"),
    [
        (Y, {"nonzeros": 5, "lam": 1}, UsageError, "leave out --lambda"),
        (Y, {"nonzeros": 5, "algorithm": "admm"}, UsageError, "--algorithm fista"),
        (Y, {"nonzeros": 84}, InputError, "83 columns"),
        (Y, {"lam": SPIKES}, UsageError, "use fista"),
        (Y, {"psf": "none"}, TypeError, "no option 'psf'"),
        (Y * np.nan, {}, InputError, "finite"),
        (Y[1:], {}, InputError, "41 x 83 but y is 40"),
    ],
)
def test_lasso_refuses_in_a_sentence(y, options, error, cause):
    with pytest.raises(error, match=cause):
        lasso(MATRIX, y, **options)


def test_a_race_leaves_the_result_as_it_is(shell):
    np.save("A.npy", MATRIX)
    np.save("y.npy", Y)
    (record,) = shell("lasso A.npy y.npy --lambda 0.01 --compare --csv race.csv --json").records
    assert np.loadtxt("y_lasso.csv") == pytest.approx(exact(MATRIX, Y, 0.01), abs=1e-5)
    rows = list(csv.DictReader(Path("race.csv").read_text().splitlines()))
    early = {row["algorithm"]: float(row["J"]) for row in rows if row["iteration"] == "60"}
    assert list(early) == [run["algorithm"] for run in record["runs"]]
    assert early["ista"] > max(early["fista"], early["admm"])
    assert (len(rows), Path("y_lasso.png").exists()) == (4 * 201, True)


def test_every_option_is_a_declared_keyword_and_every_name_loads():
    groups = [entry.type for entry in fields(Request) if is_dataclass(entry.type)]
    declared = inspect.signature(restore).parameters
    assert {entry.name for group in groups for entry in fields(group)} <= set(declared)
    assert all(getattr(istadeblur, name).__name__ == name for name in istadeblur.__all__)
