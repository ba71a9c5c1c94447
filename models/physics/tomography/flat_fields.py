"""What the detector reads with no sample in the beam: from frames of that, or from the air."""

import math

import numpy as np
from scipy import ndimage

from models.common.errors import InputError
from models.common.shapes import Shape, Values, is_vector, shape_text

_VIEWS, _BLOCKS = 24, 40
"""That are looked at, and along each side of a frame. A block's mean has little noise."""
_FIRST_SHARE, _STDS, _ROUNDS = 0.9, 2.5, 12
_CURVATURE_RIDGE = 1e-4  # So that the surface stays tame where the sample hides the air.
_SHADOW = 0.8  # Of the air's level, in every view.
_RIM, _LEVEL = 3, 0.3
"""Cells at an end of a view; and the share by which air, at their slope, changes across it."""
_LEAST_COUNTS = 100.0  # No line integral of attenuation is that large.


def binned(values: Values, factor: int, axes: int) -> Values:
    """Means over blocks of the last axes. What is left over at their ends is dropped."""
    if factor == 1:
        return values
    sizes = [size // factor for size in values.shape[-axes:]]
    whole = values[(slice(None),) * (values.ndim - axes) + tuple(slice(n * factor) for n in sizes)]
    blocks = whole.reshape(*values.shape[:-axes], *(n for size in sizes for n in (size, factor)))
    return np.asarray(blocks.mean(axis=tuple(range(-1, -2 * axes, -2)), dtype=float))


def mean_frame(frames: Values, indices: Values) -> Values:
    """One at a time, since they are mapped and may be many."""
    total = np.zeros(frames.shape[1:])
    for index in indices:
        total += frames[index]
    return total / len(indices)


def row_of_each_slice(frames: Values, stack: Shape, cells: int, factor: int, field: str) -> Values:
    """The mean frame, binned, as (slice, cell). A frame is one row, or one for each slice."""
    slices = math.prod(stack)
    frames = frames.ravel() if is_vector(frames.shape) else frames
    if frames.size == 1:
        return np.broadcast_to(frames.astype(float), (slices, cells))
    mean, width = None, frames.shape[-1]
    if frames.ndim <= 2 and (frames.ndim == 1 or len(frames) != slices):
        mean = frames.reshape(-1, width).mean(axis=0, dtype=float)
    elif frames.shape[-1 - len(stack) : -1] == stack:
        mean = frames.reshape(-1, slices, width).mean(axis=0, dtype=float)
    elif frames.shape[:-2] == stack:
        mean = frames.reshape(slices, -1, width).mean(axis=1, dtype=float)
    if mean is None or width // factor != cells:
        raise InputError(
            "shape_mismatch",
            f"{field}: it is {shape_text(frames.shape)}, but one frame of this measurement is "
            f"{shape_text((*stack, cells * factor))}. Give one frame, or a stack of them.",
        )
    return np.broadcast_to(binned(mean, factor, 1), (slices, cells))


def some_views(indices: Values) -> Values:
    return np.asarray(indices[:: math.ceil(len(indices) / _VIEWS)])


def looks_like_intensity(sinogram: Values, *, faintly: bool = False) -> bool:
    """Line integrals are low beside the sample. Those through a wide tube differ by less.

    With `faintly`, large numbers count too, however little the sample darkens them.
    """
    sampled = sinogram[:: 1 + len(sinogram) // 64] * 1.0
    cells = np.nanmedian(sampled[:, np.isfinite(sampled).any(axis=0)], axis=0)
    if len(cells) < 16 or cells.min() < 0:
        return False
    left, *inner, right = (float(np.median(part)) for part in np.array_split(cells, 16))
    air = min(left, right)
    is_darker = min(inner) < 0.7 * air or (faintly and air > _LEAST_COUNTS)
    return is_darker and max(inner) < 1.15 * max(left, right)


def air_is_masked(sinogram: Values) -> bool:
    """Whether the views end in gaps, and on neither side level off before they do."""
    known = np.isfinite(sinogram)
    views = [
        view[own] * 1.0 for view, own in zip(sinogram, known, strict=True) if own.sum() >= 4 * _RIM
    ]
    if not views or known[:, [0, -1]].mean(axis=0).min() > 0.5:
        return False
    for rims in (np.array([view[::side][: 2 * _RIM] for view in views]) for side in (1, -1)):
        outer, inner = rims[:, :_RIM].mean(axis=1), rims[:, _RIM:].mean(axis=1)
        scale = np.median([len(view) for view in views]) / _RIM / (np.abs(outer).mean() or 1)
        slopes = (outer - inner) * scale
        is_bright = np.median(outer) > _SHADOW * np.median([np.quantile(v, 0.95) for v in views])
        if is_bright and abs(np.median(slopes)) < _LEVEL + 3 * slopes.std() / np.sqrt(
            len(views)
        ) * (np.sign(slopes).std() > 0.5):
            return False
    return True


def flat_from_air(frames: Values, views: Values) -> Values:
    """A smooth surface through the brightest parts of frames that are (view, row, cell).

    The shadow of a collimator in the corners is part of the flat field, and stays in it.
    """
    shape, views = frames.shape[1:], some_views(views)
    starts = [np.arange(0, size, math.ceil(size / _BLOCKS)) for size in shape]
    widths = [np.diff(first, append=size) for first, size in zip(starts, shape, strict=True)]
    blocks, brightest = [], np.zeros(shape)
    for view in views:
        known = np.isfinite(frames[view])
        frame = np.where(known, frames[view], 0).astype(float)
        sums, counts = (
            np.add.reduceat(np.add.reduceat(one, starts[0], 0), starts[1], 1)
            for one in (frame, known * 1.0)
        )
        blocks.append(sums / counts.clip(1))
        np.maximum(brightest, frame, out=brightest)
    middles = [first + (width - 1) / 2 for first, width in zip(starts, widths, strict=True)]
    coefficients = _upper_envelope(np.array(blocks), _quadratics(middles, shape))
    flat = _quadratics([np.arange(size) for size in shape], shape) @ coefficients
    if min(shape) < 3:
        return np.asarray(flat)
    labels = ndimage.label(brightest < _SHADOW * flat)[0]
    # A sample that overfills the frame reaches the corners too, but also the middle.
    rims = np.setdiff1d(labels[:: shape[0] - 1, :: shape[1] - 1], [0, *labels[:, shape[1] // 2]])
    if not len(rims):
        return np.asarray(flat)
    shadow = ndimage.binary_dilation(np.isin(labels, rims), iterations=2)
    return np.where(shadow, mean_frame(frames, views), flat)


def _quadratics(places: list[Values], shape: tuple[int, ...]) -> Values:
    scaled = ((2 * at + 1) / size - 1 for at, size in zip(places, shape, strict=True))
    y, x = np.meshgrid(*scaled, indexing="ij")
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)


def _upper_envelope(blocks: Values, basis: Values) -> Values:
    """The sample only darkens, so what lies above the fit shows how much the air scatters."""
    design, readings = np.tile(basis.reshape(-1, 6), (len(blocks), 1)), blocks.ravel()
    is_air = readings >= _FIRST_SHARE * np.quantile(readings, 0.98)
    ridge = np.diag([0.0, *[_CURVATURE_RIDGE] * 5])
    coefficients = np.zeros(6)
    for _ in range(_ROUNDS * bool(is_air.any())):
        air = design[is_air]
        coefficients = np.linalg.solve(air.T @ air + len(air) * ridge, air.T @ readings[is_air])
        excess = readings - design @ coefficients
        scatter = np.sqrt(np.mean(excess[excess >= min(0, excess.max())] ** 2))
        is_air = excess >= min(-_STDS * scatter, excess.max())
    return coefficients
