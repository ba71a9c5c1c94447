"""Each frame of a series, pooled with its neighbours as far as they show the same.

Coarse and fine detail change at their own pace, and each frame measures coarse detail far better.
So every octave of spatial frequency has a likeness of its own. Jumps are common to all octaves.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from models.common.shapes import Shape, Values
from models.series.drift import Canvas, drift_and_gains
from models.series.links import (
    LIKENESSES,
    Links,
    correlated,
    pooled,
    scaled,
    steps,
    summed,
    unbroken,
    with_jumps,
)

_JUMP = 4.5  # In stds.
_JUMP_SIDES = (0.0, 1.0, 2.0, 4.0, 8.0)
"""The stds, in samples, of the Gaussians under which a jump is sought."""
_JUMP_REACH, _JUMP_MARGIN = 2.0, 5
"""In those stds, and in samples. A spot has much of its light where it is too faint to show."""
_JUMP_LIKENESSES = (0.0, 0.0, 0.6, 0.6, 0.82)
_OUTSIDE = 1e-4  # The weight of a sample that was not measured.
_LEAST_CORRELATION = 0.5


class Octaves:
    """Weights on a frame's cosine transform that sum to 1, from the finest octave to the mean."""

    def __init__(self, shape: Shape) -> None:
        self._axes = tuple(range(-len(shape), 0))
        cycles = np.sqrt(sum(f**2 for f in np.ix_(*(np.arange(n) / (2 * n) for n in shape))))
        count = max(1, int(np.log2(max(shape))) - 1)
        depth = -np.log2(2 * np.maximum(cycles, 1e-9)).clip(1 - count, 0)
        self.weights = np.array([(1 - np.abs(depth - n)).clip(0) for n in range(count)])
        self.sizes = self.weights.reshape(count, -1).sum(1)

    def spectra(self, frames: Values) -> Values:
        return np.asarray(fft.dctn(frames, axes=self._axes, norm="ortho"))

    def frames(self, spectra: Values) -> Values:
        return np.asarray(fft.idctn(spectra, axes=self._axes, norm="ortho"))

    def means(self, powers: Values) -> Values:
        """In each octave, over all frames."""
        typical = powers.reshape(-1, self.weights[0].size).mean(0)
        return np.asarray(self.weights.reshape(len(self.sizes), -1) @ typical / self.sizes)

    def of_side(self, side: float) -> int:
        """The octave that a Gaussian of that std sees best."""
        return min(len(self.sizes) - 1, round(np.log2(4 * side)) if side else 0)


class Comparison:
    """Frames on one canvas. The joined axes come first."""

    def __init__(
        self, frames: Values, weights: Values, variances: Values, joined: int, canvas: Canvas | None
    ) -> None:
        self.canvas, self._joined = canvas, joined
        if canvas:
            frames, variances = canvas.placed(frames), canvas.placed_roughly(variances)
            weights = canvas.placed_roughly(weights, _OUTSIDE * weights.min())
        self.frames, self.weights, self.variances = frames, weights, variances
        self.octaves = Octaves(frames.shape[joined:])
        self._axes = tuple(range(joined, frames.ndim))
        self._seen = weights > 10 * _OUTSIDE * weights.max(self._axes, keepdims=True)
        self.intact = unbroken(frames.shape, joined)
        self.noise, self.common, self.changing = self._powers()
        self.likenesses = np.ones(len(self.octaves.sizes))

    def _powers(self) -> tuple[Values, Values, Values]:
        """In each octave: of the noise, of what neighbours share, and of the rest of the scene."""
        spectra = self.octaves.spectra(self.frames)
        common, changing = np.zeros((2, len(self.octaves.sizes)))
        for axis in range(self._joined):
            before, after = np.delete(spectra, -1, axis), np.delete(spectra, 0, axis)
            common += self.octaves.means((before * after.conj()).real) / self._joined
            changing += self.octaves.means(np.abs(after - before) ** 2 / 2) / self._joined
        noise = np.minimum(changing, self.variances.mean())
        return noise, np.maximum(common, 0), changing - noise

    def settle(self) -> None:
        """Finds the jumps, and the likenesses that have the least risk by Stein's estimate."""
        for likeness in _JUMP_LIKENESSES:
            self.intact = with_jumps(self.intact, likeness, partial(self._excess, likeness))
            if not likeness:
                self.likenesses = np.take(LIKENESSES, self._risks().argmin(0))
        self.likenesses = np.take(LIKENESSES, self._risks().argmin(0))

    def _risks(self) -> Values:
        risks = []
        for likeness in LIKENESSES:
            means, totals = pooled(self.frames, self.weights, scaled(self.intact, likeness))
            left = self.octaves.spectra((self.frames - means) * self._seen)
            own = np.mean(self._seen * self.variances * self.weights / totals)
            followed = own * self.noise / self.variances.mean()
            risks.append(self.octaves.means(np.abs(left) ** 2) + 2 * followed)
        return np.array(risks)

    def _excess(self, likeness: float, links: Links, axis: int) -> Values:
        step, variance = steps(self.frames, self.weights, self.variances, links, axis)
        seen = np.delete(self._seen, 0, axis) & np.delete(self._seen, -1, axis)
        seen, worst = seen & (self.intact[axis] > 0), np.zeros(step.shape)
        smoothed = partial(ndimage.gaussian_filter, mode="constant", axes=self._axes)
        for side in _JUMP_SIDES:
            if likeness > self.likenesses[self.octaves.of_side(side)]:
                continue
            # What a finer scale has found is left out, or a small spot would cut a wide area.
            rest = seen & (worst <= _JUMP**2)
            # The square of a Gaussian is a narrower one.
            share = (2 * np.sqrt(np.pi) * side) ** -len(self._axes) if side else 1.0
            noise = share * smoothed(variance * rest, side / np.sqrt(2))
            scores = rest * np.abs(smoothed(step * rest, side)) ** 2 / np.where(rest, noise, 1)
            reach = 1 + 2 * round(_JUMP_REACH * side + _JUMP_MARGIN)
            worst = np.maximum(worst, ndimage.maximum_filter(scores, reach, axes=self._axes))
        return worst / _JUMP**2

    def links(self, octave: int) -> list[Values]:
        return scaled(self.intact, self.likenesses[octave])

    def back(self, values: Values) -> Values:
        return self.canvas.taken_roughly(values) if self.canvas else values


