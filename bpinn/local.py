"""How a service on this machine makes itself known: by three files in its data folder."""

import os
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_data_path

LOCK_FILE, ADDRESS_FILE, KEY_FILE = "lock", "address", "api_key"


def data_folder(chosen: Path | None = None) -> Path:
    folder = chosen or os.environ.get("BPINN_DATA") or user_data_path("bpinn")
    return Path(folder).expanduser().resolve()


def local_url(data: Path) -> str | None:
    """The address of the service that runs on this folder, if one does."""
    with suppress(OSError):
        url = (data / ADDRESS_FILE).read_text()
        # A killed service leaves its address behind, and another program may have that port now.
        try:
            with FileLock(data / LOCK_FILE, blocking=False):
                return None
        except Timeout:
            return url or None
    return None


def local_key(data: Path, url: str) -> str | None:
    """The folder's key, which goes to that folder's own service and nowhere else."""
    if url.rstrip("/").replace("//localhost:", "//127.0.0.1:") == local_url(data):
        with suppress(OSError):
            return (data / KEY_FILE).read_text().strip()
    return None
