"""A training's state, kept so that another worker can go on with it."""

import pickle
import time
from pathlib import Path
from typing import Any

import torch

_FORMAT_VERSION = 1
_NAME = "checkpoint.pt"
_INTERVAL_SECONDS, _INTERVAL_SHARE = 10.0, 0.08


class Checkpoints:
    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / _NAME
        self._last = (time.monotonic(), 0.0)

    def load(self, device: torch.device) -> dict[str, Any] | None:
        """None if there is none that this release can use. Training then starts again."""
        if not self._path or not self._path.exists():
            return None
        try:
            state: dict[str, Any] = torch.load(self._path, device, weights_only=True)
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            return None
        return state if state.get("format_version") == _FORMAT_VERSION else None

    def is_due(self, share: float) -> bool:
        late = time.monotonic() - self._last[0] >= _INTERVAL_SECONDS
        return bool(self._path) and (late or share - self._last[1] >= _INTERVAL_SHARE)

    def save(self, state: dict[str, Any], share: float) -> None:
        assert self._path
        partial = self._path.with_name(f".{_NAME}")
        with partial.open("wb") as stream:
            torch.save(state | {"format_version": _FORMAT_VERSION}, stream)
        partial.replace(self._path)
        self._last = (time.monotonic(), share)
