"""What the instruments that are made of others share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from models.common.layout import Layout
from models.common.shapes import Values
from models.physics.folding import Folding
from models.physics.instrument import Instrument
from models.physics.recording import Recording


@dataclass(frozen=True, eq=False)
class CompositeInstrument(Instrument):
    parts: tuple[Instrument, ...]

    @property
    def data_ndim(self) -> int:
        return self.parts[-1].data_ndim

    @property
    def result_ndim(self) -> int:
        return self.parts[0].result_ndim

    @property
    def is_complex(self) -> bool:
        return self.parts[0].is_complex

    @property
    def data_is_complex(self) -> bool:
        return any(part.data_is_complex for part in self.parts)

    @property
    @abstractmethod
    def parts_fit(self) -> bool:
        """For one that was stored. A request gets a fuller account of its fault."""

    @property
    def is_nonnegative(self) -> bool:
        return self.parts[0].is_nonnegative

    @property
    def recording(self) -> Recording:
        return self.parts[-1].recording

    @property
    def folding(self) -> Folding:
        return self.parts[0].folding

    @abstractmethod
    def _data_of_parts(self, values: Values, layout: Layout) -> list[tuple[Values, Layout]]:
        """What each part has of a recording."""

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        pairs = zip(self.parts, self._data_of_parts(values, layout), strict=True)
        return self.settled_as([part.for_measurement(*own) for part, own in pairs])

    def fitted_to(self, values: Values, layout: Layout) -> Self:
        pairs = zip(self.parts, self._data_of_parts(values, layout), strict=True)
        return self.settled_as([part.fitted_to(*own) for part, own in pairs])

    def for_any_recording(self, given: Any) -> Self:
        pairs = zip(self.parts, given.parts, strict=True)
        return replace(self, parts=tuple(own.for_any_recording(other) for own, other in pairs))

    @property
    def one_std_off(self) -> tuple[Instrument, ...]:
        return tuple(
            replace(self, parts=(*self.parts[:index], other, *self.parts[index + 1 :]))
            for index, part in enumerate(self.parts)
            for other in part.one_std_off
        )

    def settled_as(self, parts: Sequence[Instrument]) -> Self:
        """With those parts in place of its own, and any warnings that they have gained."""
        known = {notice for part in self.parts for notice in part.notices}
        gained = (notice for part in parts for notice in part.notices if notice not in known)
        return replace(self, parts=tuple(parts), notices=(*self.notices, *dict.fromkeys(gained)))

    def without_flat_field(self) -> Self:
        return replace(self, parts=tuple(part.without_flat_field() for part in self.parts))
