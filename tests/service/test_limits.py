"""Absurd requests are refused before their arrays are read, and long JSON is taken in pieces."""

import io
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import sparse

from models.specs import arrays
from models.specs.arrays import InlineArray
from store import json_text
from tests.launching import idle_gateway
from tests.service.calls import (
    BLUR,
    PICTURE,
    QUICK_INVERSION,
    TINY_TRAINING,
    answer,
    refusal,
    submit,
    upload,
)

SCAN = {"kind": "tomography", "angles_deg": list(range(16))}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    """With a file of 12000x12000, which is small when compressed."""
    with idle_gateway(tmp_path_factory.mktemp("limits")) as (http, _):
        np.savez_compressed(content := io.BytesIO(), np.broadcast_to(np.uint8(1), (12000, 12000)))
        yield http, answer(http.post("/v1/files", content=content.getvalue()), 201)["id"]


def refused_unread(http, route, request):
    tracemalloc.start()
    try:
        reply = http.post(f"/v1/{route}", json=request)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
    return refusal(reply, 413, "too_much_work")


def test_every_array_of_an_operator_counts_on_every_route(gateway):
    http, huge = gateway
    for field, operator in {
        "psf": BLUR,
        "mask": {"kind": "mask"},
        "matrix": {"kind": "matrix"},
        "coils": {"kind": "fourier"},
        "flat": SCAN,
        "angles_deg": SCAN,
    }.items():
        for route, request in {
            "inversions": {"measurement": PICTURE},
            "simulations": {"truth": PICTURE},
            "trainings": TINY_TRAINING | {"model": "m"},
            "operators": {"name": "lens"},
        }.items():
            detail = refused_unread(http, route, request | {"operator": operator | {field: huge}})
            assert detail.startswith(f"operator.{field}: with its 144,000,000 values")


def test_so_do_the_arrays_of_the_noise_and_the_prior(gateway):
    http, huge = gateway
    noise, training = {"kind": "gaussian", "std": huge}, TINY_TRAINING | {"model": "m"}
    for field, route, request in (
        ("noise.std", "inversions", QUICK_INVERSION | {"noise": noise}),
        ("noise.std", "trainings", training | {"noise": noise, "dataset": {"truths": [huge]}}),
        (
            "prior.mean",
            "inversions",
            QUICK_INVERSION | {"prior": {"kind": "gaussian", "mean": huge}},
        ),
        ("reference.array", "inversions", QUICK_INVERSION | {"reference": {"array": huge}}),
    ):
        assert refused_unread(http, route, request).startswith(f"{field}: ")


def test_an_operator_must_be_in_proportion_to_its_data(gateway):
    http, _ = gateway
    operator = BLUR | {"psf": upload(http, np.ones((5000, 5000), np.uint8))}
    detail = refused_unread(http, "inversions", {"measurement": PICTURE, "operator": operator})
    assert "25,000,000 values, for data of only 256" in detail


def test_a_sparse_matrix_counts_by_what_it_stores(gateway):
    http, _ = gateway

    def request(rows, columns):
        places = np.random.default_rng(0).integers((rows, columns), size=(10**5, 2)).T
        matrix = sparse.csc_array((np.ones(10**5), places), shape=(rows, columns))
        sparse.save_npz(content := io.BytesIO(), matrix, compressed=False)
        file = answer(http.post("/v1/files", content=content.getvalue()), 201)["id"]
        return {"name": "sparse", "operator": {"kind": "matrix", "matrix": file}}

    answer(http.post("/v1/operators", json=request(10**5, 10**5)), 201)
    refused_unread(http, "operators", request(15 * 10**7, 10))


@pytest.mark.parametrize(
    ("route", "request_", "named"),
    [
        ("inversions", {"measurement": PICTURE, "operator": SCAN | {"size": 32768}}, "32768x32768"),
        ("inversions", QUICK_INVERSION | {"samples": 100_000}, "samples: the limit is 10,000"),
        (
            "inversions",
            {"measurement": PICTURE, "operator": SCAN | {"size": 4096}, "samples": 600},
            "BPINN_MAX_SLICE_BYTES",
        ),
        (
            "simulations",
            {"truth": PICTURE, "operator": SCAN | {"angles_deg": [0, 9] * 500, "cells": 65536}},
            "1000x65536",
        ),
        *(
            ("trainings", {"model": "m", "operator": SCAN | {"size": 32768}, "dataset": d}, "32768")
            for d in ({"measurements": [PICTURE]}, {"synthetic": "ellipses"})
        ),
    ],
)
def test_absurd_sizes(gateway, route, request_, named):
    assert named in refused_unread(gateway[0], route, request_)


@pytest.mark.parametrize("field", ["measurements", "truths"])
def test_a_training_on_a_million_tiny_items(gateway, field):
    http, _ = gateway
    dataset = {field: [{"file": upload(http, np.ones((10**6, 2, 2), np.uint8)), "axes": "TYX"}]}
    request = TINY_TRAINING | {"model": "m", "dataset": dataset}
    assert "1,000,000 items" in refused_unread(http, "trainings", request)


def test_large_real_uses_pass(gateway):
    http, huge = gateway
    sinogram = upload(http, np.ones((16, 4096), np.float32))
    for request in (
        QUICK_INVERSION | {"measurement": huge, "reference": {"array": huge}},
        {"measurement": sinogram, "operator": SCAN, "samples": 100},
        QUICK_INVERSION | {"samples": 10_000},
        QUICK_INVERSION | {"measurement": [[1, 2, 3, 4]] * 4, "samples": 100_000},
    ):
        submit(http, "inversions", request)


def test_a_body_of_very_many_lists_is_refused_unparsed(gateway):
    body = b'{"measurement": [' + b"[]," * (3 << 20) + b"[]]}"
    reply = gateway[0].post("/v1/inversions", content=body)
    assert "Upload its arrays as files" in refusal(reply, 413, "too_large")


_PATCHED = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
_SCALARS = st.none() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3)


@_PATCHED
@given(st.recursive(_SCALARS, lambda of: st.lists(of) | st.dictionaries(st.text(max_size=2), of)))
def test_json_in_pieces_is_the_standard_librarys(monkeypatch, value):
    monkeypatch.setattr(json_text, "_VALUES_AT_ONCE", 2)
    monkeypatch.setattr(json_text, "_LONG_TEXT", 0)
    value = {"z": value, "a": [[[1, 2, 3]] * 3, [], value]}
    # Stored fingerprints of requests are hashes of this very text.
    assert (text := json_text.dumps(value, sort_keys=True)) == json.dumps(value, sort_keys=True)
    assert json_text.loads(text.replace("Infinity", "1e999")) == json.loads(
        text.replace("Infinity", "1e999")
    )


@pytest.mark.parametrize("shape", [(11,), (9, 2), (2, 9), (3, 5, 7)])
def test_an_inline_array_in_pieces(monkeypatch, shape):
    monkeypatch.setattr(arrays, "_VALUES_AT_ONCE", 4)
    values = np.random.default_rng(0).random(shape)
    rows = values.tolist()
    np.testing.assert_array_equal(InlineArray(rows).values(), values)
    for odd in ("text", [], [rows[0]] * 3, rows[0][:-1] if len(shape) > 1 else [1.0]):
        with pytest.raises(ValidationError):
            InlineArray([*rows, odd])
