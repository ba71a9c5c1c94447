"""Chains, channels and `also`, through the routes and the client."""

import numpy as np
from scipy import ndimage

from tests.service.calls import (
    BLUR,
    NOISE,
    PICTURE,
    PSF,
    QUICK_INVERSION,
    SIGNAL,
    SIGNAL_BLUR,
    SIGNAL_TRAINING,
    answer,
    new_dataset,
    new_schedule,
    refusal,
    result,
    run,
)

SHIFT = {"kind": "convolution", "psf": [[0, 0, 1]], "boundary": "periodic"}


def save(http, name, operator):
    return answer(http.post("/v1/operators", json={"name": name, "operator": operator}), 201)


def test_saved_operators_compose_and_are_pinned(http, client):
    save(http, "composed-lens", BLUR)
    save(http, "composed-chain", {"kind": "chain", "operators": ["composed-lens", SHIFT]})
    save(http, "composed-lens", SHIFT)
    operator = {"kind": "channels", "operators": ["composed-chain", "composed-lens"]}
    truth = {"file": np.stack([PICTURE] * 2, -1), "axes": "YXC"}
    found = client.result(client.simulate(truth, operator=operator), "measurement")
    blurred = ndimage.convolve(PICTURE, np.divide(PSF, np.sum(PSF)), mode="wrap")
    np.testing.assert_allclose(found, np.roll(np.stack([blurred, PICTURE], -1), 1, 1), atol=1e-6)


def test_a_further_measurement_names_its_operator_and_gets_its_residual(http, client):
    save(http, "composed-shift", SHIFT)
    shifted = np.roll(PICTURE, 1, 1)
    also = [{"measurement": shifted, "operator": "composed-shift", "noise": NOISE | {"std": 1e-3}}]
    job = client.invert(**QUICK_INVERSION, also=also)
    np.testing.assert_allclose(client.result(job), PICTURE, atol=2e-3)
    expected = shifted - np.roll(client.result(job), 1, 1)
    np.testing.assert_allclose(client.result(job, "residual_1"), expected, atol=1e-6)
    assert http.get(job["results"]["residual_1"]).status_code == 200


def test_a_model_for_a_chain_is_exported_and_imported(http):
    save(http, "composed-step", SHIFT | {"psf": [0, 0, 1]})
    chain = {"kind": "chain", "operators": [SIGNAL_BLUR, "composed-step"]}
    run(http, "trainings", SIGNAL_TRAINING | {"model": "chained", "operator": chain})
    exported = http.get("/v1/models/chained/export").content
    answer(http.post("/v1/models/chained-copy/import", content=exported), 201)
    first, second = (
        result(http, run(http, "inversions", {"measurement": SIGNAL, "model": name}))
        for name in ("chained", "chained-copy")
    )
    np.testing.assert_array_equal(first, second)


def test_faults_inside_a_composition_name_their_place(idle):
    http, _ = idle()

    def refused(code, **fields):
        return refusal(http.post("/v1/inversions", json=QUICK_INVERSION | fields), 422, code)

    chain = {"kind": "chain", "operators": [BLUR, BLUR | {"boundary": "mirror"}]}
    assert refused("invalid_request", operator=chain).startswith("operator.operators[1].boundary:")
    also = [{"measurement": PICTURE, "operator": {"kind": "chain", "operators": ["gone"]}}]
    assert refused("unknown_operator", also=also).startswith("also[0].operator: there is no saved")
    deep = BLUR
    for _ in range(4):
        deep = {"kind": "chain", "operators": [deep]}
    save(http, "deep", deep)
    for inner in (deep, "deep"):
        assert "levels deep" in refused("invalid_request", operator=deep | {"operators": [inner]})


def test_a_schedule_keeps_the_operators_in_its_chain(idle):
    http, _ = idle()
    save(http, "lens", BLUR)
    new_dataset(http, "cells")
    training = {"operator": {"kind": "chain", "operators": ["lens", SHIFT]}}
    answer(new_schedule(http, "cells", "0 0 1 1 *", training=training), 201)
    refusal(http.delete("/v1/operators/lens"), 409, "in_use")
