"""A kind of operator that the package has never heard of: an instrument that integrates."""

from dataclasses import dataclass
from typing import Literal

import cvxpy as cp
import numpy as np
import pytest

from models.physics.instrument import Instrument
from models.physics.kinds import KINDS, Kind
from models.physics.operator import InstrumentOperator
from models.specs.operators import registry
from tests.direct import gaussian, invert, simulate, train
from tests.science.dense import Case, assert_close
from tests.science.scenes import held, rmse, signals
from tests.science.test_gaussian import posterior, tikhonov
from tests.science.test_mode import STD, assert_optimal, misfit, slopes


@dataclass(frozen=True, eq=False)
class IntegralInstrument(Instrument):
    step: float
    data_ndim = 1


class IntegralSpec(registry.OperatorSpec):
    kind: Literal["integral"]
    step: float

    def resolve(self, arrays, field):
        return IntegralInstrument(self.step)


class IntegralOperator(InstrumentOperator):
    def __init__(self, instrument, data_shape, placement):
        super().__init__(instrument, data_shape, placement)
        self.step = instrument.step

    def forward(self, f):
        return self.step * f.cumsum(-1)

    def adjoint(self, g):
        return self.step * g.flip(-1).cumsum(-1).flip(-1)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(KINDS, "integral", Kind(IntegralInstrument, IntegralOperator))
    monkeypatch.setitem(registry.SPECS, "integral", None)  # So that it is removed afterwards.
    registry.register_spec(IntegralSpec)
    yield
    registry._adapter.cache_clear()


CASE = Case({"kind": "integral", "step": 0.5}, 0.5 * np.tri(72), (72,), (72,))


def test_it_has_the_exact_gaussian_posterior(random):
    data = CASE.measure(random, STD)
    result = invert(
        data, CASE.operator, noise=gaussian(STD), prior={"kind": "tikhonov", "gamma": 4.0}
    )
    mean, std = posterior(CASE, data, STD**-2, tikhonov(CASE, 1, 4.0))
    assert_close(result["mean"], mean)
    np.testing.assert_allclose(result["std"], std, rtol=1e-4)


def test_it_has_the_total_variation_estimate(random):
    data = CASE.measure(random, STD)
    result = invert(data, CASE.operator, noise=gaussian(STD), prior={"kind": "tv", "gamma": 8.0})
    assert_optimal(CASE, result, lambda f: misfit(CASE, data, f) + 8 * cp.sum(slopes(CASE, f)))


def test_it_trains_and_its_model_is_saved_with_it(tmp_path):
    request = {
        "operator": CASE.operator,
        "noise": gaussian(STD),
        "dataset": {"truths": [signals(60, 0)]},
    }
    truths = signals(20, 1)
    data = simulate(truths, CASE.operator, noise=gaussian(STD))["measurement"]
    untrained, trained = (
        invert(data, model=train(tmp_path / str(steps), steps=steps, **request)[0])
        for steps in (1, 60)
    )
    assert rmse(trained["mean"], truths) < 0.8 * rmse(untrained["mean"], truths)
    assert rmse(trained["mean"], truths) < rmse(np.diff(data, prepend=0) / 0.5, truths)
    assert 0.84 < held(trained, truths) < 0.96
