"""Measurements by instruments that are not as stated, made without the product's operators."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

from models.common.shapes import Values
from models.synthetic.examples import dead_leaves
from tests.science.flawed_scans import Disc, line_integrals, picture_of, random_discs, scanner

Random = np.random.Generator
Request = dict[str, Any]


class Twins(NamedTuple):
    """A flawed request, and a clean one with the same noise."""

    flawed: Request
    clean: Request
    truth: Values
    values: dict[str, float | Values]
    """The true values of the parameters that a calibration reports."""

    def error(self, mean: Values) -> float:
        """A spectrum of lifetimes is judged by its running sum, as its peaks are not resolved."""
        off = np.abs(mean) - self.truth
        return float(np.linalg.norm(off.cumsum() if off.ndim == 1 else off))

    def coverage(self, result: dict[str, Values]) -> float:
        return float(np.mean(np.abs(np.abs(result["mean"]) - self.truth) <= 1.645 * result["std"]))


CORRECTED: dict[str, Callable[[Random], Twins]] = {}
NAMED: dict[str, Callable[[Random], Twins]] = {}
"""By the code of the warning that names each."""
_VIEWS, _CELLS = np.arange(0, 180, 2.5), 64


def most_error(name: str) -> float:
    """Over the twin's. A part of each line's own shift or phase cannot be told from the scene."""
    return {"beam_hardening": 1.7, "line_jitter": 2.5, "ghosting_lines": 2.5}.get(name, 1.35)


def _corrected(make: Callable[[Random], Twins]) -> Callable[[Random], Twins]:
    CORRECTED[make.__name__] = make
    return make


def _twins(flawed: Values, clean: Values, operator: Request, truth: Values, **values: Any) -> Twins:
    requests = ({"measurement": data, "operator": operator} for data in (flawed, clean))
    return Twins(next(requests), next(requests), truth, values)


def _either_sign(random: Random, low: float, high: float) -> float:
    return float(random.choice([-1, 1]) * random.uniform(low, high))


def round_body(random: Random) -> list[Disc]:
    return random_discs(27, random)


def two_bodies(random: Random) -> list[Disc]:
    x, y = 14 * np.sin(random.uniform(0, 7) + np.array([0, np.pi / 2]))
    return [
        (u + side * x, v + side * y, radius, attenuation)
        for side in (-1, 1)
        for u, v, radius, attenuation in random_discs(16, random, 3)
    ]


def _scan(
    random: Random,
    flaw: Callable[[Values], Values],
    shifts: Values,
    body: Callable[[Random], list[Disc]] = two_bodies,
    **values: Any,
) -> Twins:
    discs, noise = body(random), random.normal(0, 0.02, (len(_VIEWS), _CELLS))
    views = zip(
        _VIEWS[:, None], (_CELLS - 1) / 2 + np.broadcast_to(shifts, _VIEWS.shape), strict=True
    )
    moved = np.vstack([line_integrals(discs, angle, _CELLS, center) for angle, center in views])
    clean, truth = line_integrals(discs, _VIEWS, _CELLS), picture_of(discs, _CELLS)
    return _twins(flaw(moved) + noise, clean + noise, scanner(_VIEWS), truth, **values)


def _of_the_views_alone(shifts: Values) -> Values:
    """Without what a displaced axis or a displaced sample would give."""
    modes = np.stack([np.ones(len(_VIEWS)), np.cos(np.radians(_VIEWS)), np.sin(np.radians(_VIEWS))])
    return np.asarray(shifts - np.linalg.lstsq(modes.T, shifts)[0] @ modes)


@_corrected
def axis_offset(random: Random) -> Twins:
    offset = _either_sign(random, 0.5, 3)
    return _scan(random, np.copy, np.array(offset), axis_offset=offset)


@_corrected
def view_jitter(random: Random) -> Twins:
    shifts = _of_the_views_alone(random.normal(0, random.uniform(0.5, 1), len(_VIEWS)))
    return _scan(random, np.copy, shifts, view_shifts=shifts)


@_corrected
def slow_drift(random: Random) -> Twins:
    shifts = _of_the_views_alone(random.normal(0, 0.4, len(_VIEWS)).cumsum())
    return _scan(random, np.copy, shifts, view_shifts=shifts)


@_corrected
def beam_hardening(random: Random, body: Callable[[Random], list[Disc]] = two_bodies) -> Twins:
    soft = random.uniform(0.35, 0.55)

    def hardened(ideal: Values) -> Values:
        seen = -np.log(soft * np.exp(-1.6 * ideal) + (1 - soft) * np.exp(-0.5 * ideal))
        return np.asarray(seen * ideal.sum() / seen.sum())

    return _scan(random, hardened, np.zeros(()), body)


@_corrected
def phase_fringes(random: Random) -> Twins:
    area = random.uniform(0.6, 1.2)

    def propagated(ideal: Values) -> Values:
        return np.asarray(-np.log(ndimage.convolve1d(np.exp(-ideal), [-area, 1 + 2 * area, -area])))

    def faint_bodies(random: Random) -> list[Disc]:
        """Behind denser ones, this model of the fringes would give negative light."""
        return [(x, y, radius, attenuation / 2) for x, y, radius, attenuation in two_bodies(random)]

    return _scan(random, propagated, np.zeros(()), faint_bodies)


def _anatomy(random: Random, size: int = 48) -> Values:
    y, x = np.indices((size, size)) / size
    body = size / 2 * picture_of(random_discs(0.42 * size, random), size).clip(0)
    return np.asarray(body * np.exp(1j * (random.uniform(-2, 2) * x + y**2)))


def _complex_noise(random: Random, shape: tuple[int, ...]) -> Values:
    return np.asarray(random.normal(0, 0.03, (*shape, 2)) @ [1, 1j])


def _fourier_sum(scene: Values, places: Values) -> Values:
    pixels = np.arange(len(scene)) - len(scene) // 2
    down, right = (np.exp(-2j * np.pi * places[..., axis, None] * pixels) for axis in (0, 1))
    return np.asarray(
        np.einsum("...y,yx,...x->...", down, scene, right, optimize=True) / len(scene)
    )


@_corrected
def epi_ghost(random: Random) -> Twins:
    scene, noise = _anatomy(random), _complex_noise(random, (48, 48))
    phase, delay = _either_sign(random, 0.15, 0.35), _either_sign(random, 0.1, 0.35)
    grid = np.stack(np.meshgrid(*[(np.arange(48) - 24) / 48] * 2, indexing="ij"), -1)
    halves = 0.5 * (-1.0) ** np.arange(48)[:, None]
    late = _fourier_sum(scene, grid - halves[..., None] * [0, delay / 48])
    flawed, clean = late * np.exp(1j * phase * halves) + noise, _fourier_sum(scene, grid) + noise
    operator = {"kind": "fourier"}
    return _twins(flawed, clean, operator, abs(scene), ghost_phase=phase, ghost_delay=delay)


def _spokes(step_deg: float) -> tuple[Values, Values]:
    """The places, and the step from one sample to the next."""
    angles = np.radians(step_deg) * np.arange(50)
    steps = np.stack([np.sin(angles), np.cos(angles)], -1)[:, None] / 97
    return steps * (np.arange(96) - 48)[:, None], steps


def _radial(places: Values) -> Request:
    return {"kind": "fourier", "trajectory": places, "size": 48}


@_corrected
def gradient_delay(random: Random) -> Twins:
    scene, (places, steps) = _anatomy(random), _spokes(111.246118)
    noise, delays = _complex_noise(random, places.shape[:2]), random.uniform(-1, 1, 2)
    flawed, clean = (_fourier_sum(scene, at) + noise for at in (places + steps * delays, places))
    values = {"gradient_delay_y": delays[0], "gradient_delay_x": delays[1], "gradient_delay_yx": 0}
    return _twins(flawed, clean, _radial(places), abs(scene), **values)


def density_weighted(random: Random) -> Twins:
    scene, (places, _) = _anatomy(random), _spokes(180 / 50)
    clean = _fourier_sum(scene, places) + _complex_noise(random, places.shape[:2])
    return _twins(clean * np.hypot(*places.T).T, clean, _radial(places), abs(scene))


def other_spoke_angle(random: Random) -> Twins:
    scene, (places, _) = _anatomy(random), _spokes(137.507764)
    data = _fourier_sum(scene, places) + _complex_noise(random, places.shape[:2])
    twins = _twins(data, data, _radial(places), abs(scene))
    return twins._replace(flawed=twins.flawed | {"operator": _radial(_spokes(111.246118)[0])})


def _shells(random: Random, tilt_deg: float) -> tuple[Values, Values, Values]:
    """Gaussian shells on one axis: the projection as it leans, upright, and the section."""
    down, right = np.indices((71, 71)) - 35.0
    centres, radii = random.uniform(-12, 12, 3), random.uniform(8, 18, 3)

    def density(y: Values, r: Values) -> Values:
        shells = ((np.hypot(y - y0, r) - size) / 2 for y0, size in zip(centres, radii, strict=True))
        return np.asarray(sum(np.exp(-(shell**2)) for shell in shells))

    def projection(angle: float) -> Values:
        turned = (right + 1j * down) * np.exp(-1j * np.radians(angle))
        depths = np.arange(-30.0, 31)[:, None, None]
        return np.asarray(density(turned.imag, np.hypot(turned.real, depths)).sum(0))

    noise = random.normal(0, 0.4, down.shape)
    return projection(tilt_deg) + noise, projection(0) + noise, density(down, np.abs(right))


@_corrected
def abel_tilted(random: Random) -> Twins:
    tilt = _either_sign(random, 2, 6)
    flawed, clean, truth = _shells(random, tilt)
    return _twins(flawed, clean, {"kind": "abel"}, truth, axis_tilt=tilt)


def abel_half_picture(random: Random) -> Twins:
    _, clean, truth = (one[:, :36] for one in _shells(random, 0))
    twins = _twins(clean, clean, {"kind": "abel"}, truth)
    return twins._replace(clean=twins.clean | {"operator": {"kind": "abel", "center": 35}})


NAMED |= {
    "density_weighted": density_weighted,
    "other_spoke_angle": other_spoke_angle,
    "axis_off": abel_half_picture,
}


def _two_lifetimes(random: Random, lifetimes: Values, short: float, long: float) -> Values:
    centres = np.array([short, long]) * random.uniform(0.85, 1.15, 2)
    bells = np.exp(-(np.log(lifetimes / centres[:, None]) ** 2) / 0.1)
    return np.asarray(random.uniform(0.5, 1, 2) @ (bells / bells.sum(1, keepdims=True)))


@_corrected
def decay_wraps(random: Random) -> Twins:
    times, lifetimes = np.arange(200) * 0.05, np.geomspace(0.1, 20, 40)
    truth = 4000 * _two_lifetimes(random, lifetimes, 0.6, 3.5)
    pulse = np.exp(-(((times - 1.5) / 0.15) ** 2))
    decay = np.exp(-np.arange(2000)[:, None] * 0.05 / lifetimes) @ truth
    periods = np.convolve(decay, pulse / pulse.sum())[:2000].reshape(10, 200)
    clean = random.poisson(periods[0])
    operator = {"kind": "decay", "times": times, "lifetimes": lifetimes, "response": pulse}
    flawed = clean + random.poisson(periods[1:].sum(0))
    return _twins(flawed, clean, operator, truth, earlier_pulses=1.0)


@_corrected
def echo_train(random: Random) -> Twins:
    times, lifetimes = 8.0 * np.arange(1, 41), np.geomspace(10, 500, 30)
    truth = 500 * _two_lifetimes(random, lifetimes, 30, 110)
    curve, noise = np.exp(-times[:, None] / lifetimes) @ truth, 60 * _complex_noise(random, (40,))
    loss = random.uniform(0.08, 0.16) * (-random.uniform(0.35, 0.6)) ** np.arange(40)
    operator = {"kind": "decay", "times": times, "lifetimes": lifetimes}
    return _twins(abs(curve * (1 - loss) + noise), curve + noise.real, operator, truth)


def _bell(widths: tuple[float, ...]) -> Values:
    point = np.pad(np.ones([1] * len(widths)), [(round(3 * width),) * 2 for width in widths])
    return np.asarray(ndimage.gaussian_filter(point, widths, truncate=3))


@_corrected
def bidirectional_lines(random: Random, size: int = 64) -> Twins:
    scene, psf = 0.1 + dead_leaves(size + 24, random), _bell((1.3, 1.3))
    offset, sharp = _either_sign(random, 1.2, 3), signal.fftconvolve(scene, psf, "same")
    even, odd = (ndimage.shift(sharp, (0, side * offset / 2), order=5) for side in (-1, 1))
    mixed = np.where(np.arange(size + 24)[:, None] % 2, odd, even)
    inner, noise = np.s_[12:-12, 12:-12], random.normal(0, 0.01, (size, size))
    operator = {"kind": "convolution", "psf": psf}
    return _twins(
        mixed[inner] + noise, sharp[inner] + noise, operator, scene[inner], line_offset=offset
    )


@_corrected
def lamp_flicker(random: Random) -> Twins:
    field = ndimage.gaussian_filter(random.normal(size=(22, 32, 32)), 2.5, mode="wrap")
    scene, psf = 0.3 + (field > 0.3 * field.std()), _bell((1.6, 1, 1))
    sharp, gains = ndimage.convolve(scene, psf, mode="wrap"), random.normal(1, 0.04, (22, 1, 1))
    noise = random.normal(0, 0.02, scene.shape)
    operator = {"kind": "convolution", "psf": psf, "boundary": "periodic"}
    return _twins(sharp * gains / gains.mean() + noise, sharp + noise, operator, scene)


def _camera(random: Random, flaw: Callable[[Values], Values]) -> Twins:
    scene, psf = 0.1 + dead_leaves(88, random), _bell((1.3, 1.3))
    sharp, inner = signal.fftconvolve(scene, psf, "same"), np.s_[12:-12, 12:-12]
    noise, operator = random.normal(0, 0.01, (64, 64)), {"kind": "convolution", "psf": psf}
    return _twins(flaw(sharp)[inner] + noise, sharp[inner] + noise, operator, scene[inner])


@_corrected
def line_jitter(random: Random) -> Twins:
    def jittered(sharp: Values) -> Values:
        return np.array([ndimage.shift(row, random.normal(0, 0.6), order=5) for row in sharp])

    return _camera(random, jittered)


@_corrected
def drifting_phase(random: Random) -> Twins:
    scene, (places, _) = _anatomy(random), _spokes(111.246118)
    clean, noise = _fourier_sum(scene, places), _complex_noise(random, places.shape[:2])
    phases = random.normal(0, 0.04, 50).cumsum()
    phases -= phases.mean()
    flawed = clean * np.exp(1j * phases[:, None]) + noise
    return _twins(flawed, clean + noise, _radial(places), abs(scene), readout_phases=phases)


@_corrected
def ghosting_lines(random: Random) -> Twins:
    scene, noise = _anatomy(random), _complex_noise(random, (48, 48))
    grid = np.stack(np.meshgrid(*[(np.arange(48) - 24) / 48] * 2, indexing="ij"), -1)
    clean, phases = _fourier_sum(scene, grid), random.normal(0, 0.2, (48, 1))
    return _twins(
        clean * np.exp(1j * phases) + noise, clean + noise, {"kind": "fourier"}, abs(scene)
    )
