"""Settings, from `BPINN_*` variables."""

from dataclasses import fields
from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urlsplit

from platformdirs import user_data_path
from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from store.formats.source import Limits

_GIB = 1 << 30
_POSTGRES = ("postgresql", "postgres")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BPINN_", env_ignore_empty=True)

    data: Path = Field(default_factory=lambda: user_data_path("bpinn"))
    api_key: SecretStr | None = None
    database_url: str | None = None
    broker_url: str | None = None
    storage_url: str | None = None
    device: str = "auto"
    default_prior: Literal["auto", "tv"] = "auto"
    max_upload_bytes: int = Field(16 * _GIB, gt=0)
    max_decoded_bytes: int = Field(16 * _GIB, gt=0)
    max_expansion: int = Field(2000, gt=0)
    max_pages: int = Field(200_000, gt=0)
    max_members: int = Field(50_000, gt=0)
    decode_seconds: float = Field(30.0, gt=0)
    max_request_bytes: int = Field(64 << 20, gt=0)
    max_result_bytes: int = Field(64 * _GIB, gt=0)
    max_budget_seconds: float = Field(7 * 24 * 3600, gt=0)
    max_inversion_seconds: float = Field(24 * 3600, gt=0)
    max_operator_bytes: int = Field(_GIB, gt=0)
    max_slice_bytes: int = Field(32 * _GIB, gt=0)
    max_queued_jobs: int = Field(1000, gt=0)
    min_free_bytes: int = Field(64 << 20, ge=0)
    cache_bytes: int = Field(20 * _GIB, ge=0)
    keep_results_days: float | None = Field(None, gt=0)
    keep_uploads_days: float | None = Field(None, gt=0)
    lease_seconds: float = Field(30.0, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"
    heartbeat_file: Path | None = None

    @field_validator("data")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return path.expanduser().resolve()

    @field_validator("storage_url")
    @classmethod
    def _is_a_folder_or_bucket(cls, url: str | None) -> str | None:
        if url and "://" in url and not url.startswith(("file://", "s3://")):
            raise ValueError("give a folder's path, a file:// URL or s3://BUCKET/PREFIX")
        return url

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://", "redis+socket://")):
            raise ValueError("give a redis://, rediss:// or redis+socket:// URL")
        return url

    @field_validator("database_url")
    @classmethod
    def _is_a_known_database(cls, url: str | None) -> str | None:
        try:
            if not url or make_url(url).get_backend_name() in ("sqlite", *_POSTGRES):
                return url
        except (ArgumentError, ValueError):
            pass  # The error would quote the password.
        raise ValueError("give postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///PATH")

    @property
    def stall_seconds(self) -> float:
        """How long work may use no processor time. It must outlast a slow upload to S3."""
        return 20 * self.lease_seconds

    @property
    def file_limits(self) -> Limits:
        return Limits(**{limit.name: getattr(self, limit.name) for limit in fields(Limits)})

    @property
    def database(self) -> URL:
        if self.database_url:
            url = make_url(self.database_url)
            if url.get_backend_name() == "sqlite" and url.database:
                return url.set(database=str(Path(url.database).resolve()))
            return url.set(drivername="postgresql+psycopg") if url.drivername in _POSTGRES else url
        return URL.create("sqlite", database=str(self.data / "bpinn.sqlite"))

    @property
    def bucket_url(self) -> str | None:
        return self.storage_url if (self.storage_url or "").startswith("s3://") else None

    @property
    def storage(self) -> Path:
        """The folder of blobs. With a bucket, it is this machine's cache of them."""
        if self.bucket_url:
            return self.data / "cache"
        if not self.storage_url:
            return self.data / "blobs"
        if self.storage_url.startswith("file://"):
            return Path(unquote(urlsplit(self.storage_url).path))
        return Path(self.storage_url).expanduser().resolve()
