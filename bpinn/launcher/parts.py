"""Read the settings and reach the database and the storage, or say plainly why not."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import ValidationError
from sqlalchemy.exc import SQLAlchemyError

from bpinn.errors import LaunchError
from store.backend import Backend
from store.backup.state import require_no_restore
from store.errors import StoreError, is_database_damaged
from store.settings import Settings


def load_settings(data: Path | None) -> Settings:
    try:
        return Settings(data=data) if data else Settings()
    except ValidationError as error:
        faults = (f"BPINN_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise LaunchError(" ".join(faults)) from None


def open_backend(settings: Settings) -> Backend:
    with explaining_faults():
        require_no_restore(settings)
        if not settings.database_url:
            settings.data.mkdir(parents=True, exist_ok=True)
        backend = Backend(settings)
        backend.database.migrate()
        if settings.bucket_url:
            backend.blobs.check()
    return backend


@contextmanager
def explaining_faults() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise LaunchError(
            f"{error.name} is not installed. PostgreSQL and S3 need the extra bpinn[cluster]."
        ) from error
    except SQLAlchemyError as error:
        reason = getattr(error, "orig", error)
        remedy = ". Restore a backup." if is_database_damaged(error) else ""
        raise LaunchError(f"The database cannot be opened: {reason}{remedy}") from error
    except (StoreError, OSError) as error:
        raise LaunchError(str(error)) from error
