"""Small requests, and ways to read their replies, that the service's tests share."""

import io

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from tests.launching import wait_for

PSF = [[0, 1, 0], [1, 12, 2], [0, 0, 0]]
BLUR = {"kind": "convolution", "psf": PSF, "boundary": "periodic"}
NOISE = {"kind": "gaussian", "std": 0.05}


def pictures(count, seed=0, size=16):
    """Blocks of random grey, as JSON."""
    blocks = np.random.default_rng(seed).random((count, size // 4, size // 4))
    return np.kron(blocks, np.ones((4, 4))).round(3).tolist()


def signals(count, seed=0):
    """Steps of random height, as JSON."""
    return np.random.default_rng(seed).random((count, 16)).repeat(4, 1).round(3).tolist()


PICTURE, SIGNAL = pictures(1)[0], signals(1)[0]
QUICK_INVERSION = {
    "measurement": PICTURE,
    "operator": BLUR,
    "noise": NOISE,
    "prior": {"kind": "gaussian", "mean": 0.5, "std": 0.3},
}
ENDLESS_INVERSION = QUICK_INVERSION | {
    "measurement": pictures(1, size=64)[0],
    "prior": {"kind": "tv"},
    "estimator": "posterior",
    "samples": 2000,
}
TINY_TRAINING = {"operator": BLUR, "noise": NOISE, "dataset": {"truths": pictures(6)}, "steps": 3}
SIGNAL_BLUR = {"kind": "convolution", "psf": [1, 12, 2], "boundary": "periodic"}
# For a test that needs any training at all: this one takes a fraction of a picture's time.
SIGNAL_TRAINING = TINY_TRAINING | {"operator": SIGNAL_BLUR, "dataset": {"truths": signals(6)}}
ENDLESS_TRAINING = TINY_TRAINING | {"model": "endless", "steps": 10**7}


def answer(reply, status=200):
    assert reply.status_code == status, reply.text
    return reply.json()


def refusal(reply, status, code):
    """The detail of a problem document."""
    problem = answer(reply, status)
    assert reply.headers["content-type"] == "application/problem+json"
    assert (problem["status"], problem["code"]) == (status, code), problem
    return problem["detail"]


def submit(http, route, request):
    return answer(http.post(f"/v1/{route}", json=request), 202)


def state(http, job, wait=0):
    return answer(http.get(f"/v1/jobs/{job['id']}", params={"wait": wait}))


def succeeded(http, job):
    job = state(http, job, wait=110)
    assert job["status"] == "succeeded", job
    return job


def run(http, route, request):
    return succeeded(http, submit(http, route, request))


def running(http, job):
    return wait_for(lambda: (now := state(http, job))["status"] == "running" and now)


def result(http, job, array="mean"):
    reply = http.get(f"/v1/jobs/{job['id']}/results/{array}.npy").raise_for_status()
    return np.load(io.BytesIO(reply.content))


def upload(http, values):
    np.save(content := io.BytesIO(), np.asarray(values))
    return answer(http.post("/v1/files", content=content.getvalue()), 201)["id"]


def deleted(http, path):
    assert (reply := http.delete(path)).status_code == 204, reply.text
    assert http.get(path).status_code == 404


def new_key(http, name):
    """The headers that carry it."""
    return {"X-API-Key": answer(http.post("/v1/keys", json={"name": name}), 201)["key"]}


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def add_items(http, dataset, **items):
    return answer(http.post(f"/v1/datasets/{dataset}/items", json=items), 201)


def new_dataset(http, name, **items):
    made = answer(http.post("/v1/datasets", json={"name": name}), 201)
    return add_items(http, name, **items) if items else made


def new_schedule(http, name, cron, **fields):
    """It trains the model of that name on the dataset of that name."""
    training = TINY_TRAINING | {"model": name, "dataset": name} | fields.pop("training", {})
    return http.post(
        "/v1/schedules", json={"name": name, "cron": cron, "training": training, **fields}
    )


def metric(http, name, **labels):
    families = text_string_to_metric_families(http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return next(s.value for s in samples if (s.name, s.labels) == (name, labels))


def interrupted_training(http, model, is_stored, interrupt):
    """Submit a training, and interrupt it as soon as it has a checkpoint in storage."""
    job = submit(http, "trainings", TINY_TRAINING | {"model": model, "steps": 60})
    wait_for(lambda: is_stored(f"checkpoints/{job['id']}"))
    interrupt()
    return job
