"""Kinds of operator that installed packages add, through the entry point group `bpinn.operators`.

An entry point's name is the kind. It points at a function whose typed parameters are the kind's
fields, and which returns a `bpinn.LinearOperator`.
"""

import inspect
import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import EntryPoint, entry_points
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter

from models.common.errors import InputError
from models.common.shapes import Values
from models.physics.instrument import Instrument
from models.physics.outside.geometry import OutsideInstrument
from models.physics.outside.source import is_matrix_like, source_of_matrix

GROUP = "bpinn.operators"
_RECIPE_VERSION = 1
_HEADER = "kind"
"""No field has that name, so a recipe keeps the kind and the plain fields under it."""


@dataclass(frozen=True)
class Plugin:
    kind: str
    function: Callable[..., Any]
    fields: dict[str, inspect.Parameter]
    """With their annotations resolved."""

    @classmethod
    def load(cls, entry: EntryPoint) -> "Plugin":
        function = entry.load()
        hints, fields = get_type_hints(function, include_extras=True), {}
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                raise TypeError(f"its parameter {name} cannot be given by name")
            if name not in hints:
                raise TypeError(f"its parameter {name} has no type annotation")
            if name == "kind":
                raise TypeError("no field can be called kind")
            fields[name] = parameter.replace(annotation=hints[name])
        return cls(entry.name, function, fields)

    def instrument(self, settings: Mapping[str, Any], arrays: Mapping[str, Values]) -> Instrument:
        """`settings` are as in JSON. Whatever the plugin raises is a refusal of the request."""
        recipe = _recipe(self.kind, settings, arrays)
        try:
            typed = {
                name: TypeAdapter(self.fields[name].annotation).validate_python(value)
                for name, value in settings.items()
            }
            made = self.function(**typed, **arrays)
            if not (is_matrix_like(made) or hasattr(made, "probed")):
                raise TypeError(f"it returned {type(made).__name__}, and no bpinn.LinearOperator")
            probed = (source_of_matrix(made) if is_matrix_like(made) else made).probed()
            instrument: Instrument = probed.instrument
        except Exception as error:
            if isinstance(error, ValueError | InputError):
                code = error.code if hasattr(error, "detail") else "invalid_operator"  # type: ignore[union-attr]
                raise InputError(code, f"{self.kind}: {error}") from error
            raise plugin_failed(self.kind, error) from error
        if isinstance(instrument, OutsideInstrument):
            return replace(instrument, recipe=recipe)
        return instrument


def installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def plugin_failed(kind: str, error: BaseException) -> InputError:
    cause = f"{type(error).__name__}: {error}".rstrip(".")
    return InputError("plugin_failed", f"The plugin for the kind {kind!r} is broken: {cause}.")


def takes_an_array(annotation: Any) -> bool:
    if annotation in (ArrayLike, ArrayLike | None):
        return True
    if get_origin(annotation) in (Union, UnionType):
        return all(one is NoneType or takes_an_array(one) for one in get_args(annotation))
    if hasattr(annotation, "__metadata__"):
        return takes_an_array(annotation.__origin__)
    bare = get_origin(annotation) or annotation
    return bare is np.ndarray or getattr(bare, "__name__", "") == "NDArray"


def remade(recipe: Values) -> Instrument:
    """The instrument that a saved model was trained with, from its plugin."""
    with np.load(io.BytesIO(recipe.tobytes()), allow_pickle=False) as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop(_HEADER).item())
    if header["format_version"] > _RECIPE_VERSION:
        raise InputError("newer_model", "model: a later release saved it. Upgrade bpinn to use it.")
    if (entry := installed().get(kind := header["kind"])) is None:
        raise InputError(
            "unknown_operator",
            f"model: it was trained for the kind {kind!r}, whose plugin is not installed here.",
        )
    try:
        plugin = Plugin.load(entry)
    except (Exception, SystemExit) as error:
        raise plugin_failed(kind, error) from error
    return plugin.instrument(header["settings"], arrays)


def _recipe(kind: str, settings: Mapping[str, Any], arrays: Mapping[str, Values]) -> Values:
    header = json.dumps({"format_version": _RECIPE_VERSION, "kind": kind, "settings": settings})
    np.savez(content := io.BytesIO(), **{_HEADER: np.array(header), **arrays})  # type: ignore[arg-type]
    return np.frombuffer(content.getvalue(), np.uint8)
