"""A scan as it is saved: frames of counts or of line integrals, perhaps among flats and darks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.recording import Recording
from models.physics.tomography.flat_fields import binned, some_views

PROJECTION, FLAT, DARK = 0, 1, 2  # In an image key.


@dataclass(frozen=True, eq=False)
class ScanRecording(Recording):
    view_count: int
    image_key: Values | None
    bin: int
    flat: Values | None
    dark: Values | None

    @property
    def frame_counts(self) -> tuple[int, ...]:
        """That a recording may have: with its flats and darks, or without."""
        views = (self.view_count,)
        return views if self.image_key is None else (len(self.image_key), *views)

    def views(self, frames: int) -> Values:
        """Which of that many frames are projections."""
        if self.image_key is None or frames != len(self.image_key):
            return np.arange(frames)
        return np.flatnonzero(self.image_key == PROJECTION)

    def keyed(self, frames: Values, key: int) -> Values:
        """Which of the frames have that key."""
        if self.image_key is None or len(frames) != len(self.image_key):
            return np.empty(0, int)
        return np.flatnonzero(self.image_key == key)

    def middle_row(self, frames: Values) -> Values:
        """A few views of it."""
        middle = frames[:, *(size // 2 for size in frames.shape[1:-1])]
        return np.asarray(middle[some_views(self.views(len(frames)))])

    def sampled_shape(self, recorded: Shape) -> Shape:
        return self.view_count, *(size // self.bin for size in recorded[1:])

    def sampled(self, recorded: Values) -> Values:
        frames = (recorded[view] for view in self.views(len(recorded)))
        return np.array([binned(frame, self.bin, frame.ndim) for frame in frames])

    @property
    def open_beam(self) -> Values | None:
        return self.flat if self.flat is None or self.dark is None else self.flat - self.dark

    def prepare(self, recorded: Values) -> Values:
        if (beam := self.open_beam) is None or self.dark is None:
            return recorded
        counts = recorded - self.dark
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((counts > 0) & (beam > 0), -np.log(counts / beam), np.nan)

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        if (beam := self.open_beam) is None or self.dark is None:
            return count(signal)
        return np.asarray(self.dark + count(beam * np.exp(-signal)))
