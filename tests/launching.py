"""Start `bpinn serve` as a user would, or a gateway alone."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache

import httpx
import psutil
from fastapi.testclient import TestClient

from app.main import create_app
from store.backend import Backend
from store.formats.isolation import Decoder
from store.settings import Settings

BPINN = (sys.executable, "-P", "-m", "bpinn")


def clean_environment(**variables):
    kept = {k: v for k, v in os.environ.items() if not k.startswith("BPINN_")}
    return kept | {"OMP_NUM_THREADS": "1"} | variables


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def pool_process(worker):
    """The child of a worker that does the computing."""
    living = filter(is_running, worker.children())
    return next(child for child in living if "spawn_main" in " ".join(child.cmdline()))


# Starting a decoder's process takes longer than most tests. It ends with this one.
_shared_decoder = cache(Decoder)


@contextmanager
def idle_gateway(folder, database_url=None, **settings):
    """The real routes and store in this process, with a broker that is down and no worker."""
    places = {"data": folder, "broker_url": f"redis+socket://{folder}/broker", "storage_url": None}
    backend = Backend(Settings(api_key="key", database_url=database_url, **places, **settings))
    backend.database.migrate()
    backend.files.decoder = _shared_decoder(backend.settings.file_limits)
    try:
        yield TestClient(create_app(backend), headers={"X-API-Key": "key"}), backend
    finally:
        backend.database.engine.dispose()


@contextmanager
def inline_service(folder, **settings):
    """An idle gateway that runs each job in this process, before it answers the submission."""
    from workers.runner import Runner

    with idle_gateway(folder, **settings) as (http, backend):
        backend.broker.publish = Runner(backend, "worker").run_next
        yield http, backend


class Served:
    def __init__(self, data, command=BPINN, cwd=None, log=None, **variables):
        self.data = data
        self.log = log or data.with_name(f"{data.name}.log")
        with self.log.open("ab") as errors:
            self.process = subprocess.Popen(
                [*command, "serve", "--port", "0", "--data", str(data)],
                cwd=cwd,
                env=clean_environment(**variables),
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            )
        self.banner = ""
        for line in self.process.stdout:
            self.banner += line
            if "Ctrl-C" in line:
                break
        assert "is ready" in self.banner, self.banner + self.log.read_text()
        self.url = re.search(r"ready at (\S+)", self.banner)[1]
        self.key = variables.get("BPINN_API_KEY") or re.search(r"API key: +(\S+)", self.banner)[1]
        self.secrets = [self.key]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def http(self):
        headers = {"X-API-Key": self.key}
        return httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)

    def variables(self):
        """Those with which another process reaches this service's database, broker and blobs."""
        found = self.child("scheduler").environ()
        return {name: value for name, value in found.items() if name.startswith("BPINN_")}

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, word):
        """The process of the service that has this word in its command."""
        children = psutil.Process(self.process.pid).children()
        return next(child for child in children if is_running(child) and word in child.cmdline())

    def stop(self, how=signal.SIGINT):
        if self.process.poll() is None:
            self.process.send_signal(how)
        self.process.wait(60)
        self.process.stdout.close()
        return self.process.returncode

    def stop_all(self, how):
        """Like `stop`, and wait until every process of the service has gone."""
        processes = self.descendants()
        assert len(processes) >= 7
        code = self.stop(how)
        wait_for(lambda: not any(map(is_running, processes)), 20)
        return code
