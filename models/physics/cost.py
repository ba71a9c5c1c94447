"""The work and the memory that an instrument needs."""

from typing import NamedTuple

BYTES_PER_UNKNOWN = 64
"""The least that a solver holds."""
_ENTRIES_PER_VALUE = 8  # A matrix product is that much faster than a solver's other steps.


class Cost(NamedTuple):
    fields: str
    """Those of the request that drive it."""
    per_pass: float = 0
    """Values that one application of H works on."""
    once: float = 0
    """The same for all that comes before the first."""
    memory: float = 0
    """In bytes."""

    def work(self, passes: int) -> float:
        return self.once + self.per_pass * passes

    @classmethod
    def of_unknowns(cls, fields: str, count: float) -> "Cost":
        return cls(fields, per_pass=count, memory=count * BYTES_PER_UNKNOWN)

    @classmethod
    def of_matrix(cls, fields: str, entries: float) -> "Cost":
        """It is held in double precision, and once more for the solver."""
        return cls(fields, per_pass=entries / _ENTRIES_PER_VALUE, once=entries, memory=12 * entries)
