"""Send mixed jobs to the cluster while its parts are killed, stopped and backed up.

Each job must end right, once, and memory must stay flat.

    python -m benchmarks.faults [--jobs 500] [--clients 20] [--s3]

Needs what the cluster's tests need. Everything runs on loopback.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import redis
from numpy.typing import NDArray

from bpinn.launcher.service import running_service
from store.settings import Settings
from tests.cluster.deployment import Deployment

_NOISE_STD, _PRIOR_STD = 0.05, 0.3
# In turn: small and large pictures, a stack that workers share, and a simulation.
_SHAPES = ((64, 64), (256, 256), (32, 32), (4, 128, 128), (128, 128), (64, 64), (128, 128))
_SIMULATED = 6
_BPINN = (sys.executable, "-P", "-m", "bpinn")
_PSF = np.array([[0, 1, 0], [1, 12, 2], [0, 0, 0]]) / 16
_INSTRUMENT = {
    "operator": {"kind": "convolution", "psf": _PSF.tolist(), "boundary": "periodic"},
    "noise": {"kind": "gaussian", "std": _NOISE_STD},
}
_INVERSION = _INSTRUMENT | {"prior": {"kind": "gaussian", "mean": 0, "std": _PRIOR_STD}}
_JOBS_IN_FLIGHT = 3
_LIMIT_SECONDS = 1500

Job = dict[str, Any]


def _given(number: int) -> NDArray[np.float32]:
    return np.random.default_rng(number).random(_SHAPES[number % len(_SHAPES)], np.float32)


def _is_simulation(number: int) -> bool:
    return number % len(_SHAPES) == _SIMULATED


def _error(number: int, job: Job, get: Callable[[str], httpx.Response]) -> float:
    """Against the closed form: the blur is circulant."""
    if job["status"] != "succeeded":
        print(f"Job {number} {job['status']}: {job['error']}")
        return np.inf
    given, array = _given(number).astype(np.float64), "measurement"
    gain = np.fft.fft2(np.roll(np.pad(_PSF, (0, given.shape[-1] - 3)), (-1, -1), (0, 1)))
    if not _is_simulation(number):
        gain, array = gain.conj() / (np.abs(gain) ** 2 + (_NOISE_STD / _PRIOR_STD) ** 2), "mean"
    expected = np.fft.ifft2(gain * np.fft.fft2(given)).real
    found = np.load(io.BytesIO(get(f"/v1/jobs/{job['id']}/results/{array}.npy").content))
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


class _Run:
    def __init__(self, cluster: Deployment, backup: Path) -> None:
        self._cluster = cluster
        self._http = cluster.http()
        self._deadline = time.monotonic() + _LIMIT_SECONDS
        self.retries: Counter[str] = Counter()
        self.errors: dict[int, float] = {}
        self.accepted: dict[int, str] = {}
        self.backup = backup
        self.backed_up: dict[int, str] = {}
        self.memory: list[dict[str, int]] = []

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
                self.errors[number] = _error(number, self.ended(job), partial(self.call, "GET"))

    def _submit(self, number: int) -> Job:
        np.save(content := io.BytesIO(), _given(number))
        route, field, request = "inversions", "measurement", _INVERSION
        if _is_simulation(number):
            route, field, request = "simulations", "truth", {"operator": _INSTRUMENT["operator"]}
        parts = {field: content.getvalue(), "request": json.dumps(request).encode()}
        headers = {"Idempotency-Key": str(number)}
        job: Job = self.call("POST", f"/v1/{route}", files=parts, headers=headers).json()
        self.accepted[number] = job["id"]
        return job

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
        """All in the first half, so that the second shows memory in processes that live on."""
        cluster = self._cluster
        workers = [name for role in ("quick", "infer", "train") for name in cluster.named(role)]
        faults: dict[str, Callable[[], None]] = {
            "SIGKILL of every worker": lambda: self._kill(*workers),
            "SIGSTOP of a worker that has a job": self._stop_a_worker,
            "SIGKILL of the broker": lambda: self._kill("redis"),
            "a backup": self._back_up,
            "SIGKILL of both gateways": lambda: self._kill(*cluster.named("gateway")),
            "the broker wiped": self._wipe_broker,
            "SIGKILL of everything, PostgreSQL too": lambda: self._kill(
                "postgres", "redis", *cluster.parts
            ),
        }
        for turn, (name, cause) in enumerate(faults.items(), 1):
            self._await_jobs(total * turn / (2 * len(faults)), clients)
            waiting = len(self.jobs("status=queued"))
            print(f"{len(self.errors):4} done, {waiting:3} waiting: {name}", flush=True)
            cause()
        for share in (0.7, 0.8, 0.9, 1.0):
            self._await_jobs(total * share, clients)
            self.memory.append(self._megabytes())
            print(f"{len(self.errors):4} done, MB: {self.memory[-1]}", flush=True)

    def _await_jobs(self, count: float, clients: list[Future[None]]) -> None:
        while len(self.errors) < count:
            for client in filter(Future.done, clients):
                client.result()  # One that has failed would never get there.
            time.sleep(0.2)

    def _family(self, name: str) -> list[psutil.Process]:
        parent = psutil.Process(self._cluster.processes[name].pid)
        return [parent, *parent.children(recursive=True)]

    def _megabytes(self) -> dict[str, int]:
        """Resident, summed over the processes of each service."""
        used: Counter[str] = Counter()
        for name in self._cluster.parts:
            for process in self._family(name):
                with suppress(psutil.NoSuchProcess):
                    used[name.partition("-")[0]] += process.memory_info().rss
        return {service: round(size / 1e6) for service, size in used.items()}

    def _stop_a_worker(self) -> None:
        """With jobs waiting, the largest of a worker's processes is at work on one."""
        self._cluster.wait_until_ready()
        stopped = max(self._family("infer-0"), key=lambda one: one.memory_info().rss)
        stopped.suspend()
        started = time.monotonic()
        stopped.wait(120)
        print(f"     It was gone after {time.monotonic() - started:.0f} s.", flush=True)

    def _back_up(self) -> None:
        self.backed_up = dict(self.accepted)
        variables = os.environ | self._cluster.variables()
        subprocess.run([*_BPINN, "backup", self.backup], env=variables, check=True)

    def _kill(self, *names: str) -> None:
        self._cluster.kill(*names)
        time.sleep(2)
        self._cluster.start(*names)

    def _wipe_broker(self) -> None:
        url = self._cluster.local("scheduler-0").environment["BPINN_BROKER_URL"]
        with redis.Redis.from_url(url) as broker:
            broker.flushall()


