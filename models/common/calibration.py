"""What a request says about fitting its instrument's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class CalibrationSettings:
    fits_all: bool = False
    names: frozenset[str] = frozenset()
    """Those that were asked for by name."""
    is_declined: bool = False
    """The user said false, so no remedy should turn it on."""
    is_asked: bool = False
    """The user said so, and so accepts the wait however large the slice is."""
    widens: bool = False
    """Whether what no parameter explains is added to the std."""
    trusts_psf: bool = False
    """A model has learned its scenes under its PSF, which the shipped network cannot judge."""
    known: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """What an earlier job found of this instrument: each row's estimate and std, by its name."""

    def fits(self, name: str) -> bool:
        return self.fits_all or name in self.names
