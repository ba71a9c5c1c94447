"""A curl command for each route of the API. Run in the order of `STEPS`, they all succeed."""

import json
import re
from typing import NamedTuple

from store.tables import Json


class Step(NamedTuple):
    method: str
    path: str
    """As the OpenAPI document has it, and then any query."""
    body: Json | None = None
    options: str = ""
    """Of curl."""
    sets: str = ""
    """The shell variable that later steps expect to hold the first `id` of the reply."""


_SIGNAL = [0.1, 0.0, 0.2, 1.3, 3.6, 4.9, 5.1, 5.0, 3.8, 1.2, 0.1, -0.1, 0.0, 0.2, 0.0, 0.1]
_TRUTH = [0, 0, 0, 0, 5, 5, 5, 5, 5, 0, 0, 0, 0, 0, 0, 0]
_BLUR = {"kind": "convolution", "psf": [0.25, 0.5, 0.25]}
_NOISE = {"kind": "gaussian", "std": 0.1}
_TRAINING = {"model": "example", "operator": _BLUR, "noise": _NOISE, "steps": 5}
_PEAK = {"name": "peak", "box": [[4, 9]], "minus": {"box": [[11, 16]]}}
_NIGHTLY = {"name": "example", "cron": "30 2 * * *", "timezone": "Europe/Paris"}
_SAVE = "--remote-name --remote-header-name"
_FILE, _JOB, _MODEL = "/v1/files/{file_id}", "/v1/jobs/{job_id}", "/v1/models/{name}"
_DATASET, _SCHEDULE = "/v1/datasets/{name}", "/v1/schedules/{name}"

STEPS = (
    *(Step("get", path) for path in ("/healthz", "/readyz", "/metrics")),
    Step("post", "/v1/files?name=signal.csv", options="--data-binary $'1\\n4\\n2'", sets="FILE"),
    Step("get", "/v1/files?search=signal"),
    Step("get", _FILE),
    Step("get", _FILE + "/array.{extension}", options=_SAVE),
    Step("post", "/v1/operators", {"name": "example", "operator": _BLUR}),
    Step("get", "/v1/operators"),
    Step("get", "/v1/operators/{name}"),
    Step("post", "/v1/simulations?wait=60", {"truth": _TRUTH, "operator": _BLUR, "noise": _NOISE}),
    Step("post", "/v1/inversions?wait=60", {"measurement": _SIGNAL, "operator": _BLUR}, sets="JOB"),
    Step("get", "/v1/jobs?status=succeeded&limit=5"),
    Step("get", _JOB + "?wait=60"),
    Step("get", _JOB + "/events", options="--no-buffer"),
    Step("get", _JOB + "/results/{array}.{extension}", options=_SAVE),
    Step("get", _JOB + "/results.{extension}", options=_SAVE),
    Step("get", "/v1/results.zip?jobs={job_id}&format=csv", options=_SAVE),
    Step("get", _JOB + "/thumbnail.png", options="--remote-name"),
    Step("post", _JOB + "/regions?wait=60", {"regions": [_PEAK]}, sets="REGIONS_JOB"),
    Step("get", _JOB + "/regions.csv"),
    Step("post", _JOB + "/cancel"),
    Step("post", "/v1/trainings?wait=60", _TRAINING | {"dataset": {"synthetic": "signals"}}),
    Step("get", "/v1/models"),
    Step("get", _MODEL),
    Step("get", _MODEL + "/versions/{version}"),
    Step("get", _MODEL + "/export", options="--output example.zip"),
    Step("post", _MODEL + "/import", options="--data-binary @example.zip"),
    Step("post", _MODEL + "/current", {"version": 1}),
    Step("post", "/v1/datasets", {"name": "example"}),
    Step("post", _DATASET + "/items", {"truths": [_TRUTH, _TRUTH[::-1]]}),
    Step("get", "/v1/datasets"),
    Step("get", _DATASET),
    Step("get", _DATASET + "/items", sets="BATCH"),
    Step("get", _DATASET + "/contents", sets="ITEM"),
    Step("post", "/v1/schedules", _NIGHTLY | {"training": _TRAINING | {"dataset": "example"}}),
    Step("get", "/v1/schedules"),
    Step("get", _SCHEDULE),
    Step("post", _SCHEDULE, {"cron": "0 18 * * 1-5"}),
    Step("post", _SCHEDULE + "/pause"),
    Step("post", _SCHEDULE + "/resume"),
    Step("post", _SCHEDULE + "/run"),
    Step("get", _SCHEDULE + "/runs"),
    Step("post", "/v1/keys", {"name": "example"}),
    Step("get", "/v1/keys"),
    *(
        Step("delete", path)
        for path in (
            *("/v1/keys/{name}", _SCHEDULE, _DATASET + "/contents/{item_id}"),
            *(_DATASET + "/items/{batch_id}", _DATASET, _MODEL + "/hold"),
            *(_MODEL + "/versions/{version}", _MODEL, "/v1/operators/{name}", _JOB, _FILE),
        )
    ),
)
_VALUES = {
    "name": "example",
    "file_id": "$FILE",
    "job_id": "$JOB",
    "batch_id": "$BATCH",
    "item_id": "$ITEM",
    "array": "mean",
    "extension": "csv",
    "version": "2",
}
_OTHER_VALUES = {
    ("get", _JOB + "/results.{extension}"): {"extension": "h5"},
    ("get", _JOB + "/regions.csv"): {"job_id": "$REGIONS_JOB"},
    ("get", _MODEL + "/versions/{version}"): {"version": "1"},
}


def add_examples(paths: Json) -> None:
    """To an OpenAPI document's, as `x-codeSamples`, which other viewers show too."""
    deletions = [step for step in STEPS if step.method == "delete"]
    for step in (*STEPS, *(Step("post", f"{one.path}/delete") for one in deletions)):
        operation = paths[step.path.partition("?")[0]][step.method]
        operation["x-codeSamples"] = [{"lang": "Shell", "source": _command(step)}]
        if step.body:
            operation["requestBody"]["content"]["application/json"]["example"] = step.body


def _command(step: Step) -> str:
    path = step.path.format_map(_VALUES | _OTHER_VALUES.get((step.method, step.path), {}))
    sends = step.body or "--data" in step.options
    method = "" if step.method == "get" or sends else f"-X {step.method.upper()} "
    lines = [f'curl {method}-H "X-API-Key: $BPINN_API_KEY" "$BPINN_URL{path}"', step.options]
    if step.body:
        lines.append(f"-H 'Content-Type: application/json' -d '{json.dumps(step.body)}'")
    origins = {one.sets: f"{one.method.upper()} {one.path.partition('?')[0]}" for one in STEPS}
    notes = [f"# {name} is an id from {origins[name]}\n" for name in re.findall(r"\$(\w+)", path)]
    return "".join(notes) + " \\\n  ".join(filter(None, lines))
