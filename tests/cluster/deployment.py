"""The services of docker-compose.yml as processes on loopback.

Their commands and variables are the file's own. Only host names, ports and folders are changed.
"""

import itertools
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Self

import httpx
import psutil
import psycopg
from obstore.exceptions import BaseError
from obstore.store import S3Store

from tests.cluster.compose import PATH, Container, container, read_compose

SCALE = {"gateway": 2, "scheduler": 2, "quick": 1, "infer": 2, "train": 1}
_START_SECONDS = 300
_PROGRAMS = ("initdb", "redis-server", "weed", "docker-compose")
_WEED_SERVERS = ("master", "volume", "filer", "s3")
# PostgreSQL refuses to run as root.
_DATABASE_USER = "postgres" if os.geteuid() == 0 else None


def missing_servers() -> list[str]:
    return [name for name in _PROGRAMS if not shutil.which(name, path=PATH)]


class Deployment:
    def __init__(self, *, s3: bool, **settings: str) -> None:
        self.key = secrets.token_hex(16)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.parts = [f"{service}-{n}" for service, count in SCALE.items() for n in range(count)]
        weed = (f"{server}{port}" for server in _WEED_SERVERS for port in ("", ".grpc"))
        self.ports = _free_ports("postgres", "redis", "gateway-0", "gateway-1", *weed)
        self.urls = [f"http://127.0.0.1:{self.ports[name]}" for name in self.named("gateway")]
        self.url = self.urls[0]
        self.s3_url = f"http://127.0.0.1:{self.ports['s3']}" if s3 else ""
        self._settings = settings
        self._variables = {
            "BPINN_API_KEY": self.key,
            "POSTGRES_PASSWORD": secrets.token_hex(16),
            "REDIS_PASSWORD": secrets.token_hex(16),
        }
        self.secrets = list(self._variables.values())
        self._credentials = {
            "AWS_ACCESS_KEY_ID": "local",
            "AWS_SECRET_ACCESS_KEY": secrets.token_hex(16),
        }
        if s3:
            self._variables |= {
                "BPINN_STORAGE_URL": "s3://lab/bpinn",
                "AWS_ENDPOINT_URL": self.s3_url,
                **self._credentials,
            }
        self._services = read_compose(self._variables)["services"]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bpinn-")))
            self.root.chmod(0o755)
            self.log = self.root / "log"
            stack.callback(lambda: self.kill(*self.processes))
            self._make_database()
            if self.s3_url:
                self._make_bucket()
            self.start("redis", *self.parts)
            self.wait_until_ready()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def named(self, service: str) -> list[str]:
        return [name for name in self.parts if name.startswith(service)]

    def http(self) -> httpx.Client:
        """A client that takes the gateways in turn."""
        ports = itertools.cycle(self.ports[name] for name in self.named("gateway"))

        def balance(request: httpx.Request) -> None:
            request.url = request.url.copy_with(port=next(ports))

        return httpx.Client(
            base_url=self.url,
            headers={"X-API-Key": self.key},
            timeout=120,
            trust_env=False,
            event_hooks={"request": [balance]},
        )

    def start(self, *names: str) -> None:
        for name in names:
            local = self.local(name)
            self._spawn(name, local.command, local.environment)
            if name in ("postgres", "redis"):
                self._wait_for(partial(self.is_healthy, name))

    def kill(self, *names: str) -> None:
        """SIGKILL them all at once, each with every process that it started."""
        leaders = [self.processes.pop(name) for name in names]
        family = []
        for leader in leaders:
            with suppress(psutil.NoSuchProcess):
                family += [parent := psutil.Process(leader.pid), *parent.children(recursive=True)]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGKILL)
        for leader in leaders:
            leader.wait()
        # PostgreSQL will not start while a process of the last run holds its shared memory.
        self._wait_for(lambda: not any(map(_is_alive, family)))

    def is_healthy(self, name: str) -> bool:
        local = self.local(name)
        check = subprocess.run(
            local.health_check, env=_environment(local.environment), capture_output=True
        )
        return check.returncode == 0

    def wait_until_ready(self) -> None:
        wanted = {f"{role}_workers": SCALE[role] for role in ("quick", "infer", "train")}
        wanted["schedulers"] = SCALE["scheduler"]

        def is_ready(url: str) -> bool:
            with suppress(httpx.TransportError):
                counts = httpx.get(f"{url}/readyz", trust_env=False, timeout=30).json()
                return all(counts.get(name, 0) >= least for name, least in wanted.items())
            return False

        self._wait_for(lambda: all(map(is_ready, self.urls)))

    def local(self, name: str) -> Container:
        """The container's commands and variables, moved to this machine."""
        given = container(self._services[name.partition("-")[0]])
        postgres, redis = str(self.ports["postgres"]), str(self.ports["redis"])
        (home := self.root / name).mkdir(exist_ok=True)
        moves = {
            "@postgres:5432": f"@127.0.0.1:{postgres}",
            "@redis:6379": f"@127.0.0.1:{redis}",
            "-p 6379": f"-p {redis}",
            "/var/lib/bpinn/blobs": str(self.root / "blobs"),
            "/var/lib/bpinn": str(home),
        }

        def moved(text: str) -> str:
            for before, after in moves.items():
                text = text.replace(before, after)
            return postgres if text == "5432" else text

        command = [moved(word) for word in given.command]
        environment = {key: moved(value) for key, value in given.environment.items()}
        if name == "postgres":
            command = [
                "postgres",
                "-D",
                f"{home}/data",
                "-h",
                "127.0.0.1",
                "-p",
                postgres,
                "-k",
                "",
            ]
        elif name == "redis":
            command += ["--bind", "127.0.0.1", "--port", redis, "--dir", str(home)]
        else:
            address = {"BPINN_HOST": "127.0.0.1", "BPINN_PORT": str(self.ports.get(name, 0))}
            environment |= address | self._settings
        return Container(command, environment, [moved(word) for word in given.health_check])

    def variables(self) -> dict[str, str]:
        """Those with which another process reaches this service's database, broker and blobs."""
        return self.local("scheduler-0").environment

    def new_database(self, name: str) -> str:
        """Its URL."""
        server = self.local("scheduler-0").environment["BPINN_DATABASE_URL"].rpartition("/")[0]
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _make_database(self) -> None:
        """What the postgres image does at its first start."""
        wanted, home = self.local("postgres").environment, self.root / "postgres"
        (home / "password").write_text(wanted["POSTGRES_PASSWORD"])
        if _DATABASE_USER:
            for path in (home, home / "password"):
                shutil.chown(path, _DATABASE_USER)
        options = ["--auth=scram-sha-256", "--pwfile=password", "--encoding=UTF8", "--no-sync"]
        subprocess.run(
            ["initdb", "data", "--username", wanted["POSTGRES_USER"], "--no-locale", *options],
            cwd=home,
            env=_environment({}),
            user=_DATABASE_USER,
            check=True,
            stdout=subprocess.DEVNULL,
        )
        self.start("postgres")
        self.new_database(wanted["POSTGRES_DB"])

    def _make_bucket(self) -> None:
        """On SeaweedFS, which checks each request's signature."""
        (home := self.root / "s3").mkdir()
        options = [f"-dir={home}", "-ip=127.0.0.1", "-s3", "-s3.port.iceberg=0"]
        options += ["-master.telemetry=false", "-master.volumeSizeLimitMB=1000", "-volume.max=30"]
        options += [f"-s3.localSocket={home}/s3", f"-filer.localSocket={home}/filer"]
        for server in _WEED_SERVERS:
            options.append(f"-{server}.port={self.ports[server]}")
            options.append(f"-{server}.port.grpc={self.ports[f'{server}.grpc']}")
        self._spawn("s3", ["weed", "server", *options], self._credentials)

        def is_made() -> bool:
            with suppress(httpx.TransportError, BaseError):
                filer = f"http://127.0.0.1:{self.ports['filer']}"
                httpx.post(f"{filer}/buckets/lab/", trust_env=False, timeout=30)
                return bool(self.bucket().put("ready", b"ready"))
            return False

        self._wait_for(is_made)

    def bucket(self) -> S3Store:
        return S3Store(
            "lab",
            endpoint=self.s3_url,
            access_key_id=self._credentials["AWS_ACCESS_KEY_ID"],
            secret_access_key=self._credentials["AWS_SECRET_ACCESS_KEY"],
            client_options={"allow_http": True},
            retry_config={"max_retries": 0},
        )

    def _spawn(self, name: str, command: list[str], variables: dict[str, str]) -> None:
        with (self.log if name in self.parts else self.root / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                command,
                cwd=self.root,
                env=_environment(variables),
                user=_DATABASE_USER if name == "postgres" else None,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not condition():
            dead = [name for name, process in self.processes.items() if process.poll() is not None]
            if dead or time.monotonic() > deadline:
                logs = "\n".join(path.read_text()[-3000:] for path in self.root.glob("*log"))
                raise RuntimeError(f"The deployment did not come up. Dead: {dead}\n{logs}")
            time.sleep(0.2)


def _environment(variables: dict[str, str]) -> dict[str, str]:
    """Like a container's: none of this machine's settings, credentials or proxies."""
    kept = {k: v for k, v in os.environ.items() if k.startswith(("OPENBLAS_", "LD_", "PYTHONPATH"))}
    return kept | {"PATH": PATH, "LANG": "C.UTF-8", "OMP_NUM_THREADS": "1"} | variables


def _free_ports(*names: str) -> dict[str, int]:
    """Below those that outgoing connections take, so that a port is still free after a kill."""
    ports: dict[str, int] = {}
    while len(ports) < len(names):
        port = 20000 + secrets.randbelow(10000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            if port not in ports.values():
                ports[names[len(ports)]] = port
    return ports


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
