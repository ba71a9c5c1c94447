"""A schedule's life on the page, checked against what the service stores."""

import pytest
from playwright.sync_api import expect

from tests.browser.visitor import PSF, blocks
from tests.service.calls import answer

pytestmark = pytest.mark.browser

NEVER_SOON = "0 3 29 2 *"


def new_dataset(http, name, **lists):
    answer(http.post("/v1/datasets", json={"name": name}), 201)
    assert http.post(f"/v1/datasets/{name}/items", json=lists).is_success


def new_schedule(http, name, **training):
    training = {"model": name, "dataset": name, "steps": 1, **training}
    schedule = {"name": name, "cron": NEVER_SOON, "training": training}
    return answer(http.post("/v1/schedules", json=schedule), 201)


def test_a_schedule_is_made_edited_paused_and_deleted(user, http):
    page, path = user.page, "/v1/schedules/page-nightly"
    new_dataset(http, "page-growing", truths=[blocks(6, 24, 24).tolist()])

    def fill_in(cron):
        user.open("Schedules")
        user.unfold("New schedule")
        user.field("Schedule name").fill("page-nightly")
        user.field("Runs").select_option("At other times")
        user.field("Cron expression").fill(cron)
        user.field("Time zone").fill("Asia/Tokyo")
        user.field("Dataset").select_option("page-growing")
        user.give("Point spread function", "psf.npy", PSF)
        user.field("Model name").fill("page-scheduled")

    fill_in("at night")
    with user.refused(422):
        user.button("Save schedule").click()
    expect(user.fault_of("Cron expression")).to_contain_text("minute, hour")
    user.field("Cron expression").fill(NEVER_SOON)
    user.button("Save schedule").click()
    expect(page.get_by_role("region", name="Settings")).to_contain_text("3:00 AMIn Asia/Tokyo")
    training = http.get(path).json()["training"]
    assert (training["dataset"], training["budget_seconds"]) == ("page-growing", 300)

    # The form has no field for this.
    stored = answer(http.post(path, json={"training": training | {"truth_std": 0.5}}))
    fill_in("0 4 29 2 *")
    user.button("Save schedule").click()
    user.button("Keep it").click()
    assert http.get(path).json() == stored
    user.field("Time zone").fill("Asia/Tokio")
    user.button("Save schedule").click()
    with user.refused(422):
        user.button("Replace").click()
    expect(user.fault_of("Time zone")).to_contain_text("no zone")
    assert http.get(path).json() == stored

    user.link("page-nightly").click()
    user.unfold("Edit the schedule")
    expect(user.field("Cron expression")).to_have_value(NEVER_SOON)
    expect(page.get_by_text("psf.npy")).to_be_visible()
    user.field("Time budget, minutes").fill("2")
    user.check_access()
    with page.expect_response(f"**{path}"):
        user.button("Save changes").click()
    assert http.get(path).json() == stored | {
        "training": stored["training"] | {"budget_seconds": 120}
    }
    for press, then, paused in (("Pause", "Resume", True), ("Resume", "Pause", False)):
        user.button(press).click()
        expect(user.button(then)).to_be_focused()
        assert http.get(path).json()["paused"] is paused

    user.open("Datasets")
    user.button("Delete the dataset page-growing").click()
    with user.refused(409):
        user.button("Delete").click()
    expect(page.get_by_role("dialog")).to_contain_text("in use by the schedule 'page-nightly'")
    user.button("Close").click()
    user.open("Schedules")
    user.button("Delete the schedule page-nightly").click()
    user.button("Delete").click()
    expect(user.link("page-nightly")).to_have_count(0)
    assert http.get(path).status_code == 404


