"""Turn a request that holds arrays and files into JSON, by uploading them."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bpinn.client.connection import Connection
from bpinn.client.job import Remark
from bpinn.encoding import RequestEncoder, as_numbers
from bpinn.errors import ServiceError

OnUpload = Callable[[str, float], object]


class Uploads(RequestEncoder):
    """Sends each file once, and keeps what the service remarked as it read them."""

    def __init__(self, connection: Connection, on_upload: OnUpload | None = None) -> None:
        self._connection = connection
        self._on_upload = on_upload or (lambda name, fraction: None)
        self._ids: dict[Path, str] = {}
        self.warnings: list[Remark] = []

    def file_id(self, data: object, name: str) -> str:
        if isinstance(data, str | os.PathLike):
            path = Path(data).expanduser()
            if path not in self._ids:
                with path.open("rb") as stream:
                    self._ids[path] = self._send(stream, path.name)
            return self._ids[path]
        return self._send(_encoded(data, name), name)

    def _send(self, stream: BinaryIO, name: str) -> str:
        size = stream.seek(0, os.SEEK_END)
        try:
            file = self._connection.upload(stream, name, lambda n: self._on_upload(name, n / size))
        except ServiceError as error:
            if error.code in ("unreachable", "unauthorized") or repr(name) in error.detail:
                raise
            raise ServiceError(error.code, f"{name}: {error}") from None
        for warning in file["warnings"]:
            self.warnings.append(warning | {"message": f"{name}: {warning['message']}"})
        return str(file["id"])


def _encoded(data: Any, name: str) -> BinaryIO:
    stream = io.BytesIO()
    if hasattr(data, "tocsr"):
        from scipy.sparse import save_npz

        save_npz(stream, data.tocsr())
        return stream
    np.save(stream, as_numbers(data, name), allow_pickle=False)
    return stream
