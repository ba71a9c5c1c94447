"""Datasets that grow, and the versions that a schedule makes from them."""

import numpy as np
import scipy.ndimage

from tests.launching import wait_for
from tests.service.calls import (
    PSF,
    TINY_TRAINING,
    add_items,
    answer,
    deleted,
    new_dataset,
    new_schedule,
    pictures,
    refusal,
    run,
    state,
    submit,
)

CRON = "* * * * * *"


def pairs(count, seed):
    truths = np.array(pictures(count, seed))
    blurred = scipy.ndimage.convolve(truths, np.divide([PSF], np.sum(PSF)), mode="wrap")
    noisy = blurred + np.random.default_rng(seed).normal(0, 0.05, truths.shape)
    return {"measurements": noisy.tolist(), "truths": truths.tolist()}


def test_a_dataset_takes_only_items_that_keep_it_paired(http):
    good, items = pairs(3, 0), "/v1/datasets/strict/items"
    assert new_dataset(http, "strict", **good)["truths"] == 3
    refusal(http.post("/v1/datasets", json={"name": "strict"}), 409, "name_taken")
    refusal(http.post(items, json={}), 422, "empty_dataset")
    refusal(http.post(items, json={"truths": good["truths"]}), 409, "unpaired_dataset")
    refusal(http.post(items, json=good | {"truths": good["truths"][:2]}), 422, "unpaired_dataset")
    assert "truths[0]" in refusal(http.post(items, json={"truths": ["no"]}), 422, "unknown_file")
    refusal(http.post("/v1/datasets/none/items", json=good), 404, "unknown_dataset")

    # Stacks of 3 and 2, then of 2 and 3: the totals agree, but the pairs would slip.
    more = pairs(5, 1)
    for ours, theirs in ((slice(3), slice(2)), (slice(3, 5), slice(2, 5))):
        stacks = {"measurements": [more["measurements"][ours]], "truths": [more["truths"][theirs]]}
        add_items(http, "strict", **stacks)
    batches = [batch["id"] for batch in answer(http.get(items))["items"]]
    training = TINY_TRAINING | {"model": "strict", "dataset": "strict", "steps": 1}
    failed = state(http, submit(http, "trainings", training), wait=100)
    assert failed["status"] == "failed"
    assert batches[1] in failed["error"]

    for batch in batches[1:]:
        assert http.delete(f"{items}/{batch}").status_code == 204
    summary = run(http, "trainings", training)["summary"]
    assert summary["training_items"] + summary["held_out_items"] == 3


def test_a_schedule_retrains_on_new_items_and_promotes_only_what_is_no_worse(http):
    def model():
        return answer(http.get("/v1/models/nightly"))

    def after_next_run():
        """The model, once a run has been skipped because the work before it is complete."""
        seen = answer(http.get("/v1/schedules/nightly"))["last_run_at"]

        def is_settled():
            schedule = answer(http.get("/v1/schedules/nightly"))
            return schedule["last_run_at"] > seen and schedule["last_outcome"] == "nothing_new"

        wait_for(is_settled, 300)
        return model()

    first = pairs(24, 0)
    new_dataset(http, "nightly", **first)
    run(http, "trainings", TINY_TRAINING | {"model": "nightly", "dataset": "nightly", "steps": 2})
    answer(new_schedule(http, "nightly", CRON, training={"steps": 80}), 201)
    try:
        assert len(after_next_run()["versions"]) == 1
        add_items(http, "nightly", **{field: items[:3] for field, items in first.items()})
        assert len(after_next_run()["versions"]) == 1

        add_items(http, "nightly", **pairs(24, 1))
        improved = after_next_run()
        decision = improved["versions"][1]["report"]["promotion"]
        assert (improved["current"], decision["against"]) == (2, "nightly@1"), decision
        assert decision["figures"]

        # The measurements sent as their own truths: easy to learn, so the new items like it.
        blurred = pairs(150, 2)["measurements"]
        add_items(http, "nightly", measurements=blurred, truths=blurred)
        guarded = after_next_run()
        assert (guarded["current"], len(guarded["versions"])) == (2, 3), guarded["versions"][-1]
        job = state(http, {"id": guarded["versions"][2]["job"]})
        assert (job["status"], job["summary"]["promoted"]) == ("succeeded", 0)
        assert len(after_next_run()["versions"]) == 3
        assert "schedule" in refusal(http.delete("/v1/models/nightly"), 409, "in_use")
    finally:
        deleted(http, "/v1/schedules/nightly")
