"""Telling jobs apart in the list, finding them by what it shows, and taking them away."""

import io
import re
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.test_regions import EXACT
from tests.browser.visitor import PSF, blocks

pytestmark = pytest.mark.browser


def search(user, words):
    user.page.goto(f"/#/jobs?search={words}")
    expect(user.field("Search")).to_have_value(words)


def test_a_batch_downloads_as_one_file(user, client):
    scenes = {f"tray{n}": blocks(8, 12, seed=n) for n in (1, 2)}
    user.field("Measurement file").set_input_files(
        [user.saved(f"{name}.npy", scene) for name, scene in scenes.items()]
    )
    user.field("What it does").select_option("identity")
    user.unfold("Noise and other options")
    user.field("The scene is mostly").select_option("tv")
    user.button("Invert").click()
    expect(user.page.locator(".badge.succeeded")).to_have_count(2)
    expect(user.link("All 2 as NPY")).to_be_visible()
    archive = zipfile.ZipFile(user.download(user.link("All 2 as NPY")))
    means = [name for name in archive.namelist() if name.endswith("mean.npy")]
    for member, name in zip(means, scenes, strict=True):
        assert member.startswith(name)
        (job,) = client.jobs(name)
        np.testing.assert_array_equal(np.load(io.BytesIO(archive.read(member))), client.result(job))


def test_search_finds_an_instrument_by_the_name_that_is_shown(user, client):
    path = user.saved("sought.npy", blocks(8, 12))
    for operator in (
        {"kind": "convolution", "psf": PSF},
        {"kind": "identity"},
        {"kind": "mask", "mask": np.ones((8, 12))},
        {"kind": "tomography", "angles_deg": np.arange(8) * 22.5},
    ):
        client.invert(path, operator=operator, estimator="analytic")
    search(user, "sought")
    instruments = user.page.locator("td[data-label=Instrument]")
    expect(instruments).to_have_count(4)
    for shown in instruments.all_inner_texts():
        search(user, f"sought {shown}")
        expect(instruments).to_have_text([shown])


def test_a_note_is_no_warning(user, client):
    operator = {"kind": "convolution", "psf": 2 * PSF}
    path = user.saved("noted.npy", blocks(8, 12))
    job = client.invert(path, operator=operator, estimator="analytic")
    assert [one["code"] for one in job["warnings"]] == ["psf_normalized"]
    search(user, "noted")
    expect(user.row("noted.npy").locator(".badge")).to_have_text(["Succeeded"])
    user.field("Warnings").select_option("With warnings")
    expect(user.page.get_by_text("No job matches")).to_be_visible()


def test_a_rerun_names_its_original_and_what_was_changed(user, client):
    picture = blocks(16, 24)
    picture[5, 7] = 5000
    path, operator = user.saved("twice.npy", picture), {"kind": "convolution", "psf": PSF}
    first = client.invert(path, operator=operator, **EXACT)
    measured = client.regions(first, [{"box": [[2, 4], [6, 9]]}])
    user.show(first)
    user.page.get_by_role("button", name="Change this and run again: Some samples").click()
    notice = user.page.locator(".notice", has_text=f"A rerun of job {first['id'][-6:]}")
    expect(notice).to_contain_text("Noise › Bad samples: Always left out")
    user.button("Use the original's regions").click()
    spot = client.result(user.finished_job())[2:4, 6:9]
    assert user.region_value()[0] == pytest.approx(spot.mean(), abs=0.51)
    user.link("Compare the two").click()
    expect(user.row("Noise › Bad samples")).to_be_visible()
    search(user, "twice")
    expect(user.page.locator(".named .hint")).to_have_text(
        ["Regions", f"Rerun of {first['id'][-6:]}", "Regions", "Inversion"]
    )
    assert [job["id"] for job in client.jobs(source=first["id"])] == [measured["id"]]


def test_refusals_hold_no_route_no_path_and_no_other_unit(user):
    page = user.page
    with user.refused(404):
        page.goto("/#/models/nobody")
    alert = page.get_by_role("alert")
    expect(alert).to_have_text(re.compile(r"There is no model 'nobody'\.$"))

    user.open("Models")
    user.unfold("Import a model from another service")
    user.give("Exported model", "model.npy", np.ones(3))
    user.field("Model name").fill("my model")
    with user.refused(422):
        user.button("Import").click()
    expect(user.fault_of("Model name")).to_contain_text("A name has up to 64 letters")

    user.open("Train")
    user.field("Made-up scenes").check()
    user.field("What it does").select_option("identity")
    user.field("Model name").fill("patient")
    user.field("Time budget, minutes").fill("20000")
    with user.refused(422):
        user.button("Start training").click()
    expect(user.fault_of("Time budget, minutes")).to_contain_text("The limit is 7 days")