def _findings(run: _Run, total: int, training: Job) -> dict[str, bool]:
    jobs = [job for job in run.jobs() if job["kind"] != "training"]
    right = sum(error < 1e-4 for error in run.errors.values())
    metrics, series = run.call("GET", "/metrics").text, 'total{{kind="{}",status="succeeded"}} '
    successes = sum(
        float(metrics.partition(series.format(kind))[2].split()[0])
        for kind in ("inversion", "simulation")
    )
    first, last = (sum(run.memory[index].values()) for index in (0, -1))
    step = training["summary"].get("resumed_from_step", 0)
    versions = len(run.call("GET", "/v1/models/m").json()["versions"]) if step else 0
    print(f"Jobs by attempts: {dict(Counter(job['attempt'] for job in jobs))}")
    print(f"Calls that were sent again: {dict(run.retries)}")
    return {
        f"{len(jobs)} jobs for {total} requests": len(jobs) == total,
        f"{first} MB at 70% of the jobs, and {last} MB at the end": last < 1.05 * first,
        f"{right} right results (worst error {max(run.errors.values()):.1e})": right == total,
        f"{successes:.0f} successes recorded": successes == total,
        f"the training {training['status']} at attempt {training['attempt']}, resumed from step "
        f"{step}, and made {versions} version": versions == 1,
    }


def _restored(run: _Run, data: Path) -> dict[str, bool]:
    """The cluster's backup, served on one machine."""
    subprocess.run([*_BPINN, "restore", run.backup, "--data", data], check=True)
    with (
        running_service(Settings(data=data), "127.0.0.1", 0) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=300) as http,
    ):
        http.headers["X-API-Key"] = service.key
        right = sum(
            _error(number, http.get(f"/v1/jobs/{job}?wait=290").json(), http.get) < 1e-4
            for number, job in run.backed_up.items()
        )
        is_clean = subprocess.run([*_BPINN, "check", "--data", data]).returncode == 0
    accepted = len(run.backed_up)
    return {
        f"restored, {right} of the {accepted} jobs before the backup are right": right == accepted,
        "bpinn check finds no fault in the restored service": is_clean,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--s3", action="store_true", help="Blobs in a local S3, not a folder.")
    options = parser.parse_args()
    folder = tempfile.TemporaryDirectory()
    print(f"Load average before: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores")
    with (
        Deployment(s3=options.s3, BPINN_LEASE_SECONDS="10") as cluster,
        ThreadPoolExecutor(options.clients) as pool,
    ):
        run, started = _Run(cluster, Path(folder.name, "backup")), time.monotonic()
        training = run.start_training()
        shares = (range(n, options.jobs, options.clients) for n in range(options.clients))
        clients = [pool.submit(run.be_a_client, share) for share in shares]
        run.cause_faults(options.jobs, clients)
        for client in clients:
            client.result()
        findings = _findings(run, options.jobs, run.ended(training))
        print(f"The run took {time.monotonic() - started:.0f} s.")
    with folder:
        findings |= _restored(run, Path(folder.name, "data"))
    for finding, holds in findings.items():
        print("ok    " if holds else "WRONG ", finding)
    sys.exit(not all(findings.values()))


if __name__ == "__main__":
    main()
