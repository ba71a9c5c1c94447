"""The drift and the bleaching of a series of pictures, and a canvas on which they stand still."""

import numpy as np
from scipy import fft, ndimage

from models.common.shapes import Shape, Values

_SMOOTHING = (1.0, 12.0)
"""In samples. Finer detail is mostly noise, and coarser is mostly lighting that does not drift."""
_MOST_STEP = 0.25  # Of a side, from one picture to the next.
_MEMORY, _ROUNDS = 0.7, 2
_BORDER, _LAG = 8, 3
_LEAST_GAIN = 0.1  # Of the brightest frame. A total that is nearer to zero says nothing.


def find_drift(frames: Values) -> Values:
    """(frame, axis): how far each lies from their mean place. They have no gaps."""
    axes, shape = tuple(range(1, frames.ndim)), frames.shape[1:]
    fine, coarse = (ndimage.gaussian_filter(frames, side, axes=axes) for side in _SMOOTHING)
    detail = (fine - coarse) * _taper(shape)
    spectra, shifts = fft.fftn(detail, axes=axes), np.zeros((len(frames), len(shape)))
    seen = spectra[0]
    for index in range(1, len(frames)):
        before = shifts[index - 1]
        shifts[index] = before + _offset(_moved(spectra[index], -before), seen)
        seen = _MEMORY * seen + _moved(spectra[index], -shifts[index])
    for _ in range(_ROUNDS):
        still = np.array(list(map(_moved, spectra, -shifts)))
        for index, own in enumerate(still):
            near = np.arange(max(0, index - _BORDER), min(len(still), index + _BORDER + 1))
            shifts[index] += _offset(own, still[near].sum(0) - own) / 2 * (1 + (len(near) > 2))
    return np.asarray(shifts - shifts.mean(0))


class Canvas:
    """A shift by Fourier transform keeps white noise white, and can be undone exactly."""

    def __init__(self, shifts: Values, shape: Shape) -> None:
        self._shifts = shifts
        margins = [int(np.ceil(m)) + _BORDER if m else 0 for m in np.abs(shifts).max(0)]
        self._padding = [(0, 0), *((m, m) for m in margins)]
        self._frame = (slice(None), *(slice(m, m + n) for m, n in zip(margins, shape, strict=True)))

    def placed(self, frames: Values) -> Values:
        return self._shifted(np.pad(frames, self._padding, "symmetric"), -1)

    def taken(self, canvas: Values) -> Values:
        return self._shifted(canvas, 1)[self._frame]

    def placed_roughly(self, frames: Values, outside: float | None = None) -> Values:
        """To the nearest sample, which keeps a map's values."""
        if outside is None:
            return self._rolled(np.pad(frames, self._padding, "symmetric"), -1)
        return self._rolled(np.pad(frames, self._padding, constant_values=outside), -1)

    def taken_roughly(self, canvas: Values) -> Values:
        return self._rolled(canvas, 1)[self._frame]

    def _shifted(self, frames: Values, sign: int) -> Values:
        if not self._shifts.any():
            return frames
        pairs = zip(frames, sign * self._shifts, strict=True)
        moved = np.array([fft.ifftn(_moved(fft.fftn(one), shift)) for one, shift in pairs])
        return moved if np.iscomplexobj(frames) else moved.real

    def _rolled(self, frames: Values, sign: int) -> Values:
        if not self._shifts.any():
            return frames
        axes, shifts = range(frames.ndim - 1), np.rint(sign * self._shifts).astype(int)
        return np.array([np.roll(f, s, tuple(axes)) for f, s in zip(frames, shifts, strict=True)])


def drift_and_gains(frames: Values, known: Values) -> tuple[Canvas | None, Values]:
    """Each is allowed for only if that makes the frames more alike. The gains broadcast."""
    axes, canvas = tuple(range(1, frames.ndim)), Canvas(find_drift(frames), frames.shape[1:])
    still, seen = canvas.placed(frames), canvas.placed_roughly(known, 0)
    drifts = _change(still, seen) < _change(frames, known)
    still, seen = (still, seen) if drifts else (frames, known)
    # The median keeps a flash from counting as a brighter frame.
    totals = ndimage.median_filter(
        (still * seen.all(0)).sum(axes, keepdims=True), 3, mode="nearest"
    )
    gains = np.ones(())
    if totals.min() > _LEAST_GAIN * totals.max() > 0:
        found = totals / totals.mean()
        unscaled = _change(still / found, seen) / np.mean(found**-1.0)
        gains = found if unscaled < _change(still, seen) else gains
    return canvas if drifts else None, gains


def _change(frames: Values, seen: Values) -> float:
    """Of smoothed detail over a few frames, where both ends were seen."""
    lag, axes = min(_LAG, len(frames) - 1), tuple(range(1, frames.ndim))
    both = seen[lag:] & seen[:-lag]
    moved = ndimage.gaussian_filter((frames[lag:] - frames[:-lag]) * both, _SMOOTHING[0], axes=axes)
    return float(np.sum(moved**2) / both.sum()) if both.any() else np.inf


def _moved(spectrum: Values, shift: Values) -> Values:
    return np.asarray(ndimage.fourier_shift(spectrum, shift))


def _taper(shape: Shape) -> Values:
    """The edge of the field does not drift, and so must not show."""
    window = np.ones(shape)
    for axis, size in enumerate(shape):
        inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
        ramp = np.sin(np.pi / 2 * (inward / _BORDER).clip(max=1)) ** 2
        window *= ramp.reshape(-1, *[1] * (len(shape) - 1 - axis))
    return window


def _offset(spectrum: Values, reference: Values) -> Values:
    """The peak of their cross-correlation, refined by a parabola along each axis."""
    scores = fft.ifftn(spectrum * reference.conj()).real
    lags = np.meshgrid(*(fft.fftfreq(n) for n in scores.shape), indexing="ij")
    allowed = np.where(np.abs(lags).max(0) <= _MOST_STEP, scores, -np.inf)
    peak, offset = np.unravel_index(allowed.argmax(), scores.shape), []
    for axis, size in enumerate(scores.shape):
        line = np.moveaxis(scores, axis, -1)[peak[:axis] + peak[axis + 1 :]]
        before, at, after = line.take(peak[axis] + np.arange(-1, 2), mode="wrap")
        bend = 2 * at - before - after
        fraction = np.clip((after - before) / (2 * bend), -0.5, 0.5) if bend > 0 else 0.0
        offset.append(lags[axis][peak] * size + fraction)
    return np.array(offset)
