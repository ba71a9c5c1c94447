"""Two flaws at once come out as well as one, and what only looks like a flaw is left alone."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.stats import multivariate_normal

from models.noise.local_scenes import BlurredScene
from models.noise.windows import LOG_ODDS_PER_SAMPLE, Windows, window_offsets
from models.pipeline.problems import read_problem
from tests.direct import blur, gaussian, inversion_plan, invert
from tests.science.flawed_pictures import bell, blurred, leaves, patches, points
from tests.science.flawed_scans import line_integrals, picture_of, random_discs, scanner
from tests.science.scenes import rmse
from tests.science.twins import assert_as_clean

SHAPE, PSF, IDENTITY = (72, 80), bell(1.4), {"kind": "identity"}
ANGLES, CELLS, BEAM = np.arange(0, 180, 2.25), 72, 3e4
TIMES = np.arange(400) / 10
SEED = 61
HIDE_EACH_OTHER = pytest.mark.xfail(
    reason="resampled hot pixels that touch, over more than 3 x 3 samples, hide each other",
    raises=AssertionError,
    strict=True,
)
TOO_FEW_COUNTS = pytest.mark.xfail(
    reason="half a dark count a channel is too little to show where one curve's range ends",
    raises=AssertionError,
    strict=True,
)


@pytest.fixture
def random():
    return np.random.default_rng(SEED)


def notices_of(data, operator, **fields):
    plan = inversion_plan(measurement=data, operator=operator, **fields)
    return {notice.code for notice in (*plan.notices, *read_problem(plan, 0).terms[0].notices)}


def scattered(shape, count, low, high, random):
    marks = np.zeros(shape)
    marks.flat[random.choice(marks.size, count, replace=False)] = random.uniform(low, high, count)
    return marks


def ripple(shape, amplitude, frequency=(0.071, -0.183)):
    return amplitude * np.cos(2 * np.pi * np.tensordot(frequency, np.indices(shape), 1) + 1)


def resampled(frame):
    """Moved by 0.4 and 0.5 of a pixel, bilinearly."""
    return ndimage.convolve(frame, np.outer([0.6, 0.4], [0.5, 0.5]), mode="wrap")


def k_space_of(scene):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(scene), norm="ortho"))


def test_a_windows_evidence_is_the_ratio_of_dense_gaussians(random):
    class OneModel(BlurredScene):
        def covariances(self, offsets):
            return super().covariances(offsets)[[5]]

    scene, data = OneModel(PSF, None), random.normal(0, 0.5, (7, 7))
    data[3, 3], data[[0, 2], [1, 4]] = 4, np.nan
    offsets, known = window_offsets((7, 7)), np.isfinite(data)
    trend = np.linalg.qr(np.c_[np.ones(49), offsets, offsets**2]).Q
    covariance = scene.covariances(offsets)[0] + 1e6 * trend @ trend.T
    values = (data - np.nanmean(data)).ravel()

    def density(used):
        return multivariate_normal(cov=covariance[np.ix_(used, used)]).logpdf(values[used])

    others = known.ravel() & (np.arange(49) != 24)
    of_flaw = -np.log(np.sqrt(2 * np.pi) * values[24]) - LOG_ODDS_PER_SAMPLE
    found = Windows(data, np.ones((7, 7)), scene).judge(
        np.array([[3, 3]]), ~known, np.zeros((7, 7), bool), alone=True
    )
    expected = density(others) + of_flaw - density(known.ravel())
    assert found.evidence == pytest.approx([expected], abs=1e-4)


def test_hot_pixels_that_were_resampled_with_the_noise(random):
    scene = patches(SHAPE, random)
    frame = blurred(scene, PSF) + resampled(random.normal(0, 0.008, SHAPE))
    hot = resampled(scattered(SHAPE, 14, 0.3, 1, random))
    result = invert(frame + hot, blur(PSF))
    assert_as_clean(result, invert(frame, blur(PSF)), scene, "outliers")
    assert result["excluded"][hot > 0].mean() > 0.9


@HIDE_EACH_OTHER
def test_a_chain_of_resampled_hot_pixels_at_the_edge(random):
    hot = np.zeros(SHAPE)
    hot[[1, 3, 4], [30, 32, 33]] = 0.9
    frame = blurred(patches(SHAPE, random), PSF) + resampled(random.normal(hot, 0.008))
    assert invert(frame, blur(PSF))["excluded"][resampled(hot) > 0].all()


def test_hot_pixels_beside_clipped_spots(random):
    scene, spots = 2500 * patches(SHAPE, random), np.zeros(SHAPE)
    spots[[20, 50], [25, 58]] = 3e5
    scene += ndimage.gaussian_filter(spots, 2)
    frame = random.normal(blurred(scene, PSF), 12).round()
    hot = scattered(SHAPE, 20, 800, 4000, random).round()
    hot[20, 31] = hot[44, 58] = 4000
    result = invert(np.minimum(frame + hot, 4095), blur(PSF))
    around = ~ndimage.binary_dilation(frame >= 4095, iterations=2)
    assert_as_clean(result, invert(frame, blur(PSF)), scene, {"outliers", "saturated"}, around)
    assert result["excluded"][hot > 0].all()


def test_hot_pixels_and_a_ripple_in_counts(random):
    scene = 3000 * patches(SHAPE, random)
    frame = random.poisson(blurred(scene, PSF))
    flawed = frame + ripple(SHAPE, 60) + scattered(SHAPE, 12, 600, 3000, random)
    result, clean = invert(flawed, blur(PSF)), invert(frame, blur(PSF))
    assert_as_clean(result, clean, scene, {"outliers", "ripple"})


def test_a_ripple_in_resampled_noise(random):
    scene = patches(SHAPE, random)
    frame = blurred(scene, PSF) + resampled(random.normal(0, 0.02, SHAPE))
    result = invert(frame + ripple(SHAPE, 0.02), blur(PSF))
    assert_as_clean(result, invert(frame, blur(PSF)), scene, "ripple")


@pytest.mark.parametrize("frequency", [(0.071, -0.183), (0.21, 0), (0, 0.5)], ids=str)
def test_a_ripple_with_no_blur(frequency, random):
    scene = blurred(leaves(SHAPE, random), bell(0.6))
    frame, wave = random.normal(scene, 0.03), ripple(SHAPE, 0.04, frequency)
    result = invert(frame + wave, IDENTITY)
    assert_as_clean(result, invert(frame, IDENTITY), scene, "ripple")
    assert not notices_of(frame + wave, IDENTITY, noise={"kind": "auto", "outliers": False})
    assert not notices_of(frame + wave, IDENTITY, noise=gaussian(0.03))


def test_a_pattern_of_the_scene_is_no_ripple(random):
    scene, wave = patches(SHAPE, random), ripple(SHAPE, 0.1)
    for light in (1 + wave, scene + wave * (np.arange(80) < 40)):
        assert "ripple" not in notices_of(random.normal(light, 0.03), IDENTITY)


@pytest.mark.parametrize("frequency", [0.2, 0.1])
def test_a_faint_lattice_is_no_ripple(frequency, random):
    lines = frequency * np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
    light = patches(SHAPE, random) + sum(ripple(SHAPE, 0.03, line) for line in lines)
    assert "ripple" not in notices_of(random.normal(light, 0.03), IDENTITY)


@pytest.mark.parametrize("stated", [1.0, 1.3])
def test_stars_are_kept_in_resampled_noise_and_when_clipped(stated, random):
    light = blurred(points(SHAPE, random, 25), bell(1.0))
    frame = 9000 * light / light.max() + 100 + resampled(random.normal(0, 6, SHAPE))
    assert "outliers" not in notices_of(np.minimum(frame, 4095), blur(bell(stated)))


def test_zingers_among_uneven_gains(random):
    discs = random_discs(33, random)
    sinogram = random.normal(line_integrals(discs, ANGLES, CELLS), 0.012)
    gains = random.normal(0, 0.015, CELLS)
    gains[[17, 30, 49]] += 0.09, -0.08, 0.1
    zingers = scattered(sinogram.shape, 25, 0.5, 1.2, random)
    result, clean = (invert(g, scanner(ANGLES)) for g in (sinogram + gains - zingers, sinogram))
    assert_as_clean(result, clean, picture_of(discs, CELLS), {"outliers", "stripes"})
    assert result["excluded"][zingers > 0].mean() > 0.9


@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize("zingers", [0, 10])
def test_cells_that_hardly_respond(factor, zingers, random):
    discs = random_discs(33 * factor, random)
    counts = random.poisson(BEAM * np.exp(-line_integrals(discs, ANGLES, CELLS * factor)))
    flawed, cells = counts * 1.0, [23 * factor, 51 * factor + 1]
    flawed[:, cells] = 0.6 * BEAM + 0.08 * counts[:, cells]
    flawed += scattered(counts.shape, zingers, 2 * BEAM, 3 * BEAM, random)
    operator = scanner(ANGLES, flat=np.full(CELLS * factor, BEAM), bin=factor)
    truth = picture_of(discs, CELLS * factor).reshape(CELLS, factor, CELLS, factor).mean((1, 3))
    result, codes = invert(flawed, operator), {"dead_lines", *["outliers"] * bool(zingers)}
    assert_as_clean(result, invert(counts, operator), truth, codes)
    assert result["excluded"][:, np.array(cells) // factor].all()


def test_a_wobbling_tube_and_a_wire_have_no_weak_cells(random):
    discs = [(0.4, 0, 30, 0.1), (0.4, 0, 28.5, -0.1), (0.3, 0, 0.8, 0.4), (15, 9, 0.7, 0.5)]
    sinogram = random.normal(line_integrals(discs, ANGLES, CELLS), 0.005)
    assert not notices_of(sinogram, scanner(ANGLES))


@pytest.mark.parametrize("along", [0, 1])
def test_bursts_in_k_space(along, random):
    scene = blurred(patches((64, 64), random), bell(0.7)) * (
        np.hypot(*np.ogrid[-32:32, -32:32]) < 27
    )
    clean = k_space_of(scene) + random.normal(0, 0.01, (64, 64, 2)) @ [1, 1j]
    bursts = np.zeros((64, 64), complex)
    bursts[9, 20:28] = 3 * np.exp((-0.4 + 2j) * np.arange(8))
    bursts[47, 50:54] = 2j * np.exp((-0.7 - 1j) * np.arange(4))
    operator = {"kind": "fourier"}
    result, twin = invert(clean + np.moveaxis(bursts, 1, along), operator), invert(clean, operator)
    assert rmse(np.abs(result["mean"]), scene) < 1.35 * rmse(np.abs(twin["mean"]), scene)
    assert np.mean(np.abs(np.abs(result["mean"]) - scene) < 1.645 * result["std"]) > 0.85
    assert (set(result.warnings), twin.warnings) == ({"outliers"}, {})


def test_the_streaks_of_a_box_are_no_bursts(random):
    scene = np.pad(np.ones((23, 30)), ((20, 21), (15, 19)))
    for echo in ((0, 0), (3, -2), (4, 4)):
        data = np.roll(k_space_of(scene), echo, (0, 1)) + random.normal(0, 0.002, (64, 64))
        assert "outliers" not in notices_of(data, {"kind": "fourier"})


def test_a_flat_cannot_come_from_air_that_is_masked(random):
    integrals = line_integrals(random_discs(30, random), ANGLES, CELLS)
    counts, operator = random.poisson(BEAM * np.exp(-integrals)), scanner(ANGLES, flat="auto")
    assert "air_not_seen" in notices_of(np.where(integrals > 0, counts, np.nan), operator)
    cropped = np.where(np.abs(np.arange(CELLS) - 35.5) < 34, counts, np.nan)
    assert notices_of(cropped, operator) == {"flat_estimated"}


def pulse_at(time):
    return np.exp(-(((TIMES - time) / 0.25) ** 2))


def decay_after(response, random):
    return random.poisson(800 * np.convolve(response, np.exp(-TIMES / 2.5))[:400] + 2)


def test_a_few_empty_channels_and_a_stray_peak(random):
    counts = decay_after(pulse_at(6), random) * (np.arange(400) < 388)
    operator = {"kind": "decay", "times": TIMES, "response": pulse_at(6) + 0.15 * pulse_at(21)}
    result = invert(counts, operator)
    assert "at 21 (sample 210)" in result.warnings["stray_peak"]
    assert "dead_channels" in result.warnings
    light = result["mean"] * result["axis"]
    assert np.exp(np.average(np.log(result["axis"]), weights=light)) == pytest.approx(2.5, rel=0.05)


def test_an_afterpulse_that_the_curve_shows_is_kept(random):
    response = pulse_at(6) + 0.03 * pulse_at(14)
    operator = {"kind": "decay", "times": TIMES, "response": response}
    assert not notices_of(decay_after(response, random), operator) & {"stray_peak", "dead_channels"}


@pytest.mark.parametrize(
    "curves", [pytest.param(np.s_[5:6], marks=TOO_FEW_COUNTS), np.s_[1:]], ids=["one", "all"]
)
def test_the_stopped_flow_series(curves, shared_data):
    folder = shared_data / "signals/stopped_flow"
    table = np.loadtxt(folder / "measurement_split.dat")[1:513]
    response = np.loadtxt(folder / "irf.dat")[:512]
    operator = {"kind": "decay", "times": table[:, 0], "response": response}
    plan = inversion_plan(measurement=table[:, curves].sum(axis=1), operator=operator)
    assert "(sample 320)" in {one.code: one.message for one in plan.notices}["stray_peak"]
    measured = read_problem(plan, 0).terms[0].measured
    assert measured[70:485].all()
    assert not measured[np.r_[:63, 491:512]].any()
