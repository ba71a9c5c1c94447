"""A list that is too long for its field is refused unparsed, and no other list is."""

import io
import json
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import long_lists
from app.problems import ProblemError
from models.specs.requests import Inversion, Training
from store import json_text
from tests.launching import idle_gateway
from tests.service.calls import BLUR, QUICK_INVERSION, TINY_TRAINING, refusal

MANY = 40_000
BOX = {"box": [[0, 1], [0, 1]]}
TRAINING = TINY_TRAINING | {"model": "m"}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with idle_gateway(tmp_path_factory.mktemp("lists")) as started:
        yield started


@pytest.mark.parametrize(
    ("route", "fields", "named"),
    [
        ("inversions", {"regions": [BOX] * MANY}, "regions: the list has 40,000 items"),
        ("jobs/any/regions", {"regions": [BOX] * MANY}, "the limit is 10,000"),
        ("inversions", {"regions": [{"box": [[0, 1]] * MANY}]}, "box: the list has 40,000"),
        ("inversions", {"regions": [{"box": [[0] * MANY]}]}, "box: it holds 40,000 values"),
        ("inversions", {"also": [{}] * MANY}, "the limit is 32"),
        ("inversions", {"seed": [0] * MANY}, "seed: the list has"),
        ("inversions", {"measurement": ["a"] * MANY}, "only numbers"),
        ("inversions", {f"f{n}": 0 for n in range(MANY)}, "request: it has 40,004 fields"),
        ("inversions", {"noise": {f"f{n}": 0 for n in range(MANY)}}, "noise: it has 40,000"),
        ("inversions", {"regions": [dict.fromkeys(range(700))] * 100}, "request: it has 70,0"),
        ("operators", {"operator": BLUR | {"spacing": [1] * MANY}}, "spacing: the list has"),
        ("schedules", {"training": TRAINING | {"operator": [BLUR] * MANY}}, "operator: the list"),
    ],
)
def test_each_field_as_json_or_in_a_form(gateway, monkeypatch, route, fields, named):
    monkeypatch.delattr(json_text, "loads")
    text = json.dumps(QUICK_INVERSION | fields)
    for body in (
        {"content": text},
        {"content": text.encode("utf-16")},
        {"files": {"request": text}},
    ):
        assert named in refusal(gateway[0].post(f"/v1/{route}", **body), 422, "invalid_request")


def test_a_long_document_that_is_too_deep(gateway):
    request = {"x": json.loads("[" * 40 + "]" * 40), "y": "a" * 2 * MANY}
    reply = gateway[0].post("/v1/inversions", json=request)
    assert "too deeply" in refusal(reply, 400, "invalid_json")


def test_a_trainings_lists_are_refused_at_their_first_fault(gateway, monkeypatch):
    http, backend = gateway

    def send(truths):
        return http.post("/v1/trainings", json=TRAINING | {"dataset": {"truths": truths}})

    looks, array = [], backend.files.array
    monkeypatch.setattr(backend.files, "array", lambda *a: (looks.append(a), array(*a))[1])
    assert "500,001 items" in refusal(send([1] * 500_001), 413, "too_much_work")
    assert "more" not in refusal(send([1] * 100), 422, "invalid_request")
    assert "dataset.truths[0]" in refusal(send(["none"] * 100), 422, "unknown_file")
    assert len(looks) == 1


@pytest.mark.parametrize("region", [{"box": "all"}, {"outline": [[0, "a"]] * 3}])
def test_regions_are_refused_at_their_first_fault(gateway, region):
    reply = gateway[0].post("/v1/inversions", json=QUICK_INVERSION | {"regions": [region] * 3})
    assert refusal(reply, 422, "invalid_request").count("regions[") == 1


def test_an_export_of_too_many_files_is_refused_unopened(gateway, monkeypatch):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for n in range(65):
            archive.writestr(f"{n}.json", "")
    monkeypatch.delattr(zipfile, "ZipFile")
    reply = gateway[0].post("/v1/models/m/import", content=content.getvalue())
    assert "files that no model has" in refusal(reply, 422, "invalid_model")


def test_long_lists_that_are_allowed_pass():
    numbers, name = [0.5] * MANY, '", "regions": [' + "," * 150 + "\\"
    regions = [{"outline": [[0, 1]] * 100_000}, *[BOX | {"name": name}] * 9999]
    scan = {"kind": "tomography", "angles_deg": numbers, "flat": numbers}
    chain = {"kind": "chain", "operators": [BLUR | {"psf": numbers}, scan]}
    noise = {"kind": "gaussian", "std": numbers}
    for kind, request in (
        (Inversion, {"measurement": [numbers], "operator": chain, "noise": noise}),
        (Inversion, QUICK_INVERSION | {"regions": regions}),
        (Training, TRAINING | {"dataset": {"truths": ["id"] * MANY}, "truth_std": numbers}),
    ):
        long_lists.refuse_long_lists(json.dumps(request).encode(), kind)
    with pytest.raises(ProblemError, match="10,001 items"):
        long_lists.refuse_long_lists(json.dumps({"regions": [*regions, BOX]}).encode(), Inversion)


_TEXT = st.text('"\\,[]{}:a', max_size=6)
_VALUES = st.recursive(_TEXT | st.integers(), lambda of: st.lists(of) | st.dictionaries(_TEXT, of))


@given(st.lists(_VALUES, min_size=1, max_size=8), st.integers(26, 32))
def test_items_are_counted_as_the_parser_counts_them(items, others):
    text = json.dumps({"x": items, "also": items + [0] * others}).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_lists, "_SHORT_BYTES", 0)
        patch.setattr(long_lists, "_BYTES_AT_ONCE", 7)
        if (count := len(items) + others) > 32:
            with pytest.raises(ProblemError, match=f"also: the list has {count} items"):
                long_lists.refuse_long_lists(text, Inversion)
        else:
            long_lists.refuse_long_lists(text, Inversion)
