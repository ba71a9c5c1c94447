"""Send jobs to the cluster while its parts are killed, and check that each ends right, once.

    python -m benchmarks.faults [--jobs 500] [--clients 20] [--s3]

Needs redis-server and PostgreSQL. Everything runs on loopback.
"""

import argparse
import io
import json
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import httpx
import numpy as np
import redis
from numpy.typing import NDArray

from tests.cluster.deployment import Deployment

_SIZE, _NOISE_STD, _PRIOR_STD = 256, 0.05, 0.3
_PSF = np.array([[0, 1, 0], [1, 12, 2], [0, 0, 0]]) / 16
_INSTRUMENT = {
    "operator": {"kind": "convolution", "psf": _PSF.tolist(), "boundary": "periodic"},
    "noise": {"kind": "gaussian", "std": _NOISE_STD},
}
_INVERSION = _INSTRUMENT | {"prior": {"kind": "gaussian", "mean": 0, "std": _PRIOR_STD}}
_JOBS_IN_FLIGHT = 3
_LIMIT_SECONDS = 1500

Job = dict[str, Any]


def _measurement(number: int) -> NDArray[np.float32]:
    return np.random.default_rng(number).random((_SIZE, _SIZE), np.float32)


def _posterior_mean(number: int) -> NDArray[np.float64]:
    """In closed form: the blur is circulant."""
    gain = np.fft.fft2(np.roll(np.pad(_PSF, (0, _SIZE - 3)), (-1, -1), (0, 1)))
    wiener = gain.conj() / (np.abs(gain) ** 2 + (_NOISE_STD / _PRIOR_STD) ** 2)
    return np.fft.ifft2(wiener * np.fft.fft2(_measurement(number).astype(np.float64))).real


class _Run:
    def __init__(self, cluster: Deployment) -> None:
        self._cluster = cluster
        self._http = cluster.http()
        self._deadline = time.monotonic() + _LIMIT_SECONDS
        self.retries: Counter[str] = Counter()
        self.errors: dict[int, float] = {}

    def call(self, method: str, path: str, **options: Any) -> httpx.Response:
        """As a careful client would: again, for as long as the service is away."""
        while time.monotonic() < self._deadline:
            try:
                reply = self._http.request(method, path, **options)
                if reply.status_code not in (429, 503):
                    return reply.raise_for_status()
                self.retries[str(reply.status_code)] += 1
            except httpx.TransportError:
                self.retries["no connection"] += 1
            time.sleep(0.5)
        raise TimeoutError(f"The run took over {_LIMIT_SECONDS} s.")

    def ended(self, job: Job) -> Job:
        while not job["done"]:
            job = self.call("GET", f"/v1/jobs/{job['id']}?wait=10").json()
        return job

    def be_a_client(self, numbers: range) -> None:
        for start in range(0, len(numbers), _JOBS_IN_FLIGHT):
            sent = {n: self._submit(n) for n in numbers[start : start + _JOBS_IN_FLIGHT]}
            for number, job in sent.items():
                self.errors[number] = self._error(number, self.ended(job))

    def _submit(self, number: int) -> Job:
        np.save(content := io.BytesIO(), _measurement(number))
        parts = {"measurement": content.getvalue(), "request": json.dumps(_INVERSION).encode()}
        headers = {"Idempotency-Key": str(number)}
        return dict(self.call("POST", "/v1/inversions", files=parts, headers=headers).json())

    def _error(self, number: int, job: Job) -> float:
        if job["status"] != "succeeded":
            print(f"Job {number} {job['status']}: {job['error']}")
            return np.inf
        reply = self.call("GET", f"/v1/jobs/{job['id']}/results/mean.npy")
        expected = _posterior_mean(number)
        difference = np.load(io.BytesIO(reply.content)) - expected
        return float(np.linalg.norm(difference) / np.linalg.norm(expected))

    def jobs(self, query: str = "") -> list[Job]:
        found, after = [], ""
        while True:
            page = self.call("GET", f"/v1/jobs?limit=1000&after={after}&{query}").json()
            found += page["items"]
            if not (after := page["next"]):
                return found

    def start_training(self) -> Job:
        """It returns once there is progress to lose."""
        truths = np.random.default_rng(0).random((12, 4, 4)).repeat(4, 1).repeat(4, 2).tolist()
        request = _INSTRUMENT | {"model": "m", "dataset": {"truths": truths}, "budget_seconds": 90}
        job: Job = self.call("POST", "/v1/trainings", json=request).json()
        while job["progress"] < 0.15 and not job["done"]:
            job = self.call("GET", f"/v1/jobs/{job['id']}?wait=1").json()
        return job

    def cause_faults(self, total: int, clients: list[Future[None]]) -> None:
        cluster = self._cluster
        faults: dict[str, Callable[[], None]] = {
            "SIGKILL of every worker": lambda: self._kill(*cluster.named("infer"), "train-0"),
            "SIGKILL of the broker": lambda: self._kill("redis"),
            "SIGKILL of both gateways": lambda: self._kill(*cluster.named("gateway")),
            "the broker wiped": self._wipe_broker,
            "SIGKILL of everything, PostgreSQL too": lambda: self._kill(
                "postgres", "redis", *cluster.parts
            ),
        }
        for turn, (name, cause) in enumerate(faults.items(), 1):
            while len(self.errors) < total * turn / (len(faults) + 2):
                for client in filter(Future.done, clients):
                    client.result()  # One that has failed would never get there.
                time.sleep(0.2)
            waiting = len(self.jobs("status=queued"))
            print(f"{len(self.errors):4} done, {waiting:3} waiting: {name}", flush=True)
            cause()

    def _kill(self, *names: str) -> None:
        self._cluster.kill(*names)
        time.sleep(2)
        self._cluster.start(*names)

    def _wipe_broker(self) -> None:
        url = self._cluster.local("scheduler-0").environment["BPINN_BROKER_URL"]
        with redis.Redis.from_url(url) as broker:
            broker.flushall()


