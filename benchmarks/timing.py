"""What both sides of a comparison measure with."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def seconds(
    work: Callable[[], object],
    repeats: int = 7,
    *,
    warm: bool = True,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """The median."""
    times = []
    for _ in range(repeats + warm):
        started = clock()
        work()
        times.append(clock() - started)
    return float(np.median(times[warm:]))


def in_turns(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The median seconds of each. A slow minute of the machine's falls on all alike."""
    times = [[seconds(work, 1, warm=False) for work in works] for _ in range(repeats + 2)]
    return list(map(float, np.median(times[2:], axis=0)))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def psnr(estimate: Array, truth: Array, peak: float) -> float:
    return float(10 * np.log10(peak**2 / np.mean((estimate - truth) ** 2)))


def relative_error(std: Array, exact: Array) -> float:
    return float(np.sqrt(np.mean((std / exact - 1) ** 2)))


def centred(psf: Array, shape: tuple[int, ...]) -> Array:
    """The PSF on a periodic grid, with its middle at the origin."""
    padded = np.pad(psf, [(0, n - k) for n, k in zip(shape, psf.shape, strict=True)])
    return np.roll(padded, [-(k // 2) for k in psf.shape], range(psf.ndim))
