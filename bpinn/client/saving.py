"""A job's results as files in a folder."""

import tempfile
from pathlib import Path

from bpinn.client.connection import Connection
from bpinn.client.job import Job
from bpinn.result_folder import write_results


def save_results(connection: Connection, job: Job, folder: Path, formats: list[str]) -> list[Path]:
    def download(path: Path, route: list[str]) -> None:
        with path.open("wb") as target:
            connection.download(target, "jobs", job["id"], *route)

    return write_results(job, folder, formats, download)


def save_file(connection: Connection, path: Path, *route: str) -> None:
    """An earlier file stays until all of the new one has arrived."""
    with tempfile.TemporaryDirectory(prefix=".bpinn-", dir=path.parent) as scratch:
        with (draft := Path(scratch, "draft")).open("wb") as target:
            connection.download(target, *route)
        draft.replace(path)
