"""Deblur images with no flags. Each name is imported when it is first used."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from istadeblur.api import Result, blur, lasso, restore
    from istadeblur.errors import InputError, UsageError
    from istadeblur.optim.classic import (
        Solved,
        admm,
        fista,
        ista,
        norm_l1,
        norm_tv,
        prox_l1,
        prox_tv,
        twist,
    )
    from istadeblur.optim.history import History
    from istadeblur.optim.regression import Fit

__version__ = "0.3.0"
__all__ = [
    "Fit",
    "History",
    "InputError",
    "Result",
    "Solved",
    "UsageError",
    "admm",
    "blur",
    "fista",
    "ista",
    "lasso",
    "norm_l1",
    "norm_tv",
    "prox_l1",
    "prox_tv",
    "restore",
    "twist",
]
_HOMES = ("errors", "optim.history", "optim.classic", "optim.regression", "api")  # lightest first

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'istadeblur' has no attribute '{name}'")
        homes = (importlib.import_module(f"istadeblur.{home}") for home in _HOMES)
        return next(getattr(home, name) for home in homes if hasattr(home, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
