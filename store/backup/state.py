"""A service's records and blobs, opened with no broker and no migration."""

from collections.abc import Callable
from functools import cached_property

from store.backend import open_blobs
from store.backup.records import holds_records
from store.blobs import Blobs
from store.database import Database, require_known_revision
from store.errors import ConflictError, NotFoundError
from store.settings import Settings

Progress = Callable[[int, int], object]
"""Takes how many folders are done, and of how many."""
RESTORING = "restoring"
"""A file in the data folder, for as long as its records and blobs may not match."""


class State:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database)

    @cached_property
    def blobs(self) -> Blobs:
        """On first use, since it makes its folder."""
        return open_blobs(self.settings)

    def require_records(self) -> None:
        require_no_restore(self.settings)
        if not holds_records(self.database):
            where = self.database.file or "BPINN_DATABASE_URL"
            raise NotFoundError("no_database", f"There is no bpinn database at {where}.")
        with self.database.engine.connect() as connection:
            require_known_revision(connection)


def require_no_restore(settings: Settings) -> None:
    if (settings.data / RESTORING).exists():
        raise ConflictError(
            "restoring",
            f"A restore into {settings.data} has not finished. Run `bpinn restore --force` again.",
        )
