"""Training, and what it leaves behind: models, datasets and schedules."""

import pytest
from playwright.sync_api import expect

from tests.browser.visitor import PSF, blocks

pytestmark = pytest.mark.browser


def fill_training(user, model, steps=None):
    user.give("Point spread function", "psf.npy", PSF)
    user.field("Model name").fill(model)
    if steps:
        user.page.get_by_text("More about the training").click()
        user.field("Steps (optional)").fill(str(steps))


def test_a_model_is_trained_promoted_and_used(user, http):
    page = user.page
    user.open("Train")
    user.field("Truths").set_input_files(
        [user.saved(f"{n}.npy", blocks(4, 24, 24, seed=n)) for n in (10, 2, 1)]
    )
    expect(page.get_by_role("listitem")).to_contain_text(["1.npy", "2.npy", "10.npy"])
    fill_training(user, "page-model", steps=3)
    user.check_access()
    for version in (1, 2):
        user.open("Train")
        user.button("Start training").click()
        user.finished_job()
        expect(page.get_by_text(f"page-model@{version} is ready.")).to_be_visible()
    report = http.get("/v1/models/page-model/versions/2").json()["report"]
    assert report["steps"] == 3
    levels, coverage = report["reliability"].values()
    user.point_at("Share of values", 0.995, 0.5)
    held = f"The {100 * levels[-1]:.3g}% interval held {100 * coverage[-1]:.3g}%"
    expect(user.panel("Share of values").locator("output")).to_have_text(held)

    user.open("Models")
    user.check_access()
    user.link("page-model").click()
    user.button("Make current: version 1").click()
    expect(page.get_by_text("Version 1 is current.")).to_be_visible()
    assert http.get("/v1/models/page-model").json()["current"] == 1
    user.check_access()
    with page.expect_download() as download:
        user.link("Export version 2").click()

    user.link("Invert with it").click()
    user.give("Measurement file", "new.npy", blocks(24, 24))
    user.button("Invert").click()
    assert http.get(f"/v1/jobs/{user.finished_job()}").json()["summary"]["model"] == "page-model@1"

    user.open("Models")
    page.get_by_text("Import a model").click()
    user.field("Exported model").set_input_files(download.value.path())
    user.field("Model name").fill("page-copy")
    user.button("Import").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("page-copy")


def test_a_training_shows_its_curves_and_time_left_until_it_is_canceled(user, http):
    page = user.page
    user.open("Train")
    user.field("Made-up scenes").check()
    fill_training(user, "page-canceled")
    user.field("Time budget, minutes").fill("10")
    user.button("Start training").click()
    expect(page.get_by_text("About 9 min")).to_be_visible()
    curve = page.locator(".chart path").last
    expect(curve).not_to_have_attribute("d", curve.get_attribute("d"))
    user.check_access()
    user.button("Cancel").click()
    expect(page.locator(".badge")).to_have_text("Canceled")
    assert http.get(f"/v1/jobs/{page.url.rpartition('/')[2]}").json()["status"] == "canceled"


def test_a_dataset_grows_and_gets_a_schedule(user, http):
    page = user.page
    user.open("Datasets")
    user.field("Dataset name").fill("no spaces")
    with user.refused(422):
        user.button("Create dataset").click()
    expect(user.fault_of("Dataset name")).to_contain_text("letters, digits")
    user.field("Dataset name").fill("page-data")
    user.button("Create dataset").click()
    user.give("Truths", "truths.npy", blocks(6, 24, 24))
    user.button("Add to the dataset").click()
    expect(page.get_by_text("Dataset · 1 truth")).to_be_visible()
    user.check_access()

    user.open("Schedules")
    page.get_by_text("New schedule").click()
    user.field("Schedule name").fill("page-nightly")
    user.field("Runs").select_option("At other times")
    user.field("Cron expression").fill("at night")
    user.field("Dataset").select_option("page-data")
    fill_training(user, "page-scheduled")
    with user.refused(422):
        user.button("Save schedule").click()
    expect(user.fault_of("Cron expression")).to_contain_text("minute, hour")
    user.field("Cron expression").fill("0 3 29 2 *")
    user.button("Save schedule").click()
    expect(page.get_by_role("table")).to_contain_text("trains page-scheduled")
    training = http.get("/v1/schedules/page-nightly").json()["training"]
    assert (training["dataset"], training["budget_seconds"]) == ("page-data", 300)
    user.check_access()

    user.open("Datasets")
    user.button("Delete the dataset page-data").click()
    with user.refused(409):
        user.button("Delete").click()
    expect(page.get_by_role("dialog")).to_contain_text("in use by the schedule 'page-nightly'")
    user.button("Close").click()
    user.open("Schedules")
    user.button("Delete the schedule page-nightly").click()
    user.button("Delete").click()
    expect(page.get_by_text("page-nightly")).to_have_count(0)
    assert http.get("/v1/schedules/page-nightly").status_code == 404
