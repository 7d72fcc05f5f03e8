"""The LASSO on a real matrix, exactly (Osborne, Presnell & Turlach 2000; Efron et al. 2004)."""

import numpy as np
from scipy import linalg

from istadeblur.arrays import Array

_ROUNDING = 1e-11


def homotopy(A: Array, y: Array, lam: float) -> Array:
    """Follow the minimiser of J(x) = 1/2 |A x - y|^2 + lambda |x|_1, as lambda falls to `lam`.

    On its support S, with signs s, it is x_S = (A_S^T A_S)^-1 (A_S^T y - lambda s). So it moves
    along a straight line until an element of x reaches 0 and leaves S, or another column's
    correlation, in A^T (y - A x), reaches lambda and enters it.
    """
    x, correlations = np.zeros(A.shape[1]), A.T @ y
    top = level = np.abs(correlations).max()
    if top <= lam:
        return x
    support = [int(np.abs(correlations).argmax())]
    signs, (Q, R) = list(np.sign(correlations[support])), np.linalg.qr(A[:, support])
    for _ in range(20 * min(A.shape)):  # ties could go round for ever
        turn = linalg.solve_triangular(R, signs, trans="T")
        fit, slope = (linalg.solve_triangular(R, b) for b in (Q.T @ y, turn))
        # x_S = fit - lambda slope, and the correlations are rest + lambda rates.
        rest, rates = A.T @ (y - Q @ (Q.T @ y)), A.T @ (Q @ turn)
        room = 1 - np.sign(rest) * rates
        enters = np.divide(np.abs(rest), room, out=np.zeros_like(x), where=room > _ROUNDING)
        enters[support] = 0
        leaves = np.divide(fit, slope, out=np.zeros_like(fit), where=slope * signs < 0)
        level = min(level, max(enters.max(), leaves.max()))
        is_over = level <= max(lam, _ROUNDING * top)
        x[:] = 0
        x[support] = fit - (lam if is_over else level) * slope
        if is_over:
            break
        if leaves.max() > enters.max():
            del support[place := int(leaves.argmax())], signs[place]
            Q, R = linalg.qr_delete(Q, R, place, which="col")
            Q, R = Q[:, : len(support)], R[: len(support)]
        else:
            column = int(enters.argmax())
            try:
                Q, R = linalg.qr_insert(Q, R, A[:, column], len(support), "col", _ROUNDING)
            except linalg.LinAlgError:  # the others span it, so only rounding called it in
                break
            support, signs = [*support, column], [*signs, np.sign(rest[column])]
    return x
