"""What kind of instrument a pair of functions is. Each guess is verified on a random scene.

The network is told how its data lie on the scene, the noise is estimated behind a known PSF, and a
built-in operator has exact solvers. So a blur should not be worse off for coming as a function.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from models.common.shapes import Shape, Values
from models.physics.convolution.blur import Boundary
from models.physics.instrument import Instrument
from models.physics.mask.instrument import MaskInstrument
from models.physics.outside.checks import relative_error
from models.physics.outside.functions import Functions
from models.physics.outside.geometry import FixedBlur, OutsideInstrument

_SAME = 2e-5
"""A relative error that single precision explains."""
_NEGLIGIBLE = 1e-6  # Of a kernel's peak.
_LOCAL = 0.25
"""How far the data of a slow wave may be from the wave, for samples to count as lying on it."""
_QUIET_PROBES, _QUIET_SHARE, _QUIET_LEVEL = 4, 0.2, 0.5
"""That share of the samples is quiet, if a smooth scene gives them that little of a white one."""
_serials = itertools.count()


class _Kernel(NamedTuple):
    """g[i] = Σ_j psf[stride · i − j + center] f[j]."""

    psf: Values
    center: Shape
    stride: int

    def applied(self, scene: Values, data_shape: Shape, *, wraps: bool) -> Values:
        sizes = zip(scene.shape, self.psf.shape, self.center, data_shape, strict=True)
        grid = [
            n if wraps else fft.next_fast_len(max(n + k, c + self.stride * m), real=True)
            for n, k, c, m in sizes
        ]
        whole = fft.irfftn(fft.rfftn(scene, grid) * fft.rfftn(self.psf, grid), grid)
        places = zip(self.center, data_shape, grid, strict=True)
        return np.asarray(
            whole[np.ix_(*((c + self.stride * np.arange(m)) % n for c, m, n in places))]
        )


def instrument_of(functions: Functions) -> Instrument:
    scene = functions.scene(4)
    data = functions.forward(scene)
    # A sample that no pixel reaches, as outside a mask, is not measured.
    measured = (data != 0) | (functions.forward(functions.scene(5)) != 0)
    general = OutsideInstrument(
        functions.scene_shape,
        functions.data_shape,
        functions.complex_scene,
        functions.complex_data,
        functions.signature(),
        gain=_root_mean_square(data[measured]),
        serial=next(_serials),
        measured=None if measured.all() else measured,
        functions=functions,
    )
    if functions.complex_data:
        return replace(general, quiet=_quiet_samples(functions, measured))
    if data.ndim != scene.ndim:
        return general
    if data.shape == scene.shape and relative_error(data, scene * measured) < _SAME:
        return MaskInstrument(measured)
    if stride := _stride(functions):
        return _on_the_grid(general, functions, stride, scene, data)
    for stride in (1, 2, 3, 4):
        kernel = _from_corners(functions, stride)
        if kernel and relative_error(kernel.applied(scene, data.shape, wraps=False), data) < _SAME:
            return general.with_kernel(kernel.psf, kernel.center, stride)
    return general


def _quiet_samples(functions: Functions, measured: Values) -> Values | None:
    """Those that get next to nothing of scenes with a photograph's spectrum, wherever they lie."""
    cycles = np.meshgrid(*map(np.fft.fftfreq, functions.scene_shape), indexing="ij", sparse=True)
    amplitude = (sum(map(np.square, cycles)) + max(functions.scene_shape) ** -2.0) ** -0.5
    smooth, white = np.zeros((2, *functions.data_shape))
    for seed in range(_QUIET_PROBES):
        scene = functions.scene(30 + seed)
        filtered = fft.ifftn(fft.fftn(scene) * amplitude / _root_mean_square(amplitude))
        smooth += np.abs(functions.forward(filtered if functions.complex_scene else filtered.real))
        white += np.abs(functions.forward(scene))
    passed = np.where(measured, smooth / white.clip(np.finfo(float).tiny), np.inf)
    limit = np.quantile(passed[measured], _QUIET_SHARE)
    return np.asarray(passed <= limit) if limit < _QUIET_LEVEL else None


def _stride(functions: Functions) -> int:
    """Pixels of the scene for each sample, or 0 unless that is one whole number for all axes."""
    ratios = {n / m for n, m in zip(functions.scene_shape, functions.data_shape, strict=True)}
    return int(ratio) if (ratio := ratios.pop()).is_integer() and not ratios else 0


