"""PyAbel, finufft and psfmodels."""

import time
from typing import Any

import abel
import finufft
import numpy as np
import psfmodels

from benchmarks.facility.rings import ring_radii
from benchmarks.timing import Array, rms, seconds

_METHODS = ("basex", "daun", "hansenlaw", "onion_peeling", "three_point", "two_point", "rbasex")
_RINGS = 6


def _inverse(picture: Array, method: str, **options: Any) -> Array:
    """Of both sides together."""
    options |= {} if method == "hansenlaw" else {"basis_dir": None}
    symmetry = None if method == "rbasex" else 0
    done = abel.Transform(picture, method=method, symmetry_axis=symmetry, transform_options=options)
    return np.asarray(done.transform)


def abel_errors(projection: Array, truth: Array) -> dict[str, float]:
    def error(method: str, **options: Any) -> float:
        return rms(_inverse(projection, method, **options) - truth)

    weights = np.geomspace(1, 1e4, 9)
    return {method: error(method) for method in _METHODS} | {
        "basex_tuned": min(error("basex", reg=weight) for weight in weights),
        "daun_tuned": min(error("daun", reg=("diff", weight)) for weight in weights),
        "rbasex_tuned": min(error("rbasex", reg=("diff", weight)) for weight in weights),
    }


def abel_rings(picture: Array) -> dict[str, float]:
    row, column = abel.tools.center.find_origin(picture * 1.0, "convolution")
    section = _inverse(abel.tools.center.set_center(picture * 1.0, (row, column)), "three_point")
    radii = ring_radii(section, len(section) // 2, section.shape[1] // 2)[:_RINGS]
    found = {f"ring_{n}": float(radius) for n, radius in enumerate(sorted(radii))}
    return {"row": float(row), "column": float(column), **found}


def nufft(scenes: Array, trajectory: Array, samples: Array) -> dict[str, float]:
    """With its plans made beforehand, on one thread, at the faster of its two grids."""
    size, points = scenes.shape[1:], trajectory.reshape(-1, scenes.ndim - 1).T

    def plan(kind: int, oversampling: float, dtype: str = "complex64", eps: float = 1e-4) -> Any:
        sign, settings = (-1 if kind == 2 else 1), {"nthreads": 1, "upsampfac": oversampling}
        made = finufft.Plan(kind, size, len(scenes), eps, sign, dtype, **settings)
        made.setpts(*np.ascontiguousarray(2 * np.pi * points, np.finfo(dtype).dtype))
        return made

    def timed(oversampling: float) -> float:
        forward, adjoint = plan(2, oversampling), plan(1, oversampling)
        return seconds(lambda: adjoint.execute(forward.execute(scenes)), clock=time.process_time)

    exact = plan(2, 2.0, "complex128", 1e-12).execute(scenes.astype(complex))
    exact /= np.sqrt(scenes[0].size)
    return {"seconds": min(map(timed, (1.25, 2.0))), "gap": rms(samples - exact) / rms(exact)}


def psf_gap(
    psf: Array, dz: float, na: float, immersion_index: float, sample_index: float, **more: float
) -> dict[str, float]:
    """Both are centred on their brightest plane, and may count depth either way."""
    depth = more.pop("depth_um")
    media = {"ni": immersion_index, "ni0": immersion_index, "ns": sample_index}

    def made(planes: Array, side: int) -> Array:
        return np.asarray(psfmodels.make_psf(planes, side, NA=na, pz=depth, **media, **more))

    trials = depth + np.arange(-1, depth / 2 + 1, 0.01)
    focus = trials[np.argmax(made(trials, 3)[:, 1, 1])]
    theirs = made(focus + dz * (np.arange(len(psf)) - len(psf) // 2), psf.shape[-1])
    return {
        "gap": min(float(np.abs(psf / psf.max() - one).max()) for one in (theirs, theirs[::-1]))
    }
