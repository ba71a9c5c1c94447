"""What is wanted of an estimator, beside the problem."""

from dataclasses import dataclass, field

import torch

from models.specs.outcome import Progress


@dataclass
class Task:
    gamma: float | None
    """In the problem's units. None: choose it."""
    noise_range: tuple[float, float]
    """The least and greatest factor by which a fit may change the noise std."""
    level: float
    samples: int
    generator: torch.Generator
    progress: Progress
    _latest: tuple[float, str] = field(default=(0.0, ""), init=False)

    def stage(self, share: float, message: str) -> None:
        self._latest = (max(share, self._latest[0]), message)
        self.tick()

    def tick(self) -> None:
        """Called from inner loops, so that a cancelled job stops soon."""
        self.progress(*self._latest)
