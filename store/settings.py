"""Settings, from `BPINN_*` variables."""

from dataclasses import fields
from pathlib import Path
from urllib.parse import unquote, urlsplit

from platformdirs import user_data_path
from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url

from store.formats.source import Limits

_GIB = 1 << 30


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BPINN_", env_ignore_empty=True)

    data: Path = Field(default_factory=lambda: user_data_path("bpinn"))
    api_key: SecretStr | None = None
    database_url: str | None = None
    broker_url: str | None = None
    storage_url: str | None = None
    device: str = "auto"
    max_upload_bytes: int = Field(16 * _GIB, gt=0)
    max_decoded_bytes: int = Field(16 * _GIB, gt=0)
    max_expansion: int = Field(2000, gt=0)
    max_pages: int = Field(200_000, gt=0)
    max_members: int = Field(50_000, gt=0)
    decode_seconds: float = Field(30.0, gt=0)
    max_request_bytes: int = Field(64 << 20, gt=0)
    max_result_bytes: int = Field(64 * _GIB, gt=0)
    max_budget_seconds: float = Field(7 * 24 * 3600, gt=0)
    lease_seconds: float = Field(30.0, ge=1)

    @field_validator("data")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return path.expanduser().resolve()

    @field_validator("storage_url")
    @classmethod
    def _is_a_folder(cls, url: str | None) -> str | None:
        if url and "://" in url and not url.startswith("file://"):
            raise ValueError("storage is a folder: give a path or a file:// URL")
        return url

    @property
    def file_limits(self) -> Limits:
        return Limits(**{limit.name: getattr(self, limit.name) for limit in fields(Limits)})

    @property
    def database(self) -> URL:
        if self.database_url:
            return make_url(self.database_url)
        return URL.create("sqlite", database=str(self.data / "bpinn.sqlite"))

    @property
    def storage(self) -> Path:
        if not self.storage_url:
            return self.data / "blobs"
        if self.storage_url.startswith("file://"):
            return Path(unquote(urlsplit(self.storage_url).path))
        return Path(self.storage_url).expanduser().resolve()
