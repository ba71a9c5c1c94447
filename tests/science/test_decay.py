"""Sums of exponentials, against their formulas."""

import numpy as np
import pytest

from models.common.errors import InputError
from tests.direct import gaussian, invert, simulate
from tests.in_process import inversion_plan
from tests.science.dense import assert_close

TIMES = np.linspace(0, 20, 201)


def decay(**fields):
    return {"kind": "decay", "times": TIMES, **fields}


@pytest.mark.parametrize(
    ("form", "curve"),
    [
        ("decay", np.exp(-TIMES / 3)),
        ("inversion_recovery", 1 - 2 * np.exp(-TIMES / 3)),
        ("saturation_recovery", 1 - np.exp(-TIMES / 3)),
    ],
)
def test_each_form_is_its_formula(form, curve):
    operator = decay(form=form, lifetimes=[1, 3, 9])
    assert_close(simulate(np.array([0, 2.0, 0]), operator)["measurement"], 2 * curve, 1e-5)


def test_the_response_is_convolved_with_each_decay():
    response = 900 * np.exp(-2 * (TIMES - 4) ** 2)
    expected = np.convolve(response / response.sum(), np.exp(-TIMES / 2))[: len(TIMES)]
    operator = decay(lifetimes=[2, 5], response=response)
    assert_close(simulate(np.array([1.0, 0]), operator)["measurement"], expected, 1e-5)


@pytest.mark.parametrize(
    "fields", [{"estimator": "analytic"}, pytest.param({}, marks=pytest.mark.slow)]
)
def test_two_lifetimes_are_found_with_their_axis_and_none_is_negative(fields, random):
    curve = 2 * np.exp(-TIMES / 0.7) + np.exp(-TIMES / 6) + random.normal(0, 0.002, TIMES.shape)
    result = invert(curve, decay(), noise=gaussian(0.002), **fields)
    amounts, lifetimes = result["mean"], result["axis"]
    assert amounts.min() >= 0
    for part, amount, lifetime in ((lifetimes < 2, 2, 0.7), (lifetimes >= 2, 1, 6)):
        assert amounts[part].sum() == pytest.approx(amount, rel=0.1)
        mean = np.exp(np.average(np.log(lifetimes[part]), weights=amounts[part]))
        assert mean == pytest.approx(lifetime, rel=0.15)


@pytest.mark.parametrize("delay", [0, 0.17, -0.3])
def test_a_response_that_comes_early_or_late_is_moved(delay, random):
    def pulse(at):
        return np.exp(-4 * (TIMES - at) ** 2)

    counts = random.poisson(2000 * np.convolve(pulse(3 + delay), np.exp(-TIMES / 2))[:201])
    found, kept = (
        inversion_plan(measurement=counts, operator=decay(response=pulse(3), shift=shift))
        for shift in (None, 0)
    )
    figures = found.measurement.instrument.findings.figures
    assert figures.get("response_shift", 0) == pytest.approx(delay, abs=0.03)
    assert (len(found.notices), kept.notices) == (bool(delay), [])


def test_dark_counts_and_dead_channels_are_allowed_for(random):
    times = np.arange(1000) / 25
    pulse = np.exp(-25 * (times - 10) ** 2)
    light = 500 * np.convolve(pulse, np.exp(-times / 3))[:1000]
    recorded = np.abs(times - 20) < 18
    counts, response = (random.poisson(x) * recorded for x in (light + 6, 3000 * pulse + 1))
    photons = {"kind": "poisson", "gain": 1, "offset": 0, "read_std": 0}
    result = invert(counts, decay(times=times, response=response), noise=photons)
    assert set(result.warnings) == {"psf_background_removed", "dead_channels", "baseline_added"}
    assert np.median(result["baseline"]) == pytest.approx(6, abs=1)
    light = result["mean"] * result["axis"]
    assert light.sum() == pytest.approx(500 * pulse.sum() * 3, rel=0.03)
    assert np.exp(np.average(np.log(result["axis"]), weights=light)) == pytest.approx(3, rel=0.05)


def test_uneven_times_give_the_same_curves():
    chosen = np.r_[0:60, 60:201:7]
    response = np.exp(-8 * (TIMES - 3) ** 2)
    whole, some = (
        simulate(np.ones(2), decay(times=TIMES[at], lifetimes=[1, 4], response=response[at]))
        for at in (slice(None), chosen[::-1])
    )
    assert_close(some["measurement"], whole["measurement"][chosen[::-1]], 1e-5)


def test_a_prior_may_allow_negative_amounts():
    signed = {"kind": "tikhonov", "nonnegative": False}
    curve = np.exp(-TIMES / 5) - np.exp(-TIMES)
    result = invert(curve, decay(), noise=gaussian(0.002), prior=signed)
    assert result["mean"].min() < -0.01


def test_a_rise_with_no_response_is_named():
    curve = np.exp(-(TIMES - 5).clip(0) / 3) * (TIMES > 5)
    plan = inversion_plan(measurement=curve, operator=decay())
    assert [notice.code for notice in plan.notices] == ["decay_rises"]


@pytest.mark.parametrize(
    ("operator", "code"),
    [
        ({"kind": "decay"}, "times_needed"),
        (decay(times=TIMES[1:]), "shape_mismatch"),
        (decay(lifetimes=[0, 1]), "invalid_lifetimes"),
        (decay(response=np.zeros(201)), "invalid_response"),
        ({"kind": "matrix", "matrix": np.ones((201, 3)), "axis": [1, 2]}, "shape_mismatch"),
    ],
)
def test_refusals(operator, code):
    with pytest.raises(InputError) as refusal:
        inversion_plan(measurement=np.exp(-TIMES), operator=operator)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("times", "expected"),
    [(TIMES[20:], ["decay_starts_late"]), (np.geomspace(0.02, 20, 100), []), (TIMES - 3, [])],
    ids=["late", "logarithmic", "before zero"],
)
def test_no_amount_goes_to_lifetimes_that_are_over_before_the_first_sample(times, expected, random):
    curve = 10 * np.exp(-times / 3) * (times >= 0) + random.normal(0, 0.01, times.shape)
    result = invert(curve, decay(times=times), noise=gaussian(0.01), prior={"kind": "smooth"})
    assert result["mean"].sum() == pytest.approx(10, rel=0.03)
    assert [code for code in result.warnings if code.startswith("decay")] == expected


@pytest.mark.parametrize(("read", "expected"), [(np.abs, ["recovery_without_sign"]), (np.real, [])])
def test_the_magnitude_of_an_inversion_recovery_is_named(read, expected):
    curve = read(1 - 2 * np.exp(-TIMES / 3))
    plan = inversion_plan(measurement=curve, operator=decay(form="inversion_recovery"))
    assert [notice.code for notice in plan.notices] == expected
