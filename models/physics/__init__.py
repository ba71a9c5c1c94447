"""One folder for each kind of instrument. Its `instrument` module registers it, without torch."""

import pkgutil
from importlib import import_module

for _module in pkgutil.iter_modules(__path__):
    if _module.ispkg:
        import_module(f".{_module.name}.instrument", __package__)
