"""Coming back to change, repeat and remove what was made before."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.test_instruments import disc_sinogram
from tests.browser.visitor import PSF, blocks
from tests.service.calls import new_dataset

pytestmark = pytest.mark.browser

NOISE = {"kind": "gaussian", "std": 2}
PRIOR = {"kind": "tikhonov", "gamma": 0.01}


def blurred(user, client, **fields):
    operator = {"kind": "convolution", "psf": user.saved("lens.npy", PSF), "boundary": "periodic"}
    path = user.saved("monday.npy", blocks(16, 24))
    return client.invert(path, operator=operator, **{"noise": NOISE, "prior": PRIOR} | fields)


def edit(user, job):
    user.show(job)
    user.link("Edit and run again").click()
    notice = user.page.locator(".notice", has_text="Filled in from monday.npy")
    expect(notice).to_be_visible()
    return notice


def request_of(http, job_id):
    return http.get(f"/page/jobs/{job_id}").json()["request"]


def test_a_past_job_is_edited_and_all_else_stays(user, client, http):
    first = blurred(user, client, level=0.8, prior=PRIOR | {"bounds": [None, 190]})
    expect(edit(user, first)).not_to_contain_text("could not")
    user.check_access()
    user.unfold("Noise and other options")
    user.field("Standard deviation").fill("3")
    second = user.invert()
    assert request_of(http, second) == request_of(http, first["id"]) | {
        "noise": request_of(http, first["id"])["noise"] | {"std": 3}
    }
    notice = user.page.locator(".notice", has_text=f"A rerun of job {first['id'][-6:]}")
    expect(notice).to_contain_text(": 3")
    user.page.go_back()
    expect(user.field("Standard deviation")).to_have_value("3")
    http.delete(f"/v1/jobs/{first['id']}").raise_for_status()
    assert http.get(f"/v1/jobs/{user.invert()}").json()["source"] == ""


def test_the_default_prior_stays_the_default(user, client, http):
    first = blurred(user, client, prior=None)
    expect(edit(user, first)).not_to_contain_text("could not")
    assert request_of(http, user.invert()) == request_of(http, first["id"])


def test_a_scans_typed_angles_come_back(user, client, http):
    angles = np.arange(0.0, 180, 6)
    operator = {"kind": "tomography", "angles_deg": angles.tolist(), "detector_spacing": 2}
    path = user.saved("monday.npy", disc_sinogram(angles))
    # The client would upload the angles as a file.
    request = {"operator": operator, "noise": NOISE, "prior": PRIOR}
    parts = {"request": (None, json.dumps(request)), "measurement": (path.name, path.read_bytes())}
    first = http.post("/v1/inversions", files=parts).json()
    # A program's pixels are 1 wide by default, and the form's fit the detector.
    expect(edit(user, first)).to_contain_text("Result's pixel size: ")
    expect(user.field("Step, °")).to_have_value("6")
    user.field("Result's pixel size").fill("1")
    np.testing.assert_allclose(client.result(user.invert()), client.result(first), atol=1e-6)


def test_a_setting_that_the_form_lacks_is_named(user, client):
    expect(edit(user, blurred(user, client, seed=7))).to_contain_text(
        "was. Seed: 0, in place of 7."
    )


def test_a_deleted_file_is_asked_for(user, client, http):
    first = blurred(user, client)
    request = request_of(http, first["id"])
    http.delete(f"/v1/files/{request['operator']['psf']['file']}").raise_for_status()
    expect(edit(user, first)).to_contain_text("is not here any more")
    expect(user.fault_of("Point spread function")).to_have_text("Choose a file.")
    user.open("Datasets")
    http.delete(f"/v1/files/{request['measurement']['file']}").raise_for_status()
    user.open("Invert")
    expect(user.fault_of("Measurement file")).to_have_text("Deleted from the service: monday.npy.")


def test_a_saved_instrument_is_edited_and_no_other_takes_its_place(user, http):
    for name in ("bench", "spare"):
        operator = {"kind": "convolution", "psf": PSF.tolist(), "boundary": "periodic"}
        saved = http.post("/v1/operators", json={"name": name, "operator": operator}).json()
    user.open("Models")
    user.link("Edit the instrument spare").click()
    notice = user.page.locator(".notice", has_text="Filled in from the instrument spare")
    expect(notice).not_to_contain_text("could not")
    user.give("Measurement file", "tuesday.npy", blocks(16, 24))
    user.unfold("More about the blur")
    user.page.locator("[data-path='operator.boundary'] select").first.select_option("zero")
    user.button("Invert").click()
    user.button("Replace").click()
    user.finished_job()
    edited = http.get("/v1/operators/spare").json()["operator"]
    assert edited == saved["operator"] | {"boundary": "zero"}

    user.open("Invert")
    user.field("A saved one").check()
    user.field("Saved instrument").select_option("spare")
    user.open("Models")
    http.delete("/v1/operators/spare").raise_for_status()
    user.open("Invert")
    user.button("Invert").click()
    expect(user.fault_of("Saved instrument")).to_contain_text("has been deleted. Choose another.")
    http.delete("/v1/operators/bench").raise_for_status()


def delete(user, thing):
    user.button(f"Delete {thing}").first.click()
    user.page.get_by_role("dialog").get_by_role("button", name="Delete").click()


def test_deleting_the_ticked_job_ends_the_comparing(user, client):
    user.page.goto(f"/#/jobs?compare={blurred(user, client)['id']}")
    expect(prompt := user.page.get_by_text("Now tick the result")).to_be_visible()
    delete(user, "the job monday.npy")
    expect(prompt).to_have_count(0)


def test_a_file_in_use_is_refused_without_ids(user, client, http):
    file = client.upload(user.saved("needed.npy", blocks(16, 24)))
    new_dataset(http, "page-needs", truths=[file])
    user.open("Uploads")
    with user.refused(409):
        delete(user, "the file needed.npy")
    expect(user.page.get_by_role("dialog")).to_contain_text(
        "It is in use by the dataset 'page-needs'."
    )
