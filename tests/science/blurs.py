"""PSFs in closed form, and pictures of known scenes through them, made without the product."""

import numpy as np
from scipy import signal, special

from models.common.shapes import Shape, Values
from models.synthetic.microscopy import cells, filaments

Random = np.random.Generator
_FINE = 5


def round_psf(kind: str, width: float, size: int = 25) -> Values:
    """`width` is that at half maximum."""
    line = (np.arange(size * _FINE) - (size * _FINE - 1) / 2) / _FINE / width
    r = np.hypot(*np.meshgrid(line, line)) + 1e-9
    profiles = {"gaussian": 0.5 ** (4 * r**2), "airy": (special.j1(3.233 * r) / r) ** 2}
    fine = profiles.get(kind, 1.0 * (r < 0.5))
    psf = fine.reshape(size, _FINE, size, _FINE).sum((1, 3))
    return np.asarray(psf / psf.sum())


def specimen(shape: Shape, random: Random) -> tuple[Values, Values]:
    """Cells, threads and small spots, and the spots' places."""
    places = np.indices(shape)
    centres = random.uniform(0.2, 0.8, (6, len(shape))) * shape
    apart = (sum((p - c) ** 2 for p, c in zip(places, one, strict=True)) for one in centres)
    spots = sum(np.clip(2.0 - np.sqrt(squares), 0, 1) for squares in apart)
    scene = 0.4 * cells(shape, random).clip(0, 1) + 0.3 * filaments(shape, random).clip(0, 1)
    return 0.03 + scene + spots, centres.round().astype(int)


def photographed(
    scene: Values, psf: Values, random: Random, photons: float = 1000
) -> tuple[Values, Values]:
    """The counts where the scene determines them all, and the truth there."""
    counts = random.poisson(signal.fftconvolve(photons * scene, psf, "valid").clip(0))
    inner = tuple(slice(n // 2, -(n // 2) or None) for n in psf.shape)
    return counts.astype(float), photons * scene[inner]


def widening_psfs(side: int, nodes: int = 3) -> tuple[Values, list[list[float]]]:
    """A grid of PSFs that are twice as wide in the corners, and its positions."""
    line = np.linspace(-1, 1, nodes)
    psfs = [
        [round_psf("gaussian", 2.5 * 2 ** ((y * y + x * x) / 2), 15) for x in line] for y in line
    ]
    return np.array(psfs), [np.linspace(0, side - 1, nodes).tolist()] * 2


def spread(scene: Values, psfs: Values, positions: list[list[float]]) -> Values:
    """Each point by the PSF of its place, in a picture of the same size."""
    rows, columns = (
        [np.interp(range(size), nodes, unit) for unit in np.eye(len(nodes))]
        for size, nodes in zip(scene.shape, positions, strict=True)
    )
    parts = (
        signal.fftconvolve(scene * np.outer(rows[y], columns[x]), psfs[y, x], "same")
        for y, x in np.ndindex(psfs.shape[:2])
    )
    return np.asarray(sum(parts))