def test_a_run_that_fails_says_so_and_why(user, http):
    scenes = blocks(6, 24, 24)
    new_dataset(http, "page-fails", measurements=[scenes.tolist()], truths=[scenes[::-1].tolist()])
    new_schedule(http, "page-fails", operator={"kind": "identity"})
    user.page.goto("/#/schedules/page-fails")
    user.button("Run now").click()
    expect(user.row("Failed")).to_contain_text("truth")
    user.open("Schedules")
    expect(user.row("page-fails")).to_contain_text("Failed")
    stored = http.get("/v1/schedules/page-fails").json()
    assert stored["last_job_outcome"] == "failed"
    expect(user.row("page-fails")).to_contain_text(stored["last_job_reason"][-40:])


def test_a_rollback_holds_against_a_run_until_it_is_lifted(user, http, client):
    page, identity = user.page, {"kind": "identity"}
    new_dataset(http, "page-held", truths=[blocks(8, 12, 12).tolist()])
    for _ in range(2):
        client.train("page-held", operator=identity, dataset="page-held", steps=1)
    more = {"truths": [blocks(2, 12, 12, seed=1).tolist()]}
    assert http.post("/v1/datasets/page-held/items", json=more).is_success
    new_schedule(http, "page-held", operator=identity)
    page.goto("/#/models/page-held")
    user.button("Make current: version 1").click()
    expect(page.get_by_text("page-held is held at version 1")).to_be_visible()
    page.goto("/#/schedules/page-held")
    user.button("Run now").click()
    expect(user.row("Not promoted")).to_contain_text("The rollback to page-held@1 holds")
    user.check_access()
    user.button("Lift the hold").click()
    expect(user.button("Lift the hold")).to_have_count(0)
    model = http.get("/v1/models/page-held").json()
    assert (model["current"], len(model["versions"]), model["held"]) == (1, 3, False)


def test_a_scheduled_dataset_that_has_lost_an_item_takes_more(user, http, client):
    def uploaded(folder, n):
        (user.folder / folder).mkdir(exist_ok=True)
        path = user.saved(f"{folder}/cell{n}.npy", blocks(12, 12, seed=n) + (folder == "seen"))
        return path, {"file": client.upload(path)}

    seen, true = ([uploaded(folder, n) for n in range(4)] for folder in ("seen", "true"))
    lists = {"measurements": seen[:3], "truths": true[2::-1]}
    new_dataset(http, "page-pruned", **{key: [one for _, one in lists[key]] for key in lists})
    new_schedule(http, "page-pruned", operator={"kind": "identity"})
    user.page.goto("/#/datasets/page-pruned")
    user.button("Remove cell1.npy").click()
    user.button("Remove").click()
    expect(user.page.get_by_text("Dataset · 2 pairs")).to_be_visible()
    user.field("Measurements").set_input_files(seen[3][0])
    user.field("Truths").set_input_files(true[3][0])
    user.button("Add to the dataset").click()
    expect(user.page.get_by_text("Dataset · 3 pairs")).to_be_visible()
    stored = http.get("/v1/datasets/page-pruned/contents").json()["items"]
    pairs = [(item["measurement"], item["truth"]) for item in stored]
    assert pairs == [(f"cell{n}.npy",) * 2 for n in (0, 2, 3)]


def test_a_run_is_promoted_and_the_next_is_skipped_each_with_its_reason(user, http):
    new_dataset(http, "page-first", truths=[blocks(8, 12, 12).tolist()])
    new_schedule(http, "page-first", operator={"kind": "identity"})
    user.page.goto("/#/schedules/page-first")
    user.button("Run now").click()
    expect(user.row("Promoted")).to_be_visible()
    assert http.get("/v1/models/page-first").json()["current"] == 1
    user.button("Run now").click()
    expect(user.row("Skipped: no new data")).to_be_visible()
    runs = http.get("/v1/schedules/page-first/runs").json()["items"]
    assert [run["outcome"] for run in runs] == ["nothing_new", "promoted"]
    expect(user.page.locator("tbody td:nth-child(3)")).to_have_text([run["reason"] for run in runs])
