"""What the page says and asks as a model is retrained, held, imported and given pairs."""

import pytest
from playwright.sync_api import expect

from tests.browser.test_schedules import new_dataset, new_schedule
from tests.browser.visitor import PSF, blocks
from tests.service.calls import answer

pytestmark = pytest.mark.browser

IDENTITY = {"kind": "identity"}
QUICK = {"steps": 1, "pretrained": False, "weight_posterior": "map"}


def test_a_report_without_truths_an_import_and_the_questions_before_a_takeover(user, http, client):
    page, noise = user.page, {"kind": "gaussian", "std": 2}
    for _ in range(2):
        dataset = {"measurements": [blocks(8, 12, 12)]}
        client.train("page-seen", operator=IDENTITY, dataset=dataset, noise=noise, **QUICK)
    page.goto("/#/models/page-seen")
    expect(page.get_by_text("Estimated error of the part seen")).to_be_visible()
    expect(page.get_by_text("the part of a scene that the instrument sees")).to_be_visible()
    expect(user.row("Version 2")).to_contain_text("dB, estimated")
    expect(user.row("Version 2")).to_contain_text("over version 1")

    exported = user.download(user.link("Export version 2"))
    assert http.delete("/v1/models/page-seen").is_success
    for is_taken in (False, True):
        user.open("Models")
        user.unfold("Import a model from another service")
        user.field("Exported model").set_input_files(exported)
        user.field("Model name").fill("page-seen")
        user.button("Import").click()
        if is_taken:
            expect(page.get_by_role("dialog")).to_contain_text("This model exists. A new")
            user.button("Choose another name").click()
        else:
            expect(user.row("Version 3")).to_contain_text("Imported. It was page-seen@2")
            expect(page.get_by_text("over version")).to_have_count(0)

    new_dataset(http, "page-aimed", truths=[blocks(6, 12, 12).tolist()])
    new_schedule(http, "page-aimed", operator={"kind": "convolution", "psf": PSF.tolist()})
    page.goto("/#/schedules/page-aimed")
    user.unfold("Edit the schedule")
    user.field("Model name").fill("page-seen")
    for choice, model in (("Choose another name", "page-aimed"), ("Add a version", "page-seen")):
        user.button("Save changes").click()
        expect(page.get_by_role("dialog")).to_contain_text("another kind of instrument")
        user.button(choice).click()
        expect(page.get_by_role("region", name="Settings")).to_contain_text(f"Trains{model}")
        assert http.get("/v1/schedules/page-aimed").json()["training"]["model"] == model


def test_a_skipped_run_is_forced_and_lifting_a_hold_offers_its_version(user, http):
    page, path = user.page, "/v1/models/page-forced"
    new_dataset(http, "page-forced", truths=[blocks(8, 12, 12).tolist()])
    new_schedule(http, "page-forced", operator=IDENTITY, **QUICK)
    page.goto("/#/schedules/page-forced")
    user.button("Run now").click()
    expect(user.row("Promoted")).to_be_visible()
    user.button("Run now").click()
    user.button("Train anyway").click()
    expect(user.row("It made page-forced@2")).to_be_visible()

    for version in (2, 1):
        answer(http.post(f"{path}/current", json={"version": version}))
    # Far more steps than version 1 had, so that it does better.
    training = http.get("/v1/schedules/page-forced").json()["training"] | {"steps": 60}
    answer(http.post("/v1/schedules/page-forced", json={"training": training}))
    user.button("Run now").click()
    expect(page.get_by_text("Version 3 has done at least as well since.")).to_be_visible()
    user.button("Lift the hold").click()
    expect(page.get_by_role("dialog")).to_contain_text("Against page-forced@1")
    with page.expect_response(f"**{path}/current"):
        user.button("Make it current").click()
    assert http.get(path).json()["current"] == 3


def test_the_file_that_lacks_a_partner_is_the_one_marked(user):
    page = user.page
    user.open("Train")
    for label, numbers in (("Measurements", (1, 2, 3, 4)), ("Truths", (1, 3, 4))):
        files = [user.saved(f"{label[0]}_{n}.npy", blocks(12, 12, seed=n)) for n in numbers]
        user.field(label).set_input_files(files)
    expect(page.get_by_role("alert").first).to_contain_text("The measurement M_2.npy has no truth.")
    items = user.field("What the training will see").get_by_role("listitem")
    expect(items.filter(has_text="Missing")).to_contain_text("M_2.npy")
    expect(items.filter(has_text="M_3.npy")).to_contain_text("T_3.npy")
    user.button("Take out the item M_2.npy").click()
    expect(page.get_by_role("heading", name="3 pairs")).to_be_visible()
