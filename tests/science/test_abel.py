"""The Abel transform, against the closed form for a Gaussian."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from models.common.errors import InputError
from tests.direct import gaussian, invert, simulate
from tests.in_process import inversion_plan
from tests.science.dense import assert_close

ABEL = {"kind": "abel"}
SMOOTH = {"kind": "tikhonov", "order": 2}


def pair(columns, center):
    """A section of a hollow cloud, and its projection."""
    y, x = np.arange(-4, 5)[:, None], np.arange(columns) - center
    clouds = [(a * np.exp(-(x**2 + y**2) / w**2), w) for a, w in ((1, 9), (-0.6, 5))]
    return sum(c for c, _ in clouds), sum(c * w * np.sqrt(np.pi) for c, w in clouds)


@pytest.mark.parametrize(("columns", "center"), [(61, None), (60, None), (70, 27.3), (50, 40)])
def test_both_ways_agree_with_the_closed_form(columns, center):
    section, projection = pair(columns, (columns - 1) / 2 if center is None else center)
    operator = ABEL | {"center": center}
    assert_close(simulate(section, operator)["measurement"], projection, 0.01)
    result = invert(projection, operator, noise=gaussian(1e-3), prior=SMOOTH)
    assert_close(result["mean"], section, 0.025)
    assert result["std"].shape == result["residual"].shape == section.shape


def test_the_network_leaves_no_dark_line_on_the_axis(random):
    y, x = np.mgrid[-24:25, -60:61]
    cloud = np.exp(-(x**2 + y**2) / 64)
    noisy = random.normal(cloud * 8 * np.sqrt(np.pi), 0.3)
    result = invert(noisy, ABEL, noise=gaussian(0.3), prior={"kind": "learned"})
    assert result["mean"][20:29, 60].mean() == pytest.approx(cloud[20:29, 60].mean(), rel=0.12)


def test_the_network_takes_counts_that_span_decades(random):
    section, projection = pair(121, 60)
    counts = random.poisson(3000 * projection + 0.5)
    result = invert(counts, ABEL, noise={"kind": "poisson"}, prior={"kind": "learned"})
    assert np.linalg.norm(result["mean"] / 3000 - section) < 0.05 * np.linalg.norm(section)


def test_a_velocity_map_of_blurred_events_on_a_black_ground(random):
    y, x = np.mgrid[-40:41, -60:61]
    section = np.exp(-(x**2 + y**2) / 150)
    events = random.poisson(40 * section * np.sqrt(150 * np.pi))
    # A camera's response flattens where events overlap, so the noise follows no straight line.
    spots = gaussian_filter(random.standard_normal(events.shape), 0.5) * events**0.2
    picture = np.rint(13 * (events + 2 * spots)).clip(0)
    picture[0, :2] = 12_000, 600
    result = invert(picture, ABEL)
    assert "poisson" in result.summary["noise"]
    assert np.linalg.norm(result["mean"] / 520 - section) < 0.08 * np.linalg.norm(section)


def test_one_profile_is_inverted_as_a_signal():
    section, projection = (one[4] for one in pair(61, 30))
    assert_close(
        invert(projection, ABEL, noise=gaussian(1e-3), prior=SMOOTH)["mean"], section, 0.02
    )


def test_a_region_and_its_mirror_image_are_one_unknown():
    boxes = [[[2, 6], [20, 26]], [[2, 6], [35, 41]]]
    regions = [{"box": boxes[0]}, {"box": boxes[0], "minus": {"box": boxes[1]}}]
    result = invert(pair(61, 30)[1], ABEL, noise=gaussian(0.1), prior=SMOOTH, regions=regions)
    alone, difference = result.regions
    assert alone.estimate == pytest.approx(result["mean"][2:6, 20:26].mean(), rel=1e-4)
    assert difference.std < 1e-3 * alone.std


def test_the_axis_is_found_above_a_background(random):
    noisy = pair(70, 27.3)[1] + 5 + 0.05 * random.standard_normal((9, 70))
    found = inversion_plan(measurement=noisy, operator=ABEL | {"center": "auto"})
    assert found.measurement.instrument.center == pytest.approx(27.3, abs=0.15)
    assert not found.notices
    lost = inversion_plan(measurement=random.random((60, 70)), operator=ABEL | {"center": "auto"})
    assert [notice.code for notice in lost.notices] == ["axis_unsure"]


def test_a_centre_outside_the_picture_is_refused():
    with pytest.raises(InputError, match="outside the 8 columns"):
        inversion_plan(measurement=np.ones((8, 8)), operator=ABEL | {"center": 9})


@pytest.mark.parametrize(("center", "expected"), [(29.5, []), (30, ["axis_unsure"])])
def test_an_axis_beside_the_middle_is_named(center, expected, random):
    noisy = pair(60, center)[1] + 0.05 * random.standard_normal((9, 60))
    plan = inversion_plan(measurement=noisy, operator=ABEL)
    assert [notice.code for notice in plan.notices] == expected
    assert all("column 30.0" in notice.message for notice in plan.notices)
    assert plan.measurement.instrument.center is None
