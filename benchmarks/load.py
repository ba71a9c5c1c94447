"""Whether `bpinn serve` stays responsive: under absurd requests, and beside a slow inversion.

    python -m benchmarks.load [--waiters 500] [--seconds 60]

Everything runs on loopback. Linux only, since it caps the gateway's memory.
"""

import argparse
import io
import json
import os
import resource
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
from numpy.typing import NDArray

from bpinn.launcher.service import Service, running_service
from store.settings import Settings

_GATEWAY_BYTES = 10**9
_BLUR = {"kind": "convolution", "psf": [[0, 1, 0], [1, 12, 2], [0, 0, 0]]}
_SCAN = {"kind": "tomography", "angles_deg": list(range(64))}
_NOISE = {"kind": "gaussian", "std": 0.05}

Findings = Iterator[tuple[str, bool]]


def _scene(size: int) -> NDArray[np.float64]:
    random = np.random.default_rng(0)
    blocks = random.random((size // 8, size // 8)).repeat(8, 0).repeat(8, 1)
    return blocks + random.normal(0, 0.05, blocks.shape)


def _uploaded(http: httpx.Client, values: NDArray[Any]) -> str:
    np.savez_compressed(content := io.BytesIO(), values)
    return str(http.post("/v1/files", content=content.getvalue()).raise_for_status().json()["id"])


def _timed(call: Callable[[], httpx.Response]) -> tuple[float, httpx.Response]:
    started = time.perf_counter()
    reply = call()
    return time.perf_counter() - started, reply


def _peak_megabytes(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1e3


def _absurd_requests(http: httpx.Client, gateway: psutil.Process) -> Findings:
    huge = _uploaded(http, np.broadcast_to(np.uint8(1), (12000, 12000)))
    picture, wide = _uploaded(http, _scene(64)), _SCAN | {"size": 32768}
    plain = {"measurement": picture, "operator": _BLUR}
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "12000² PSF": ("inversions", plain | {"operator": _BLUR | {"psf": huge}}),
        "12000² PSF, saved": ("operators", {"name": "n", "operator": _BLUR | {"psf": huge}}),
        "12000² mask": ("inversions", plain | {"operator": {"kind": "mask", "mask": huge}}),
        "12000² matrix": ("inversions", plain | {"operator": {"kind": "matrix", "matrix": huge}}),
        "12000² flat": ("inversions", plain | {"operator": _SCAN | {"flat": huge}}),
        "12000² noise.std": ("inversions", plain | {"noise": _NOISE | {"std": huge}}),
        "12000² reference": ("inversions", plain | {"reference": {"array": huge}}),
        "size 32768": ("inversions", plain | {"operator": wide}),
        "100,000 samples": ("inversions", plain | {"samples": 100_000}),
        "size 32768, training": (
            "trainings",
            {"model": "m", "operator": wide, "dataset": {"measurements": [picture]}},
        ),
        "12000² noise.std, training": (
            "trainings",
            {"model": "m", "operator": _BLUR, "dataset": {"truths": [picture]}}
            | {"noise": _NOISE | {"std": huge}},
        ),
    }
    for name, (route, request) in cases.items():
        seconds, reply = _timed(partial(http.post, f"/v1/{route}", json=request))
        code = reply.json().get("code")
        refused = code in ("too_much_work", "shape_mismatch")
        yield f"{name}: {reply.status_code} {code} in {seconds:.3f} s", refused and seconds < 1
    yield from _huge_lists(http, plain)
    yield f"the gateway's peak so far: {_peak_megabytes(gateway):.0f} MB", gateway.is_running()


def _huge_lists(http: httpx.Client, plain: dict[str, Any]) -> Findings:
    box, training = {"box": [[0, 1]]}, {"model": "m", "operator": _BLUR}
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "10⁶ boxes": ("inversions", plain | {"regions": [{"box": [0, 1, 0, 1]}] * 10**6}),
        "600,000 boxes": ("inversions", plain | {"regions": [box] * 600_000}),
        "a box of 10⁶ rows": ("inversions", plain | {"regions": [{"box": [[0, 1]] * 10**6}]}),
        "10⁶ further measurements": ("inversions", plain | {"also": [{}] * 10**6}),
        "10⁶ fields": ("inversions", plain | {f"f{n}": 0 for n in range(10**6)}),
        "10⁷ numbers in no field": ("inversions", plain | {"angles": [1.5] * 10**7}),
        "10⁶ truths": ("trainings", training | {"dataset": {"truths": ["a" * 26] * 10**6}}),
    }
    for name, (route, request) in cases.items():
        body = json.dumps(request).encode()
        seconds, reply = _timed(partial(http.post, f"/v1/{route}", content=body))
        yield (
            f"{name}: {reply.status_code} in {seconds:.3f} s",
            reply.is_client_error and seconds < 2,
        )


@contextmanager
def _probing(url: str) -> Iterator[dict[str, list[float]]]:
    """The time of each answer of each probe, for as long as the block runs."""
    times: dict[str, list[float]] = {"/healthz": [], "/readyz": []}
    ended = threading.Event()

    def probe() -> None:
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
            while not ended.wait(0.05):
                for path, seen in times.items():
                    seconds, reply = _timed(partial(http.get, path))
                    reply.raise_for_status()
                    seen.append(seconds)

    with ThreadPoolExecutor(1) as pool:
        prober = pool.submit(probe)
        try:
            yield times
        finally:
            ended.set()
        prober.result()


def _spread(name: str, times: list[float], limit: float) -> tuple[str, bool]:
    figures = f"median {np.median(times):.3f} s, worst {max(times):.3f} s of {len(times)}"
    return f"{name}: {figures}", max(times) < limit


def _beside_a_slow_job(
    service: Service, http: httpx.Client, waiters: int, seconds: float
) -> Findings:
    small = {"measurement": _uploaded(http, _scene(64)), "operator": _BLUR, "noise": _NOISE}
    small["prior"] = {"kind": "tv"}

    def small_job() -> float:
        took, reply = _timed(partial(http.post, "/v1/inversions?wait=120", json=small))
        assert reply.json()["status"] == "succeeded", reply.text
        return took

    alone = [small_job() for _ in range(8)]
    yield _spread("a small job, alone, after each worker's first", alone[4:], 3)
    slow = small | {"measurement": _uploaded(http, _scene(1024)), "estimator": "posterior"}
    job = http.post("/v1/inversions", json=slow | {"samples": 200}).raise_for_status().json()["id"]
    address = httpx.URL(service.url)
    request = f"GET /v1/jobs/{job}?wait=3600 HTTP/1.1\r\nHost: lab\r\nX-API-Key: {service.key}"
    with ExitStack() as stack:
        with _probing(service.url) as probes:
            waiting = []
            for _ in range(waiters):
                waiting.append(socket.create_connection((address.host, address.port or 80), 60))
                stack.enter_context(waiting[-1]).sendall(f"{request}\r\n\r\n".encode())
            deadline, times = time.monotonic() + seconds, []
            while time.monotonic() < deadline:
                times.append(small_job())
                time.sleep(1)
        yield _spread("a small job", times, 3)
        yield from (_spread(path, seen, 0.5) for path, seen in probes.items())

        inline = small | {"measurement": _scene(1016).tolist(), "estimator": "analytic"}
        body = json.dumps(inline | {"prior": None}).encode()
        with _probing(service.url) as probes:
            took, reply = _timed(partial(http.post, "/v1/inversions", content=body))
        yield f"{len(body) / 1e6:.0f} MB inline: accepted in {took:.1f} s", reply.is_success
        yield from (_spread(f"{path} meanwhile", seen, 0.5) for path, seen in probes.items())

        state = http.get(f"/v1/jobs/{job}").json()
        running = (state["status"], state["attempt"]) == ("running", 1)
        yield f"the slow job is {state['status']}, {state['progress']:.1%} done", running
        http.post(f"/v1/jobs/{job}/cancel")
        answered = sum(one.recv(12) == b"HTTP/1.1 200" for one in waiting)
        yield f"{answered} waiting clients got their answer", answered == waiters


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waiters", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=60)
    options, all_hold = parser.parse_args(), True
    print(f"Load average before: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores")
    with (
        tempfile.TemporaryDirectory() as folder,
        running_service(Settings(data=Path(folder)), "127.0.0.1", 0) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=120) as http,
    ):
        http.headers["X-API-Key"] = service.key
        gateway = psutil.Process(service.supervisor.children["gateway"].process.pid)
        gateway.rlimit(resource.RLIMIT_DATA, (_GATEWAY_BYTES, _GATEWAY_BYTES))
        for finding, holds in chain(
            _absurd_requests(http, gateway),
            _beside_a_slow_job(service, http, options.waiters, options.seconds),
        ):
            print("ok    " if holds else "WRONG ", finding, flush=True)
            all_hold &= holds
        print(f"The gateway's peak: {_peak_megabytes(gateway):.0f} MB")
    print(f"Load average after: {os.getloadavg()[0]:.1f}")
    sys.exit(not all_hold)


if __name__ == "__main__":
    main()
