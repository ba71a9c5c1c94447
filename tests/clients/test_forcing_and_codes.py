"""A forced run and a failed job's code, from the command line and the client."""

import json

import numpy as np
import pytest

from bpinn import ServiceError
from tests.service.calls import NOISE, new_dataset, new_schedule, pictures

QUICK = {"steps": 1, "pretrained": False, "weight_posterior": "map"}


def test_a_run_is_forced(bpinn, client, http):
    new_dataset(http, "forced", truths=pictures(4))
    assert new_schedule(http, "forced", "0 3 29 2 *", training=QUICK).is_success
    runs = [bpinn("schedules", "forced", flag, "--json") for flag in ("--run", "--run", "--force")]
    first, second, third = (json.loads(ended.stdout)[0] for ended in runs)
    assert (first["outcome"], second["outcome"]) == ("promoted", "nothing_new")
    assert third["reason"].startswith("It made forced@2.")
    assert client.lift_hold("forced") == 0
    http.delete("/v1/schedules/forced")


def test_pairs_that_do_not_match_have_their_code(client):
    scenes = np.array(pictures(6, size=24))
    dataset = {"measurements": [scenes], "truths": [scenes[::-1]]}
    with pytest.raises(ServiceError) as raised:
        client.train("mixed", operator={"kind": "identity"}, noise=NOISE, dataset=dataset, **QUICK)
    assert (raised.value.code, raised.value.error_code) == ("failed", "pairs_do_not_match")
