"""How a detector's readings of one slice become the g of g = H f + ε, and the reverse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.common.shapes import Shape, Values


class Recording:
    """This one takes the readings as they are."""

    def sampled_shape(self, recorded: Shape) -> Shape:
        return recorded

    def sampled(self, recorded: Values) -> Values:
        """Without the frames that are no data, and binned. All else sees only these samples."""
        return recorded

    def prepare(self, recorded: Values) -> Values:
        """g, with NaN where nothing was measured."""
        return recorded

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        """The reverse of `prepare`. `count` turns light into a detector's readings."""
        return count(signal)

    @property
    def open_beam(self) -> Values | None:
        """The counts with no object, if it records raw transmission."""
        return None

    def zero_frequency(self, data_shape: Shape) -> Shape | None:
        """Its index along the last axes, if those are k-space on a grid."""
        return None

    def background_samples(self, data: Values) -> Values | None:
        """Those that hold little but noise, if it knows where they are."""
        return None


@dataclass(frozen=True, eq=False)
class MaskedRecording(Recording):
    measured: Values

    def prepare(self, recorded: Values) -> Values:
        return np.where(self.measured, recorded, np.nan)

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        return count(signal) * self.measured
