"""A batch of files, and finding its jobs and its uploads again."""

import re

import numpy as np
import pytest
import tifffile
from playwright.sync_api import expect

from tests.browser.visitor import blocks

pytestmark = pytest.mark.browser


def test_several_files_run_as_a_batch_whose_jobs_and_uploads_are_found(user, client):
    page, scenes = user.page, {f"well{n}": blocks(16, 24, seed=n) for n in (1, 2, 3)}
    files = [user.saved(f"{name}.npy", scene) for name, scene in scenes.items()]
    user.field("Measurement file").set_input_files(files)
    user.button("Take out well3.npy").click()
    user.field("What it does").select_option("identity")
    user.field("Save this instrument as (optional)").fill("plate-reader")
    user.check_access()
    user.button("Invert").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("A batch")
    expect(page.locator(".badge.succeeded")).to_have_count(2)
    jobs = {job["input"]: job for job in client.jobs("plate-reader")}
    assert sorted(jobs) == ["well1.npy", "well2.npy"]
    for name in ("well1", "well2"):
        job = jobs[f"{name}.npy"]
        download = user.download(user.link(f"Estimate of {name}.npy as TIFF"))
        assert download.name == f"{name}_{job['id'][-6:]}_mean.tif"
        assert np.abs(tifffile.imread(download) - scenes[name]).mean() < 3
        expect(user.row(name).locator("img")).to_have_js_property("naturalWidth", 112)
    user.check_access()

    user.link("Show all jobs").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Jobs")
    user.field("Search").fill("PLATE well2")
    user.field("Search").press("Enter")
    expect(page.locator("tbody tr")).to_have_text([re.compile("well2.npy.*plate-reader")])
    for label, wrong, right in (("Status", "failed", "succeeded"), ("Kind", "training", "")):
        user.field(label).select_option(wrong)
        expect(page.get_by_text("No job matches")).to_be_visible()
        user.field(label).select_option(right)
        expect(page.locator("tbody tr")).to_contain_text([jobs["well2.npy"]["id"][-6:]])

    user.open("Uploads")
    user.field("Search").fill("well")
    user.field("Search").press("Enter")
    expect(page.locator("tbody tr")).to_have_count(3)
    user.button("Delete the file well1.npy").click()
    user.button("Delete").click()
    expect(page.locator("tbody tr")).to_have_count(2)
    assert [file["name"] for file in client.files("well")] == ["well3.npy", "well2.npy"]
    user.link("Invert well3.npy").click()
    user.point_at("As it was read", 5.5 / 24, 2.5 / 16)
    assert user.reading("As it was read") == pytest.approx([scenes["well3"][2, 5]], abs=0.051)


def test_a_file_that_does_not_suit_the_batch_stays_on_the_form(user, client):
    shapes = {"fits.npy": (16, 24), "misfit.npy": (12, 24)}
    files = [user.saved(name, blocks(*shape)) for name, shape in shapes.items()]
    user.field("Measurement file").set_input_files(files)
    user.field("What it does").select_option("mask")
    user.give("Mask", "mask.npy", np.ones((16, 24)))
    with user.refused(422):
        user.button("Invert").click()
    expect(user.fault_of("Measurement file")).to_contain_text(
        "misfit.npy: Measurement: it is 12x24"
    )
    assert [job["input"] for job in client.jobs("fit")] == ["fits.npy"]
