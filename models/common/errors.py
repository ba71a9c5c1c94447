"""The errors and warnings that reach a user."""

import json
from dataclasses import dataclass
from typing import Any

from models.common.warning_levels import Level, level_of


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


class DivergedError(Exception):
    """A computation left the finite numbers. The text says where, and what to try."""
