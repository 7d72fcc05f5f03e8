"""ISTA, FISTA, TwIST and ADMM on any linear problem: min 1/2 |A x - y|^2 + lam penalty(x)."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from istadeblur.arrays import Array, Shape
from istadeblur.optim.datafits import LeastSquares
from istadeblur.optim.operators import Functions
from istadeblur.optim.priors.pointwise import (
    Pointwise,
    soft_threshold,
    sum_of_magnitudes,
    weighted_l1,
)
from istadeblur.optim.priors.variation import TotalVariation
from istadeblur.optim.problem import UNBOUNDED, Problem
from istadeblur.optim.solvers import choice, driver, matrix_admm
from istadeblur.settings import Solving

Penalty = Callable[[Array], float]
ProxOp = Callable[[Array, float], Array]
Callback = Callable[[int, Array], object]
_RULES = ("objective-change", "step-change", "objective", "never")


class Solved(NamedTuple):
    x: Array
    n_iters: int
    J_vals: Array  # J_vals[0] is the start
    runtimes: Array  # cumulative seconds


def norm_l1(x: ArrayLike) -> float:
    """The sum of magnitudes."""
    return sum_of_magnitudes(_floats(x))


def prox_l1(x: ArrayLike, gamma: float) -> Array:
    """Soft thresholding; a complex number keeps its phase."""
    return soft_threshold(_floats(x), _checked("gamma", gamma))


def norm_tv(x: ArrayLike, kind: str = "isotropic") -> float:
    """Total variation by forward differences, zero past the end of each axis."""
    values = _floats(x)
    return _variation(values.shape, kind, None).value(_as_channels(values))


def prox_tv(x: ArrayLike, gamma: float, kind: str = "isotropic", iterations: int = 10) -> Array:
    """argmin of gamma TV(u) + 1/2 |u - x|^2, by `iterations` of fast gradient projection."""
    values = _floats(x)
    if iterations < 1:
        raise ValueError(f"iterations must be 1 or more, not {iterations}.")
    prox = _variation(values.shape, kind, iterations).make_prox(UNBOUNDED)
    parts = prox(_as_channels(values), _checked("gamma", gamma))
    result: Array = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    return result


def ista(
    y: ArrayLike,
    A: Any,
    lam: ArrayLike,
    AT: Any = None,
    penalty: Penalty = norm_l1,
    prox_op: ProxOp = prox_l1,
    max_iter: int = 100,
    *,
    min_iter: int = 0,
    initializer: int | ArrayLike = 0,
    stop_criterion: int = 0,
    tol: float = 0.01,
    eta: float = 2,
    lip: float | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
) -> Solved:
    """Iterative shrinkage/thresholding. Returns (x, n_iters, J_vals, runtimes).

    A: a dense or sparse matrix, a SciPy or PyLops operator, or a function, with `AT` its adjoint.
    lam: a number; or an array, for an l1 penalty with a weight for each element or row of x.
    prox_op: prox_op(v, gamma) is the proximity operator of gamma times `penalty`.
    initializer: 0 for zero, 1 for random, 2 for AT(y), or an array.
    stop_criterion: stop when `tol` bounds 0, the relative change of J; 1, that of x; 2, J itself;
        or 3, only at `max_iter`.
    lip, eta: the line search's first Lipschitz estimate (by default 1) and its growth factor.
        With eta=1 the step stays 1 / lip.
    callback: callback(iteration, x) follows each iteration. It may keep x, and True stops the run.
    """
    return _solve(algorithm="ista", **locals())


def fista(
    y: ArrayLike,
    A: Any,
    lam: ArrayLike,
    AT: Any = None,
    penalty: Penalty = norm_l1,
    prox_op: ProxOp = prox_l1,
    max_iter: int = 100,
    *,
    min_iter: int = 0,
    initializer: int | ArrayLike = 0,
    stop_criterion: int = 0,
    tol: float = 0.01,
    eta: float = 2,
    lip: float | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
    monotone: bool = True,
) -> Solved:
    """`ista` with momentum. When `monotone`, a step that raises J is refused."""
    return _solve(algorithm="fista", **locals())


def twist(
    y: ArrayLike,
    A: Any,
    lam: ArrayLike,
    AT: Any = None,
    penalty: Penalty = norm_l1,
    prox_op: ProxOp = prox_l1,
    max_iter: int = 100,
    *,
    min_iter: int = 0,
    initializer: int | ArrayLike = 0,
    stop_criterion: int = 0,
    tol: float = 0.01,
    eta: float = 2,
    lip: float | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
    monotone: bool = True,
    eig_min: float = 1e-4,
    alpha: float | None = None,
    beta: float | None = None,
) -> Solved:
    """Two-step `ista`. `alpha` and `beta` follow from `eig_min`, the least eigenvalue of A'A."""
    return _solve(algorithm="twist", **locals())


