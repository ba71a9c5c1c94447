"""What a folder's results were made from, so that they are not made twice."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from bpinn.cli.connecting import SERVICE_FAULTS
from bpinn.cli.documents import Json
from bpinn.client.connection import Connection
from bpinn.errors import ServiceError
from bpinn.result_folder import RECORD_NAME, result_routes

KEY = "made_from"
"""In a folder's job.json."""
_FORMAT_VERSION = 1


def request_digest(connection: Connection, fields: Json) -> str:
    """Of the request with its files' contents, and with what the names in it stand for now."""
    named = {}
    wanted = [("models", fields.get("model"), "current")]
    wanted += [("operators", name, "operator") for name in _operator_names(fields)]
    for collection, name, part in wanted:
        if isinstance(name, str) and "@" not in name:
            try:
                named[f"{collection}/{name}"] = connection.get(collection, name)[part]
            except ServiceError as error:  # If it is unknown, each file's refusal says so.
                if error.code in SERVICE_FAULTS:
                    raise
    text = json.dumps([fields, named], sort_keys=True, default=_file_digest)
    return hashlib.sha256(text.encode()).hexdigest()


def _operator_names(value: Any) -> Iterator[str]:
    """In compositions and in further measurements too."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _operator_names(item)
    elif isinstance(value, dict):
        yield from _operator_names([value.get(key) for key in ("operator", "operators", "also")])


def files_named(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from files_named(item)


def describe(file: Path, request: str) -> Json:
    status = file.stat()
    return {
        "format_version": _FORMAT_VERSION,
        "name": file.name,
        "bytes": status.st_size,
        "modified_ns": status.st_mtime_ns,
        "sha256": _file_digest(file),
        "request": request,
    }


def input_name(folder: Path) -> str | None:
    """The name of the file whose results lie there, if that is known."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return str(_record(folder)[KEY]["name"])
    return None


def finished_job(file: Path, folder: Path, request: str, formats: list[str]) -> Json | None:
    """The record of a job that made all that is asked for, from this very content and request."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        record, status = _record(folder), file.stat()
        source, wanted = record[KEY], list(result_routes(record, formats))
        same = {"format_version": _FORMAT_VERSION, "request": request, "bytes": status.st_size}
        if (
            all(source[key] == value for key, value in same.items())
            and all(name in record["files"] and (folder / name).is_file() for name in wanted)
            # Reading every file again would take as long as uploading it.
            and (
                source["modified_ns"] == status.st_mtime_ns
                or source["sha256"] == _file_digest(file)
            )
        ):
            needed = {key: record[key] for key in ("id", "summary", "warnings")}
            return {**record, **needed, "files": wanted}
    return None


def _record(folder: Path) -> Any:
    return json.loads((folder / RECORD_NAME).read_text())


def _file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
