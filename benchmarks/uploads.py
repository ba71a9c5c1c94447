"""What uploads cost the gateway: `python -m benchmarks.uploads [--megabytes 1024]`."""

import argparse
import io
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import httpx
import numpy as np
import psutil
import tifffile

from store.database import Database
from store.settings import Settings
from tests.formats.huge_headers import HUGE_HEADERS

_MB = 1 << 20
"""Files of a few kilobytes that declare from 4 GB to 200 TB."""


@contextmanager
def _gateway(folder: Path) -> Iterator[tuple[httpx.Client, psutil.Process]]:
    Database(Settings(data=folder, database_url=None).database).migrate()
    environment = {key: value for key, value in os.environ.items() if not key.startswith("BPINN_")}
    # Uploads never touch the broker, so none is started.
    environment |= {"BPINN_API_KEY": "key", "BPINN_BROKER_URL": f"redis+socket://{folder}/none"}
    environment["BPINN_LOG_LEVEL"] = "warning"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = ["-m", "bpinn", "gateway", "--data", str(folder), "--fd", str(listener.fileno())]
        process = subprocess.Popen(
            [sys.executable, *command], env=environment, pass_fds=[listener.fileno()]
        )
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    try:
        headers = {"X-API-Key": "key"}
        with httpx.Client(base_url=url, headers=headers, timeout=600, trust_env=False) as http:
            http.get("/healthz").raise_for_status()
            yield http, psutil.Process(process.pid)
    finally:
        process.terminate()
        process.wait()


def _timed(send: Callable[[], httpx.Response], status: int) -> float:
    started = time.perf_counter()
    reply = send()
    if reply.status_code != status:
        raise RuntimeError(f"expected {status}, got {reply.status_code}: {reply.text}")
    return time.perf_counter() - started


def _refusals(http: httpx.Client) -> None:
    """Each is its format's first upload, so it includes loading the library."""
    seconds = {
        name: _timed(partial(http.post, "/v1/files", content=make()), 413)
        for name, make in HUGE_HEADERS.items()
    }
    tifffile.imwrite(stream := io.BytesIO(), np.ones((256, 256), np.uint16))
    small = stream.getvalue()
    send = partial(http.post, "/v1/files", content=small)
    usual = statistics.median(_timed(send, 201) for _ in range(21))
    print(f"A 256x256 TIFF is accepted in {usual * 1e3:.0f} ms (median of 21).")
    for name, taken in seconds.items():
        print(f"  huge {name:6} refused in {taken * 1e3:4.0f} ms, {taken / usual:4.1f} times that")


def _memory(gateway: psutil.Process) -> tuple[int, int]:
    """Of the gateway, and of all its decoding processes together."""
    below = 0
    for child in gateway.children(recursive=True):
        with suppress(psutil.Error):
            below += child.memory_info().rss
    return gateway.memory_info().rss, below


def _large_upload(http: httpx.Client, gateway: psutil.Process, path: Path, *, form: bool) -> None:
    started = time.perf_counter()
    with Path(shutil.copyfile(path, path.with_name("copy"))).open("rb") as copy:
        os.fsync(copy.fileno())
    copying = time.perf_counter() - started
    path.with_name("copy").unlink()
    readings = [_memory(gateway)]
    with path.open("rb") as stream, ThreadPoolExecutor(1) as pool:
        chunks = iter(partial(stream.read, _MB), b"")
        body: dict[str, Any] = {"files": {"file": stream}} if form else {"content": chunks}
        upload = pool.submit(_timed, partial(http.post, "/v1/files", **body), 201)
        while wait([upload], 0.01).not_done:
            readings.append(_memory(gateway))
    own, decoders = (np.max(readings, axis=0) - readings[0]) / _MB
    print(
        f"{path.name}, {path.stat().st_size / _MB:.0f} MiB, {'form' if form else 'chunked'}: "
        f"gateway +{own:.0f} MiB, decoder +{decoders:.0f} MiB, {upload.result():.1f} s, "
        f"{upload.result() / copying:.1f} times a copy with fsync"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1024)
    frames = parser.parse_args().megabytes // 2
    frame = np.random.default_rng(0).integers(0, 4096, (1024, 1024), np.uint16)
    stack = np.broadcast_to(frame, (frames, *frame.shape))
    with tempfile.TemporaryDirectory() as name, _gateway(folder := Path(name)) as (http, gateway):
        _refusals(http)
        tifffile.imwrite(folder / "stack.tif", iter(stack), shape=stack.shape, dtype=stack.dtype)
        _large_upload(http, gateway, folder / "stack.tif", form=False)
        _large_upload(http, gateway, folder / "stack.tif", form=True)
        with h5py.File(folder / "stack.h5", "w") as file:
            dataset = file.create_dataset("data", stack.shape, stack.dtype, chunks=(1, 512, 512))
            for index in range(frames):
                dataset[index] = frame
        _large_upload(http, gateway, folder / "stack.h5", form=False)


if __name__ == "__main__":
    main()
