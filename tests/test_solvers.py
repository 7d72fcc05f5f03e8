"""ISTA, FISTA and TwIST from Python: the papers' claims, and every option."""

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

from istadeblur import fista, ista, norm_tv, prox_tv, twist
from istadeblur.optim.operators import Functions
from istadeblur.optim.solvers.lucy import ClippedCounts, lucy_step
from istadeblur.optim.solvers.shrinkage import nonnegative

LAM = 0.1
NEVER = {"stop_criterion": 3}


@pytest.fixture(scope="module")
def known():
    """A lasso problem built backwards from the optimality conditions of its solution."""
    rng = np.random.default_rng(0)
    matrix, best = rng.normal(size=(40, 40)), rng.normal(size=40) * (np.arange(40) < 7)
    subgradient = np.where(best != 0, np.sign(best), rng.uniform(-0.8, 0.8, 40))
    y = matrix @ best + LAM * np.linalg.solve(matrix.T, subgradient)
    least = 0.5 * np.sum((matrix @ best - y) ** 2) + LAM * np.abs(best).sum()
    return matrix, y, best, least, np.linalg.norm(matrix, 2) ** 2


@pytest.mark.parametrize("backtracks", [False, True])
def test_beck_and_teboulles_bounds_hold(known, backtracks):
    matrix, y, best, least, lip = known
    options = {"lip": lip / 1000 if backtracks else lip, "eta": 2, "max_iter": 300, **NEVER}
    scale, k = (2 if backtracks else 1) * lip * best @ best, np.arange(1, 301)
    slow = ista(y, matrix, LAM, **options).J_vals[1:] - least
    assert np.all(slow <= scale / (2 * k))
    for monotone in (False, True):
        fast = fista(y, matrix, LAM, monotone=monotone, **options).J_vals[1:] - least
        assert np.all(fast <= 2 * scale / (k + 1) ** 2)
        assert -1e-9 < fast[-1] < slow[-1] / 10


def test_fista_has_the_textbook_iterates(known):
    matrix, y, _, _, lip = known
    x = ahead = np.zeros(40)
    t = 1
    for _ in range(25):
        v = ahead - matrix.T @ (matrix @ ahead - y) / lip
        last, x = x, np.sign(v) * np.maximum(np.abs(v) - LAM / lip, 0)
        last_t, t = t, (1 + (1 + 4 * t**2) ** 0.5) / 2
        ahead = x + (last_t - 1) / t * (x - last)
    found = fista(y, matrix, LAM, max_iter=25, lip=lip, monotone=False, **NEVER)
    assert found.x == pytest.approx(x, abs=1e-10)


def test_twist_with_unit_weights_is_ista(known):
    matrix, y, *_ = known
    plain = twist(y, matrix, LAM, alpha=1, beta=1, monotone=False, **NEVER)
    assert plain.J_vals == pytest.approx(ista(y, matrix, LAM, **NEVER).J_vals)


@pytest.mark.parametrize("solver", [fista, twist])
@pytest.mark.parametrize("start", [0, 1, 2, np.ones(40)])
def test_any_start_reaches_the_optimum_and_j_never_rises(known, solver, start):
    matrix, y, best, *_ = known
    x, count, values, seconds = solver(y, matrix, LAM, initializer=start, max_iter=3000, **NEVER)
    assert x == pytest.approx(best, abs=1e-3)
    assert len(values) == len(seconds) == count + 1 == 3001
    assert np.all(np.diff(values) <= 0)
    assert np.all(np.diff(seconds) >= 0)


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator, pylops.MatrixMult])
def test_operators_give_what_the_matrix_gives(known, wrap):
    matrix, y, *_ = known
    assert fista(y, wrap(matrix), LAM).x == pytest.approx(fista(y, matrix, LAM).x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [(11,), (5, 7), (3, 4, 5)])
