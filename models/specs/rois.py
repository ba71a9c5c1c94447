"""An ImageJ region of interest, as an upload keeps it."""

from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

_FORMS: tuple[Literal["polygon", "ellipse", "points"], ...] = ("polygon", "ellipse", "points")


class Roi(NamedTuple):
    name: str
    form: Literal["polygon", "ellipse", "points"]
    rings: list[NDArray[Any]]
    """Corners as [y, x]. An ellipse has two opposite ones of its bounding box."""
    position: dict[str, int]
    """Along those of C, Z and T that it is tied to, from 0."""
    plane: int | None
    """Its place in a plain stack, from 0."""

    @classmethod
    def of_table(cls, name: str, table: NDArray[Any]) -> Self:
        """With the columns that the reader of ROI files gives it."""
        form, *position, plane = map(int, table[0, 3:])
        rings = [table[table[:, 2] == ring, :2] for ring in np.unique(table[:, 2])]
        tied = {axis: place - 1 for axis, place in zip("CZT", position, strict=True) if place > 0}
        return cls(name, _FORMS[form], rings, tied, plane - 1 if plane > 0 else None)
