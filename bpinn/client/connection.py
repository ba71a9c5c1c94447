"""HTTP to one service: refusals become errors, and a short outage is waited out."""

import json
import os
import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import httpx

from bpinn.client.job import Job, OnProgress
from bpinn.errors import ServiceError
from bpinn.local import data_folder, local_key, local_url

_DEFAULT_URL = "http://127.0.0.1:8000"
_PATIENCE_SECONDS = 60
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_PASSING = (429, 502, 503, 504)
_CHUNK_BYTES = 1 << 20
_LARGEST_PAGE = 1000
# The service decodes or encodes a whole file before it answers, which has no time limit here.
_TRANSFER = httpx.Timeout(600, connect=10, read=None)
Route = str | tuple[str, ...]
"""Below /v1: one step, or several."""


class Connection:
    def __init__(self, url: str | None, key: str | None, data: Path | None = None) -> None:
        data = data_folder(data)
        self.url = url or os.environ.get("BPINN_URL") or local_url(data) or _DEFAULT_URL
        key = (key or os.environ.get("BPINN_API_KEY") or local_key(data, self.url) or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ValueError("The API key holds a character that no key has. Copy it again.")
        self._has_answered = False
        address = _checked(self.url)
        self._http = httpx.Client(
            base_url=address,
            headers={"X-API-Key": key},
            timeout=httpx.Timeout(600, connect=10),
            # A lab's proxy cannot reach this machine's own service. Given a transport, httpx
            # does not even read the proxy variables, some of which it cannot parse.
            transport=httpx.HTTPTransport() if _is_this_machine(address.host) else None,
        )

    def close(self) -> None:
        self._http.close()

    def get(self, *path: str, **query: Any) -> Any:
        return self._json(self._patiently(lambda: self._http.get(_route(*path), params=query)))

    def post(self, *path: str, body: object = None, **query: Any) -> Any:
        """For a call that does no harm if it is repeated."""
        return self._json(
            self._patiently(lambda: self._http.post(_route(*path), json=body, params=query))
        )

    def delete(self, *path: str) -> None:
        self._patiently(lambda: self._http.delete(_route(*path)))

    def listed(self, collection: Route, limit: int | None = None, **query: object) -> list[Any]:
        items: list[Any] = []
        after = ""
        while limit is None or len(items) < limit:
            size = min(limit - len(items), _LARGEST_PAGE) if limit else _LARGEST_PAGE
            page = self.get(*_steps(collection), after=after, limit=size, **query)
            items += page["items"]
            if not (after := page["next"]):
                break
        return items

    def upload(self, stream: BinaryIO, name: str, on_sent: Callable[[int], object]) -> Any:
        """The file's description. `on_sent` gets the number of bytes so far."""

        def chunks() -> Iterator[bytes]:
            stream.seek(0)
            while chunk := stream.read(min(_CHUNK_BYTES, size - stream.tell())):
                yield chunk
                on_sent(stream.tell())
            if stream.seek(0, os.SEEK_END) != size:
                raise OSError(f"{name}: It changed while it was sent. Send it once it is whole.")

        # A name in a legacy encoding comes from the file system with lone surrogates.
        query = {"name": name.encode(errors="replace").decode()}
        # With the length, a file that is past the limit is refused before it is sent.
        size = stream.seek(0, os.SEEK_END)
        headers = {"Content-Length": str(size)}
        return self._json(
            self._patiently(
                lambda: self._http.post(
                    "/v1/files", params=query, headers=headers, content=chunks(), timeout=_TRANSFER
                )
            )
        )

    def download(self, target: BinaryIO, *path: str) -> None:
        def attempt() -> httpx.Response:
            with self._http.stream("GET", _route(*path), timeout=_TRANSFER) as reply:
                if not reply.is_success:
                    reply.read()
                    return reply
                target.seek(0)
                target.truncate()
                target.writelines(reply.iter_bytes())
                return reply

        self._patiently(attempt)

    def submit(self, collection: Route, request: object) -> Job:
        body = json.dumps(request, allow_nan=False)
        # However often it is sent, it makes one job.
        headers = {"Content-Type": "application/json", "Idempotency-Key": secrets.token_hex(16)}

        def attempt() -> httpx.Response:
            return self._http.post(_route(*_steps(collection)), content=body, headers=headers)

        try:
            job: Job = self._json(self._patiently(attempt))
        except KeyboardInterrupt:
            # The job may exist already, and asking again is the only way to learn its id.
            with suppress(httpx.HTTPError):
                if (reply := attempt()).is_success:
                    self.cancel(reply.json())
            raise
        return job

    def follow(self, job: Job, on_progress: OnProgress | None = None) -> Job:
        """The job once it is done. If the caller stops waiting, as by Ctrl-C, it is canceled."""
        try:
            while not job["done"]:
                if on_progress:
                    on_progress(job)
                job = self.get("jobs", job["id"], wait=0.25 if on_progress else 30)
        except ServiceError as error:
            raise ServiceError(error.code, f"{error} Job {job['id']} may still run.") from error
        except BaseException:
            self.cancel(job)
            raise
        return job

    def cancel(self, job: Job) -> None:
        """One brief try, since the caller is on its way out."""
        with suppress(httpx.HTTPError):
            self._http.post(_route("jobs", job["id"], "cancel"), timeout=5)

    def _patiently(self, attempt: Callable[[], httpx.Response]) -> httpx.Response:
        """A service that has never answered gets one try: its address is more likely wrong."""
        pause, waited = _FIRST_PAUSE, 0.0
        while True:
            try:
                reply = attempt()
            except httpx.TransportError as error:
                if not self._has_answered or waited >= _PATIENCE_SECONDS:
                    detail = f"No service answers at {self.url} ({error})."
                    raise ServiceError("unreachable", detail) from error
            else:
                self._has_answered = True
                if reply.is_success:
                    return reply
                if reply.status_code not in _PASSING or waited >= _PATIENCE_SECONDS:
                    raise self._refusal(reply)
            time.sleep(pause)
            pause, waited = min(2 * pause, _LONGEST_PAUSE), waited + pause

    def _refusal(self, reply: httpx.Response) -> ServiceError:
        if reply.headers.get("content-type") != "application/problem+json":
            return self._stranger(reply)
        problem = reply.json()
        if problem["code"] == "unauthorized":
            detail = f"The API key for {self.url} is missing or wrong. Set BPINN_API_KEY."
            return ServiceError(problem["code"], detail)
        return ServiceError(problem["code"], problem["detail"])

    def _json(self, reply: httpx.Response) -> Any:
        try:
            return reply.json()
        except ValueError:
            raise self._stranger(reply) from None

    def _stranger(self, reply: httpx.Response) -> ServiceError:
        answer = f"{reply.status_code} {reply.reason_phrase}"
        return ServiceError(
            "unreachable", f"The answer from {self.url} ({answer}) is not a bpinn service's."
        )


def _checked(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        if (address := httpx.URL(url)).scheme in ("http", "https") and address.host:
            return address
    raise ValueError(f"{url!r} is not a service's address. Give one like {_DEFAULT_URL}.")


def _is_this_machine(host: str) -> bool:
    with suppress(OSError):  # It knows short forms too, such as 127.1.
        host = socket.inet_ntoa(socket.inet_aton(host))
    with suppress(ValueError):
        return (address := ip_address(host)).is_loopback or address.is_unspecified
    host = host.rstrip(".")
    return host in ("localhost", socket.gethostname().lower()) or host.endswith(".localhost")


def _steps(route: Route) -> tuple[str, ...]:
    return (route,) if isinstance(route, str) else route


def _route(*path: str) -> str:
    return "/v1/" + "/".join(quote(step, safe="") for step in path)
