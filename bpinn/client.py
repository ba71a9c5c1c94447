"""NumPy arrays in, NumPy arrays out, over the REST interface."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import httpx
import numpy as np
from numpy.typing import NDArray

Job = dict[str, Any]
OnProgress = Callable[[Job], None]


class ServiceError(Exception):
    """The service refused a request, or a job did not succeed."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code


class Client:
    """Keyword arguments are the fields of the REST request.

    A NumPy array or a `pathlib.Path` anywhere in them is uploaded. Methods that start a job
    return it once it has succeeded.
    """

    def __init__(self, url: str | None = None, api_key: str | None = None) -> None:
        self._http = httpx.Client(
            base_url=url or os.environ.get("BPINN_URL") or "http://127.0.0.1:8000",
            headers={"X-API-Key": api_key or os.environ.get("BPINN_API_KEY", "")},
            timeout=httpx.Timeout(600, connect=10),
            # A lab's proxy cannot reach this machine's own service.
            mounts={"all://127.0.0.1": None, "all://localhost": None},
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def upload(self, data: NDArray[Any] | Path) -> str:
        """The id of the uploaded array or file."""
        if isinstance(data, Path):
            with data.open("rb") as stream:
                reply = self._call("POST", "/v1/files", params={"name": data.name}, content=stream)
        else:
            buffer = io.BytesIO()
            np.save(buffer, data, allow_pickle=False)
            reply = self._call("POST", "/v1/files", content=buffer.getvalue())
        return str(reply.json()["id"])

    def invert(
        self, measurement: object, *, on_progress: OnProgress | None = None, **fields: object
    ) -> Job:
        return self._run("inversions", {"measurement": measurement, **fields}, on_progress)

    def train(self, model: str, *, on_progress: OnProgress | None = None, **fields: object) -> Job:
        return self._run("trainings", {"model": model, **fields}, on_progress)

    def simulate(
        self, truth: object, *, on_progress: OnProgress | None = None, **fields: object
    ) -> Job:
        return self._run("simulations", {"truth": truth, **fields}, on_progress)

    def result(self, job: Job, array: str = "mean") -> NDArray[Any]:
        reply = self._call("GET", f"/v1/jobs/{job['id']}/results/{array}.npy")
        return np.asarray(np.load(io.BytesIO(reply.content), allow_pickle=False))

    def _run(self, route: str, fields: dict[str, object], on_progress: OnProgress | None) -> Job:
        wait = {"wait": 0.5 if on_progress else 30}
        job: Job = self._call("POST", f"/v1/{route}", json=self._json(fields), params=wait).json()
        while not job["done"]:
            if on_progress:
                on_progress(job)
            job = self._call("GET", f"/v1/jobs/{job['id']}", params=wait).json()
        if job["status"] != "succeeded":
            raise ServiceError(job["status"], job["error"] or f"The job was {job['status']}.")
        return job

    def _json(self, value: object) -> object:
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
            return value.item()
        if isinstance(value, np.ndarray | Path):
            return self.upload(value)
        if isinstance(value, dict):
            return {key: self._json(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._json(item) for item in value]
        return value

    def _call(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            reply = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            url = self._http.base_url
            raise ServiceError("unreachable", f"No service answers at {url}: {error}") from error
        if reply.headers.get("content-type") == "application/problem+json":
            raise ServiceError(reply.json()["code"], reply.json()["detail"])
        if not reply.is_success:
            raise ServiceError("http_error", f"{reply.url} answered {reply.status_code}.")
        return reply
