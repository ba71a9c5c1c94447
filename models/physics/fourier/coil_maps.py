"""Coil sensitivities from the centre of k-space, by ESPIRiT (Uecker et al. 2014)."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fftshift, ifftn

from models.common.errors import InputError
from models.common.shapes import Shape, Values
from models.physics.cost import Cost

CALIBRATION_SIDES = (24, 20, 16, 12, 8)
_LEAST_FILL = 0.75  # Of the calibration region, for its holes to be completed.
_KEPT_SINGULAR_SHARE = 0.02  # Smaller singular values count as noise.
_COMPLETION_STEPS = 25
_POWER_STEPS = 30


def estimate_coils(kspace: Values) -> Values:
    """Maps whose squared magnitudes sum to 1. `kspace` is (coil, ...), NaN where not measured."""
    shape, coils = kspace.shape[1:], len(kspace)
    centre = _calibration_region(kspace)
    if not np.nansum(np.abs(centre)):
        return np.full(kspace.shape, coils**-0.5, dtype=np.complex128)
    window = tuple(max(1, min(_widest_window(shape), n // 3)) for n in centre.shape[1:])
    centre = _completed(centre / np.nanmax(np.abs(centre)), window)
    kernels = _signal_space(_patches(centre, window)).reshape(-1, coils, *window)
    projector = _projector_per_pixel(kernels, shape)
    # The strongest mixture of coils fixes the phase, which keeps that of the picture smooth.
    mixture = np.linalg.svd(centre.reshape(coils, -1), full_matrices=False)[0][:, 0]
    maps = np.broadcast_to(mixture.astype(np.complex64)[:, None], (*shape, coils, 1))
    for _ in range(_POWER_STEPS):
        maps = projector @ maps
        maps /= np.linalg.norm(maps, axis=-2, keepdims=True) + 1e-30
    return np.moveaxis(maps[..., 0], -1, 0).astype(np.complex128)


def espirit_cost(shape: Shape, coils: int) -> Cost:
    projector, patch = math.prod(shape) * coils**2, coils * _widest_window(shape) ** len(shape)
    work = _POWER_STEPS * projector + patch**3 / 8
    return Cost("coils", once=work, memory=16 * (projector + 2 * patch**2))


def _widest_window(shape: Shape) -> int:
    return 6 if len(shape) < 3 else 4


def _calibration_region(kspace: Values) -> Values:
    def middle(sides: Shape) -> Values:
        pairs = [(n, min(n, side)) for n, side in zip(kspace.shape[1:], sides, strict=True)]
        starts = [(n // 2 - s // 2, s) for n, s in pairs]
        return np.asarray(kspace[:, *(slice(start, start + s) for start, s in starts)])

    ndim = kspace.ndim - 1
    for side in CALIBRATION_SIDES:
        if np.isfinite(region := middle((side,) * ndim)).mean() >= _LEAST_FILL:
            return region
    raise InputError(
        "coils_not_found",
        f'operator.coils: "auto" needs the central {CALIBRATION_SIDES[-1]} samples along each '
        "axis of k-space to be nearly all measured. Give the sensitivity maps.",
    )


def _patches(centre: Values, window: Shape) -> Values:
    views = sliding_window_view(centre, window, axis=tuple(range(1, centre.ndim)))
    return np.moveaxis(views, 0, len(window)).reshape(-1, len(centre) * math.prod(window))


def _signal_space(patches: Values) -> Values:
    """Orthonormal rows that span the patches, but for their noise."""
    powers, vectors = np.linalg.eigh(patches.conj().T @ patches)
    return np.asarray(vectors[:, powers > _KEPT_SINGULAR_SHARE**2 * powers[-1]].conj().T)


def _completed(centre: Values, window: Shape) -> Values:
    """Fill holes so that the patches have low rank (Shin et al. 2014)."""
    holes = ~np.isfinite(centre)
    filled = np.where(holes, 0, centre)
    if not holes.any():
        return filled
    where = _patches(np.arange(centre.size).reshape(centre.shape), window).ravel()
    uses = np.bincount(where)
    for step in range(_COMPLETION_STEPS):
        patches = _patches(filled, window)
        powers, vectors = np.linalg.eigh(patches.conj().T @ patches)
        # A threshold that starts high keeps the holes themselves out of the signal space.
        share = 0.4 * (_KEPT_SINGULAR_SHARE / 0.4) ** (step / (_COMPLETION_STEPS - 1))
        basis = vectors[:, powers > share**2 * powers[-1]]
        for _ in range(3):
            flat = (_patches(filled, window) @ basis @ basis.conj().T).ravel()
            mean = (np.bincount(where, flat.real) + 1j * np.bincount(where, flat.imag)) / uses
            filled = np.where(holes, mean.reshape(centre.shape), centre)
    return filled


def _projector_per_pixel(kernels: Values, shape: Shape) -> Values:
    """(..., coil, coil). Its leading eigenvector at each pixel is the sensitivities there."""
    window = kernels.shape[2:]
    axes = tuple(range(-len(shape), 0))
    # It is band-limited, so it is formed on a small grid and interpolated exactly.
    small = tuple(2 * side - 1 for side in window)
    pictures = ifftn(kernels, small, axes)
    lags = np.fft.fftn(np.einsum("kc...,kd...->cd...", pictures, pictures.conj()), axes=axes)
    full = np.zeros((*lags.shape[:2], *shape), dtype=np.complex64)
    places = [
        np.rint(np.fft.fftfreq(s) * s).astype(int) % n for s, n in zip(small, shape, strict=True)
    ]
    full[(..., *np.ix_(*places))] = lags / np.abs(lags).max()
    centred = fftshift(ifftn(full, axes=axes, norm="forward"), axes)
    return np.ascontiguousarray(np.moveaxis(centred, (0, 1), (-2, -1)))
