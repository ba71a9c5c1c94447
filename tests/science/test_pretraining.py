"""The command that trains the shipped network, and trainings that start from it."""

import numpy as np
import pytest

from models.networks.shipped import read_weights, shipped_weights
from models.pretraining import __main__ as command
from models.pretraining import calibration
from models.pretraining.batches import TASKS, Batches
from tests.direct import CPU, invert, simulate, train
from tests.science.scenes import NOISE, SIGNAL_OPERATOR, rmse, signal_request, signals


@pytest.mark.parametrize("ndim", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_task_measures_its_truths_with_the_noise_that_it_states(ndim):
    batches, found = Batches(ndim, CPU, np.random.default_rng(0)), []
    for task in TASKS[ndim]:
        batch = batches.of(task)
        seen, operator = batch.observation, batch.observation.operator
        assert batch.truth.isfinite().all()
        if batch.truth.shape[1:] == operator.domain.shape and seen.correlation is None:
            stds = seen.stds
            scores = (seen.residual(batch.truth) / stds)[stds > 0].real
            found.append(float(scores.std()))
    # Counts state a floor where it is dark, and so may overstate their noise.
    assert max(found) < 1.3
    assert np.median(found) == pytest.approx(1, abs=0.1)


def test_the_command_resumes_and_counts_every_run(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "calibration_of", lambda net: calibration.calibration_of(net, 2))
    words, cards = [str(tmp_path), "--ndim", "1", "--from-shipped", "--minutes"], []
    for minutes in ("0.0001", "0.0001"):
        command.main([*words, minutes])
        read_weights.cache_clear()
        cards.append(read_weights(tmp_path / "1d.safetensors").card)
    assert cards[0].steps == cards[1].steps == shipped_weights(1).card.steps + 1


def test_a_training_starts_as_good_as_the_shipped_network(tmp_path):
    truth = signals(4, 7).ravel()
    data = simulate(truth, SIGNAL_OPERATOR, noise=NOISE)["measurement"]
    errors = {}
    for pretrained in (True, False):
        request = signal_request(signals(24, 0), steps=8, pretrained=pretrained)
        model, _, report = train(tmp_path / str(pretrained), **request)
        assert report["pretrained_from"] == (shipped_weights(1).label if pretrained else "")
        errors[pretrained] = rmse(invert(data, model=model)["mean"], truth[4:-4])
    shipped = invert(data, SIGNAL_OPERATOR, noise=NOISE, prior={"kind": "learned"})
    assert errors[True] < 1.15 * rmse(shipped["mean"], truth[4:-4])
    assert errors[True] < 0.7 * errors[False]
