"""Arrays in memory, in the place of uploads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scipy.sparse import csr_array, issparse

from models.common.shapes import Values


@dataclass(frozen=True)
class MemorySource:
    """An `ArraySource` of files that state nothing but, perhaps, their axes."""

    arrays: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, str] = field(default_factory=dict)

    def open(self, file: str, select: str | None) -> tuple[Values, str | None]:
        return self.arrays[file], self.axes.get(file)

    def signal(self, file: str, select: str | None) -> None:
        return None

    def steps(self, file: str, select: str | None) -> list[tuple[float, str] | None]:
        return []

    def positions(self, file: str, select: str | None) -> None:
        return None

    def sparse(self, file: str, select: str | None) -> csr_array | None:
        return csr_array(self.arrays[file]) if issparse(self.arrays[file]) else None

    def rois(self, file: str, select: str | None) -> None:
        return None

    def stated(self, file: str, select: str | None) -> Mapping[str, Any]:
        return {}
