"""Start `bpinn serve` as a user would."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import psutil

BPINN = (sys.executable, "-P", "-m", "bpinn")


def clean_environment(**variables):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("BPINN_", "PYTHONPATH"))}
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


class Served:
    def __init__(self, data, command=BPINN, cwd=None, **variables):
        self.data = data
        self.process = subprocess.Popen(
            [*command, "serve", "--port", "0", "--data", str(data)],
            cwd=cwd,
            env=clean_environment(**variables),
            stdout=subprocess.PIPE,
            text=True,
        )
        self.banner = ""
        for line in self.process.stdout:
            self.banner += line
            if "Ctrl-C" in line:
                break
        assert "is ready" in self.banner, self.banner
        self.url = re.search(r"ready at (\S+)", self.banner)[1]
        self.key = variables.get("BPINN_API_KEY") or re.search(r"API key: +(\S+)", self.banner)[1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def http(self):
        headers = {"X-API-Key": self.key}
        return httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, how=signal.SIGINT):
        if self.process.poll() is None:
            self.process.send_signal(how)
        self.process.wait(60)
        self.process.stdout.close()
        return self.process.returncode
