"""A stated PSF that is wrong is fitted, or its doubt reaches the std."""

import numpy as np
import pytest
from scipy import ndimage

from models.physics.convolution.diffraction import Objective, microscope_psf
from models.physics.convolution.reshaping import widened_psf
from models.pipeline.tiles import grid
from tests.direct import blur, invert
from tests.science.blurs import photographed, round_psf, specimen, spread, widening_psfs
from tests.science.dense import assert_close
from tests.science.scenes import held, rmse

SCENE = specimen((120, 120), np.random.default_rng(41))[0]


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_a_widened_psf_is_the_wider_closed_form(factor):
    found = widened_psf(round_psf("gaussian", 5, 31), np.full(2, factor))
    assert_close(found, round_psf("gaussian", 5 * factor, 31), 0.01)


@pytest.mark.parametrize(
    ("kind", "width", "factor"),
    [("gaussian", 4, 1.4), ("airy", 3.5, 1.4), ("defocus", 6, 1.3), ("defocus", 7, 0.75)],
)
def test_a_width_that_the_data_fix(kind, width, factor, random):
    psf = round_psf(kind, width)
    counts, truth = photographed(SCENE, psf, random, 3000)
    right, result = (invert(counts, blur(one)) for one in (psf, round_psf(kind, width * factor)))
    assert not right.calibration
    assert "psf" not in right
    assert result.calibration["psf_width_x"].estimate == pytest.approx(1 / factor, rel=0.1)
    assert rmse(result["mean"], truth) < 1.35 * rmse(right["mean"], truth)
    assert held(result, truth) > 0.8
    assert result["psf"].max() == pytest.approx(psf.max(), rel=0.25)


def test_a_gaussian_that_is_too_narrow_is_left_open(random):
    counts, truth = photographed(SCENE, round_psf("gaussian", 4.5), random)
    narrow = round_psf("gaussian", 3.1)
    exact, result = invert(counts, blur(narrow, psf_width_error=0)), invert(counts, blur(narrow))
    assert (set(result.warnings) - set(exact.warnings), result.fit) == (
        {"psf_width_uncertain"},
        "good",
    )
    np.testing.assert_array_equal(result["mean"], exact["mean"])
    assert held(result, truth) > max(0.8, held(exact, truth))
    asked = invert(counts, blur(narrow), calibrate=["psf_width"])
    assert asked.calibration["psf_width_y"].estimate == pytest.approx(4.5 / 3.1, rel=0.12)


@pytest.mark.parametrize(("axes", "name"), [((0,), "y"), ((0, 1), "yx")])
def test_a_mirrored_psf(axes, name, random):
    psf = 0.6 * round_psf("gaussian", 2.5) + 0.4 * np.roll(round_psf("gaussian", 4), (3, 2), (0, 1))
    counts, _ = photographed(SCENE, psf, random, 1e4)
    right, result = invert(counts, blur(psf)), invert(counts, blur(np.flip(psf, axes)))
    assert not right.calibration
    assert result.calibration[f"psf_flipped_{name}"].estimate == 1
    assert_close(result["mean"], right["mean"], 0.01)


def test_each_slice_of_a_short_stack_keeps_its_own_width(random):
    frames = [photographed(SCENE, round_psf("defocus", w), random, 3000)[0] for w in (8, 6)]
    result = invert(np.array(frames), blur(round_psf("defocus", 8)))
    assert result.per_slice["psf_width_x"] == pytest.approx([1, 0.75], abs=0.05)
    assert "psf" not in result


@pytest.mark.slow
def test_a_tiled_slice_that_needed_no_fit_has_the_stated_width(random, monkeypatch):
    monkeypatch.setattr(grid, "_BEST_PIXELS", {2: 64**2, 3: 1})
    scene = np.tile(SCENE, (1, 3))
    frames = [photographed(scene, round_psf("defocus", w), random, 3000)[0] for w in (8, 6)]
    result = invert(np.array(frames), blur(round_psf("defocus", 8)))
    assert result.summary["tiles"] > 1
    assert result.per_slice["psf_width_x"] == pytest.approx([1, 0.75], abs=0.05)


def test_data_that_were_freed_of_their_haze_are_named(random):
    core = round_psf("gaussian", 3, 41)
    spots = 2e5 * (random.random((130, 130)) < 0.002)
    counts, truth = photographed(ndimage.maximum_filter(spots, 3) / 9, core, random, 1)
    result = invert(counts, blur(0.2 * core + 0.8 * round_psf("gaussian", 16, 41)))
    assert result.calibration["psf_haze_removed"].estimate > 0.9
    assert ("already_processed" in result.warnings, result.fit != "good") == (True, True)
    assert result["mean"].sum() == pytest.approx(truth.sum(), rel=0.1)


def widefield(waves=0.0):
    whole = microscope_psf(Objective(1.2, 1.33, 1.33, 0, waves), 0.52, None, (0.3, 0.1, 0.1), "")
    pairs = zip(whole.shape, (7, 12, 12), strict=True)
    part = whole[tuple(slice(n // 2 - reach, n // 2 + reach + 1) for n, reach in pairs)]
    return part / part.sum()


@pytest.mark.slow
def test_a_stack_whose_psf_is_too_wide(random):
    counts, truth = photographed(specimen((30, 72, 72), random)[0], widefield(), random, 2e4)
    wide = widened_psf(widefield(), np.full(3, 1.4))
    right, unasked = invert(counts, blur(widefield())), invert(counts, blur(wide))
    assert not right.calibration
    assert {"psf_width_uncertain", "calibrated"} & set(unasked.warnings)
    assert held(unasked, truth) > 0.8
    result = invert(counts, blur(wide), calibrate=["psf_width"])
    assert result.calibration["psf_width_z"].estimate == pytest.approx(1 / 1.4, rel=0.2)
    assert rmse(result["mean"], truth) < 1.35 * rmse(right["mean"], truth)


@pytest.mark.slow
def test_spherical_aberration(random):
    counts, truth = photographed(specimen((30, 72, 72), random)[0], widefield(0.12), random, 2e4)
    right, result = invert(counts, blur(widefield(0.12))), invert(counts, blur(widefield()))
    assert result.calibration["spherical_aberration"].estimate == pytest.approx(0.12, abs=0.04)
    assert rmse(result["mean"], truth) < 1.35 * rmse(right["mean"], truth)


def test_a_width_that_grows_outward_is_found_when_asked(random):
    psfs, positions = widening_psfs(len(SCENE), 5)
    data = random.normal(spread(SCENE, psfs, positions), 0.003)
    known = invert(data, blur(psfs, "zero", psf_positions=positions))
    result = invert(data, blur(psfs[2, 2], "zero"), calibrate=["psf_varies"])
    assert result.calibration["psf_width_rise"].estimate == pytest.approx(np.log(2), abs=0.2)
    assert rmse(result["mean"], SCENE) < 1.35 * rmse(known["mean"], SCENE)


def test_a_caustic_that_fits_badly_is_not_taken_for_haze(random):
    caustic = ndimage.gaussian_filter(1.0 * (random.random((61, 61)) < 0.06), 0.7)
    counts, _ = photographed(np.pad(SCENE[::2, ::2], 50), caustic / caustic.sum(), random, 1e5)
    result = invert(counts * np.linspace(1, 1.3, counts.shape[1]), blur(caustic, background=0))
    assert result.fit != "good"
    assert "psf_haze_removed" not in result.calibration