class PooledFrames(NamedTuple):
    data: Values
    variances: Values
    """Of the white noise that stands for its errors in the finest detail that shows."""
    comparison: Comparison
    likeness: float
    """There."""
    excess: Values
    """By how much each octave's variance is greater, over that."""

    def together(self, errors: Values) -> Values:
        """Independent errors of the scenes, mixed as pooling mixes those of the data."""
        compared, links = self.comparison, scaled(self.comparison.intact, self.likeness)
        if errors.shape != self.data.shape:
            axes = range(len(links), self.data.ndim)
            means = (link.mean(tuple(axes)) for link in links)
            ones = (1,) * (errors.ndim - len(links))
            return correlated(errors, [mean.reshape(*mean.shape, *ones) for mean in means])
        if not compared.canvas:
            return correlated(errors, links)
        return compared.back(correlated(compared.canvas.placed_roughly(errors), links))

    def excess_noise(self, random: np.random.Generator) -> Values:
        """A draw of the errors of `data` that `variances` leave out."""
        compared, spectra = self.comparison, np.zeros(())
        white = random.standard_normal((2, *compared.frames.shape))
        noise = (white[0] + 1j * white[1]) / np.sqrt(2) if np.iscomplexobj(self.data) else white[0]
        for octave in np.flatnonzero(self.excess).tolist():
            own = compared.octaves.spectra(correlated(noise, compared.links(octave)))
            spectra = spectra + own * compared.octaves.weights[octave] * np.sqrt(
                self.excess[octave]
            )
        if not self.excess.any():
            return np.zeros_like(self.data)
        return np.asarray(compared.back(compared.octaves.frames(spectra)) * np.sqrt(self.variances))


def pool_frames(
    frames: Values, weights: Values, variances: Values, joined: int, *, may_drift: bool
) -> PooledFrames | None:
    """NaN is a gap. None if the finest detail that they show is unrelated."""
    known, axes = np.isfinite(frames), tuple(range(joined, frames.ndim))
    weights = weights * np.where(known, 1, _OUTSIDE)
    filled, variances = (_filled(one, known, axes) for one in (frames, variances))
    canvas, gains = None, np.ones(())
    if may_drift and joined == 1:
        canvas, gains = drift_and_gains(filled, known)
    compared = Comparison(filled / gains, weights * gains, variances / gains**2, joined, canvas)
    noise, common, changing = compared.noise, compared.common, compared.changing
    clear = np.flatnonzero(common + changing > noise / 2)
    if len(clear) and common[clear[0]] < _LEAST_CORRELATION * (common + changing)[clear[0]]:
        return None
    compared.settle()
    found = _pooled(compared, known)
    return found._replace(data=found.data * gains, variances=found.variances * gains**2)


def _pooled(compared: Comparison, known: Values) -> PooledFrames:
    octaves, spectra, each = compared.octaves, np.zeros(()), []
    for octave, band in enumerate(octaves.weights):
        links = compared.links(octave)
        means, totals = pooled(compared.frames, compared.weights, links)
        spectra = spectra + band * octaves.spectra(means)
        variances = summed(compared.variances * compared.weights**2, links) / totals**2
        each.append(compared.back(variances).astype(np.float32))
    data = octaves.frames(spectra)
    data = compared.canvas.taken(data) if compared.canvas else data
    typical = np.array([one.mean() for one in each])
    # By the noise that a Wiener filter would let through.
    shares = octaves.sizes * (compared.common / (compared.common + typical)) ** 2 + 1e-300
    shares /= shares.sum()
    variances = np.tensordot(shares, each, 1)
    excess = (typical / variances.mean() - 1).clip(0)
    likeness = float(shares @ compared.likenesses)
    return PooledFrames(np.where(known, data, np.nan), variances, compared, likeness, excess)


def _filled(values: Values, known: Values, axes: tuple[int, ...]) -> Values:
    """From the samples around each gap, or else from all."""
    if known.all():
        return values
    smoothed = partial(ndimage.gaussian_filter, sigma=2.0, axes=axes)
    near = smoothed(np.where(known, values, 0)) + 1e-6 * values[known].mean()
    return np.where(known, values, near / (smoothed(known * 1.0) + 1e-6))
