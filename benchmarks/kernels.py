"""Whole jobs with and without each piece of compiled code. One that gains under 1.3 should go."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.harness import parser, report
from benchmarks.speed_setup import CPU, NOISE, Setup, ignore, inverted
from benchmarks.timing import in_turns
from models.physics.operator import trim_operators
from models.pipeline.simulation import simulate
from models.runtime import keep_freed_memory
from tests.in_process import simulation_plan

_LEAST_GAIN = 1.3
_WITHOUT = {
    "the FFT": ("models.kernels.real_fft._planned", lambda *_: None),
    "the differences": ("models.kernels.differences._planned", lambda *_: None),
    "Winograd": ("models.kernels.winograd.library", lambda: None),
    "the Joseph projector": ("models.physics.tomography.joseph.compiled", lambda *_: None),
    "its mirror images": ("models.physics.tomography.joseph._MOST_MIRRORED_SHARE", 0),
}


def _within(context: AbstractContextManager[Any], job: Callable[[], object]) -> None:
    with context:
        job()


def _gains(name: str, job: Callable[[], object], pieces: list[str], repeats: int) -> list[bool]:
    others = [partial(_within, patch(*_WITHOUT[piece]), job) for piece in pieces]
    whole, *without = in_turns([job, *others], repeats)
    report(f"{name}: seconds", whole)
    return [
        report(f"{name}: times slower without {piece}", seconds / whole, _LEAST_GAIN)
        for piece, seconds in zip(pieces, without, strict=True)
    ]


def main() -> int:
    keep_freed_memory()
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(parser(__doc__).parse_args().data, Path(), Path(folder))
        small, large = (setup.blurred(setup.set12[index]) for index in (0, 7))
        scan = {"kind": "tomography", "angles_deg": np.arange(0, 180, 2.0)}
        plan = simulation_plan(truth=setup.set12[0], operator=scan, noise=NOISE | {"std": 0.5})
        sinogram = simulate(plan, CPU, ignore).arrays["measurement"].values

        def reconstruct() -> None:
            trim_operators(0)  # Or the last run's projector would serve this one.
            inverted(sinogram, operator=scan)

        deblur = partial(inverted, small, operator=setup.blur("open"))
        met = _gains("TV deblurring", deblur, ["the FFT", "the differences"], 5)
        met += _gains("A model", partial(inverted, large, model=setup.model), ["Winograd"], 9)
        met += _gains("CT", reconstruct, ["the Joseph projector", "its mirror images"], 1)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
