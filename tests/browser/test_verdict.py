"""The verdict on a result, what was calibrated, and saving the instrument."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from app.page.views import plane_of, view_of
from models.common.layout import Layout
from store.formats.geometry import Geometry
from tests.browser.visitor import PSF, blocks, figures_in
from tests.made_up_calibration import OFFSET, SHIFTS
from tests.service.calls import QUICK_INVERSION, answer

pytestmark = pytest.mark.browser

TAG = "<img src=x>"


def region(user, name):
    return user.page.get_by_role("region", name=name, exact=True)


def show_as(user, job, **changes):
    user.page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=job | changes))
    user.page.goto("about:blank")
    user.show(job)


@pytest.mark.parametrize(("std", "verdict"), [(2.0, "Good fit"), (0.05, "Poor fit")])
def test_the_verdict_is_the_service_s(user, client, std, verdict):
    job = client.invert(
        np.random.default_rng(0).normal(150, 2, (16, 24)),
        operator={"kind": "identity"},
        noise={"kind": "gaussian", "std": std},
        prior={"kind": "gaussian", "mean": 150.0, "std": 0.01},
    )
    user.show(job)
    expect(region(user, "Verdict").get_by_role("heading")).to_have_text(verdict)
    assert bool(region(user, "Verdict").locator(".notice").count()) == (verdict != "Good fit")
    shown = region(user, "Figures").locator("div", has_text="Misfit").last
    assert figures_in(shown.inner_text())[0] == pytest.approx(job["summary"]["misfit"], rel=1e-3)
    expect(region(user, "Calibration")).to_have_count(0)
    user.check_access()


def test_the_verdict_comes_first_and_notes_apart_whatever_the_misfit(user, client):
    job = client.invert(**QUICK_INVERSION)
    remarks = [
        {"code": "psf_normalized", "level": "note", "message": "It was scaled.", "remedy": ""},
        {"code": "calibrated", "level": "note", "message": "Lines were aligned.", "remedy": ""},
        {"code": "model_error", "level": "warning", "message": "In rows 3 to 5.", "remedy": ""},
    ]
    rows = [OFFSET, OFFSET | {"name": TAG, "unit": TAG}]
    summary = job["summary"] | {"misfit": 0.9}
    show_as(user, job, fit="doubtful", warnings=remarks, calibration=rows, summary=summary)
    sections = user.page.locator("main section[aria-label]")
    names = [one.get_attribute("aria-label") for one in sections.all()]
    assert names[:4] == ["Verdict", "Calibration", "Result", "Notes"]
    expect(region(user, "Verdict").get_by_role("heading")).to_have_text("Doubtful fit")
    for name, remark in zip(("Notes", "Calibration", "Verdict"), remarks, strict=True):
        expect(region(user, name)).to_contain_text(remark["message"])
        expect(user.page.get_by_text(remark["message"])).to_have_count(1)
    expect(user.row("Line offset")).to_contain_text("1.988 ± 0.012 pixels")
    expect(user.row(TAG).get_by_role("cell")).to_have_text([TAG, f"1.988 ± 0.012 {TAG}"])
    user.check_access()

    show_as(user, job, fit="", summary=job["summary"] | {"misfit": 14.0})
    expect(user.page.get_by_text("gave no verdict")).to_be_visible()
    expect(region(user, "Verdict")).to_have_count(0)


def test_the_form_asks_for_calibration_and_one_click_saves_what_was_found(user, client, http):
    user.give("Measurement file", "cells.npy", blocks(16, 24))
    user.give("Point spread function", "psf.npy", PSF)
    user.unfold("Noise and other options")
    user.field("Calibrate the instrument").select_option("No")
    user.field("The scene is mostly").select_option("tikhonov")
    assert answer(http.get(f"/page/jobs/{user.invert()}"))["request"]["calibrate"] is False

    projection = np.tile(np.sqrt(np.clip(64 - (np.arange(40) - 22.5) ** 2, 0, None)), (4, 1))
    operator = {"kind": "abel", "center": "auto"}
    user.show(job := client.invert(projection, operator=operator, estimator="analytic"))
    name = f"abel-{job['id'][-6:]}"
    user.button("Save the calibrated instrument").click()
    expect(region(user, "Calibration").get_by_role("status")).to_contain_text(f"Saved as {name}.")
    saved = answer(http.get(f"/v1/operators/{name}"))["operator"]
    assert saved["center"] == pytest.approx(22.5, abs=0.05)
    user.button("Save the calibrated instrument").click()
    expect(user.page.get_by_role("dialog")).to_contain_text(f"Replace the instrument {name}?")
    user.button("Keep it").click()

    client.save_operator(name, saved | {"calibration": [OFFSET]})
    user.open("Models")
    expect(user.row(name)).to_contain_text("Line offset: 1.988 ± 0.012 pixels")
    http.delete(f"/v1/operators/{name}").raise_for_status()


def test_a_long_parameter_is_a_curve_beside_a_picture(user, client, http):
    job = client.invert(**QUICK_INVERSION)
    display = answer(http.get(path := f"/page/jobs/{job['id']}"))
    view = view_of(SHIFTS, Geometry(), Layout(SHIFTS.shape, (0,)), "parameter view_shifts")
    display["views"]["view_shifts"] = view.model_dump()
    curve = plane_of(SHIFTS, Geometry(), "x").astype("<f8").tobytes()
    user.page.route(f"**{path}", lambda route: route.fulfill(json=display))
    user.page.route(f"**{path}/view_shifts?at=x", lambda route: route.fulfill(body=curve))
    show_as(user, job, results=job["results"] | {"view_shifts": ""}, calibration=[OFFSET])
    expect(region(user, "Calibration").locator("figure")).to_have_count(1)
    user.unfold("View shifts, plotted")
    user.point_at("View shifts", 0.995, 0.5)
    assert user.reading("View shifts") == [2, 6]
    expect(user.link("View shifts as CSV")).to_have_attribute("href", re.compile("view_shifts.csv"))
    expect(user.panel("Estimate").first).to_be_visible()
