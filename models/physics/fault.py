"""A way in which an instrument may differ from what was stated, as a few parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from models.common.errors import Notice
from models.common.shapes import Values


class Parameter(NamedTuple):
    name: str
    std: float
    """Of its prior, about `stated`."""
    unit: str = ""
    stated: float = 0.0
    least: float = -math.inf
    most: float = math.inf
    """Only the fit of a PSF heeds it."""


@dataclass(frozen=True, eq=False)
class Fault:
    """It acts through `corrected`, `applied` or both, which change nothing at the stated values."""

    name: str
    cause: str
    """A clause for the user, such as "odd and even lines are offset"."""
    parameters: tuple[Parameter, ...]
    corrected: Callable[[Values, Values], Values] | None = None
    """From the data and the values, to the data that the stated instrument would have given."""
    applied: Callable[[Any, Values], Any] | None = None
    """From an instrument and the values, to the instrument that has them."""
    imitated: Callable[[Values, Values], Values] | None = None
    """A correction of the data that does nearly as `applied`, and gives its slope for less work."""
    along: int | None = None
    """An axis of the data, each index of which has a value of its own of the one parameter."""
    unseen: Values | None = None
    """(mode, index): such values as another scene mimics exactly. They are held at zero."""
    is_shared: bool = False
    """Whether the slices of a stack have the same values along that axis."""
    is_rigid: bool = False
    """Whether it only moves or rephases the data, and so leaves their noise as it is."""
    makes_negative: bool = False
    """Whether only the scene's sign tells it from a scene that is different."""
    of_psf: Literal["width", "shape", "haze", "choice", "field"] | None = None
    """What it changes of a PSF. Of a choice's values, one is 1 and the others are 0."""
    is_declared: bool = False
    """Whether the user said that it is uncertain, so that it needs no evidence."""

    @property
    def names(self) -> set[str]:
        """By which a request may ask for it."""
        return {self.name, *(parameter.name for parameter in self.parameters)}


class Alternative(NamedTuple):
    """A common misreading of the data, too far off for a fit to reach."""

    notice: Notice
    instrument: Any
    data: Values
