"""Building blocks shared by every spec."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Discriminator, Field, StringConstraints

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
Name = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}$")]

# Strict, so that `true` or "1.5" is never taken for a number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Integer = Annotated[int, Field(strict=True)]
Seed = Annotated[Integer, Field(ge=0, lt=2**63)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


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
