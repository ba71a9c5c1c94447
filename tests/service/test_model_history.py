"""When a schedule trains again, and what a version's number and report stand for."""

import shutil

import pytest

from bpinn.cli.listing import show_models
from models.common.outcome import Outcome
from models.specs.saved_model import SavedModel
from models.training.data.items import item_key
from models.training.validation.comparison import Comparison
from tests.service.calls import (
    BLUR,
    TINY_TRAINING,
    add_items,
    answer,
    deleted,
    new_dataset,
    new_schedule,
    pictures,
    state,
    submit,
)
from tests.service.test_releases import RELEASES
from workers.runner import Runner

SCHEDULE, MODEL = "/v1/schedules/cells", "/v1/models/cells"
TRAINING = TINY_TRAINING | {"model": "cells", "dataset": "cells", "operator": "lens"}
WIDER = BLUR | {"psf": [[1, 1, 1]] * 3}


@pytest.fixture
def lab(idle, monkeypatch, tmp_path):
    """A schedule on a saved instrument. Training only copies released weights, to be quick."""
    shutil.unpack_archive(RELEASES[-1] / "model.zip", weights := tmp_path / "weights")

    def train(plan, earlier, folder, *_):
        shutil.copy(weights / "tensors.safetensors", folder)
        seen = {"trained_on": [item_key(one) for one in plan().examples], "held_out": []}
        card = SavedModel.read("", weights).card.model_copy(update=seen)
        (folder / "model.json").write_text(card.model_dump_json())
        report = {"curves": {}, "mode": plan().mode, "gain_over_tv_db": 1.0}
        return Outcome(), report | {"warm_start_from": earlier.label if earlier else ""}

    monkeypatch.setattr("workers.training.train", train)
    monkeypatch.setattr("workers.training.compare", lambda *_: Comparison(True, "It is better."))
    http, backend = idle()
    new_dataset(http, "cells", truths=pictures(6))
    answer(http.post("/v1/operators", json={"name": "lens", "operator": BLUR}), 201)
    answer(new_schedule(http, "cells", "0 3 * * *", training=TRAINING), 201)

    def run(path=SCHEDULE, **query):
        if job := answer(http.post(f"{path}/run", params=query))["job"]:
            Runner(backend, "worker").run(job)
        return answer(http.get(f"{path}/runs"))["items"][0]["outcome"]

    def by_hand(**changes):
        Runner(backend, "worker").run((job := submit(http, "trainings", TRAINING | changes))["id"])
        return state(http, job)["summary"]["model"]

    return http, run, by_hand


def edit_training(http):
    answer(http.post(SCHEDULE, json={"training": TRAINING | {"seed": 1}}))


def edit_instrument(http):
    answer(http.post("/v1/operators", json={"name": "lens", "operator": WIDER}), 201)


def remove_item(http):
    item = answer(http.get("/v1/datasets/cells/contents"))["items"][2]
    http.delete(f"/v1/datasets/cells/contents/{item['id']}").raise_for_status()


@pytest.mark.parametrize("is_first_by_hand", [False, True])
@pytest.mark.parametrize("change", [edit_training, edit_instrument, remove_item])
def test_each_change_that_shapes_the_model_trains_it_once(lab, change, is_first_by_hand):
    http, run, by_hand = lab
    (by_hand if is_first_by_hand else run)()
    assert run() == "nothing_new"
    change(http)
    assert [run(), run()] == ["promoted", "nothing_new"]


def test_other_changes_do_not_but_a_run_can_be_forced(lab):
    http, run, _ = lab
    run()
    answer(http.post(SCHEDULE, json={"cron": "0 4 * * *", "training": TRAINING}))
    answer(http.post("/v1/operators", json={"name": "lens", "operator": BLUR}), 201)
    add_items(http, "cells", truths=pictures(6)[:2])
    assert [run(), run(force=True), run()] == ["nothing_new", "promoted", "nothing_new"]


def test_an_edit_outlasts_a_canceled_run(lab):
    http, run, _ = lab
    run()
    edit_training(http)
    http.post(f"/v1/jobs/{answer(http.post(f'{SCHEDULE}/run'))['job']}/cancel")
    assert run() == "promoted"


def test_two_schedules_of_one_model_come_to_rest(lab):
    http, run, _ = lab
    answer(new_schedule(http, "other", "0 4 * * *", training=TRAINING | {"operator": WIDER}), 201)
    outcomes = [run(path) for path in (SCHEDULE, "/v1/schedules/other") * 2]
    assert outcomes == ["promoted"] * 2 + ["nothing_new"] * 2


def test_the_version_that_a_hold_kept_back_is_offered(lab, monkeypatch, capsys):
    http, run, _ = lab
    run(), run(force=True)
    assert answer(http.post(f"{MODEL}/current", json={"version": 1}))["held_back"] == 0
    assert run(force=True) == "not_promoted"
    monkeypatch.setattr("workers.training.compare", lambda *_: Comparison(False, "It is worse."))
    run(force=True)
    http.delete(f"{MODEL}/hold")
    model = answer(http.get(MODEL))
    assert (model["current"], model["held_back"]) == (1, 3)
    show_models([model], as_json=False)
    assert "bpinn models --current cells@3" in capsys.readouterr().err
    assert answer(http.post(f"{MODEL}/current", json={"version": 3}))["held_back"] == 0


def test_a_deleted_models_numbers_are_not_reused_and_an_import_claims_no_gain(lab):
    http, run, by_hand = lab
    run(), run(force=True)
    before, exported = answer(http.get(f"{MODEL}/versions/2")), http.get(f"{MODEL}/export").content
    deleted(http, SCHEDULE)
    deleted(http, MODEL)
    (version,) = answer(http.post(f"{MODEL}/import", content=exported), 201)["versions"]
    assert version["version"] == 3
    assert http.get(f"{MODEL}/versions/1").status_code == 404
    report, foreign = version["report"], ("comparison", "promotion", "warm_start_from")
    assert not any(map(report.get, foreign))
    assert report["before_import"] == {key: before["report"][key] for key in foreign}
    deleted(http, MODEL)
    assert by_hand() == "cells@4"


def test_the_command_line_marks_a_gain_without_truths_as_an_estimate(lab, capsys):
    http, _, by_hand = lab
    by_hand()
    by_hand(dataset={"measurements": pictures(6)})
    show_models([answer(http.get(MODEL))], as_json=False)
    printed = capsys.readouterr()
    assert ["(estimate)" in line for line in printed.out.splitlines()[1:]] == [False, True]
    assert "part of a scene that the instrument sees" in printed.err


def test_the_page_learns_whether_the_instrument_differs(lab):
    http, run, _ = lab
    run()
    new_dataset(http, "empty")
    for dataset in ("cells", "empty"):
        for operator, expected in (
            (BLUR, "alike"),
            ([WIDER, "lens"], "alike"),
            (WIDER, "other_settings"),
            ({"kind": "identity"}, "other_kind"),
            ("gone", "unknown"),
        ):
            training = TRAINING | {"operator": operator, "dataset": dataset}
            reply = http.post("/page/models/cells/compare-training", json=training)
            assert answer(reply) == {"instrument": expected}, (dataset, operator)
