"""Bad samples are found and left out, and the noise's kind is read from the data."""

import json

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from models.common.errors import InputError
from models.pipeline.problems import read_problem
from tests.direct import blur, gaussian, inversion_plan, invert
from tests.science.flawed_pictures import bell, blurred, leaves, patches, peaks, points
from tests.science.scenes import rmse
from tests.science.twins import assert_as_clean

PSF, LINE = bell(1.3), bell(1.6, 1)
SCENE = 2000 * patches((56, 72), np.random.default_rng(3))
LIGHT = blurred(SCENE, PSF)
FRAME = np.random.default_rng(4).normal(LIGHT, 25).round()


@pytest.fixture(scope="module")
def clean():
    return invert(FRAME, blur(PSF))


def term_of(data, operator, **fields):
    return read_problem(inversion_plan(measurement=data, operator=operator, **fields), 0).terms[0]


def with_hot_pixels():
    frame, bad = FRAME.copy(), np.zeros(FRAME.shape, bool)
    frame[[5, 20, 20, 41, 55], [60, 30, 31, 8, 44]] = 16000, 9000, 12000, 3500, 16000
    frame[33] = 0
    return frame.astype("u2"), bad | (frame != FRAME)


def test_a_clean_frame_loses_nothing(clean):
    assert not clean.warnings
    assert not clean["excluded"].any()
    assert clean.summary["noise"] == "gaussian"


def test_hot_pixels_and_a_dead_row(clean):
    frame, bad = with_hot_pixels()
    result = invert(frame, blur(PSF))
    assert_as_clean(result, clean, SCENE, {"outliers", "dead_lines"})
    np.testing.assert_array_equal(result["excluded"], bad)


def test_a_given_noise_is_obeyed_and_bad_samples_are_only_named():
    frame, bad = with_hot_pixels()
    term = term_of(frame, blur(PSF), noise=gaussian(25))
    (notice,) = term.notices
    assert notice.code == "bad_samples"
    np.testing.assert_array_equal(term.data, frame)
    mended = term_of(frame, blur(PSF), noise=gaussian(25) | json.loads(notice.remedy)["noise"])
    np.testing.assert_array_equal(mended.excluded, bad)
    assert not term_of(frame, blur(PSF), noise={"kind": "auto", "outliers": False}).notices


def test_a_spike_in_a_spectrum(random):
    truth = 90 * peaks(330, random)
    counts = random.normal(blurred(truth, LINE), 0.8)
    spiked = counts + 400 * np.isin(np.arange(330), (17, 201, 202))
    result = invert(spiked, blur(LINE))
    assert_as_clean(result, invert(counts, blur(LINE)), truth, "outliers")
    assert np.flatnonzero(result["excluded"]).tolist() == [17, 201, 202]


@pytest.mark.parametrize("shape", [(400,), (60, 50), (14, 30, 34)], ids=str)
@pytest.mark.parametrize("width", [0.7, 1.4])
def test_a_point_source_is_no_outlier(shape, width, random):
    psf = bell(width, len(shape))
    light = blurred(points(shape, random, 6), psf)
    light *= 30000 / light.max()
    for data in (random.poisson(light + 4), random.normal(light, 3)):
        assert term_of(data, blur(psf)).excluded is None


def test_a_corner_of_zeros_is_not_measured(clean):
    row, column = np.indices(FRAME.shape)
    corner = row + column < 24
    result = invert(FRAME * ~corner, blur(PSF))
    assert_as_clean(result, clean, SCENE, "zero_border", abs(row + column - 29) < 4)
    np.testing.assert_array_equal(result["excluded"], corner)


def test_true_zeros_of_counting_stay_measured(random):
    term = term_of(random.poisson(blurred((SCENE - 1200).clip(0) / 40, PSF)), blur(PSF))
    assert term.excluded is None
    assert term.noise.detector == (1, 0, 0)


def test_a_clipped_spot_gives_no_rings(clean):
    spot = np.zeros(SCENE.shape)
    spot[25, 40] = 2e5
    frame = (FRAME + blurred(spot, PSF)).clip(0, 4095).round().astype("u2")
    result, distance = invert(frame, blur(PSF)), ndimage.distance_transform_edt(spot == 0)
    assert_as_clean(result, clean, SCENE, "saturated", abs(distance - 10) < 3)
    np.testing.assert_array_equal(result["excluded"], frame == 4095)


def test_a_clipped_sample_says_at_least_that_much(random):
    truth = np.repeat([100.0, 900, 200], 30)
    noise = gaussian(10) | {"saturation": 500}
    data = random.normal(truth, 10).clip(None, 500)
    result = invert(data, {"kind": "identity"}, noise=noise, prior={"kind": "tv"})
    assert result["mean"][32:58].min() > 490
    assert result["std"][45] > 2 * result["std"][15]


