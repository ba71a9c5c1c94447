"""Building blocks shared by every spec."""

import json
import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Discriminator, Field, StringConstraints

from models.specs.warning_levels import Level, level_of

Shape = tuple[int, ...]
Window = tuple[slice, ...]
Margins = tuple[tuple[int, int], ...]
"""For each axis: how far a scene reaches before and after the frame that is the result."""

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
Name = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}$")]

# Strict, so that `true` or "1.5" is never taken for a number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Integer = Annotated[int, Field(strict=True)]
Seed = Annotated[Integer, Field(ge=0, lt=2**63)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class InputError(Exception):
    """The request cannot be served as it stands. `detail` names the field, cause and remedy."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail


class TooMuchWorkError(InputError):
    def __init__(self, detail: str) -> None:
        super().__init__("too_much_work", detail)


class NotStatedError(InputError):
    """An operator leaves something to the measurement's file, which has not supplied it."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result."""

    code: str
    message: str
    remedy: str = ""
    """A JSON merge patch (RFC 7386) that mends the request, as text. Empty if there is none."""

    @property
    def level(self) -> Level:
        return level_of(self.code)


def remedy(**fields: Any) -> str:
    return json.dumps(fields)


def json_form(value: Any) -> str:
    """Tell a union's members apart by their JSON type, so that errors speak of one member only.

    The tags are bracketed, which lets error messages leave them out of a field's path.
    """
    if isinstance(value, str):
        return "<text>"
    if isinstance(value, int | float):
        return "<number>"
    if isinstance(value, list | tuple) or isinstance(getattr(value, "root", None), list):
        return "<list>"
    return "<object>"


def by_form(name: str, expected: str) -> Discriminator:
    """For a union whose members are tagged as by `json_form`. Any other form gets `expected`."""
    return Discriminator(json_form, custom_error_type=name, custom_error_message=expected)


def is_vector(shape: Shape) -> bool:
    """MATLAB has no vectors, only rows and columns."""
    return len(shape) <= 2 and math.prod(shape) == max(shape, default=0)


def widened(shape: Shape, margins: Margins, sign: int = 1) -> Shape:
    return tuple(n + sign * sum(pair) for n, pair in zip(shape, margins, strict=True))


def shape_text(shape: Shape) -> str:
    return "x".join(map(str, shape)) or "a single number"
