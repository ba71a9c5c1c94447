"""Datasets that grow, and the versions that a schedule makes from them."""

import numpy as np
import pytest
import scipy.ndimage

from tests.launching import wait_for
from tests.service.calls import (
    PSF,
    SIGNAL_BLUR,
    SIGNAL_TRAINING,
    TINY_TRAINING,
    add_items,
    answer,
    deleted,
    new_dataset,
    new_schedule,
    pictures,
    refusal,
    run,
    signals,
    state,
    submit,
)
from workers.runner import Runner

CRON = "* * * * * *"


def pairs(count, seed):
    truths = np.array(pictures(count, seed))
    blurred = scipy.ndimage.convolve(truths, np.divide([PSF], np.sum(PSF)), mode="wrap")
    noisy = blurred + np.random.default_rng(seed).normal(0, 0.05, truths.shape)
    return {"measurements": noisy.tolist(), "truths": truths.tolist()}


def signal_pairs(count, seed):
    truths, psf = np.array(signals(count, seed)), np.array(SIGNAL_BLUR["psf"])
    blurred = scipy.ndimage.convolve1d(truths, psf / psf.sum(), mode="wrap")
    noisy = blurred + np.random.default_rng(seed).normal(0, 0.05, truths.shape)
    return {"measurements": noisy.tolist(), "truths": truths.tolist()}


def test_a_dataset_takes_only_items_that_keep_it_paired(idle):
    http, backend = idle()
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
        refusal(http.post(items, json=stacks), 422, "unpaired_dataset")
        backend.datasets.add("strict", stacks)  # As an earlier release did.
    batches = [batch["id"] for batch in answer(http.get(items))["items"]]
    training = TINY_TRAINING | {"model": "strict", "dataset": "strict", "steps": 1}
    training["pretrained"] = False

    def trained():
        Runner(backend, "worker").run((job := submit(http, "trainings", training))["id"])
        return state(http, job)

    failed = trained()
    assert failed["status"] == "failed"
    assert batches[1] in failed["error"]

    for batch in batches[1:]:
        assert http.delete(f"{items}/{batch}").status_code == 204
    summary = trained()["summary"]
    assert summary["training_items"] + summary["held_out_items"] == 3


@pytest.mark.parametrize(
    ("measurement", "truth", "status"),
    [
        ((6, 8, 8), (5, 8, 8), 422),
        ((6, 8, 8), (12, 8, 8), 422),
        ((6, 30, 8), (5, 8, 8), 422),
        ((6, 8), (5, 8), 422),
        ((6, 30, 8), (6, 8, 8), 201),
        ((30, 5, 8), (5, 8, 8), 201),
        ((30, 8), (8, 8), 201),
        ((4, 8, 8), (8, 16, 16), 201),
        ((4, 8, 8), (8, 8), 201),
        ((40,), (5, 5), 201),
    ],
)
def test_stacks_pair_up_if_some_operator_could_pair_them(http, measurement, truth, status):
    http.post("/v1/datasets", json={"name": "shapes"})
    batch = {"measurements": [np.ones(measurement).tolist()], "truths": [np.ones(truth).tolist()]}
    answer(http.post("/v1/datasets/shapes/items", json=batch), status)


def test_a_batch_must_suit_the_schedule_that_trains_on_it(idle):
    http, _ = idle()
    good, items = pairs(3, 0), "/v1/datasets/cells/items"
    new_dataset(http, "cells", **good)
    answer(new_schedule(http, "cells", "0 0 1 1 *"), 201)
    for batch, code in (
        (good | {"truths": pictures(3, size=20)}, "shape_mismatch"),
        ({"measurements": [pictures(6)], "truths": [pictures(5)]}, "unpaired_dataset"),
    ):
        assert "schedule 'cells'" in refusal(http.post(items, json=batch), 422, code)
    blank = {"measurements": [[[None] * 16] * 16], "truths": pictures(1)}
    refusal(http.post(items, json=blank), 422, "nothing_measured")
    assert add_items(http, "cells", **pairs(2, 1))["truths"] == 5


@pytest.mark.slow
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

    first = signal_pairs(24, 0)
    new_dataset(http, "nightly", **first)
    training = SIGNAL_TRAINING | {"model": "nightly", "dataset": "nightly"}
    run(http, "trainings", training | {"steps": 2, "pretrained": False})
    answer(new_schedule(http, "nightly", CRON, training=training | {"steps": 80}), 201)
    try:
        assert len(after_next_run()["versions"]) == 1
        add_items(http, "nightly", **{field: items[:3] for field, items in first.items()})
        assert len(after_next_run()["versions"]) == 1

        add_items(http, "nightly", **signal_pairs(24, 1))
        improved = after_next_run()
        decision = improved["versions"][1]["report"]["promotion"]
        assert (improved["current"], decision["against"]) == (2, "nightly@1"), decision
        assert decision["figures"]

        # The measurements sent as their own truths: easy to learn, so the new items like it.
        blurred = signal_pairs(150, 2)["measurements"]
        add_items(http, "nightly", measurements=blurred, truths=blurred)
        guarded = after_next_run()
        assert (guarded["current"], len(guarded["versions"])) == (2, 3), guarded["versions"][-1]
        job = state(http, {"id": guarded["versions"][2]["job"]})
        assert (job["status"], job["summary"]["promoted"]) == ("succeeded", 0)
        assert len(after_next_run()["versions"]) == 3
        assert "schedule" in refusal(http.delete("/v1/models/nightly"), 409, "in_use")
    finally:
        deleted(http, "/v1/schedules/nightly")
