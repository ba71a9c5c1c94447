"""Small inputs of every kind that the default meets, ordinary and hard, each with its truth."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, uniform_filter
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from benchmarks.facility.scenes import fourier_sum, radial, spheres_in_a_cone, symmetric_scene
from benchmarks.scoring import gaussian
from benchmarks.tasks import IDENTITY, TASKS, Example, Scenes, simulated
from benchmarks.timing import Array
from models.synthetic.examples import shake_psf
from tests.science.flawed_scans import line_integrals, picture_of, random_discs
from tests.science.integral_equations import equations

Random = np.random.Generator
_SEEDS, _FROM_EACH_TASK = 3, 3
_COUNTS = {"kind": "poisson"}
_OBJECT = 0.02  # Of the peak. Coverage counts the pixels above it.
_MADE_UP: dict[str, Callable[[Array, Random], Example]] = {}


def groups(scenes: Scenes) -> Iterator[tuple[str, list[Example]]]:
    for name, task in TASKS.items():
        yield name, list(islice(task(scenes), _FROM_EACH_TASK))
    yield "integral_equations", list(_integral_equations())
    photographs = [picture[40:136, 40:136] for picture in scenes.photographs()[:_SEEDS]]
    for name, make in _MADE_UP.items():
        yield name, [make(one, np.random.default_rng(n)) for n, one in enumerate(photographs)]


def _integral_equations() -> Iterator[Example]:
    random = np.random.default_rng(1)
    for matrix, truth in equations(64).values():
        clean = matrix @ truth
        for level in (0.001, 0.01, 0.05) * _SEEDS:
            data = random.normal(clean, level * np.sqrt(np.mean(clean**2)))
            yield Example(truth, data, {"kind": "matrix", "matrix": matrix})


def _case(make: Callable[[Array, Random], Example]) -> Callable[[Array, Random], Example]:
    _MADE_UP[make.__name__] = make
    return make


def _lens(*widths: float) -> dict[str, Any]:
    point = np.pad(np.ones([1] * len(widths)), [(round(3.5 * w),) * 2 for w in widths])
    return {"kind": "convolution", "psf": gaussian_filter(point, widths), "boundary": "periodic"}


def _measured(
    truth: Array, operator: dict[str, Any], noise: dict[str, Any], random: Random
) -> Example:
    return _of(truth, simulated(truth, operator, noise, int(random.integers(99)))[1], operator)


def _of(truth: Array, data: Array, operator: dict[str, Any]) -> Example:
    size = np.abs(truth) if np.iscomplexobj(truth) else truth
    return Example(size, data, operator, inside=np.abs(size) > _OBJECT * np.abs(size).max())


def _points(shape: tuple[int, ...], count: int, decades: float, random: Random) -> Array:
    scene = np.zeros(shape)
    scene.flat[random.choice(scene.size, count)] = 10 ** random.uniform(-decades, 0, count)
    return scene


def _phantom(random: Random, size: int = 64) -> Array:
    return np.asarray(size / 2 * picture_of(random_discs(size / 2, random), size))


def _scan(random: Random, span: float = 180, views: int = 60, photons: float = 3e4) -> Example:
    discs, angles = random_discs(32, random), np.linspace(0, span, views, endpoint=False)
    counts = random.poisson(photons * np.exp(-line_integrals(discs, angles, 64))) * 1.0
    operator = {"kind": "tomography", "angles_deg": angles, "flat": np.full(64, photons)}
    return _of(picture_of(discs, 64), counts, operator)


def _trajectory(photograph: Array, random: Random, places: Array) -> Example:
    y, x = np.mgrid[:64, :64] / 64
    truth = resize(shepp_logan_phantom(), (64, 64)) * (0.5 + photograph[:64, :64])
    truth = truth * np.exp(1j * (x + 2 * y**2))
    data = fourier_sum(truth, places) + random.normal(0, 0.01, places.shape) @ [1, 1j]
    return _of(truth, data, {"kind": "fourier", "trajectory": places, "size": 64})


@_case
def spokes(photograph: Array, random: Random) -> Example:
    return _trajectory(photograph, random, radial(25, 128))


@_case
def thinned_spiral(photograph: Array, random: Random) -> Example:
    along = np.linspace(0, 1, 600)
    arms = 0.5 * along * np.exp(2j * np.pi * (3 * along + np.arange(4)[:, None] / 4))
    return _trajectory(photograph, random, np.stack([arms.real, arms.imag], -1))


@_case
def cone(photograph: Array, random: Random) -> Example:
    angles = np.arange(0, 360, 12.0)
    truth, frames = spheres_in_a_cone(24, angles, 72, 108)
    operator = {"kind": "tomography", "beam": "cone", "angles_deg": angles, "detector_spacing": 1.5}
    operator |= {"source_to_axis": 72, "source_to_detector": 108}
    return _of(truth, random.normal(frames, 0.01 * frames.max()), operator)


@_case
def abel(photograph: Array, random: Random) -> Example:
    truth, clean = symmetric_scene(str(random.choice(["flame", "rings"])), 121)
    return _of(truth, random.normal(clean, 0.02 * clean.max()), {"kind": "abel"})


@_case
def raw_scan(photograph: Array, random: Random) -> Example:
    return _scan(random)


@_case
def quiet_scan(photograph: Array, random: Random) -> Example:
    return _scan(random, views=30, photons=3e6)


@_case
def missing_wedge(photograph: Array, random: Random) -> Example:
    return _scan(random, span=80)


@_case
def stripes_and_fading(photograph: Array, random: Random) -> Example:
    scan, gains = _scan(random), np.ones(64)
    gains[random.choice(np.arange(12, 52), 3)] = 0.9, 1.08, 0.93
    return scan._replace(measurement=scan.measurement * gains * np.linspace(0.9, 0.6, 60)[:, None])


@_case
def few_views_of_texture(photograph: Array, random: Random) -> Example:
    truth = (photograph[:64, :64] + random.normal(0, 0.1, (64, 64))).clip(0) * (
        _phantom(random) > 0
    )
    scan = {"kind": "tomography", "angles_deg": np.arange(0, 180, 4.0), "size": 64}
    return _measured(truth, scan, gaussian(0.1), random)


@_case
def random_matrix(photograph: Array, random: Random) -> Example:
    matrix = {"kind": "matrix", "matrix": random.normal(0, 1 / 40, (800, 1600)), "shape": [40, 40]}
    return _measured(photograph[:40, :40], matrix, gaussian(0.005), random)


@_case
def quiet_phantom(photograph: Array, random: Random) -> Example:
    shake = _lens(1, 1) | {"psf": shake_psf(9)}
    return _measured(_phantom(random, 96), shake, gaussian(0.002), random)


@_case
def noisy_phantom(photograph: Array, random: Random) -> Example:
    return _measured(_phantom(random, 96), _lens(1.5, 1.5), gaussian(0.03), random)


@_case
def almost_no_noise(photograph: Array, random: Random) -> Example:
    return _measured(photograph, _lens(1, 1), gaussian(1e-5), random)


@_case
def rough_scene(photograph: Array, random: Random) -> Example:
    truth = (photograph + random.normal(0, 0.06, photograph.shape)).clip(0)
    return _measured(truth, _lens(1, 1) | {"psf": shake_psf(9)}, gaussian(0.01), random)


@_case
def few_photons(photograph: Array, random: Random) -> Example:
    return _measured(10 * photograph, IDENTITY, _COUNTS, random)


@_case
def counted_photograph(photograph: Array, random: Random) -> Example:
    return _measured(2000 * photograph**3, _lens(1.3, 1.3), _COUNTS, random)


@_case
def counted_phantom(photograph: Array, random: Random) -> Example:
    return _measured(5000 * _phantom(random).clip(0), _lens(1.5, 1.5), _COUNTS, random)


@_case
def stars(photograph: Array, random: Random) -> Example:
    return _measured(5 + 1e5 * _points((64, 64), 10, 2, random), _lens(1.8, 1.8), _COUNTS, random)


@_case
def stars_in_even_noise(photograph: Array, random: Random) -> Example:
    return _measured(1e4 * _points((64, 64), 10, 2, random), _lens(1.5, 1.5), gaussian(2), random)


@_case
def beads_in_a_stack(photograph: Array, random: Random) -> Example:
    truth = 2 + 3e4 * _points((16, 32, 32), 12, 1, random)
    return _measured(truth, _lens(2, 1.2, 1.2), _COUNTS, random)


@_case
def hazy_stack(photograph: Array, random: Random) -> Example:
    truth = gaussian_filter(1e3 * (random.random((12, 32, 32)) < 0.02), 0.6, mode="wrap")
    point = np.pad([[[1.0]]], [(5, 5), (10, 10), (10, 10)])
    psf = gaussian_filter(point, (2, 1, 1)) + 4 * gaussian_filter(point, 4)
    return _measured(truth, _lens(1, 1, 1) | {"psf": psf}, gaussian(0.3), random)


def _beside_a_bead(photograph: Array, random: Random, noise: dict[str, Any]) -> Example:
    truth = 50 + 800 * photograph[:64, :64]
    truth[20, 30] += 1e6
    seen = _measured(truth, _lens(1.5, 1.5), noise, random)
    return seen._replace(window=np.s_[30:60, :], inside=None)


_MADE_UP["beside_a_bead"] = partial(_beside_a_bead, noise=gaussian(12))
_MADE_UP["beside_a_counted_bead"] = partial(_beside_a_bead, noise=_COUNTS)


@_case
def saturated_spot(photograph: Array, random: Random) -> Example:
    truth, spot = 500 + 900 * photograph[:64, :64], np.zeros((64, 64))
    spot[32, 32] = 4e5
    seen = _measured(truth + spot, _lens(1.5, 1.5), gaussian(15), random)
    around = np.abs(distance_transform_edt(spot == 0) - 10) < 2
    return Example(
        truth,
        seen.measurement.clip(0, 4095).round().astype(np.uint16),
        seen.operator,
        inside=around,
        squared_error=lambda mean: float(np.mean((mean - truth)[around] ** 2)),
    )


@_case
def hot_pixels(photograph: Array, random: Random) -> Example:
    seen = _measured(500 + 900 * photograph, _lens(1.5, 1.5), gaussian(15), random)
    frame = seen.measurement.round().astype(np.uint16)
    frame.flat[random.choice(frame.size, 4)], frame[:, 20] = 65535, 0
    return seen._replace(measurement=frame)


@_case
def correlated_noise(photograph: Array, random: Random) -> Example:
    seen = _measured(photograph, _lens(1.5, 1.5), gaussian(0), random)
    noise = uniform_filter(random.normal(0, 0.04, photograph.shape), 2)
    return seen._replace(measurement=seen.measurement + noise)


@_case
def psf_too_wide(photograph: Array, random: Random) -> Example:
    seen = _measured(photograph, _lens(1.5, 1.5), gaussian(0.003), random)
    return seen._replace(operator=_lens(2, 2))


@_case
def psf_with_too_much_haze(photograph: Array, random: Random) -> Example:
    seen = _measured(2e5 * _points((80, 80), 5, 0.3, random), _lens(1.5, 1.5), _COUNTS, random)
    point = np.pad([[1.0]], 15)
    hazy = gaussian_filter(point, 1.5) + 4 * gaussian_filter(point, 7)
    # The stated core holds a fifth of the light, so the data show spots five times as bright.
    return _of(5 * seen.truth, seen.measurement, seen.operator | {"psf": hazy})


@_case
def stack_with_too_much_haze(photograph: Array, random: Random) -> Example:
    truth = gaussian_filter(3e4 * _points((10, 32, 32), 12, 0.5, random), 1)
    seen = _measured(truth, _lens(1, 1, 1), _COUNTS, random)
    point = np.pad([[[1.0]]], [(4, 4), (10, 10), (10, 10)])
    hazy = gaussian_filter(point, 1) + 3 * gaussian_filter(point, (2, 4, 4))
    return seen._replace(operator=seen.operator | {"psf": hazy})


@_case
def spectrum(photograph: Array, random: Random) -> Example:
    truth = gaussian_filter(300 * _points((600,), 8, 1, random), 3)
    return _measured(truth, _lens(5), gaussian(0.2), random)


@_case
def counted_lines(photograph: Array, random: Random) -> Example:
    return _measured(5000 * _points((400,), 5, 1, random), _lens(1.5), _COUNTS, random)


@_case
def counted_decay(photograph: Array, random: Random) -> Example:
    time = np.arange(800) - 60.0
    truth = 1e4 * np.exp(-time.clip(0) / random.uniform(40, 120)) * (time >= 0)
    return _measured(truth, _lens(4), _COUNTS, random)


@_case
def wavelet_with_no_mean(photograph: Array, random: Random) -> Example:
    lag = np.arange(-20, 21) / 3
    ricker = _lens(1) | {"psf": (1 - lag**2) * np.exp(-(lag**2) / 2), "normalize": False}
    truth = _points((500,), 12, 0.5, random) * random.choice([-1, 1], 500)
    return _measured(truth, ricker, gaussian(0.02), random)
