"""Deblur images with no flags. Each name is imported when it is first used."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from istadeblur.api import blur, restore
    from istadeblur.optim.classic import fista, ista, norm_l1, norm_tv, prox_l1, prox_tv, twist

__version__ = "0.1.0"
__all__ = ["blur", "fista", "ista", "norm_l1", "norm_tv", "prox_l1", "prox_tv", "restore", "twist"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'istadeblur' has no attribute '{name}'")
    module = "api" if name in ("blur", "restore") else "optim.classic"
    return getattr(importlib.import_module(f"istadeblur.{module}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
