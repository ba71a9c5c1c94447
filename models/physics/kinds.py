"""The kinds of instrument, by the names under which saved models keep them."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from models.physics.instrument import Instrument


class Kind(NamedTuple):
    instrument: type[Instrument]
    operator: Callable[..., Any] | str
    """Makes a `LinearOperator` from (instrument, data shape, placement).

    As ".module:name" it is imported from beside the instrument on first use, which keeps torch
    out of the gateway.
    """
    requested_as: str = ""
    """A request's `kind`, where that is another name."""
    read_as: type[Instrument] | None = None
    """The subclass that a saved one becomes, where saving loses a part of it."""

    def operator_factory(self) -> Callable[..., Any]:
        if not isinstance(self.operator, str):
            return self.operator
        module, name = self.operator.split(":")
        package = sys.modules[self.instrument.__module__].__package__
        factory: Callable[..., Any] = getattr(import_module(module, package), name)
        return factory


KINDS: dict[str, Kind] = {}


def register_kind(name: str, kind: Kind) -> None:
    KINDS[name] = kind


def kind_of(instrument: Instrument) -> str:
    """That of its class, or else of the nearest base class that has one."""
    classes = type(instrument).__mro__
    return next(name for c in classes for name, kind in KINDS.items() if c is kind.instrument)
