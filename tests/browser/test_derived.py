"""Ratios, widths, mean lifetimes and series on the page, and a picture with no PSF."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.ndimage import gaussian_filter

from tests.browser.test_regions import table_of

pytestmark = pytest.mark.browser

SHARP = {"operator": {"kind": "identity"}, "noise": {"kind": "gaussian", "std": 0.01}}
SHARP["prior"] = {"kind": "gaussian", "mean": 0.0, "std": 100.0}
TIMES = 0.1 * np.arange(100)


def decays(lifetimes):
    return np.random.default_rng(0).poisson(2000 * np.exp(-TIMES / lifetimes[..., None]))


def card(user, title):
    return user.page.locator("section.card", has=user.page.locator(f"h2:text-is('{title}')"))


def test_a_ratio_and_a_width(user, client):
    ridge = 1 + 9 * np.exp(-(((np.arange(48) - 20) / 3) ** 2) / 2) * np.ones((32, 1))
    user.show(client.invert(ridge, **SHARP))
    expect(user.page.get_by_text(re.compile(r"Peak's width: 7\.\d+ pixels"))).to_be_visible()
    for left, right in ((8.5, 32.5), (38.5, 45.5)):
        user.field("Box").check()
        user.drag("Estimate", (left / 48, 0.2), (right / 48, 0.6))
    user.field("What to take of Region 1").select_option("Mean, over that of Region 2")
    assert table_of(user)["Region 1"]["estimate"] == pytest.approx(ridge[0, 8:33].mean(), rel=1e-3)
    user.field("What to take of Region 1").select_option("Width at half height along x, in pixels")
    assert table_of(user)["Region 1"]["estimate"] == pytest.approx(3 * 2.355, rel=0.01)


def test_a_series_of_decays_gives_its_mean_lifetime_as_a_curve(user, client):
    lifetimes = np.linspace(1, 2, 14)
    user.show(client.invert(decays(lifetimes), operator={"kind": "decay", "times": TIMES}))
    user.page.get_by_role("button", name="Measure the mean lifetime").click()
    found = [row["estimate"] for row in table_of(user).values()]
    assert found == pytest.approx(lifetimes, rel=0.1)
    expect(card(user, "Regions").locator("figure.chart path.band")).to_have_attribute(
        "d", re.compile(r"\d")
    )
    user.check_access()


def test_a_picture_of_decays_shows_its_map(user, client):
    counts = decays(np.repeat([[1.0], [2.0], [1.5], [1.0], [2.0]], 6, axis=1))
    user.show(client.invert(counts, operator={"kind": "decay", "times": TIMES}, across="YX"))
    expect(card(user, "Mean lifetime").locator("canvas").first).to_be_visible()


def test_a_series_with_no_psf_is_dropped_and_run(user, client, tmp_path):
    random = np.random.default_rng(0)
    scene = gaussian_filter(50 + 4e4 * (random.random((64, 64)) < 0.01), 1.5)
    np.save(tmp_path / "frames.npy", random.poisson(np.broadcast_to(scene, (5, 64, 64))))
    user.field("Measurement file").set_input_files(tmp_path / "frames.npy")
    user.field("Nothing: find it").check()
    user.page.get_by_text("Noise and other options").click()
    user.field("Neighbouring slices are").select_option("T")
    job_id = user.invert()
    (job,) = (one for one in client.jobs() if one["id"] == job_id)
    assert job["summary"]["psf_fwhm_x"] == pytest.approx(1.5 * 2.355, rel=0.2)
    assert job["summary"]["slices_pooled"] > 2
    saved = client.save_operator("found", from_job=job)
    np.testing.assert_allclose(saved["operator"]["psf"], client.result(job, "psf"))
