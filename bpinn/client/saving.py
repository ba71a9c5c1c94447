"""A job's results as files in a folder."""

import json
import tempfile
from contextlib import suppress
from pathlib import Path

from bpinn.client.connection import Connection
from bpinn.client.job import Job

_BUNDLES = ("h5", "mat")
_RECORD = "job.json"


def save_results(connection: Connection, job: Job, folder: Path, formats: list[str]) -> list[Path]:
    """Replaces what an earlier job saved there, but only once every new file has arrived."""
    routes = {}
    for extension in formats:
        if extension in _BUNDLES:
            routes[f"results.{extension}"] = [f"results.{extension}"]
        else:
            routes |= {f"{a}.{extension}": ["results", f"{a}.{extension}"] for a in job["results"]}
    if odd := [name for name in routes if Path(name).name != name]:
        raise ValueError(f"{odd[0]!r} is not a plain file name.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".bpinn-", dir=folder) as scratch:
        for name, route in routes.items():
            with Path(scratch, name).open("wb") as target:
                connection.download(target, "jobs", job["id"], *route)
        earlier_job, earlier_files = _saved_before(folder)
        files = [*earlier_files, *routes] if earlier_job == job["id"] else list(routes)
        Path(scratch, _RECORD).write_text(json.dumps({**job, "files": sorted({*files})}, indent=2))
        # An old std beside a new mean would be read as its uncertainty.
        for stale in earlier_files.difference(files):
            (folder / stale).unlink()
        for name in (*routes, _RECORD):
            Path(scratch, name).replace(folder / name)
    return [folder / name for name in routes]


def _saved_before(folder: Path) -> tuple[str, set[str]]:
    """The id of the job whose results lie there, and the names of its files."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads((folder / _RECORD).read_text())
        return record["id"], {path.name for path in folder.iterdir()} & set(record["files"])
    return "", set()
