"""Blobs in S3. Each machine keeps the folders that it has used lately, so as to map them."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

from obstore.exceptions import BaseError
from obstore.store import S3Store

from store.blobs import Blobs
from store.errors import StoreError, UnavailableError

_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
)
_IN_USE_SECONDS = 600
_TRIM_EVERY_SECONDS = 60


class Bucket(Blobs):
    def __init__(self, url: str, cache: Path, min_free_bytes: int, cache_bytes: int) -> None:
        super().__init__(cache, min_free_bytes)
        # A compose file passes unset variables on as empty ones, which the client would use.
        for name in [k for k, v in os.environ.items() if k.startswith("AWS_") and not v]:
            del os.environ[name]
        if not any(name in os.environ for name in _CREDENTIALS):
            raise StoreError(
                "no_credentials",
                "S3 needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or one of "
                f"{', '.join(_CREDENTIALS[1:])}.",
            )
        self._s3 = S3Store.from_url(
            url,
            client_options={
                "allow_http": os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://"),
                # The default of 30 s covers the whole transfer.
                "timeout": timedelta(hours=1),
                "read_timeout": timedelta(seconds=30),
            },
            retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
        )
        self._cache_bytes = cache_bytes
        self._trimmed_at = 0.0

    def folder(self, key: str) -> Path:
        cached = super().folder(key)
        if not cached.is_dir():
            with self.scratch() as scratch:
                self.copy_to(key, scratch)
                if not any(scratch.iterdir()):
                    raise FileNotFoundError(f"the bucket holds nothing under {key}")
                self._cache(scratch, key)
        os.utime(cached)
        return cached

    def keep(self, scratch: Path, key: str) -> None:
        for path in scratch.iterdir():
            self.replace_file(key, path)
        self._cache(scratch, key)

    def replace_file(self, key: str, path: Path) -> None:
        with _translating_errors(), path.open("rb") as content:
            self._s3.put(f"{key}/{path.name}", content)

    def copy_to(self, key: str, folder: Path) -> None:
        for name in self._names(key):
            with (folder / name.rpartition("/")[2]).open("wb") as copy, _translating_errors():
                for chunk in self._s3.get(name).stream():
                    copy.write(chunk)

    def delete(self, key: str) -> None:
        if names := self._names(key):
            with _translating_errors():
                self._s3.delete(names)
        super().delete(key)

    def check(self) -> None:
        super().check()
        self._names("probe")

    def _names(self, key: str) -> list[str]:
        with _translating_errors():
            return [entry["path"] for entry in self._s3.list(key).collect()]

    def _cache(self, scratch: Path, key: str) -> None:
        if time.time() > self._trimmed_at + _TRIM_EVERY_SECONDS:
            self._trimmed_at = time.time()
            self.tidy()
            self.trim()
        try:
            super().keep(scratch, key)
        except OSError:
            # Another process may have fetched the same folder first.
            if not super().folder(key).is_dir():
                raise

    def trim(self) -> None:
        """Drop the folders used longest ago, until the cache is within its size."""
        entries = []
        for folder in self._root.glob("*/*"):
            with suppress(FileNotFoundError):
                if folder.parent != self._scratch:
                    size = sum(path.stat().st_size for path in folder.iterdir())
                    entries.append((folder.stat().st_mtime, size, folder))
        excess = sum(size for _, size, _ in entries) - self._cache_bytes
        for used_at, size, folder in sorted(entries):
            if excess <= 0 or used_at > time.time() - _IN_USE_SECONDS:
                break
            # Moved away first, so that nobody takes a half-removed folder for a whole one.
            with self.scratch() as bin_, suppress(FileNotFoundError):
                folder.rename(bin_ / "dropped")
            excess -= size


@contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except BaseError as error:
        cause = str(error).splitlines()[0]
        raise UnavailableError("storage_unavailable", f"The bucket failed: {cause}") from error