def test_denoising_is_the_prox_in_the_data_type(dtype, shape, rng):
    y = (rng.normal(size=shape) * (1 + 1j if np.dtype(dtype).kind == "c" else 1)).astype(dtype)
    y.flags.writeable = False

    def prox(v, gamma):
        return prox_tv(v, gamma, iterations=200)

    x = fista(y, lambda x: x, 0.3, lambda r: r, norm_tv, prox, 5).x
    assert x.dtype == dtype
    assert x == pytest.approx(prox(y, 0.3), abs=1e-4)


def test_each_stopping_rule_stops_where_it_says(known):
    matrix, y, _, least, _ = known
    values = ista(y, matrix, LAM, tol=0.01).J_vals
    changes = -np.diff(values) / values[:-1]
    assert changes[-1] <= 0.01 < changes[:-1].min()
    assert ista(y, matrix, LAM, tol=0.9, min_iter=17).n_iters == 17
    values = fista(y, matrix, LAM, stop_criterion=2, tol=1.1 * least).J_vals
    assert values[-1] <= 1.1 * least < values[-2]
    x, count, *_ = ista(y, matrix, LAM, stop_criterion=1)
    before = ista(y, matrix, LAM, max_iter=count - 1, **NEVER).x
    assert 0 < np.linalg.norm(x - before) <= 0.01 * np.linalg.norm(x)


def test_a_rejected_step_is_not_convergence(known):
    matrix, y, _, least, _ = known
    assert fista(y, matrix, LAM, tol=1e-12, max_iter=5000).J_vals[-1] == pytest.approx(least, 1e-7)


def test_divergence_is_reported(known):
    matrix, y, *_ = known
    with pytest.warns(RuntimeWarning, match="diverged"):
        twist(y, matrix, LAM, alpha=5, beta=20, monotone=False, **NEVER)


def test_shapes_that_do_not_fit_are_both_named():
    with pytest.raises(ValueError, match=r"\(3, 2\).*\(4,\)"):
        ista(np.ones(4), np.ones((3, 2)), 1)


@given(
    st.sampled_from([ista, fista, twist]),
    st.tuples(st.integers(1, 6), st.integers(1, 6)),
    st.sampled_from([0, 1e-8, 1, 1e8]),
    st.sampled_from([0, 1e-9, 1, 1e9]),
)
def test_odd_problems_end_finite_and_no_worse(solver, shape, scale, lam):
    rng = np.random.default_rng(0)
    x, _, values, _ = solver(rng.normal(size=shape[0]), scale * rng.normal(size=shape), lam)
    assert np.isfinite(x).all()
    assert values[-1] <= values[0]


@pytest.mark.parametrize("is_scaled", [False, True])
def test_fista_among_nonnegative_numbers_meets_an_active_set_method(rng, is_scaled):
    matrix, y = rng.normal(size=(30, 7)), rng.normal(size=30)
    gram = matrix.T @ matrix
    lip = np.abs(gram).sum(1) if is_scaled else np.linalg.norm(gram, 2)
    found = nonnegative(lambda x: gram @ x - matrix.T @ y, np.ones(7), lip, 300)
    assert found == pytest.approx(optimize.nnls(matrix, y)[0], abs=1e-8)


def test_lucy_steps_raise_a_clipped_light_to_its_true_height(rng):
    matrix = rng.uniform(0.1, 1, (11, 3)) ** 3
    matrix /= matrix.sum(0)
    truth, is_known = np.array([0.5, 40, 2]), np.arange(11) != 4
    light = np.minimum(matrix @ truth, 5) * is_known
    counts, x = ClippedCounts(light, 0.1, is_known, light == 5), np.ones(3)
    for _ in range(3000):
        x = lucy_step(x, Functions(matrix.dot, matrix.T.dot), counts.gradient(matrix @ x), pace=1.5)
    assert (light == 5).any()
    assert x == pytest.approx(truth, rel=0.01)
