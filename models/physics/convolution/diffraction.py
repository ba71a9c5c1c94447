"""A fluorescence microscope's PSF, by vectorial diffraction. Lengths are in micrometres.

The field near the focus is that of Richards and Wolf (1959), carried through the interface between
immersion and sample as by Török et al. (1995). The emitters point every way.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import j0, j1, roots_legendre

from models.common.errors import InputError
from models.common.shapes import Shape, Values

_AIRY_RADIUS = 0.61  # In wavelengths over NA.
_RADII_PER_AIRY, _POINTS_PER_AIRY = 32, 6
"""Of the radial table, and of the points that are summed over a pixel."""
_MOST_AIRY_RADII, _MOST_AXIAL_ZEROS = 16, 10
_FAINTEST = (1e-3, 1e-4)
"""Of the peak, along z and across. A widefield PSF never ends, and each voxel of it costs time."""
_MOST_VALUES, _MOST_IN_A_PLANE, _MOST_NODES = 1 << 24, 1 << 20, 4000
_UNRESOLVED_NODES = 2 * _MOST_NODES
"""Gauss's rule needs a node for every four radians. With fewer, its sum is arbitrary."""
_PLANES_AT_ONCE = 1024


class Objective(NamedTuple):
    na: float
    immersion_index: float
    sample_index: float
    depth: float
    """Of the emitter, below the coverslip."""
    spherical: float = 0.0
    """Primary spherical aberration, in waves rms."""
    defocus: float = 0.0


class Confocal(NamedTuple):
    excitation: float
    pinhole_au: float


class Extent(NamedTuple):
    planes: int
    """On each side of the focus."""
    largest_shape: Shape
    terms: int
    """Of the sums that give the PSF."""


@lru_cache(maxsize=8)
def microscope_psf(
    objective: Objective,
    emission: float,
    confocal: Confocal | None,
    voxel: tuple[float, ...],
    field: str,
    photons: int = 1,
) -> Values:
    """It sums to 1, and is brightest in its middle. Planes go deeper as their index rises.

    Where several `photons` excite together, `emission` is the laser's wavelength.
    """
    airy, pinhole, radii = _radial_table(objective, emission, confocal)
    step = airy / _RADII_PER_AIRY

    def intensity(at: Values, defocus: Values) -> Values:
        seen = _intensity(objective, emission, at, defocus)
        if confocal is None:
            return seen**photons
        passed = seen @ _through_pinhole(at, pinhole) if len(at) > 1 else seen
        return np.asarray(passed * _intensity(objective, confocal.excitation, at, defocus))

    reach, focus = _axial_range(objective, emission)
    trials = focus + np.linspace(-reach, reach, 801)
    focus = trials[np.argmax(intensity(radii[:1], trials))]
    planes = psf_extent(objective, emission, confocal, voxel, field).planes
    table = intensity(radii, focus + objective.defocus + voxel[0] * np.arange(-planes, planes + 1))
    table = table[:, : _MOST_AIRY_RADII * _RADII_PER_AIRY + 1]
    table = table / table.max()
    kept = np.abs(np.flatnonzero(table.max(axis=1) >= _FAINTEST[0]) - planes).max()
    table = table[planes - kept : planes + kept + 1]
    radius = step * np.flatnonzero(table.max(axis=0) >= _FAINTEST[1])[-1]
    plane = math.prod(2 * radius / size + 1 for size in voxel[-2:])
    if plane > _MOST_IN_A_PLANE or len(table) * plane > _MOST_VALUES:
        raise _too_fine(field)
    psf: Values = _on_pixels(table, step, radius, voxel[-2:], airy / _POINTS_PER_AIRY)
    psf = (psf if len(voxel) == 3 else psf[0]) / psf.sum()
    psf.flags.writeable = False
    return np.asarray(psf)


def psf_extent(
    objective: Objective,
    emission: float,
    confocal: Confocal | None,
    voxel: tuple[float, ...],
    field: str,
) -> Extent:
    """From closed forms alone. Raises InputError for a PSF that cannot be computed."""
    airy, _, radii = _radial_table(objective, emission, confocal)
    reach, pixel = _axial_range(objective, emission)[0], voxel[-2:]
    planes = math.ceil(reach / voxel[0]) if len(voxel) == 3 else 0
    shortest = min(emission, confocal.excitation) if confocal else emission
    nodes = _nodes(objective, shortest, radii[-1], 2 * reach * bool(planes))
    if objective.depth and nodes > _UNRESOLVED_NODES:
        raise InputError(
            "invalid_optics",
            f"{field}.depth_um: {objective.depth:g} µm deep in a sample of another index than the "
            f"immersion's, the focus is {2 * reach:,.0f} µm long, which is too long to compute. "
            "Check that the depth is in micrometres, and check sample_index.",
        )
    narrowest = airy * shortest / emission  # No PSF ends within half its Airy radius.
    if (2 * planes + 1) * len(radii) > _MOST_VALUES or (
        math.prod(narrowest / size for size in pixel) > _MOST_IN_A_PLANE
    ):
        raise _too_fine(field)
    sides = [2 * math.ceil(_MOST_AIRY_RADII * airy / size) + 1 for size in pixel]
    terms = (2 * planes + 1) * min(nodes, _MOST_NODES) * len(radii) * (2 if confocal else 1)
    return Extent(planes, (2 * planes + 1, *sides)[-len(voxel) :], terms)


