"""Blobs in S3. Each machine keeps the folders that it has used lately, so as to map them."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from obstore.exceptions import BaseError, GenericError
from obstore.store import S3Store

from store.blobs import KINDS, Blobs
from store.catalog import Catalog
from store.errors import DamagedError, StoreError, UnavailableError

_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
)
_IN_USE_SECONDS = 600
_TRIM_EVERY_SECONDS = 60
_SILENCE = timedelta(seconds=30)
# Four parts in five minutes need 0.6 Mbit/s. The sizes are S3's least part and most parts.
_PART_BYTES, _MOST_PARTS, _PARTS_AT_ONCE = 5 << 20, 10_000, 4
_PART_TIMEOUT = timedelta(minutes=5)
_RETRY_PAUSES = (1, 4)


class Bucket(Blobs):
    def __init__(
        self,
        url: str,
        cache: Path,
        min_free_bytes: int,
        cache_bytes: int,
        catalog: Catalog | None = None,
    ) -> None:
        super().__init__(cache, min_free_bytes, catalog)
        # A compose file passes unset variables on as empty ones, which the client would use.
        for name in [k for k, v in os.environ.items() if k.startswith("AWS_") and not v]:
            del os.environ[name]
        if not any(name in os.environ for name in _CREDENTIALS):
            raise StoreError(
                "no_credentials",
                "S3 needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or one of "
                f"{', '.join(_CREDENTIALS[1:])}.",
            )
        self._s3 = _client(url, timeout=timedelta(hours=1), read_timeout=_SILENCE)
        # The read timeout runs until the reply starts, which is after a whole part has gone up.
        self._uploads = _client(url, timeout=_PART_TIMEOUT)
        self._cache_bytes = cache_bytes
        self._trimmed_at = 0.0

    def folder(self, key: str, only: str | None = None) -> Path:
        was_cached = self._fetch(key)
        try:
            return super().folder(key, only)
        except DamagedError:
            if not was_cached:
                raise
        # The bucket's own copy may be sound.
        super().delete(key)
        self._fetch(key)
        return super().folder(key, only)

    def _fetch(self, key: str) -> bool:
        """Whether the cache had it already."""
        with suppress(FileNotFoundError):
            os.utime(self._root / key)
            return True
        with self.unverified(key) as scratch:
            if any(scratch.iterdir()):
                self._cache(scratch, key)
        return False

    @contextmanager
    def unverified(self, key: str) -> Iterator[Path]:
        with self.scratch() as scratch:
            self.copy_to(key, scratch)
            yield scratch

    def stored_keys(self) -> list[str]:
        return sorted({name.rpartition("/")[0] for kind in KINDS for name in self._names(kind)})

    def _put(self, scratch: Path, key: str) -> None:
        for path in scratch.iterdir():
            self.replace_file(key, path)
        super().delete(key)  # After a restore, the cache may hold an older folder of this key.
        self._cache(scratch, key)

    def replace_file(self, key: str, path: Path) -> None:
        part_bytes = max(_PART_BYTES, math.ceil(path.stat().st_size / _MOST_PARTS))

        def upload() -> None:
            with path.open("rb") as content:
                self._uploads.put(
                    f"{key}/{path.name}",
                    content,
                    chunk_size=part_bytes,
                    max_concurrency=_PARTS_AT_ONCE,
                )

        _retrying(upload)

    def copy_to(self, key: str, folder: Path) -> None:
        def download(name: str) -> None:
            # It may have been deleted since it was listed.
            with suppress(FileNotFoundError):
                content = self._s3.get(name)
                with (folder / name.rpartition("/")[2]).open("wb") as copy:
                    copy.writelines(content.stream())

        for name in self._names(key):
            _retrying(partial(download, name))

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
            super()._put(scratch, key)
        except OSError:
            # Another process may have fetched the same folder first.
            if not (self._root / key).is_dir():
                raise

    def trim(self) -> None:
        """Drop the folders used longest ago, until the cache is within its size."""
        entries = []
        for folder in self._root.glob("*/*"):
            with suppress(FileNotFoundError):
                if folder.parent != self.scratch_root:
                    size = sum(path.stat().st_size for path in folder.iterdir())
                    entries.append((folder.stat().st_mtime, size, folder))
        excess = sum(size for _, size, _ in entries) - self._cache_bytes
        for used_at, size, folder in sorted(entries):
            if excess <= 0 or used_at > time.time() - _IN_USE_SECONDS:
                break
            super().delete(folder.relative_to(self._root).as_posix())
            excess -= size


def _client(url: str, **timeouts: timedelta) -> S3Store:
    is_plain = os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://")
    options: Any = {"allow_http": is_plain, **timeouts}
    return S3Store.from_url(
        url,
        client_options=options,
        retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
    )


def _retrying(transfer: Callable[[], None]) -> None:
    """The client repeats only what fails within its retry_timeout, which no long transfer does."""
    with _translating_errors():
        for pause in _RETRY_PAUSES:
            with suppress(GenericError):
                return transfer()
            time.sleep(pause)
        return transfer()


@contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except BaseError as error:
        cause = str(error).splitlines()[0]
        raise UnavailableError("storage_unavailable", f"The bucket failed: {cause}") from error