def admm(
    y: ArrayLike,
    A: Any,
    lam: ArrayLike,
    AT: Any = None,
    penalty: Penalty = norm_l1,
    prox_op: ProxOp = prox_l1,
    max_iter: int = 100,
    *,
    min_iter: int = 0,
    initializer: int | ArrayLike = 0,
    stop_criterion: int = 0,
    tol: float = 0.01,
    eta: float = 2,
    lip: float | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
    monotone: bool = False,
) -> Solved:
    """`fista`'s problem by ADMM. Its rho starts at `lip` and moves by factors of `eta`."""
    return _solve(algorithm="admm", **locals())


def _solve(
    y: ArrayLike,
    A: Any,
    lam: ArrayLike,
    AT: Any,
    penalty: Penalty,
    prox_op: ProxOp,
    max_iter: int,
    min_iter: int,
    initializer: int | ArrayLike,
    stop_criterion: int,
    verbose: bool,
    callback: Callback | None,
    **options: Any,
) -> Solved:
    if stop_criterion not in range(len(_RULES)):
        raise ValueError(f"stop_criterion must be 0, 1, 2 or 3, not {stop_criterion}.")
    solving = Solving(iterations=max_iter, stop=_RULES[stop_criterion], **options)
    observed = _floats(y)
    if not np.isfinite(observed).all():
        raise ValueError("y holds NaN or infinity.")
    forward, adjoint = _functions(A, AT, observed.shape, np.shape(initializer))
    x0 = _start(initializer, np.asarray(adjoint(observed.copy())), observed.real.dtype)
    predicted = np.asarray(forward(x0.copy()))
    if predicted.shape != observed.shape:
        raise ValueError(f"A(x) has the shape {predicted.shape}, but y has {observed.shape}.")
    observed = observed.astype(_like(observed.real.dtype, observed, predicted))

    weights = _weights(lam, x0)
    if weights is not None:
        if (penalty, prox_op) != (norm_l1, prox_l1):
            raise ValueError("An array as lam weighs l1 only; put the weights in your own penalty.")
        weighted = weighted_l1(weights)
        penalty, prox_op, lam = weighted.norm, weighted.shrink, 1

    # The copies keep a function that reuses its output from changing an earlier point.
    problem = Problem(
        Functions(
            lambda x: np.array(forward(x), observed.dtype, order="C"),
            lambda residual: np.asarray(adjoint(residual), x0.dtype),
        ),
        LeastSquares.uniform(observed),
        Pointwise(penalty, lambda v, step: np.array(prox_op(v, step), x0.dtype, order="C")),
        _checked("lam", lam),
    )

    def show(iteration: int, objective: float) -> None:
        if verbose:
            print(f"{solving.algorithm} iteration {iteration}: J = {objective:.6g}")

    def is_enough(iteration: int, x: Array) -> bool:
        answer = callback(iteration, x.copy()) if callback is not None else None
        return answer is True or answer is np.True_  # what a plotting call returns stops nothing

    if solving.algorithm == "admm":
        ridge = matrix_admm.by_conjugate_gradients(problem.operator)
        steps = matrix_admm.admm(problem, x0, ridge, solving)
    else:
        steps = choice.shrinkage(problem, x0, solving)
    stopping = driver.Stopping(solving.stop, options["tol"], int(max_iter), min_iter)
    solution = driver.run(steps, stopping, on_step=show, is_enough=is_enough)
    if solution.stop_reason in ("diverged", "stalled"):
        advice = "; its constant step is too long, so raise lip" * (solving.eta == 1)
        message = f"{solving.algorithm} {solution.stop_reason}{advice}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    history = solution.history
    return Solved(solution.x, history.iterations, history.objective, history.runtime)


