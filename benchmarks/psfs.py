"""PSFs that are wrong, missing or vary: on made-up scenes, and on the real camera shake."""

import sys
import time
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, optimize, signal

import bpinn
from benchmarks.harness import INSIDE, captures, grey_levels, parser, report
from benchmarks.timing import Array, psnr
from tests.science.blurs import photographed, round_psf, specimen, spread, widening_psfs

_FIRST_SEED, _Z = 5000, 1.645
_BLURS = {"gaussian": 4.0, "airy": 3.5, "defocus": 6.0}
_FACTORS = (0.7, 0.85, 1.0, 1.2, 1.4)


def _timed(data: Array, operator: Any, **request: Any) -> tuple[bpinn.Result, float]:
    started = time.process_time()
    return bpinn.invert(data, operator, **request), time.process_time() - started


def _trial(kind: str, factor: float, seed: int) -> list[float]:
    random = np.random.default_rng(seed)
    (scene, places), psf = specimen((120, 120), random), round_psf(kind, _BLURS[kind])
    counts, truth = photographed(scene, psf, random, (300, 1000, 3000)[seed % 3])
    boxes = [[[at - 3, at + 4] for at in place] for place in (places - len(psf) // 2).tolist()]
    stated = bpinn.Convolution(round_psf(kind, _BLURS[kind] * factor))
    result = bpinn.invert(counts, stated, regions=[{"box": b, "statistic": "sum"} for b in boxes])
    exact = bpinn.invert(counts, bpinn.Convolution(psf), calibrate=False)
    sums = (truth[tuple(slice(*span) for span in box)].sum() for box in boxes)
    held = (result.lower <= truth) & (truth <= result.upper)
    return [
        float(np.linalg.norm(result.mean - truth) / np.linalg.norm(exact.mean - truth)),
        float(bool(result.calibration)),
        float("psf_width_uncertain" in [one.code for one in result.warnings]),
        held.mean(),
        held[truth > np.quantile(truth, 0.9)].mean(),
        np.mean(
            [r.lower <= true <= r.upper for r, true in zip(result.regions(), sums, strict=True)]
        ),
    ]


def widths(trials: int) -> Iterator[bool]:
    for kind, factor in product(_BLURS, _FACTORS):
        rows = np.array([_trial(kind, factor, _FIRST_SEED + n) for n in range(trials)])
        ratio, fitted, left_open, pixels, bright, sums = rows.mean(0)
        name = f"{kind}, {factor} times as wide"
        print(f"{name}: error {ratio:.2f}, fitted {fitted:.0%}, left open {left_open:.0%}")
        if factor == 1:
            yield report("  the greatest loss, dB", 20 * np.log10(rows[:, 0].max()), high=0.1)
        elif rows[:, 1].any():
            yield report("  error where fitted", rows[rows[:, 1] > 0, 0].mean(), high=1.35)
        yield report("  coverage of pixels", pixels, 0.8)
        report("  of the brightest tenth", bright)
        yield report("  of spots' sums", sums, 0.8)


def _error(mean: Array, reference: Array) -> Array:
    """After the best shift, which no blind method can know."""
    products = signal.correlate(mean - mean.mean(), reference - reference.mean(), "same")
    start = np.unravel_index(products.argmax(), products.shape) - np.array(mean.shape) // 2

    def left(shift: Array) -> Array:
        return np.ravel((mean - ndimage.shift(reference, shift, mode="nearest"))[INSIDE])

    return np.asarray(optimize.least_squares(left, start + 0.01, max_nfev=6).fun)


def shake(data: Path) -> Iterator[bool]:
    rows: list[list[Any]] = []
    for capture in captures(data):
        blurred = grey_levels(capture.path)
        found, seconds = _timed(blurred, bpinn.Convolution("auto"))
        known = bpinn.invert(blurred, bpinn.Convolution(capture.psf))
        errors = [_error(one.mean, capture.reference) for one in (found, known)]
        held = np.mean(np.abs(errors[0]) <= _Z * found.std[INSIDE].ravel())
        rows.append([*(psnr(error, 0 * error, 255) for error in errors), held, seconds])
    blind, measured, held, seconds = np.transpose(rows)
    yield report("Camera shake with no PSF: mean PSNR, dB", blind.mean(), 32)
    yield report("  the worst", blind.min(), 28)
    yield report("  less than with the measured kernel", measured.mean() - blind.mean(), high=1.5)
    yield report("  coverage", held.mean(), 0.8, 0.97)
    yield report("  the most CPU seconds", seconds.max(), high=30)


def varying() -> Iterator[bool]:
    random = np.random.default_rng(_FIRST_SEED)
    for side, nodes in ((256, 3), (1024, 5)):
        psfs, positions = widening_psfs(side, nodes)
        scene = np.tile(specimen((256, 256), random)[0], (side // 256,) * 2)
        grid = bpinn.Convolution(psfs, psf_positions=positions)
        even = signal.fftconvolve(scene, psfs[0, 1], "same")
        pairs = ((spread(scene, psfs, positions), grid), (even, bpinn.Convolution(psfs[0, 1])))
        slow, usual = (
            min(_timed(random.normal(data, 0.005), operator)[1] for _ in range(2))
            for data, operator in pairs
        )
        yield report(
            f"{nodes}x{nodes} PSFs on {side}x{side}: time over one's", slow / usual, high=3
        )


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=["widths", "shake", "varying"])
    options.add_argument("--trials", type=int, default=9)
    given = options.parse_args()
    warnings.simplefilter("ignore", bpinn.ResultWarning)
    parts = {"widths": widths(given.trials), "shake": shake(given.data), "varying": varying()}
    met = [one for name in given.only or parts for one in parts[name]]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