def test_counts_that_wrapped_below_zero():
    signed = FRAME - 420
    result = invert(signed.astype("i2").astype("u2"), blur(PSF))
    assert_as_clean(result, invert(signed, blur(PSF)), SCENE - 420, "wrapped_counts")


def test_a_cameras_gain_is_found(random):
    light = np.tile(LIGHT, (2, 2))
    frame = random.normal(4 * random.poisson(light / 4) + 300, 1).round()
    noise = term_of(frame, blur(PSF)).noise
    assert noise.kind == "poisson"
    assert np.median(noise.stds**2 / (4 * light)) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_counted_decay_does_not_oscillate(random):
    times = np.arange(600)
    truth = 2e4 * np.exp(-(times - 40) / 70) * (times >= 40)
    counts = random.poisson(blurred(truth, bell(4, 1)))
    result = invert(counts, blur(bell(4, 1)))
    assert result.summary["noise"] == "poisson"
    assert np.abs(result["mean"] / truth.clip(1) - 1)[70:300].max() < 0.15


@pytest.mark.parametrize("weights", [(1, 1), (1, 2, 1)], ids=str)
def test_noise_that_was_resampled(weights, clean, random):
    spread = np.outer(weights, weights) / np.dot(weights, weights)
    frame = LIGHT + ndimage.convolve(random.normal(0, 12, LIGHT.shape), spread, mode="wrap")
    result = invert(frame, blur(PSF))
    assert_as_clean(result, clean, SCENE, "correlated_noise")
    assert result.summary["noise_std"] == pytest.approx(12, rel=0.15)


def test_correlated_noise_with_no_blur(random):
    noise = ndimage.uniform_filter(random.normal(0, 0.2, (128, 128)), 2)
    found = term_of(leaves((128, 128), random) + noise, {"kind": "identity"}).noise
    assert found.kind == "correlated gaussian"
    assert found.stds / found.white_factor == pytest.approx(0.1, rel=0.2)


def test_a_given_correlation_gives_the_dense_posterior(random):
    lags = np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    covariance = 0.25 * np.select([lags == 0, lags == 1], [1, 0.4])
    data, noise = random.normal(size=30), gaussian(0.5) | {"correlation": [0.4, 1, 0.4]}
    prior = {"kind": "gaussian", "mean": 0.0, "std": 1.0}
    result = invert(data, {"kind": "identity"}, noise=noise, prior=prior)
    gain = np.linalg.inv(np.eye(30) + covariance)
    assert rmse(result["mean"], gain @ data) < 1e-4
    assert rmse(result["std"], np.sqrt(1 - gain.diagonal())) < 1e-4
    with pytest.raises(InputError, match="symmetric"):
        invert(data, {"kind": "identity"}, noise=noise | {"correlation": [1, 0.4, 0.1]})


def test_hubbles_noise_is_the_catalogues(shared_data):
    folder = shared_data / "astronomy"
    variances = fits.getdata(folder / "AEGIS_F814w_catalog.fits")["NOISE_VARIANCE"]
    for index in range(3):
        frame, psf = (
            fits.getdata(folder / f"AEGIS_F814w_{name}_01.fits", index).astype(float)
            for name in ("images", "PSF_images")
        )
        noise = term_of(frame, blur(psf)).noise
        std = np.median(noise.stds) / noise.white_factor
        assert std == pytest.approx(np.sqrt(variances[index]), rel=0.25)


@pytest.mark.parametrize("shape", [(500,), (70, 64)], ids=str)
def test_hot_pixels_with_no_blur(shape, random):
    truth = 1000 * ndimage.gaussian_filter(patches(shape, random), 1)
    frame, bad = random.normal(truth, 15), np.zeros(shape, bool)
    bad.flat[13 :: truth.size // 9] = True
    hot = frame + bad * random.uniform(1500, 2500, shape)
    np.testing.assert_array_equal(term_of(hot, {"kind": "identity"}).excluded, bad)


@pytest.mark.parametrize("width", [0.55, 0.8])
@pytest.mark.parametrize("shape", [(500,), (70, 64)], ids=str)
def test_sharp_stars_on_a_nebula_are_no_hot_pixels(shape, width, random):
    stars = blurred(points(shape, random), bell(width, len(shape)))
    light = 1000 * ndimage.gaussian_filter(patches(shape, random), 1) + 2e4 * stars
    assert term_of(random.normal(light, 15), {"kind": "identity"}).excluded is None


def test_crowded_salt_and_pepper(random):
    bad = random.random(FRAME.shape) < 0.06
    frame = np.where(bad, random.choice([0, 4095], FRAME.shape), FRAME)
    np.testing.assert_array_equal(term_of(frame.astype("u2"), blur(PSF)).excluded, bad)


def test_a_counted_sky_is_found_under_two_bright_stars(random):
    sky = np.full((90, 80), 6.0)
    sky[[25, 60], [30, 55]] = 2e6, 5e5
    assert term_of(random.poisson(blurred(sky, PSF)), blur(PSF)).noise.detector == (1, 0, 0)
