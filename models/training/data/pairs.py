"""Refuse pairs that plainly do not belong together.

A rough operator or a noisy truth passes: learning from those is what pairs are for.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy

from models.common.errors import InputError
from models.common.shapes import Shape, Values
from models.noise.white import white_noise_std

_KEPT_SAMPLES, _COMPARED_ITEMS = 1024, 2048  # For a matrix of all distances that takes a second.
_EXAMINED_ITEMS = 32  # A wrong scale or shift is a fault of the whole set, so a few show it.
_EXAMINED_SIDES = {1: 8192, 2: 192, 3: 40}
_MOST_SCALE = 3.0
_LEAST_SHIFT, _MOST_SHIFT = 2, 12  # Conventions for the centre of a PSF differ by one sample.
_BETTER = 0.7  # Of the residual's variance, before the allowance for chance.
_NAMED = 3


@dataclass(frozen=True, eq=False)
class _Sample:
    label: str
    measured: Values
    predicted: Values


class PairCheck:
    def __init__(self) -> None:
        self._samples: dict[Shape, list[_Sample]] = defaultdict(list)
        self._faults: list[str] = []
        self._examined = 0

    def add(
        self, label: str, measured: Values, residual: Values, *, fits: bool, aligned: bool
    ) -> None:
        """`fits`: the residual is white noise. `aligned`: the data move with the scene."""
        measured = measured.astype(residual.dtype)
        predicted, known = measured - residual, np.isfinite(residual)
        if not known.any():
            return
        measured = np.where(known, measured, np.nan)
        if len(alike := self._samples[measured.shape]) < _COMPARED_ITEMS:
            size = measured.size
            kept = np.random.default_rng(0).choice(size, min(size, _KEPT_SAMPLES), replace=False)
            alike.append(_Sample(label, measured.flat[kept], predicted.flat[kept]))
        if fits or self._examined >= _EXAMINED_ITEMS:
            return
        self._examined += 1
        shifted = _shift_fault(measured.real, predicted.real) if aligned else ""
        if fault := shifted or _scale_fault(measured, predicted):
            self._faults.append(f"{label}: {fault}")

    def require_matching(self) -> None:
        swaps = [swap for alike in self._samples.values() for swap in _swaps(alike)]
        if swaps:
            raise InputError(
                "pairs_do_not_match",
                f"dataset: {len(swaps)} measurements show another pair's truth. "
                f"{'; '.join(swaps[:_NAMED])}. Put both lists in one order, or name the files of "
                "a pair alike.",
            )
        if self._faults:
            more = f" At least {len(self._faults)} pairs are wrong." * (len(self._faults) > 1)
            raise InputError("pairs_do_not_match", self._faults[0] + more)


def _chance_ratio(count: Values | int) -> Values:
    """The ratio of two variances of that many samples which the best of many tries stays above."""
    return np.asarray(_BETTER * np.exp(-8 / np.sqrt(count)))


def _swaps(samples: list[_Sample]) -> list[str]:
    measured = np.stack([sample.measured for sample in samples])
    predicted = np.stack([sample.predicted for sample in samples])
    scale = np.abs(np.nan_to_num(measured)).max() or 1.0
    (g, in_g), (p, in_p) = _centred(measured / scale, 1), _centred(predicted / scale, 1)
    counts = (in_g @ in_p.T).clip(1)
    squares = np.abs(g) ** 2 @ in_p.T + in_g @ (np.abs(p) ** 2).T
    # The floor is for rounding, between repeats of one truth that fit exactly.
    distances = ((1 + 1e-6) * squares - 2 * (g @ p.conj().T).real) / counts
    own = np.diag(distances)
    allowed = (distances < _chance_ratio(counts) * own[:, None]) & (counts > np.diag(counts) / 2)
    best, beaten = np.where(allowed, distances, np.inf).argmin(1), allowed.any(1)
    # A rough operator may favour a fainter truth. Only a wrong order takes one that is not in use.
    wrong = np.flatnonzero(
        beaten & beaten[best] & (np.bincount(best[beaten], None, len(g))[best] == 1)
    )
    return [
        f"The one paired with {samples[index].label} shows {samples[best[index]].label}"
        for index in wrong
    ]


def _centred(values: Values, axis: int | None = None) -> tuple[Values, Values]:
    """With zeros for gaps, and the weights that say where those are."""
    known = np.isfinite(values)
    filled = np.where(known, values, 0)
    mean = filled.sum(axis, keepdims=True) / known.sum(axis, keepdims=True).clip(1)
    return (filled - mean) * known, known * 1.0


def _scale_fault(measured: Values, predicted: Values) -> str:
    (g, known), (p, _) = _centred(measured), _centred(predicted)
    own, theirs, shared = (np.vdot(a, b).real / known.sum() for a, b in ((g, g), (p, p), (g, p)))
    if shared <= 6 * math.sqrt(own / known.sum()) * math.sqrt(theirs):
        return ""
    # Noise in the truth lowers the first slope, and errors of the operator raise the second.
    noise = white_noise_std(measured.real) ** 2 * (1 + np.iscomplexobj(measured))
    low, high = shared / theirs, (own - noise) / shared
    explained = shared**2 > 0.5 * theirs * (own - noise)
    if not (explained and (low > _MOST_SCALE or max(low, high) < 1 / _MOST_SCALE)):
        return ""
    return (
        f"through the operator it gives {1 / low:.3g} times its measurement. Multiply the truths "
        f'by {low:.3g}, or give the operator its gain (for a PSF, with "normalize": false).'
    )


def _shift_fault(measured: Values, predicted: Values) -> str:
    side = _EXAMINED_SIDES[measured.ndim]
    middle = tuple(slice(max(0, (n - side) // 2), (n + side) // 2) for n in measured.shape)
    (g, known), (p, _) = _centred(measured[middle]), _centred(predicted[middle])
    reach = np.minimum(_MOST_SHIFT, np.array(g.shape) // 4)
    lags = tuple(slice(n - 1 - r, n + r) for n, r in zip(g.shape, reach, strict=True))

    def summed(first: Values, second: Values) -> Values:
        return np.asarray(scipy.signal.correlate(first, second, method="fft")[lags])

    counts = summed(known, known).round().clip(1)
    mean_g, mean_p = summed(g, known) / counts, summed(known, p) / counts
    contrasts = summed(g**2, known) / counts - mean_g**2
    theirs = summed(known, p**2) / counts - mean_p**2
    shared = (summed(g, p) / counts - mean_g * mean_p).clip(0)
    # What the best gain leaves, or a shift would pass for the remedy of a wrong scale.
    variances = (1 + 1e-6) * contrasts - shared**2 / np.maximum(
        theirs, 1e-9 * theirs.max() + 1e-300
    )
    # A shift that only pushes a lone feature out of the overlap explains nothing.
    variances[(counts < counts.max() / 2) | (contrasts < 0.5 * contrasts[tuple(reach)])] = np.inf
    best = np.unravel_index(variances.argmin(), variances.shape)
    near = variances[tuple(slice(max(0, r - _LEAST_SHIFT + 1), r + _LEAST_SHIFT) for r in reach)]
    if not variances[best] < _chance_ratio(counts[best]) * variances[tuple(reach)]:
        return ""
    if variances[best] >= near.min() or variances[best] > 0.5 * contrasts[best]:
        return ""
    return (
        f"its measurement is shifted against it by {(best - reach).tolist()} samples. Register "
        'the truths to the measurements, or correct the PSF\'s "center".'
    )
