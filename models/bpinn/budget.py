"""How long each part of a training may take."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from models.specs.requests import Training

_T = TypeVar("_T")


class Budget:
    """With `steps`, nothing depends on the clock, so that the run can be repeated."""

    def __init__(self, request: Training, started: float, tick: Callable[[], None]) -> None:
        self.seconds, self.steps = request.budget_seconds, request.steps
        self.tick = tick
        self._end = started + self.seconds

    @property
    def left(self) -> float:
        return math.inf if self.steps else self._end - time.monotonic()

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
        """From 0 toward 1, by the clock or else in that many steps."""
        span = max(1e-9, self.left - leaving)
        for step in itertools.count():
            self.tick()
            share = step / max(1, steps) if self.steps else 1 - (self.left - leaving) / span
            if share >= 1:
                return
            yield share
