"""Where an array's samples lie: what travels from an input file to the files that are written."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from store.formats.acquisition import Channel
from store.formats.base import Spacing, Values

_EVEN_TOLERANCE = 1e-3
_OF_CHANNELS = ("channel_names", "channel_colors", "channel_emission_nm")


def positions_name(array: str) -> str:
    """The name under which the axis of a result is stored beside it."""
    return f"{array}.positions"


@dataclass(frozen=True)
class SignalAxis:
    """The position of each sample of a signal, which need not be evenly spaced."""

    index: int
    """Which of the array's axes it is."""
    positions: Values
    heading: str = ""
    """Such as "time [s]"."""

    def resampled(self, index: int, at: Values) -> "SignalAxis":
        """The axis at fractional sample numbers, continued in a straight line past its end."""
        known = np.flatnonzero(np.isfinite(self.positions))
        values = self.positions[known].astype(float)
        positions = np.interp(at, known, values)
        if len(known) > 1:
            for end, inner, outside in ((0, 1, at < known[0]), (-1, -2, at > known[-1])):
                slope = (values[end] - values[inner]) / (known[end] - known[inner])
                positions[outside] += slope * (at[outside] - known[end])
        return SignalAxis(index, positions, self.heading)

    def without_gaps(self) -> Values:
        """A blank position lies between its neighbours."""
        known = np.isfinite(self.positions)
        if known.all():
            return self.positions
        filled = self.resampled(self.index, np.arange(len(known))).positions
        return np.where(known, self.positions, filled)

    def even_step(self) -> float | None:
        if len(self.positions) < 2:
            return None
        first, last = self.positions[0], self.positions[-1]
        even, step = np.linspace(first, last, len(self.positions), retstep=True)
        is_even = np.abs(self.positions - even).max() <= _EVEN_TOLERANCE * abs(step)
        return float(step) if is_even else None


@dataclass(frozen=True)
class Geometry:
    axes: str = ""
    spacings: Sequence[Spacing | None] = ()
    """One for each axis, or none at all."""
    signal_axis: SignalAxis | None = None
    columns: Sequence[str] = ()
    """The headings of a table."""
    channel_names: Sequence[str] = ()
    """Along axis C. Without that axis, the one channel's."""
    channel_colors: Sequence[str] = ()
    """As "#rrggbb", or empty for a channel that has none."""
    channel_emission_nm: Sequence[float] = ()
    """0 for a channel that states none."""

    def with_channels(self, channels: Sequence[Channel]) -> "Geometry":
        names = [one.get("name", "") for one in channels]
        colors = [one.get("color", "") for one in channels]
        emissions = [one.get("emission_nm", 0.0) for one in channels]
        # One colour for all is a program's default, and would not tell them apart.
        are_telling = any(colors) and len(set(colors)) >= min(2, len(colors))
        return replace(
            self,
            channel_names=names if any(names) else (),
            channel_colors=colors if are_telling else (),
            channel_emission_nm=emissions if any(emissions) else (),
        )

    def with_channels_of(self, other: "Geometry") -> "Geometry":
        return replace(self, **{key: getattr(other, key) for key in _OF_CHANNELS})

    def spacing(self, axis: int) -> Spacing | None:
        return self.spacings[axis] if self.spacings else None

    def headed(self, name: str) -> "Geometry":
        """For a table whose axis has a heading, so that its values need one too."""
        has_heading = self.signal_axis and self.signal_axis.heading
        return replace(self, columns=[name]) if has_heading else self

    def flat_spacings(self, ndim: int) -> tuple[list[float], list[str]]:
        """Each axis's step and unit, with 0 for a step that is not known."""
        found = [self.spacing(axis) or Spacing(step=0.0, unit="") for axis in range(ndim)]
        return [one["step"] for one in found], [one["unit"] for one in found]

    def to_json(self) -> dict[str, Any]:
        """All but a signal's positions, which are bulk data."""
        document: dict[str, Any] = {"axes": self.axes}
        if any(self.spacings):
            document["spacings"] = list(self.spacings)
        document |= {key: list(getattr(self, key)) for key in _OF_CHANNELS if getattr(self, key)}
        if self.signal_axis:
            axis = self.signal_axis
            document["signal_axis"] = {"index": axis.index, "heading": axis.heading}
        return document

    @classmethod
    def from_json(cls, document: dict[str, Any], positions: Values | None) -> "Geometry":
        axis = None
        if positions is not None:
            axis = SignalAxis(positions=positions, **document["signal_axis"])
        channels = {key: document.get(key, ()) for key in _OF_CHANNELS}
        return cls(document["axes"], document.get("spacings", ()), axis, **channels)
