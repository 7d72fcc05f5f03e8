"""Richardson and Lucy's step, and the data term under which it finds lights that were clipped."""

import numpy as np

from istadeblur.arrays import Array
from istadeblur.optim.problem import Operator


def lucy_step(
    x: Array,
    operator: Operator,
    slope: Array,
    seen: Array | float = 1.0,
    *,
    price: Array | None = None,
    pace: float = 1.0,
    least: float = 0.0,
) -> Array:
    """x ((1 - grad F(x) / A^T w) / (1 + lambda grad r(x)))^pace (Richardson 1972, Lucy 1974).

    `slope` is w (1 - y / A x), so that grad F is A^T of it, and `seen` is A^T w. The `price` is
    the prior's gradient, taken one step late (Green 1990). Past a `pace` of 2 the steps diverge.
    Nothing grows back from 0, so the first factor is kept above `least`.
    """
    growth = operator.adjoint(slope)
    growth *= -1 / seen
    growth += 1
    np.maximum(growth, least, out=growth)
    if price is not None:
        growth /= 1 + price
    if pace != 1:
        growth *= growth ** (pace - 1)  # a power of 1/2 is several times quicker than one of 3/2
    return np.multiply(x, growth, out=growth)


class ClippedCounts:
    """The Poisson F at A x + `background`. A clipped pixel only asks for enough light."""

    def __init__(self, light: Array, background: float, is_known: Array, is_clipped: Array) -> None:
        self.light, self.y, self._background = light, light + background, background
        self._least = (is_clipped | ~is_known).astype(np.float32)
        self._most = np.where(is_known, np.float32(np.inf), np.float32(1))

    def value(self, prediction: Array) -> float:
        ratio = self._ratio(prediction)
        return float(np.sum(self.y * (np.log(ratio) + 1 / ratio - 1)))

    def gradient(self, prediction: Array) -> Array:
        ratio = self._ratio(prediction)
        return np.subtract(1, ratio, out=ratio)

    def _ratio(self, prediction: Array) -> Array:
        """y over its prediction: 1 where nothing is known, and 1 or more where it is clipped."""
        ratio: Array = np.maximum(prediction, 0)
        ratio += self._background
        np.divide(self.y, ratio, out=ratio)
        return np.minimum(np.maximum(ratio, self._least, out=ratio), self._most, out=ratio)
