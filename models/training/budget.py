"""How long each part of a training may take."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from models.specs.requests import Training

_T = TypeVar("_T")
NO_LIMIT = 1e9
"""In seconds. Finite, so that it has shares."""


class Budget:
    """With `steps`, the clock counts only near `limit`, so that the run can be repeated."""

    def __init__(
        self, request: Training, started: float, tick: Callable[[], None], limit: float
    ) -> None:
        self.steps = request.steps
        self.seconds = request.budget_seconds if self.steps is None else limit
        self.tick = tick
        self._end = started + self.seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def charge(self, seconds: float) -> None:
        """For the time that an earlier attempt used."""
        self._end -= seconds

    def some(self, things: Iterable[_T], least: int, leaving: float) -> Iterator[_T]:
        """The first `least`, and then more while over `leaving` seconds are left."""
        for index, thing in enumerate(things):
            self.tick()
            yield thing
            if index + 1 >= least and self.left <= leaving:
                return

    def shares(self, steps: int, leaving: float) -> Iterator[float]:
        """From 0 toward 1, by the clock, or with `steps` in at most that many."""
        span = max(1e-9, self.left - leaving)
        for step in itertools.count():
            self.tick()
            used = 1 - (self.left - leaving) / span
            share = used if self.steps is None else step / max(1, steps)
            if max(share, used) >= 1:
                return
            yield share