def _on_the_grid(
    general: OutsideInstrument, functions: Functions, stride: int, scene: Values, data: Values
) -> Instrument:
    central = _from_the_middle(functions, stride)
    for kernel, wraps in ((_from_corners(functions, stride), False), (central, True)):
        if kernel and relative_error(kernel.applied(scene, data.shape, wraps=wraps), data) < _SAME:
            boundary: Boundary = "periodic" if wraps else "zero"
            return FixedBlur(kernel.psf, kernel.center, boundary, stride, data_shape=data.shape)
    if central:
        # Other edges, such as reflecting ones, change only the samples that the PSF's size reaches.
        inner = tuple(slice(k // stride + 1, -(k // stride) - 1) for k in central.psf.shape)
        blurred, kept = central.applied(scene, data.shape, wraps=True), data != 0
        if kept[inner].any() and relative_error((blurred * kept)[inner], data[inner]) < _SAME:
            return general.with_kernel(central.psf, central.center, stride).on_the_grid(stride)
    return _local_mean(general, functions, stride)


def _local_mean(general: OutsideInstrument, functions: Functions, stride: int) -> Instrument:
    """A blur that varies over the field has no one kernel, but it still passes slow waves."""
    kept = np.ones(general.data_shape, bool) if general.measured is None else general.measured
    waves = (np.cos(2 * np.pi * (np.arange(n) + 0.5) / n) for n in functions.scene_shape)
    wave = np.asarray(sum(np.meshgrid(*waves, indexing="ij", sparse=True)))
    flat, data = functions.forward(np.ones(wave.shape))[kept], functions.forward(wave)[kept]
    sampled = wave[(slice(stride // 2, None, stride),) * wave.ndim][kept]
    gain = float(np.median(flat))
    is_local = gain > 0 and relative_error(data, gain * sampled) < _LOCAL
    return general.on_the_grid(stride, gain) if is_local else general


def _row(functions: Functions, sample: Shape) -> Values:
    """What each pixel gives to that sample, mirrored: a part of the kernel, if there is one."""
    point = np.zeros(functions.data_shape)
    point[sample] = 1
    return np.flip(functions.adjoint(point))


def _from_the_middle(functions: Functions, stride: int) -> _Kernel | None:
    """The kernel of a periodic blur."""
    for offset in range(8):  # A mask may have taken the middle sample.
        sample = tuple((m // 2 + offset) % m for m in functions.data_shape)
        if (row := _row(functions, sample)).any():
            center = tuple(n // 2 for n in row.shape)
            origin = np.subtract(row.shape, 1) - stride * np.array(sample)
            return _trimmed(np.roll(row, center - origin, range(row.ndim)), center, stride)
    return None


def _from_corners(functions: Functions, stride: int) -> _Kernel | None:
    """The kernel of a blur with zeros beyond the scene. The corners see all that matters of it."""
    pairs = list(zip(functions.scene_shape, functions.data_shape, strict=True))
    if any(stride * (m - 1) > 3 * n for n, m in pairs):
        return None
    psf = np.zeros([n + stride * (m - 1) for n, m in pairs])
    for sample in itertools.product(
        *({*range(0, m, max(1, n // stride)), m - 1} for n, m in pairs)
    ):
        window = (
            slice(stride * i, stride * i + n) for i, (n, _) in zip(sample, pairs, strict=True)
        )
        psf[tuple(window)] = _row(functions, sample)
    return _trimmed(psf, tuple(n - 1 for n, _ in pairs), stride)


def _trimmed(psf: Values, center: Shape, stride: int) -> _Kernel | None:
    """To the box around its centre and all that is not negligible."""
    if not (kept := np.abs(psf) > _NEGLIGIBLE * np.abs(psf).max()).any():
        return None
    kept[center] = True
    box = tuple(slice(int(places.min()), int(places.max()) + 1) for places in np.nonzero(kept))
    moved = tuple(int(c) - span.start for c, span in zip(center, box, strict=True))
    return _Kernel(psf[box].copy(), moved, stride)


def _root_mean_square(values: Values) -> float:
    peak = float(np.abs(values).max())
    return peak * math.sqrt(np.mean(np.abs(values / peak) ** 2))
