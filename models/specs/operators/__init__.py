"""How a request describes each kind of operator. Each registers itself as it is imported."""

import pkgutil
from importlib import import_module

for _module in pkgutil.iter_modules(__path__):
    import_module(f".{_module.name}", __package__)

import_module("..plugin_kinds", __package__).register_plugins()
