"""The request's form of each kind that a plugin adds."""

import logging
from importlib.metadata import EntryPoint
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, create_model

from models.common.errors import InputError
from models.physics.instrument import Instrument
from models.physics.outside.plugins import Plugin, installed, plugin_failed, takes_an_array
from models.specs.arrays import Array, Arrays
from models.specs.operators.registry import SPECS, OperatorSpec, register_spec

_log = logging.getLogger(__name__)


class _PluginSpec(OperatorSpec):
    plugin: ClassVar[Plugin]

    def resolve(self, arrays: Arrays, field: str) -> Instrument:
        fields = self.plugin.fields
        named = {name for name, one in fields.items() if takes_an_array(one.annotation)}
        loaded = {
            name: arrays.finite(given, f"{field}.{name}", allow_complex=True)
            for name in sorted(named)
            if (given := getattr(self, name)) is not None
        }
        settings = self.model_dump(mode="json", exclude={"kind", "calibration", *named})
        try:
            return self.plugin.instrument(settings, loaded)
        except InputError as error:
            raise InputError(error.code, f"{field}: {error}") from error.__cause__


class _BrokenSpec(OperatorSpec, extra="allow"):
    """Its plugin did not load."""

    refusal: ClassVar[InputError]

    def resolve(self, arrays: Arrays, field: str) -> Instrument:
        raise InputError(self.refusal.code, f"{field}: {self.refusal}")


def register_plugins() -> None:
    """A plugin that is broken is logged, and refuses its own requests with the cause."""
    for kind, entry in installed().items():
        if kind in SPECS or kind == "outside":
            _log.warning("The plugin %s is not used: bpinn has its own kind %r.", entry.value, kind)
            continue
        try:
            register_spec(_spec_of(entry))
        except (Exception, SystemExit) as error:
            broken = create_model("BrokenPlugin", __base__=_BrokenSpec, **_kind_field(kind))
            broken.refusal = plugin_failed(kind, error)
            _log.warning("%s", broken.refusal)
            register_spec(broken)


def _kind_field(kind: str) -> dict[str, Any]:
    return {"kind": (Literal[kind], ...)}


def _spec_of(entry: EntryPoint) -> type[OperatorSpec]:
    plugin = Plugin.load(entry)
    fields = _kind_field(entry.name)
    for name, one in plugin.fields.items():
        is_needed = one.default is one.empty
        if hasattr(_PluginSpec, name) or name in _PluginSpec.model_fields:
            raise TypeError(f"no field can be called {name}")
        if takes_an_array(one.annotation):
            fields[name] = (Array, ...) if is_needed else (Array | None, None)
        else:
            finite = Annotated[float, Field(allow_inf_nan=False)]
            kind = finite if one.annotation is float else one.annotation
            fields[name] = (kind, ... if is_needed else one.default)
    title = f"{entry.name.title().replace('_', '')}Plugin"
    spec = create_model(title, __base__=_PluginSpec, __doc__=plugin.function.__doc__, **fields)
    spec.plugin = plugin
    spec.model_json_schema()  # A type that JSON cannot hold must fail here, and not in /docs.
    return spec
