"""The cards that name a colour camera's pattern of filters, row by row from the first pixel."""

import math
import re
from typing import Any

import numpy as np

CARDS = ("BAYERPAT", "COLORTYP")


def side(cards: Any) -> int:
    """0 if there is no pattern."""
    return max(map(len, _patterns(cards).values()), default=0)


def move(cards: Any, origin: tuple[float, float], factor: float) -> None:
    """A crop starts at another place in the pattern, and a new scale leaves no pattern."""
    for name, pattern in _patterns(cards).items():
        if factor == 1:
            cards[name] = "".join(np.roll(pattern, [-round(n) for n in origin], (0, 1)).flat)
        else:
            del cards[name]


def _patterns(cards: Any) -> dict[str, Any]:
    stated = {name: str(cards.get(name, "")).strip().upper() for name in CARDS}
    return {
        name: np.reshape(list(letters), (math.isqrt(len(letters)), -1))
        for name, letters in stated.items()
        if re.fullmatch("[RGBCMY]+", letters) and len(letters) in (4, 8, 16, 36)
    }