def _radial_table(
    objective: Objective, emission: float, confocal: Confocal | None
) -> tuple[float, float, Values]:
    """The Airy radius, that of the pinhole, and the radii at which the PSF is tabulated."""
    airy = _AIRY_RADIUS * emission / objective.na
    pinhole = min(confocal.pinhole_au, _MOST_AIRY_RADII) * airy if confocal else 0.0
    step = airy / _RADII_PER_AIRY
    return airy, pinhole, step * np.arange(round((_MOST_AIRY_RADII * airy + pinhole) / step) + 1)


def _nodes(objective: Objective, wavelength: float, radius: float, defocus: float) -> int:
    """Of the quadrature over the pupil: one for every two radians that its phase spans."""
    na, immersion = objective[:2]
    path = na * radius + immersion * (1 - math.cos(math.asin(na / immersion))) * defocus
    return 48 + round(2 * np.pi / wavelength * path / 2)


def _too_fine(field: str) -> InputError:
    return InputError(
        "invalid_optics",
        f"{field}.voxel_um: it is far finer than the microscope resolves. Check that it is in "
        "micrometres, or bin the measurement.",
    )


def _axial_range(objective: Objective, wavelength: float) -> tuple[float, float]:
    """How far the PSF reaches from the middle of its focus, and where that lies."""
    na, immersion, sample, depth = objective[:4]
    na = min(na, sample)  # Steeper rays do not enter the sample.
    sag = immersion - math.sqrt(immersion**2 - na**2)
    paraxial = depth * immersion / sample
    marginal = depth * (sample - math.sqrt(sample**2 - na**2)) / sag
    reach = _MOST_AXIAL_ZEROS * wavelength / sag + abs(marginal - paraxial)
    return reach, (paraxial + marginal) / 2


def _intensity(objective: Objective, wavelength: float, radii: Values, focus: Values) -> Values:
    """(focus, radius). `focus` is how far the objective has moved since it saw the coverslip."""
    na, immersion, sample, depth = objective[:4]
    k, steepest = 2 * np.pi / wavelength, math.asin(na / immersion)
    count = _nodes(objective, wavelength, radii[-1], np.ptp(focus))
    nodes, weights = roots_legendre(min(_MOST_NODES, count))
    # The integrand has a kink at the critical angle.
    edges = np.unique([0, math.asin(min(na, sample) / immersion), steepest])
    angles = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges), weights).ravel()
    sin, cos = np.sin(angles), np.cos(angles)
    sin_inside = immersion * sin / sample
    cos_inside = np.sqrt(1 - sin_inside**2 + 0j)
    s_wave = 2 * immersion * cos / (immersion * cos + sample * cos_inside)
    p_wave = 2 * immersion * cos / (sample * cos + immersion * cos_inside)
    x = np.outer(k * immersion * sin, radii)
    zeroth, first = j0(x), j1(x)
    second = np.divide(2 * first, x, out=np.ones_like(x), where=x > 0) - zeroth
    orders = (
        (s_wave + p_wave * cos_inside, zeroth),
        (math.sqrt(2) * p_wave * sin_inside, first),
        (s_wave - p_wave * cos_inside, second),
    )

    area = (immersion * sin / na) ** 2
    aberration = objective.spherical * wavelength * math.sqrt(5) * (6 * area**2 - 6 * area + 1)

    def at(planes: Values) -> Values:
        path = sample * depth * cos_inside - immersion * planes[:, None] * cos + aberration
        pupil = np.exp(1j * k * path) * (weights * np.sqrt(cos) * sin)
        fields = ((pupil * amplitude) @ bessel for amplitude, bessel in orders)
        return np.asarray(sum(np.abs(one) ** 2 for one in fields))

    return np.concatenate(list(map(at, np.array_split(focus, 1 + len(focus) // _PLANES_AT_ONCE))))


def _through_pinhole(radii: Values, pinhole: float) -> Values:
    """(ring of light, offset of the pinhole): the area of the ring that lies inside it."""
    outer, offset = radii[:, None] + radii[1] / 2, np.maximum(radii, 1e-6 * pinhole)

    def segment(radius: Values | float, other: Values | float) -> Values:
        """Of one circle, beyond the line through the points where the two cross."""
        angle = np.arccos(((offset**2 + radius**2 - other**2) / (2 * offset * radius)).clip(-1, 1))
        return np.asarray(radius**2 * (angle - np.sin(2 * angle) / 2))

    return np.diff(segment(outer, pinhole) + segment(pinhole, outer), axis=0, prepend=0)


def _on_pixels(
    table: Values, step: float, radius: float, pixel: tuple[float, ...], finest: float
) -> Values:
    """Each plane of a radial table, summed over each pixel's area."""
    places, pixels = [], []
    for size in pixel:
        split = math.ceil(size / finest) | 1
        points = np.arange(-(last := int(radius * split / size)), last + 1)
        places.append(points * size / split)
        pixels.append((points + split // 2) // split + (last + split // 2) // split)
    shape = tuple(int(indices[-1]) + 1 for indices in pixels)
    distance = np.hypot(places[0][:, None], places[1]).ravel() / step
    inside = distance < table.shape[1] - 1
    target = (pixels[0][:, None] * shape[1] + pixels[1]).ravel()[inside]
    share, below = np.modf(distance[inside])
    entries = (np.r_[target, target], np.r_[below, below + 1].astype(int))
    matrix = csr_array((np.r_[1 - share, share], entries), (math.prod(shape), table.shape[1]))
    return np.ascontiguousarray((matrix @ table.T).T).reshape(-1, *shape)
