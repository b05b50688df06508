"""The operations of the algebra, one class each. `load_all` imports every module of this folder."""

import pkgutil
from importlib import import_module


def load_all() -> None:
    """Import the modules of this folder. Each `Operation` in them registers itself as it is defined."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