def _functions(A: Any, AT: Any, shape: Shape, start: Shape) -> tuple[Callable[[Array], Any], ...]:
    """A and its adjoint as functions, for a y of `shape` and a start of shape `start`."""
    if callable(A) and not hasattr(A, "rmatvec"):
        if AT is None:
            raise ValueError("A is a function, so its adjoint AT is needed too.")
        return A, AT if callable(AT) else AT.dot
    if not hasattr(A, "rmatvec"):
        A = A if hasattr(A, "toarray") else np.asarray(A)
    if len(A.shape) != 2 or A.shape[0] not in (shape[0], np.prod(shape)):
        raise ValueError(f"A has the shape {A.shape}, which does not fit y's shape {shape}.")
    if AT is None:
        AT = A.H if hasattr(A, "rmatvec") else A.conj().T
    back = AT if callable(AT) else AT.dot
    if A.shape[0] == shape[0] and (len(shape) > 1 or len(start) <= 1):  # signals are columns
        return A.dot, back
    # A acts on the flattened array.
    own = shape if A.shape[0] == A.shape[1] else (A.shape[1],)
    dims = start or (A.dims if len(getattr(A, "dims", ())) > 1 else own)
    return lambda x: A.dot(x.ravel()).reshape(shape), lambda r: back(r.ravel()).reshape(dims)


def _weights(lam: ArrayLike, x: Array) -> Array | None:
    """`lam` laid along the first axes of x, unless it is one number."""
    given = np.asarray(lam)
    if not given.ndim:
        return None
    if given.dtype.kind not in "biuf" or not (np.isfinite(given) & (given >= 0)).all():
        raise ValueError("lam must hold finite numbers of 0 or more.")
    fits = all(n in (1, size) for n, size in zip(given.shape, x.shape, strict=False))
    if given.ndim > x.ndim or not fits:
        raise ValueError(f"lam has the shape {given.shape}, but x has {x.shape}.")
    return given.reshape(given.shape + (1,) * (x.ndim - given.ndim)).astype(x.real.dtype)


def _start(initializer: Any, pulled: Array, precision: np.dtype[Any]) -> Array:
    if np.ndim(initializer):
        start = np.asarray(initializer)
        if start.shape != pulled.shape:
            raise ValueError(f"initializer has the shape {start.shape}, but x has {pulled.shape}.")
    elif initializer in (0, 2):
        start = pulled if initializer == 2 else np.zeros(pulled.shape)
    elif initializer == 1:
        start = np.random.default_rng(0).standard_normal(pulled.shape)
    else:
        raise ValueError(f"initializer must be 0, 1, 2 or an array, not {initializer}.")
    return np.array(start, _like(precision, start, pulled), order="C")


def _like(precision: np.dtype[Any], *arrays: Array) -> np.dtype[Any]:
    """`precision`, made complex if any of the arrays is."""
    is_complex = any(array.dtype.kind == "c" for array in arrays)
    return np.result_type(precision, np.complex64) if is_complex else precision


def _floats(x: ArrayLike) -> Array:
    values = np.atleast_1d(x)
    is_single = values.dtype.char in "efF"
    return values.astype(_like(np.dtype("f4" if is_single else "f8"), values), copy=False)


def _checked(name: str, value: Any) -> float:
    if not 0 <= value < np.inf:
        raise ValueError(f"{name} must be a finite number of 0 or more, not {value}.")
    return float(value)


def _as_channels(values: Array) -> Array:
    """The real and imaginary parts share their edges, as colour channels do."""
    return np.stack([values.real, values.imag]) if values.dtype.kind == "c" else values[None]


def _variation(shape: Shape, kind: str, iterations: int | None) -> TotalVariation:
    if kind not in ("isotropic", "anisotropic"):
        raise ValueError(f"kind must be isotropic or anisotropic, not {kind}.")
    return TotalVariation.on(shape, kind == "isotropic", iterations=iterations)