def _findings(run: _Run, total: int, training: Job) -> dict[str, bool]:
    inversions = [job for job in run.jobs() if job["kind"] == "inversion"]
    right = sum(error < 1e-4 for error in run.errors.values())
    series = 'bpinn_jobs_total{kind="inversion",status="succeeded"} '
    successes = float(run.call("GET", "/metrics").text.partition(series)[2].split()[0])
    step = training["summary"].get("resumed_from_step", 0)
    versions = len(run.call("GET", "/v1/models/m").json()["versions"]) if step else 0
    print(f"Jobs by attempts: {dict(Counter(job['attempt'] for job in inversions))}")
    print(f"Calls that were sent again: {dict(run.retries)}")
    return {
        f"{len(inversions)} jobs for {total} requests": len(inversions) == total,
        f"{right} right results (worst error {max(run.errors.values()):.1e})": right == total,
        f"{successes:.0f} successes recorded": successes == total,
        f"the training {training['status']} at attempt {training['attempt']}, resumed from step "
        f"{step}, and made {versions} version": versions == 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--s3", action="store_true", help="Blobs in a local S3, not a folder.")
    options = parser.parse_args()
    with (
        Deployment(s3=options.s3, BPINN_LEASE_SECONDS="10") as cluster,
        ThreadPoolExecutor(options.clients) as pool,
    ):
        run, started = _Run(cluster), time.monotonic()
        training = run.start_training()
        shares = (range(n, options.jobs, options.clients) for n in range(options.clients))
        clients = [pool.submit(run.be_a_client, share) for share in shares]
        run.cause_faults(options.jobs, clients)
        for client in clients:
            client.result()
        findings = _findings(run, options.jobs, run.ended(training))
        print(f"The run took {time.monotonic() - started:.0f} s.")
    for finding, holds in findings.items():
        print("ok    " if holds else "WRONG ", finding)
    sys.exit(not all(findings.values()))


if __name__ == "__main__":
    main()
