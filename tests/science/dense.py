"""Every operator and transform as a dense matrix, built without the code under test."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse
from scipy import ndimage, signal

from tests.direct import blur, simulate


@dataclass
class Case:
    operator: dict
    matrix: np.ndarray
    shape: tuple
    """Of the unknown, with any margins."""
    data_shape: tuple
    margins: tuple = ()
    periodic: bool = False

    def frame(self, flat):
        margins = self.margins or [(0, 0)] * len(self.shape)
        inside = (slice(a, n - b) for (a, b), n in zip(margins, self.shape, strict=True))
        return flat.reshape(self.shape)[tuple(inside)]

    def padded(self, frame, mode):
        return np.pad(frame, self.margins or 0, mode).ravel()

    def measure(self, random, std):
        truth = ndimage.uniform_filter(random.random(self.shape), 2).ravel()
        noise = random.standard_normal(len(self.matrix))
        if np.iscomplexobj(self.matrix):
            noise = noise + 1j * random.standard_normal(len(noise))
        seen = np.abs(self.matrix).any(axis=1) | (self.operator["kind"] == "tomography")
        return (self.matrix @ truth + std * noise * seen).reshape(self.data_shape)


def tabulate(function, shape):
    units = np.eye(int(np.prod(shape))).reshape(-1, *shape)
    return np.stack([np.ravel(function(unit)) for unit in units], axis=1)


def convolve(scene, psf, boundary, downsample=1):
    if boundary == "open":
        blurred = signal.convolve(scene, psf, "valid", "direct")
    else:
        pads = [(k - 1 - k // 2, k // 2) for k in psf.shape]
        padded = np.pad(scene, pads, "wrap" if boundary == "periodic" else "constant")
        blurred = signal.convolve(padded, psf, "valid", "direct")
    return blurred[(slice(None, None, downsample),) * psf.ndim]


def centred_fft(x, ndim=2):
    axes = tuple(range(-ndim, 0))
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x, axes), axes=axes, norm="ortho"), axes)


def convolution_case(random, boundary, data_shape=(7, 8), psf_shape=(3, 4), downsample=1):
    psf = random.random(psf_shape)
    psf /= psf.sum()
    margins = tuple((k - 1 - k // 2, k // 2) if boundary == "open" else (0, 0) for k in psf_shape)
    shape = tuple(n * downsample + sum(m) for n, m in zip(data_shape, margins, strict=True))
    matrix = tabulate(lambda f: convolve(f, psf, boundary, downsample), shape)
    operator = blur(psf, boundary, downsample=downsample)
    return Case(operator, matrix, shape, data_shape, margins, boundary == "periodic")


def _identity(random):
    return Case({"kind": "identity"}, np.eye(42), (6, 7), (6, 7))


def _mask(random):
    mask = random.random((6, 7)) < 0.6
    return Case({"kind": "mask", "mask": mask}, np.diag(mask.ravel() * 1.0), (6, 7), (6, 7))


def _tomography(random, **fan):
    """Its matrix comes from the service, and test_tomography holds that to closed forms."""
    operator = {"kind": "tomography", "angles_deg": np.arange(0, 180, 20.0), "size": 7, **fan}
    operator |= {"cells": 10, "pixel_size": 0.5, "detector_spacing": 0.6}
    columns = simulate(np.eye(49).reshape(49, 7, 7), operator)["measurement"]
    return Case(operator, columns.reshape(49, -1).T.astype(float), (7, 7), (9, 10))


def _fourier(random, coils=0):
    mask = random.random((6, 7)) < 0.6
    mask[3, 3] = True
    maps = random.random((coils, 6, 7)) + 1j * random.random((coils, 6, 7)) if coils else 1
    matrix = tabulate(lambda f: mask * centred_fft(maps * f), (6, 7))
    operator = {"kind": "fourier", "mask": mask} | ({"coils": maps} if coils else {})
    return Case(operator, matrix, (6, 7), (coils, 6, 7) if coils else (6, 7))


def _matrix(random, sparse=False):
    matrix = 30 * random.standard_normal((25, 30)) * (random.random((25, 30)) < 0.5)
    given = scipy.sparse.csr_array(matrix) if sparse else matrix
    return Case({"kind": "matrix", "matrix": given, "shape": [5, 6]}, matrix, (5, 6), (25,))


CASES = {
    "identity": _identity,
    "open": lambda r: convolution_case(r, "open"),
    "periodic": lambda r: convolution_case(r, "periodic"),
    "zero": lambda r: convolution_case(r, "zero"),
    "downsampled": lambda r: convolution_case(r, "open", (5, 5), (3, 3), 2),
    "signal": lambda r: convolution_case(r, "open", (31,), (6,)),
    "volume": lambda r: convolution_case(r, "periodic", (3, 5, 5), (2, 3, 3)),
    "mask": _mask,
    "parallel": _tomography,
    "fan": lambda r: _tomography(r, source_to_axis=8.0, source_to_detector=12.0),
    "fourier": _fourier,
    "coils": lambda r: _fourier(r, coils=2),
    "matrix": _matrix,
    "sparse": lambda r: _matrix(r, sparse=True),
}


def differences(case):
    """One matrix per axis."""
    matrices = []
    for axis, size in enumerate(case.shape):
        step = np.roll(np.eye(size), 1, axis=1) - np.eye(size)
        step[-1] *= case.periodic
        factors = [step if a == axis else np.eye(n) for a, n in enumerate(case.shape)]
        matrices.append(reduce(np.kron, factors))
    return matrices


def assert_close(actual, expected, tolerance=1e-4):
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()
