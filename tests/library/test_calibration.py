"""A result's verdict and calibration, and the instrument that it hands to the next call."""

import json
import pickle

import h5py
import numpy as np
import pytest

import bpinn
from bpinn.calibration_text import with_error
from tests.library.scenes import GAUSSIAN, PSF, noisy, refusal, scene
from tests.made_up_calibration import OFFSET, PHASE, SHIFTS, report_calibration

DATA = noisy(scene(12, 16))
QUICK = {"noise": 0.02, "prior": GAUSSIAN}
KNOWN = {"line_offset": (1.98765, 0.0123), "ghost_phase": (-0.25, 0.5)}


def test_a_result_tells_its_verdict_first_and_saves_it(monkeypatch, tmp_path):
    settings = report_calibration(monkeypatch, OFFSET, PHASE)
    result = bpinn.invert(DATA, bpinn.Convolution(PSF), calibrate=True, **QUICK)
    assert settings[0].fits_all
    assert (result.fit, result.calibration) == ("doubtful", [OFFSET, PHASE])
    assert result.calibration[0].estimate == 1.98765
    np.testing.assert_array_equal(result.view_shifts, SHIFTS)
    first, calibrated, warnings, notes = repr(result).split("; ")
    assert first.startswith("<bpinn.Result fit doubtful, 12x16")
    assert (calibrated, notes) == ("calibrated: line_offset, ghost_phase", "notes: calibrated>")
    assert "model_error" in warnings
    html = result._repr_html_()
    wanted = ["fit doubtful", "Left.", "1.988 ± 0.012 pixels", "<img", "It was &lt;fitted&gt;."]
    assert sorted(wanted, key=html.index) == wanted

    result.save(tmp_path, "h5")
    with h5py.File(tmp_path / "results.h5") as bundle:
        texts = (bundle["job"][()], (tmp_path / "job.json").read_text())
    for document in map(json.loads, texts):
        assert (document["fit"], document["calibration"]) == ("doubtful", [OFFSET, PHASE])
    copy = pickle.loads(pickle.dumps(result))
    assert copy.calibration == result.calibration
    refusal("inputs_deleted", lambda: copy.operator)


def test_the_calibrated_instrument_serves_the_next_inversion_and_no_simulation(monkeypatch):
    settings = report_calibration(monkeypatch, OFFSET, PHASE)
    result = bpinn.invert(DATA, bpinn.Convolution(PSF, boundary="periodic"), **QUICK)
    assert (result.operator["psf"] is PSF, result.operator["boundary"]) == (True, "periodic")
    for operator in (result.operator, bpinn.Convolution(PSF, calibration=result.calibration)):
        bpinn.invert(DATA, operator, **QUICK)
        assert settings[-1].known == KNOWN
        refusal("calibration_not_usable", bpinn.simulate, DATA, operator)


def test_an_operator_of_the_user_s_is_handed_on_too(monkeypatch):
    own = bpinn.LinearOperator.from_functions(lambda f: f.cumsum(0), (12, 16))
    flat = DATA.cumsum(0).ravel()
    assert bpinn.invert(flat, own, **QUICK).operator is own
    settings = report_calibration(monkeypatch, OFFSET, PHASE)
    first = bpinn.invert(flat, own, **QUICK)
    second = bpinn.invert(flat, first.operator, **QUICK)
    assert settings[-1].known == KNOWN
    assert (second.mean.shape, second.residual.shape) == ((12, 16), flat.shape)
    assert second.operator == first.operator


def test_the_axis_that_was_found_is_handed_on():
    projection = np.tile(np.sqrt(np.clip(64 - (np.arange(40) - 22.5) ** 2, 0, None)), (4, 1))
    result = bpinn.invert(projection, bpinn.Abel("auto"), estimator="analytic")
    assert result.operator == {"kind": "abel", "center": pytest.approx(22.5, abs=0.05)}


@pytest.mark.parametrize(
    ("estimate", "std", "text"),
    [
        (2.0, 0.004, "2.0000 ± 0.0040"),
        (-0.25, 0.0996, "-0.25 ± 0.10"),
        (12345.6, 230.0, "12350 ± 230"),
        (3.14159e-9, 2e-11, "3.142e-09 ± 2.0e-11"),
        (0.004, 12.0, "0.004 ± 12"),
        (0.0, 0.5, "0 ± 0.50"),
        (1.5, 0.0, "1.50000 ± 0"),
    ],
)
def test_a_value_is_written_to_the_place_of_its_error(estimate, std, text):
    assert with_error({"estimate": estimate, "std": std, "unit": ""}) == text
